"""The objective and the constraints as sums over subsystems that never exceed the true ones.

In a series the columns of the menus already add up. Two things do not, and each is bounded from below.

**A network's chance of failure Q.** It is a sum, over the states in which the system is down, of products of each
subsystem's q or p = 1 - q. Take any reference point, and weigh each state by its share of Q there. Jensen's inequality
then gives, for every design,

    log Q >= log Q0 + sum of [a log(q / q0) + (1 - a) log(p / p0)],

where `a` is the chance, at the reference, that the subsystem is down given that the system is. The two sides agree to
first order at the reference. Unlike a tangent plane in q, this holds however far the design is from it.

**The cost of a series' downtime,** which is concave in the sum of the losses, and so lies above its chord.
"""

import math
from typing import NamedTuple

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.search.solvers import totals
from optalloc_solvers.base import Floats, Ints, Knapsack
from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.series.lagrangian_dual import LagrangianDual, solve_dual

_LEAST_CHANCE = 1e-150
"""Stands for a chance of 0 under a logarithm. Two such subsystems in parallel still have a chance that is not 0."""
_SMALL_NETWORK = 30


def value_of(formulation: Formulation, total: Floats) -> Floats:
    """What is minimised, from the system's value of each column, which is the last axis."""
    value = total[..., formulation.column(formulation.objective)]
    if formulation.penalty:
        value = value - formulation.penalty * np.expm1(-total[..., formulation.column("availability")])
    return value


class Priced(NamedTuple):
    """A separable bound at its Lagrange multipliers."""

    dual: LagrangianDual
    least: float
    """No choice has a lower sum."""


class SeparableBound:
    """A number for each option, whose sum over a choice bounds its value. `reference` has a row for each subsystem."""

    def __init__(
        self, formulation: Formulation, diagram: Diagram | None, reference: Floats, losses: tuple[float, float] = (0, 0)
    ) -> None:
        """`losses` are the least and the most that a series' loss of availability can be."""
        self._formulation, self._limited = formulation, np.isfinite(formulation.ceilings)
        self._weights = np.zeros(formulation.width)
        self._weights[formulation.column(formulation.objective)] = 1.0
        self._constant, self._ceilings = 0.0, formulation.ceilings.copy()
        self._networked = range(0 if diagram is None else len(formulation.measures))
        self._logarithmic = diagram is not None and formulation.objective in formulation.measures
        self._terms: list[tuple[Floats, Floats]] = []
        if diagram is not None:
            self._around(diagram, reference)
        elif formulation.penalty:
            low, high = losses
            slope = math.exp(-low) * (-math.expm1(low - high) / (high - low) if high > low else 1.0)
            self._weights[formulation.column("availability")] = formulation.penalty * slope
            self._constant = formulation.penalty * (-math.expm1(-low) - slope * low)

    def _around(self, diagram: Diagram, reference: Floats) -> None:
        formulation = self._formulation
        for place in self._networked:
            fails, works = _chances(reference[:, place])
            failing, importances = _failing_and_importances(diagram, fails, works)
            weights = self._term_weights(fails, works, importances / failing)
            self._terms.append((weights, self._term(weights, fails, works)))
            if self._limited[place]:
                self._ceilings[place] = math.log(max(-math.expm1(-self._ceilings[place]), 1e-300) / failing) + 1e-12
            if self._weights[place]:
                self._constant = math.log(failing)
            elif formulation.penalty and place == formulation.column("availability"):
                # Q = Q0 exp(sum), which is at least Q0 (1 + sum).
                self._weights[place] = self._constant = formulation.penalty * failing

    def columns(self, table: Floats, owner: Ints) -> Floats:
        """Each option's term of the objective, and then of each constraint."""
        if self._terms:
            table = table.copy()
        for place, (weights, at_reference) in zip(self._networked, self._terms, strict=True):
            table[:, place] = self._term(weights[owner], *_chances(table[:, place])) - at_reference[owner]
        return np.column_stack((table @ self._weights, table[:, self._limited]))

    def _term_weights(self, fails: Floats, works: Floats, slopes: Floats) -> Floats:
        """From each subsystem's chances at the reference, and the slope of log Q in its q."""
        return np.clip(fails + fails * works * slopes, 0.0, 1.0)

    def _term(self, weights: Floats, fails: Floats, works: Floats) -> Floats:
        return weights * np.log(fails) + (1 - weights) * np.log(works)

    def priced(self, table: Floats, owner: Ints, start: Ints) -> Priced | None:
        """The Lagrangian dual over these options, or None if no choice of them can meet the constraints."""
        columns = self.columns(table, owner)
        # A knapsack takes no negative numbers, so each menu is measured from its least.
        least = np.minimum.reduceat(columns, start[:-1])
        columns -= least[owner]
        ceilings, taken = self._ceilings[self._limited], least.sum(axis=0)
        limits = ceilings - taken[1:] + 1e-14 * np.abs(ceilings)
        if (limits < 0).any():
            return None
        dual = solve_dual(Knapsack(start, columns[:, 0].copy(), np.ascontiguousarray(columns[:, 1:]), limits))
        return None if dual is None else Priced(dual, float(taken[0]) + dual.bound())

    def value(self, total: float) -> float:
        """The least value of a choice whose terms add up to `total`."""
        if not self._logarithmic:
            return max(self._constant + total, 0.0)
        return -math.log1p(-min(math.exp(min(self._constant + total, 0.0)), 1 - 1e-16))

    def total(self, value: float) -> float:
        """The most that the terms of a choice of this value can add up to."""
        if not self._logarithmic or value == math.inf:
            return value - self._constant
        return math.log(max(-math.expm1(-value), 1e-300)) - self._constant


class Tangent(SeparableBound):
    """The tangent plane in each subsystem's q. In a network it is no bound, but it is a steadier guide to the best."""

    def _term_weights(self, fails: Floats, works: Floats, slopes: Floats) -> Floats:
        return np.minimum(slopes, 1 / fails)

    def _term(self, weights: Floats, fails: Floats, works: Floats) -> Floats:
        return weights * fails


def towards(reference: Floats, rows: Floats, step: float) -> Floats:
    """A reference point moved part of the way to `rows`, in ratio. A whole step would overshoot and oscillate."""
    ends = np.maximum([reference, rows], _LEAST_CHANCE)
    return np.asarray(ends[0] ** (1 - step) * ends[1] ** step)


def with_each_option(
    formulation: Formulation, diagram: Diagram | None, chosen: Floats, table: Floats, owner: Ints
) -> Floats:
    """The system's value of each column, were each option in turn to replace its subsystem's row of `chosen`."""
    changed: Floats = totals(formulation, None, chosen) + (table - chosen[owner])
    for place in range(len(formulation.measures)) if diagram is not None else ():
        assert diagram is not None
        fails, works = -np.expm1(-chosen[:, place]), np.exp(-chosen[:, place])
        failing, importances = _failing_and_importances(diagram, fails, works)
        change = importances[owner] * (-np.expm1(-table[:, place]) - fails[owner])
        changed[:, place] = -np.log1p(-np.clip(failing + change, 0.0, 1 - 1e-16))
    return changed


def _failing_and_importances(diagram: Diagram, fails: Floats, works: Floats) -> tuple[float, Floats]:
    """Q and its slope in each q. For a small network, one pass with each subsystem down and up in turn is quickest."""
    if len(fails) > _SMALL_NETWORK:
        return max(float(diagram.probabilities(fails, works)[0]), 1e-300), diagram.importance(fails, works)
    size, places = len(fails), np.arange(len(fails))
    down, up = (np.repeat(chances[:, None], 2 * size + 1, axis=1) for chances in (fails, works))
    down[places, places] = up[places, size + places] = 1.0
    up[places, places] = down[places, size + places] = 0.0
    failing = diagram.probabilities(down, up)[0]
    return max(float(failing[-1]), 1e-300), np.maximum(failing[:size] - failing[size:-1], 0.0)


def _chances(losses: Floats) -> tuple[Floats, Floats]:
    return np.maximum(-np.expm1(-losses), _LEAST_CHANCE), np.maximum(np.exp(-losses), _LEAST_CHANCE)
