"""What a search has found so far, and the gap at which it ends by default."""

import math
from dataclasses import dataclass

from optalloc_solvers.base import Floats, Ints, Stop

CONTINUOUS_GAP = 5e-4
"""The gap at which a search over continuous ranges ends by default, unless a proof comes cheaply."""


@dataclass(frozen=True)
class SearchState:
    """`value` and `bound` are in the terms of the formulation's columns."""

    refs: Ints | None = None
    value: float = math.inf
    bound: float = 0.0
    stop: Stop = "finished"
    prices: Floats | None = None
    table: Floats | None = None
    """The chosen row of each menu."""
