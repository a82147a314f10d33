"""Makes each subsystem's part of a result, quickly even for a long parts list."""

from collections.abc import Mapping, Sequence
from typing import Any

from optalloc.allocate.evaluation.decisions import decisions
from optalloc.allocate.templates import first_of_template
from optalloc.model.blocks import Design
from optalloc.model.result import SubsystemResult
from optalloc.schemes.stock_scheme import stock_scheme


def subsystem_results(designs: Sequence[Design], **figures: Sequence[Any]) -> list[SubsystemResult]:
    """`figures` has a column for each field that is not a decision.

    The first row of each template is made in the ordinary way, and the others are copies of it with their own entries.
    """

    def made_alone(place: int) -> SubsystemResult:
        return SubsystemResult(**{key: column[place] for key, column in figures.items()}, **decisions(designs[place]))

    firsts = first_of_template([design.block for design in designs])
    alike = len(set(firsts)) < len(designs) and len({design.scheme for design in designs}) == 1
    if not alike or (scheme := stock_scheme(designs[0].scheme)) is None:
        return list(map(made_alone, range(len(designs))))
    entries_of_first = {place: vars(made_alone(place)) for place in dict.fromkeys(firsts)}
    columns = {**scheme.reported_in_columns(designs), **figures}
    return _copies([entries_of_first[first] for first in firsts], columns)


def _copies(entries_of_first: Sequence[dict[str, Any]], columns: Mapping[str, Sequence[Any]]) -> list[SubsystemResult]:
    """A frozen dataclass sets its fields one call at a time, which takes several times as long as this."""
    rows = list(map(dict.copy, entries_of_first))
    for key, column in columns.items():
        for row, entry in zip(rows, column, strict=True):
            row[key] = entry
    results = [object.__new__(SubsystemResult) for _ in rows]
    for result, row in zip(results, rows, strict=True):
        object.__setattr__(result, "__dict__", row)
    return results
