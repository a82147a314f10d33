"""Subsystems whose designs must be chosen together."""
