"""Allocators over plain arrays: menus in, a choice and a bound out."""
