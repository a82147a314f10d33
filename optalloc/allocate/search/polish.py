"""Moves a design's continuous decisions to the best point nearby, far closer than the search's boxes.

It is a pattern search. Each step offers the allocator a few designs around each subsystem's own, and the next step is
a third as long. Only a better design that fits is kept, so it needs no bound and takes nothing from the proof.
"""

from collections.abc import Mapping

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.source import DESIGN, Candidates
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.search import refine
from optalloc.allocate.search.cost_curves import polish as along_curves
from optalloc.allocate.search.cost_curves import search
from optalloc.allocate.search.solvers import Allocator
from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.model.errors import NoExactModel
from optalloc.model.trains import with_copies_fixed
from optalloc.schemes import scheme_named
from optalloc_solvers.base import Stopped

_STEPS = 0.1 * 3.0 ** -np.arange(17)
"""The share by which a decision moves in each step."""
_OFFSETS = (-3, -2, -1, 1, 2, 3)
"""The multiples of the step that are tried. They reach as far as the step before."""
_ROUNDING = 1e-13
"""A gain of this share must not move a decision off the end of its range."""
_FEW = 10
"""Up to this many subsystems each step is solved exactly, and past it by the Lagrangian heuristic."""


def polish(
    formulation: Formulation, designs: list[Design], value: float, allocator: Allocator
) -> tuple[list[Design], float]:
    """All subsystems move together, so that they can trade along a floor that binds."""
    if search.takes(formulation, allocator.diagram):
        return along_curves.polish(formulation, designs, value, allocator)
    if allocator.diagram is None:
        # Many small, nearly equal steps make a hard subset sum, and nothing here needs a proof.
        allocator = Allocator("dp" if len(designs) <= _FEW else "lagrangian", None, allocator.control)
    for step in _STEPS:
        if allocator.control.stop:
            break
        menus = [_around(design, step) for design in designs]
        nearby = [design for menu in menus for design in menu]
        try:
            with allocator.control.enforced():
                table = along_curves.table_of(formulation, nearby)
        except Stopped:
            break
        owner = np.repeat(np.arange(len(menus)), [len(menu) for menu in menus])
        with allocator.control.silenced():
            found = allocator(
                formulation,
                Candidates.of(owner, table, DESIGN, np.arange(len(nearby))),
                _gap_of(step),
            )
        if found.choice is not None and found.value < value * (1 - _ROUNDING):
            designs, value = [nearby[row] for row in found.choice], found.value
    return designs, value


def polish_in_groups(
    formulation: Formulation, designs: list[Design], value: float, allocator: Allocator
) -> tuple[list[Design], float]:
    """Where subsystems are chosen together, each step solves a problem that lists only the levels nearby."""
    problem, control = formulation.problem, allocator.control
    structure = problem.structure and with_copies_fixed(problem.structure, designs)
    for step in _STEPS:
        if control.stop:
            break
        nearby = [_levels_around(design, step) for design in designs]
        narrow = problem.with_blocks(list(map(_narrowed, designs, nearby)), structure=structure)
        asked = Formulation.of(narrow, formulation.objective, formulation.limits, formulation.floors)
        try:
            with control.silenced():
                menus = Menus(asked, control)
                found = refine.search(asked, menus, Allocator("auto", menus.diagram, control), _gap_of(step))
        except NoExactModel:  # There are too many combinations.
            break
        if found.option_ids is not None and found.value < value * (1 - _ROUNDING):
            designs, value = list(map(_moved_like, designs, menus.designs(found.option_ids))), found.value
    return designs, value


def _gap_of(step: float) -> float:
    return max(1e-11, step**2 / 100, step / 1e4)


def _narrowed(design: Design, levels: Mapping[str, tuple[float, ...]]) -> ResolvedSubsystem:
    scheme = scheme_named(design.scheme)
    return scheme.narrowed(design, levels) if levels else scheme.pinned(design)


def _moved_like(design: Design, other: Design) -> Design:
    for key in scheme_named(design.scheme).spans(design):
        design = design.at(key, other.level(key))
    return design


def _levels_around(design: Design, step: float) -> dict[str, tuple[float, ...]]:
    """For each continuous decision, its own level and those some steps away."""
    found = {}
    for key, span in scheme_named(design.scheme).spans(design).items():
        level = design.level(key)
        moved = (level * (1 + step) ** offset if level else span.high * step * offset for offset in _OFFSETS)
        found[key] = tuple(sorted({level, *(float(min(max(other, span.low), span.high)) for other in moved)}))
    return found


def _around(design: Design, step: float) -> list[Design]:
    nearby = [design, *(design.at(key, level) for key, each in _levels_around(design, step).items() for level in each)]
    return list(dict.fromkeys(nearby))
