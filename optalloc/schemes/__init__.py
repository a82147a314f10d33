"""The redundancy schemes, one module each. `base` has all that a new one needs, and `register` makes it known."""

from optalloc.model.registry import register, scheme_named, scheme_names

__all__ = ["register", "scheme_named", "scheme_names"]
