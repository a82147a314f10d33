"""The depth-first part of the search: bound a box, shrink it, try a design from it, and split it.

A box is one row of numbers, so that a kernel can keep a stack of them. It has its bound, whether the bound by shares is
still worth working out, whether to split to suit that bound, the multipliers of each bound, and then `_BY_MENU` numbers
for each menu.
"""

import numpy as np

from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.jit import kernel
from optalloc_solvers.network.boxes.by_gains import bound_by_gains
from optalloc_solvers.network.boxes.by_shares import bound_by_shares
from optalloc_solvers.network.boxes.graph import Graph, Options, Work, chance_of_failing
from optalloc_solvers.network.boxes.knapsack import fit_limits

# These numbers change how long a proof takes, and never whether a bound is valid.

_ROUNDS_BY_SHARES, _ROUNDS_BY_GAINS = 3, 2
"""How often each bound is worked out for one box. Each time shrinks the box, and improves the next."""
_FIRST_LEANING = 0.2
_NEAR = 0.2
"""The bound by gains takes over once it reaches this share of the bound by shares."""
_WITHIN_REACH = 30.0
"""Boxes are split to suit the bound by gains unless it is below zero by so many times the other."""
_SHORT_MENU = 3
"""A longer range is cut nearer to its middle, or it would lose only one option at a time."""

BOUND, _WANTS_SHARES, _SPLITS_BY_SHARES, _PRICES = range(4)
_BY_MENU = 4
_FIRST, _LAST, _LEANING, _REFERENCE = range(_BY_MENU)


def whole_box(options: Options, start: Ints) -> Floats:
    """The box of all designs, for menus that begin at those rows."""
    by_menu = start[:-1], start[1:] - 1, np.full(len(start) - 1, _FIRST_LEANING), options.log_fails[start[:-1]]
    return np.concatenate(([0.0, 1.0, 1.0], np.zeros(2 * len(options.limits)), *by_menu))


@kernel
def explore(
    graph: Graph, options: Options, work: Work, stack: Floats, boxes: int, keep: float, best: Floats, design: Ints
) -> int:
    """Search from `stack[0]` for up to so many boxes. Returns how many are left on the stack.

    `best[0]` is the loss to beat. It falls as better designs are put in `design`. A box is dropped once its bound
    reaches the share `keep` of that.
    """
    menus, size = len(design), 1
    first, last = np.empty(menus, np.int64), np.empty(menus, np.int64)
    for _ in range(boxes):
        if size == 0 or size == len(stack):
            break
        size -= 1
        box = stack[size]
        for menu in range(menus):
            first[menu], last[menu] = _part(box, _FIRST, menus)[menu], _part(box, _LAST, menus)[menu]
        if not _may_beat(graph, options, work, box, first, last, keep * best[0]):
            continue
        _try(graph, options, work, first, last, best, design)
        split, cut, better_first = _where_to_split(len(graph.ends) - 1, options, work, box, first, last)
        if split < 0:
            continue
        for menu in range(menus):
            _part(box, _FIRST, menus)[menu], _part(box, _LAST, menus)[menu] = first[menu], last[menu]
        for place in range(len(box)):
            stack[size + 1, place] = box[place]
        _part(stack[size + better_first], _FIRST, menus)[split] = cut
        _part(stack[size + 1 - better_first], _LAST, menus)[split] = cut - 1
        size += 2
    return size


@kernel
def _part(box: Floats, which: int, menus: int) -> Floats:
    start = len(box) - (_BY_MENU - which) * menus
    return box[start : start + menus]


@kernel
def _may_beat(graph: Graph, options: Options, work: Work, box: Floats, first: Ints, last: Ints, target: float) -> bool:
    """Whether the box may hold a design with less loss than `target`. It is shrunk to those that may."""
    limits, by_shares, by_gains = len(options.limits), -np.inf, -np.inf
    prices = box[_PRICES : _PRICES + 2 * limits]
    leanings, reference = _part(box, _LEANING, len(first)), _part(box, _REFERENCE, len(first))
    for turn in range(0 if box[_WANTS_SHARES] else _ROUNDS_BY_SHARES, _ROUNDS_BY_SHARES + _ROUNDS_BY_GAINS):
        if box[BOUND] >= target or not fit_limits(options.uses, options.limits, first, last):
            return False
        if turn < _ROUNDS_BY_SHARES:
            bound = by_shares = bound_by_shares(graph, options, work, first, last, prices[:limits], reference, target)
        else:
            bound = by_gains = bound_by_gains(graph, options, work, first, last, prices[limits:], leanings, target)
        if bound > box[BOUND]:
            box[BOUND] = bound
        if turn >= _ROUNDS_BY_SHARES and by_gains < _NEAR * by_shares:
            break
    # The bound by gains improves faster as boxes shrink, so once it is near the other it is left to itself.
    if by_gains > _NEAR * by_shares:
        box[_WANTS_SHARES] = 0.0
    box[_SPLITS_BY_SHARES] = by_gains < -_WITHIN_REACH * by_shares
    return bool(box[BOUND] < target)


@kernel
def _try(graph: Graph, options: Options, work: Work, first: Ints, last: Ints, best: Floats, design: Ints) -> None:
    """Keep the last relaxation's design, brought within the box, if it fits and is the best so far."""
    choice, loss = work.choices[0], 0.0
    for menu in range(len(choice)):
        choice[menu] = min(max(choice[menu], first[menu]), last[menu])
        work.chances[0, menu] = options.fails[choice[menu]]
        if menu >= len(graph.ends) - 1:
            loss -= options.log_works[choice[menu]]
    for limit in range(len(options.limits)):
        used = 0.0
        for menu in range(len(choice)):
            used += options.uses[limit, choice[menu]]
        if used > options.limits[limit]:
            return
    loss -= np.log1p(-chance_of_failing(graph, work.chances[0], work.failing))
    if loss < best[0]:
        best[0] = loss
        for menu in range(len(choice)):
            design[menu] = choice[menu]


@kernel
def _where_to_split(
    levels: int, options: Options, work: Work, box: Floats, first: Ints, last: Ints
) -> tuple[int, int, int]:
    """The menu, or -1 if the box has one design; the first row of its better half; and 1 to search that half first.

    It is the menu that the bound in use is likely to be most wrong about.
    """
    chosen, cut, better_first, most = -1, 0, 1, 0.0
    logs, value, reference = options.log_fails, work.value, _part(box, _REFERENCE, len(first))
    for menu in range(len(first)):
        low, high = first[menu], last[menu]
        if low == high:
            continue
        under, row, upwards = work.choices[0, menu], low + 1, 1
        wanted = min(max(under, work.choices[1, menu]), high)
        if box[_WANTS_SHARES] and box[_SPLITS_BY_SHARES]:
            at = reference[menu]
            while row < high and logs[row] > (
                at if high - low < _SHORT_MENU else (2 * at + logs[low] + logs[high]) / 4
            ):
                row += 1
            between = max((logs[low] - at) * (at - logs[high]), 0.0) / (logs[low] - logs[high] + 1e-300)
            score, upwards = work.slopes[menu] * (between + 0.01), int(2 * at < logs[row - 1] + logs[row])
        elif menu < levels:
            score = value[low] - value[wanted]
            while row < wanted and value[low] - value[row] < 0.9 * score:
                row += 1
        else:
            score, row = abs(value[under] - value[wanted]), max(row, (under + wanted + 1) // 2)
        if chosen < 0 or score > most:
            chosen, cut, better_first, most = menu, row, upwards, score
    return chosen, cut, better_first
