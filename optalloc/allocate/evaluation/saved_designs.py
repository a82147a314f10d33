"""From a result's own words back to its designs, and from those to a problem with every decision fixed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from optalloc.allocate.formulation.validate import check_subsystems, keys_read
from optalloc.model import saved_problem
from optalloc.model.blocks import USUAL_CHOICES, Choices, Design, ResolvedSubsystem
from optalloc.model.errors import InputError
from optalloc.model.fitting import as_of_today
from optalloc.model.problem import Problem
from optalloc.model.result import Result, SubsystemResult
from optalloc.model.trains import Trains, with_copies_fixed
from optalloc.model.values import MAX_UNITS, RUN_TO_FAILURE
from optalloc.schemes import scheme_named
from optalloc.schemes.shared import periodic_tests


def reopened(result: Result) -> Result:
    """A result that was saved, with its problem and its designs again. Any other is returned as it is."""
    if result.problem is not None or result._saved_problem is None:
        return result
    problem = saved_problem.opened(result._saved_problem)
    check_subsystems(problem)
    if (today := result.baseline) is not None:
        today = replace(
            today, problem=problem, _designs=_designs(today, problem, list(map(as_of_today, problem.blocks)))
        )
    return replace(result, problem=problem, _designs=_designs(result, problem, problem.blocks), baseline=today)


def designs_in(result: Result) -> tuple[Problem, Sequence[Design]]:
    result = reopened(result)
    if result.problem is None and result.subsystems:
        cause = "this result was saved without its problem"
        why = "An earlier release saved it, or the problem held a Python function or a SciPy distribution."
        raise InputError(cause, f"{why} Solve the problem again.")
    if result.problem is None or not result._designs:
        raise InputError("this result holds no design to work on", "Give a result of solve or evaluate that has one.")
    return result.problem, result._designs


def _designs(result: Result, problem: Problem, blocks: Sequence[ResolvedSubsystem]) -> tuple[Design, ...]:
    if not result.subsystems:
        return ()
    by_name = {own.name: own for own in result.subsystems}
    try:
        designs = [_design(block, by_name) for block in blocks]
        if (trains := Trains.of(problem.structure)) is None:
            return tuple(designs)
        pairs = enumerate(zip(trains.all, result.trains or (), strict=True))
        copies = {number: train.copies[train.copies.index(own["copies"])] for number, (train, own) in pairs}
        return tuple(trains.with_copies(design, copies) for design in designs)
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        cause = f"its design does not fit the problem saved with it ({error})"
        raise InputError(cause, "Solve the problem again, and save its result.") from error


def _design(block: ResolvedSubsystem, by_name: Mapping[str, SubsystemResult]) -> Design:
    own = by_name[block.name]
    if (own.is_fitted and own.scheme not in block.schemes) or not 0 <= sum(own.parts.values()) <= MAX_UNITS:
        raise ValueError(f'"{own.name}"')
    if scheme_named(own.scheme).tags.holds_stock:
        return Design(block, own.scheme, (0,), stock=own.stock or 0, placement=_placement(block, by_name))
    index = {part.name: place for place, part in enumerate(block.parts)}
    lineup = tuple(index[name] for name in own.lineup or [n for n, count in own.parts.items() for _ in range(count)])
    levels = {key: level for key in USUAL_CHOICES if (level := getattr(own, key)) is not None}
    if block.chooses_voting and own.is_fitted:
        levels["required"] = own.required
    if own.parameters:
        levels |= {f"parameters.{name}": own.parameters[name] for name in block.parameters}
    choices = Choices.of((levels | dict(own.decisions or {})).items())
    return Design(block, own.scheme, lineup or (0,) * own.units, choices).moved_to(block)


def _placement(block: ResolvedSubsystem, by_name: Mapping[str, SubsystemResult]) -> tuple[tuple[int, ...], ...]:
    if block.family is None and by_name[block.name].site_stock is None:
        return ()
    members = [by_name[member.name] for member in (block.family.members if block.family else [block])]
    sites = block.supply.sites if block.supply else ()
    return tuple(
        tuple(own.site_stock[site.name] for site in sites) if own.site_stock else (own.stock or 0,) for own in members
    )


def fixed_problem(result: Result) -> Problem:
    """A result's design as a problem with every decision fixed, to evaluate, simulate, edit or save.

    It keeps the objective, the floors and today's plant. Parts that are neither chosen nor there today are left out,
    and the defaults are written into each subsystem.

    Args:
        result: What `solve`, `evaluate` or `load_result` returned, or a point of a frontier.

    Returns:
        A problem for which `evaluate` gives the result's figures.

    Raises:
        InputError: If the result has no design, or was saved without its problem.

    Example:
        >>> pump = {"name": "pump", "parts": [{"name": "A", "reliability": 0.9, "uses": {"cost": 4}}]}
        >>> problem = optalloc.load({"maximize": "reliability", "limits": {"cost": 9}, "subsystem": [pump]})
        >>> optalloc.fixed_problem(optalloc.solve(problem)).subsystems[0].units
        2
    """
    return Problem.from_dict(fixed_keys(result))


def fixed_keys(result: Result) -> dict[str, Any]:
    """The keys of `fixed_problem`."""
    if not isinstance(result, Result):
        raise InputError("this is not a result", "Give what solve, evaluate or load_result returned.")
    result = reopened(result)
    problem, designs = designs_in(result)
    keys = saved_problem.problem_keys(problem)
    defaults, today = keys.pop("defaults", {}), result.baseline._designs if result.baseline else [None] * len(designs)
    rows = zip(keys["subsystem"], designs, result.subsystems, today, strict=True)
    keys["subsystem"] = [
        _fixed(_with_defaults(given, defaults, design), design, own, then) for given, design, own, then in rows
    ]
    if problem.structure is not None and problem.has_trains:
        keys["structure"] = with_copies_fixed(problem.structure, designs).to_dict()
    if limits := {name: limit for name, limit in result.limits.items() if name in problem.resources}:
        keys["limits"] = limits
    return {"format": problem.format} | keys


def _with_defaults(given: dict[str, Any], defaults: Mapping[str, Any], design: Design) -> dict[str, Any]:
    """A subsystem's keys, and the defaults that its schemes read."""
    read = keys_read(design.block.schemes)[0] | {"costs"}
    read -= periodic_tests.KEYS - design.block.values.keys()  # It inherits only the tests that it has a use for.
    return given | {key: value for key, value in defaults.items() if key in read and key not in given}


def _fixed(keys: dict[str, Any], design: Design, own: SubsystemResult, today: Design | None) -> dict[str, Any]:
    block = design.block
    if scheme_named(design.scheme).tags.holds_stock:
        keys = _for_scheme(keys, design)
        if own.site_stock:
            return _without(keys, "stock") | {"site_stock": dict(own.site_stock)}
        return keys | {"stock": design.stock}
    if not design.is_fitted:
        return _without(keys, "lineup") | {"units": 0}
    fixed = _with_decisions(_for_scheme(keys, design), design)
    if today is not None and today.is_fitted and block.existing:
        # Whatever today's plant has that the new design has not goes into `today`, so that the baseline stays the same.
        then = _with_decisions(_for_scheme(keys | keys.get("today", {}), today), today)
        then = _without(then, "name", "parts", "units", "existing", "today", *["lineup"] * (len(today.counts) < 2))
        fixed = _without(fixed, "today")
        if changed := {key: value for key, value in then.items() if fixed.get(key) != value}:
            fixed["today"] = changed
    return _with_parts_in_use(fixed, design, today)


def _without(keys: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key not in names}


def _for_scheme(keys: dict[str, Any], design: Design) -> dict[str, Any]:
    """Without the keys and costs that only the subsystem's other schemes read."""
    block = design.block.origin or design.block
    others = keys_read((*block.schemes, *design.block.schemes))[0] - keys_read((design.scheme,))[0]
    kept, charged = _without(keys, *others), scheme_named(design.scheme).chargeable(design.block)
    if costs := {key: cost for key, cost in kept.pop("costs", {}).items() if key in charged}:
        kept["costs"] = costs
    return kept | ({"scheme": design.scheme} if "scheme" in keys else {})


def _with_decisions(keys: dict[str, Any], design: Design) -> dict[str, Any]:
    levels = {key: RUN_TO_FAILURE if x == math.inf else x for key, x in {**USUAL_CHOICES, **design.choices}.items()}
    levels["parameters"] = {key.partition(".")[2]: x for key, x in levels.items() if key.startswith("parameters.")}
    if design.block.all_warm:
        levels["warm"] = "all"
    fixed = {key: levels.get(key, value) for key, value in _without(keys, "units", "lineup", "mixing").items()}
    if not design.block.parts:
        return fixed
    parts = [
        part | ({"mtbf": levels[key]} if (key := f"parts.{part['name']}.mtbf") in levels else {})
        for part in keys["parts"]
    ]
    return fixed | {"lineup": [part.name for part in design.units], "parts": parts}


def _with_parts_in_use(keys: dict[str, Any], design: Design, today: Design | None) -> dict[str, Any]:
    """A part that is not chosen stays only if it is there today, or if no other has one of its resources."""
    block = design.block
    if not block.parts:
        return keys
    wanted = {*keys["lineup"], *keys.get("existing", ())}
    used = {name for part in block.parts if part.name in wanted for name in part.uses}
    wanted |= {part.name for part in block.parts if not used.issuperset(part.uses)}
    schemes = (design.scheme, *([today.scheme] if today else ()))
    unread = keys_read(block.schemes)[1] - keys_read(schemes)[1]
    parts = [_without(part, *unread) for part in keys["parts"] if part["name"] in wanted]
    if len(parts) == 1:
        keys = _without(keys, "lineup") | {"units": len(design.lineup)}
    return _without(keys, "parts") | {"parts": parts}
