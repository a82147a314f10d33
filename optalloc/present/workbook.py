"""A result's further sections for a workbook: their tables on sheets of their own, and their lines in one list."""

from typing import TYPE_CHECKING

from optalloc.present import money
from optalloc.present.sections import sections_of
from optalloc.present.tables import Table

if TYPE_CHECKING:
    from optalloc.model.result import Result

_LONGEST_SHEET_NAME = 31
_LINKING_WORDS = frozenset({"a", "and", "at", "beside", "by", "for", "of", "on", "the", "to"})


def section_sheets(result: "Result") -> dict[str, list[dict[str, object]]]:
    return {
        _sheet_name(each.title): _rows(each.table) for each in sections_of(result) if each.table and each.table.rows
    }


def section_lines(result: "Result") -> list[tuple[str, str]]:
    return [(f"{each.title}: {title}", words) for each in sections_of(result) for title, words in each.lines]


def money_lines(result: "Result") -> list[tuple[str, object]]:
    rates = {name: result.measures[name] for name in money.RATES if name in result.measures}
    rates |= {f"costs.{name}": cost for name, cost in result.costs.items()}
    return [
        ("currency", result.currency),
        *((f"{name} a year", money.yearly(result, rate)) for name, rate in rates.items()),
    ]


def _sheet_name(title: str) -> str:
    """As many whole words as a sheet's name holds."""
    words = title.split()
    while len(words) > 1 and (len(" ".join(words)) > _LONGEST_SHEET_NAME or words[-1] in _LINKING_WORDS):
        words.pop()
    return " ".join(words)


def _rows(table: Table) -> list[dict[str, object]]:
    """A `Figure` is written as its number, so that it can be summed and charted. A name such as "0042" stays text."""
    titles: list[str] = []
    for title in table.header:
        title = title or "Figure"
        while title in titles:
            title += " "
        titles.append(title)
    return [{title: cell or None for title, cell in zip(titles, row, strict=True)} for row in table.rows]
