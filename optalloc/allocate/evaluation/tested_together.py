"""Tested subsystems that back each other up: their long-run figures, averaged over time after they are combined.

A tested subsystem is most likely to be down just before its test. Two that are tested on one calendar are so at the
same moments, and the product of their means would be too hopeful (by a quarter for a pair). So each *group* is
evaluated at many times over the period in which its tests repeat, by Gauss-Legendre quadrature. A group is a piece of
the structure that no series cut divides, with two or more tested subsystems in it. The pieces in series combine by
their means.

The rest of the program knows only one figure for each subsystem. So a group's figures are put on one member, its
*leader*, and each other member is set to always work or never work, such that the group works just when its leader
does.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from optalloc.allocate.formulation.safety_targets import tested_in
from optalloc.model.blocks import Design
from optalloc.model.errors import InputError, NoExactModel, first_few
from optalloc.model.problem import Problem
from optalloc.schemes.shared import periodic_tests, proof_schedule
from optalloc.schemes.shared.proof_schedule import Schedule
from optalloc_solvers.base import Flags, Floats, Ints
from optalloc_solvers.bdd.diagram import Diagram, Module

MAX_TESTS = 1000
"""The most tests that a group may have before its calendar repeats."""
_SAME_RATIO = 1e-9

Columns = dict[str, Floats]
Figures = tuple[dict[str, float], Columns]
"""The system's measures, and each subsystem's importance for each."""
FIGURES = ("unavailability", "availability", "frequency")


class Group(NamedTuple):
    module: Module
    leader: int
    """By its place among the `members`."""
    dead: Flags
    """The other members that are set never to work."""
    names: str

    @property
    def members(self) -> Ints:
        return self.module.variables


class Calendar(NamedTuple):
    """Times that cover the period in which a group's tests repeat."""

    weights: Floats
    """They add up to 1."""
    ages: Mapping[float, Floats]
    """For the period of each schedule, the time since its cycle began."""
    period: float
    times: Floats
    """From the start of the period."""


def groups_of(problem: Problem, diagram: Diagram | None) -> list[Group]:
    groups = []
    for module in diagram.modules if diagram is not None else ():
        tested = tested_in(problem, module)
        if len(tested) < 2:
            continue
        names = first_few([f'"{block.name}"' for block in tested], 3)
        if problem.rates_are_uncertain:
            raise InputError(
                f"{names} are tested and back each other up, and there is no model for that with uncertain rates",
                "Put their units in one subsystem with a lineup and one test_interval.",
            )
        cut = _minimal_cut(module)
        leader = int(cut.argmax())
        cut[leader] = False
        groups.append(Group(module, leader, cut, names))
    return groups


def _minimal_cut(module: Module) -> Flags:
    """Members whose failure together fails the module, and of which none can be spared."""
    down = np.ones((len(module.variables), 1))
    for member in range(len(down)):
        down[member] = 0.0
        down[member] = module.probabilities(down, 1 - down)[1]
    return np.asarray(down[:, 0] > 0)


def schedule_of(design: Design) -> Schedule | None:
    return proof_schedule.schedule_of(design) if periodic_tests.INTERVAL in design.choices else None


def calendar(names: str, schedules: frozenset[Schedule], fastest: float) -> Calendar:
    """For schedules that all start together. No figure changes at a rate above `fastest`."""
    from optalloc.schemes.shared.periodic_cycle import nodes_after_a_test, panels_for

    shortest = min((each.period for each in schedules), default=1.0)
    ratios = {each: Fraction(each.period / shortest).limit_denominator(MAX_TESTS) for each in schedules}
    cycles = math.lcm(*(ratio.numerator for ratio in ratios.values()))
    exact = all(math.isclose(ratio * shortest, each.period, rel_tol=_SAME_RATIO) for each, ratio in ratios.items())
    if not exact or sum(cycles / ratio * len(each.waits) for each, ratio in ratios.items()) > MAX_TESTS:
        listed = " and ".join(f"{each:g}" for each in sorted({each.period for each in schedules}))
        raise NoExactModel(
            f"{names} back each other up, and tests that repeat at intervals of {listed} do not come round together "
            f"within {MAX_TESTS:,} tests",
            "Give intervals that are whole multiples of one step, such as a month.",
            place="test_interval",
        )
    period = cycles * shortest
    own_tests = (np.cumsum(each.waits * int(cycles / ratio)) for each, ratio in ratios.items())
    tests = np.sort(np.concatenate([[0.0, period], *own_tests]))
    tests = tests[np.append(True, np.diff(tests) > _SAME_RATIO * period)]
    waits = [float(f"{wait:.12g}") for wait in np.diff(tests)]
    nodes, widths = zip(*(nodes_after_a_test(wait, panels_for(wait, fastest)) for wait in waits), strict=True)
    starts, since_test = np.repeat(tests[:-1], list(map(len, nodes))), np.concatenate(nodes)

    def ages(cycle: float) -> Floats:
        return np.asarray(np.maximum(starts - np.floor(starts / cycle + _SAME_RATIO) * cycle, 0.0) + since_test)

    joined = {each.period: ages(each.period) for each in schedules}
    return Calendar(np.concatenate(widths) / period, joined, period, starts + since_test)


def over_calendar(design: Design, times: Calendar) -> Floats:
    """A tested design's `FIGURES`, a row for each, at each of the times."""
    found = periodic_tests.between_tests(design, times.ages[proof_schedule.schedule_of(design).period])
    return np.array([found[name] for name in FIGURES])


def combined(
    groups: Sequence[Group],
    designs: Sequence[Design],
    columns: Columns,
    measures_of: Callable[[Columns], Figures],
    refusals: dict[str, NoExactModel],
) -> Figures:
    """What `measures_of` gives for the subsystems' figures, once each group has been averaged over time.

    A member's importance is the system's gain for each gain in its mean, if its chance of being down falls by the same
    share at all times. If a group has no exact mean, the long-run figures are left out, and `refusals` says why.
    """
    if not groups or "availability" not in columns:
        return measures_of(columns)
    names = [name for name in FIGURES if name in columns]
    means = np.array([columns.get(name, np.zeros(len(designs))) for name in FIGURES])
    within = []
    for group in groups:
        members, fixed = group.members, group.dead.astype(float)
        try:
            figures, importances = _averaged(group, [designs[member] for member in members], means[:, members])
        except NoExactModel as error:
            if "reliability" not in columns:
                raise
            refusals.setdefault("availability", error)
            return measures_of({name: column for name, column in columns.items() if name not in FIGURES})
        means[:, members] = fixed, 1 - fixed, 0 * fixed
        means[:, members[group.leader]] = figures
        within.append(importances)
    measures, found = measures_of(columns | dict(zip(names, means, strict=False)))
    for group, importances in zip(groups, within, strict=True):
        found["availability"][group.members] = found["availability"][group.members[group.leader]] * importances
    return measures, found


def _averaged(group: Group, designs: Sequence[Design], means: Floats) -> tuple[list[float], Floats]:
    """The group's `FIGURES` and each member's importance within it, given each member's own mean figures."""
    tested = [design for design in designs if schedule_of(design)]
    schedules = frozenset(map(proof_schedule.schedule_of, tested))
    times = calendar(group.names, schedules, sum(map(periodic_tests.fastest_rate, tested)))
    curves = np.repeat(means[:, :, None], len(times.weights), axis=2)
    for member, design in enumerate(designs):
        if schedule_of(design):
            curves[:, member] = over_calendar(design, times)
    fails, works, frequencies = curves
    critical = group.module.importance(fails, works)
    lost, kept = group.module.probabilities(fails, works) @ times.weights
    own_lost = fails @ times.weights
    importances = np.divide((critical * fails) @ times.weights, own_lost, critical @ times.weights, where=own_lost > 0)
    return [lost, kept, (critical * frequencies).sum(axis=0) @ times.weights], importances
