"""Depth-first branch and bound for a `LevelProblem` whose menus are joined by a structure, and not in series.

At each level the system's chance comes from the decision diagram. A coherent structure never does worse for a better
member. So giving every open menu, at each level, the best of its options that still fit is a bound on all the ways to
finish. That bound lets each menu spend the same spare resources, so the search suits about ten menus, and past that
it may end with a gap.
"""

import math
from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import Flags, Floats, Ints, Solution, SolveControl
from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.levels.problem import LevelProblem
from optalloc_solvers.loss import loss_of

_ROUNDING = 1e-13


class _Node(NamedTuple):
    bound: float
    chosen: tuple[int, ...]
    """A row for each of the first menus."""


def criteria(problem: LevelProblem, layers: Flags, diagram: Diagram, choice: Ints) -> Floats:
    """The value of each criterion. The additive column of each of `layers` is a loss, which the structure combines."""
    return np.asarray(
        _criteria(problem, layers, diagram, problem.additive[choice, None], problem.losses[choice, None])[0]
    )


def _criteria(problem: LevelProblem, layers: Flags, diagram: Diagram, additive: Floats, losses: Floats) -> Floats:
    """For several systems at once. The axes are the menus, the systems, and the criteria or levels."""

    def combined(own: Floats) -> Floats:
        flat = own.reshape(len(own), -1)
        return loss_of(*diagram.probabilities(-np.expm1(-flat), np.exp(-flat))).reshape(own.shape[1:])

    totals = additive.sum(axis=0)
    if layers.any():
        totals[:, layers] = combined(additive[:, :, layers])
    return np.asarray(totals + problem.over_levels(combined(losses)))


def solve(
    problem: LevelProblem, layers: Flags, diagram: Diagram, control: SolveControl, gap: float, *, exact: bool = True
) -> Solution:
    """The best choice, to within the relative `gap`. Unless `exact`, it is the first that is found."""
    menus = len(problem.start) - 1
    best, value, cutoff = None, math.inf, math.inf
    stack = [_Node(-math.inf, ())]
    while stack and not control.stop and (exact or best is None):
        node = stack.pop()
        if node.bound > cutoff:
            continue
        if len(node.chosen) < menus:
            stack += _children(problem, layers, diagram, node.chosen, cutoff)
            continue
        found = criteria(problem, layers, diagram, np.array(node.chosen))
        if found[0] < value and (found[1:] <= problem.limits).all():
            best, value = np.array(node.chosen), float(found[0])
            cutoff = math.nextafter(value - gap * abs(value), -math.inf)
            cutoff = float(math.floor(cutoff)) if problem.whole and not layers[0] else cutoff
            control.report(value, min([value, *(each.bound for each in stack)]))
    bound = min([value, cutoff + (problem.whole and not layers[0]), *(node.bound for node in stack)])
    return Solution(best, value, bound, (control.stop or "finished") if stack else "finished")


def _children(
    problem: LevelProblem, layers: Flags, diagram: Diagram, chosen: tuple[int, ...], cutoff: float
) -> list[_Node]:
    """The ways to choose from the next menu that could beat the cutoff, the most promising last."""
    depth, start, summed = len(chosen), problem.start, ~layers & ~problem.nonlinear
    ceilings = np.append(cutoff, problem.limits)
    least = np.minimum.reduceat(problem.additive, start[:-1])
    rows = np.arange(start[depth], start[depth + 1])
    used = problem.additive[list(chosen)].sum(axis=0) + problem.additive[rows] + least[depth + 1 :].sum(axis=0)
    spare = (ceilings - used + _ROUNDING * used)[:, summed]
    rows, spare = rows[(spare >= 0).all(axis=1)], spare[(spare >= 0).all(axis=1)]
    if not len(rows):
        return []
    additive = np.empty((len(least), len(rows), problem.additive.shape[1]))
    losses = np.empty((len(least), len(rows), problem.losses.shape[1]))
    additive[:depth], losses[:depth] = problem.additive[list(chosen), None], problem.losses[list(chosen), None]
    additive[depth], losses[depth] = problem.additive[rows], problem.losses[rows]
    for menu in range(depth + 1, len(least)):
        options = slice(start[menu], start[menu + 1])
        fits = ((problem.additive[options] - least[menu])[None, :, summed] <= spare[:, None]).all(axis=2)
        additive[menu] = least[menu]
        for child, fitting in enumerate(fits):
            losses[menu, child] = problem.losses[options][fitting].min(axis=0, initial=1e3)
    bounds = _criteria(problem, layers, diagram, additive, losses)
    bounds -= _ROUNDING * np.abs(bounds)
    kept = np.flatnonzero((bounds <= ceilings).all(axis=1))
    kept = kept[np.argsort(-bounds[kept, 0], kind="stable")]
    return [_Node(float(bounds[child, 0]), (*chosen, int(rows[child]))) for child in kept]
