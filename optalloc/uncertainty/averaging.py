"""The expectation of any figures of designs over their parts' uncertain failure rates.

All the units of a part share one rate, so a design is evaluated as a whole at each node of a grid with a dimension for
each of its uncertain parts. Each design gets the grid that it needs, whatever else is in the batch, so its figures are
the same in a menu and in a result. See `quadrature` for the rule and its error.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from optalloc.model.batch import Batch
from optalloc.model.blocks import Design, ResolvedPart, ResolvedSubsystem
from optalloc.model.durations import Floats, exponential
from optalloc.model.errors import NoExactModel
from optalloc.uncertainty import quadrature
from optalloc.uncertainty.quadrature import Grid
from optalloc_solvers.base import checkpoint

Figures = dict[str, Floats]
Evaluator = Callable[[Sequence[Design]], Mapping[str, Floats]]
"""Gives arrays whose first dimension runs over designs with known rates."""

MAX_NODES = 150_000
"""Of one design. It allows three uncertain parts."""
_DESIGNS_AT_ONCE = 4_000
"""Designs with known rates are evaluated in batches of about this many, so that a time limit is noticed."""
_KEPT_BLOCKS = 1 << 15
"""So many scaled subsystems are remembered. A search asks for the same ones at each count of units."""


def expected(designs: Sequence[Design], evaluate: Evaluator) -> Figures:
    """The expectation of each of the figures that `evaluate` gives, for each design. No figure may be negative."""
    return expected_on_grids(designs, evaluate)[0]


def expected_on_grids(designs: Sequence[Design], evaluate: Evaluator) -> tuple[Figures, list[Grid]]:
    """The same, and the grid on which each design's expectation settled."""
    grids = [first_grid(design) for design in designs]
    means: Figures = {}
    unsettled = list(range(len(designs)))
    while unsettled:
        rows, unsettled = unsettled, []
        for grid, alike, figures in at_nodes(rows, grids, lambda row: [designs[row]], evaluate):
            for key, values in figures.items():
                means.setdefault(key, np.zeros((len(designs), *values.shape[1:-1])))
                means[key][alike] = quadrature.weighted(grid, values)
            if not grid:
                continue
            together = [values.reshape(len(alike), -1, values.shape[-1]) for values in figures.values()]
            for row, better in zip(alike, quadrature.improved(grid, np.concatenate(together, axis=1)), strict=True):
                if better is not grid:
                    grids[row] = _within_limit(designs[row], better)
                    unsettled.append(row)
    return means, grids


def first_grid(design: Design) -> Grid:
    parts = [(design.block.parts[place], design.lineup.count(place)) for place in uncertain_parts(design)]
    axes = [quadrature.first_axis(part.rate_spread, units) for part, units in parts if part.rate_spread]
    return _within_limit(design, tuple(axes))


def at_nodes(
    rows: Sequence[int],
    grids: Sequence[Grid],
    designs_of: Callable[[int], Sequence[Design]],
    evaluate: Callable[..., Mapping[str, Floats]],
) -> Iterator[tuple[Grid, list[int], Figures]]:
    """Groups of rows that share a grid, with their figures indexed by row first and by node last.

    `designs_of(row)` gives one design for each argument of `evaluate`, such as the two corners of a box.
    """
    for chunk in _chunks(rows, grids):
        groups: dict[Grid, list[int]] = defaultdict(list)
        for row in chunk:
            groups[grids[row]].append(row)
        arguments: dict[int, list[Design]] = defaultdict(list)
        for grid, alike in groups.items():
            points = quadrature.points_of(grid)
            for row in alike:
                checkpoint()
                for place, design in enumerate(designs_of(row)):
                    known = at_factors(design, uncertain_parts(design), points) if design.block.uncertain else [design]
                    arguments[place] += known
        figures, end = evaluate(*map(Batch, arguments.values())), 0
        for grid, alike in groups.items():
            shape = (len(alike), quadrature.size_of(grid))
            span = slice(end, end := end + shape[0] * shape[1])
            own = {key: values[span].reshape(*shape, *values.shape[1:]) for key, values in figures.items()}
            yield grid, alike, {key: np.moveaxis(values, 1, -1) for key, values in own.items()}


def _chunks(rows: Sequence[int], grids: Sequence[Grid]) -> Iterator[list[int]]:
    chunk: list[int] = []
    size = 0
    for row in rows:
        chunk.append(row)
        size += quadrature.size_of(grids[row])
        if size >= _DESIGNS_AT_ONCE:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def _within_limit(design: Design, grid: Grid) -> Grid:
    if quadrature.size_of(grid) <= MAX_NODES:
        return grid
    raise NoExactModel(
        f"the expectation over {len(grid)} uncertain failure rates in one design needs more than {MAX_NODES:,} points",
        "Fit fewer different uncertain parts together (mixing = false), or give some of them a known rate.",
        subsystem=design.block.name,
        place="uncertainty",
    )


def uncertain_parts(design: Design) -> tuple[int, ...]:
    """The places, in `design.block.parts`, of the parts that the design uses and whose rate is uncertain."""
    block = design.block
    if not block.uncertain:
        return ()
    return tuple(place for place in sorted(set(design.lineup)) if block.parts[place].rate_spread is not None)


@functools.lru_cache(maxsize=_KEPT_BLOCKS)
def scaled_block(block: ResolvedSubsystem, places: tuple[int, ...], factors: tuple[float, ...]) -> ResolvedSubsystem:
    """The subsystem with the rates of the parts at `places` multiplied by `factors`, and the others at their means."""
    chosen = dict(zip(places, factors, strict=True))
    parts = tuple(_scaled_part(part, chosen.get(place, 1.0)) for place, part in enumerate(block.parts))
    return replace(block, parts=parts, uncertain=False)


def at_factors(design: Design, places: tuple[int, ...], factors: Sequence[tuple[float, ...]]) -> list[Design]:
    """The same decisions in the scaled subsystem, for each of `factors`."""
    block, decisions = design.block, design[1:]
    return [Design(scaled_block(block, places, each), *decisions) for each in factors]


@functools.lru_cache(maxsize=_KEPT_BLOCKS)
def _scaled_part(part: ResolvedPart, factor: float) -> ResolvedPart:
    """A part that is worse than was thought is worse when waiting or carrying the load alone too, in proportion."""
    if part.rate_spread is None or part.life is None:
        return part
    return replace(
        part,
        life=exponential(part.life.mean / factor),
        standby_failure_rate=part.standby_failure_rate * factor,
        alone_failure_rate=None if part.alone_failure_rate is None else part.alone_failure_rate * factor,
        rate_spread=None,
    )
