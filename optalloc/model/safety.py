"""A safety function's inputs: the bands of IEC 61508, and a device's figures as its certificate gives them.

Each band includes its lower end, so a PFDavg of exactly 0.001 is SIL 2. A certificate's figures are restated as the
life and coverage that schemes read.
"""

from collections.abc import Collection, Sequence
from fractions import Fraction
from typing import Any

from optalloc.model import values
from optalloc.model.blocks import ResolvedPart
from optalloc.model.errors import InputError

_IN_PLACE_OF = ("reliability", "availability", "unreliability", "unavailability", "mtbf", "failure_rate", "life")
LEVELS = (1, 2, 3, 4)
_JUST_BELOW = 1 - 1e-9
"""Keeps a figure that is on the edge of a band but for rounding out of the better band."""
_PFH_PER_PFD = 1e-4
"""The bands for high demand, in failures an hour, are those for low demand times this."""


def restate(keys: dict[str, Any]) -> None:
    """Change a part's `keys`, whose rates are already numbers."""
    if "lambda_dd" in keys and "lambda_du" not in keys:
        remedy = "Give the rate of dangerous undetected failures too, even if it is 0."
        raise InputError("it has lambda_dd but no lambda_du", remedy, place="lambda_dd")
    if "pfh" in keys and "pfd" not in keys:
        raise InputError("it has pfh but no pfd", "Give its pfd too, or give lambda_du in place of both.", place="pfh")
    if "lambda_du" in keys:
        _refuse_beside(keys, "lambda_du", "pfd")
        detected = keys.pop("lambda_dd", 0.0)
        keys["failure_rate"] = dangerous = keys.pop("lambda_du") + detected
        keys["coverage"] = detected / dangerous if dangerous else 0.0
    elif "pfd" in keys:
        _refuse_beside(keys, "pfd", "common_cause", "mrt", "test_coverage", "partial_test_coverage")
        keys["availability"] = float(1 - Fraction(repr(keys["pfd"])))
    if keys.get("partial_test_coverage", 0.0) > keys.get("test_coverage", 1.0):
        remedy = "Both are shares of all hidden failures, and a proof test finds all that a partial test does."
        raise InputError("it is above test_coverage", remedy, place="partial_test_coverage")


def _refuse_beside(keys: dict[str, Any], key: str, *also: str) -> None:
    for other in (*_IN_PLACE_OF, "failures", "coverage", *also):
        if other in keys:
            raise InputError(f"it has both {key} and {other}", f"Remove {other}, which {key} stands in place of.")


def drop_idle_defaults(
    keys: dict[str, Any], own: Collection[str], parts: Sequence[ResolvedPart], costs: Collection[str]
) -> None:
    """Take from a subsystem's `keys` the tests that it only inherits from the defaults, and has no use for."""
    untested = "test_interval" not in keys or any("pfd" in part.values for part in parts)
    imperfect = "overhaul" in costs or any(part.values.get("test_coverage", 1) < 1 for part in parts)
    idle = {
        "test_interval": untested,
        "stagger": untested,
        "overhaul_interval": untested or not imperfect,
        "partial_test_interval": untested or not any(part.values.get("partial_test_coverage") for part in parts),
    }
    for key in idle:
        if idle[key] and key not in own:
            keys.pop(key, None)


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
