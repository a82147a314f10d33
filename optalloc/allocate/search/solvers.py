"""Hands menus to an allocator, as a knapsack for a series and as a network for any other structure."""

import importlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from optalloc.allocate.candidates.source import Options
from optalloc.allocate.candidates.table import covers, starts_of
from optalloc.allocate.formulation.objective import Goal, loss_of
from optalloc.model.errors import InputError, suggest
from optalloc_solvers.base import INFEASIBLE, Floats, Knapsack, Solution, Watch
from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.network.problem import Network
from optalloc_solvers.series import concave_downtime

Method = Literal["auto", "dp", "milp", "lagrangian", "greedy", "branch"]
METHODS: tuple[Method, ...] = ("auto", "dp", "milp", "lagrangian", "greedy", "branch")


class Allocator:
    """One method at work on one structure. `name` is the allocator in use, which `auto` may change."""

    def __init__(self, method: str, diagram: Diagram | None, watch: Watch) -> None:
        if method not in METHODS:
            raise InputError(f'there is no method "{method}"', suggest(method, METHODS))
        if diagram is not None and method not in ("auto", "branch", "greedy"):
            raise InputError(
                f"{method} takes only subsystems in series", "Use branch, which is exact, or greedy.", place="structure"
            )
        self.diagram, self.watch, self._auto = diagram, watch, method == "auto"
        # On a series every subsystem is its own series cut, which leaves branch with just the dynamic program.
        self.name = ("dp" if diagram is None else "branch") if method in ("auto", "branch") else method

    @property
    def exact(self) -> bool:
        return self.name not in ("lagrangian", "greedy")

    def __call__(self, goal: Goal, options: Options, gap: float) -> Solution:
        if not covers(options.owner, len(goal.problem.blocks)):
            return INFEASIBLE
        if self.diagram is not None:
            solve = _solver("network.greedy" if self.name == "greedy" else "network.exact")
            return solve(network_of(goal, options, self.diagram), self.watch, gap)
        knapsack = knapsack_of(goal, options)
        if not goal.penalty:
            return self._linear(knapsack, self.watch, gap)
        loss = options.table[:, goal.column("availability")]
        # The linear solves' own values would mean nothing to whoever is watching.
        with self.watch.silenced():
            return concave_downtime.solve(knapsack, loss, goal.penalty, self._linear, self.watch, gap)

    def _linear(self, knapsack: Knapsack, watch: Watch, gap: float) -> Solution:
        found = _solver(f"series.{self.name}")(knapsack, watch, gap)
        if not (found.stop == "memory" and self._auto):
            return found
        self.name = "milp"
        second = _solver("series.milp")(knapsack, watch, gap)
        best = min(second, found, key=lambda solution: solution.value)
        return replace(best, bound=min(best.value, max(found.bound, second.bound)), stop=second.stop)


def _solver(module: str) -> Callable[[Any, Watch, float], Solution]:
    solve: Callable[[Any, Watch, float], Solution] = importlib.import_module(f"optalloc_solvers.{module}").solve
    return solve


def knapsack_of(goal: Goal, options: Options) -> Knapsack:
    """Without the charge on the system's unavailability, which does not add up over subsystems."""
    limited = np.isfinite(goal.ceilings)
    return Knapsack(
        starts_of(options.owner, len(goal.problem.blocks)),
        options.table[:, goal.column(goal.objective)].copy(),
        np.ascontiguousarray(options.table[:, limited]),
        goal.ceilings[limited],
    )


def network_of(goal: Goal, options: Options, diagram: Diagram) -> Network:
    table, ceilings = options.table, goal.ceilings
    layers = [name for name in goal.measures if name != "mtbf"] or ["nothing"]
    losses = np.array(table[:, : len(layers)]) if goal.measures else np.zeros((len(table), 1))
    weights = [float(name == goal.objective) + goal.penalty * (name == "availability") for name in layers]
    limited = np.isfinite(ceilings) & (np.arange(goal.width) >= len(goal.measures))
    timed, works = "mtbf" in goal.measures, np.exp(-losses)
    return Network(
        diagram=diagram,
        start=starts_of(options.owner, diagram.size),
        fails=-np.expm1(-losses),
        works=works,
        weights=np.array(weights),
        ceilings=np.array(
            [-math.expm1(-ceilings[goal.column(name)]) if name in goal.floors else math.inf for name in layers]
        ),
        cost=np.zeros(len(table)) if goal.objective in goal.measures else table[:, goal.column(goal.objective)].copy(),
        uses=np.ascontiguousarray(table[:, limited]),
        limits=ceilings[limited],
        frequency=table[:, goal.column("mtbf")] * works[:, -1] if timed else None,
        rate_weight=float(goal.objective == "mtbf"),
        rate_ceiling=ceilings[goal.column("mtbf")] if timed else math.inf,
        logarithmic=goal.objective in ("reliability", "availability"),
    )


def totals(goal: Goal, diagram: Diagram | None, chosen: Floats) -> Floats:
    """The system's value of each column, for a row of each subsystem's menu."""
    total: Floats = chosen.sum(axis=0)
    for place, name in enumerate(goal.measures if diagram is not None else ()):
        assert diagram is not None
        loss = chosen[:, goal.column("availability") if name == "mtbf" else place]
        fails, works = -np.expm1(-loss), np.exp(-loss)
        failing, working = diagram.probabilities(fails, works)
        with np.errstate(divide="ignore", invalid="ignore"):
            if name == "mtbf":
                total[place] = diagram.importance(fails, works) @ (chosen[:, place] * works) / working
            else:
                total[place] = loss_of(failing, working)
    return total
