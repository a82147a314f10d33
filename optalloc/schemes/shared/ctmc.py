"""Designs that are continuous-time Markov chains: their figures, curves and bounds, in batches that share a chain.

A `Model` is a chain whose rates are products of a design's inputs, so that designs of one shape are solved together.

The bounds over a box of inputs do not assume that a higher rate helps. By the Markov chain tree theorem, each long-run
figure and the MTTF is a ratio of polynomials in the rates with no negative coefficient. That limits how fast it can
change between the corners (see `interval_bounds`). Over a mission, raising rates makes no path to an outage less likely
by more than the chance that none of the added moves happens.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from optalloc.model.blocks import Design
from optalloc.model.durations import Floats
from optalloc.model.measures import Basis
from optalloc.schemes.base import Metrics
from optalloc.schemes.shared import interval_bounds
from optalloc.schemes.shared.checks import in_groups, naming
from optalloc.stochastic.chains import Chain, Transient
from optalloc_solvers.base import Flags, Ints, checkpoint

_AT_ONCE = 1e30
_NEAR_ZERO = 1e-30
_MAX_CORNERS = 64


@dataclass(frozen=True, eq=False)
class Model:
    """A chain in which each move's rate is a number times a product of a design's inputs."""

    chain: Chain
    multiples: Floats
    factors: Sequence[tuple[int, ...]]
    """For each move, the inputs that multiply."""
    by_time: Mapping[str, Floats]
    """Activities counted on each state, per unit of time there."""
    by_event: Mapping[str, Floats]
    """Activities counted on each move."""

    @cached_property
    def _products(self) -> tuple[list[tuple[int, ...]], Ints]:
        index: dict[tuple[int, ...], int] = {}
        moves = [index.setdefault(factors, len(index)) for factors in self.factors]
        return list(index), np.array(moves, dtype=np.int64)

    def rates(self, inputs: Floats) -> tuple[Floats, Flags]:
        """The rates for each row of inputs, and the states that an infinite one leaves at once."""
        products, moves = self._products
        distinct = np.ones((len(inputs), len(products)))
        for column, factors in enumerate(products):
            for factor in factors:
                distinct[:, column] *= inputs[:, factor]
        rates = distinct.take(moves, axis=1) * self.multiples
        fleeting = np.zeros((len(rates), self.chain.size), dtype=bool)
        if (instant := np.isinf(rates)).any():
            # No other move can win the race, and the time that this one is given is far below rounding.
            rows, columns = np.nonzero(instant)
            fleeting[rows, self.chain.sources[columns]] = True
            rates[fleeting[:, self.chain.sources]] = 0.0
            rates = np.where(instant, _AT_ONCE * rates.max(axis=1, keepdims=True) * self.multiples, rates)
        return rates, fleeting

    def figures(self, inputs: Floats, measure: Basis, missions: Floats) -> Metrics:
        chain = self.chain
        rates, fleeting = self.rates(inputs)
        if measure == "mttf":
            return {"mttf": chain.mttf(rates)}
        if measure == "reliability":
            return dict(zip(("unreliability", "reliability"), chain.at_time(rates, missions), strict=True))
        found = chain.long_run(rates)
        lasting = np.where(fleeting, 0.0, found.shares)
        flows = found.shares[:, chain.sources] * rates
        return {
            "unavailability": np.minimum(lasting @ chain.down.astype(float), 1.0),
            "availability": found.availability,
            "frequency": found.frequency,
            **{name: lasting @ weights for name, weights in self.by_time.items()},
            **{name: flows @ weights for name, weights in self.by_event.items()},
        }

    def curve(self, inputs: Floats, times: Floats, measure: Transient) -> tuple[Floats, Floats]:
        (rates,), (fleeting,) = self.rates(inputs[None])
        chain = self.chain
        if measure == "availability" and fleeting.any():
            chain = Chain(chain.sources, chain.targets, chain.down & ~fleeting)
        return chain.curve(rates, times, measure)

    def between(
        self, lows: Floats, highs: Floats, axes: Sequence[list[int]], measure: Basis, missions: Floats
    ) -> Metrics:
        """Bounds over a box of inputs. The inputs of an axis vary as one, and each is a factor of a move by itself."""
        if measure == "reliability":
            return self._between_missions(lows, highs, axes, missions)
        from_zero = ((lows == 0) & (highs > 0)).any(axis=1)

        def bounds(zero: bool, rows: list[int]) -> Metrics:
            if zero:
                return self._from_zero(lows[rows], highs[rows], measure)
            return self._between_positive(lows[rows], highs[rows], axes, measure)

        return in_groups(from_zero.tolist(), bounds)

    def _between_positive(self, lows: Floats, highs: Floats, axes: Sequence[list[int]], measure: Basis) -> Metrics:
        spreads = []
        for axis in axes:
            states = np.unique(self.chain.sources[[bool(set(axis) & set(factors)) for factors in self.factors]])
            degree = len(states) if measure == "availability" else int((~self.chain.down[states]).sum())
            ends = (np.where(highs[:, axis[0]] > 0, end[:, axis[0]], 1.0) for end in (lows, highs))
            spreads.append(interval_bounds.spread(degree, *ends))
        corners = [lows, highs]
        if 2 ** len(axes) <= _MAX_CORNERS:
            corners = []
            for raised in itertools.product((False, True), repeat=len(axes)):
                columns = [column for axis in itertools.compress(axes, raised) for column in axis]
                corners.append(np.where(np.isin(np.arange(lows.shape[1]), columns), highs, lows))
        return interval_bounds.rational([self.figures(corner, measure, lows[:, 0]) for corner in corners], spreads)

    def _from_zero(self, lows: Floats, highs: Floats, measure: Basis) -> Metrics:
        """A figure N / D is at least N(low) / D(high), and convexity carries N from just above 0 down to 0."""
        lows = np.where(lows > 0, lows, _NEAR_ZERO * highs)
        kind: Literal["mttf", "availability"] = "mttf" if measure == "mttf" else "availability"
        low, high = (self.figures(end, measure, lows[:, 0]) for end in (lows, highs))
        logs = [self.chain.log_denominator(self.rates(end)[0], kind) for end in (lows, highs)]
        ratio = np.nan_to_num(np.exp(logs[0] - logs[1]))

        def least(at_low: Floats, at_high: Floats) -> Floats:
            return np.asarray(np.maximum(ratio * at_low - _NEAR_ZERO * at_high, 0.0))

        if measure == "mttf":
            with np.errstate(divide="ignore", over="ignore"):
                return {"mttf": 1 / least(1 / (1 + low["mttf"]), 1 / (1 + high["mttf"])) - 1}
        bounds = {name: least(low[name], high[name]) for name in low}
        return bounds | {"availability": 1 - bounds["unavailability"]}

    def _between_missions(self, lows: Floats, highs: Floats, axes: Sequence[list[int]], missions: Floats) -> Metrics:
        def most_added(change: Floats) -> Floats:
            totals = np.zeros((self.chain.size, len(change)))
            np.add.at(totals, self.chain.sources, change.T)
            return np.asarray(totals[~self.chain.down].max(axis=0, initial=0.0) * missions)

        low = self.figures(lows, "reliability", missions)
        rise = self.rates(highs)[0] - self.rates(lows)[0]
        bounds = interval_bounds.over_mission(low, most_added(rise))
        if len(axes) != 1 or not rise.any():
            return bounds
        belows = lows * np.divide(lows, highs, out=np.ones_like(lows), where=highs > 0)
        bend = most_added(rise - self.rates(lows)[0] + self.rates(belows)[0])
        curved = interval_bounds.over_mission_curved(self.figures(belows, "reliability", missions), low, bend)
        above_zero = lows[:, axes[0][0]] > 0
        return interval_bounds.tighter(
            bounds, {name: np.where(above_zero, curved[name], bounds[name]) for name in bounds}
        )


Describe = Callable[[Design, Basis], tuple[Model, Sequence[float]]]
"""A design's chain for a measure, and its inputs."""


def _described(describe: Describe, design: Design, measure: Basis) -> tuple[Model, Sequence[float]]:
    checkpoint()
    with naming(design):
        return describe(design, measure)


def _missions(designs: Sequence[Design], rows: list[int]) -> Floats:
    return np.array([designs[row].block.mission_time or 0.0 for row in rows])


def evaluate(describe: Describe, designs: Sequence[Design], measure: Basis) -> Metrics:
    described = [_described(describe, design, measure) for design in designs]

    def figures(model: Model, rows: list[int]) -> Metrics:
        with naming(designs[rows[0]]):
            return model.figures(np.array([described[row][1] for row in rows]), measure, _missions(designs, rows))

    return in_groups([model for model, _ in described], figures)


def curve(describe: Describe, design: Design, times: Floats, measure: Transient) -> tuple[Floats, Floats]:
    with naming(design):
        model, inputs = describe(design, measure)
        return model.curve(np.array(inputs, dtype=float), times, measure)


def whole_history(describe: Describe, design: Design) -> tuple[Chain, Floats]:
    """The chain of a design from all-new, outages included, and the rate of each move."""
    model, inputs = _described(describe, design, "availability")
    return model.chain, model.rates(np.array([inputs], dtype=float))[0][0]


def between(
    describe: Describe, lows: Sequence[Design], highs: Sequence[Design], measure: Basis, *, as_one: bool
) -> Metrics:
    """Bounds over cells. The inputs that differ across a cell vary `as_one`, or else each by itself."""
    starts = [_described(describe, design, measure) for design in lows]
    ends = [_described(describe, design, measure)[1] for design in highs]
    keys = [
        (model, tuple(column for column, (low, high) in enumerate(zip(start, end, strict=True)) if low != high))
        for (model, start), end in zip(starts, ends, strict=True)
    ]

    def bounds(key: tuple[Model, tuple[int, ...]], rows: list[int]) -> Metrics:
        model, columns = key
        low, high = np.array([starts[row][1] for row in rows]), np.array([ends[row] for row in rows])
        with naming(lows[rows[0]]):
            if not columns:
                return model.figures(low, measure, _missions(lows, rows))
            axes = [list(columns)] if as_one else [[column] for column in columns]
            return model.between(low, high, axes, measure, _missions(lows, rows))

    return in_groups(keys, bounds)
