"""Hands menus to an allocator, as a knapsack for a series and as a network otherwise, and holds what a search finds."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.source import Candidates, covers, starts_of
from optalloc.model.errors import InputError, suggest
from optalloc_solvers.base import INFEASIBLE, Floats, Ints, Knapsack, Solution, SolveControl, Stop
from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.loss import loss_of
from optalloc_solvers.network.problem import Network
from optalloc_solvers.series import concave_downtime

Method = Literal["auto", "dp", "milp", "lagrangian", "greedy", "branch"]
METHODS: tuple[Method, ...] = ("auto", "dp", "milp", "lagrangian", "greedy", "branch")
_WORK_PER_OPTION = 50
"""What listing and pricing an option counts for, where work is limited."""


class Allocator:
    """One method at work on one structure. `name` is the allocator in use, which `auto` may change."""

    def __init__(self, method: str, diagram: Diagram | None, control: SolveControl) -> None:
        if method not in METHODS:
            raise InputError(f'there is no method "{method}"', suggest(method, METHODS))
        if diagram is not None and method not in ("auto", "branch", "greedy"):
            raise InputError(
                f"{method} takes only subsystems in series", "Use branch, which is exact, or greedy.", place="structure"
            )
        self.diagram, self.control, self.is_auto = diagram, control, method == "auto"
        # On a series every subsystem is its own series cut, which leaves branch with just the dynamic program.
        self.name: str = ("dp" if diagram is None else "branch") if method in ("auto", "branch") else method

    @property
    def exact(self) -> bool:
        return self.name not in ("lagrangian", "greedy")

    def using(self, name: str, control: SolveControl) -> "Allocator":
        """Another allocator for a series. `name` is any module of `optalloc_solvers.series` that has a `solve`."""
        other = Allocator("dp", None, control)
        other.name = name
        return other

    def __call__(self, formulation: Formulation, options: Candidates, gap: float) -> Solution:
        if not covers(options.owner, len(formulation.problem.blocks)):
            return INFEASIBLE
        self.control.spend(_WORK_PER_OPTION * len(options.owner))
        if formulation.levels:
            from optalloc.allocate.search.over_levels import allocate

            return allocate(formulation, options, self.diagram, self.name, self.control, gap)
        if self.diagram is not None:
            solve = _solver("network.greedy" if self.name == "greedy" else "network.exact")
            return solve(network_of(formulation, options, self.diagram), self.control, gap)
        return in_series(formulation, options, self._linear, self.control, gap)

    def _linear(self, knapsack: Knapsack, control: SolveControl, gap: float) -> Solution:
        found = _solver(f"series.{self.name}")(knapsack, control, gap)
        if not (found.stop == "memory" and self.is_auto):
            return found
        self.name = "milp"
        second = _solver("series.milp")(knapsack, control, gap)
        best = min(second, found, key=lambda solution: solution.value)
        return replace(best, bound=min(best.value, max(found.bound, second.bound)), stop=second.stop)


def _solver(module: str) -> Callable[[Any, SolveControl, float], Solution]:
    solve: Callable[[Any, SolveControl, float], Solution] = importlib.import_module(f"optalloc_solvers.{module}").solve
    return solve


def in_series(
    formulation: Formulation, options: Candidates, linear: concave_downtime.Allocator, control: SolveControl, gap: float
) -> Solution:
    """The best choice for a series, by one linear solve, or by a few where the system's downtime has a price."""
    knapsack = knapsack_of(formulation, options)
    if not formulation.penalty:
        return linear(knapsack, control, gap)
    loss = options.table[:, formulation.column("availability")]
    # The linear solves' own values would mean nothing to whoever is watching.
    with control.silenced():
        return concave_downtime.solve(knapsack, loss, formulation.penalty, linear, control, gap)


def knapsack_of(formulation: Formulation, options: Candidates) -> Knapsack:
    """Without the charge on the system's unavailability, which does not add up over subsystems."""
    limited = np.isfinite(formulation.ceilings)
    return Knapsack(
        starts_of(options.owner, len(formulation.problem.blocks)),
        options.table[:, formulation.column(formulation.objective)].copy(),
        np.ascontiguousarray(options.table[:, limited]),
        formulation.ceilings[limited],
    )


def network_of(formulation: Formulation, options: Candidates, diagram: Diagram) -> Network:
    table, ceilings = options.table, formulation.ceilings
    layers = [name for name in formulation.measures if name != "mtbf"] or ["nothing"]
    losses = np.array(table[:, : len(layers)]) if formulation.measures else np.zeros((len(table), 1))
    weights = [float(name == formulation.objective) + formulation.penalty * (name == "availability") for name in layers]
    limited = np.isfinite(ceilings) & (np.arange(formulation.width) >= len(formulation.measures))
    timed, works = "mtbf" in formulation.measures, np.exp(-losses)
    return Network(
        diagram=diagram,
        start=starts_of(options.owner, diagram.size),
        fails=-np.expm1(-losses),
        works=works,
        weights=np.array(weights),
        ceilings=np.array(
            [
                -math.expm1(-ceilings[formulation.column(name)]) if name in formulation.floors else math.inf
                for name in layers
            ]
        ),
        cost=np.zeros(len(table))
        if formulation.objective in formulation.measures
        else table[:, formulation.column(formulation.objective)].copy(),
        uses=np.ascontiguousarray(table[:, limited]),
        limits=ceilings[limited],
        frequency=table[:, formulation.column("mtbf")] * works[:, -1] if timed else None,
        rate_weight=float(formulation.objective == "mtbf"),
        rate_ceiling=ceilings[formulation.column("mtbf")] if timed else math.inf,
        logarithmic=formulation.objective in ("reliability", "availability"),
    )


def totals(formulation: Formulation, diagram: Diagram | None, chosen: Floats) -> Floats:
    """The system's value of each column, for a row of each subsystem's menu."""
    total: Floats = chosen.sum(axis=0)
    for place, name in enumerate(formulation.measures if diagram is not None else ()):
        assert diagram is not None
        loss = chosen[:, formulation.column("availability") if name == "mtbf" else place]
        fails, works = -np.expm1(-loss), np.exp(-loss)
        failing, working = diagram.probabilities(fails, works)
        with np.errstate(divide="ignore", invalid="ignore"):
            if name == "mtbf":
                total[place] = diagram.importance(fails, works) @ (chosen[:, place] * works) / working
            else:
                total[place] = loss_of(failing, working)
    if formulation.levels:
        from optalloc.allocate.search.over_levels import with_level_measures

        return with_level_measures(formulation, diagram, chosen, total)
    return total


CONTINUOUS_GAP = 5e-4
"""The gap at which a search over continuous ranges ends by default, unless a proof comes cheaply."""


@dataclass(frozen=True)
class SearchState:
    """`value` and `bound` are in the terms of the formulation's columns."""

    option_ids: Ints | None = None
    value: float = math.inf
    bound: float = 0.0
    stop: Stop = "finished"
    prices: Floats | None = None
    table: Floats | None = None
    """The chosen row of each menu."""
