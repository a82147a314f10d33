"""The usual rule for spares: every part is stocked to one common fill rate, whatever it costs.

The least such rate that does as well as a proposal is found on a few levels of each part. Rounding each part's stock
up to a listed level shows which rates are too low, and rounding down which are high enough. The levels between those
are then listed more closely, until no rounding is left.
"""

import bisect
from typing import NamedTuple

import numpy as np

from optalloc.allocate.formulation.resources import ResourceMatrix
from optalloc.allocate.menus.source import ranges
from optalloc.inventory.demand import Demands
from optalloc.inventory.rules import StockRules
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc_solvers.base import Flags, Floats, Ints
from optalloc_solvers.loss import loss_of

_PARTS_AT_ONCE = 10_000
_FIRST_LEVELS = 32


class UsualRule(NamedTuple):
    stock: Ints
    figures: dict[str, float]
    """As `Result.usual_rule` has them."""


class _Levels(NamedTuple):
    """Some of the allowed levels of each part, end to end."""

    stock: Ints
    part: Ints
    met: Floats
    """The fill rate, or for a kit the chance of lasting."""
    loss: Floats
    """What adds up, over the parts, to the loss of the measure."""
    follows: Flags
    """Whether no allowed level was passed over just below it."""


def usual_rule(problem: Problem, measure: str, result: Result) -> UsualRule | None:
    """None if no common rate does as well on `measure`."""
    blocks, reached = problem.blocks, result.measures[measure]
    if len(blocks) < 2 or not reached:
        return None
    rules, demands = StockRules(blocks), Demands(blocks, measure == "reliability")
    is_filled = measure == "fill_rate"
    ours = 1 - reached if is_filled else float(loss_of(np.array(result.measures[f"un{measure}"]), np.array(reached)))
    held = np.array([own.stock for own in result.subsystems])
    for deviations in (4, 10, 40):
        tops = np.maximum(held, demands.means + deviations * (demands.deviations + demands.ratios)).astype(np.int64)
        tops = np.minimum(rules.at_least(np.arange(len(blocks)), tops), rules.high)
        if found := _least_rate(rules, demands, measure, tops, ours * (1 + 1e-12) + 1e-15 * is_filled):
            rate, stock, loss = found
            matrix = ResourceMatrix.of(problem)
            used = ((stock - rules.owned) @ matrix.uses / matrix.scales).tolist()
            figures = {"overall_fill_rate": 1 - loss} if is_filled else {measure: float(np.exp(-loss))}
            figures |= {f"uses.{name}": amount for name, amount in zip(matrix.names, used, strict=True)}
            return UsualRule(stock, {"fill_rate": rate, **figures})
    return None


def _least_rate(
    rules: StockRules, demands: Demands, measure: str, highs: Ints, most_loss: float
) -> tuple[float, Ints, float] | None:
    """The rate, its stock and its loss. None if that takes more than `highs`."""
    lows, count = rules.low, _FIRST_LEVELS
    while True:
        listed = _listed(rules, demands, measure, lows, highs, count)
        firsts = np.searchsorted(listed.part, np.arange(len(lows)))
        lasts = np.append(firsts[1:], len(listed.part)) - 1

        def rows(rate: float, met: Floats = listed.met, firsts: Ints = firsts, lasts: Ints = lasts) -> Ints:
            return np.minimum(firsts + np.add.reduceat(met < rate, firsts), lasts)

        # A rate can be judged only if each part's listed levels reach it, or its rules allow no more.
        rates = np.sort(listed.met[listed.met <= listed.met[lasts][highs < rules.high].min(initial=1.0)])
        first_enough = (
            bisect.bisect_left(rates, True, key=lambda rate, loss=loss: bool(loss[rows(rate)].sum() <= most_loss))  # type: ignore[misc]
            for loss in (listed.loss, np.where(listed.follows, listed.loss, np.roll(listed.loss, 1)))
        )
        if (least := next(first_enough)) == len(rates):
            return None
        if listed.follows[chosen := rows(rates[least])].all():
            return float(rates[least]), listed.stock[chosen], float(listed.loss[chosen].sum())
        lows, count = listed.stock[np.maximum(chosen - 1, firsts)], 2 * count
        highs = listed.stock[rows(rates[enough])] if (enough := next(first_enough)) < len(rates) else highs


def _listed(rules: StockRules, demands: Demands, measure: str, lows: Ints, highs: Ints, count: int) -> _Levels:
    """About `count` levels of each part, with both `lows` and `highs`, which are allowed."""
    pieces, strides = [], (highs - lows) // count + 1
    total = demands.rates.sum() or 1.0
    for first in range(0, len(lows), _PARTS_AT_ONCE):
        lot = slice(first, first + _PARTS_AT_ONCE)
        steps, which = ranges(np.zeros_like(lows[lot]), -((lows - highs) // strides)[lot])
        which += first
        stock = np.minimum(rules.at_least(which, lows[which] + steps * strides[which]), highs[which])
        new = (steps == 0) | (stock > np.roll(stock, 1))
        steps, which, stock = steps[new], which[new], stock[new]
        figures = demands.figures(which, stock)
        if measure == "fill_rate":
            loss = figures["unmet_demand"] / total
        else:
            loss = loss_of(figures[f"un{measure}"], figures[measure])
        follows = (steps == 0) | (rules.at_least(which, np.roll(stock, 1) + 1) >= stock)
        pieces.append((stock, which, figures[measure if demands.mission else "fill_rate"], loss, follows))
    return _Levels(*map(np.concatenate, zip(*pieces, strict=True)))
