"""Identical units, some on line and the rest kept as warm or cold spares."""

from optalloc.schemes.standby.scheme import SCHEME

__all__ = ["SCHEME"]
