"""A design's decisions as a result reports them, and the one design of a problem that leaves none open."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from optalloc.allocate.formulation.validate import check_subsystems
from optalloc.model.blocks import Counts, Design, Levels, ResolvedSubsystem, Span
from optalloc.model.errors import InputError, first_few
from optalloc.model.problem import Problem
from optalloc.model.result import SubsystemResult
from optalloc.present import summary
from optalloc.schemes import scheme_named


def decisions(design: Design) -> dict[str, Any]:
    block, scheme = design.block, scheme_named(design.scheme)
    made: dict[str, Any] = {"name": block.name, "scheme": design.scheme, "required": block.required}
    if block.parts and len(set(design.lineup)) <= 1:
        made["description"] = block.parts[design.lineup[0] if design.lineup else 0].description
    if design.scheme == "stock":
        part = block.parts[0]
        made |= {"units": part.installed, "required": part.installed, "parts": {part.name: part.installed}}
        return made | {"stock": design.stock, "to_buy": design.stock - part.owned, "at_range_end": _ends(design)}
    parts: dict[str, int] = {}
    for index in design.lineup if block.parts else ():
        name = block.parts[index].name
        parts[name] = parts.get(name, 0) + 1
    made |= {"units": len(design.lineup), "parts": parts, "crews": design.crews, "repair_rate": design.repair_rate}
    if scheme.ordered:
        made["lineup"] = [part.name for part in design.units]
    if "warm" in scheme.keys:
        made["warm"] = design.warm
    if block.pm_interval and "pm_interval" in scheme.keys:
        made["pm_interval"] = design.pm_interval
    if "announced" in scheme.keys:
        made["announced"] = design.announced
    if design.parameters:
        made["parameters"] = dict(zip(block.parameters, design.parameters, strict=True))
    return made | {"at_range_end": _ends(design)}


def in_words(design: Design) -> str:
    made = SubsystemResult(measures={}, uses={}, costs={}, importance=None, **decisions(design))
    return summary.in_words(made, with_scheme=len(design.block.schemes) > 1)


def _ends(design: Design) -> dict[str, str] | None:
    """Ends that the user set. One unit a place, or no warm spares, is an end that nobody could move."""
    block, units, ends = design.block, len(design.lineup), {}
    if design.scheme == "stock":
        ends["stock"] = _count_end(block.stock, design.stock, 0, math.inf)
        if design.stock == block.parts[0].max_stock != block.parts[0].min_stock:
            ends["stock"] = "max"
    elif block.lineup is None:
        ends["units"] = _count_end(block.units, units, block.required, math.inf)
    if block.warm and "warm" in scheme_named(design.scheme).keys:
        ends["warm"] = _count_end(block.warm, design.warm, 0, units - block.required)
    if design.crews is not None:
        ends["crews"] = _count_end(block.crews, design.crews, 1, units)
    if design.repair_rate is not None:
        ends["repair_rate"] = _level_end(block.repair_rate, design.repair_rate)
    if design.pm_interval < math.inf:
        ends["pm_interval"] = _level_end(block.pm_interval, design.pm_interval)
    for name, level in zip(block.parameters, design.parameters, strict=False):
        ends[f"parameters.{name}"] = _level_end(block.parameters[name], level) if level else None
    return {key: end for key, end in ends.items() if end} or None


def _count_end(counts: Counts | None, count: int, least: int, most: float) -> str | None:
    if counts is None or counts.low == counts.high:
        return None
    return "max" if counts.high == count < most else "min" if counts.low == count > least else None


def _level_end(levels: Levels | None, level: float) -> str | None:
    ends = (levels.low, levels.high) if isinstance(levels, Span) else levels or ()
    return None if len(ends) < 2 else "max" if level == ends[-1] else "min" if level == ends[0] else None


def range_notes(subsystems: Sequence[SubsystemResult]) -> list[str]:
    names = defaultdict(list)
    for subsystem in subsystems:
        for decision in (subsystem.at_range_end or {}).items():
            names[decision].append(subsystem.name)
    notes = []
    for (key, end), which in names.items():
        side = "top" if end == "max" else "bottom"
        notes.append(f"{key} is at the {side} of its range for {first_few(which, 4)}; a wider one may do better.")
    return notes


def is_fixed(problem: Problem) -> bool:
    """Whether it has one design. An invalid problem has none."""
    try:
        check_subsystems(problem)
        return all(map(only_design, problem.blocks))
    except InputError:
        return False


def only_design(block: ResolvedSubsystem) -> Design:
    scheme = scheme_named(block.schemes[0])
    units = scheme.unit_counts(block)
    still_open = ["scheme"] * (len(block.schemes) > 1) + ["units"] * (units.low != units.high)
    designs = [] if still_open else list(itertools.islice(scheme.designs(block, units.low), 2))
    if designs:
        still_open += scheme.spans(designs[0])
        still_open += [
            key for key, *ends in zip(Design._fields, designs[0], designs[-1], strict=True) if ends[0] != ends[1]
        ]
    if still_open:
        remedy = "Name each unit's part in lineup" if still_open[0] == "lineup" else "Give it one value"
        raise block.error("this decision is still open", f"{remedy}, or use solve to choose it.", key=still_open[0])
    return designs[0]
