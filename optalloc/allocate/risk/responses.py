"""A design's figures as functions of its parts' unknown rates, quick enough to call for many thousands of draws.

Each rate is given by its normal score. Independent active units have a formula. For any other design the scheme is
evaluated on a grid of scores, and the logarithm of each figure is interpolated by cubic splines. The grid is halved
until the spline through every other node predicts the rest, and the error that remains is reported.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optalloc.allocate.formulation.running_costs import costs_of, has_costs
from optalloc.allocate.risk import levels
from optalloc.inventory.pipelines import Pipelines
from optalloc.inventory.rate_points import MAX_PIPELINE_AT_A_POINT
from optalloc.model.blocks import Design
from optalloc.model.errors import NoExactModel
from optalloc.model.measures import Basis
from optalloc.model.rate_spread import RateSpread
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Metrics
from optalloc.uncertainty import averaging, independent_units, quadrature
from optalloc.uncertainty.averaging import scaled_block, uncertain_parts
from optalloc.uncertainty.quadrature import Axis, Grid
from optalloc_solvers.base import Floats, checkpoint
from optalloc_solvers.loss import loss_of

Columns = dict[str, Floats]
"""Any of `reliability` and `availability`, each as a loss (its -log), `frequency`, `backorders` and `cost`."""

INTERPOLATION_ERROR = 1e-3
"""The mean relative error that a grid is refined to. Less takes more evaluations of the scheme."""
_GAIN_BY_HALVING = 10
"""A cubic spline's error falls 16-fold when its step is halved. Somewhat less is counted on."""
_FIRST_STEP, _FIRST_REACH = 0.75, 6
_MAX_NODES = 20_000
_FINEST_STEP = 0.01
_TINY = 1e-300


@dataclass(frozen=True)
class Response:
    """`at(scores)` takes a row of scores for each of `places`, which are those of the design's uncertain parts."""

    places: tuple[int, ...]
    at: Callable[[Floats], Columns]
    error: float = 0.0
    """The estimated mean relative error of interpolation."""


def responses_of(designs: Sequence[Design], measures: Sequence[Basis], first_failure: bool) -> list[Response]:
    """The response of each design. With `first_failure`, restarts are charged at 1 / MTTF."""
    found: dict[int, Response] = {}
    gridded: dict[tuple[str, tuple[Basis, ...], int | None], list[int]] = defaultdict(list)
    for row, design in enumerate(designs):
        checkpoint()
        needed: tuple[Basis, ...] = (*measures, "mttf") if first_failure and _restarts(design) else tuple(measures)
        if uncertain_parts(design) and _has_formula(design, needed):
            found[row] = _by_formula(design, needed)
        else:
            # A design with capacities has columns of its own, so it is evaluated by itself.
            gridded[design.scheme, needed, None if levels.totals_of(design) is None else row].append(row)
    for (_, needed, _), rows in gridded.items():
        found |= zip(rows, _by_splines([designs[row] for row in rows], needed), strict=True)
    return [found[row] for row in range(len(designs))]


def _restarts(design: Design) -> bool:
    return "restart" in design.block.costs


def _has_formula(design: Design, measures: Sequence[Basis]) -> bool:
    known = scaled_block(design.block, (), ())
    return all(independent_units.applies(scheme_named(design.scheme), known, measure) for measure in measures)


def _spreads(design: Design) -> list[RateSpread]:
    return [spread for place in uncertain_parts(design) if (spread := design.block.parts[place].rate_spread)]


def _columns(design: Design, figures: Metrics) -> Columns:
    columns: Columns = {
        name: loss_of(figures[f"un{name}"], figures[name])
        for name in ("reliability", "availability")
        if name in figures
    }
    columns |= {name: figures[name] for name in figures if name in ("frequency", "backorders") or levels.is_level(name)}
    if "availability" in figures and has_costs(design.block):
        causes = costs_of(design, figures, "mttf" in figures)
        columns["cost"] = sum(causes.values(), np.zeros(len(figures["availability"])))
    return {name: values for name, values in columns.items() if not np.isnan(values).any()}


def _by_formula(design: Design, measures: Sequence[Basis]) -> Response:
    places, spreads = uncertain_parts(design), _spreads(design)

    def at(scores: Floats) -> Columns:
        factors = {place: _factors(spread, row) for place, spread, row in zip(places, spreads, scores, strict=True)}
        figures: Metrics = {}
        for measure in measures:
            figures |= independent_units.at_factors(design, factors, measure)
        return _columns(design, figures)

    return Response(places, at)


def _factors(spread: RateSpread, scores: Floats) -> Floats:
    if spread.family == "lognormal":
        return spread.factor(scores)
    # Inverting the gamma distribution for each draw would be the slowest step. This table is within 1e-4 of it.
    table = Axis(spread, 0.02, -350, 350)
    return np.asarray(np.exp(np.interp(scores, table.scores, np.log(quadrature.factors_of(table)))))


def _by_splines(designs: Sequence[Design], measures: Sequence[Basis]) -> list[Response]:
    scheme, totals = scheme_named(designs[0].scheme), levels.totals_of(designs[0])

    def evaluate(known: Sequence[Design]) -> Metrics:
        figures = {key: values for measure in measures for key, values in scheme.evaluate(known, measure).items()}
        return figures if totals is None else figures | levels.level_losses(known, totals, measures)

    most = max(len(uncertain_parts(design)) for design in designs)
    if (2 * _FIRST_REACH + 1) ** most > _MAX_NODES:
        cause = f"a design has {most} uncertain parts whose effects cannot be drawn one by one, and the limit is 3"
        raise NoExactModel(cause, "Give some of them a known rate.")
    for design in designs:
        if design.placement and design.block.uncertain:
            _check_highest_rate(design)
    grids: list[Grid] = [
        tuple(Axis(spread, _FIRST_STEP, -_FIRST_REACH, _FIRST_REACH) for spread in _spreads(each)) for each in designs
    ]
    found: dict[int, Response] = {}
    while rows := [row for row in range(len(designs)) if row not in found]:
        for grid, alike, figures in averaging.at_nodes(rows, grids, lambda row: [designs[row]], evaluate):
            finer = tuple(Axis(axis.spread, axis.step / 2, 2 * axis.first, 2 * axis.last) for axis in grid)
            for place, row in enumerate(alike):
                checkpoint()
                columns = _columns(designs[row], {key: values[place] for key, values in figures.items()})
                response = _interpolated(uncertain_parts(designs[row]), grid, columns)
                can_refine = bool(grid) and quadrature.size_of(finer) <= _MAX_NODES and finer[0].step > _FINEST_STEP
                if response.error > INTERPOLATION_ERROR and can_refine:
                    grids[row] = finer
                else:
                    found[row] = response
    return [found[row] for row in range(len(designs))]


def _check_highest_rate(design: Design) -> None:
    """Stock at sites is worked out from whole distributions, which grow with the rate."""
    highest = float(_spreads(design)[0].factor(_FIRST_STEP * _FIRST_REACH))
    if highest * Pipelines.of([design.block]).unstocked.max() > MAX_PIPELINE_AT_A_POINT:
        cause = f'at its highest rates, "{design.block.name}" has too many units in resupply for intervals at sites'
        raise NoExactModel(cause, "Give it a known rate.")


def _interpolated(places: tuple[int, ...], grid: Grid, columns: Columns) -> Response:
    if not grid:
        return Response((), lambda _: columns)
    from scipy.interpolate import NdBSpline

    names, axis = list(columns), grid[0]
    logs = np.log(np.clip(np.array(list(columns.values())).T, _TINY, 1 / _TINY))
    logs = logs.reshape(*(each.size for each in grid), len(names))
    knots, to_coefficients, from_alternate = _spline_matrices(axis.step, axis.last)
    alternate = logs[(slice(None, None, 2),) * len(grid)]
    misses = np.minimum(np.abs(_along_each(from_alternate, alternate) - logs), 1.0).reshape(-1, len(names))
    # Half of the nodes were given to the coarser spline, so its mean miss between them is twice the mean over all.
    error = 2 * float(quadrature.weighted(grid, misses.T).max()) / _GAIN_BY_HALVING
    spline = NdBSpline((knots,) * len(grid), _along_each(to_coefficients, logs), 3)
    return Response(places, lambda scores: dict(zip(names, np.exp(spline(scores.T).T), strict=True)), error)


@functools.cache
def _spline_matrices(step: float, reach: int) -> tuple[Floats, Floats, Floats]:
    """The knots, the map from values to coefficients, and the map from every other value to all of them."""
    from scipy.interpolate import make_interp_spline

    scores = step * np.arange(-reach, reach + 1.0)
    whole: Any = make_interp_spline(scores, np.eye(len(scores)))
    return whole.t, whole.c, make_interp_spline(scores[::2], np.eye(math.ceil(len(scores) / 2)))(scores)


def _along_each(matrix: Floats, values: Floats) -> Floats:
    """Apply `matrix` along every dimension but the last."""
    for dimension in range(values.ndim - 1):
        values = np.moveaxis(np.tensordot(matrix, values, (1, dimension)), 0, dimension)
    return np.ascontiguousarray(values)
