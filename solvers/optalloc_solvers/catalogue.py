"""The designs found so far for one module, which make it a single menu in a series.

In series, each of a design's figures adds up: its cost, its use of each resource, its loss (-log of the probability of
working) under each column, and its rate of failing. They are kept in that order.
"""

import math

import numpy as np

from optalloc_solvers.base import Floats, Ints, Watch
from optalloc_solvers.descent import Batch, Descent, Guide, Options, guides
from optalloc_solvers.diagram import Module
from optalloc_solvers.dominance import undominated
from optalloc_solvers.network import Network
from optalloc_solvers.partial import Stopped
from optalloc_solvers.relaxation import relax

NEVER_WORKS = 745.0
"""The loss that stands for infinity: exp(-loss) is the smallest float."""
_MOST_CELLS = 25_000_000
_THRIFT = 0.3 * 0.5 ** np.arange(8)
_FIRST_BEAM, _NEW_SAMPLES, _SAMPLES = 16, 8, 200


def loss_of(fails: Floats, works: Floats) -> Floats:
    return np.where(fails < 0.5, -np.log1p(-np.minimum(fails, 0.5)), -np.log(np.maximum(works, math.exp(-NEVER_WORKS))))


def rate_of(frequency: Floats, works: Floats) -> Floats:
    """Infinite for what never works."""
    return np.divide(frequency, works, out=np.full(len(works), math.inf), where=works > 1e-200)


def rows_of(start: Ints, menus: Ints) -> tuple[Ints, Ints]:
    """The rows of some menus, and where each menu starts among them."""
    sizes = start[menus + 1] - start[menus]
    own = np.concatenate(([0], np.cumsum(sizes)))
    return np.arange(own[-1]) + np.repeat(start[menus] - own[:-1], sizes), own


class Catalogue:
    def __init__(self, network: Network, module: Module, watch: Watch) -> None:
        self.module, self.watch = module, watch
        self.rows, self.start = rows_of(network.start, module.variables)
        self.level = np.repeat(np.arange(len(module.low)), np.diff(self.start))
        self.fails, self.works = network.fails[self.rows], network.works[self.rows]
        self.adds = np.column_stack((network.cost[self.rows], network.uses[self.rows]))
        self.frequency = network.frequency[self.rows] if network.frequency is not None and network.counts_rate else None
        self.losses = slice(self.adds.shape[1], self.adds.shape[1] + self.fails.shape[1])
        least = np.minimum.reduceat(self.adds, self.start[:-1])
        self._ahead = np.cumsum(least[::-1], axis=0)[::-1] - least
        self._promising = [np.full((1, self.fails.shape[1], len(low)), 1 / len(low)) for low in module.low]
        self._prepared: tuple[tuple[bytes, float], Ints, Options, list[Guide]] | None = None

        # The extremes of every figure: the cheapest, the leanest, the most and the least reliable designs.
        aims = np.column_stack((self.adds, self.fails, -self.fails))
        # And between them, designs that spread ever more of the resources evenly, for the first prices.
        spare = network.limits - np.minimum.reduceat(network.uses, network.start[:-1]).sum(axis=0)
        spent = ((self.adds - least[self.level])[:, 1:] / np.maximum(spare, 1e-100)).sum(axis=1) * network.diagram.size
        even = np.sqrt(self.fails.sum(axis=1))[:, None] + np.outer(spent / max(len(spare), 1), _THRIFT)
        self.choices = self._least_of(np.column_stack((aims, even)))
        extremes = self._evaluate(self.choices)
        self.least = np.append(extremes[:, : self.losses.stop].min(axis=0), [0.0] * (self.frequency is not None))
        self.most = extremes.max(axis=0)
        self.most[: self.losses.start] = np.maximum.reduceat(self.adds, self.start[:-1]).sum(axis=0)
        if self.frequency is not None:
            rates = np.nan_to_num(rate_of(self.frequency, self.works[:, -1]), posinf=0.0)
            self.most[-1] = np.maximum.reduceat(rates, self.start[:-1]).sum()
        usable = np.isfinite(extremes).all(axis=1)
        self.choices, self.figures = self.choices[usable], extremes[usable]

    def dive(self, prices: Floats, effort: int) -> tuple[float, float, float]:
        """Add some designs of low priced value.

        Returns how much they improve on the best, how much more the bounds leave room for, and their spread.
        """
        known = self.figures @ prices
        best, least = self.figures[known.argmin()], float(known.min())
        slope = best[-1] / best[-2] if self.frequency is not None and best[-2] > 1e-200 else 0.0
        self._prepared = None
        descent, order = self._descent(prices, slope, np.full(len(prices), math.inf), effort)
        for choices, batch in descent.run(self.watch, beam=_FIRST_BEAM << min(effort, 4)):
            self._remember(descent.trail)
            figures = self._figures(order[choices], batch)
            usable = np.isfinite(figures[:, -1])
            if usable.any():
                self._add(order[choices[usable]], figures[usable])
                values = figures[usable] @ prices
                low = float(values.min())
                return max(least - low, 0.0), min(least, low) - descent.floor, float(values.max()) - low
        return 0.0, 0.0, 0.0

    def list_within(
        self, prices: Floats, room: Floats, allowance: float, enough: float, effort: int, budget: float
    ) -> tuple[float, bool, int]:
        """Add the designs that fit `room`, priced at most `allowance` above the best and at most at `enough`.

        Returns a priced value below which none is missing, whether `budget` sufficed, and how much of it was used.
        """
        descent, order = self._descent(prices, self._least_rate_per_loss(), room, effort)
        descent.cutoff = min(enough, float((self.figures @ prices).min()) + allowance)
        tidy_at = 2 * len(self.figures) + 10_000
        try:
            for choices, batch in descent.run(self.watch, budget):
                figures = self._figures(order[choices], batch)
                fit = np.flatnonzero((figures <= room).all(axis=1) & np.isfinite(figures[:, -1]))
                values = figures[fit] @ prices
                descent.cutoff = min(descent.cutoff, float(values.min(initial=math.inf)) + allowance)
                fit = fit[values <= descent.cutoff]
                self._add(order[choices[fit]], figures[fit])
                if len(self.figures) > tidy_at:
                    self.tidy()
                    tidy_at = 2 * len(self.figures) + 10_000
        except Stopped as stopped:
            if stopped.why == "memory":
                raise
        self._remember(descent.trail)
        return descent.covered, descent.covered >= descent.cutoff, descent.visited

    def tidy(self) -> None:
        keep = undominated(self.figures)
        self.choices, self.figures = self.choices[keep], self.figures[keep]
        if self.choices.size > _MOST_CELLS:
            raise Stopped("memory")

    def _add(self, choices: Ints, figures: Floats) -> None:
        self.choices, self.figures = np.concatenate((self.choices, choices)), np.concatenate((self.figures, figures))

    def _least_of(self, aims: Floats) -> Ints:
        """For each column of `aims`, the design of each level's least option."""
        least = aims == np.minimum.reduceat(aims, self.start[:-1])[self.level]
        return np.maximum.reduceat(least * np.arange(len(aims))[:, None], self.start[:-1]).T

    def _evaluate(self, choices: Ints) -> Floats:
        fails, works = (side[choices.T].reshape(choices.shape[1], -1) for side in (self.fails, self.works))
        ends = self.module.probabilities(fails, works).reshape(2, len(choices), -1)
        return self._with_rate(choices, self.adds[choices].sum(axis=1), *ends)

    def _figures(self, choices: Ints, batch: Batch) -> Floats:
        return self._with_rate(choices, batch.sums[:, 1:], batch.mass[:, :, 0], batch.mass[:, :, 1])

    def _with_rate(self, choices: Ints, sums: Floats, fails: Floats, works: Floats) -> Floats:
        figures = [sums, loss_of(fails, works)]
        if self.frequency is not None:
            frequency = self.frequency[choices.T]
            importance = self.module.importance(self.fails[choices.T, -1], self.works[choices.T, -1], frequency)
            figures.append(rate_of((importance * frequency).sum(axis=0), works[:, -1])[:, None])
        return np.concatenate(figures, axis=1)

    def _least_rate_per_loss(self) -> float:
        """A coherent structure has sum(importance * -p log p) >= -P log P (Birnbaum, Esary and Marshall)."""
        if self.frequency is None:
            return 0.0
        scale = self.works[:, -1] * loss_of(self.fails[:, -1], self.works[:, -1])
        ratios = self.frequency[scale > 1e-200] / scale[scale > 1e-200]
        return float(ratios.min()) * (1 - 1e-12) if len(ratios) else 0.0

    def _remember(self, trail: list[Floats]) -> None:
        """Have later bounds be tight at a few of these partial designs, which the present ones think promising."""
        for level, mass in enumerate(trail):
            some = mass[:: max(1, len(mass) // _NEW_SAMPLES)]
            self._promising[level] = np.concatenate((some, self._promising[level][:_SAMPLES]))

    def _descent(self, prices: Floats, rate_per_loss: float, room: Floats, effort: int) -> tuple[Descent, Ints]:
        """A search at these prices, and the option of each of its rows."""
        key = (prices.tobytes(), rate_per_loss)
        if self._prepared is None or self._prepared[0] != key:
            self._prepared = key, *self._prepare(prices, rate_per_loss, effort)
        _, order, options, guide = self._prepared
        rooms = np.full((len(guide), 1 + self.losses.start), math.inf)
        rooms[:, 1:] = room[: self.losses.start] - self._ahead
        return Descent(self.module, options, guide, rooms, -np.expm1(-room[self.losses]), self.frequency is None), order

    def _prepare(self, prices: Floats, rate_per_loss: float, effort: int) -> tuple[Ints, Options, list[Guide]]:
        price, weights = self.adds @ prices[: self.losses.start], prices[self.losses].copy()
        if rate_per_loss:
            weights[-1] += prices[-1] * rate_per_loss
        weights[weights < 1e-200 * max(price.max(), 1e-100)] = 0.0
        relaxed, menus = [], (self.module, self.start)
        for column, share in zip(np.flatnonzero(weights), self._shares(price, weights, prices), strict=True):
            promising = [np.ascontiguousarray(mass[:, column]) for mass in self._promising]
            fails = np.ascontiguousarray(self.fails[:, column])
            relaxed.append(relax(*menus, fails, share / weights[column], promising, effort, self.watch))
        order = np.lexsort((price, self.level))
        options = Options(self.start, self.fails[order], self.works[order], np.column_stack((price, self.adds))[order])
        return order, options, guides(self.module, weights, relaxed, options.adds[self.start[:-1], 0])

    def _shares(self, price: Floats, weights: Floats, prices: Floats) -> list[Floats]:
        """The price split among the columns that have weight, so that to first order all prefer the same options."""
        active = np.flatnonzero(weights)
        if len(active) < 2:
            return [price] * len(active)
        best = (self.figures @ prices).argmin()
        choice, loss = self.choices[best], self.figures[best, self.losses][active]
        importance = self.module.importance(self.fails[choice][:, active], self.works[choice][:, active])
        effect = (weights[active] * np.exp(np.minimum(loss, 10.0)) * importance)[self.level] * self.fails[:, active]
        stakes = weights[active] * loss + 1e-300
        return list((np.outer(price + effect.sum(axis=1), stakes / stakes.sum()) - effect).T.copy())
