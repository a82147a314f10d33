"""Turns prices on a module's figures into the bounds that guide the search through its designs."""

import math
from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import Floats, Ints, SolveControl, starts_kept
from optalloc_solvers.bdd.diagram import Module
from optalloc_solvers.loss import loss_of
from optalloc_solvers.network.additive_form import AdditiveForm, rows_of
from optalloc_solvers.network.pricing import levels
from optalloc_solvers.network.pricing.branch_and_bound import LevelBound, LevelOptions, guides
from optalloc_solvers.network.pricing.completion_bounds import PricedOptions, relax
from optalloc_solvers.pareto import undominated

_MAX_CELLS = 4_000_000
"""For the vectors of one column in all modules together, and as many for the promising partial designs."""
_NEW_SAMPLES, _SAMPLES = 8, 200
_LINEAR = 1e20
"""With a weight this many times the value, the logarithm in a bound is the identity."""


class PricingProblem(NamedTuple):
    """A search at some prices. Its bounds hold up to `valid_to`, and `rows` gives each option's row in the ledger."""

    prices: Floats
    valid_to: float
    rows: Ints
    options: LevelOptions
    guide: list[LevelBound]


class BoundBuilder:
    """`share` is the module's share of the memory allowed."""

    def __init__(self, form: AdditiveForm, module: Module, share: float, control: SolveControl) -> None:
        self.form, self.module, self.control = form, module, control
        network = form.network
        self.rows, self.start = rows_of(network.start, module.variables)
        self.level = np.repeat(np.arange(len(module.low)), np.diff(self.start))
        self.fails, self.works, self.adds = network.fails[self.rows], network.works[self.rows], form.adds[self.rows]
        self.frequency = np.zeros(len(self.rows)) if network.frequency is None else network.frequency[self.rows]
        self._plain = levels.plain(module)
        self._paired = levels.paired(module, share) if form.rated else None
        self.transitions = self._paired or self._plain
        self._most = max(1, int(_MAX_CELLS * share) // sum(len(transition.low) for transition in self.transitions))
        self._promising: list[Floats] = []
        for transition, low in zip(self.transitions, module.low, strict=True):
            even = np.where(np.arange(len(transition.low)) < len(low), 1 / len(low), self.frequency.mean())
            self._promising.append(np.tile(even, (1, self.fails.shape[1], 1)))

    def remember(self, trail: list[Floats]) -> None:
        """Have later bounds be tight at a few of these partial designs, which the present ones think promising."""
        most = max(1, min(_SAMPLES, self._most // self.fails.shape[1]))
        for level, mass in enumerate(trail):
            some = mass[:: max(1, len(mass) // _NEW_SAMPLES)]
            self._promising[level] = np.concatenate((some, self._promising[level]))[:most].copy()

    def plan(self, prices: Floats, best: Ints, figures: Floats, needed: float, effort: int) -> PricingProblem:
        """Around the design `best`, which has `figures`, and for priced values up to `needed` at least."""
        losses, valid_to = self.form.losses, math.inf
        price, weights = self.adds @ prices[: losses.start], prices[losses].copy()
        per_outage = float(prices[-1]) if self.form.rated else 0.0
        if per_outage and not self._paired:
            weights[-1], per_outage = weights[-1] + per_outage * self._least_rate_per_loss(), 0.0
        weights[weights < 1e-200 * max(price.max(), 1e-100)] = 0.0
        scaled_importances, last = weights * figures[losses], np.zeros((len(weights), self.transitions[-1].below))
        last[:, 0] = 1.0
        if per_outage:
            # Failing and the frequency of outages are no more than the loss and the rate, and are linear.
            scale = _LINEAR * max(needed, 1e-100 * max(per_outage, weights[-1]))
            scaled_importances[-1] += per_outage * figures[-1]
            last[-1, 0], last[-1, 3], weights[-1] = weights[-1] / scale, per_outage / scale, scale
        active, relaxed = np.flatnonzero(weights), []
        least_stake = 0.01 * float(figures @ prices - np.minimum.reduceat(price, self.start[:-1]).sum()) / len(best)
        order = np.lexsort((price, self.level))
        for column, share in zip(active, self._shares(price, prices, best, scaled_importances, active), strict=True):
            rows, start, outages = order, self.start, bool(last[column, 2:].any())
            if outages and len(active) == 1:
                valid_to = 1.5 * needed
                keep = self._worth_offering(price, valid_to)
                rows, start = order[keep[order]], starts_kept(self.start, keep)
            chances = self.fails[rows, column], self.works[rows, column], self.frequency[rows]
            offers = PricedOptions(start, share[rows] / weights[column], *chances)
            transitions = self.transitions if outages else self._plain
            seen = zip(self._promising, transitions, strict=True)
            promising = [np.ascontiguousarray(mass[:, column, : len(transition.low)]) for mass, transition in seen]
            loss = min(float(max(scaled_importances[column], least_stake) / weights[column]), 1.0)
            ends = last[column, : transitions[-1].below]
            relaxed.append(relax(transitions, offers, ends, promising, loss, effort, self._most, self.control))
        adds = np.column_stack((price, self.adds))[order]
        options = LevelOptions(self.start, self.fails[order], self.works[order], self.frequency[order], adds)
        widths = [transition.below for transition in self.transitions]
        return PricingProblem(
            prices, valid_to, self.rows[order], options, guides(weights, relaxed, widths, adds[self.start[:-1], 0])
        )

    def _worth_offering(self, price: Floats, valid_to: float) -> np.ndarray:
        """The options that a bound on outages needs.

        A variable that works more often can bring more outages, by at most their total for each unit of its loss. In
        a design priced below `valid_to` they are worth less than what that leaves over the least price.
        """
        most = valid_to - float(np.minimum.reduceat(price, self.start[:-1]).sum())
        loss = loss_of(self.fails[:, -1], self.works[:, -1])
        return undominated(np.column_stack((price - most * loss, loss, self.frequency)), self.start)

    def _least_rate_per_loss(self) -> float:
        """A coherent structure has sum(importance * -p log p) >= -P log P (Esary and Proschan)."""
        scale = self.works[:, -1] * loss_of(self.fails[:, -1], self.works[:, -1])
        ratios = self.frequency[scale > 1e-200] / scale[scale > 1e-200]
        return float(ratios.min()) * (1 - 1e-12) if len(ratios) else 0.0

    def _shares(
        self, price: Floats, prices: Floats, best: Ints, scaled_importances: Floats, active: Ints
    ) -> list[Floats]:
        """The price split among the columns that have weight, so that to first order all prefer the same options."""
        if len(active) < 2:
            return [price] * len(active)
        importance, growth = self.form.scaled_importances(self.module, best)
        terms = self.form.linearise(self.rows, importance[self.level], growth[self.level]) * prices
        effect = terms[:, self.form.losses]
        effect[:, -1] += terms[:, -1] if self.form.rated else 0.0
        # Any split is valid. The first order says little of options far worse than the present one, and each column
        # would make the most of what the others pay for those.
        effect = effect[:, active]
        whole = effect.sum(axis=1) + 1e-300
        present = whole[np.isin(self.rows, best)]
        effect *= np.minimum(1.0, (present + present.mean())[self.level] / whole)[:, None]
        split = (scaled_importances[active] + 1e-300) / (scaled_importances[active] + 1e-300).sum()
        return list((np.outer(price + effect.sum(axis=1), split) - effect).T.copy())
