"""The whole system's measures, from its subsystems' own."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from optalloc.allocate.formulation.objective import loss_of
from optalloc.model.blocks import Design
from optalloc.model.errors import NoExactModel
from optalloc.schemes import scheme_named
from optalloc_solvers.base import Floats
from optalloc_solvers.bdd.diagram import Diagram

_ORDER = 12
_TOLERANCE = 1e-7
_MAX_TIMES = 20_000


def chances(diagram: Diagram | None, fails: Floats, works: Floats) -> tuple[Floats, Floats]:
    """The system's chances of failing and of working, from arrays with a row for each subsystem."""
    if diagram is not None:
        return diagram.probabilities(fails, works)
    if len(fails) == 1:
        return fails[0], works[0]
    loss = loss_of(fails, works).sum(axis=0)
    return 0.0 - np.expm1(-loss), np.exp(-loss)


def importances(diagram: Diagram | None, fails: Floats, works: Floats) -> Floats:
    if diagram is not None:
        return diagram.importance(fails, works)
    before, after = np.cumprod(np.append(1.0, works[:-1])), np.cumprod(np.append(1.0, works[:0:-1]))
    return np.asarray(before * after[::-1])


def curve(
    diagram: Diagram | None, designs: Sequence[Design], times: Floats, measure: Literal["reliability", "availability"]
) -> tuple[Floats, Floats]:
    if (demand := designs[0].block.demand) is not None and not demand.is_constant:
        from optalloc.allocate.evaluation.against_demand import weighted_chances

        return weighted_chances(diagram, designs, measure, times)
    own = np.empty((2, len(designs), len(times)))
    for place, design in enumerate(designs):
        try:
            own[:, place] = scheme_named(design.scheme).curve(design, times, measure)
        except NoExactModel as error:
            error.subsystem = design.block.name
            raise
    return chances(diagram, own[0], own[1])


def mean_life(diagram: Diagram | None, designs: Sequence[Design], lives: Floats) -> float:
    """The integral of R(t), given each subsystem's own MTTF. Panels are halved until two rules agree on them."""
    if len(designs) == 1 or np.isinf(lives).all():
        return float(lives[0])
    if any(design.block.uncertain for design in designs):
        cause = "with uncertain rates, the expected MTTF of several subsystems is ruled by luck and may be infinite"
        raise NoExactModel(cause, "Use the reliability over a mission, or the MTBF.")
    endless = np.isinf(lives).astype(float)
    if diagram is not None and diagram.probabilities(1 - endless, endless)[1] > 0:
        return math.inf
    finite = lives[(lives > 0) & (lives < math.inf)]
    if not len(finite) or (diagram is None and not lives.all()):
        return 0.0
    shortest, longest = 1 / (1 / finite).sum(), finite.min() if diagram is None else finite.max()
    # Panels are narrower where R(t) is likely to fall, as each further pass solves every subsystem again.
    powers = np.concatenate(
        ([-16, -14, -12, -10, -8, -6, -4, -2], np.arange(5), np.arange(5, math.log2(longest / shortest) + 8, 2))
    )
    edges = np.append(0.0, shortest * 2.0**powers)
    nodes, weights = np.polynomial.legendre.leggauss(_ORDER)
    # The last two Legendre coefficients of R on a panel measure what the rule may have missed there.
    last_terms = (np.polynomial.legendre.legvander(nodes, _ORDER - 1) * weights[:, None])[:, -2:] * _ORDER
    lows, highs, end, total, spent = edges[:-1], edges[1:], edges[-1], 0.0, 0
    while len(lows):
        if (spent := spent + len(lows) * _ORDER) > _MAX_TIMES:
            raise NoExactModel("the integral of R(t) does not settle", "Run `optalloc simulate`.")
        halves = (highs - lows) / 2
        times = lows[:, None] + halves[:, None] * (nodes + 1)
        alive = curve(diagram, designs, np.append(times, end), "reliability")[1]
        inside = alive[:-1].reshape(times.shape)
        areas = halves * (inside @ weights)
        size = total + areas.sum()
        rough = halves * np.abs(inside @ last_terms).sum(axis=1) > _TOLERANCE * size
        total += areas[~rough].sum()
        lows, highs = (np.append(lows[rough], (lows + halves)[rough]), np.append((lows + halves)[rough], highs[rough]))
        if alive[-1] * end > 1e-12 * size:
            further = end * 4.0 ** np.arange(4)
            lows, highs, end = np.append(lows, further[:-1]), np.append(highs, further[1:]), further[-1]
    return float(total)
