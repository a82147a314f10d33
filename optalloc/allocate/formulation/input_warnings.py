"""Warnings of inputs that have no effect, or that are unlikely to mean what they say.

A user who gives an input expects it to count. Where it cannot, the answer is to another problem than was meant, so each
such input is named with the reason and a remedy. One warning serves all the subsystems that share a reason.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

from optalloc.allocate.formulation.existing_plant import plant_warnings
from optalloc.allocate.formulation.money_warnings import money_warnings
from optalloc.allocate.formulation.safety_targets import safety_warnings
from optalloc.allocate.formulation.stock_questions import warnings_of_stock
from optalloc.allocate.formulation.train_checks import same_hardware_warnings
from optalloc.allocate.formulation.validate import keys_read, parts_without
from optalloc.allocate.templates import first_of_template, one_of_each_template
from optalloc.model.blocks import ResolvedSubsystem, Span
from optalloc.model.errors import first_few
from optalloc.model.problem import Problem
from optalloc.model.values import MAX_UNITS
from optalloc.schemes import scheme_named
from optalloc.uncertainty.checks import rate_warnings

_REPAIR_KEYS = ("mttr", "repair_time", "repair_rate", "crews", "switch_repair_time")
_SPARE_KEYS = ("standby_failure_rate", "switch_failure", "switch_failure_rate", "switch_repair_time", "switchover_time")
_ALWAYS_COUNT = frozenset(
    {"name", "scheme", "parts", "units", "required", "mixing", "uses", "reliability", "mtbf", "failure_rate"}
)
"""No warning is about these keys. Most subsystems of a large problem have no others, and need no closer look."""

Idle = tuple[str, str]
"""A key that has no effect, and why, with the remedy."""


def input_warnings(problem: Problem) -> list[str]:
    """Those from reading the problem, and those that need its schemes. Its subsystems must have been checked."""
    found = [*problem.warnings, *rate_warnings(problem), *warnings_of_stock(problem), *plant_warnings(problem)]
    found += safety_warnings(problem)
    # A fault tree may well repeat a branch, and means it.
    found += same_hardware_warnings(None if problem.top_event else problem.structure)
    if any(part.capacity is not None for block in one_of_each_template(problem.blocks) for part in block.parts):
        from optalloc.allocate.formulation.demand_checks import demand_warnings

        found += demand_warnings(problem)
    names: dict[Idle, list[str]] = defaultdict(list)
    clean: set[int] = set()
    for block, first in zip(problem.blocks, first_of_template(problem.blocks), strict=True):
        if first in clean:
            continue
        own = [warning for name in block.schemes for warning in scheme_named(name).warnings(block)]
        idle = dict(reversed(list(_idle_keys(block))))
        found += own
        if not (own or idle):
            clean.add(first)
        for key, why in idle.items():
            names[key, why].append(f'"{block.name}"')
    found += [f"{key} has no effect on {first_few(which, 3)}: {why}" for (key, why), which in sorted(names.items())]
    return list(
        dict.fromkeys(
            [
                *found,
                *_idle_defaults(problem),
                *_idle_top_keys(problem),
                *money_warnings(problem),
                *_free_parts(problem),
            ]
        )
    )


def _idle_keys(block: ResolvedSubsystem) -> Iterator[Idle]:
    """The first reason given for a key is the one that is shown."""
    part_keys = block.parts[0].given if len(block.parts) == 1 else frozenset().union(*[p.given for p in block.parts])
    for key in part_keys - keys_read(block.schemes)[1]:
        schemes = " or ".join(f'"{name}"' for name in block.schemes)
        yield key, f"scheme {schemes} does not read it. Remove it, or choose a scheme that does."
    if scheme_named(block.schemes[0]).tags.holds_stock:
        return
    if "duty_cycle" in part_keys and not any(scheme_named(name).tags.needs_lives for name in block.schemes):
        yield "duty_cycle", "a Markov chain has its own rates. Allow for it in those."
    if "test_interval" in block.inherited - keys_read(block.schemes)[0] and block.parts:
        yield "defaults.test_interval", 'its scheme takes every failure to show at once. Use "active" or "standby".'
    given = part_keys | block.given
    if given <= _ALWAYS_COUNT:
        return
    for key, why in (*_idle_repair(block), *_idle_spares(block), *_idle_maintenance(block)):
        if key in given:
            yield key, why


def _idle_repair(block: ResolvedSubsystem) -> Iterator[Idle]:
    if block.repair == "none":
        yield from ((key, 'repair is "none". Remove one of the two.') for key in _REPAIR_KEYS)
    elif block.repair_of(block.parts) == "none":
        why = "nothing says how long a repair takes, so there is none. Give the parts an mttr."
        yield from ((key, why) for key in ("crews", "switch_repair_time", "discipline"))
    elif block.repair_rate is not None and "repair_rate" in keys_read(block.schemes)[0]:
        why = "the subsystem's repair_rate replaces it. Remove one of the two."
        yield from ((key, why) for key in ("mttr", "repair_time"))
    if block.repairable == 1:
        why = "every unit can be repaired. Give repairable, the share that can."
        yield from ((key, why) for key in ("replacement_time", "costs.replacing", "costs.replacement"))
    elif block.repairable == 0:
        yield from ((key, "no unit can be repaired. Raise repairable.") for key in ("mttr", "repair_time"))


def _idle_spares(block: ResolvedSubsystem) -> Iterator[Idle]:
    schemes = [scheme_named(name) for name in block.schemes]
    most = [scheme.unit_counts(block).high for scheme in schemes]
    if all(units is not None and units <= block.required for units in most):
        yield from (
            (key, "there is no spare unit. Raise units.")
            for key in (*_SPARE_KEYS, "alone_failure_rate", "costs.per_spare")
        )
        if block.repair_of(block.parts) == "none":
            yield "warmup", "there is no spare unit. Raise units."
    if block.crews and not block.costs.get("per_crew") and all(units and block.crews.low > units for units in most):
        yield "crews", "there are more crews than units to repair. Lower it."
    told_of_waiting = any("standby_failure_rate" in part.given for part in block.parts)
    if block.warm and block.warm.high != 0 and not (told_of_waiting or block.warmup or block.costs.get("per_warm")):
        yield (
            "warm",
            "with no warmup and no standby_failure_rate, a warm spare is the same as a cold one. Give one of them.",
        )
    readers = [scheme for scheme in schemes if "standby_failure_rate" in scheme.part_keys]
    never_warm = block.warm is None or block.warm.high == 0
    ages = any(part.standby_failure_rate for part in block.parts)
    if ages and never_warm and all("warm" in scheme.keys for scheme in readers):
        yield (
            "standby_failure_rate",
            'only warm spares fail while they wait, and there is none. Set warm = "all" if every spare ages.',
        )
    if not block.switch_failure_rate and not any(part.switch_failure for part in block.parts):
        yield "switch_repair_time", "the switch never fails. Give switch_failure or switch_failure_rate."


def _idle_maintenance(block: ResolvedSubsystem) -> Iterator[Idle]:
    levels = block.pm_interval
    if levels is None or not (isinstance(levels, Span) or min(levels) < math.inf):
        return
    if all(part.life is not None and part.life.rate is not None for part in block.parts):
        yield (
            "pm_interval",
            "a unit with a constant failure rate does not age, so renewing it prevents no failure. Give it a life that "
            "wears out, or use test_interval if the visit is to find hidden failures.",
        )


def _idle_defaults(problem: Problem) -> Iterator[str]:
    if problem.defaults is None:
        return
    kinds = {(block.schemes, block.inherited) for block in one_of_each_template(problem.blocks)}
    inherited = {key for _, keys in kinds for key in keys if not key.startswith("costs.")}
    for key in sorted(inherited.difference(*(keys_read(schemes)[0] for schemes, _ in kinds))):
        yield f"defaults.{key} applies to no subsystem, since none has a scheme that reads it. Remove it."


def _idle_top_keys(problem: Problem) -> Iterator[str]:
    blocks, economics = problem.blocks, problem.economics
    fleet = [f"fleet.{key}" for key, value in problem.fleet.to_dict().items() if value != 1]
    fleet = [key for key in fleet if key != "fleet.size" or not economics.per_system]
    if fleet and not any(scheme_named(block.schemes[0]).tags.holds_stock for block in blocks):
        yield (
            f"{' and '.join(fleet)} {'have' if fleet[1:] else 'has'} no effect: [fleet] applies only to stock, and no "
            "subsystem is one. Remove it. For a unit that runs part of the time, give the part a duty_cycle."
        )
    if economics.restart_basis != "long_run" and not any("restart" in block.costs for block in blocks):
        yield "economics.restart_basis has no effect: no subsystem has a cost of restarts. Give costs.restart."
    if problem.sunk is not None and all(block.existing is None for block in blocks):
        yield "sunk has no effect: no subsystem has existing units. Give existing, or remove it."


def _free_parts(problem: Problem) -> Iterator[str]:
    for name in problem.resources:
        if problem.counts(name):
            free = parts_without(problem, name)
            if name in problem.sunk_resources:  # An obsolete part is never bought, so it needs no price.
                free = [(block, part) for block, part in free if part.obtainable == MAX_UNITS]
            if free:
                which = first_few([f'part "{part.name}" of "{block.name}"' for block, part in free], 1)
                yield f"No {name} is given for {which}, so it counts as 0. If that is right, write {name} = 0."
