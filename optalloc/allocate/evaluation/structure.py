"""From a problem's named structure to the diagram that evaluates it."""

from collections.abc import Mapping

from optalloc.model.errors import InputError
from optalloc.model.problem import Problem
from optalloc.model.structure import IN, OUT, Structure
from optalloc_solvers.bdd.builder import TooLarge
from optalloc_solvers.bdd.diagram import MAX_STEPS, Diagram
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
            f"it is too interconnected to evaluate exactly: its decision diagram passes {MAX_STEPS:,} steps",
            "Merge subsystems that always work together, or list the subsystems so that neighbours are close.",
            file=problem.source,
            place="structure",
        ) from None
    return None if diagram.is_series else diagram


def _formula(member: str | Structure, numbers: Mapping[str, int]) -> Formula:
    if isinstance(member, str):
        return numbers[member]
    if group := member.group:
        return KOutOfN(group[0], [_formula(inner, numbers) for inner in group[1]])
    if member.paths:
        return Paths([[numbers[name] for name in path] for path in member.paths])
    return Edges([(numbers[tail], numbers[head]) for tail, head in member.edges or ()])
