"""Guesses which inputs matter most, from their subsystems alone, so that only those are solved again."""

import math
from dataclasses import replace

import numpy as np

from optalloc.allocate.evaluation.copies import for_all_copies
from optalloc.allocate.evaluation.design import assess
from optalloc.allocate.formulation.resources import ResourceMatrix
from optalloc.model.errors import InputError
from optalloc.model.measures import Measure
from optalloc.model.result import Result, SubsystemResult
from optalloc.present.summary import main_measure
from optalloc.studies.designs import minimised_value, transfer
from optalloc.studies.inputs import FAMILIES, Input, inputs_of
from optalloc.studies.running import Deadline
from optalloc_solvers.base import Floats, Stopped

_RESERVED = 5
"""One place in so many is kept for each family of inputs."""


def screened(base: Result, share: float, most: int, deadline: Deadline) -> tuple[list[Input], bool]:
    """At most `most` inputs, those of the whole problem first, and whether they are all that there are."""
    problem = base.problem
    assert problem is not None
    stakes = _Stakes(base)
    shares = [stakes.of(subsystem, subsystem) for subsystem in base.subsystems]
    order = np.argsort([-each.sum() for each in shares], kind="stable")[: 2 * most + 4].tolist()
    general = inputs_of(problem, None)
    own = [each for place in order for each in inputs_of(problem, place)]
    everything = len(order) == len(shares) and len(general) + len(own) <= most
    if everything and deadline.left is None:
        return general + own, True
    if not everything and not {"reliability", "mttf"} & {base.goal or main_measure(base), *base.require}:
        general = [each for each in general if each.key != "mission_time"]  # It moves nothing that is followed.

    def effect(each: Input) -> float:
        assert each.place is not None
        subsystem = base.subsystems[each.place]
        used = not each.key.startswith("parts.") or each.key.startswith(tuple(f"parts.{x}." for x in subsystem.parts))
        if not used or deadline.passed:
            return -1.0
        if problem.blocks[each.place].family is not None:  # It cannot be evaluated alone, so its stake stands in.
            return share * float(shares[each.place].sum())
        total = 0.0
        for factor in (1 - share, 1 + share):
            try:
                one = each.alone(problem, factor)
                design = transfer(base._designs[each.place], one.blocks[0])
                with deadline.control.enforced():
                    blank = replace(base, notes=(), subsystems=(), problem=one)
                    moved = assess(blank, one, ResourceMatrix(one), None, [design]).subsystems[0]
            except (InputError, Stopped):
                continue
            total += np.abs(stakes.of(for_all_copies(moved, subsystem.copies), subsystem) - shares[each.place]).sum()
        return total

    effects = {each.name: effect(each) for each in own}
    ranked = sorted(own, key=lambda each: -effects[each.name])
    # Prices alone might fill the list, and a reader will ask about failure rates and repair times.
    reserved = [
        each
        for family in FAMILIES
        for each in [each for each in ranked if each.family == family and effects[each.name] > 0][: most // _RESERVED]
    ]
    return list({each.name: each for each in (*general, *reserved, *ranked)}.values())[:most], everything


class _Stakes:
    """About what share of the objective rides on each of a subsystem's figures.

    A limit counts at its price, where there is one. A floor, or a limit with no price, counts as the objective does.
    """

    def __init__(self, base: Result) -> None:
        assert base.problem is not None
        measures, stakes, goal = base.measures, base.problem.stakes, base.problem.measure_sought(base.goal)
        wanted = {base.goal or main_measure(base), *base.require}
        sought = filter(None, map(base.problem.measure_sought, sorted(filter(None, wanted))))
        self.measures = {key: _per(measures.get(key)) for key in map(_stake_in, sought) if key}
        self.cost = 0.0
        scale = _per(measures.get(f"un{base.goal}", base.objective))
        charges = goal.charges if goal and base.objective is not None else frozenset()
        if charges:
            scale = _per(minimised_value(base))
            self.cost = scale * (("purchase" in charges and stakes.present_worth) or 1.0)
            downtime = stakes.downtime_cost + stakes.revenue * ("lost revenue" in charges)
            self.measures["unavailability"] = self.measures.get("unavailability", 0.0) + downtime * self.cost
        self.lives = wanted == {None} or "mttf" in wanted
        self.uses = {
            name: base.prices[name] * scale if name in base.prices else _per(used)
            for name, used in base.uses.items()
            if name == base.goal or (name in base.limits and base.method != "evaluate")
        }
        if "purchase" in charges and stakes.capital in base.uses:
            self.uses[stakes.capital] = self.uses.get(stakes.capital, 0.0) + scale

    def of(self, subsystem: SubsystemResult, original: SubsystemResult) -> Floats:
        importance = 1.0 if original.importance is None else original.importance
        return np.array(
            [
                *(importance * weight * subsystem.measures.get(key, 0.0) for key, weight in self.measures.items()),
                *(weight * subsystem.uses[name] for name, weight in self.uses.items()),
                self.cost * sum(subsystem.costs.values()),
                self.lives * _per(subsystem.measures.get("mttf")),
            ]
        )


def _stake_in(measure: Measure) -> str | None:
    """The figure of a subsystem that the system's measure rises or falls with. Money and lives are weighed apart."""
    if measure.column == "money" or measure.basis == "mttf":
        return None
    if measure.needs == "demand":
        return "unavailability"
    if measure.unit == "time":
        return "outage_frequency"
    return f"un{measure.name}" if measure.unit == "chance" else measure.name


def _per(total: float | None) -> float:
    return 1 / total if total and 1e-300 < total < math.inf else 0.0
