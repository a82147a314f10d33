"""About how much one more of each limited resource would improve the objective.

The usual answer is the Lagrange multiplier of the limit. But the menus hold only designs that fit, so in a small
problem the next better design may be missing, and the multiplier is then 0 although more would help. For such a limit
the problem is solved again with the limit raised, and the gain is spread over the amount added. One set of menus,
listed for the highest limits, serves all those solves. But where every such limit is nearly used up, the least step
usually gains something, so it is first tried on menus of its own, which are far shorter.
"""

import contextlib
import functools
import math
from dataclasses import replace

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.question import Question, pose
from optalloc.allocate.search.solvers import SearchState
from optalloc.model.errors import InputError, first_few
from optalloc.model.result import Result
from optalloc_solvers.base import WORK_PER_SECOND, LimitedWork, SolveControl, Stopped

_WORK = WORK_PER_SECOND / 2
"""The most that is spent on solving again. A price that is not checked by then stays at its multiplier."""
_GAP = 1e-3
"""A price is only approximate, so these solves need no proof."""


def lagrangian_prices(formulation: Formulation, found: SearchState, objective: float) -> dict[str, float]:
    """The multipliers of the limits, in the units of the objective and of each resource."""
    if found.prices is None:
        return {}
    limited = np.flatnonzero(np.isfinite(formulation.ceilings)).tolist()
    multipliers = dict(zip(limited, found.prices.tolist(), strict=True))
    slope, prices = formulation.slope(objective), {}
    for name in formulation.limits:
        multiplier = multipliers[formulation.column(name)]
        prices[name] = multiplier * formulation.resource_matrix.scale(name) * slope if multiplier else 0.0
    return prices


def with_steps_too_large_to_fit(
    result: Result, formulation: Formulation, found: SearchState, control: SolveControl
) -> Result:
    """The result, with each price of 0 checked by raising its limit."""
    free = [name for name, price in result.prices.items() if not price and name != formulation.objective]
    steps = {name: own for name in free if (own := _steps(result, formulation, name))}
    if not steps:
        return result
    prices, unchecked, brief = dict(result.prices), list(steps), LimitedWork(control, _WORK)
    are_tight = all(result.uses[name] + own[0] > formulation.limits[name] for name, own in steps.items())
    # The work or the time may run out, and the larger designs may have no exact model.
    with contextlib.suppress(Stopped, InputError):
        for which in (slice(1), slice(1, None)) if are_tight else (slice(None),):
            if control.stop or not (due := {name: steps[name][which] for name in unchecked}):
                break
            roomy = {name: limit + max(due.get(name, [0.0])) for name, limit in formulation.limits.items()}
            question = pose(
                Formulation.of(formulation.problem, formulation.objective, roomy, formulation.floors), brief
            )
            for name, own in due.items():
                prices[name] = _first_gain(question, formulation, found, name, own)
                if prices[name] or own[-1] == steps[name][-1]:
                    unchecked.remove(name)
    doubt = f"A little more {first_few(unchecked, 3)} is worth nothing. A larger step was not checked, and may help."
    return replace(result, prices=prices, notes=[*result.notes, doubt] if unchecked else result.notes)


def _steps(result: Result, formulation: Formulation, name: str) -> list[float]:
    """Amounts to add to a limit, the least first. There are none if no design near the chosen one was too large."""
    matrix = formulation.resource_matrix
    unit_uses = matrix.columns([name])[:, 0] / matrix.scale(name)
    largest = np.maximum.reduceat(unit_uses, matrix.start[:-1])
    # Changing every unit of one subsystem to its heaviest type, and adding one, is the largest step worth trying.
    reach = float((largest * [(own.units + 1) * (own.copies or 1) for own in result.subsystems]).max())
    used = {own.name: own.uses[name] for own in result.subsystems}
    for train in result.trains or ():  # Or else one more copy of a train.
        reach = max(reach, sum(used[own] for own in train["subsystems"]) / train["copies"])
    if not reach or result.uses[name] + reach <= formulation.limits[name]:
        return []
    return sorted({float(unit_uses[unit_uses > 0].min()), float(largest.max()), reach})


def _first_gain(
    question: Question, formulation: Formulation, found: SearchState, name: str, steps: list[float]
) -> float:
    """For each unit added, at the least step that gains anything. If the largest gains nothing, none does."""
    gain = functools.cache(functools.partial(_gain, question, formulation, found, name))
    if not gain(steps[0]) and not gain(steps[-1]):
        return 0.0
    return next(gain(step) / step for step in steps if gain(step))


def _gain(question: Question, formulation: Formulation, found: SearchState, name: str, step: float) -> float:
    limits = {**formulation.limits, name: formulation.limits[name] + step}
    better = question.ask(replace(question.formulation, limits=limits), _GAP).found.value
    if why := question.control.stop:
        raise Stopped(why)
    if better < found.value * (1 - 1e-9):
        before, after = formulation.to_user_units(found.value), formulation.to_user_units(better)
        if formulation.goal and formulation.goal.column == "log":  # near 1, the difference would lose its digits
            return after * -math.expm1(better - found.value)
        return abs(after - before)
    return 0.0
