"""The Markov chain of active units, with a check of its size.

When different parts share crews, a state must remember the order of the queue, and the states grow factorially. They
are counted first, so that a chain that is too large is refused before any time goes into building it.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from optalloc.model.blocks import Design
from optalloc.model.measures import Basis
from optalloc.schemes.shared.checks import crews_of
from optalloc.schemes.shared.ctmc import Model
from optalloc.schemes.shared.repair_queue import all_running
from optalloc.stochastic.chains import check_size

_LONGEST_QUEUE = 60


def describe(design: Design, measure: Basis) -> tuple[Model, Sequence[float]]:
    units, crews, immediate = len(design.lineup), crews_of(design), design.repair == "immediate"
    failed = units if immediate and measure == "availability" else units - design.block.required
    if crews < failed and (immediate or measure == "availability") and len(counts := design.counts) > 1:
        queueing = tuple(count for part, count in counts.items() if design.repair_time(part))
        check_size(_queues(queueing, crews, min(failed, _LONGEST_QUEUE)))
    return all_running(design, measure)


@functools.lru_cache(maxsize=4096)
def _queues(counts: tuple[int, ...], crews: int, most_failed: int) -> int:
    """At least so many states tell the orders of failure apart, all but that of the units in hand."""
    factorials = np.array([math.factorial(failed) for failed in range(most_failed + 1)], dtype=float)
    ways = (np.arange(most_failed + 1) == 0).astype(float)
    for count in counts:
        ways = np.convolve(ways, 1 / factorials[: count + 1])[: most_failed + 1]
    return round(min(float(ways @ (factorials / factorials[np.minimum(np.arange(most_failed + 1), crews)])), 1e290))
