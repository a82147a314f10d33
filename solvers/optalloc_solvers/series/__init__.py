"""Allocators for subsystems in series: the multiple-choice multidimensional knapsack problem."""
