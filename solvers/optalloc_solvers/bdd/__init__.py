"""Structure functions as binary decision diagrams."""
