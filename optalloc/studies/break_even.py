"""The values of an input at which the best design changes."""

import html
import math
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from optalloc.allocate.formulation.input_warnings import input_warnings
from optalloc.allocate.formulation.validate import errors_name_file
from optalloc.model.blocks import Design
from optalloc.model.errors import InputError
from optalloc.model.formatting import amount, printable
from optalloc.model.problem import FORMAT, Problem
from optalloc.model.result import Result
from optalloc.model.settings import check_setting
from optalloc.model.units import short_name, to_rate, to_time
from optalloc.model.values import probability, real, shown
from optalloc.present import tables
from optalloc.present.studies import remarks
from optalloc.studies.designs import choices, in_words, reevaluate, still_best
from optalloc.studies.running import (
    Deadline,
    ProblemSource,
    answer,
    as_problem,
    progress_bar,
    stoppable,
    unproven,
    warnings_of,
)
from optalloc.studies.variations import Variations
from optalloc_solvers.base import Stopped

MAX_CHANGES = 200
CUT_SHORT = "The search"
"""It starts the note of a search that did not cover its range."""
_TOLERANCE = 1e-7
_MAX_LISTED = 8


@dataclass(frozen=True)
class Change:
    """The answers just below and just above `value`. One of them is `infeasible` where a design first becomes possible.

    For an input that is a count, `value` is the first count at which `above` is best.
    """

    value: float
    below: Result
    above: Result

    def differences(self) -> list[str]:
        """What changes, in words, a subsystem at a time."""
        below, above = self.below, self.above
        if not (below.subsystems and above.subsystems):
            side, result = ("above", above) if above.subsystems else ("below", below)
            return [f"feasible only {side}", *(f"{each.name}: {in_words(each)}" for each in result.subsystems)]
        return [
            f"{old.name}: {_contrast(in_words(old), in_words(new))}"
            for old, new, *designs in zip(
                below.subsystems, above.subsystems, below._designs, above._designs, strict=True
            )
            if len(set(map(choices, designs))) > 1
        ]


@dataclass(frozen=True, repr=False)
class BreakEven:
    """The changes of best design as one input rises, which `break_even` returns.

    Attributes:
        key: The input that was moved, from `low` to `high`.
        changes: Each has its `value`, and the results just `below` and `above` it.
        notes: What the search may have missed.
        warnings: What may make this the answer to another problem than was meant.

    Example:
        >>> pump = {"name": "pump", "parts": [{"name": "A", "reliability": 0.9, "uses": {"cost": 4}}]}
        >>> problem = optalloc.load({"maximize": "reliability", "limits": {"cost": 10}, "subsystem": [pump]})
        >>> optalloc.break_even(problem, "limits.cost", 5, 10).changes[0].differences()
        ['pump: 1 x A -> 2 x A']
    """

    key: str
    low: float
    high: float
    changes: Sequence[Change]
    notes: Sequence[str]
    unit: str = ""
    """Of the values, where the range was given as times or rates."""
    warnings: Sequence[str] = ()
    _problem: Problem | None = field(default=None, compare=False)
    _tried: Sequence[tuple[float, Result]] = field(default=(), compare=False)
    """The best at each step of the scan, for a report to draw."""

    @property
    def values(self) -> list[float]:
        return [change.value for change in self.changes]

    def to_dict(self) -> dict[str, Any]:
        changes = [
            {"value": each.value, "below": each.below.to_dict(), "above": each.above.to_dict()} for each in self.changes
        ]
        return {
            "format": FORMAT,
            **{key: value for key, value in vars(self).items() if not key.startswith("_")},
            "changes": changes,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def _title(self) -> str:
        count = len(self.changes)
        found = f"{count} change{'s' * (count > 1)} of best design" if count else "No change of best design found"
        return f"{found} for {printable(self.key)} from {_written(self.low)} to {self._value(self.high)}."

    def _value(self, value: float) -> str:
        return f"{_written(value)} {self.unit}".rstrip()

    def _lines(self) -> list[tuple[str, str]]:
        lines = []
        for change in self.changes:
            words = change.differences()
            more = [f"and {len(words) - _MAX_LISTED:,} more"] if len(words) > _MAX_LISTED else []
            lines.append((f"At {self._value(change.value)}", "; ".join(words[:_MAX_LISTED] + more)))
        return lines + remarks(vars(self))

    def __str__(self) -> str:
        return "\n".join([self._title(), "", *tables.labelled(self._lines())]).rstrip()

    def __repr__(self) -> str:
        return f"<BreakEven: {self.key} at {self.values}>"

    def _repr_html_(self) -> str:
        table = tables.Table([], [list(line) for line in self._lines()], left=2)
        return f"<p><b>{html.escape(self._title())}</b></p>\n{tables.table_html(table)}"


def _written(value: float) -> str:
    return f"{value:.15g}" if abs(value) < 1 else amount(value)


def break_even(
    problem: ProblemSource,
    key: str,
    low: float | str,
    high: float | str,
    *,
    steps: int = 20,
    time_limit: float | None = None,
    progress: bool | None = None,
    strict: bool = False,
    cancel: threading.Event | None = None,
) -> BreakEven:
    """Find each value of one input at which the best design changes.

    It solves at `steps` + 1 values and bisects between those that differ, so it misses a design that comes and goes
    within one step. A design that still ties for best, or only retunes a continuous decision, has not changed.

    Args:
        problem: A problem with an objective, or the path of its file.
        key: The input, named as for `Problem.replace`.
        low: Where the input starts: a number, or a time or rate with its unit.
        high: Where it ends.
        steps: How many steps the first scan takes.
        time_limit: Seconds for the whole search. The changes that were found by then are returned.
        progress: Whether to show a progress bar. By default it shows on a terminal.
        strict: Whether a warning is an error.
        cancel: An event that another thread may set, to end the search as the time limit would.

    Returns:
        The changes in rising order, with notes on how far the search got.

    Raises:
        InputError: There is no objective, or the key, the range or a setting cannot be used.

    Example:
        >>> pump = {"name": "pump", "parts": [{"name": "A", "reliability": 0.9, "uses": {"cost": 4}}]}
        >>> problem = optalloc.load({"maximize": "reliability", "limits": {"cost": 10}, "subsystem": [pump]})
        >>> optalloc.break_even(problem, "limits.cost", 5, 14).values
        [8.0, 12.0]
    """
    check_setting("steps", math.nan if steps is None else steps, 1, 10_000, whole=True)
    problem = as_problem(problem)
    with errors_name_file(problem), stoppable(cancel):
        if problem.objective is None:
            raise InputError("there is no objective, so no design is best", "Add one, or use sweep.")
        if not isinstance(key, str):
            raise InputError("it is not a key", 'Name one input, such as "limits.cost".', place="key")
        scan = _Scan(problem, key, low, high, Deadline(time_limit))
        # An input that has no effect at one end, such as a rate of 0, may still have one in the range.
        warnings = warnings_of(scan.variations.with_inputs({key: high}), strict)
        scan.variations.keep_menus(scan.deadline.portion(0.5).control)
        grid, notes = scan.grid(steps), []
        try:
            with progress_bar("Values", len(grid), wanted=progress) as advance, scan.variations.sharing_work([]):
                for value in grid:
                    scan.go_to(value)
                    advance()
        except _Stopped as stop:
            reached = f"got as far as {_written(scan.stretch[-1].value)}" if scan.stretch else "did not start"
            notes.append(f"{CUT_SHORT} {reached}: {stop}.")
    if scan.stretch and not scan.changes and not scan.designs:
        notes.append("It is infeasible at every value tried.")
    if not (scan.whole and len(grid) > scan.high - scan.low):
        notes.append(
            f"It was scanned in {len(grid) - 1} steps; a design that comes and goes within one step would be missed."
        )
    if scan.gap:
        notes.append(f"{unproven(scan.gap)}, so designs that close may be confused.")
    warnings = list(dict.fromkeys([*warnings, *scan.doubts]))
    return BreakEven(key, scan.low, scan.high, scan.changes, notes, scan.unit, warnings, problem, scan.tried)


class _Stopped(Exception):
    pass


class _Probe(NamedTuple):
    value: float
    best: Result


class _Scan:
    """Walks upward with one design, for as long as it stays among the best."""

    def __init__(self, problem: Problem, key: str, low: float | str, high: float | str, deadline: Deadline) -> None:
        self.problem, self.key, self.deadline = problem, key, deadline
        self.variations = Variations(problem)
        for end in (low, high):
            self.variations.with_inputs({key: end})
        self.unit = ""
        self.low, self.high = self._number(low), self._number(high)
        if not self.low < self.high:
            raise InputError(f"low {low} is not below high {high}", "Swap them, or widen the range.", place=key)
        self.whole = self._is_count()
        self.changes: list[Change] = []
        self.designs: Sequence[Design] = ()
        self.stretch: list[_Probe] = []
        """The values since the last change at which `designs` is known to be best."""
        self.gap = 0.0
        self.tried: list[tuple[float, Result]] = []
        self.doubts: list[str] = []
        """The warnings of the first solve that was not proven, such as of designs that were not examined."""

    def _number(self, end: float | str) -> float:
        if isinstance(end, str) and end.rstrip().endswith("%"):
            return probability(end)
        hours = self.problem.hours_in_unit_of(self.key)
        unit = short_name(self.problem.time_unit if hours == self.problem.unit_hours else "years")
        for read, name in ((to_time, unit), (to_rate, f"per {unit}")):
            with suppress(InputError):
                if not isinstance(end, str):
                    return real(end)
                value, self.unit = read(end, hours), name
                return value
        raise InputError(f"{shown(end)} cannot end a range", "Give a number, a time or a rate.", place=self.key)

    def _is_count(self) -> bool:
        if not (self.low.is_integer() and self.high.is_integer()):
            return False
        try:
            self.variations.with_inputs({self.key: self.low + 0.5})
        except InputError:
            return True
        return False

    def grid(self, steps: int) -> list[float]:
        """Even steps, but of the logarithm over two decades or more, and of the nines for a probability near 1."""
        low, high = self.low, self.high
        if 0.5 <= low < high < 1 and 1 - low >= 99 * (1 - high):
            values = 1 - np.geomspace(1 - low, 1 - high, steps + 1)
        else:
            values = (np.geomspace if 0 < 99 * low <= high else np.linspace)(low, high, steps + 1)
        if self.whole:
            values = np.arange(low, high + 1) if high - low <= steps else values.round()
        return sorted({low, *values[1:-1].tolist(), high})

    def go_to(self, value: float) -> None:
        target = self._solved(value)
        # Only the first keeps its design, since thousands of steps of a large system would fill the memory.
        self.tried.append(
            (value, replace(target.best, subsystems=(), _designs=(), problem=None) if self.tried else target.best)
        )
        if not self.stretch:
            self.designs, self.stretch = target.best._designs, [target]
            return
        while (same := self._restated(self.designs, target)) is None:
            self._cross(target)
        self.stretch.append(same)

    def _cross(self, above: _Probe) -> None:
        """Bisect to the first change below `above`, and take up the design beyond it."""
        below = self.stretch[-1]
        while (middle := self._between(below.value, above.value)) is not None:
            probe = self._solved(middle)
            same = self._restated(self.designs, probe)
            below, above = (below, probe) if same is None else (same, above)
        self.designs = above.best._designs
        # If the new design was as good all along, the old one was only the solver's pick among ties.
        earlier = []
        for probe in self.stretch:
            if (same := self._restated(self.designs, probe)) is None:
                break
            earlier.append(same)
        if len(earlier) == len(self.stretch) and self._restated(self.designs, below):
            self.stretch = [*earlier, above]
            if self.changes:
                self.changes[-1] = Change(
                    self.changes[-1].value, self.changes[-1].below, self._in_full(earlier[0].best)
                )
            return
        self.changes.append(
            Change(
                above.value if self.whole else _shortest(below.value, above.value),
                self._in_full(below.best),
                self._in_full(above.best),
            )
        )
        self.stretch = [above]
        if len(self.changes) >= MAX_CHANGES:
            raise _Stopped(f"it stops at {MAX_CHANGES} changes, so narrow the range")

    def _in_full(self, result: Result) -> Result:
        """The search works out only the objective and the floors. A result that is handed back has every figure."""
        if result.problem is None or not result.subsystems:
            return result
        with suppress(Stopped), self.variations.sharing_work(None), self.deadline.control.enforced():
            return replace(
                reevaluate(result.problem, result._designs, result),
                status=result.status,
                warnings=input_warnings(result.problem),
            )
        return result

    def _between(self, low: float, high: float) -> float | None:
        middle = (low + high) // 2 if self.whole else (low + high) / 2
        # A probability near 1 needs the digits of its complement.
        size = min(high, 1 - low) if high <= 1 else high
        close = not self.whole and high - low <= _TOLERANCE * max(abs(size), 1e-9 * (self.high - self.low))
        return middle if low < middle < high and not close else None

    def _solved(self, value: float) -> _Probe:
        late = self.deadline.passed
        best = None if late else answer(self.variations.with_inputs({self.key: value}), time_limit=self.deadline.left)
        if best is None or best.stopped in ("time", "interrupted"):
            raise _Stopped(self.deadline.reason)
        if best.status in ("feasible", "unknown"):
            self.doubts = self.doubts or list(best.warnings)
        if best.status == "unknown":
            raise _Stopped(f"no design was found at {_written(value)}, and none is proven impossible")
        if best.status == "feasible":
            self.gap = max(self.gap, math.inf if best.gap is None else best.gap)
        return _Probe(value, best)

    def _restated(self, designs: Sequence[Design], probe: _Probe) -> _Probe | None:
        result = still_best(designs, probe.best, self.deadline)
        if result is None and self.deadline.passed:
            raise _Stopped(self.deadline.reason)
        return None if result is None else _Probe(probe.value, result)


def _contrast(before: str, after: str) -> str:
    """Two designs in words, without the decisions that they share."""
    old, new = before.split(", "), after.split(", ")
    gone, come = [words for words in old if words not in new], [words for words in new if words not in old]
    return f"{', '.join(gone)} -> {', '.join(come)}" if gone and come else f"{before} -> {after}"


def _shortest(low: float, high: float) -> float:
    """The number between them that has the fewest digits."""
    if low <= 0 <= high:
        return 0.0
    return next(x for digits in range(1, 18) if low <= (x := float(f"{(low + high) / 2:.{digits}g}")) <= high)
