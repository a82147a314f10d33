"""Branch and bound on boxes of options, for a diagram that is too wide for the pricing problems."""
