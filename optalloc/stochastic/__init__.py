"""Numerics that the schemes share."""
