"""Allocators for subsystems in series: the multiple-choice multidimensional knapsack problem.

Each of `dp`, `milp`, `lagrangian` and `greedy` has a function `solve(knapsack, control, gap)`. All of them start from
the prices of `lagrangian_dual`, which is the place to begin reading.
"""
