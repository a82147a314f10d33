"""A design's decisions as a result reports them, and the one design of a problem that leaves none open."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import MISSING, fields
from typing import Any

from optalloc.allocate.evaluation.scope import recalled
from optalloc.allocate.formulation.validate import check_subsystems
from optalloc.allocate.templates import first_of_template
from optalloc.model import wording
from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.model.errors import InputError, first_few
from optalloc.model.problem import Problem
from optalloc.model.result import SubsystemResult
from optalloc.model.trains import Trains
from optalloc.schemes import scheme_named
from optalloc.schemes.stock_scheme import stock_scheme

_BLANK = {each.name: None if each.default is MISSING else each.default for each in fields(SubsystemResult)}
"""The entries of a subsystem's result, in their order, with their defaults."""


def decisions(design: Design) -> dict[str, Any]:
    block, scheme = design.block, scheme_named(design.scheme)
    made: dict[str, Any] = {"name": block.name, "scheme": design.scheme, "arrangement": scheme.in_words(design)}
    if block.parts and len(set(design.lineup)) <= 1:
        made["description"] = block.parts[design.lineup[0] if design.lineup else 0].description
    ends = {key: end for key, end in scheme.range_ends(design).items() if end}
    return made | scheme.reported(design) | {"at_range_end": ends or None}


def in_words(design: Design) -> str:
    made = SubsystemResult(measures={}, uses={}, costs={}, importance=None, **decisions(design))
    return wording.in_words(made, with_scheme=len(design.block.schemes) > 1)


def range_notes(subsystems: Sequence[SubsystemResult]) -> list[str]:
    names = defaultdict(list)
    for subsystem in subsystems:
        for decision in (subsystem.at_range_end or {}).items():
            names[decision].append(subsystem.name)
    notes = []
    for (key, end), which in names.items():
        side = "top" if end == "max" else "bottom"
        notes.append(
            f"The choice of {wording.label(key)} is at the {side} of its range for {first_few(which, 4)}; "
            "a wider one may do better."
        )
    return notes


def is_fixed(problem: Problem) -> bool:
    """Whether it has one design. An invalid problem has none."""
    try:
        check_subsystems(problem)
        return all(only_designs(problem))
    except InputError:
        return False


def only_designs(problem: Problem) -> list[Design]:
    """The design of each subsystem, in a problem that leaves no decision open."""
    designs = [only_design(block) for block in problem.blocks]
    if (trains := Trains.of(problem.structure)) is None:
        return designs
    copies = trains.copies_of(designs)
    return [trains.with_copies(design, copies) for design in designs]


def only_design(block: ResolvedSubsystem) -> Design:
    scheme = scheme_named(block.open_schemes[0])
    units = scheme.unit_counts(block)
    still_open = ["scheme"] * (len(block.schemes) > 1 and block.fitted != "never")
    still_open += ["units"] * (units.low != units.high or block.fitted == "optional")
    designs = [] if still_open else list(itertools.islice(scheme.designs(block, units.low), 2))
    if designs:
        first, other = designs[0], designs[-1]
        still_open += scheme.spans(first)
        still_open += [key for key in ("lineup", "stock") if getattr(first, key) != getattr(other, key)]
        still_open += [key for key in {**first.choices, **other.choices} if first.level(key) != other.level(key)]
    if still_open:
        remedy = "Name each unit's part in lineup" if still_open[0] == "lineup" else "Give it one value"
        raise block.error("this decision is still open", f"{remedy}, or use solve to choose it.", key=still_open[0])
    return designs[0]


def subsystem_results(designs: Sequence[Design], **figures: Sequence[Any]) -> list[SubsystemResult]:
    """`figures` has a column for each field that is not a decision.

    In a long list, the decisions of each template's first row are copied to the others, with their own entries.
    """
    firsts = first_of_template([design.block for design in designs])
    alike = len(set(firsts)) < len(designs) and len({design.scheme for design in designs}) == 1
    if alike and (scheme := stock_scheme(designs[0].scheme)):
        of_first = {place: _BLANK | decisions(designs[place]) for place in dict.fromkeys(firsts)}
        rows, columns = [of_first[first].copy() for first in firsts], {**scheme.reported_in_columns(designs), **figures}
    else:
        made = recalled(designs, "decisions", lambda some: list(map(decisions, some)))
        rows, columns = [_BLANK | own for own in made], figures
    for key, column in columns.items():
        for row, entry in zip(rows, column, strict=True):
            row[key] = entry
    # A frozen dataclass sets its fields one call at a time, which takes several times as long as this.
    results = [object.__new__(SubsystemResult) for _ in rows]
    for result, row in zip(results, rows, strict=True):
        object.__setattr__(result, "__dict__", row)
    return results
