"""The MTTF of a system: the area under its R(t), by the adaptive quadrature of `stochastic.panels`.

A fixed life makes R(t) jump, and a shifted life or a planned renewal gives it a corner. The first mesh has an edge at
each such time that the inputs show. Any other is found by halving, so those edges save work and decide nothing.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from optalloc.model.blocks import Design
from optalloc.model.errors import NoExactModel
from optalloc.stochastic.breakdown import refusing_breakdowns
from optalloc.stochastic.panels import Panels
from optalloc_solvers.base import Floats

_TOLERANCE = 1e-7
"""The estimated error allowed on one panel, as a share of the whole area. A smooth curve does far better."""
_NEGLIGIBLE_TAIL = 1e-12
"""The mesh is lengthened until R(t) * t at its end is below this share of the area."""
_MAX_PANELS = 2_000
"""A curve that needs more panels than this, beyond the first mesh, is refused."""
_MAX_CORNERS = 400
"""The most edges put at known corners, the earliest first."""
_MAX_MULTIPLES = 24
"""The most multiples of one shift, or of one interval of renewal, that count as known corners."""


@refusing_breakdowns
def area_under(reliability: Callable[[Floats], Floats], lives: Floats, series: bool, corners: Floats) -> float:
    """The integral over all time of a system's `reliability`, which must be finite.

    `lives` are the MTTFs of its members, which give the scale of time, and `series` says if it needs them all.
    """
    finite = lives[(lives > 0) & (lives < math.inf)]
    if not len(finite):
        return 0.0
    edges = _first_mesh(1 / (1 / finite).sum(), finite.min() if series else finite.max(), corners)
    lows, highs, end = edges[:-1], edges[1:], edges[-1]
    area, panels_left = 0.0, _MAX_PANELS + len(lows)
    while len(lows):
        if (panels_left := panels_left - len(lows)) < 0:
            raise NoExactModel("the integral of R(t) does not settle", "Run `optalloc simulate`.")
        panels = Panels.sample(lambda times: reliability(times.ravel()).reshape(*times.shape, 1), lows, highs)
        areas = panels.integrals[:, 0]
        whole = area + areas.sum()
        rough = (panels.widths * panels.misfit)[:, 0] > _TOLERANCE * whole
        area += areas[~rough].sum()
        lows, highs = panels.halves(rough)
        if (panels.ends[panels.highs == end, 1, 0] * end > _NEGLIGIBLE_TAIL * whole).any():
            further = end * 4.0 ** np.arange(4)
            lows, highs, end = np.append(lows, further[:-1]), np.append(highs, further[1:]), further[-1]
    return float(area)


def corners_of(designs: Sequence[Design]) -> Floats:
    """The times at which the inputs suggest that R(t) jumps or bends, in rising order."""
    return np.unique([time for design in designs for time in _own_corners(design)])[:_MAX_CORNERS]


def _own_corners(design: Design) -> Iterator[float]:
    # Spares that wait their turn add up their shifts.
    turns = range(1, min(len(design.lineup), _MAX_MULTIPLES) + 1)
    for part in design.counts if design.block.parts else ():
        if part.life is not None and part.life.shift:
            yield from (turn * part.life.shift for turn in turns)
    if design.pm_interval < math.inf:
        yield from (turn * design.pm_interval for turn in range(1, _MAX_MULTIPLES + 1))


def _first_mesh(shortest: float, longest: float, corners: Floats) -> Floats:
    """Panels are narrower where R(t) is likely to fall, since each further pass solves every subsystem again."""
    # Near variations of a problem then share their times, so that a study can reuse the curves.
    shortest = 2.0 ** round(math.log2(shortest))
    powers = np.concatenate(([-16, -12, -8, -5, -2, 0, 1.5, 3, 4], np.arange(5, math.log2(longest / shortest) + 8, 2)))
    edges = np.append(0.0, shortest * 2.0**powers)
    return np.union1d(edges, corners[corners < edges[-1]])
