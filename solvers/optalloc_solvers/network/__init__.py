"""Allocators for subsystems in any coherent structure."""
