"""Closed forms for spares that cannot fail while they wait, and are never repaired.

With a constant failure rate, the failures on line are a Poisson count. The pool survives if that count does not exceed
its spares, every changeover works, and no common-cause shock comes.
"""

import math

import numpy as np

from optalloc.model.durations import Floats
from optalloc.schemes.base import Metrics


def mission(spares: int, demands: Floats, sticks: Floats, shocks: Floats) -> tuple[Floats, Floats]:
    """Unreliability and reliability, for a mean number of `demands` on a switch that `sticks` with that chance.

    `shocks` is the mean number of common-cause shocks, any one of which ends the mission.
    """
    counts = np.arange(spares + 42 + math.ceil(10 * math.sqrt(spares)))
    factorials = np.array([math.lgamma(count + 1) for count in counts.tolist()])
    lost, kept = np.empty(len(demands)), np.empty(len(demands))
    batch = max(1, 1_000_000 // len(counts))
    for first in range(0, len(demands), batch):
        rows = slice(first, first + batch)
        mean = np.minimum(demands[rows], 1e300)[:, None]
        with np.errstate(divide="ignore"):
            powers = counts * np.maximum(np.log(mean), -1e4)
            switched = counts[: spares + 1] * np.maximum(np.log1p(-sticks[rows, None]), -1e4)
        chances = np.exp(powers - mean - factorials)
        covered = chances[:, : spares + 1]
        beyond = np.where(mean[:, 0] < spares + 1, chances[:, spares + 1 :].sum(axis=1), 1 - covered.sum(axis=1))
        lost[rows] = beyond - (covered * np.expm1(switched)).sum(axis=1)
        kept[rows] = (covered * np.exp(switched)).sum(axis=1)
    spared = np.exp(-shocks) / (lost + kept)
    return lost * spared - np.expm1(-shocks), kept * spared


def lifetime(spares: int, life: Floats, sticks: Floats) -> Metrics:
    """The MTTF, where `life` is the mean time between failures on line."""
    with np.errstate(divide="ignore", invalid="ignore"):
        lives = np.where(sticks > 0, -np.expm1((spares + 1) * np.log1p(-sticks)) / sticks, spares + 1)
    return {"mttf": life * lives}
