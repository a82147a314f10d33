"""The fill rate that a proposed stock would have met on the demand that was held back from its planning."""

import numpy as np

from optalloc.inventory.demand import Demands, time_away
from optalloc.inventory.replay import Replay
from optalloc.model.history import Backtest
from optalloc.model.problem import Problem
from optalloc.model.records import Backtested
from optalloc.model.result import Result
from optalloc_solvers.base import Ints


def replayed(problem: Problem, backtest: Backtest, result: Result, usual: Ints | None) -> Backtested:
    """The figures of `Result.backtest`. `usual` is the stock of the usual rule."""
    history, start = backtest.whole, backtest.planned_on.span
    place_of = {block.name: place for place, block in enumerate(problem.blocks)}
    places = np.array([place_of[name] for name in history.names])
    blocks, stock = [problem.blocks[place] for place in places], np.array([own.stock for own in result.subsystems])
    replay = Replay(history, np.array([sum(time_away(block.parts[0])) for block in blocks]) * problem.unit_hours, start)
    demands, every = Demands(blocks, False), np.arange(len(blocks))
    demanded, met = float(replay.demanded.sum()), float(replay.met(stock[places]).sum())
    unmet = demands.figures(every, stock[places])["unmet_demand"]
    found: Backtested = {
        "planned_on": start / problem.unit_hours,
        "replayed": (history.span - start) / problem.unit_hours,
        "expected": float(demands.rates.sum()) * (history.span - start) / problem.unit_hours,
        "demanded": demanded,
        "met": met,
        "promised": 1 - float(unmet.sum() / demands.rates.sum()),
        "fill_rate": met / demanded,
    }
    if usual is not None:
        found["usual_rule"] = float(replay.met(usual[places]).sum()) / demanded
    return found
