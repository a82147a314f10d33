"""A pool whose units may fail to start, and so may begin its mission in any of several states, its *openings*.

Its figures from all-new are the mean of those from each opening. A design whose opening is settled has it among its
choices, where only this module puts it.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from optalloc.model.blocks import Design
from optalloc.model.durations import Floats
from optalloc.model.measures import Basis
from optalloc.schemes.base import Metrics
from optalloc.schemes.shared.failure_on_demand import START, mean_over_starts
from optalloc.schemes.shared.regenerative import NAMES, TimedScheme
from optalloc.stochastic.chains import Transient
from optalloc.stochastic.timers import INSTANT

if TYPE_CHECKING:
    from optalloc.schemes.standby.scheme import Standby

KEY = "opening"
MAX_UNITS = 60
"""The moves of such a pool grow as the square of its units."""


def are_open(design: Design) -> bool:
    """Whether its units may fail to start, and its opening is not yet settled."""
    return bool(START.of(design.block.parts[design.lineup[0]])) and KEY not in design.choices


def mean(scheme: "Standby", design: Design, measure: Basis, figures_of: Callable[[Design], Metrics]) -> Metrics:
    (group,) = scheme.groups([design])
    pool, instant = scheme.rules(design, dict(group.kinds)), [name for name, kind in group.kinds if kind == INSTANT]
    for_good = measure != "availability"
    return mean_over_starts(
        pool.openings(scheme.setup(design).chances, instant, until_outage=for_good).items(),
        lambda state: None if for_good and pool.is_down(state) else figures_of(design.at(KEY, state)),
        measure,
    )


def curve(scheme: "Standby", design: Design, times: Floats, measure: Transient) -> tuple[Floats, Floats]:
    names = NAMES[measure]
    found = mean(scheme, design, measure, lambda one: dict(zip(names, scheme.curve(one, times, measure), strict=True)))
    return found[names[0]] + np.zeros(times.shape), found[names[1]] + np.zeros(times.shape)


def bound_over_box(scheme: "Standby", low: Design, high: Design, measure: Basis) -> Metrics | None:
    bounds: list[Metrics | None] = []

    def from_one(start: Design) -> Metrics:
        bounds.append(TimedScheme.bound_over_box(scheme, [start], [high.at(KEY, start.level(KEY))], measure))
        return bounds[-1] or {}

    found = mean(scheme, low, measure, from_one)
    return None if None in bounds else found
