"""The command that chooses spares from a parts list."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import optalloc
from optalloc.cli import answers
from optalloc.cli.options import Confidence, Gap, Json, Out, Seconds, Sets, Strict, Thinning, UpTo, Using
from optalloc.cli.steps import give_answer, give_curve, solved
from optalloc.cli.terminal import number, pairs
from optalloc.io.sheets import DATA, PICTURES

if TYPE_CHECKING:
    pass

_SPARES_FLAGS = {
    "confidence": "--confidence",
    "fleet.size": "--fleet",
    "fleet.utilisation": "--utilisation",
    "limits.cost": "--budget",
    "mission_time": "--mission",
    "require.availability": "--target",
    "require.reliability": "--target",
}


def spares(
    parts: Annotated[Path, Argument(metavar="PARTS", help="A parts list: CSV, TSV or XLSX.")],
    fleet: Annotated[int, Option(metavar="N", help="The number of systems.")] = 1,
    utilisation: Annotated[
        float, Option("--utilisation", "--utilization", parser=number, metavar="SHARE", help="Of time in use.")
    ] = 1,
    budget: Annotated[float | None, Option(parser=number, metavar="AMOUNT", help="Do the best for this cost.")] = None,
    target: Annotated[
        float | None, Option(parser=number, metavar="SHARE", help="Reach this for the least cost.")
    ] = None,
    mission: Annotated[str | None, Option(metavar="TIME", help='Pack a kit with no resupply: "90 days".')] = None,
    limit: Annotated[list[str] | None, Option(metavar="NAME=MOST", help="Limit another column: weight=400.")] = None,
    uncertainty: Annotated[bool, Option("--uncertainty", help="Allow for field data and error factors.")] = False,
    confidence: Confidence = None,
    curve: Annotated[bool, Option("--curve", help="Give the whole curve against cost.")] = False,
    up_to: UpTo = None,
    tolerance: Thinning = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet to read.")] = None,
    column: Annotated[list[str] | None, Option(metavar="KEY=HEADER", help="The column that holds a key.")] = None,
    unit: Annotated[list[str] | None, Option(metavar="KEY=UNIT", help="A column's unit: mtbf=days.")] = None,
    blank: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help='For blank cells: a value, or "skip".')] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1252.")] = None,
    repeats: Annotated[str | None, Option(metavar="HOW", help="Repeated parts: add, first, last or separate.")] = None,
    ignore: Annotated[list[str] | None, Option(metavar="HEADER", help="Leave out a column.")] = None,
    skip_row: Annotated[list[int] | None, Option(metavar="N", help="Leave out a row.")] = None,
    sets: Sets = None,
    method: Using = "auto",
    time_limit: Seconds = None,
    gap: Gap = None,
    out: Out = None,
    strict: Strict = False,
    json: Json = False,
) -> None:
    """Choose spares for a fleet or a mission, from a parts list."""
    from optalloc.io.tables import TableError
    from optalloc.studies.spares import spares_keys, uncertainty_keys

    answers.check(out, (*DATA, *(PICTURES if curve else [".html"])))
    answers.refuse_overwrite(out, parts)
    table = {"path": parts, "sheet": sheet, "decimal": decimal, "encoding": encoding, "repeats": repeats}
    named = {"columns": pairs("--column", column, str), "units": pairs("--unit", unit, str)}
    options = table | named | {"blanks": pairs("--blank", blank), "ignore": ignore, "skip_rows": skip_row}
    if curve and budget is None and target is None and not limit:
        budget, target = up_to, 0.99 if up_to is None else None
    keys = spares_keys(options, fleet, utilisation, budget, target, mission, pairs("--limit", limit))
    keys |= uncertainty_keys(uncertainty, confidence)
    try:
        problem = optalloc.load(keys, pairs("--set", sets))
    except TableError as error:
        raise error.with_flags() from None
    except optalloc.InputError as error:
        error.place = error.place if sets else _SPARES_FLAGS.get(error.place or "", error.place)
        raise
    if curve:
        give_curve(problem, out, json, up_to=up_to, tolerance=tolerance, time_limit=time_limit)
    else:
        give_answer(solved(problem, method, time_limit, gap, strict), out, json)
