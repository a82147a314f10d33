"""Sources of designs for one subsystem of redundant units."""
