"""Improves a design that has the confidence asked for, by changing a few subsystems at a time.

The best design in expectation need not be the best at a percentile: a part with a long tail looks worse on average than
it usually is. So this tries designs that the menus have dropped as well, and judges each by the draws themselves. It
changes one subsystem at a time, then two, and so on while its allowance of work lasts, which in a small problem covers
every combination.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.rows import tabulate
from optalloc.allocate.risk.draws import Draws, ceiling_of, column_of, meets
from optalloc.allocate.risk.responses import Columns
from optalloc.model.blocks import Design
from optalloc.model.errors import NoExactModel
from optalloc.schemes import scheme_named
from optalloc_solvers.base import Floats, Ints, checkpoint

_MAX_SUBSYSTEMS = 30
"""In a larger system the errors average out, and the best design in expectation is already close."""
_OPTIONS_IN_ALL = 300
"""Shared among the subsystems. Each option keeps its figure for every draw."""
_MAX_LISTED = 400
_EXTRA_UNITS = 2
_MAX_TRIALS = 4_000
"""Designs of a series that are judged by the draws. A structure costs more for each, and gets a tenth as many."""
_FIRST_DRAWS = 1_000
_MAX_COMBINATIONS = 2_000_000
"""Combinations whose objective and limits are looked at."""


class _Options(NamedTuple):
    """Some designs of one subsystem. The first is the one that the search starts from."""

    designs: list[Design]
    table: Floats
    drawn: list[Columns]


def exchanged(
    formulation: Formulation, draws: Draws, start: Sequence[Design], hits_needed: int
) -> Iterator[tuple[tuple[Design, ...], float]]:
    """Ever better designs that meet the floors in `hits_needed` of the draws, each with its minimised value."""
    adds_up = draws.diagram is None or not (formulation.objective in formulation.measures or formulation.penalty)
    if len(start) > _MAX_SUBSYSTEMS or not adds_up or formulation.levels:
        return
    menus = [_options(formulation, draws, owner, start, hits_needed) for owner in range(len(start))]
    choice = np.zeros(len(start), dtype=np.int64)
    trials, combinations = _MAX_TRIALS if draws.diagram is None else _MAX_TRIALS // 10, _MAX_COMBINATIONS
    failed: set[bytes] = set()
    subsets = _subsets(len(start))
    while trials > 0 and (subset := next(subsets, None)):
        # Looking at a subset costs something even where it has few combinations.
        combinations -= 200 + math.prod(len(menus[owner].designs) - 1 for owner in subset)
        if combinations < 0:
            return
        for trial, value in _better_choices(formulation, menus, choice, subset):
            checkpoint()
            if trial.tobytes() in failed:
                continue
            if (trials := trials - 1) < 0:
                return
            drawn = [menu.drawn[option] for menu, option in zip(menus, trial, strict=True)]
            if _passes(formulation, draws, drawn, hits_needed):
                choice, subsets = trial, _subsets(len(start))
                yield tuple(menu.designs[option] for menu, option in zip(menus, choice, strict=True)), value
                break
            failed.add(trial.tobytes())


def _passes(formulation: Formulation, draws: Draws, drawn: Sequence[Columns], hits_needed: int) -> bool:
    """Most trials fall far short, which the first few draws are enough to show."""
    share = hits_needed / draws.count
    first = [{name: values[:_FIRST_DRAWS] for name, values in columns.items()} for columns in drawn]
    if meets(draws.combined(first), formulation.floors).mean() < share - 3 * math.sqrt(
        share * (1 - share) / _FIRST_DRAWS
    ):
        return False
    return bool(meets(draws.combined(drawn), formulation.floors).sum() >= hits_needed)


def _subsets(count: int) -> Iterator[tuple[int, ...]]:
    return itertools.chain.from_iterable(itertools.combinations(range(count), size) for size in range(1, count + 1))


def _value(formulation: Formulation, totals: Floats) -> Floats:
    value = totals[..., formulation.column(formulation.objective)]
    if formulation.penalty:
        return value - formulation.penalty * np.expm1(-totals[..., formulation.column("availability")])
    return value


def _better_choices(
    formulation: Formulation, menus: Sequence[_Options], choice: Ints, subset: Sequence[int]
) -> Iterator[tuple[Ints, float]]:
    """The choices within the limits that change all of `subset` and improve the objective, the safest first."""
    now = np.sum([menu.table[option] for menu, option in zip(menus, choice, strict=True)], axis=0)
    others = [np.delete(np.arange(len(menus[owner].designs)), choice[owner]) for owner in subset]
    picks = [grid.ravel() for grid in np.meshgrid(*others, indexing="ij")]
    totals = now + sum(
        menus[owner].table[pick] - menus[owner].table[choice[owner]] for owner, pick in zip(subset, picks, strict=True)
    )
    resources, values = slice(formulation.first_resource, None), _value(formulation, totals)
    fits = (totals[:, resources] <= formulation.ceilings[resources]).all(axis=1)
    better = np.flatnonzero(fits & (values < _value(formulation, now) * (1 - 1e-9)))
    floors = [formulation.column(name) for name in formulation.floors]
    strain = (totals[better][:, floors] / formulation.ceilings[floors]).max(axis=1)
    for row in better[np.argsort(strain, kind="stable")][: _MAX_TRIALS // 100].tolist():
        trial = choice.copy()
        trial[list(subset)] = [pick[row] for pick in picks]
        yield trial, float(values[row])


def _options(formulation: Formulation, draws: Draws, owner: int, start: Sequence[Design], hits_needed: int) -> _Options:
    """The subsystem's designs that are nearest to its own in the objective, and that could pass."""
    designs, rows = [start[owner]], [tabulate(formulation, [start[owner]])]
    for listed in _listed(start[owner]):
        try:
            rows.append(tabulate(formulation, listed))
            designs += listed
        except NoExactModel:
            continue
    table = np.vstack(rows)
    values = _value(formulation, table)
    nearest = np.argsort(np.abs(values - values[0]), kind="stable")[: _OPTIONS_IN_ALL // len(start)].tolist()
    draws.responses([designs[row] for row in nearest])
    drawn = {row: draws.own(owner, designs[row]) for row in nearest}
    if draws.diagram is None:
        # In a series, a subsystem that misses the floors by itself cannot be part of a design that meets them.
        wanted = {column_of(name): ceiling_of(name, level) for name, level in formulation.floors.items()}
        drawn = {
            row: {name: columns[name] for name in wanted}
            for row, columns in drawn.items()
            if not row or meets(columns, formulation.floors).sum() >= hits_needed
        }
    return _Options([designs[row] for row in drawn], table[list(drawn)], list(drawn.values()))


def _listed(own: Design) -> Iterator[list[Design]]:
    """Other designs of the subsystem, in a list for each scheme and count. Continuous decisions are left alone."""
    block = own.block.origin or own.block
    if block.family is not None or own.placement:
        return
    for scheme in map(scheme_named, block.open_schemes):
        size = len(own.lineup)
        for units in scheme.unit_counts(block).within(size - 2 * _EXTRA_UNITS, size + _EXTRA_UNITS):
            upto = itertools.takewhile(lambda each: each.stock <= 2 * own.stock + 4, scheme.designs(block, units))
            near = itertools.dropwhile(lambda each: each.stock < own.stock - _MAX_LISTED // 2, upto)
            if listed := [
                each for each in itertools.islice(near, _MAX_LISTED) if each != own and not scheme.spans(each)
            ]:
                yield listed
