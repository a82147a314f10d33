"""Allocators for a series whose measure is a weighted sum, over levels, of a product over subsystems."""
