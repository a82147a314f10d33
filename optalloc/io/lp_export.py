"""The integer program, written out for another solver."""

import json
import math
import os
from dataclasses import replace

import numpy as np

from optalloc.allocate.candidates.source import REAL
from optalloc.allocate.candidates.table import Menus, covers
from optalloc.allocate.evaluation.decisions import in_words
from optalloc.allocate.formulation.validate import blaming
from optalloc.allocate.search.refine import search
from optalloc.allocate.search.solvers import Allocator, knapsack_of
from optalloc.allocate.solve import checked_goal
from optalloc.io.atomic import replacing
from optalloc.io.sheets import check_destination
from optalloc.model.errors import InputError
from optalloc.model.problem import Problem
from optalloc_solvers.base import Watch

_MEANING = {"reliability": "-log(reliability)", "availability": "-log(availability)", "mtbf": "1 / MTBF"}


def export_model(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write the binary program over the pruned menus as LP or MPS. Its comments name each variable's design.

    Open counts and ranges are listed as far as the search needs, and a cost of downtime is its tangent at the optimum.
    """
    comment = "\\ " if check_destination(path, (".lp", ".mps")) == ".lp" else "* "
    from optalloc_solvers.series import milp

    with blaming(problem):
        goal, watch = checked_goal(problem)[0], Watch()
        menus = Menus(goal, watch)
        if menus.diagram is not None:
            raise InputError("only a series is a linear program", "Solve it with branch.", place="structure")
        best = None
        if goal.penalty or (menus.options.kind != REAL).any():
            best = search(goal, menus, Allocator("auto", None, watch), None).table
        options = menus.options.take(menus.options.kind == REAL)
        if not covers(options.owner, menus.size):
            raise InputError("no design fits, so there is no program to write", "Run solve to see why.")
    knapsack, meaning, size = knapsack_of(goal, options), _MEANING.get(goal.objective, "running cost"), 1.0
    if goal.objective in goal.resources:
        meaning, size = goal.objective, goal.in_own_terms(1.0)
    if goal.penalty:
        loss = goal.column("availability")
        weight = goal.penalty * math.exp(0.0 if best is None else -best[:, loss].sum())
        knapsack = replace(knapsack, value=knapsack.value + weight * options.table[:, loss])
        meaning += f" - {weight!r} log(availability)"
    rows = [name for name in (*goal.measures, *goal.resources) if goal.ceilings[goal.column(name)] < math.inf]
    places = np.arange(len(options.owner)) - knapsack.start[options.owner]
    with replacing(path) as scratch:
        # Names are quoted, so that none can end its comment.
        lines = [f"The objective times {size * milp.write(knapsack, scratch)!r} is {json.dumps(meaning)}."]
        lines += [f"limit({row}) is {json.dumps(name)}, scaled." for row, name in enumerate(rows)]
        for owner, place, design in zip(options.owner, places, menus.designs(options.ref), strict=True):
            lines.append(f"pick({owner}_{place}) is {json.dumps(f'{design.block.name}: {in_words(design)}')[:200]}")
        scratch.write_text("".join(f"{comment}{line}\n" for line in lines) + scratch.read_text())
