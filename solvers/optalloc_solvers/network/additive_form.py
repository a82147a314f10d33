"""A network's objective and constraints, restated on totals that add up over a series.

A diagram is a series of single subsystems and modules. Each of those has a vector of *totals*, and the network's vector
is their sum. In order, the totals are:

- the *amounts*: the cost, and then the use of each resource;
- a *loss* for each measure of failure, which is -log of the probability of working;
- the rate of outages per unit of up time, if that counts.

Every limit and floor becomes an upper limit on one total. Nothing is approximated in this, so a bound on the restated
problem holds for the network. Only `linearise` is an approximation, and it is used to guide a search, never to bound.
"""

import math
from dataclasses import replace

import numpy as np

from optalloc_solvers.base import Floats, Ints, Solution, Stop, starts_kept
from optalloc_solvers.bdd.diagram import Module
from optalloc_solvers.loss import loss_of
from optalloc_solvers.network.problem import Network

ROUNDING = 1e-13
"""A relative margin by which bounds are loosened, so that rounding in a long sum cannot cut off a design."""
_STEP = 1e-4
"""The relative change in the probabilities from which the growth of an importance is estimated."""


def rate_of(frequency: Floats, works: Floats) -> Floats:
    """Outages per unit of up time, which is infinite for something that never works."""
    return np.asarray(np.divide(frequency, works, out=np.full(len(works), math.inf), where=works > 1e-200))


def rows_of(start: Ints, menus: Ints) -> tuple[Ints, Ints]:
    """The rows of some menus, and where each menu starts among them."""
    sizes = start[menus + 1] - start[menus]
    own = np.concatenate(([0], np.cumsum(sizes)))
    return np.arange(own[-1]) + np.repeat(start[menus] - own[:-1], sizes), own


def additive_form_of(network: Network) -> "AdditiveForm | None":
    """The form without the options that no feasible design can have, or None if that leaves a menu empty."""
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
    """A design's value is `linear @ totals + penalty @ (1 - exp(-totals[losses]))`, and it must keep to `limits`."""

    def __init__(self, network: Network, origin: Ints) -> None:
        self.network, self.diagram, self._origin = network, network.diagram, origin
        self.amounts = np.column_stack((network.cost, network.uses))
        self.losses = slice(self.amounts.shape[1], self.amounts.shape[1] + len(network.weights))
        self.counts_rate = network.frequency is not None
        ceilings = [-math.log1p(-ceiling) if ceiling < 1 else math.inf for ceiling in network.ceilings]
        self.limits = np.array([math.inf, *network.limits, *ceilings, *[network.rate_ceiling] * self.counts_rate])
        self.linear, self.penalty = np.zeros(len(self.limits)), network.weights
        self.linear[0] = 1.0
        if self.counts_rate:
            self.linear[-1] = network.rate_weight
        # Where one probability of failing is the whole objective, its loss puts the designs in the same order.
        alone = np.count_nonzero(network.weights) == 1 and not (network.cost.any() or self.linear[1:].any())
        self._scale = float(network.weights.sum()) if alone and not network.logarithmic else 0.0
        if alone or network.logarithmic:
            self.linear[self.losses], self.penalty = network.weights / (self._scale or 1.0), 0 * network.weights

        self.menus = np.concatenate((self.diagram.singles, self.diagram.idle))
        """The menus that are in no module. `rows` are their options, and each menu begins at its `start`."""
        self.rows, self.start = rows_of(network.start, self.menus)
        importance = (np.arange(len(self.rows)) < self.start[len(self.diagram.singles)]).astype(np.float64)
        self.totals = self.linearise(self.rows, importance[:, None], 0 * importance)
        """What each of `rows` adds. That is exact, since a subsystem in series has an importance of 1, or if idle 0."""

    def value(self, totals: Floats) -> Floats:
        """The objective, for one vector of totals or for a row of them for each design."""
        return np.asarray(totals @ self.linear - np.expm1(-totals[..., self.losses]) @ self.penalty)

    def solution(self, choice: Ints | None, value: float, bound: float, stop: Stop = "finished") -> Solution:
        """The answer, in the rows and the objective of the network as it was given."""
        bound = min(bound, value)
        if self._scale:
            value, bound = (-math.expm1(-loss) if loss < math.inf else loss for loss in (value, bound))
            # Near 1 a probability has lost digits of the loss, and rounding must not add to what is proven.
            value, bound = self._scale * value, self._scale * (bound - 2e-16 if bound > 0.5 else bound)
        return Solution(None if choice is None else self._origin[choice], value, bound, stop)

    def rows_kept(self, choice: Ints) -> Ints:
        """The rows in this form of a design that is given by the rows of the original network."""
        return np.searchsorted(self._origin, choice)

    def of_module(self, module: Module, rows: Ints, ends: Floats | None = None) -> Floats:
        """The totals of some designs of a module, a row each. `ends` holds their chances of failing and working."""
        network = self.network
        if ends is None:
            fails, works = (side[rows.T].reshape(rows.shape[1], -1) for side in (network.fails, network.works))
            ends = module.probabilities(fails, works).reshape(2, len(rows), -1)
        totals = [self.amounts[rows].sum(axis=1), loss_of(ends[0], ends[1])]
        if network.frequency is not None:
            frequency = network.frequency[rows.T]
            importance = module.importance(network.fails[rows.T, -1], network.works[rows.T, -1], frequency)
            totals.append(rate_of((importance * frequency).sum(axis=0), ends[1, :, -1])[:, None])
        return np.concatenate(totals, axis=1)

    def extremes(self, module: Module) -> tuple[Floats, Floats]:
        """A lower bound on each total of a module, and an upper bound on its finite values.

        The structure is coherent, so it fails least when every subsystem does. Its rate of outages is at most the sum
        of theirs.
        """
        rows, start = rows_of(self.network.start, module.variables)
        fails, works, amounts = self.network.fails[rows], self.network.works[rows], self.amounts[rows]
        found = []
        for one, other in ((np.minimum, np.maximum), (np.maximum, np.minimum)):
            ends = module.probabilities(one.reduceat(fails, start[:-1]), other.reduceat(works, start[:-1]))
            found.append(
                np.concatenate(
                    (one.reduceat(amounts, start[:-1]).sum(axis=0), loss_of(*ends), [0.0] * self.counts_rate)
                )
            )
        if self.network.frequency is not None:
            rates = np.nan_to_num(rate_of(self.network.frequency[rows], works[:, -1]), posinf=0.0)
            found[1][-1] = np.maximum.reduceat(rates, start[:-1]).sum()
        return found[0], found[1]

    def scaled_importances(self, module: Module, rows: Ints) -> tuple[Floats, Floats]:
        """For one design, the share of the module's chance of working that is lost if each variable fails.

        This is the Birnbaum importance, divided by the chance of working given that the variable works. There is one
        for each measure. With them comes an estimate of how fast the last grows as the other variables have outages.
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
        """What each option adds to the totals, but for a constant, if its subsystem has that scaled importance.

        It is exact for the losses while only one subsystem changes.
        """
        fails = self.network.fails[rows]
        works = (1 - importance) + importance * self.network.works[rows]
        totals = [self.amounts[rows], loss_of(importance * fails, works)]
        if self.network.frequency is not None:
            outages = importance[:, -1] * self.network.frequency[rows] + growth * fails[:, -1]
            totals.append(np.minimum(rate_of(outages, works[:, -1]), 1e150)[:, None])
        return np.concatenate(totals, axis=1)
