"""Demand rates and ratios that allow for a history being short, so that a promised fill rate holds on later demand.

The plain estimates promise too much. A part that happened to have few or small issues looks cheap to serve, and the
optimiser leans on just those parts. Two steps allow for it.

1. Each part's figures become those of its predictive distribution, by empirical Bayes. How often it is asked for has a
   gamma prior, and its mean batch a lognormal one that depends on its price. Both are fitted to all the parts by
   moments. What is still unknown raises the mean and the second moment of a later batch, and adds to the variance of
   a resupply time's demand.
2. Real demand also drifts and surprises, by more than any count of issues can show. So every batch is made larger by
   one *margin*. It is the least with which plans made on the start of the history would have kept a promise of 95% on
   the rest of it, with half a standard error to spare.

Both steps use only the history that is given.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from optalloc.inventory.batches import FILL_RATE, MAX_RATIO, batch_tails
from optalloc.inventory.replay import Replay
from optalloc.model.history import History, Periods
from optalloc.model.rate_spread import JEFFREYS_FAILURES
from optalloc_solvers.base import Floats, Ints, checkpoint

PROMISE = 0.95
_MARGINS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1.0)
_PLANNED_ON = (0.6, 0.8)
"""Each trial plans on this share of the history, and is judged on the rest."""
_POOLED_ISSUES = 2.0
"""The spread of batch sizes over all parts counts for as much as this many issues of a part's own."""
_PARTS_FOR_A_SLOPE = 20
"""With fewer parts than this, batch sizes are not taken to depend on price."""
_MOST_TRIED = 5000
"""The trials of a longer list use an evenly spaced sample of at most so many parts."""
_GRID = np.linspace(0.0, 1.0, 48) ** 2
"""The stock levels of a trial, as shares of the range that a part could need."""


class Trial(NamedTuple):
    """What plans that were made with one margin met of the history's later demand."""

    margin: float
    met: float
    error: float
    """The standard error of `met`, taking the parts as a sample."""


class Forecast(NamedTuple):
    rates: Floats
    """Units an hour."""
    ratios: Floats
    trial: Trial | None
    """That of the margin which was chosen. None if the history has too little for a trial, and there is no margin."""


def forecast(history: History, resupply: Floats, prices: Floats) -> Forecast:
    """`resupply` has each part's resupply time in hours."""
    splits = list(_splits(history, resupply, prices))
    chosen = _least_margin(_trial(splits, resupply, prices, margin) for margin in _MARGINS) if splits else None
    return Forecast(*_Evidence(history, prices).predict(resupply, chosen.margin if chosen else 0.0), chosen)


def _least_margin(trials: Iterator[Trial]) -> Trial:
    tried = []
    for trial in trials:
        checkpoint()
        if trial.met - trial.error / 2 >= PROMISE:
            return trial
        tried.append(trial)
    # Where no margin is clearly enough, as after one vast order, a large one would cost much and be no surer to help.
    wanted = PROMISE if tried[-1].met >= PROMISE else tried[-1].met - tried[-1].error
    return next(trial for trial in tried if trial.met >= wanted)


class _Evidence:
    """What a history shows of how often each part is asked for, and for how many units."""

    def __init__(self, history: History, prices: Floats) -> None:
        part, _, quantity = history.issues
        count, units, squares = (
            np.bincount(part, weights, len(prices)) for weights in (quantity > 0, quantity, quantity**2)
        )
        # A period has at most one issue, which makes their count steadier than Poisson.
        self._period = history.period if isinstance(history, Periods) else 0.0
        time, seen, issues = history.recorded, count > 0, np.maximum(count, 1)

        often = max(count.sum(), JEFFREYS_FAILURES) / time.sum()
        between = np.var(count / time) - np.mean(often * (1 - often * self._period) / time)
        # A few parts that happen to look alike are no proof that they are, so the prior's weight is limited.
        prior = min(often**2 / between if between > 0 else np.inf, len(count) ** 0.5 / 2)
        self._frequency = (count + prior) / (time + prior / often)
        self._count_error = np.maximum(1 - self._frequency * self._period, 0.0) / (count + prior)

        means = np.where(seen, units / issues, 1.0)
        scatter = np.maximum(squares / means**2 - count, 0.0)
        pooled = scatter.sum() / max((issues - 1).sum(), 1)
        self._spread = (scatter + _POOLED_ISSUES * pooled) / (issues - 1 + _POOLED_ISSUES)
        """The variance of its batch sizes over their squared mean."""
        self._batch, self._log_error = _mean_batches(means, np.log1p(self._spread / issues), seen, prices)

    def predict(self, resupply: Floats, margin: float) -> tuple[Floats, Floats]:
        """Each part's rate and ratio."""
        batch = self._batch * (1 + margin)
        rates = self._frequency * batch
        ratios = batch * (1 + self._spread) * np.exp(self._log_error) - rates * self._period
        rate_error = self._count_error + np.expm1(self._log_error) + margin**2
        return rates, np.clip(ratios + rates * resupply * rate_error, 1.0, MAX_RATIO)


def _mean_batches(means: Floats, noise: Floats, seen: np.ndarray, prices: Floats) -> tuple[Floats, Floats]:
    """Each part's expected mean batch, and the variance of its logarithm. `noise` is that of the logarithm of `means`.

    Cheap parts tend to be drawn in larger numbers, which is all that is known of a part that was never `seen`.
    """
    if seen.sum() < 2:
        return np.where(seen, means, means.max()) * np.exp(noise), noise
    logs, priced = np.log(means) + noise / 2, prices > 0
    terms = np.ones((len(means), 1))
    if (seen & priced).sum() >= _PARTS_FOR_A_SLOPE:
        known = prices[seen & priced]
        terms = np.column_stack(
            (terms, np.log(np.where(priced, prices, np.median(known)).clip(known.min(), known.max())))
        )
    usual = terms @ np.linalg.lstsq(terms[seen], logs[seen], rcond=None)[0]
    scatter = ((logs - usual)[seen] ** 2).sum() / (seen.sum() - terms.shape[1])
    between = max(scatter - noise[seen].mean(), scatter / 10, 1e-12)
    own = np.where(seen, between / (between + noise), 0.0)
    error = (1 - own) * between
    return np.exp(usual + own * (logs - usual) + error / 2), error


def _splits(history: History, resupply: Floats, prices: Floats) -> Iterator[tuple[_Evidence, Replay]]:
    step = history.period if isinstance(history, Periods) else history.span / 10
    for start in sorted({round(share * history.span / step) * step for share in _PLANNED_ON}):
        if 1.5 * step < start < history.span - step / 2:
            early, replay = history.without_last(history.span - start), Replay(history, resupply, start)
            if early.units.any() and replay.demanded[_sample(prices)].any():
                yield _Evidence(early, prices), replay


def _sample(prices: Floats) -> slice:
    return slice(None, None, -(-len(prices) // _MOST_TRIED))


def _trial(splits: list[tuple[_Evidence, Replay]], resupply: Floats, prices: Floats, margin: float) -> Trial:
    sample, (stock, met, demanded) = _sample(prices), np.zeros((3, len(prices)))
    for evidence, replay in splits:
        rates, ratios = (each[sample] for each in evidence.predict(resupply, margin))
        stock[sample] = _cheap_stock(rates, ratios, resupply[sample], prices[sample])
        met += replay.met(stock)
        demanded += replay.demanded
    met, demanded = met[sample], demanded[sample]
    share = met.sum() / demanded.sum()
    return Trial(margin, float(share), float(np.linalg.norm(met - share * demanded) / demanded.sum()))


def _cheap_stock(rates: Floats, ratios: Floats, resupply: Floats, prices: Floats) -> Ints:
    """Nearly the cheapest stock that promises `PROMISE`: each part's best level at one price for a unit met."""
    means, ratios, parts = rates * resupply, np.maximum(ratios, 1 + 1e-6), np.arange(len(rates))
    tops = means + 5 * np.sqrt(means * ratios) + 6 * ratios
    bottoms = np.maximum(means - 3 * np.sqrt(means * ratios), 0.0)
    levels = np.ceil(bottoms[:, None] + (tops - bottoms)[:, None] * _GRID).astype(np.int64)
    levels[:, 0] = 0
    levels = np.maximum.accumulate(levels - np.arange(len(_GRID)), axis=1) + np.arange(len(_GRID))
    fills = batch_tails(means, ratios, np.repeat(parts, len(_GRID)), levels.ravel())[FILL_RATE].reshape(levels.shape)
    met, costs = fills * (rates / rates.sum())[:, None], levels * (prices / max(prices.max(), 1e-300))[:, None]

    def best(log_worth: float) -> Ints:
        return np.asarray(np.argmax(np.exp(log_worth) * met - costs, axis=1))

    low, high = -30.0, 50.0
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (low, middle) if met[parts, best(middle)].sum() >= PROMISE else (middle, high)
    return np.asarray(levels[parts, best(high)])
