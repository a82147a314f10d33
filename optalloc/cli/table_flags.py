"""The flags that say how to read a parts table, which `spares`, `check` and `init --from` share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from optalloc.cli.terminal import pairs

Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet of the workbook to read.")]
Columns = Annotated[
    list[str] | None,
    Option(metavar="KEY=HEADING", help="Name the column that holds a key, as in installed=Qty. May be repeated."),
]
Units = Annotated[
    list[str] | None, Option(metavar="KEY=UNIT", help="Give a column's unit, as in mtbf=days. May be repeated.")
]
Blanks = Annotated[
    list[str] | None, Option(metavar="KEY=VALUE", help='Give a value for blank cells, or "skip" their rows.')
]
Decimal = Annotated[str | None, Option(metavar="MARK", help='The decimal mark of the table, "." or ",".')]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The text encoding of a CSV file, such as cp1252.")]
Repeats = Annotated[
    str | None, Option(metavar="HOW", help="What to do with a part listed twice: add, modes, first, last or separate.")
]
Ignore = Annotated[list[str] | None, Option(metavar="HEADING", help="Leave out a column.")]
SkipRows = Annotated[list[str] | None, Option(metavar="ROWS", help="Leave out rows: 7, 2-5 or 2-5,9.")]
Header = Annotated[int | None, Option(metavar="ROW", help="The row of the headings, or 0 if the table has none.")]
SavedReading = Annotated[
    Path | None, Option(metavar="FILE", help="What the table means, as check --save wrote it. Nothing is then guessed.")
]
History = Annotated[
    Path | None, Option(metavar="FILE", help="A log of demand, with a row for each issue: part, date and quantity.")
]
Period = Annotated[str | None, Option(metavar="TIME", help='The time that the log covers: "2 years".')]
Dates = Annotated[str | None, Option(metavar="ORDER", help="The order in dates such as 03/04/25: dmy, mdy or ymd.")]
Joins = Annotated[
    list[Path] | None, Option(metavar="FILE", help="A table with more columns for the same parts. May be repeated.")
]
Sites = Annotated[str | None, Option(metavar="TABLE", help='The sites: a file, a sheet of the workbook, or "none".')]
Mission = Annotated[str | None, Option(metavar="TIME", help='Pack a kit with no resupply: "90 days".')]
FleetSize = Annotated[
    int, Option(metavar="N", help="The number of systems in the fleet, if there is no table of sites.")
]
Least = Annotated[
    str | None,
    Option(
        metavar="NAME", help="Minimise this in place of cost: spares (their number), backorders, or another column."
    ),
]


def parts_file(
    path: Path,
    sheet: str | None,
    column: list[str] | None,
    unit: list[str] | None,
    blank: list[str] | None,
    decimal: str | None,
    encoding: str | None,
    repeats: str | None,
    ignore: list[str] | None,
    skip_row: list[str] | None,
    **others: Any,
) -> dict[str, Any]:
    """The flags that were given, as the keys of `parts_file`. The `others` have the names of their keys."""
    options = {
        "sheet": sheet,
        "columns": pairs("--column", column, str),
        "units": pairs("--unit", unit, str),
        "blanks": pairs("--blank", blank),
        "decimal": decimal,
        "encoding": encoding,
        "repeats": repeats,
        "ignore": ignore,
        "skip_rows": skip_row,
        **others,
    }
    return {"path": path} | {key: value for key, value in options.items() if value or value == 0}


def sites_file(given: str | None) -> str | bool | None:
    return False if given == "none" else given
