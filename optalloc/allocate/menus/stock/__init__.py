"""Sources of stock levels, on one shelf or at several sites."""
