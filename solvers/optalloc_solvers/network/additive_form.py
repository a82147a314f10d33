"""The figures of a network's designs, in the form that adds up over a series.

They are, in order: the cost, the use of each resource, the loss (-log of the probability of working) under each column,
and the rate of failing if that counts.
"""

import math
from dataclasses import replace

import numpy as np

from optalloc_solvers.base import Floats, Ints, Solution, Stop, starts_kept
from optalloc_solvers.bdd.diagram import Module
from optalloc_solvers.loss import loss_of
from optalloc_solvers.network.problem import Network

ROUNDING = 1e-13
_STEP = 1e-4


def rate_of(frequency: Floats, works: Floats) -> Floats:
    """Infinite for what never works."""
    return np.asarray(np.divide(frequency, works, out=np.full(len(works), math.inf), where=works > 1e-200))


def rows_of(start: Ints, menus: Ints) -> tuple[Ints, Ints]:
    """The rows of some menus, and where each menu starts among them."""
    sizes = start[menus + 1] - start[menus]
    own = np.concatenate(([0], np.cumsum(sizes)))
    return np.arange(own[-1]) + np.repeat(start[menus] - own[:-1], sizes), own


def additive_form_of(network: Network) -> "AdditiveForm | None":
    """Without the options that no design can have; None if that leaves a menu empty."""
    least = np.minimum.reduceat(network.uses, network.start[:-1])
    extra = network.uses - np.repeat(least, np.diff(network.start), axis=0)
    keep = (extra <= network.limits * (1 + ROUNDING) - least.sum(axis=0)).all(axis=1)
    frequency = network.frequency if network.counts_rate else None
    if frequency is not None:
        singles = rows_of(network.start, network.diagram.singles)[0]
        keep[singles] &= np.isfinite(rate_of(frequency[singles], network.works[singles, -1]))
    start, rows = starts_kept(network.start, keep), np.flatnonzero(keep)
    if not np.diff(start).all():
        return None
    kept = {key: getattr(network, key)[rows].astype(np.float64) for key in ("fails", "works", "cost", "uses")}
    return AdditiveForm(
        replace(network, start=start, frequency=None if frequency is None else frequency[rows], **kept), rows
    )


class AdditiveForm:
    """A design's value is `linear @ figures + penalty @ (1 - exp(-figures[losses]))`, and it must keep to `caps`."""

    def __init__(self, network: Network, origin: Ints) -> None:
        self.network, self.diagram, self._origin = network, network.diagram, origin
        self.adds = np.column_stack((network.cost, network.uses))
        self.losses = slice(self.adds.shape[1], self.adds.shape[1] + len(network.weights))
        self.rated = network.frequency is not None
        ceilings = [-math.log1p(-ceiling) if ceiling < 1 else math.inf for ceiling in network.ceilings]
        self.caps = np.array([math.inf, *network.limits, *ceilings, *[network.rate_ceiling] * self.rated])
        self.linear, self.penalty = np.zeros(len(self.caps)), network.weights
        self.linear[0] = 1.0
        if self.rated:
            self.linear[-1] = network.rate_weight
        # Where one probability of failing is the whole objective, its loss puts the designs in the same order.
        alone = np.count_nonzero(network.weights) == 1 and not (network.cost.any() or self.linear[1:].any())
        self._scale = float(network.weights.sum()) if alone and not network.logarithmic else 0.0
        if alone or network.logarithmic:
            self.linear[self.losses], self.penalty = network.weights / (self._scale or 1.0), 0 * network.weights

        self.menus = np.concatenate((self.diagram.singles, self.diagram.idle))
        """The menus that are in no module. They have the rows `rows`, start at `start` in those, and add `figures`."""
        self.rows, self.start = rows_of(network.start, self.menus)
        importance = (np.arange(len(self.rows)) < self.start[len(self.diagram.singles)]).astype(np.float64)
        self.figures = self.linearise(self.rows, importance[:, None], 0 * importance)

    def value(self, figures: Floats) -> Floats:
        return np.asarray(figures @ self.linear - np.expm1(-figures[..., self.losses]) @ self.penalty)

    def solution(self, choice: Ints | None, value: float, bound: float, stop: Stop = "finished") -> Solution:
        """In the rows and the terms of the network as it was given."""
        bound = min(bound, value)
        if self._scale:
            value, bound = (-math.expm1(-loss) if loss < math.inf else loss for loss in (value, bound))
            # Near 1 a probability has lost digits of the loss, and rounding must not add to what is proven.
            value, bound = self._scale * value, self._scale * (bound - 2e-16 if bound > 0.5 else bound)
        return Solution(None if choice is None else self._origin[choice], value, bound, stop)

    def rows_kept(self, choice: Ints) -> Ints:
        """The rows here of a design in the network as it was given."""
        return np.searchsorted(self._origin, choice)

    def of_module(self, module: Module, rows: Ints, ends: Floats | None = None) -> Floats:
        """The figures of designs, a row each. `ends` is their probabilities of failing and working, if known."""
        network = self.network
        if ends is None:
            fails, works = (side[rows.T].reshape(rows.shape[1], -1) for side in (network.fails, network.works))
            ends = module.probabilities(fails, works).reshape(2, len(rows), -1)
        figures = [self.adds[rows].sum(axis=1), loss_of(ends[0], ends[1])]
        if network.frequency is not None:
            frequency = network.frequency[rows.T]
            importance = module.importance(network.fails[rows.T, -1], network.works[rows.T, -1], frequency)
            figures.append(rate_of((importance * frequency).sum(axis=0), ends[1, :, -1])[:, None])
        return np.concatenate(figures, axis=1)

    def extremes(self, module: Module) -> tuple[Floats, Floats]:
        """At most the least of each of the module's figures, and at least the most that is finite."""
        rows, start = rows_of(self.network.start, module.variables)
        fails, works, adds = self.network.fails[rows], self.network.works[rows], self.adds[rows]
        found = []
        for one, other in ((np.minimum, np.maximum), (np.maximum, np.minimum)):
            ends = module.probabilities(one.reduceat(fails, start[:-1]), other.reduceat(works, start[:-1]))
            found.append(
                np.concatenate((one.reduceat(adds, start[:-1]).sum(axis=0), loss_of(*ends), [0.0] * self.rated))
            )
        if self.network.frequency is not None:
            rates = np.nan_to_num(rate_of(self.network.frequency[rows], works[:, -1]), posinf=0.0)
            found[1][-1] = np.maximum.reduceat(rates, start[:-1]).sum()
        return found[0], found[1]

    def scaled_importances(self, module: Module, rows: Ints) -> tuple[Floats, Floats]:
        """For one design: the share of the module's chance of working that hangs on each variable, under each column.

        With it comes an estimate of how fast that share grows, under the last column, as the others have outages.
        """
        fails, works = self.network.fails[rows], self.network.works[rows]
        step = 0.0
        if self.network.frequency is not None:
            frequency = self.network.frequency[rows]
            pace = (frequency / np.maximum(np.minimum(fails, works)[:, -1], 1e-100)).max()
            step = _STEP / max(float(pace), 1e-100)
            moved = np.minimum(step * frequency, works[:, -1])
            fails, works = (
                np.column_stack((fails, fails[:, -1] + moved)),
                np.column_stack((works, works[:, -1] - moved)),
            )
        importance = module.importance(fails, works, fails)
        if_working = module.probabilities(fails, works)[1] + importance * fails
        importance = np.minimum(np.divide(importance, if_working, out=np.ones(fails.shape), where=if_working > 0), 1.0)
        if not step:
            return importance, np.zeros(len(rows))
        return importance[:, :-1], np.maximum(importance[:, -1] - importance[:, -2], 0.0) / step

    def linearise(self, rows: Ints, importance: Floats, growth: Floats) -> Floats:
        """What each option adds to the figures, but for a constant, while the other menus keep the given stakes."""
        fails = self.network.fails[rows]
        works = (1 - importance) + importance * self.network.works[rows]
        figures = [self.adds[rows], loss_of(importance * fails, works)]
        if self.network.frequency is not None:
            outages = importance[:, -1] * self.network.frequency[rows] + growth * fails[:, -1]
            figures.append(np.minimum(rate_of(outages, works[:, -1]), 1e150)[:, None])
        return np.concatenate(figures, axis=1)
