"""Units whose cards are swapped at the bases, beside a descent on VARI-METRIC's two moments in NumPy."""

import math
import time
import tomllib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import optalloc
from measuring import DATA, Row, peak_megabytes, seconds, timed
from sites import judged

FILE = DATA / "cards_on_site.toml"
MARGIN = 2e-4
"""The baseline aims this far above the target, since its model is not exact."""


def fleet(copies: int = 1, bases: int = 6, floors: tuple[float, ...] = ()) -> dict[str, Any]:
    """The keys of the synthetic fleet. Further copies of its 60 units have other MTBFs and prices."""
    keys, parts = tomllib.loads(FILE.read_text("utf-8")), pd.read_csv(FILE.with_suffix(".csv"))
    rng, tables = np.random.default_rng(0), [parts]
    unit = pd.factorize(parts["Parent"].fillna(parts["Part"]))[0]
    for copy in range(1, copies):
        other = parts.assign(Part=parts["Part"] + f"/{copy}", Parent=parts["Parent"] + f"/{copy}")
        other["MTBF [h]"] = (parts["MTBF [h]"] * rng.uniform(0.7, 1.4, unit.max() + 1)[unit]).round()
        other["Unit cost"] = (parts["Unit cost"] * rng.uniform(0.7, 1.4, len(parts))).round(-1)
        tables.append(other)
    for number in range(len(keys["site"]), bases + 1):
        own = {"transit_time": f"{rng.choice([2, 4, 7])} days", "size": int(rng.integers(6, 25))}
        keys["site"].append({"name": f"Base {number}", "supplied_by": "Depot", **own})
    for number, site in enumerate(keys["site"][1:] if floors else ()):
        site["min_availability"] = floors[number % len(floors)]
    return keys | {"parts_file": pd.concat(tables, ignore_index=True)}


class Unit(NamedTuple):
    """A unit and its cards. The arrays of parts have the unit first, and those of sites have only the bases."""

    costs: np.ndarray
    rates: np.ndarray
    turnarounds: np.ndarray
    local: float
    local_time: float
    sizes: np.ndarray
    transits: np.ndarray

    def backorders(self, stock: np.ndarray) -> np.ndarray:
        """At each base, for stocks with axes for the alternative, the part and the site."""
        shares, removals = self.sizes / self.sizes.sum(), self.rates * self.sizes.sum()
        in_repair = removals * self.turnarounds
        cards = _excess(in_repair[1:, None], in_repair[1:, None], stock[:, 1:, :1])
        shipped = self.local * np.outer(self.rates[1:], self.sizes * self.transits)
        at_bases = _excess(*(shipped + _thinned(cards, self.local * shares)), stock[:, 1:, 1:]).sum(axis=2)
        at_depot = (1 - self.local) * in_repair[0] + _thinned(cards, 1 - self.local).sum(axis=2)
        away = self.rates[0] * self.sizes * (self.local * self.local_time + (1 - self.local) * self.transits)
        pipeline = away + at_bases + _thinned(_excess(*at_depot, stock[:, 0, :1]), shares)
        return _excess(*pipeline, stock[:, 0, 1:])[0]

    def descended(self, stock: np.ndarray, price: float) -> np.ndarray:
        """Steepest descent. A move is one step at the depot, with each base's best single step in reply."""
        parts, sites = stock.shape
        steps = np.concatenate((np.zeros((1, parts), int), np.eye(parts, dtype=int), -np.eye(parts, dtype=int)))
        # The bases' cards reply only while the depot stays as it is. Their units reply to any change in its units.
        units = steps[[0, 1, parts + 1]]
        groups = [(steps[0], steps), *((step, steps[:1]) for step in steps[1:])]
        groups += [(count * steps[1], units) for count in (-3, -2, -1, 1, 2, 3)]
        at_depot, at_bases = np.array([(step, reply) for step, replies in groups for reply in replies]).swapaxes(0, 1)
        moves = np.where(np.arange(sites) > 0, at_bases[..., None], at_depot[..., None])
        starts = np.cumsum([0, *(len(replies) for _, replies in groups)])
        while True:
            tried = np.maximum(stock + moves, 0)
            values = np.einsum("apj,p->aj", tried, self.costs)
            values[:, 1:] += price * self.backorders(tried)
            totals = np.minimum.reduceat(values, starts[:-1]).sum(axis=1)
            if totals[best := totals.argmin()] >= values[0].sum() * (1 - 1e-12):
                return stock
            chosen = starts[best] + values[starts[best] : starts[best + 1]].argmin(axis=0)
            stock = tried[chosen, :, np.arange(sites)].T


def _thinned(moments: np.ndarray, share: Any) -> np.ndarray:
    return np.array([share * moments[0], share * (moments[0] + share * (moments[1] - moments[0]))])


def _excess(mean: np.ndarray, variance: np.ndarray, stock: np.ndarray) -> np.ndarray:
    """The mean and variance of the backorders, from the negative binomial terms below the stock."""
    growth = np.clip(1 - mean / variance, 1e-9, 1.0)
    shape = mean * (1 - growth) / growth
    term, left, square = np.exp(shape * np.log1p(-growth)), 0.0, 0.0
    for count in range(max(stock.max(), 1)):
        spare = np.maximum(stock - count, 0)
        left, square = left + spare * term, square + spare * spare * term
        term = term * growth * (shape + count) / (count + 1)
    owed = np.maximum(mean - stock + left, 0.0)
    return np.array([owed, np.maximum(variance + (mean - stock) ** 2 - square - owed**2, owed)])


def baseline(keys: dict[str, Any]) -> np.ndarray:
    """Each part's stock at each site, by bisection on the price of a backorder."""
    parts, bases = keys["parts_file"], keys["site"][1:]
    sizes = np.array([base["size"] for base in bases])
    transits = np.array([24.0 * int(base["transit_time"].split()[0]) for base in bases])
    units, stocks = [], []
    for _, rows in parts.groupby(parts["Parent"].fillna(parts["Part"]), sort=False):
        costs, mtbfs, days = (rows[name].to_numpy(float) for name in ("Unit cost", "MTBF [h]", "Turnaround [d]"))
        local, local_days = rows[["Local repair", "Local repair time [d]"]].iloc[0]
        units.append(Unit(costs, 1 / mtbfs, 24 * days, local, 24 * local_days, sizes, transits))
        stocks.append(np.outer(np.ceil(24 * days * sizes.sum() / mtbfs), np.arange(len(keys["site"])) == 0).astype(int))
    low, high, kept = 1e4, 1e8, stocks
    for _ in range(12):
        price = math.sqrt(low * high)
        stocks = [unit.descended(stock, price) for unit, stock in zip(units, stocks, strict=True)]
        owed = np.array([unit.backorders(stock[None]).sum() for unit, stock in zip(units, stocks, strict=True)])
        if np.prod(1 - owed / sizes.sum()) >= keys["require"]["availability"] + MARGIN:
            high, kept = price, stocks
        else:
            low = price
    return np.concatenate(kept)


def beside_the_baseline(what: str, keys: dict[str, Any], memory: str, targets: tuple[str, str]) -> Iterator[Row]:
    problem = optalloc.load(keys)
    stock, theirs = timed(lambda: baseline(keys), 3)
    usual, seen = judged(problem, stock), []
    cost, began = usual.uses["cost"], time.perf_counter()
    result = optalloc.solve(problem, progress=lambda value, bound: seen.append((time.perf_counter(), value, bound)))
    whole = time.perf_counter() - began
    matched = next(when for when, value, _ in seen if value and value <= cost) - began
    bounded = next(when for when, value, bound in seen if value and bound >= 0.97 * value) - began
    yield (
        f"{what}: no dearer than the baseline's {cost:,.0f} (availability {usual.measures['availability']:.4f})",
        f"{seconds(matched)}, {matched / theirs:.2f} times the baseline's {seconds(theirs)}",
        "2 times",
    )
    yield f"{what}: a proven gap of 3%", f"{seconds(bounded)}, {bounded / theirs:.2f} times the baseline's", targets[0]
    yield (
        f"{what}: the whole answer, with the comparison of pooling",
        f"{result.objective:,.0f}, {result.status} with a gap of {result.gap:.3%}, in {seconds(whole)}",
        "",
    )
    code = f"import optalloc, cards_on_site as c; optalloc.solve(optalloc.load(c.fleet({memory})))"
    yield f"{what}: peak memory", f"{peak_megabytes(code)} MB", targets[1]


def run() -> Iterator[Row]:
    optalloc.solve(optalloc.load(fleet()), gap=0.1)
    yield from beside_the_baseline("60 units with 283 cards, at 6 bases", fleet(), "", ("30 s", "500 MB"))
    curve, spent = timed(lambda: optalloc.frontier(optalloc.load(fleet()), up_to=1e7), 1)
    yield "Its curve against cost", f"{len(curve.points)} points within {curve.tolerance:.1%}, in {seconds(spent)}", ""
    result, spent = timed(lambda: optalloc.solve(optalloc.load(fleet(floors=(0.95, 0.97, 0.96)))), 1)
    yield "With a floor on each base", f"a gap of {result.gap:.2%} in {seconds(spent)}", "1%"
    yield from beside_the_baseline("600 units, at 20 bases", fleet(10, 20), "10, 20", ("", "2 GB"))
