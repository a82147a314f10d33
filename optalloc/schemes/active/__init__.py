"""Units that all run, of which a number must work."""

from optalloc.schemes.active.scheme import SCHEME

__all__ = ["SCHEME"]
