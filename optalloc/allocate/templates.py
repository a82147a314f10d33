"""Asks a scheme about a long parts list once for each template, and not once for each row.

The rows of one template fill the same columns of the table (see `model.long_list`). A `StockScheme`
promises that they have the same measures, warnings, assumptions and source of candidates. For any other scheme, and
for any problem that is not a long list, each subsystem here stands only for itself.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.schemes import scheme_names
from optalloc.schemes.stock_scheme import StockScheme, stock_scheme

Answer = TypeVar("Answer")


def first_of_template(blocks: Sequence[ResolvedSubsystem]) -> Sequence[int]:
    """For each subsystem, the place of the first one that stands for it."""
    if _scheme_of_templates(blocks) is None:
        return range(len(blocks))
    places: dict[object, int] = {}
    return [places.setdefault(block.template or place, place) for place, block in enumerate(blocks)]


def one_of_each_template(blocks: Sequence[ResolvedSubsystem]) -> list[ResolvedSubsystem]:
    """The subsystems that stand for all, in their order."""
    return [blocks[place] for place in dict.fromkeys(first_of_template(blocks))]


def by_template(answer: Callable[[Design], Answer], designs: Sequence[Design]) -> list[Answer]:
    """`answer` for each design, where it cannot depend on a row's own figures. A template's rows share one object."""
    firsts = first_of_template([design.block for design in designs])
    answers = {place: answer(designs[place]) for place in dict.fromkeys(firsts)}
    return [answers[place] for place in firsts]


def worth_checking(blocks: Sequence[ResolvedSubsystem]) -> Iterator[ResolvedSubsystem]:
    """One subsystem of each template, and once those have passed, all the rest if the figures of any are in doubt."""
    yield from one_of_each_template(blocks)
    scheme, rows = _scheme_of_templates(blocks), [block for block in blocks if block.template]
    if scheme is not None and not scheme.figures_pass(rows):
        yield from rows


def _scheme_of_templates(blocks: Sequence[ResolvedSubsystem]) -> StockScheme | None:
    """A row that has a template sets no key of its subsystem, so all such rows have the schemes of the defaults."""
    names = next((block.open_schemes for block in blocks if block.template), ())
    return stock_scheme(names[0]) if len(names) == 1 and names[0] in scheme_names() else None
