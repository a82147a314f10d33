"""The objective, limits, floors and costs of a problem, as columns that an allocator can add up."""
