"""Hands menus with levels (see `formulation.levels`) to their allocator, and puts its answer in their terms."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.source import COUNT_BOUND, DESIGN, Candidates, covers, starts_of
from optalloc.allocate.menus.table import Menus
from optalloc.model.errors import InputError
from optalloc.model.measures import MEASURES
from optalloc_solvers.base import Flags, Floats, Ints, Solution, SolveControl, Stop
from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.levels import search, structured
from optalloc_solvers.levels.problem import LevelProblem
from optalloc_solvers.levels.relaxation import Region, relax
from optalloc_solvers.loss import loss_of

_CHANCES = tuple(name for name, measure in MEASURES.items() if measure.column == "log")
_NEARLY_MET = 1e-10
"""An MTTF that misses its floor by less than this share is within the quadrature's error of meeting it."""
_ROUGH_GAP = 0.01
_MAX_BLIND_ROUNDS = 2
"""While no choice of real designs meets the floors, every open count is extended, but only so many times."""


def allocate(
    formulation: Formulation,
    options: Candidates,
    diagram: Diagram | None,
    method: str,
    control: SolveControl,
    gap: float,
) -> Solution:
    """The best choice of `options`. Its value and bound are those of the objective's column, as for any allocator."""
    if method == "milp":
        assert formulation.levels is not None
        cause = f"milp takes only measures that add up over subsystems, and here {formulation.levels.names[0]} does not"
        raise InputError(cause, "Use dp, which is exact, or greedy.", place="method")

    def solved(posed: _Criteria) -> Solution:
        watch = _Converting(control, posed.in_column_terms)
        exact = method not in ("greedy", "lagrangian")
        if diagram is None:
            known = None if (options.kind == DESIGN).all() else _good_real_choice(posed.problem, options, control)
            found = search.solve(posed.problem, watch, gap / 4, exact=exact, known=known)
        else:
            found = structured.solve(posed.problem, posed.layers, diagram, watch, gap / 4, exact=exact)
        return posed.converted(found)

    posed = _Criteria(formulation, options, diagram)
    found = solved(posed)
    if formulation.objective in _CHANCES and found.choice is not None and found.value > math.log(2):
        # Below a half, it is the chance itself that has the digits, and not its complement.
        found = _best_of(found, solved(posed := _Criteria(formulation, options, diagram, small_chance=True)))
    if "mttf" not in formulation.measures or found.choice is None:
        return found
    # The hopeful weights gave the bound. What a design is sure to reach must come from the others.
    sure = _Criteria(formulation, options, diagram, hopeful=False)
    choice = found.choice if sure.admits(found.choice) else solved(sure).choice
    value = math.inf if choice is None else sure.in_column_terms(float(sure.criteria(choice)[0]))
    return replace(found, choice=choice, value=value, bound=min(found.bound, value), stop=control.stop or found.stop)


def with_level_measures(formulation: Formulation, diagram: Diagram | None, chosen: Floats, total: Floats) -> Floats:
    """`total`, the system's value of each column for the `chosen` rows, with the measures that are sums over levels."""
    assert formulation.levels is not None
    losses, total = chosen[:, formulation.level_columns], total.copy()
    if diagram is None:
        fails, works = -np.expm1(-losses.sum(axis=0)), np.exp(-losses.sum(axis=0))
    else:
        fails, works = diagram.probabilities(-np.expm1(-losses), np.exp(-losses))
    for name in formulation.levels.names:
        weights = formulation.levels.weights(name, hopeful=False)
        missed, kept = weights @ fails, weights @ works
        if name in _CHANCES:
            total[formulation.column(name)] = loss_of(missed, kept + _always_met(formulation, name))
        else:
            total[formulation.column(name)] = missed if name == "unserved" else 1 / kept if kept else math.inf
    return total


class LevelRule:
    """Which bounding options to refine, judged by their price with the measures made linear at a good choice.

    Any choice of them is safe. A good one saves solves, and keeps options that never fail out of those that remain.
    """

    def __init__(self, formulation: Formulation, menus: Menus, control: SolveControl) -> None:
        self._formulation, self._menus, self._control = formulation, menus, control
        self._blind_rounds = 0

    def by_reduced_cost(self, tolerance: float) -> Flags:
        """Bounding options that look worth choosing beside a good choice of real designs."""
        options = self._menus.options
        if not self._menus.complete:
            return np.zeros(len(options.kind), dtype=bool)
        choice = _good_real_choice(_Criteria(self._formulation, options, None).problem, options, self._control)
        if choice is not None:
            return self.within_gap(options.table[choice], tolerance)
        self._blind_rounds += 1
        return np.asarray((options.kind == COUNT_BOUND) & (self._blind_rounds <= _MAX_BLIND_ROUNDS))

    def within_gap(self, chosen: Floats, tolerance: float) -> Flags:
        """Bounding options that are priced below every design of their menu."""
        options, nothing = self._menus.options, np.zeros(len(self._menus.options.kind), dtype=bool)
        if self._menus.diagram is not None or not self._menus.complete:
            return nothing
        problem = _Criteria(self._formulation, options, None).problem
        point, real = chosen[:, self._formulation.level_columns].sum(axis=0), options.kind == DESIGN
        # The prices come from the real designs alone, since options that never fail would make the limits look cheap.
        if (tangent := relax(problem, Region(np.flatnonzero(real), point, point))) is None:
            return nothing
        gradient = tangent.multipliers @ problem.weights * tangent.region.slopes
        priced = problem.additive @ tangent.multipliers + problem.losses @ gradient
        best = np.minimum.reduceat(np.where(real, priced, math.inf), problem.start[:-1])
        cheap = priced < best[options.owner] - tolerance * abs(tangent.bound) / self._menus.size
        # An option that alone breaks a limit, or costs more than the whole choice, can never be part of a better one.
        least, summed = np.minimum.reduceat(problem.additive, problem.start[:-1]), ~problem.nonlinear
        totals = problem.additive + least.sum(axis=0) - least[options.owner]
        value = chosen[:, self._formulation.column(self._formulation.objective)].sum()
        return np.asarray(cheap & (totals <= np.append(value, problem.limits))[:, summed].all(axis=1))


class _Criteria:
    """A formulation's objective and ceilings as criteria, the ceilings in the order of their columns."""

    def __init__(
        self,
        formulation: Formulation,
        options: Candidates,
        diagram: Diagram | None,
        *,
        hopeful: bool = True,
        small_chance: bool = False,
    ) -> None:
        assert formulation.levels is not None
        self._formulation, self._diagram, levels = formulation, diagram, formulation.levels
        limited = np.flatnonzero(np.isfinite(formulation.ceilings)).tolist()
        columns = [formulation.column(formulation.objective), *limited]
        additive, limits = options.table[:, columns], formulation.ceilings[limited]
        weights, bases = np.zeros((len(columns), levels.width)), np.ones(len(columns))
        for row, column in enumerate(columns):
            if column >= len(formulation.measures) or (name := formulation.measures[column]) not in levels.names:
                continue
            additive[:, row], weights[row] = 0.0, levels.weights(name, hopeful=hopeful)
            small = limits[row - 1] > math.log(2) if row else small_chance
            bases[row] = not (name == "mttf" or (name in _CHANCES and small))
            if row:
                limits[row - 1] = self._limit(name, float(limits[row - 1]), bool(bases[row]), hopeful)
        if formulation.penalty:
            weights[0] += formulation.penalty * levels.weights("availability")
        if formulation.shortfall_price:
            weights[0] += formulation.shortfall_price * levels.weights("unserved")
        self.layers = np.array([column < len(formulation.measures) for column in columns]) & ~weights.any(axis=1)
        """The criteria whose column is a -log chance, which a structure does not add up."""
        self.problem = LevelProblem(
            starts_of(options.owner, len(formulation.problem.blocks)),
            additive,
            np.ascontiguousarray(options.table[:, formulation.level_columns]),
            weights,
            bases,
            limits,
            tuple(run.columns for run in levels.runs),
        )

    def _limit(self, name: str, ceiling: float, as_missed: bool, hopeful: bool) -> float:
        if name == "unserved":
            return ceiling
        if name == "mttf":
            return -(1 if hopeful else 1 - _NEARLY_MET) / ceiling
        return -math.expm1(-ceiling) if as_missed else _always_met(self._formulation, name) - math.exp(-ceiling)

    def criteria(self, choice: Ints) -> Floats:
        if self._diagram is None:
            return self.problem.criteria(choice)
        return structured.criteria(self.problem, self.layers, self._diagram, choice)

    def admits(self, choice: Ints) -> bool:
        return bool((self.criteria(choice)[1:] <= self.problem.limits).all())

    def in_column_terms(self, value: float) -> float:
        """The objective's criterion as the value that the formulation minimises. It rises as the criterion does."""
        name = self._formulation.objective
        if value == math.inf or not self.problem.nonlinear[0] or name not in (*_CHANCES, "mttf"):
            return max(value, 0.0)
        if name == "mttf":
            return -1 / value if value < -1e-100 else 1e100
        if self.problem.bases[0]:
            return float(loss_of(np.array(max(value, 0.0)), np.array(max(1 - value, 0.0))))
        chance = min(max(_always_met(self._formulation, name) - value, 0.0), 1.0)
        return float(loss_of(np.array(1 - chance), np.array(chance)))

    def converted(self, found: Solution) -> Solution:
        value, prices, name = self.in_column_terms(found.value), found.prices, self._formulation.objective
        if prices is not None and self.problem.nonlinear[0] and name in (*_CHANCES, "mttf"):
            prices = prices * (value**2 if name == "mttf" else math.exp(min(value, 700.0)))
        return replace(found, value=value, bound=min(self.in_column_terms(found.bound), value), prices=prices)


class _Converting(SolveControl):
    """Another control's clock, with progress put in the formulation's terms."""

    def __init__(self, control: SolveControl, convert: Callable[[float], float]) -> None:
        super().__init__(None, lambda value, bound: control.report(convert(value), convert(bound)))
        self._control = control

    @property
    def stop(self) -> Stop | None:
        return self._control.stop


def _good_real_choice(problem: LevelProblem, options: Candidates, control: SolveControl) -> Ints | None:
    """A good choice that takes no bounding option, if one is found quickly."""
    rows = np.flatnonzero(options.kind == DESIGN)
    if not covers(options.owner[rows], len(problem.start) - 1):
        return None
    real = replace(
        problem,
        start=np.searchsorted(rows, problem.start),
        additive=problem.additive[rows],
        losses=problem.losses[rows],
    )
    with control.silenced():
        choice = search.solve(real, control, _ROUGH_GAP, exact=False).choice
    return None if choice is None else rows[choice]


def _best_of(first: Solution, second: Solution) -> Solution:
    """The second has the better digits, unless it was stopped early."""
    return (
        second if second.stop == "finished" else replace(first, bound=min(first.bound, math.log(2)), stop=second.stop)
    )


def _always_met(formulation: Formulation, name: str) -> float:
    """The part of a chance that belongs to no level: the share of time with no demand."""
    demand = formulation.problem.blocks[0].demand
    return 0.0 if demand is None or name == "production_availability" else demand.idle_share
