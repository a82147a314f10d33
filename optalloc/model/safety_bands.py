"""The bands of IEC 61508. Each includes its lower end, so a PFDavg of exactly 0.001 is SIL 2."""

from typing import Any

from optalloc.model import values
from optalloc.model.errors import InputError

LEVELS = (1, 2, 3, 4)
_JUST_BELOW = 1 - 1e-9
"""Keeps a figure that is on the edge of a band but for rounding out of the better band."""
_PFH_PER_PFD = 1e-4
"""The bands for high demand, in failures an hour, are those for low demand times this."""


def level(value: Any) -> int:
    """Check a SIL, which is a number or a text such as "SIL 3"."""
    digit = value.casefold().removeprefix("sil").strip() if isinstance(value, str) else value
    if isinstance(digit, bool) or digit not in (*LEVELS, *map(str, LEVELS)):
        raise InputError(f"{values.shown(value)} is not a safety integrity level", "Give 1, 2, 3 or 4.")
    return int(digit)


def pfd_allowed(sil: int) -> float:
    return _JUST_BELOW / 10.0**sil


def sil_of_pfd(pfd: float) -> int:
    """It is 0 for a figure that is in no band, and 5 for one below that of SIL 4."""
    return sum(pfd <= pfd_allowed(sil) for sil in (*LEVELS, 5))


def sil_of_pfh(per_hour: float) -> int:
    return sil_of_pfd(per_hour / _PFH_PER_PFD)
