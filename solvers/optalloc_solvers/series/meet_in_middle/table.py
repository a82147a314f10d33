"""The table of combinations, indexed by what they add to the use of each resource.

A combination completes a partial choice well only if it fills almost exactly the room that is left, since unused room
is charged at its price. So resource uses, in money at those prices, are cut into a grid of equal cells, and the cells
are hashed. A look-up then reads just the cell of the room that is left, and the few cells below it that it can afford.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optalloc_solvers.base import Floats, Ints, SolveControl, Stopped
from optalloc_solvers.jit import kernel
from optalloc_solvers.series.meet_in_middle.changes import Changes

Links = NDArray[np.int32]
NONE = -1
COST_LEVELS = 254
"""Costs are rounded down to this many levels in `Grid.least_level`. The next level means that no entry is there."""

_ENTRIES_PER_CELL = 0.1
"""Wider cells mean fewer cells to read in a look-up, and more entries to try in each."""
_NARROWEST_CELL = 0.4
"""As a share of the limit on cost. It keeps the number of cells in a look-up small where the table is dense."""
_MAX_AXES = 10
_SAMPLE = 2000
"""The entries from which the table's spread is estimated."""
_SLOTS_PER_CHAIN = 4
"""More slots make a look-up likelier to end at an empty one, and take more room in the processor's cache."""
_ENTRIES_PER_CALL = 500_000
_MULTIPLIERS = np.array(
    [1_540_483_477, 668_265_263, 374_761_393, 1_103_515_245, 1_812_433_253, 1_566_083_941, 461_845_907, 1_274_126_177,
     747_796_405, 1_597_334_677]
)  # fmt: skip
"""Arbitrary odd numbers. A cell's key is the sum of its coordinates times these."""


class Table(NamedTuple):
    """Entry 0 is the empty combination. Any other is its `parent` with one more `change`, to a higher menu."""

    sums: Floats
    """What each entry adds to the use of each resource, and last its cost."""
    parent: Links
    change: Links


class Grid(NamedTuple):
    axes: Ints
    """The resources that the grid has an axis for."""
    scales: Floats
    """Cells for each unit of those resources."""
    multipliers: Ints
    cell_width: float
    levels_per_cost: float
    least_level: NDArray[np.uint8]
    """By key, the least cost of any entry. Most look-ups end here, since they cannot afford it."""
    first: Links
    """By key, the first of a chain of entries."""
    following: Links


GridFields = tuple[Ints, Floats, Ints, float, float, NDArray[np.uint8], Links, Links]
"""A `Grid` as the plain tuple that kernels take."""


def bytes_per_entry(width: int) -> int:
    """With `width` resources, and counting the grid at its largest."""
    return 8 * (width + 1) + 12 + 2 * (4 + _SLOTS_PER_CHAIN)


def build_table(changes: Changes, caps: Floats, capacity: int, control: SolveControl) -> Table | None:
    """Every combination whose cost is within the cap of its top menu, or None if there are more than `capacity`."""
    table = Table(np.empty((capacity, changes.shift.shape[1] + 1)), *np.empty((2, capacity), dtype=np.int32))
    table.sums[0], table.parent[0], table.change[0] = 0.0, NONE, NONE
    extended, size = 0, 1
    while extended < size:
        if why := control.stop:
            raise Stopped(why)
        extended, size = _extend(*changes[:4], caps, *table, extended, size)
        if size == NONE:
            return None
    return Table(table.sums[:size], table.parent[:size], table.change[:size])


def build_grid(table: Table, prices: Floats, limit: float, control: SolveControl) -> Grid:
    """An index of the table, for look-ups that can spend about `limit`."""
    size = len(table.sums)
    sample = table.sums[:: size // _SAMPLE + 1, :-1] * prices
    width = _cell_width(sample, size, _NARROWEST_CELL * limit)
    # An axis along which nearly all entries share a cell would only add cells to read.
    spread = sample.std(axis=0)
    axes = np.argsort(-spread, kind="stable")[: min(_MAX_AXES, int((spread > width / 4).sum()))]
    chains = 1 << size.bit_length()
    grid = Grid(
        axes=axes,
        scales=prices[axes] / width,
        multipliers=_MULTIPLIERS[: len(axes)],
        cell_width=width,
        levels_per_cost=COST_LEVELS / limit,
        least_level=np.full(chains * _SLOTS_PER_CHAIN, COST_LEVELS + 1, dtype=np.uint8),
        first=np.full(chains, NONE, dtype=np.int32),
        following=np.empty(size, dtype=np.int32),
    )
    for begin in range(0, size, _ENTRIES_PER_CALL):
        if why := control.stop:
            raise Stopped(why)
        _insert(table.sums, begin, min(size, begin + _ENTRIES_PER_CALL), grid[:])
    return grid


def _cell_width(sample: Floats, size: int, narrowest: float) -> float:
    """The width at which a cell has about `_ENTRIES_PER_CELL`, if the entries are spread as a normal distribution."""
    centred = sample - sample.mean(axis=0)
    variances = np.maximum(np.linalg.eigvalsh(centred.T @ centred / len(sample)), 0.0)
    widths = narrowest * 2 ** (np.arange(100) / 4)
    crowding = size * np.prod(1 / np.sqrt(1 + 4 * math.pi * variances / widths[:, None] ** 2), axis=1)
    return float(widths[max(int((crowding <= _ENTRIES_PER_CELL).sum()) - 1, 0)])


@kernel
def _extend(
    start: Ints, menu_of: Ints, cost: Floats, shift: Floats, caps: Floats,
    sums: Floats, parent: Links, change: Links, entry: int, size: int,
) -> tuple[int, int]:  # fmt: skip
    """Add the children of entries from `entry` on. Returns the next entry and the new size, which is NONE if full."""
    width, enough = shift.shape[1], size + _ENTRIES_PER_CALL
    while entry < size < enough:
        spent = sums[entry, width]
        for menu in range(menu_of[change[entry]] + 1 if entry else 0, len(caps)):
            if spent + cost[start[menu]] > caps[menu]:
                break  # Higher menus cost more, and have lower caps.
            for added in range(start[menu], start[menu + 1]):
                if spent + cost[added] > caps[menu]:
                    break
                if size == len(sums):
                    return entry, NONE
                for k in range(width):
                    sums[size, k] = sums[entry, k] + shift[added, k]
                sums[size, width], parent[size], change[size] = spent + cost[added], entry, added
                size += 1
        entry += 1
    return entry, size


@kernel
def _insert(sums: Floats, begin: int, end: int, grid: GridFields) -> None:
    axes, scales, multipliers, _, levels_per_cost, least_level, first, following = grid
    # The keys are worked out first, so that the processor can overlap the scattered writes that follow.
    keys = np.zeros(end - begin, np.int64)
    for entry in range(begin, end):
        for axis in range(len(axes)):
            keys[entry - begin] += math.floor(sums[entry, axes[axis]] * scales[axis] + 0.5) * multipliers[axis]
    for entry in range(begin, end):
        slot, chain = keys[entry - begin] & (len(least_level) - 1), keys[entry - begin] & (len(first) - 1)
        level = min(int(sums[entry, -1] * levels_per_cost), COST_LEVELS)
        least_level[slot] = min(int(least_level[slot]), level)
        following[entry], first[chain] = first[chain], entry
