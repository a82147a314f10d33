"""One menu for a whole group of tested subsystems that back each other up.

The group's unavailability does not follow from its members' means (see `evaluation.tested_together`), so no member's
design can be judged by itself. Every combination of their options is evaluated over the calendar of their tests, and
the allocators then need to know nothing of time.

A combination that holds a bounding option takes a tested member that is not yet listed to be perfect. No design beats
that at any moment, and the structure is coherent.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from optalloc.allocate.evaluation import tested_together
from optalloc.allocate.evaluation.tested_together import schedule_of
from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.joint import Combinations, Group, through
from optalloc.allocate.menus.units.boxes import has_spans
from optalloc.allocate.menus.units.offers import UntilEachHasADesign
from optalloc.model.errors import InputError
from optalloc.schemes.shared import periodic_tests
from optalloc.schemes.shared.proof_schedule import Schedule
from optalloc_solvers.base import Floats, Ints, SolveControl, Stopped
from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.loss import loss_of

_CELLS = 500_000
"""Combinations are evaluated together until they have so many figures over time. A stop is heeded in between."""


def groups(formulation: Formulation, diagram: Diagram | None, control: SolveControl) -> list[Group]:
    """The groups of tested subsystems, if the formulation has an availability."""
    found = []
    for tested in (
        tested_together.groups_of(formulation.problem, diagram) if "availability" in formulation.measures else ()
    ):
        _check(formulation, tested)
        members = tested.members.tolist()
        is_tested = [periodic_tests.is_tested(formulation.problem.blocks[member]) for member in members]
        group = Group(
            members,
            functools.partial(rows, formulation, tested, control),
            f"{tested.names} are tested and back each other up",
            leader=tested.leader,
            failed=np.flatnonzero(tested.dead).tolist(),
            unpruned=np.flatnonzero(is_tested).tolist(),
            remedy="Narrow their units or their lists of test_interval.",
        )
        found.append(group)
    return found


def rows(formulation: Formulation, group: tested_together.Group, control: SolveControl, every: Combinations) -> Floats:
    """Combinations with the same schedules of tests share a calendar, and so are evaluated together."""
    table = through(group.module, formulation, every.rows())
    table[:, [formulation.column(name) for name in ("availability", "mtbf") if name in formulation.measures]] = math.nan
    numbers: dict[Schedule | None, int] = {}
    numbered = [
        np.array([numbers.setdefault(schedule_of(each) if each else None, len(numbers)) for each in menu.designs])
        for menu in every.menus
    ]
    alike: dict[frozenset[int], list[int]] = {}
    chosen = np.column_stack([each[picks] for each, picks in zip(numbered, every.picks.T, strict=True)])
    for place, own in enumerate(chosen.tolist()):
        alike.setdefault(frozenset(own), []).append(place)
    lacking = {group.leader}
    for together, places in alike.items():
        schedules = frozenset(each for each, number in numbers.items() if each and number in together)
        try:
            with UntilEachHasADesign(control, lacking).enforced():
                weights, curves, local = _curves(formulation, group, schedules, every.take(np.array(places)))
        except Stopped:
            return table
        step = max(1, _CELLS // len(weights) // len(every.menus))
        for first in range(0, len(places), step):
            if not lacking and control.stop:
                return table
            some = slice(first, first + step)
            _fill_long_run(formulation, group, table, places[some], curves[:, local[some].T], weights)
            lacking.clear()
    return table


def _curves(
    formulation: Formulation, group: tested_together.Group, schedules: frozenset[Schedule], some: Combinations
) -> tuple[Floats, Floats, Ints]:
    """The weights of some times, each option's figures at those times, and the picks as indexes into the figures."""
    options = [(menu, row) for menu in some.menus for row in range(len(menu.designs))]
    firsts = np.cumsum([0, *(len(menu.designs) for menu in some.menus[:-1])])
    used, local = np.unique(some.picks + firsts, return_inverse=True)
    options = [options[place] for place in used]
    tested = [design for menu, row in options if (design := menu.designs[row]) and schedule_of(design)]
    fastest = len(some.menus) * max(map(periodic_tests.fastest_rate, tested), default=0.0)
    times = tested_together.calendar(group.names, schedules, fastest)
    curves = np.empty((3, len(options), len(times.weights)))
    for place, (menu, row) in enumerate(options):
        design, columns = menu.designs[row], menu.options.table[row]
        if design and schedule_of(design):
            curves[:, place] = tested_together.over_calendar(design, times)
            continue
        unlisted = design is None and periodic_tests.is_tested(formulation.problem.blocks[menu.owner])
        loss = 0.0 if unlisted else columns[formulation.column("availability")]
        outages = columns[formulation.column("mtbf")] if "mtbf" in formulation.measures else 0.0
        curves[:, place] = [[-math.expm1(-loss)], [math.exp(-loss)], [outages * math.exp(-loss)]]
    return times.weights, curves, local.reshape(some.picks.shape)


def _fill_long_run(
    formulation: Formulation,
    group: tested_together.Group,
    table: Floats,
    places: Sequence[int],
    curves: Floats,
    weights: Floats,
) -> None:
    """`curves` is indexed by figure, member, combination and time."""
    fails, works, frequencies = curves.reshape(3, len(group.members), -1)
    lost, kept = group.module.probabilities(fails, works).reshape(2, len(places), -1) @ weights
    table[places, formulation.column("availability")] = loss_of(lost, kept)
    if "mtbf" in formulation.measures:
        outages = (group.module.importance(fails, works, frequencies) * frequencies).sum(axis=0)
        table[places, formulation.column("mtbf")] = outages.reshape(len(places), -1) @ weights / np.fmax(kept, 1e-100)


def _check(formulation: Formulation, group: tested_together.Group) -> None:
    together = f"{group.names} are tested and back each other up"
    for block in (formulation.problem.blocks[member] for member in group.members):
        if has_spans(block):
            cause = f"{together}, so their mean depends on when their tests coincide, and no range here can be searched"
            raise block.error(cause, "Give a list of values, such as test_interval = [4380, 8760, 17520].")
    for name in set(formulation.measures) - {"reliability", "availability", "mtbf"}:
        raise InputError(f"{together}, and {name} cannot be optimised for them", "Ask for availability or reliability.")
