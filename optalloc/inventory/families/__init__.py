"""The best stock of a part and its sub-assemblies over all the sites, at given prices."""
