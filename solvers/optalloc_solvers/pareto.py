"""Dominance queries in any number of dimensions. Less is better in every column, and the answers are exact.

Up to three columns, the rows are sorted and swept once. Otherwise they go in a k-d tree. Each node of the tree keeps
its low corner, the least figure of each column among its rows. If the corner does not pass a query's test then no row
below it can, so the node is skipped.
"""

import numpy as np

from optalloc_solvers.base import Flags, Floats, Ints
from optalloc_solvers.jit import kernel

_LEAF = 24
"""A node with no more rows than this is not split, since scanning so few is quicker than descending."""
_DEPTH = 100
"""Nor is one this deep, which bounds the stack that a query needs."""
_MOST_SWEPT = 5000
"""With three columns, a sweep's time can go as the square of the rows. Past so many, the tree is safer."""
FIRST, LAST, CHILD, LEVEL = range(4)
"""A node's columns: its rows, the first of its two children or 0 for a leaf, and its depth."""


def undominated(points: Floats, start: Ints | None = None) -> Flags:
    """Marks the rows that no other row of the same group beats or equals; of equal rows, the first.

    Group `i` is rows `start[i]:start[i + 1]`; by default there is one.
    """
    keep = np.empty(len(points), dtype=np.bool_)
    groups = np.array([0, len(points)]) if start is None else start
    mark_undominated(np.ascontiguousarray(points, dtype=np.float64), groups.astype(np.int64), keep)
    return keep


@kernel
def build_kdtree(points: Floats, first: int, last: int) -> tuple[Floats, Ints, Ints, Floats]:
    """A tree of rows `first:last`: the rows in tree order, where each came from, the nodes, and their low corners."""
    count, width = last - first, points.shape[1]
    rows, origin = np.empty((count, width)), np.empty(count, np.int64)
    for i in range(count):
        origin[i] = first + i
        for k in range(width):
            rows[i, k] = points[first + i, k]
    most = count // 3 + 2 * _DEPTH
    nodes, low = np.empty((most, 4), np.int64), np.empty((most, width))
    whole = np.empty(width)
    nodes[0, FIRST], nodes[0, LAST], nodes[0, LEVEL] = 0, count, 0
    node, total = 0, 1
    while node < total:
        begin, end = nodes[node, FIRST], nodes[node, LAST]
        # Find the low corner, and the column that is widest for its range over all the rows. Cut that at its mean.
        axis, widest, cut = -1, 0.0, 0.0
        for k in range(width):
            least, greatest, added = np.inf, -np.inf, 0.0
            for i in range(begin, end):
                least, greatest, added = min(least, rows[i, k]), max(greatest, rows[i, k]), added + rows[i, k]
            low[node, k] = least
            if node == 0:
                whole[k] = greatest - least
            mean = added / (end - begin)
            if least < mean <= greatest and (greatest - least) / whole[k] > widest:
                axis, widest, cut = k, (greatest - least) / whole[k], mean
        nodes[node, CHILD] = 0
        if end - begin > _LEAF and axis >= 0 and total + 2 <= most and nodes[node, LEVEL] < _DEPTH:
            middle = begin
            for i in range(begin, end):
                if rows[i, axis] < cut:
                    origin[i], origin[middle] = origin[middle], origin[i]
                    for k in range(width):
                        rows[i, k], rows[middle, k] = rows[middle, k], rows[i, k]
                    middle += 1
            nodes[node, CHILD] = total
            nodes[total, FIRST], nodes[total, LAST] = begin, middle
            nodes[total + 1, FIRST], nodes[total + 1, LAST] = middle, end
            nodes[total, LEVEL] = nodes[total + 1, LEVEL] = nodes[node, LEVEL] + 1
            total += 2
        node += 1
    return rows, origin, nodes, low


@kernel
def mark_undominated(points: Floats, start: Ints, keep: Flags) -> None:
    """The kernel of `undominated`, which writes its answer to `keep`."""
    for group in range(len(start) - 1):
        for row in range(start[group], start[group + 1]):
            keep[row] = False
        for row in undominated_rows(points, start[group], start[group + 1]):
            keep[row] = True


@kernel
def undominated_rows(points: Floats, first: int, last: int) -> Ints:
    """Those among `first:last`. It is quickest if the rows are a few runs, each in the order that this returns."""
    width, count = points.shape[1], 0
    can_sweep = 0 < width < 3 or (width == 3 and last - first <= _MOST_SWEPT)
    for row in range(first, last if can_sweep else first):
        for k in range(width):
            can_sweep &= not np.isnan(points[row, k])
    if can_sweep:
        return _swept(points, _in_order(points, first, last))
    rows, origin, nodes, low = build_kdtree(points, first, last)
    marks = mark_in_tree(rows, origin, nodes, low, 0, len(origin))
    for i in range(len(origin)):
        origin[count] = origin[i]
        count += marks[i]
    return origin[:count]


@kernel
def _in_order(points: Floats, first: int, last: int) -> Ints:
    """Rows `first:last` by their first column, then their second and so on. It merges the runs that are in order."""
    count, last_column = last - first, points.shape[1] - 1
    order, merged, starts = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count + 2, np.int64)
    runs = 0
    for row in range(first, last):
        k, before = 0, max(row - 1, first)
        while k < last_column and points[row, k] == points[before, k]:
            k += 1
        order[row - first] = row
        if row == first or points[row, k] < points[before, k]:
            starts[runs] = row - first
            runs += 1
    while runs > 1:
        starts[runs] = starts[runs + 1] = count
        for run in range(0, runs, 2):
            left, right, middle, end = starts[run], starts[run + 1], starts[run + 1], starts[run + 2]
            starts[run // 2] = left
            for place in range(left, end):
                takes_right = left == middle
                if right < end and not takes_right:
                    k, one, other = 0, order[left], order[right]
                    while k < last_column and points[one, k] == points[other, k]:
                        k += 1
                    takes_right = points[other, k] < points[one, k]
                merged[place] = order[right if takes_right else left]
                left, right = left + 1 - takes_right, right + takes_right
        order, merged, runs = merged, order, (runs + 1) // 2
    return order


@kernel
def _swept(points: Floats, order: Ints) -> Ints:
    """The undominated rows, given in sorted order. No row can beat an earlier one, so the first column is settled.

    The rows so far that are undominated in the other two columns make a staircase, which rises in one and falls in
    the other. With fewer columns, the last stands for both.
    """
    rising, falling = min(1, points.shape[1] - 1), points.shape[1] - 1
    stairs, steps, count = np.empty((len(order), 2)), 0, 0
    for i in range(len(order)):
        across, height = points[order[i], rising], points[order[i], falling]
        after, end = 0, steps
        while after < end:
            middle = (after + end) // 2
            after, end = (middle + 1, end) if stairs[middle, 0] <= across else (after, middle)
        if after and stairs[after - 1, 1] <= height:
            continue
        # The new step takes the place of those that it beats.
        place = after - 1 if after and stairs[after - 1, 0] == across else after
        while end < steps and stairs[end, 1] >= height:
            end += 1
        shift = place + 1 - end
        for moved in range(steps - end if shift else 0):
            step = steps - 1 - moved if shift > 0 else end + moved
            stairs[step + shift, 0], stairs[step + shift, 1] = stairs[step, 0], stairs[step, 1]
        stairs[place, 0], stairs[place, 1], order[count] = across, height, order[i]
        steps, count = steps + shift, count + 1
    return order[:count]


@kernel
def mark_in_tree(rows: Floats, origin: Ints, nodes: Ints, low: Floats, first: int, last: int) -> Flags:
    """Which of a tree's rows `first:last`, in tree order, no other row of the tree dominates."""
    width = rows.shape[1]
    stack, marks = np.empty(_DEPTH + 2, np.int64), np.empty(last - first, np.bool_)
    last_winner = 0
    for i in range(first, last):
        # Neighbours in tree order often fall to the same row, so that one is tried first.
        beaten, depth, begin, end = False, 1, last_winner, last_winner + 1
        stack[0] = 0
        while True:
            # Scan the rows in hand, and then take the next node whose corner could beat this row.
            for j in range(begin, end):
                covers, better = True, origin[j] < origin[i]
                for k in range(width):
                    covers &= rows[j, k] <= rows[i, k]
                    better |= rows[j, k] < rows[i, k]
                if covers and better:
                    beaten, last_winner = True, j
                    break
            if beaten or depth == 0:
                break
            depth -= 1
            node, begin, end, covers = stack[depth], 0, 0, True
            for k in range(width):
                covers &= low[node, k] <= rows[i, k]
            if covers and nodes[node, CHILD] == 0:
                begin, end = nodes[node, FIRST], nodes[node, LAST]
            elif covers:
                stack[depth], stack[depth + 1] = nodes[node, CHILD], nodes[node, CHILD] + 1
                depth += 2
        marks[i - first] = not beaten
    return marks


@kernel
def best_pair(points: Floats, rows: Floats, nodes: Ints, low: Floats, room: Floats) -> tuple[int, int]:
    """The row of `points` and of a tree whose sum is within `room` and strictly least in column 0, or -1 twice.

    `room[0]` is lowered to that sum.
    """
    width = points.shape[1]
    stack, left = np.empty(_DEPTH + 2, np.int64), np.empty(width)
    best_point = best_row = -1
    for i in range(len(points)):
        for k in range(width):
            left[k] = room[k] - points[i, k]
        stack[0], depth = 0, 1
        while depth:
            depth -= 1
            node = stack[depth]
            fits = low[node, 0] < left[0]
            for k in range(1, width):
                fits &= low[node, k] <= left[k]
            child = nodes[node, CHILD]
            if fits and child:
                # The child with the lower corner in column 0 goes on top, so that `room[0]` falls early.
                promising = child + (low[child + 1, 0] < low[child, 0])
                stack[depth], stack[depth + 1] = 2 * child + 1 - promising, promising
                depth += 2
            elif fits:
                for j in range(nodes[node, FIRST], nodes[node, LAST]):
                    fits = rows[j, 0] < left[0]
                    for k in range(1, width):
                        fits &= rows[j, k] <= left[k]
                    if fits:
                        best_point, best_row, left[0], room[0] = i, j, rows[j, 0], points[i, 0] + rows[j, 0]
    return best_point, best_row
