"""Subsystems whose units have capacities, judged against a demand."""
