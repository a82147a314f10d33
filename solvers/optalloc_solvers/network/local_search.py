"""Local search on a network: priced moves on a series that mimics it, then trades that are checked exactly."""

import math

import numpy as np

from optalloc_solvers.base import Floats, Ints, Knapsack, Watch
from optalloc_solvers.network.additive_form import Ledger
from optalloc_solvers.series.lagrangian import least_of_each
from optalloc_solvers.series.lagrangian_dual import price
from optalloc_solvers.series.local_search import settle

_ROUNDS = 10
_TRADED, _CHECKED = 200, 64
"""Trades are pairs out of so many options, and the most promising are checked."""
_MOST_TRADES = 200


class Climb:
    """`choice` is the best design so far, by its `overrun` of the caps and then by its `value`."""

    def __init__(self, ledger: Ledger, watch: Watch) -> None:
        self.ledger, self.watch, self.start = ledger, watch, ledger.network.start
        self.owner = np.repeat(np.arange(ledger.diagram.size), np.diff(self.start))
        self.capped = np.flatnonzero(np.isfinite(ledger.caps))
        self._caps = ledger.caps[self.capped]
        self._alone = np.zeros((len(self.owner), len(ledger.caps)))
        self._alone[ledger.rows] = ledger.figures
        self._prices = ledger.linear
        uses = ledger.network.uses / np.maximum(ledger.network.limits, 1e-100)
        self.choice = least_of_each(uses.sum(axis=1) + 1e-9 * ledger.network.cost, self.start, self.owner)
        self.figures, self.overrun, self.value = np.zeros(len(ledger.caps)), math.inf, math.inf
        self.offer(self.choice[None])

    def offer(self, choices: Ints) -> tuple[bool, Floats]:
        """Keep the best of these designs if it is better. Returns whether it is, and their figures."""
        figures = self._alone[choices].sum(axis=1)
        for module in self.ledger.diagram.modules:
            figures += self.ledger.of_module(module, choices[:, module.variables])
        figures = np.minimum(figures, 1e200)
        overrun, value = self._judge(figures)
        overrun[figures[:, -1] == 1e200] = 1e200
        best = np.lexsort((value, overrun))[0]
        if better := (overrun[best], value[best]) < (self.overrun, self.value):
            self.choice, self.figures = choices[best], figures[best]
            self.overrun, self.value = float(overrun[best]), float(value[best])
        return better, figures

    def ascend(self) -> None:
        """Solve the series that mimics the last design, again and again.

        Subsystems in parallel would all swing together, so the stakes are averaged over the rounds.
        """
        choice, figures = self.choice, self.figures
        stake, growth = self._stakes(choice)
        for done in range(_ROUNDS):
            terms = self.ledger.terms(np.arange(len(self.owner)), stake[self.owner], growth[self.owner])
            weights = self._weights(figures)
            limits = self._limits(terms, choice, figures)
            priced = price(Knapsack(self.start, terms @ weights, np.ascontiguousarray(terms[:, self.capped]), limits))
            if priced is None:
                return
            self._prices = weights.copy()
            self._prices[self.capped] += priced.prices
            found = settle(priced, priced.cheapest, self.watch)
            choice = priced.rows[priced.cheapest if found is None else found]
            figures = self.offer(choice[None])[1][0]
            if self.watch.stop:
                return
            step, (new_stake, new_growth) = 1 / (2 + done / 2), self._stakes(choice)
            stake, growth = stake ** (1 - step) * new_stake**step, growth ** (1 - step) * new_growth**step

    def trade(self) -> None:
        """Change one or two menus at a time, for as long as that helps."""
        for _ in range(_MOST_TRADES):
            if self.watch.stop:
                return
            stake, growth = self._stakes(self.choice)
            terms = self.ledger.terms(np.arange(len(self.owner)), stake[self.owner], growth[self.owner])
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
        return np.log1p(over / np.maximum(self._caps, 1e-100)).sum(axis=1), self.ledger.value(figures)

    def _weights(self, figures: Floats) -> Floats:
        """The slope of the value, kept from vanishing where the network seldom works."""
        weights = self.ledger.linear.copy()
        weights[self.ledger.losses] += self.ledger.penalty * np.exp(-np.minimum(figures[self.ledger.losses], 0.5))
        return weights

    def _stakes(self, choice: Ints) -> tuple[Floats, Floats]:
        diagram = self.ledger.diagram
        stake, growth = np.ones((diagram.size, len(self.ledger.penalty))), np.zeros(diagram.size)
        stake[diagram.idle] = 0.0
        for module in diagram.modules:
            own, growth[module.variables] = self.ledger.stakes(module, choice[module.variables])
            stake[module.variables] = np.maximum(own, 1e-30)
        return stake, growth

    def _limits(self, terms: Floats, choice: Ints, figures: Floats) -> Floats:
        """The caps on the series' sums. Where k must fail together, those count each failure k times over."""
        sums = terms[choice].sum(axis=0)[self.capped] + 1e-100
        real = figures[self.capped] + 1e-100
        order = np.clip(sums / real, 1.0, len(choice))
        least = np.minimum.reduceat(terms[:, self.capped], self.start[:-1]).sum(axis=0)
        limits = np.maximum(sums * (self._caps / real) ** (1 / order), least * (1 + 1e-9))
        return np.where(self.capped < self.ledger.losses.start, self._caps, limits)
