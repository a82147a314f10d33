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
) -> dict[str, Any]:
    """The flags that were given, as the keys of `parts_file`."""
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
    }
    return {"path": path} | {key: value for key, value in options.items() if value}


def sites_file(given: str | None) -> str | bool | None:
    return False if given == "none" else given
