"""Local search on a network, for a good design with no bound.

It has two phases. Successive linearisation replaces the network by a series in which each subsystem counts by its
importance in the present design, solves that series by Lagrangian relaxation, and repeats. Then 2-exchange changes one
or two subsystems at a time. The linearisation only ranks the moves: a design is evaluated exactly before it is kept.
"""

import math

import numpy as np

from optalloc_solvers.base import Floats, Ints, Knapsack, SolveControl
from optalloc_solvers.network.additive_form import AdditiveForm
from optalloc_solvers.series.lagrangian import least_of_each
from optalloc_solvers.series.lagrangian_dual import solve_dual
from optalloc_solvers.series.local_search import repair_and_improve

_ROUNDS = 10
"""The rounds of linearisation. Each solves one series, and later rounds gain less."""
_PAIRED_OPTIONS = 200
"""An exchange is a pair out of so many options, those of least reduced cost. The work grows with its square."""
_CHECKED = 64
"""So many of the most promising exchanges are evaluated exactly, and about as many of the rest."""
_MAX_EXCHANGES = 200
"""The most improving steps in one run of 2-exchange."""
_NEVER_WORKS = 1e200
"""Stands for the infinite rate of outages of a design that never works, which then ranks last."""


class LocalSearch:
    """`choice` is the best design so far, by its `violation` of the limits and then by its `value`."""

    def __init__(self, form: AdditiveForm, control: SolveControl) -> None:
        self.form, self.control, self.start = form, control, form.network.start
        self.owner = np.repeat(np.arange(form.diagram.size), np.diff(self.start))
        self.limited = np.flatnonzero(np.isfinite(form.limits))
        self._finite_limits = form.limits[self.limited]
        self._of_singles = np.zeros((len(self.owner), len(form.limits)))
        self._of_singles[form.rows] = form.totals
        self._prices = form.linear
        uses = form.network.uses / np.maximum(form.network.limits, 1e-100)
        self.choice = least_of_each(uses.sum(axis=1) + 1e-9 * form.network.cost, self.start, self.owner)
        self.totals, self.violation, self.value = np.zeros(len(form.limits)), math.inf, math.inf
        self.offer(self.choice[None])

    def offer(self, choices: Ints) -> tuple[bool, Floats]:
        """Keep the best of these designs if it is better. Returns whether it is, and their totals."""
        totals = self._of_singles[choices].sum(axis=1)
        for module in self.form.diagram.modules:
            totals += self.form.of_module(module, choices[:, module.variables])
        totals = np.minimum(totals, _NEVER_WORKS)
        violation, value = self._judge(totals)
        violation[totals[:, -1] == _NEVER_WORKS] = _NEVER_WORKS
        best = np.lexsort((value, violation))[0]
        if better := (violation[best], value[best]) < (self.violation, self.value):
            self.choice, self.totals = choices[best], totals[best]
            self.violation, self.value = float(violation[best]), float(value[best])
        return better, totals

    def linearise(self) -> None:
        """Solve the series that approximates the network around the last design, again and again.

        Subsystems in parallel would all be strengthened together and then all weakened, so the importances are damped
        by a geometric average over the rounds.
        """
        choice, totals = self.choice, self.totals
        importance, growth = self._scaled_importances(choice)
        for done in range(_ROUNDS):
            terms = self.form.linearise(np.arange(len(self.owner)), importance[self.owner], growth[self.owner])
            weights = self._weights(totals)
            limits = self._series_limits(terms, choice, totals)
            dual = solve_dual(
                Knapsack(self.start, terms @ weights, np.ascontiguousarray(terms[:, self.limited]), limits)
            )
            if dual is None:
                return
            self._prices = weights.copy()
            self._prices[self.limited] += dual.prices
            found = repair_and_improve(dual, dual.cheapest, self.control)
            choice = dual.rows[dual.cheapest if found is None else found]
            totals = self.offer(choice[None])[1][0]
            if self.control.stop:
                return
            step, (new_importance, new_growth) = 1 / (2 + done / 2), self._scaled_importances(choice)
            importance, growth = (
                importance ** (1 - step) * new_importance**step,
                growth ** (1 - step) * new_growth**step,
            )

    def two_exchange(self) -> None:
        """Change one or two menus at a time, for as long as that helps."""
        for _ in range(_MAX_EXCHANGES):
            if self.control.stop:
                return
            choices = self._promising_exchanges()
            if not (len(choices) and self.offer(choices)[0]):
                return

    def _promising_exchanges(self) -> Ints:
        """Designs that differ from the best in one or two menus, and that are better to first order."""
        importance, growth = self._scaled_importances(self.choice)
        terms = self.form.linearise(np.arange(len(self.owner)), importance[self.owner], growth[self.owner])
        change = terms - terms[self.choice][self.owner]
        first, second = self._pairs_of_options(change)
        violation, value = self._judge(np.maximum(self.totals + change[first] + change[second], 0.0))
        better = np.flatnonzero((violation < self.violation) | ((violation == self.violation) & (value < self.value)))
        better = better[np.lexsort((value[better], violation[better]))]
        # The best pairs may all rest on the same error of the linearisation, so the rest are sampled too.
        better = np.concatenate((better[:_CHECKED], better[_CHECKED :: 1 + len(better) // _CHECKED]))
        choices = np.tile(self.choice, (len(better), 1))
        for moves in (first[better], second[better]):
            choices[np.arange(len(moves)), self.owner[moves]] = moves
        return choices

    def _pairs_of_options(self, change: Floats) -> tuple[Ints, Ints]:
        """Pairs from different menus. One option changes nothing, which makes a single move a pair too."""
        others = np.argsort(change @ self._prices, kind="stable")
        rows = np.append(self.choice[0], others[self.choice[self.owner[others]] != others][:_PAIRED_OPTIONS])
        first, second = (rows[side] for side in np.triu_indices(len(rows), 1))
        apart = (self.owner[first] != self.owner[second]) | (first == rows[0])
        return first[apart], second[apart]

    def _judge(self, totals: Floats) -> tuple[Floats, Floats]:
        """Each design's violation of the limits, on a scale that lets no one limit swamp the others, and its value."""
        over = np.maximum(totals[:, self.limited] - self._finite_limits, 0.0)
        return np.log1p(over / np.maximum(self._finite_limits, 1e-100)).sum(axis=1), self.form.value(totals)

    def _weights(self, totals: Floats) -> Floats:
        """The slope of the value, kept from vanishing where the network seldom works."""
        weights = self.form.linear.copy()
        weights[self.form.losses] += self.form.penalty * np.exp(-np.minimum(totals[self.form.losses], 0.5))
        return weights

    def _scaled_importances(self, choice: Ints) -> tuple[Floats, Floats]:
        diagram = self.form.diagram
        importance, growth = np.ones((diagram.size, len(self.form.penalty))), np.zeros(diagram.size)
        importance[diagram.idle] = 0.0
        for module in diagram.modules:
            own, growth[module.variables] = self.form.scaled_importances(module, choice[module.variables])
            importance[module.variables] = np.maximum(own, 1e-30)
        return importance, growth

    def _series_limits(self, terms: Floats, choice: Ints, totals: Floats) -> Floats:
        """The limits for the linearised series, scaled so that they bind where the network's own do.

        Where k subsystems must fail together, the series counts each failure k times over, and the network's loss moves
        as the k-th power of the series' loss.
        """
        sums = terms[choice].sum(axis=0)[self.limited] + 1e-100
        real = totals[self.limited] + 1e-100
        order = np.clip(sums / real, 1.0, len(choice))
        least = np.minimum.reduceat(terms[:, self.limited], self.start[:-1]).sum(axis=0)
        limits = np.maximum(sums * (self._finite_limits / real) ** (1 / order), least * (1 + 1e-9))
        return np.where(self.limited < self.form.losses.start, self._finite_limits, limits)
