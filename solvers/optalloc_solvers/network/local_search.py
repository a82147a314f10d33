"""Local search on a network: priced moves on a series that mimics it, then trades that are checked exactly."""

import math

import numpy as np

from optalloc_solvers.base import Floats, Ints, Knapsack, SolveControl
from optalloc_solvers.network.additive_form import AdditiveForm
from optalloc_solvers.series.lagrangian import least_of_each
from optalloc_solvers.series.lagrangian_dual import solve_dual
from optalloc_solvers.series.local_search import repair_and_improve

_ROUNDS = 10
_TRADED, _CHECKED = 200, 64
"""Trades are pairs out of so many options, and the most promising are checked."""
_MAX_TRADES = 200


class LocalSearch:
    """`choice` is the best design so far, by its `overrun` of the caps and then by its `value`."""

    def __init__(self, form: AdditiveForm, control: SolveControl) -> None:
        self.form, self.control, self.start = form, control, form.network.start
        self.owner = np.repeat(np.arange(form.diagram.size), np.diff(self.start))
        self.capped = np.flatnonzero(np.isfinite(form.caps))
        self._caps = form.caps[self.capped]
        self._alone = np.zeros((len(self.owner), len(form.caps)))
        self._alone[form.rows] = form.figures
        self._prices = form.linear
        uses = form.network.uses / np.maximum(form.network.limits, 1e-100)
        self.choice = least_of_each(uses.sum(axis=1) + 1e-9 * form.network.cost, self.start, self.owner)
        self.figures, self.overrun, self.value = np.zeros(len(form.caps)), math.inf, math.inf
        self.offer(self.choice[None])

    def offer(self, choices: Ints) -> tuple[bool, Floats]:
        """Keep the best of these designs if it is better. Returns whether it is, and their figures."""
        figures = self._alone[choices].sum(axis=1)
        for module in self.form.diagram.modules:
            figures += self.form.of_module(module, choices[:, module.variables])
        figures = np.minimum(figures, 1e200)
        overrun, value = self._judge(figures)
        overrun[figures[:, -1] == 1e200] = 1e200
        best = np.lexsort((value, overrun))[0]
        if better := (overrun[best], value[best]) < (self.overrun, self.value):
            self.choice, self.figures = choices[best], figures[best]
            self.overrun, self.value = float(overrun[best]), float(value[best])
        return better, figures

    def linearise(self) -> None:
        """Solve the series that mimics the last design, again and again.

        Subsystems in parallel would all swing together, so the stakes are averaged over the rounds.
        """
        choice, figures = self.choice, self.figures
        importance, growth = self._scaled_importances(choice)
        for done in range(_ROUNDS):
            terms = self.form.linearise(np.arange(len(self.owner)), importance[self.owner], growth[self.owner])
            weights = self._weights(figures)
            limits = self._limits(terms, choice, figures)
            priced = solve_dual(
                Knapsack(self.start, terms @ weights, np.ascontiguousarray(terms[:, self.capped]), limits)
            )
            if priced is None:
                return
            self._prices = weights.copy()
            self._prices[self.capped] += priced.prices
            found = repair_and_improve(priced, priced.cheapest, self.control)
            choice = priced.rows[priced.cheapest if found is None else found]
            figures = self.offer(choice[None])[1][0]
            if self.control.stop:
                return
            step, (new_stake, new_growth) = 1 / (2 + done / 2), self._scaled_importances(choice)
            importance, growth = importance ** (1 - step) * new_stake**step, growth ** (1 - step) * new_growth**step

    def two_exchange(self) -> None:
        """Change one or two menus at a time, for as long as that helps."""
        for _ in range(_MAX_TRADES):
            if self.control.stop:
                return
            importance, growth = self._scaled_importances(self.choice)
            terms = self.form.linearise(np.arange(len(self.owner)), importance[self.owner], growth[self.owner])
            change = terms - terms[self.choice][self.owner]
            # The first row changes nothing, which makes single moves pairs too.
            others = np.argsort(change @ self._prices, kind="stable")
            rows = np.append(self.choice[0], others[self.choice[self.owner[others]] != others][:_TRADED])
            first, second = (rows[side] for side in np.triu_indices(len(rows), 1))
            apart = (self.owner[first] != self.owner[second]) | (first == rows[0])
            first, second = first[apart], second[apart]
            overrun, value = self._judge(np.maximum(self.figures + change[first] + change[second], 0.0))
            hopeful = np.flatnonzero((overrun < self.overrun) | ((overrun == self.overrun) & (value < self.value)))
            hopeful = hopeful[np.lexsort((value[hopeful], overrun[hopeful]))]
            # The most hopeful pairs may all lean on one another, so the rest are sampled too.
            rest = hopeful[_CHECKED :: 1 + len(hopeful) // _CHECKED]
            hopeful = np.concatenate((hopeful[:_CHECKED], rest))
            choices = np.tile(self.choice, (len(hopeful), 1))
            for moves in (first[hopeful], second[hopeful]):
                choices[np.arange(len(moves)), self.owner[moves]] = moves
            if not (len(choices) and self.offer(choices)[0]):
                return

    def _judge(self, figures: Floats) -> tuple[Floats, Floats]:
        over = np.maximum(figures[:, self.capped] - self._caps, 0.0)
        return np.log1p(over / np.maximum(self._caps, 1e-100)).sum(axis=1), self.form.value(figures)

    def _weights(self, figures: Floats) -> Floats:
        """The slope of the value, kept from vanishing where the network seldom works."""
        weights = self.form.linear.copy()
        weights[self.form.losses] += self.form.penalty * np.exp(-np.minimum(figures[self.form.losses], 0.5))
        return weights

    def _scaled_importances(self, choice: Ints) -> tuple[Floats, Floats]:
        diagram = self.form.diagram
        importance, growth = np.ones((diagram.size, len(self.form.penalty))), np.zeros(diagram.size)
        importance[diagram.idle] = 0.0
        for module in diagram.modules:
            own, growth[module.variables] = self.form.scaled_importances(module, choice[module.variables])
            importance[module.variables] = np.maximum(own, 1e-30)
        return importance, growth

    def _limits(self, terms: Floats, choice: Ints, figures: Floats) -> Floats:
        """The caps on the series' sums. Where k must fail together, those count each failure k times over."""
        sums = terms[choice].sum(axis=0)[self.capped] + 1e-100
        real = figures[self.capped] + 1e-100
        order = np.clip(sums / real, 1.0, len(choice))
        least = np.minimum.reduceat(terms[:, self.capped], self.start[:-1]).sum(axis=0)
        limits = np.maximum(sums * (self._caps / real) ** (1 / order), least * (1 + 1e-9))
        return np.where(self.capped < self.form.losses.start, self._caps, limits)
