"""The recorded demand for each part: the units of each period, or a log with an entry for each issue.

Times are in hours from the start of the record. Quantities need not be whole.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from optalloc.model.errors import InputError
from optalloc.model.rate_spread import JEFFREYS_FAILURES
from optalloc_solvers.base import Floats, Ints

_SLACK = 0.02
"""A time may differ by this share from a whole number of periods, as a year does from 52 weeks."""


class Issues(NamedTuple):
    """Every demand: whose it is, as a place in `History.names`, when it came, and for how many units."""

    part: Ints
    time: Floats
    quantity: Floats

    def where(self, kept: np.ndarray) -> "Issues":
        return Issues(self.part[kept], self.time[kept], self.quantity[kept])


def net_of_returns(account: Ints, quantity: Floats) -> Floats:
    """Each quantity, once returns have cancelled the latest issues before them. Each account comes whole, in order."""
    net, touched = quantity.clip(0), np.flatnonzero(np.isin(account, account[quantity < 0]))[::-1]
    owed, whose = 0.0, -1
    for place, own, units in zip(touched.tolist(), account[touched].tolist(), quantity[touched].tolist(), strict=True):
        units, whose = units - (owed if own == whose else 0.0), own
        net[place], owed = max(units, 0.0), max(-units, 0.0)
    return net


@dataclass(frozen=True, eq=False)
class History(ABC):
    names: Sequence[str]
    """The subsystem of each part."""
    span: float
    """The length of the whole record."""
    gross: Issues | None = field(default=None, kw_only=True)
    """Where returns have cancelled some issues: the record before they did, by part and then by time."""

    @property
    @abstractmethod
    def issues(self) -> Issues: ...

    @property
    @abstractmethod
    def recorded(self) -> Floats:
        """For how long each part's demand was recorded."""

    @property
    @abstractmethod
    def ratios(self) -> Floats:
        """Each part's variance of demand over its mean, and at least 1."""

    @abstractmethod
    def without_last(self, hours: float) -> Self:
        """The record up to `hours` before its end."""

    @property
    def units(self) -> Floats:
        return self._totals(self.issues.quantity)

    @property
    def rates(self) -> Floats:
        """Each part's units an hour. One with no demand gets half a unit, since a rate of 0 would promise too much."""
        return np.asarray(np.where((units := self.units) > 0, units, JEFFREYS_FAILURES) / self.recorded)

    def _known_at(self, time: float) -> Issues:
        """The issues as they then stood, since a later return could not yet have cancelled any."""
        if self.gross is None:
            return self.issues.where(self.issues.time < time)
        early = self.gross.where(self.gross.time < time)
        net = net_of_returns(early.part, early.quantity)
        return early._replace(quantity=net).where(net > 0)

    def _totals(self, amounts: Floats) -> Floats:
        return np.bincount(self.issues.part, amounts, len(self.names)).astype(float)


@dataclass(frozen=True, eq=False)
class Periods(History):
    table: Floats
    """A row for each part and a column for each period, the earliest first. NaN is a period with no record."""

    @property
    def period(self) -> float:
        return self.span / int(self.table.shape[1])

    @property
    def issues(self) -> Issues:
        """All the demand of a period is one issue, at the period's start."""
        part, column = np.nonzero(self.table > 0)
        return Issues(part, column.astype(float) * self.period, self.table[part, column])

    @property
    def recorded(self) -> Floats:
        # A row that is blank throughout had no demand in the whole span.
        return np.where(self._counts > 0, self._counts * self.period, self.span)

    @property
    def ratios(self) -> Floats:
        means = np.nansum(self.table, axis=1) / np.maximum(self._counts, 1)
        variances = np.nansum((self.table - means[:, None]) ** 2, axis=1) / np.maximum(self._counts - 1, 1)
        return np.asarray(np.maximum(variances / np.where(means > 0, means, 1.0), 1.0))

    @property
    def _counts(self) -> Ints:
        return np.asarray(np.count_nonzero(~np.isnan(self.table), axis=1))

    def without_last(self, hours: float) -> Self:
        dropped = round(hours / self.period)
        if not dropped or abs(dropped * self.period - hours) > _SLACK * hours:
            cause = f"it is {hours / self.period:.3g} of the history's periods"
            raise InputError(cause, 'Give a whole number of them, with the unit, as in "1 year".')
        kept = max(self.table.shape[1] - dropped, 0)
        issues, table = self._known_at((kept - 0.5) * self.period), 0 * self.table[:, :kept]
        np.add.at(table, (issues.part, np.rint(issues.time / self.period).astype(np.int64)), issues.quantity)
        return replace(self, span=kept * self.period, table=table)


@dataclass(frozen=True, eq=False)
class Log(History):
    entries: Issues

    @property
    def issues(self) -> Issues:
        return self.entries

    @property
    def recorded(self) -> Floats:
        return np.full(len(self.names), self.span)

    @property
    def ratios(self) -> Floats:
        units = self.units
        return np.asarray(np.maximum(self._totals(self.entries.quantity**2) / np.where(units > 0, units, 1.0), 1.0))

    def without_last(self, hours: float) -> Self:
        span = max(self.span - hours, 0.0)
        return replace(self, span=span, entries=self._known_at(span))


class Backtest(NamedTuple):
    """A history, and the start of it on which the stock is planned. The rest is replayed."""

    whole: History
    planned_on: History
