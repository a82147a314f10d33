"""The integer program, written out for another solver."""

import json
import math
import os
from dataclasses import replace

import numpy as np

from optalloc.allocate.candidates.source import DESIGN
from optalloc.allocate.candidates.table import Menus, covers
from optalloc.allocate.evaluation.decisions import in_words
from optalloc.allocate.formulation.validate import errors_name_file
from optalloc.allocate.search.refine import search
from optalloc.allocate.search.solvers import Allocator, knapsack_of
from optalloc.allocate.solve import formulate
from optalloc.io.atomic import replacing
from optalloc.io.sheets import check_destination
from optalloc.model.errors import InputError
from optalloc.model.problem import Problem
from optalloc_solvers.base import SolveControl

_MEANING = {"reliability": "-log(reliability)", "availability": "-log(availability)", "mtbf": "1 / MTBF"}


def export_model(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write the binary program over the pruned menus as LP or MPS. Its comments name each variable's design.

    Open counts and ranges are listed as far as the search needs, and a cost of downtime is its tangent at the optimum.
    """
    comment = "\\ " if check_destination(path, (".lp", ".mps")) == ".lp" else "* "
    from optalloc_solvers.series import milp

    with errors_name_file(problem):
        formulation, control = formulate(problem)[0], SolveControl()
        menus = Menus(formulation, control)
        if menus.diagram is not None:
            raise InputError("only a series is a linear program", "Solve it with branch.", place="structure")
        best = None
        if formulation.penalty or (menus.options.kind != DESIGN).any():
            best = search(formulation, menus, Allocator("auto", None, control), None).table
        options = menus.options.take(menus.options.kind == DESIGN)
        if not covers(options.owner, menus.size):
            raise InputError("no design fits, so there is no program to write", "Run solve to see why.")
    knapsack, meaning, size = (
        knapsack_of(formulation, options),
        _MEANING.get(formulation.objective, "running cost"),
        1.0,
    )
    if formulation.objective in formulation.resources:
        meaning, size = formulation.objective, formulation.to_user_units(1.0)
    if formulation.penalty:
        loss = formulation.column("availability")
        weight = formulation.penalty * math.exp(0.0 if best is None else -best[:, loss].sum())
        knapsack = replace(knapsack, value=knapsack.value + weight * options.table[:, loss])
        meaning += f" - {weight!r} log(availability)"
    rows = [
        name
        for name in (*formulation.measures, *formulation.resources)
        if formulation.ceilings[formulation.column(name)] < math.inf
    ]
    places = np.arange(len(options.owner)) - knapsack.start[options.owner]
    with replacing(path) as scratch:
        # Names are quoted, so that none can end its comment.
        lines = [f"The objective times {size * milp.write(knapsack, scratch)!r} is {json.dumps(meaning)}."]
        lines += [f"limit({row}) is {json.dumps(name)}, scaled." for row, name in enumerate(rows)]
        for owner, place, design in zip(options.owner, places, menus.designs(options.ref), strict=True):
            lines.append(f"pick({owner}_{place}) is {json.dumps(f'{design.block.name}: {in_words(design)}')[:200]}")
        scratch.write_text("".join(f"{comment}{line}\n" for line in lines) + scratch.read_text())
