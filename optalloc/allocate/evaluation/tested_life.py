"""The MTTF of a system with tested subsystems, whose R(t) has a corner at every test.

Adaptive quadrature follows those corners if the system lasts few tests, and may pass over them if it lasts very many.
In between there are too many to follow. The tests repeat with some period, so the MTTF is also the period times the
sum of g(k), the mean of R(t) over period k. Each g(k) is spread over four periods by the cubic B-spline, whose area is
1. That gives a smooth curve with just the same area as R(t), which the quadrature then takes.
"""

from collections.abc import Callable, Sequence

import numpy as np

from optalloc.allocate.evaluation.tested_together import calendar, schedule_of
from optalloc.model.blocks import Design
from optalloc.model.errors import NoExactModel
from optalloc.schemes.shared.proof_schedule import Schedule
from optalloc.stochastic.mean_life import area_under, corners_of
from optalloc_solvers.base import Floats

_FIRST_PANEL = 1 / 8
"""The share of the shortest interval that the first nodes after a test cover. R(t) hardly feels a quicker repair."""
_MAX_NODES = 2_000
"""The most times in one period. The work grows in proportion."""


def mean_life(reliability: Callable[[Floats], Floats], designs: Sequence[Design], lives: Floats, series: bool) -> float:
    """The area under the `reliability` of a system of `designs`. The other arguments are those of `area_under`."""
    corners = corners_of(designs)
    try:
        return area_under(reliability, lives, series, corners)
    except NoExactModel:
        schedules = frozenset(filter(None, map(schedule_of, designs)))
        # The mean over one period is right only if the tests are its only corners.
        if not schedules or len(corners) or (smoothed := _smoothed(reliability, schedules)) is None:
            raise
    curve, period = smoothed
    return area_under(curve, lives, series, period * np.arange(1.0, 5.0))


def _smoothed(
    reliability: Callable[[Floats], Floats], schedules: frozenset[Schedule]
) -> tuple[Callable[[Floats], Floats], float] | None:
    """The smooth curve and the period, or None if the tests take too long to come round together."""
    try:
        shortest = min(max(each.waits) for each in schedules)
        tests = calendar("the tested subsystems", schedules, 1 / (_FIRST_PANEL * shortest))
    except NoExactModel:
        return None
    if len(tests.times) > _MAX_NODES:
        return None

    def curve(times: Floats) -> Floats:
        latest, past = np.divmod(times / tests.period, 1.0)
        periods, places = np.unique((latest - np.arange(4)[:, None]).ravel(), return_inverse=True)
        within = np.maximum(periods, 0.0)[:, None] * tests.period + tests.times
        means = np.where(periods < 0, 0.0, reliability(within.ravel()).reshape(within.shape) @ tests.weights)
        left = 1 - past
        spline = np.array([past**3, 4 - 6 * left**2 + 3 * left**3, 4 - 6 * past**2 + 3 * past**3, left**3]) / 6
        return np.asarray((spline * means[places].reshape(spline.shape)).sum(axis=0))

    return curve, tests.period
