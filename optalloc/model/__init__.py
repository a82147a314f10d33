"""The problem and its answer, as data."""
