"""Turns the prices of a module's totals into its pricing problem: sorted options, and a lower bound for each level.

The priced value of a design is the price of its options, plus a weight times its loss by each measure. For one measure,
`completion_bounds` bounds that from any partial design. With several, each option's price is split into a share for
each measure, and each measure is bounded alone. The shares sum to the price, so the sum of the bounds is valid for any
split (Lagrangian decomposition). The split is chosen to make it tight near the best column.

A price on the rate of outages is bounded in one of two ways. If `levels.paired` fits, the chance of failing and the
frequency of outages are followed exactly, and they are no more than the loss and the rate. Otherwise the rate is at
least a fixed multiple of the loss.
"""

import math
from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import Floats, Ints, SolveControl, starts_kept
from optalloc_solvers.bdd.diagram import Module
from optalloc_solvers.loss import loss_of
from optalloc_solvers.network.additive_form import AdditiveForm, rows_of
from optalloc_solvers.network.pricing import levels
from optalloc_solvers.network.pricing.branch_and_bound import LevelBound, LevelOptions, level_bounds
from optalloc_solvers.network.pricing.completion_bounds import PricedOptions, relax
from optalloc_solvers.pareto import undominated

_MAX_CELLS = 4_000_000
"""The numbers stored for one measure's vectors in all modules together, and as many again for the samples."""
_NEW_SAMPLES, _MAX_SAMPLES = 8, 200
"""The partial designs added to a level after each search, and the most kept. More give tighter but slower bounds."""
_LINEAR = 1e20
"""With a weight this many times the value, the logarithm in a bound is the identity."""
_VALID_BEYOND = 1.5
"""Bounds on outages hold up to this multiple of the priced value asked for, so that they serve a rising cutoff."""
_LEAST_TERM = 0.01
"""A measure is bounded no more finely than if it made up this share of one level's priced value."""


class PricingProblem(NamedTuple):
    """One module at some prices. Its `bounds` hold up to `valid_to`, and `rows` are its options' rows in the form."""

    prices: Floats
    valid_to: float
    rows: Ints
    options: LevelOptions
    bounds: list[LevelBound]


class BoundBuilder:
    """Builds one module's pricing problems, within its `share` of the memory allowed.

    It keeps *samples*: partial designs that earlier searches had to follow. Each new bound is made tight at those.
    """

    def __init__(self, form: AdditiveForm, module: Module, share: float, control: SolveControl) -> None:
        self.form, self.module, self.control = form, module, control
        network = form.network
        self.rows, self.start = rows_of(network.start, module.variables)
        self.level = np.repeat(np.arange(len(module.low)), np.diff(self.start))
        self.fails, self.works, self.amounts = (
            network.fails[self.rows],
            network.works[self.rows],
            form.amounts[self.rows],
        )
        self.frequency = np.zeros(len(self.rows)) if network.frequency is None else network.frequency[self.rows]
        self._plain = levels.plain(module)
        self._paired = levels.paired(module, share) if form.counts_rate else None
        self.transitions = self._paired or self._plain
        self._max_vectors = max(
            1, int(_MAX_CELLS * share) // sum(len(transition.low) for transition in self.transitions)
        )
        self._samples: list[Floats] = []
        for transition, low in zip(self.transitions, module.low, strict=True):
            even = np.where(np.arange(len(transition.low)) < len(low), 1 / len(low), self.frequency.mean())
            self._samples.append(np.tile(even, (1, self.fails.shape[1], 1)))

    def add_samples(self, open_nodes: list[Floats]) -> None:
        """Have later bounds be tight at a few of these partial designs, which the present ones could not prune."""
        most = max(1, min(_MAX_SAMPLES, self._max_vectors // self.fails.shape[1]))
        for level, mass in enumerate(open_nodes):
            some = mass[:: max(1, len(mass) // _NEW_SAMPLES)]
            self._samples[level] = np.concatenate((some, self._samples[level]))[:most].copy()

    def build(self, prices: Floats, best: Ints, totals: Floats, needed: float, effort: int) -> PricingProblem:
        """The problem with bounds that are tight around the column `best`, and hold up to `needed` at least."""
        price, valid_to = self.amounts @ prices[: self.form.losses.start], math.inf
        weights, terms, terminal = self._objective(prices, price, totals, needed)
        least_price = np.minimum.reduceat(price, self.start[:-1]).sum()
        least_term = _LEAST_TERM * float(totals @ prices - least_price) / len(best)
        active, order, relaxed = np.flatnonzero(weights), np.lexsort((price, self.level)), []
        for measure, share in zip(active.tolist(), self._shares(price, prices, best, terms, active), strict=True):
            rows, start, outages = order, self.start, bool(terminal[measure, 2:].any())
            if outages and len(active) == 1:
                valid_to = _VALID_BEYOND * needed
                keep = self._worth_offering(price, valid_to)
                rows, start = order[keep[order]], starts_kept(self.start, keep)
            chances = self.fails[rows, measure], self.works[rows, measure], self.frequency[rows]
            options = PricedOptions(start, share[rows] / weights[measure], *chances)
            transitions = self.transitions if outages else self._plain
            samples = self._samples_of(measure, transitions)
            loss = min(float(max(terms[measure], least_term) / weights[measure]), 1.0)
            ends = terminal[measure, : transitions[-1].below]
            relaxed.append(relax(transitions, options, ends, samples, loss, effort, self._max_vectors, self.control))
        amounts = np.column_stack((price, self.amounts))[order]
        by_price = LevelOptions(self.start, self.fails[order], self.works[order], self.frequency[order], amounts)
        widths = [transition.below for transition in self.transitions]
        bounds = level_bounds(weights, relaxed, widths, amounts[self.start[:-1], 0])
        return PricingProblem(prices, valid_to, self.rows[order], by_price, bounds)

    def _objective(self, prices: Floats, price: Floats, totals: Floats, needed: float) -> tuple[Floats, Floats, Floats]:
        """For each measure: its weight, its term in the best column's value, and what each terminal node counts for."""
        losses = self.form.losses
        weights = prices[losses].copy()
        per_outage = float(prices[-1]) if self.form.counts_rate else 0.0
        if per_outage and not self._paired:
            weights[-1], per_outage = weights[-1] + per_outage * self._least_rate_per_loss(), 0.0
        weights[weights < 1e-200 * max(price.max(), 1e-100)] = 0.0
        terms, terminal = weights * totals[losses], np.zeros((len(weights), self.transitions[-1].below))
        terminal[:, 0] = 1.0
        if per_outage:
            # The chance of failing and the frequency of outages are no more than the loss and the rate, and are linear.
            scale = _LINEAR * max(needed, 1e-100 * max(per_outage, weights[-1]))
            terms[-1] += per_outage * totals[-1]
            terminal[-1, 0], terminal[-1, 3], weights[-1] = weights[-1] / scale, per_outage / scale, scale
        return weights, terms, terminal

    def _samples_of(self, measure: int, transitions: list[levels.LevelTransitions]) -> list[Floats]:
        by_level = zip(self._samples, transitions, strict=True)
        return [np.ascontiguousarray(mass[:, measure, : len(transition.low)]) for mass, transition in by_level]

    def _worth_offering(self, price: Floats, valid_to: float) -> np.ndarray:
        """The options that a bound on outages needs.

        A variable that works more often can bring more outages, by at most their total for each unit of its loss. In
        a design priced below `valid_to` they are worth less than what that leaves over the least price.
        """
        most = valid_to - float(np.minimum.reduceat(price, self.start[:-1]).sum())
        loss = loss_of(self.fails[:, -1], self.works[:, -1])
        return undominated(np.column_stack((price - most * loss, loss, self.frequency)), self.start)

    def _least_rate_per_loss(self) -> float:
        """The least ratio of a module's rate of outages to its loss, which is the least among its options.

        That is because a coherent structure has sum(importance * -p log p) >= -P log P (Esary and Proschan).
        """
        scale = self.works[:, -1] * loss_of(self.fails[:, -1], self.works[:, -1])
        ratios = self.frequency[scale > 1e-200] / scale[scale > 1e-200]
        return float(ratios.min()) * (1 - 1e-12) if len(ratios) else 0.0

    def _shares(self, price: Floats, prices: Floats, best: Ints, terms: Floats, active: Ints) -> list[Floats]:
        """The price split among the measures that have weight, so that to first order all prefer the same options."""
        if len(active) < 2:
            return [price] * len(active)
        importance, growth = self.form.scaled_importances(self.module, best)
        linear = self.form.linearise(self.rows, importance[self.level], growth[self.level]) * prices
        effect = linear[:, self.form.losses]
        effect[:, -1] += linear[:, -1] if self.form.counts_rate else 0.0
        # Any split is valid. The first order says little of options far worse than the present one, and each measure
        # would make the most of what the others pay for those.
        effect = effect[:, active]
        whole = effect.sum(axis=1) + 1e-300
        present = whole[np.isin(self.rows, best)]
        effect *= np.minimum(1.0, (present + present.mean())[self.level] / whole)[:, None]
        split = (terms[active] + 1e-300) / (terms[active] + 1e-300).sum()
        return list((np.outer(price + effect.sum(axis=1), split) - effect).T.copy())
