"""What a design uses of each resource. This is the one place that knows, so every source of designs asks here.

Most subsystems use so much for each unit. Three things make a subsystem's use *not linear*: existing units, which have
already paid for the sunk resources; a `by_count` list, which may even fall as the count rises; and an MTBF that is
chosen along a cost curve. A bound must therefore never multiply a count by a unit's use unless `is_linear` says that it
may. `least_uses` and `most_units` hold for every subsystem.

Amounts are kept in whole numbers where their decimals allow, so that sums and comparisons are exact.
"""

import bisect
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from optalloc.allocate.templates import one_of_each_template
from optalloc.model.batch import Batch
from optalloc.model.blocks import Design, ResolvedPart, ResolvedSubsystem, Span
from optalloc.model.long_list import remembered
from optalloc.model.problem import Problem
from optalloc.model.values import MAX_UNITS
from optalloc.schemes import scheme_named
from optalloc.schemes.stock_scheme import stock_scheme
from optalloc_solvers.base import Floats, checkpoint

UPKEEP = " upkeep"
"""The upkeep of fitted units is kept here like a resource, since it too depends only on how many of each part there
are. Every bound on a use then bounds it as well. The space keeps it apart from a resource called upkeep."""
_MAX_DECIMALS = 9
_EXACT_MIX = 200
"""Up to this many units, the least use of a mix with curves is exact. Past it, a quicker and weaker bound serves."""


class _Numbers(dict[ResolvedSubsystem, int]):
    """Each subsystem's place in the problem. A copy of one at a chosen MTBF has the same place."""

    def __missing__(self, block: ResolvedSubsystem) -> int:
        if block.origin is None:
            raise KeyError(block.name)
        return self[block.origin]


class ResourceMatrix:
    """Every part of every subsystem, end to end. Subsystem `i` has rows `start[i]:start[i + 1]`.

    `uses` is what one new unit of each part uses, times `scales`. Methods that take `names` give a column for each of
    those resources, by default all of them, in the same scaled amounts.
    """

    def __init__(self, problem: Problem) -> None:
        self._blocks = blocks = problem.blocks
        self.names = problem.resources
        self.number = _Numbers(zip(blocks, range(len(blocks)), strict=True))
        self.sunk = frozenset(problem.sunk_resources)
        # A chain may have no parts; it is given one that uses nothing.
        uses = [
            {} if part is None else _uses_of(block, part) if part.values else part.uses
            for block in blocks
            for part in block.parts or (None,)
        ]
        self.has_upkeep = any(row[UPKEEP] for row in uses if UPKEEP in row)
        self._columns = (*self.names, *[UPKEEP] * self.has_upkeep)
        self.start = np.cumsum([0, *(len(block.parts) or 1 for block in blocks)])
        self.uses = np.zeros((len(uses), len(self._columns)))
        self._scales = np.ones(len(self._columns))
        self.scales = self._scales[: len(self.names)]
        self.whole: set[str] = set()
        curved = [part for block in blocks for part in block.parts if part.curves]
        for place, name in enumerate(self._columns):
            self.uses[:, place] = [row.get(name, 0.0) for row in uses]
            if (scale := _whole_scale(self.uses[:, place], name, curved)) is not None:
                self.uses[:, place], self._scales[place] = np.round(self.uses[:, place] * scale), scale
                self.whole.add(name)
        self._all_linear = not curved and not any(block.existing for block in one_of_each_template(blocks))
        self._least_of_mixes: dict[int, Floats] = {}

    @classmethod
    def of(cls, problem: Problem) -> "ResourceMatrix":
        """That of a long parts list is made only once."""
        return remembered(problem.blocks, f"uses of {problem.resources} {problem.sunk_resources}", lambda: cls(problem))

    def scale(self, name: str) -> float:
        return float(self._scales[self._columns.index(name)])

    def columns(self, names: Sequence[str]) -> Floats:
        """What one new unit of each part uses."""
        return np.ascontiguousarray(self.uses[:, self._places(names)])

    def ceiling(self, name: str, limit: float) -> float:
        scaled = limit * self.scale(name)
        return float(math.floor(scaled * (1 + 1e-15))) if name in self.whole else scaled * (1 + 2e-13)

    def is_linear(self, block: ResolvedSubsystem) -> bool:
        """Whether each of its designs uses just the sum of its units' rows of `uses`."""
        return self._all_linear or not (any(block.existing or ()) or any(part.curves for part in block.parts))

    # What designs use

    def used_by(self, designs: Sequence[Design], names: Sequence[str] | None = None) -> Floats:
        """A row for each design. Of a sunk resource it is the new spend, and a stock is charged for what is bought."""
        batch, places = Batch.of(designs), self._places(names)
        runs, lengths = batch.runs
        sizes = np.array([len(design.lineup) or 1 for design in runs])
        parts = np.fromiter(itertools.chain.from_iterable(design.lineup or (0,) for design in runs), np.int64)
        parts += np.repeat(self.start[[self.number[design.block] for design in runs]], sizes)
        used = np.add.reduceat(self.uses[parts][:, places], np.cumsum(sizes) - sizes)
        used[[not design.lineup for design in runs]] = 0.0
        for row, design in enumerate(() if self._all_linear else runs):
            if not self.is_linear(design.block):
                used[row] = self._used_between(design, design, places)
        used = np.repeat(used, lengths, axis=0)
        stocks = {name: scheme for name in {design.scheme for design in runs} if (scheme := stock_scheme(name))}
        if stocks:
            bought = [stocks[design.scheme].sets_bought(design) if design.scheme in stocks else 1 for design in designs]
            used *= np.array(bought)[:, None]
        return used

    def used_by_counts(self, block: ResolvedSubsystem, counts: Sequence[int], names: Sequence[str]) -> Floats:
        """The least that so many units of each part use, whatever MTBFs are chosen. Infinite past a `by_count`."""
        places = self._places(names)
        rows = [self._least_of_part(block, index, count, places) for index, count in enumerate(counts)]
        return np.asarray(np.sum(rows, axis=0))

    def by_count(self, block: ResolvedSubsystem, units: int, names: Sequence[str]) -> Floats:
        """The same for each part alone, by part, count from 0 to `units`, and resource."""
        places, counts = self._places(names), range(units + 1)
        if self.is_linear(block):
            return np.asarray(self._rows(block)[:, None, places] * np.array(counts)[:, None])
        table = np.full((len(block.parts), len(counts), len(places)), math.inf)
        for index, part in enumerate(block.parts):
            for count in range(int(min(units, part.most_units)) + 1):
                checkpoint()
                table[index, count] = self._least_of_part(block, index, count, places)
        return table

    def least_between(self, lows: Sequence[Design], highs: Sequence[Design], names: Sequence[str]) -> Floats:
        """The least that any design uses whose MTBFs lie between those of `lows[i]` and `highs[i]`."""
        places = self._places(names)
        rows = [self._used_between(low, high, places) for low, high in zip(lows, highs, strict=True)]
        return np.array(rows).reshape(len(rows), len(places))

    # Bounds over all the designs of a subsystem

    def least_uses(self, block: ResolvedSubsystem, units: int, names: Sequence[str]) -> Floats:
        """No design of `units` or more units uses less. It never falls as `units` rises."""
        if not units or not block.parts:
            return np.zeros(len(names))
        places, indices = self._places(names), range(len(block.parts))
        if block.lineup is not None:
            return self.used_by_counts(block, [block.lineup.count(index) for index in indices], names)
        if self.is_linear(block):
            return np.asarray(self._rows(block)[:, places].min(axis=0) * units)
        if not block.mixing:
            return np.asarray(np.min([self._least_from(block, index, units, places) for index in indices], axis=0))
        rates = np.array([self._least_for_each_unit(block, index, places) for index in indices])
        free = np.array([sum(block.existing or ()) * (name in self.sunk) for name in names])
        least: Floats = rates.min(axis=0) * np.maximum(units - free, 0)
        if 0 < sum(for_sale := [part.obtainable == MAX_UNITS for part in block.parts]) < len(for_sale):
            # However little an obsolete part uses, the units beyond those that exist of it are of other parts.
            obsolete = sum(part.obtainable for part in block.parts if part.obtainable < MAX_UNITS)
            least = np.maximum(least, rates[for_sale].min(axis=0) * np.maximum(units - np.maximum(free, obsolete), 0))
        if any(part.curves for part in block.parts):
            exact = self._least_of_mix(block)
            least = np.maximum(least, exact[min(units, len(exact) - 1), places])
        return least

    def most_units(self, block: ResolvedSubsystem, room: Floats, names: Sequence[str]) -> int:
        """No design of more units fits in `room`."""
        if self.is_linear(block) and block.lineup is None:
            each = self.least_uses(block, 1, names)
            return int((room[each > 0] / each[each > 0]).min(initial=MAX_UNITS) * (1 + 1e-12))

        def too_many(units: int) -> bool:
            least = self.least_uses(block, units, names)
            return bool((least > room * (1 + 1e-12)).any() or np.isinf(least).any())

        reach = 8
        while reach < MAX_UNITS and not too_many(reach):
            reach *= 16
        return bisect.bisect_left(range(1, min(reach, MAX_UNITS) + 1), True, key=too_many)

    def has_free_units(self, block: ResolvedSubsystem, names: Sequence[str]) -> bool:
        """Whether some part can be added without end, and use none of these resources."""
        if self.is_linear(block):
            return not self._rows(block)[:, self._places(names)].any(axis=1).all()
        return any(
            part.most_units == MAX_UNITS and not any(map(_uses_of(block, part).get, names)) for part in block.parts
        )

    # One part's units

    def _places(self, names: Sequence[str] | None) -> list[int]:
        return [self._columns.index(name) for name in (self.names if names is None else names)]

    def _rows(self, block: ResolvedSubsystem) -> Floats:
        number = self.number[block]
        return self.uses[self.start[number] : self.start[number + 1]]

    def _amount(self, block: ResolvedSubsystem, index: int, count: int, place: int, mtbf: float | None) -> float:
        """What `count` units of a part use. Of a sunk resource, the units to be added are priced as one order."""
        part, name = block.parts[index], self._columns[place]
        if block.existing and name in self.sunk:
            count = max(count - block.existing[index], 0)
        curve = part.curves.get(name) if part.curves else None
        scale = float(self._scales[place])
        if curve is None:
            each = _uses_of(block, part).get(name, 0.0) * scale
            return count * (float(round(each)) if name in self.whole else each)
        amount = curve.amount(count, mtbf) * scale
        return float(round(amount)) if name in self.whole else amount

    def _used_between(self, low: Design, high: Design, places: list[int]) -> list[float]:
        """A power of the MTBF is monotone, so each part's least use is at one end of its range."""
        totals = [0.0] * len(places)
        for index in set(low.lineup):
            count = low.lineup.count(index)
            ends = {low.block.parts[index].chosen_mtbf, high.block.parts[index].chosen_mtbf}
            for column, place in enumerate(places):
                totals[column] += min([self._amount(low.block, index, count, place, mtbf) for mtbf in ends])
        return totals

    def _least_of_part(self, block: ResolvedSubsystem, index: int, count: int, places: list[int]) -> list[float]:
        part = block.parts[index]
        if count > part.most_units:
            return [math.inf] * len(places)
        return [min(self._amount(block, index, count, place, mtbf) for mtbf in _ends(part)) for place in places]

    def _least_from(self, block: ResolvedSubsystem, index: int, count: int, places: list[int]) -> Floats:
        """The least that `count` or more units of a part use. Only a `by_count` list can fall."""
        most = block.parts[index].most_units
        counts = range(count, most + 1) if count <= most < MAX_UNITS else [count]
        return np.asarray(np.min([self._least_of_part(block, index, each, places) for each in counts], axis=0))

    def _least_for_each_unit(self, block: ResolvedSubsystem, index: int, places: list[int]) -> list[float]:
        """The least that a part's new units use on average, at any count."""
        part, least = block.parts[index], []
        for place in places:
            if curve := (part.curves or {}).get(self._columns[place]):
                counts = range(1, len(curve.by_count) + 1) or [1]
                each = min(curve.amount(count, mtbf) / count for count in counts for mtbf in _ends(part))
                least.append(each * float(self._scales[place]) * (1 - 1e-14))
            else:
                least.append(float(self._rows(block)[index, place]))
        return least

    def _least_of_mix(self, block: ResolvedSubsystem) -> Floats:
        """Row n is the least that a mix of n or more units uses: a min-plus convolution over the parts."""
        number, places = self.number[block], self._places(self._columns)
        if number not in self._least_of_mixes:
            size = 1 + min(_EXACT_MIX, (block.units and block.units.high) or _EXACT_MIX)
            least = np.full((size, len(places)), math.inf)
            least[0] = 0.0
            for index, part in enumerate(block.parts):
                reach = size if part.most_units == MAX_UNITS else max(size, part.most_units + 1)
                own = np.array([self._least_of_part(block, index, count, places) for count in range(reach)])
                own, before = np.minimum.accumulate(own[::-1])[::-1], least.copy()
                for count in range(1, size):
                    np.minimum(least[count:], before[:-count] + own[count], out=least[count:])
            self._least_of_mixes[number] = least
        return self._least_of_mixes[number]


def _uses_of(block: ResolvedSubsystem, part: ResolvedPart) -> Mapping[str, float]:
    """A stock's upkeep is on the spares that are held, and not on those that are bought, so it is no use."""
    if "upkeep" not in part.values or scheme_named(block.schemes[0]).tags.holds_stock:
        return part.uses
    return {**part.uses, UPKEEP: part.values["upkeep"]}


def _ends(part: ResolvedPart) -> Sequence[float | None]:
    """The lowest and highest MTBF that may be chosen for a part."""
    levels = part.mtbf_levels
    return [None] if levels is None else (levels.low, levels.high) if isinstance(levels, Span) else levels


def _whole_scale(amounts: Floats, name: str, curved: Sequence[ResolvedPart]) -> float | None:
    """The least power of ten that makes every use of a resource a whole number, if there is one."""
    curves = [part.curves[name] for part in curved if part.curves and name in part.curves]
    if any(curve.exponent for curve in curves):
        return None
    amounts = np.append(amounts, [curve.coefficient * total for curve in curves for total in curve.by_count])
    for scale in (10.0**decimals for decimals in range(_MAX_DECIMALS + 1)):
        whole = np.round(amounts * scale)
        if (np.abs(whole - amounts * scale) <= 1e-15 * whole).all() and whole.sum() < 1e13:
            return scale
    return None
