"""Today's plant: its design, and what is doubtful about it."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optalloc.allocate.formulation.structure import diagram_of
from optalloc.model.blocks import NOT_FITTED, Design, ResolvedSubsystem
from optalloc.model.errors import first_few
from optalloc.model.fitting import as_of_today
from optalloc.model.problem import Problem
from optalloc.model.trains import Trains
from optalloc.model.written_out import written_out
from optalloc.schemes import scheme_named


class Today(NamedTuple):
    designs: list[Design] | None
    """None where the problem does not say enough to evaluate it."""
    warnings: list[str]


def has_existing(problem: Problem) -> bool:
    return any(block.existing is not None for block in problem.blocks)


def todays_plant(problem: Problem) -> Today:
    """A subsystem with no `existing` is not there today. If the system could not then work, it is taken as given."""
    warnings: list[str] = []
    trains = Trains.of(problem.structure)
    designs = [_todays_design(block, warnings) for block in problem.blocks]
    unstated = [place for place, block in enumerate(problem.blocks) if _says_nothing(block)]
    if unstated and not _can_work(problem, designs):
        given = {place: _only_design(problem.blocks[place], trains) for place in unstated}
        designs = [given.get(place) or design for place, design in enumerate(designs)]
        if fixed := [f'"{design.block.name}"' for design in given.values() if design]:
            warnings.append(
                f"existing is not given for {first_few(fixed, 3)}, which today's plant needs. Its design is taken to "
                "be there today, yet its units are charged as new. Give existing if they are paid for."
            )
        if not _can_work(problem, designs):
            names = first_few([f'"{problem.blocks[place].name}"' for place in unstated if not given[place]] or fixed, 3)
            lacking = f"existing is not given for {names}, and today's plant cannot work without it"
            return Today(None, [f"{lacking}, so there is no baseline. Give existing, or existing = {{}} if it is new."])
    known = [design for design in designs if design]
    return Today(_with_fewest_copies(known, trains) if all(designs) else None, warnings)


def _with_fewest_copies(designs: list[Design], trains: Trains | None) -> list[Design]:
    """A train whose copies are open has no units today, so any number of them gives the same plant."""
    if trains is None:
        return designs
    fewest = {number: train.copies[0] for number, train in enumerate(trains.all)}
    return [trains.with_copies(design, fewest) for design in designs]


def _says_nothing(block: ResolvedSubsystem) -> bool:
    return block.existing is None and bool(block.parts) and not scheme_named(block.schemes[0]).tags.holds_stock


def _can_work(problem: Problem, designs: Sequence[Design | None]) -> bool:
    """Whether the subsystems that give no `existing` can be done without."""
    known = [
        design or Design(block, block.schemes[0], ()) for design, block in zip(designs, problem.blocks, strict=True)
    ]
    problem, each_copy, _ = written_out(problem, _with_fewest_copies(known, Trains.of(problem.structure)))
    absent = np.array([not each.is_fitted and each.block.existing is None for each in each_copy])
    diagram = diagram_of(problem)
    return not absent.any() if diagram is None else bool(diagram.probabilities(1.0 * absent, 1.0 - absent)[1] > 0)


def _only_design(block: ResolvedSubsystem, trains: Trains | None) -> Design | None:
    if trains and trains.is_open(block.name):
        return None
    scheme = scheme_named(block.schemes[0])
    units = scheme.unit_counts(block)
    if len(block.open_schemes) > 1 or block.fitted != "always" or units.low != units.high:
        return None
    designs = list(itertools.islice(scheme.designs(block, units.low), 2))
    return designs[0] if len(designs) == 1 and not scheme.spans(designs[0]) else None


def _todays_design(given: ResolvedSubsystem, warnings: list[str]) -> Design | None:
    block = as_of_today(given)
    scheme = scheme_named(block.schemes[0])
    if scheme.tags.holds_stock:
        return _todays_stock(block, warnings)
    lineup = tuple(index for index, count in enumerate(given.existing or ()) for _ in range(count))
    if block.parts and len(lineup) < block.required:
        return Design(block, NOT_FITTED, lineup)
    if block.lineup is not None and tuple(sorted(block.lineup)) == lineup:
        lineup = block.lineup
    elif given.today and given.today.lineup:
        raise block.error("it does not have the units that existing gives", "Make the two agree.", key="today.lineup")
    elif scheme.tags.ordered and len(set(lineup)) > 1:
        warnings.append(
            f'existing does not give the order of the units of "{block.name}", so they are taken in the order of its '
            "parts. Give today = { lineup = [...] }."
        )
    for name in block.schemes:
        if designs := _first_designs(block, name, lineup):
            warnings += _still_open(designs, len(block.schemes) > 1)
            return designs[0]._replace(block=block)
    warnings.append(
        f'existing gives "{block.name}" units that its scheme and settings cannot take, so there is no baseline. Give '
        'those of today, as in today = { scheme = "active" }.'
    )
    return None


def _first_designs(block: ResolvedSubsystem, name: str, lineup: tuple[int, ...]) -> list[Design]:
    scheme, pinned = scheme_named(name), replace(block, lineup=lineup or None)
    units = scheme.unit_counts(pinned)
    if lineup and not units.within(len(lineup), len(lineup)):
        return []
    return list(itertools.islice(scheme.designs(pinned, len(lineup) or units.low), 2000))


def _still_open(designs: Sequence[Design], several_schemes: bool) -> Iterator[str]:
    """Today's plant takes the first value of each decision that is open, which is a guess."""
    first = designs[0]
    scheme = scheme_named(first.scheme)
    guessed = {"scheme": f'"{first.scheme}"'} if several_schemes else {}
    spans = scheme.spans(first)
    for key in {**scheme.decisions(first.block), **first.choices}:
        level = first.level(key)
        if key in spans or any(design.level(key) != level for design in designs):
            guessed[key] = '"run to failure"' if level == math.inf else str(level).lower()
    if guessed:
        taken = ", ".join(f"{key} = {level}" for key, level in guessed.items())
        yield (
            f'existing does not say how "{first.block.name}" is run today, so the baseline takes the first of what is '
            f"open. Write today = {{ {taken} }} if that is right, or give the true values."
        )


def _todays_stock(block: ResolvedSubsystem, warnings: list[str]) -> Design | None:
    if next(scheme_named(block.schemes[0]).designs(block, 1)).placement:
        warnings.append(
            f'owned does not say where the spares of "{block.name}" are held, so existing gives no baseline. Compare '
            "with stock_today, or evaluate today's plant as a problem of its own."
        )
        return None
    return Design(block, block.schemes[0], (0,), stock=block.parts[0].owned)


def plant_warnings(problem: Problem) -> list[str]:
    """Those about `existing`, `today`, `sunk` and counts of 0."""
    blocks, found = problem.blocks, []
    if problem.structure is None and (names := [f'"{block.name}"' for block in blocks if block.fitted != "always"]):
        found.append(
            f"units allows 0 for {first_few(names, 3)}, but in a series the system never works without it. Start units "
            "at 1, or give a [structure] that can do without it."
        )
    if names := [
        f'"{block.name}"' for block in blocks if block.today and block.parts and not any(block.existing or ())
    ]:
        found.append(f"today has no effect on {first_few(names, 3)}: it has no existing units. Give existing.")
    if not has_existing(problem):
        return found
    if problem.sunk is None and problem.resources and problem.economics.capital not in problem.resources:
        found.append(
            'existing units are charged in full, since no resource is called "cost". Name what they have paid for, as '
            f'in sunk = ["{problem.resources[0]}"], or write sunk = [].'
        )
    for block in blocks:
        if len([count for count in block.existing or () if count]) > 1 and not (block.mixing or block.lineup):
            found.append(
                f'existing has several parts in "{block.name}", but no design may keep them together. Set '
                "mixing = true."
            )
    return found + todays_plant(problem).warnings
