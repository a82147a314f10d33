"""How many of a set of active units are down, by recurrences with no subtraction.

Each argument but `counts` has a row for each type of unit, and any number of columns (designs or times).
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from optalloc.model.durations import Floats
from optalloc.model.errors import NoExactModel
from optalloc.schemes.base import Metrics
from optalloc_solvers.base import checkpoint

_MAX_WORK = 200_000_000
_MAX_CELLS = 2_000_000
_MANY_ALIKE = 500
"""Past so many identical units, the incomplete beta function is quicker than listing every number down."""


def tails(counts: Sequence[int], spare: int, fails: Floats, works: Floats) -> tuple[Floats, Floats]:
    """The chances that more than `spare` independent units are down, and that no more are (Sandia eq. 7.11)."""
    if len(counts) == 1 and counts[0] > _MANY_ALIKE and 0 <= spare < counts[0]:
        from scipy.special import betainc, betaincc

        # Both tails come from the smaller of the two chances, which is the one that has all its digits.
        down, up, rare = spare + 1, counts[0] - spare, fails[0] < 0.5
        return (
            np.where(rare, betainc(down, up, fails[0]), betaincc(up, down, works[0])),
            np.where(rare, betaincc(down, up, fails[0]), betainc(up, down, works[0])),
        )
    first, others = _split(counts)

    def of_columns(columns: slice) -> tuple[Floats, Floats]:
        chances = binomial(counts[first], fails[first, columns], works[first, columns])
        for kind in others:
            chances = with_unit(chances, fails[kind, columns], works[kind, columns])
        return sides(chances, spare)

    return in_batches(of_columns, sum(counts), fails.shape[1])


def in_batches(of_columns: Callable[[slice], tuple[Floats, Floats]], units: int, columns: int) -> tuple[Floats, Floats]:
    """Apply it to a few columns at a time."""
    if len(batches := _batches(units, columns)) <= 1:
        return of_columns(slice(None))
    found = []
    for some in batches:
        checkpoint()
        found.append(of_columns(some))
    lost, kept = np.hstack(found)
    return lost, kept


def _batches(units: int, columns: int) -> list[slice]:
    """Each column holds a chance for each number of units, so only so many are worked on at once."""
    step = max(_MAX_CELLS // units, 1)
    return [slice(first, first + step) for first in range(0, columns, step)]


def _side_by_side(batches: Iterable[Metrics]) -> Metrics:
    found = []
    for figures in batches:
        checkpoint()
        found.append(figures)
    return {name: np.concatenate([figures[name] for figures in found]) for name in found[0]}


def independent(counts: Sequence[int], spare: int, unit: Metrics) -> Metrics:
    """Long-run figures from those of each unit alone, for any lives and repair times (Sandia eq. 2.20, 2.21 at k = 1).

    An outage starts when a unit goes down while exactly `spare` others are down.
    """
    fails, works, rates = unit["unavailability"], unit["availability"], unit["frequency"]
    if len(batches := _batches(sum(counts), fails.shape[1])) > 1:
        own = ({name: values[:, columns] for name, values in unit.items()} for columns in batches)
        return _side_by_side(independent(counts, spare, each) for each in own)
    first, others = _split(counts)
    chances = binomial(counts[first] - 1, fails[first], works[first])
    falls = counts[first] * rates[first] * chances
    chances = with_unit(chances, fails[first], works[first])
    for kind in others:
        falls = with_unit(falls, fails[kind], works[kind]) + rates[kind] * chances
        chances = with_unit(chances, fails[kind], works[kind])
    many = np.array(counts, dtype=float)
    figures = {name: many @ values for name, values in unit.items()}
    figures["unavailability"], figures["availability"] = sides(chances, spare)
    figures["frequency"] = falls[spare] if spare >= 0 else np.zeros(falls.shape[1:])
    figures["visit"] = chances[0] * (many @ (unit["visit"] / works))
    return figures


def queued(counts: Sequence[int], spare: int, crews: int, lives: Floats, repair: Floats) -> Metrics:
    """Long-run figures where crews serve in order of failure, all in one exponential time of mean `repair`.

    This is a closed queueing network with a product form, so the lives matter only by their means: j units are down
    with a weight of j! / (min(1, crews) ... min(j, crews)) times the sum of the products of j of the units' odds.
    """
    if len(batches := _batches(sum(counts), len(repair))) > 1:
        return _side_by_side(queued(counts, spare, crews, lives[:, columns], repair[columns]) for columns in batches)
    odds = repair / lives
    down = np.arange(1, sum(counts) + 1)[:, None]
    busy = np.minimum(down, crews)
    first, others = _split(counts)
    count = counts[first]
    chances = _from_ratios(odds[first] * (count + 1 - down[:count]) / busy[:count])
    for kind in others:
        chances = with_unit(chances, odds[kind] * (down / busy)[: len(chances)], np.ones(1))
        chances /= chances.sum(axis=0)
    repairs = busy * chances[1:] / repair
    lost, kept = sides(chances, spare)
    return {
        "unavailability": lost,
        "availability": kept,
        "frequency": repairs[spare] if spare >= 0 else np.zeros_like(lost),
        "repairing": repairs.sum(axis=0) * repair,
        "corrective": repairs.sum(axis=0),
        "visit": repairs[0],
    }


def check_work(counts: Sequence[int]) -> None:
    units = sum(counts)
    if (others := units - max(counts)) * units > _MAX_WORK:
        raise NoExactModel(
            f"it mixes {others:,} other units into {units:,}, and the limit on the product is {_MAX_WORK:,}",
            "Use one type of unit, or run `optalloc simulate`.",
        )


def convolved(chances: Floats, others: Floats) -> Floats:
    """The distribution of the sum of two independent counts."""
    short, long = sorted((chances, others), key=len)
    total = np.zeros((len(short) + len(long) - 1, *long.shape[1:]))
    for count, chance in enumerate(short):
        checkpoint()
        total[count : count + len(long)] += chance * long
    return total


def _split(counts: Sequence[int]) -> tuple[int, list[int]]:
    """The commonest type, whose units are taken all at once, and the type of each other unit."""
    check_work(counts)
    first = max(range(len(counts)), key=counts.__getitem__)
    return first, [kind for kind, count in enumerate(counts) if kind != first for _ in range(count)]


def binomial(count: int, fails: Floats, works: Floats) -> Floats:
    down = np.arange(1, count + 1)[:, None]
    with np.errstate(divide="ignore", over="ignore"):
        return _from_ratios((count + 1 - down) / down * (fails / works))


def _from_ratios(ratios: Floats) -> Floats:
    """Chances from each one's ratio to the last. The ratios fall, so the products run out from the mode."""
    weights = np.ones((len(ratios) + 1, *ratios.shape[1:]))
    weights[1:] = np.cumprod(np.minimum(ratios, 1.0), axis=0)
    weights[:-1] *= np.cumprod(1 / np.maximum(ratios[::-1], 1.0), axis=0)[::-1]
    return np.asarray(weights / weights.sum(axis=0))


def with_unit(chances: Floats, fails: Floats, works: Floats) -> Floats:
    checkpoint()
    grown = np.zeros((len(chances) + 1, *chances.shape[1:]))
    np.multiply(chances, works, out=grown[:-1])
    grown[1:] += chances * fails
    return grown


def sides(chances: Floats, spare: int) -> tuple[Floats, Floats]:
    lost, kept = chances[max(spare + 1, 0) :].sum(axis=0), chances[: max(spare + 1, 0)].sum(axis=0)
    return lost / (lost + kept), kept / (lost + kept)
