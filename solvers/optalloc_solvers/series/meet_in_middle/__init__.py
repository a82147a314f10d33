"""The exact search for a knapsack in which several limits bind. `search.py` explains the method."""
