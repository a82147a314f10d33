"""Long-run figures of active units under a common cause, where the types of part do not affect each other.

That holds for one type with any crews, and for several types with a crew for each unit. Each type then has its own
distribution of good units, and its own rate of falling below each level. Those of the types are convolved.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optalloc.model.durations import Floats
from optalloc.schemes.shared import common_cause, k_out_of_n
from optalloc_solvers.base import checkpoint


class Kind(NamedTuple):
    """The units of one part. With a beta above 0 its times are exponential; otherwise only their means matter."""

    units: int
    life: float
    repair: float
    beta: float


def long_run(kinds: Sequence[Kind], required: int, crews: int) -> dict[str, float]:
    k_out_of_n.check_work([kind.units for kind in kinds])
    chances, falls = np.ones(1), np.zeros(1)
    figures = {"repairing": 0.0, "corrective": 0.0, "visit": 0.0}
    for kind in kinds:
        checkpoint()
        own, own_falls = _levels(kind, crews)
        # A fall below level j of the sum is one type's fall below j - i while the others have i good units.
        chances, falls = np.convolve(chances, own), np.convolve(chances, own_falls) + np.convolve(falls, own)
        failures = float(own @ np.arange(kind.units + 1)) / kind.life
        figures["corrective"] += failures
        figures["repairing"] += failures * kind.repair
        figures["visit"] += (kind.units * (1 - kind.beta) + kind.beta) / kind.life
    lost, kept = float(chances[:required].sum()), float(chances[required:].sum())
    return figures | {
        "unavailability": lost / (lost + kept),
        "availability": kept / (lost + kept),
        "frequency": float(falls[required : required + 1].sum()),
        "visit": figures["visit"] * float(chances[-1]),
    }


def _levels(kind: Kind, crews: int) -> tuple[Floats, Floats]:
    """For each j, the chance that j units are good, and the rate of falling from j or more to fewer."""
    own, shock = (1 - kind.beta) / kind.life, kind.beta / kind.life
    waits = [kind.repair / min(kind.units - good, crews) for good in range(kind.units)]
    losses = [own * good for good in range(1, kind.units + 1)]
    chances = common_cause.good_units(waits, losses, shock)
    falls = np.zeros(kind.units + 1)
    falls[1:] = chances[1:] * losses + shock * np.cumsum(chances[:0:-1])[::-1]
    return chances, falls
