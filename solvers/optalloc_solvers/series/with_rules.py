"""The best choice from a knapsack's menus under further linear rules, proven by integer programming.

Rules may forbid any option, so one displaces another only if no rule can tell them apart. Most rules, such as a ban,
only bar options. The dynamic program solves the knapsack without those, and if its choice obeys every rule, that is
the answer. Otherwise HiGHS takes over.

HiGHS's tolerances are absolute, and the rules may move the optimum by orders of magnitude. So the objective is first
scaled for the best choice without them, with far larger values cut down, which can only lower the bound. The program is
then scaled for the design that was found and solved again, until the bound of a well-scaled run meets the design. As in
`milp`, a design that fits only within the tolerances is barred by a no-good cut.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from optalloc_solvers.base import INFEASIBLE, Floats, Ints, Knapsack, Solution, SolveControl, relative_gap
from optalloc_solvers.pareto import undominated
from optalloc_solvers.series import dp, highs
from optalloc_solvers.series.highs import Rules
from optalloc_solvers.series.milp import LEAST_TRUSTED_VALUE, SCALED_VALUE, scaled

_LARGEST_VALUE = 10 * SCALED_VALUE
_ROUGH_GAP = 0.1
_ROUNDING = 1e-12
"""A rule that is met in decimals may be broken by this share of its terms in floating point."""
_LARGEST_COEFFICIENT = 2.0**14


def solve(knapsack: Knapsack, control: SolveControl, gap: float, *, rules: Rules) -> Solution:
    """The best choice that obeys the rules, to within the relative `gap`, or the best so far if told to stop."""
    rules = _with_bars(knapsack, rules)
    allowed = rules.upper[: len(knapsack.value)] >= 1
    if not np.logical_or.reduceat(allowed, knapsack.start[:-1]).all():
        return INFEASIBLE
    best, value, bound = None, math.inf, 0.0
    for wanted in (max(gap, _ROUGH_GAP), gap):
        with control.silenced():
            free = dp.solve(knapsack.only(allowed), control, wanted)
        if free.infeasible:
            return INFEASIBLE
        bound = max(bound, free.bound)
        if free.choice is None or completion(knapsack, rules, choice := np.flatnonzero(allowed)[free.choice]) is None:
            break
        if free.value < value:
            best, value = choice, free.value
    scale = free.value if 0 < free.value < math.inf else knapsack.worst_value or 1.0
    no_good_cuts: list[Ints] = []
    while relative_gap(value, bound) > gap and not control.stop:
        control.report(value, bound)
        unit = scale / SCALED_VALUE
        program, open_rules, offset = _program(knapsack, rules, unit, value)
        absolute_gap = gap * max(bound / unit, LEAST_TRUSTED_VALUE) / 2
        run = highs.solve(program, no_good_cuts, control, absolute_gap, lambda *_: None, open_rules)
        if run.bound == math.inf:
            return INFEASIBLE if best is None else Solution(best, value, bound)
        if run.choice is None:
            break
        if not knapsack.admits(run.choice) or completion(knapsack, rules, run.choice) is None:
            no_good_cuts.append(run.choice)
            continue
        if (found := float(knapsack.value[run.choice].sum())) < value:
            best, value = run.choice, found
        if value >= LEAST_TRUSTED_VALUE * unit:
            bound = max(bound, offset + unit * run.bound)
        if not run.finished or scale == value:
            break
        scale = value
    return Solution(best, value, min(bound, value), control.stop or "finished")


def _with_bars(knapsack: Knapsack, rules: Rules) -> Rules:
    """The rules, with each option barred that breaks one of them whatever is chosen from the other menus."""
    count, owner, upper = len(knapsack.value), knapsack.owner, rules.upper.copy()
    needed = rules.lower[:count] > 0
    if np.bincount(owner[needed]).max(initial=0) > 1:
        needed[:] = False
    upper[:count][np.isin(owner, owner[rules.lower[:count] > 0]) & ~needed] = 0.0
    for rule, (first, last) in enumerate(itertools.pairwise(rules.start.tolist())):
        variables = rules.variables[first:last]
        if first == last or variables.max() >= count:
            continue
        menus = np.unique(owner[variables])
        rows = np.concatenate([np.arange(*knapsack.start[menu : menu + 2]) for menu in menus])
        terms = np.bincount(np.searchsorted(rows, variables), rules.coefficients[first:last], len(rows))
        starts, menu_of = np.searchsorted(rows, knapsack.start[menus]), np.searchsorted(menus, owner[rows])
        margin = 2 * _ROUNDING * np.maximum.reduceat(np.abs(terms), starts).sum()
        for signed, most in ((terms, rules.most[rule]), (-terms, -rules.least[rule])):
            least = np.minimum.reduceat(signed, starts)
            upper[rows[signed - least[menu_of] + least.sum() > most + margin]] = 0.0
    return rules._replace(upper=upper)


def without_dominated(rules: Rules, owner: Ints, table: Floats) -> Rules:
    """The rules, with each option barred that is beaten by another of its menu which every rule treats alike.

    `table` has a row for each option, of all that matters besides the rules, less being better.
    """
    count, order = len(owner), np.argsort(rules.variables, kind="stable")
    terms = np.column_stack((_rule_of_each_term(rules), rules.coefficients))[order]
    edges = np.searchsorted(rules.variables[order], np.arange(count + 1)).tolist()
    traits = np.column_stack((owner, rules.lower[:count], rules.upper[:count]))
    numbers: dict[bytes, int] = {}
    keys = (traits[row].tobytes() + terms[edges[row] : edges[row + 1]].tobytes() for row in range(count))
    kinds = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    rows, upper = np.argsort(kinds, kind="stable"), rules.upper.copy()
    upper[rows[~undominated(table[rows], np.searchsorted(kinds[rows], np.arange(len(numbers) + 1)))]] = 0.0
    return rules._replace(upper=upper)


def completion(knapsack: Knapsack, rules: Rules, choice: Ints) -> Floats | None:
    """Values of all the variables with which a choice obeys the rules, or None if there are none."""
    count = len(knapsack.value)
    levels = np.isin(np.arange(count), choice).astype(float)
    terms = rules.coefficients * np.append(levels, np.zeros(len(rules.lower) - count))[rules.variables]
    total, size, further = (_by_rule(rules, each) for each in (terms, np.abs(terms), rules.variables >= count))
    broken = (total < rules.least - _ROUNDING * size) | (total > rules.most + _ROUNDING * size)
    if (broken & (further == 0)).any():
        return None
    if len(rules.lower) == count:
        return levels
    fixed = rules._replace(lower=np.append(levels, rules.lower[count:]), upper=np.append(levels, rules.upper[count:]))
    bare = Knapsack(knapsack.start, np.zeros(count), np.empty((count, 0)), np.empty(0))
    run = highs.solve(bare, (), SolveControl(), 0.0, lambda *_: None, _balanced(fixed))
    return None if run.choice is None or run.further is None else np.append(levels, run.further)


def _program(knapsack: Knapsack, rules: Rules, unit: float, to_beat: float) -> tuple[Knapsack, Rules, float]:
    """The scaled knapsack, the rules with each option barred that cannot be in a better design, and the offset."""
    program, offset = scaled(knapsack, unit)
    barred = (knapsack.value > to_beat) | (knapsack.uses > knapsack.limits).any(axis=1)
    upper = rules.upper.copy()
    upper[np.flatnonzero(barred)] = 0.0
    uses = np.where(barred[:, None], 0.0, program.uses)
    program = replace(program, value=np.minimum(program.value, _LARGEST_VALUE), uses=uses)
    return program, _balanced(rules._replace(upper=upper)), offset


def _balanced(rules: Rules) -> Rules:
    """With each rule scaled by a power of 2, which is exact, so that its largest coefficient suits the tolerances."""
    largest, sizes = np.zeros(len(rules.least)), np.diff(rules.start)
    np.maximum.at(largest, _rule_of_each_term(rules), np.abs(rules.coefficients))
    largest[largest == 0] = 1.0
    factors = 2.0 ** np.ceil(np.log2(np.clip(largest, 1.0, _LARGEST_COEFFICIENT) / largest))
    coefficients = rules.coefficients * np.repeat(factors, sizes)
    return rules._replace(coefficients=coefficients, least=rules.least * factors, most=rules.most * factors)


def _by_rule(rules: Rules, terms: np.ndarray) -> Floats:
    """The sum of each rule's terms."""
    return np.asarray(np.bincount(_rule_of_each_term(rules), terms, len(rules.least)), dtype=float)


def _rule_of_each_term(rules: Rules) -> Ints:
    return np.repeat(np.arange(len(rules.least)), np.diff(rules.start))
