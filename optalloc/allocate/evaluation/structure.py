"""From a problem's named structure to the diagram that evaluates it."""

from collections.abc import Mapping

from optalloc.model.errors import InputError
from optalloc.model.problem import Problem
from optalloc.model.structure import IN, OUT, Structure
from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.bdd.program import TooLarge
from optalloc_solvers.bdd.structure_function import SINK, SOURCE, Edges, Formula, KOutOfN, Paths


def diagram_of(problem: Problem) -> Diagram | None:
    """The diagram whose variable `i` is `problem.blocks[i]`, or None where the subsystems are simply in series."""
    if problem.structure is None:
        return None
    numbers = {block.name: number for number, block in enumerate(problem.blocks)}
    try:
        diagram = Diagram(_formula(problem.structure, {IN: SOURCE, OUT: SINK} | numbers), len(numbers))
    except TooLarge:
        raise InputError(
            "it is too interconnected to evaluate exactly: its decision diagram passes the limit on size",
            "Merge subsystems that always work together, or list the subsystems so that neighbours are close.",
            file=problem.source,
            place="structure",
        ) from None
    return None if diagram.is_series else diagram


def _formula(structure: Structure, numbers: Mapping[str, int]) -> Formula:
    def of_part(part: Structure, members: list[Formula]) -> Formula:
        if group := part.group:
            return KOutOfN(group[0], members)
        if part.paths:
            return Paths([[numbers[name] for name in path] for path in part.paths])
        return Edges([(numbers[tail], numbers[head]) for tail, head in part.edges or ()])

    return structure.fold(numbers.__getitem__, of_part)
