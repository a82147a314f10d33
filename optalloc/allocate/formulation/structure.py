"""From a problem's named structure to the diagram that evaluates it."""

from collections.abc import Mapping, Sequence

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
    if problem.structure.has_trains:
        # A train has no one diagram. Callers that allow for trains write them out first.
        remedy = "Write each copy as subsystems of its own."
        raise InputError("this cannot be done with a train", remedy, file=problem.source, place="structure")
    diagram = diagram_over(problem.structure, [block.name for block in problem.blocks], problem.source)
    return None if diagram.is_series else diagram


def diagram_over(structure: Structure, names: Sequence[str], file: str | None) -> Diagram:
    """The diagram of a structure with no train, whose variable `i` is `names[i]`."""
    numbers = {name: number for number, name in enumerate(names)}
    try:
        return Diagram(_formula(structure, {IN: SOURCE, OUT: SINK} | numbers), len(numbers))
    except TooLarge:
        raise InputError(
            "it is too interconnected to evaluate exactly: its decision diagram passes the limit on size",
            "Merge subsystems that always work together, or list the subsystems so that neighbours are close.",
            file=file,
            place="structure",
        ) from None


def _formula(structure: Structure, numbers: Mapping[str, int]) -> Formula:
    def of_part(part: Structure, members: list[Formula]) -> Formula:
        if group := part.group:
            return KOutOfN(group[0], members)
        if part.paths:
            return Paths([[numbers[name] for name in path] for path in part.paths])
        return Edges([(numbers[tail], numbers[head]) for tail, head in part.edges or ()])

    return structure.fold(numbers.__getitem__, of_part)
