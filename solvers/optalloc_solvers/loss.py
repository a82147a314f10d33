"""The loss of a subsystem or a system: -log of its chance of working, which adds up over a series."""

import numpy as np

from optalloc_solvers.base import Floats

CERTAIN_LOSS = 1000.0
"""Stands for the infinite loss of something that never works. In floating point, exp(-1000) is exactly 0."""


def loss_of(fails: Floats, works: Floats) -> Floats:
    """-log of the chance of working, taken from whichever of the two chances has the digits."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.minimum(np.where(fails < 0.5, -np.log1p(-fails), -np.log(works)), CERTAIN_LOSS)
