"""A problem as a Pyomo model, and solving it under the planner's own constraints. Only this folder imports Pyomo."""
