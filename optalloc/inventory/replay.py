"""What a stock would have met of the demand that was really recorded.

Each issue is reordered at once, and the order comes in after exactly the resupply time. What cannot be met waits, and
has first call on what comes in. The stretch that is judged starts with the orders that earlier demand had left
outstanding, so that it is not flattered by a full shelf.

A log gives the moment of each issue. A period's total does not, so its units are taken to be asked for evenly through
the period: to take them all at one moment would leave a fast mover short even when its demand is perfectly steady.
"""

import numpy as np

from optalloc.model.history import History, Log, Periods
from optalloc_solvers.base import Floats


class Replay:
    """The demand of `history` from `start` on, for parts with these resupply times. All are in hours."""

    def __init__(self, history: History, resupply: Floats, start: float) -> None:
        if isinstance(history, Periods):
            found = _of_periods(history, resupply, start)
        else:
            assert isinstance(history, Log)
            found = _of_log(history, resupply, start)
        # Each stretch of demand has its part and its units, and the least and the most that were outstanding in it.
        self._part, self._units, self._least, self._most = found
        self.demanded: Floats = np.bincount(self._part, self._units, len(history.names)).astype(float)

    def met(self, stock: np.ndarray) -> Floats:
        """Each part's units that found stock on the shelf."""
        room, width = stock[self._part] - self._least, self._most - self._least
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.where(width > 1e-9, np.clip(room / width, 0.0, 1.0), room > -1e-9)
        return np.bincount(self._part, share * self._units, len(stock)).astype(float)


def _of_log(log: Log, resupply: Floats, start: float) -> tuple[np.ndarray, ...]:
    order = np.lexsort((log.issues.time, log.issues.part))
    part, time, units = log.issues.part[order], log.issues.time[order], log.issues.quantity[order]
    # With the parts laid end to end on one clock, one search finds the oldest order that is still outstanding.
    origin = part * (2.0 * log.span + 1)
    oldest = np.searchsorted(origin + time, origin + np.maximum(time - resupply[part], -0.5) + 1e-4, side="right")
    before = np.cumsum(units) - units
    outstanding = before - before[np.minimum(oldest, np.arange(len(part)))]
    judged = time >= start
    return part[judged], units[judged], outstanding[judged], (outstanding + units)[judged]


def _of_periods(history: Periods, resupply: Floats, start: float) -> tuple[np.ndarray, ...]:
    table, first = np.nan_to_num(history.table), round(start / history.period)
    so_far = np.cumsum(table, axis=1) - table
    part, column = np.nonzero(table[:, first:])
    column += first
    lag, units = resupply[part] / history.period, table[part, column]

    def outstanding(share: Floats | float) -> Floats:
        """When this share of the period has gone."""
        then = np.maximum(column + share - lag, 0.0)
        whole = np.minimum(then.astype(np.int64), table.shape[1] - 1)
        come_in = so_far[part, whole] + (then - whole) * table[part, whole]
        return np.asarray(so_far[part, column] + share * units - come_in)

    # Within a period, orders come in from two earlier ones in turn, so what is outstanding follows two straight lines.
    turn = lag % 1
    ends = np.array([outstanding(0.0), outstanding(turn), outstanding(1.0)])
    least, most = np.minimum(ends[:-1], ends[1:]), np.maximum(ends[:-1], ends[1:])
    return np.tile(part, 2), np.append(units * turn, units * (1 - turn)), least.ravel(), most.ravel()
