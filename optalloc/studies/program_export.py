"""The integer program, written out for another solver."""

import json
import math
import os
import threading
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optalloc.allocate.evaluation.decisions import in_words
from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.formulation.validate import errors_name_file
from optalloc.allocate.menus.source import DESIGN, Candidates, covers
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.question import pose
from optalloc.allocate.search.solvers import knapsack_of
from optalloc.allocate.solve import formulate
from optalloc.io.atomic import replacing
from optalloc.io.sheets import check_destination
from optalloc.model.errors import InputError
from optalloc.model.problem import Problem
from optalloc.model.settings import check_setting
from optalloc_solvers.base import Floats, Ints, Knapsack, SolveControl, Stopped, checkpoint
from optalloc_solvers.series import program_text

_USE_SOLVE = "Solve it without an export."
_LINES_PER_CHECKPOINT = 1000
_LONGEST_QUOTE = 200
"""Some solvers cannot read long lines, even in a comment."""


class ExportStopped(InputError):
    """The time ran out, or the export was cancelled, before the program was whole."""


def export_model(
    problem: Problem,
    path: str | os.PathLike[str],
    *,
    time_limit: float | None = None,
    cancel: threading.Event | None = None,
) -> None:
    """Write the binary program over the pruned menus. Its comments name each variable's design.

    It is for solving as it stands. Designs that others beat are left out, so a constraint added to it may give a worse
    answer than is possible, or a false "infeasible"; `to_pyomo` keeps every design.

    Open counts and ranges are listed as far as the search needs, and a cost of downtime is its tangent at the optimum.

    Args:
        problem: Subsystems in series, with an objective.
        path: The file to write. Its suffix chooses the format: `.lp`, or `.mps` for free-format MPS.
        time_limit: The seconds allowed.
        cancel: Setting this event, from any thread, stops the export.

    Raises:
        InputError: The problem is not a linear program, no design fits, the file cannot be written, or the export
            was stopped. The file is then left as it was.

    Example:
        >>> import optalloc
        >>> optalloc.export_model(optalloc.load("problems/fyffe/fyffe.toml"), "fyffe.lp")
    """
    lines_of = program_text.lp_lines if check_destination(path, (".lp", ".mps")) == ".lp" else program_text.mps_lines
    check_setting("time_limit", time_limit)
    control = SolveControl(time_limit, cancel=cancel)
    try:
        with errors_name_file(problem):
            menus, designs, best = _listed_designs(formulate(problem), control)
        knapsack, meaning, size = _linear_program(menus.formulation, designs, best)
        with control.enforced(), replacing(path) as scratch, scratch.open("w", encoding="ascii") as file:
            scaled, unit = program_text.scaled_for_solvers(knapsack, control)
            for count, line in enumerate(lines_of(scaled, _comments(menus, designs, scaled, meaning, size * unit))):
                if count % _LINES_PER_CHECKPOINT == 0:
                    checkpoint()
                file.write(f"{line}\n")
    except Stopped as stopped:
        cause = "the export was cancelled" if stopped.why == "interrupted" else "the time ran out"
        remedy = "Allow more time, or narrow the ranges."
        raise ExportStopped(f"not written, as {cause} before the program was whole", remedy, file=str(path)) from None


def _listed_designs(formulation: Formulation, control: SolveControl) -> tuple[Menus, Candidates, Floats | None]:
    """The menus, their real designs, and the best design's rows if a search was needed to settle the program."""
    if formulation.problem.wants_confidence:
        raise InputError("a level of confidence is not a linear constraint", _USE_SOLVE, place="confidence")
    if formulation.levels:
        cause = f"{formulation.levels.names[0]} does not add up over these subsystems, so there is no linear program"
        raise InputError(cause, _USE_SOLVE)
    question = pose(formulation, control, true_reliability=False)
    menus, best = question.menus, None
    if menus.structure is not None or formulation.problem.has_trains:
        raise InputError("only a series is a linear program", "Solve it with branch.", place="structure")
    if menus.priced:
        raise InputError("its designs are made as the search goes, so there is no fixed program to write", _USE_SOLVE)
    if formulation.penalty or (menus.options.kind != DESIGN).any():
        best = question.ask().found.table
    if why := control.stop:
        raise Stopped(why)
    designs = menus.options.take(menus.options.kind == DESIGN)
    if not covers(designs.owner, menus.size):
        raise InputError("no design fits, so there is no program to write", "Run solve to see why.")
    return menus, designs, best


def _linear_program(formulation: Formulation, designs: Candidates, best: Floats | None) -> tuple[Knapsack, str, float]:
    """The knapsack, what its objective means, and the size of 1 of that objective in the user's units."""
    knapsack, objective, size = knapsack_of(formulation, designs), formulation.objective, 1.0
    if (goal := formulation.goal) is None:
        meaning, size = objective, formulation.to_user_units(1.0)
    elif goal.column == "money":
        meaning = "running cost" + " with the purchase spread over the service life" * ("purchase" in goal.charges)
    else:
        forms = {"log": f"-log({objective})", "reciprocal": f"1 / {goal.label}", "complement": f"1 - {objective}"}
        meaning, size = forms.get(goal.column or "", objective), 1 / formulation.scale(objective)
    if formulation.penalty:
        loss = formulation.column("availability")
        weight = formulation.penalty * math.exp(0.0 if best is None else -best[:, loss].sum())
        knapsack = replace(knapsack, value=knapsack.value + weight * designs.table[:, loss])
        meaning += f" - {weight!r} log(availability)"
    return knapsack, meaning, size


def _comments(menus: Menus, designs: Candidates, knapsack: Knapsack, meaning: str, unit: float) -> Iterator[str]:
    formulation = menus.formulation
    yield "Do not add constraints to this program. Designs that others beat, or that break a limit, are left out,"
    yield "so it could then miss the best design, or seem infeasible. For rules of your own, use optalloc.to_pyomo."
    yield f"The objective times {unit!r} is {_quoted(meaning)}."
    yield f"A use below {program_text.NEGLIGIBLE_USE:g} of its limit is written as 0, unless all are whole numbers."
    yield f"So is a term below {program_text.NEGLIGIBLE_VALUE:g} of a good design's objective."
    yield "A number so large that its variable can never be chosen is written smaller."
    names = (*formulation.measures, *formulation.resources)
    for row, name in enumerate(name for name in names if formulation.ceilings[formulation.column(name)] < math.inf):
        yield f"limit({row}) is {_quoted(name)}, scaled."
    words = _each_in_words(menus, designs, knapsack.start)
    for row, variable in enumerate(program_text.variable_names(knapsack)):
        yield f"{variable} is {_quoted(words[row])}"


def _each_in_words(menus: Menus, designs: Candidates, start: Ints) -> dict[int, str]:
    """By row. The menus give designs only for a whole system, so this takes the first of each, then the second."""
    words: dict[int, str] = {}
    for rank in range(int(np.diff(start).max())):
        checkpoint()
        rows = np.minimum(start[:-1] + rank, start[1:] - 1)
        for row, design in zip(rows.tolist(), menus.designs(designs.option_id[rows]), strict=True):
            if row not in words:
                checkpoint()
                words[row] = f"{design.block.name}: {in_words(design)}"
    return words


def _quoted(text: str) -> str:
    """In ASCII and on one line, so that no name can end its comment."""
    return json.dumps(text)[:_LONGEST_QUOTE]
