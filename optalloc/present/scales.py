"""The axes of charts: where a value lies along one, and its ticks."""

import math
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

from optalloc.model import formatting


class Scale(NamedTuple):
    start: float
    end: float
    """It may be below `start`."""
    ticks: Sequence[float]
    label: Callable[[float], str]
    logarithmic: bool = False

    def share(self, value: float) -> float:
        """How far along it a value lies, from 0 to 1. One beyond an end is put at that end."""
        low, high = sorted((self.start, self.end))
        value = min(max(value, low), high)
        if self.logarithmic:
            return (math.log(value) - math.log(self.start)) / (math.log(self.end) - math.log(self.start))
        return (value - self.start) / (self.end - self.start)


def linear(values: Iterable[float]) -> Scale:
    """With a little room at each end, but not below zero if no value is."""
    finite = [value for value in values if math.isfinite(value)]
    low, high = min(finite, default=0.0), max(finite, default=1.0)
    margin = 0.04 * (high - low) if high - low > 1e-6 * abs(high) else 0.1 * abs(high) or 1.0
    low, high = max(low - margin, 0.0) if low >= 0 else low - margin, high + margin
    return Scale(low, high, _even_ticks(low, high), _plain_label)


def linear_chances(fails: Iterable[float]) -> Scale:
    """Chances of failure in even steps, the worst first, labelled with their complements."""
    plain = linear(fails)
    return Scale(min(plain.end, 1.0), plain.start, [tick for tick in plain.ticks if tick <= 1], nines_label)


def nines(fails: Iterable[float]) -> Scale:
    """Chances of failure by their logarithms, the worst first, labelled with their complements.

    A chance of zero lies at the far end, a decade past the least of the others.
    """
    shown = list(fails)
    positive = [max(chance, 1e-280) for chance in shown if chance > 0]
    best, worst = (min(positive), max(positive)) if positive else (1e-3, 1.0)
    margin = max(worst / best, 1.2) ** 0.05
    best, worst = best / margin / (10 if len(positive) < len(shown) else 1), min(worst * margin, 1.0)
    return Scale(worst, best, _log_ticks(best, worst), nines_label, logarithmic=True)


def _plain_label(value: float) -> str:
    return formatting.amount(value, 10) if 1e-4 <= abs(value) < 1e12 else f"{value:.10g}"


def nines_label(fails: float) -> str:
    """The complement of a tick's chance of failure: exactly, or else as a number of nines."""
    short = Decimal(f"{fails:.10g}")
    if 0 < fails < 1e-7:
        return formatting.nines(fails, decimals=1 + len(short.normalize().as_tuple().digits))
    return f"{(1 - short).normalize():f}"


def _even_ticks(low: float, high: float) -> list[float]:
    """At most seven, in steps of 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(max((high - low) / 6, 1e-300)))
    step = next((digit * power for digit in (1, 2, 5) if (high - low) / (digit * power) <= 6), 10 * power)
    return [float(f"{count * step:.14g}") for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _log_ticks(low: float, high: float) -> list[float]:
    """Whole nines where there are several; else 1, 2 and 5 of each; else even steps."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    stride = math.ceil(len(powers) / 9)
    for digits in ((1,), (1, 2, 5)):
        ticks = [float(f"{digit}e{power}") for power in powers if power % stride == 0 for digit in digits]
        if len(inside := [tick for tick in ticks if low <= tick <= high]) >= 3:
            return inside
    return [tick for tick in _even_ticks(low, high) if low <= tick <= high]
