"""The mathematics of spares: demand, pipelines at sites and in sub-assemblies, and the best places to hold stock."""
