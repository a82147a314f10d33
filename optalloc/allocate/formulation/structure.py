"""From a problem's named structure to the diagram that evaluates it."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from optalloc.model.errors import InputError
from optalloc.model.problem import Problem
from optalloc.model.structure import IN, OUT, Structure
from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.bdd.program import TooLarge
from optalloc_solvers.bdd.structure_function import SINK, SOURCE, Edges, Formula, KOutOfN, Paths

_Part = tuple[int | str, tuple[Any, ...]]
"""How many must work and the members, or "paths" or "edges" and those."""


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
        return _built(_numbered(structure, {IN: SOURCE, OUT: SINK} | numbers), len(numbers))
    except TooLarge:
        raise InputError(
            "it is too interconnected to evaluate exactly: its decision diagram passes the limit on size",
            "Merge subsystems that always work together, or list the subsystems so that neighbours are close.",
            file=file,
            place="structure",
        ) from None


def _numbered(structure: Structure, numbers: Mapping[str, int]) -> tuple[_Part, ...]:
    """Each part after its members. A member that is a part is given by the complement of its place."""
    parts: list[_Part] = []

    def of_part(part: Structure, members: list[int]) -> int:
        if group := part.group:
            parts.append((group[0], tuple(members)))
        else:
            lists = tuple(tuple(numbers[name] for name in names) for names in part.paths or part.edges or ())
            parts.append(("paths" if part.paths else "edges", lists))
        return ~(len(parts) - 1)

    structure.fold(numbers.__getitem__, of_part)
    return tuple(parts)


@functools.lru_cache(maxsize=8)
def _built(parts: tuple[_Part, ...], size: int) -> Diagram:
    """A solve and its studies ask for the same diagram many times, and a large one takes a good part of a second."""
    made: list[Formula] = []
    for kind, members in parts:
        if isinstance(kind, int):
            made.append(KOutOfN(kind, [member if member >= 0 else made[~member] for member in members]))
        else:
            made.append(Paths(members) if kind == "paths" else Edges(members))
    return Diagram(made[-1], size)
