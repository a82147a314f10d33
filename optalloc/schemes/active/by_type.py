"""Long-run figures of active units under a common cause, where the types of part do not affect each other.

That holds for one type with any crews, and for several types with a crew for each unit. Each type then has its own
distribution of good units, and its own rate of falling below each level. Those of the types are convolved.
"""

from collections.abc import Sequence

import numpy as np

from optalloc.model.durations import Floats
from optalloc.schemes.base import Metrics
from optalloc.schemes.shared import common_cause, k_out_of_n


def long_run(
    counts: Sequence[int], required: int, crews: int, lives: Floats, repairs: Floats, betas: Floats
) -> Metrics:
    """`lives` and `repairs` are means. They and `betas` have a row for each type and a column for each design.

    A type with a beta above 0 must have exponential times. For another with a crew each, only the means matter.
    """
    k_out_of_n.check_work(counts)
    chances, falls = np.ones((1, lives.shape[1])), np.zeros((1, lives.shape[1]))
    failures = np.empty_like(lives)
    for kind, count in enumerate(counts):
        own, own_falls = _levels(count, crews, lives[kind], repairs[kind], betas[kind])
        # A fall of the sum below level j is one type's fall below j - i while the others have i good units.
        falls = k_out_of_n.convolved(chances, own_falls) + k_out_of_n.convolved(falls, own)
        chances = k_out_of_n.convolved(chances, own)
        failures[kind] = np.arange(count + 1) @ own / lives[kind]
    lost, kept = chances[:required].sum(axis=0), chances[required:].sum(axis=0)
    first_failures = ((np.array(counts)[:, None] * (1 - betas) + betas) / lives).sum(axis=0)
    return {
        "unavailability": lost / (lost + kept),
        "availability": kept / (lost + kept),
        "frequency": falls[required : required + 1].sum(axis=0),
        "repairing": (failures * repairs).sum(axis=0),
        "corrective": failures.sum(axis=0),
        "visit": first_failures * chances[-1],
    }


def _levels(count: int, crews: int, life: Floats, repair: Floats, beta: Floats) -> tuple[Floats, Floats]:
    """For each j, the chance that j units are good, and the rate of falling from j or more to fewer."""
    good = np.arange(1, count + 1)[:, None]
    losses, shock = good * (1 - beta) / life, beta / life
    chances = common_cause.good_units(repair / np.minimum(good[::-1], crews), losses, shock)
    falls = np.zeros_like(chances)
    falls[1:] = chances[1:] * losses + shock * np.cumsum(chances[:0:-1], axis=0)[::-1]
    return chances, falls
