"""Asks a scheme about subsystems that are alike once for each template, and not once for each subsystem.

Subsystems of one template are given by the same keys: they are rows of a long parts list (see `model.long_list`), or
plain ones (see `model.resolve`). A `StockScheme` promises that such rows have the same measures, warnings, assumptions
and source of candidates, and a scheme with the tag `plain_is_alike` promises that of plain ones. Any other subsystem
stands only for itself.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from optalloc.model.blocks import Design, ResolvedSubsystem, Template
from optalloc.model.long_list import remembered
from optalloc.schemes import scheme_named, scheme_names
from optalloc.schemes.stock_scheme import stock_scheme

Answer = TypeVar("Answer")


def first_of_template(blocks: Sequence[ResolvedSubsystem]) -> Sequence[int]:
    """For each subsystem, the place of the first one that stands for it."""

    def work_out() -> list[int]:
        templates = [block.template for block in blocks]
        places = dict(zip(reversed(templates), range(len(blocks) - 1, -1, -1), strict=True))
        firsts: dict[Template | None, int] = {
            template: place for template, place in places.items() if template and _stands_for_all(blocks[place])
        }
        return list(map(firsts.get, templates, range(len(blocks))))

    return remembered(blocks, "first of template", work_out)


def one_of_each_template(blocks: Sequence[ResolvedSubsystem]) -> list[ResolvedSubsystem]:
    """The subsystems that stand for all, in their order."""
    places = remembered(blocks, "one of each template", lambda: list(dict.fromkeys(first_of_template(blocks))))
    return [blocks[place] for place in places]


def by_template(answer: Callable[[Design], Answer], designs: Sequence[Design]) -> list[Answer]:
    """`answer` for each design, where it cannot depend on a row's own figures. A template's rows share one object."""
    firsts = first_of_template([design.block for design in designs])
    answers = {place: answer(designs[place]) for place in dict.fromkeys(firsts)}
    return [answers[place] for place in firsts]


def worth_checking(blocks: Sequence[ResolvedSubsystem]) -> Iterator[ResolvedSubsystem]:
    """One subsystem of each template, and once those have passed, all the rows of stock if the figures of any are in
    doubt. A row that has a template sets no key of its subsystem, so all such rows have the schemes of the defaults."""
    yield from one_of_each_template(blocks)
    rows = [block for block in blocks if block.template and not block.template.is_plain]
    if (
        rows
        and _stands_for_all(rows[0])
        and (stock := stock_scheme(rows[0].schemes[0]))
        and not stock.figures_pass(rows)
    ):
        yield from rows


def _stands_for_all(block: ResolvedSubsystem) -> bool:
    """Whether its scheme makes that promise of its template."""
    if block.template is None or len(block.open_schemes) > 1 or block.open_schemes[0] not in scheme_names():
        return False
    tags = scheme_named(block.open_schemes[0]).tags
    return tags.plain_is_alike if block.template.is_plain else tags.holds_stock
