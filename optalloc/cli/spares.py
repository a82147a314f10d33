"""The command that chooses spares from a parts list."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from optalloc.cli import answers
from optalloc.cli import table_flags as flags
from optalloc.cli.asking import load_asking
from optalloc.cli.options import Confidence, Gap, Json, Out, Seconds, Sets, Strict, Thinning, UpTo, Using
from optalloc.cli.steps import give_answer, give_curve, solved
from optalloc.cli.terminal import number, pairs
from optalloc.io.sheets import DATA, PICTURES
from optalloc.model.errors import refuse_warnings

if TYPE_CHECKING:
    pass


def spares(
    parts: Annotated[Path, Argument(metavar="PARTS", help="A parts list: CSV, TSV or XLSX.")],
    fleet: flags.FleetSize = 1,
    utilisation: Annotated[
        float,
        Option(
            "--utilisation",
            "--utilization",
            parser=number,
            metavar="SHARE",
            help="The share of time for which each system is in use.",
        ),
    ] = 1,
    budget: Annotated[
        float | None, Option(parser=number, metavar="AMOUNT", help="Find the most availability for this cost.")
    ] = None,
    target: Annotated[
        float | None,
        Option(parser=number, metavar="SHARE", help="Find the least cost that reaches this availability, as in 95%."),
    ] = None,
    mission: flags.Mission = None,
    limit: Annotated[
        list[str] | None, Option(metavar="NAME=MOST", help="Limit the total of another column, as in weight=400.")
    ] = None,
    minimize: flags.Least = None,
    protection: Annotated[
        float | None,
        Option(parser=number, metavar="SHARE", help="Give every part at least this chance of not running out."),
    ] = None,
    sites: flags.Sites = None,
    pipeline: Annotated[
        str | None,
        Option(metavar="NAME", help="The model for several sites: exact (the default), metric or vari_metric."),
    ] = None,
    uncertainty: Annotated[
        bool, Option("--uncertainty", help="Treat failure rates with field data or error factors as uncertain.")
    ] = False,
    confidence: Confidence = None,
    curve: Annotated[bool, Option("--curve", help="Give the best availability for every budget.")] = False,
    up_to: UpTo = None,
    tolerance: Thinning = None,
    sheet: flags.Sheet = None,
    column: flags.Columns = None,
    unit: flags.Units = None,
    blank: flags.Blanks = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    repeats: flags.Repeats = None,
    ignore: flags.Ignore = None,
    skip_row: flags.SkipRows = None,
    sets: Sets = None,
    method: Using = "auto",
    time_limit: Seconds = None,
    gap: Gap = None,
    out: Out = None,
    strict: Strict = False,
    json: Json = False,
) -> None:
    """Choose spares for a fleet or a mission, from a parts list.

    Say how much stock is enough with --target, --budget, --limit or --protection. For example:

    \b
      optalloc spares parts.xlsx --fleet 40 --target 95% --out order.xlsx
    """
    from optalloc.io.load import all_warnings
    from optalloc.io.spares_problem import check_enough_is_said, load_spares, spares_keys
    from optalloc.studies.spares import uncertainty_keys

    answers.check(out, (*DATA, *(PICTURES if curve else [".html", ".toml"])))
    answers.refuse_overwrite(out, parts)
    answers.refuse_overwrite(out, Path(sites) if sites else None)
    table = flags.parts_file(parts, sheet, column, unit, blank, decimal, encoding, repeats, ignore, skip_row)
    if curve and budget is None and target is None and not limit:
        budget, target = (None, 0.99) if up_to is None or minimize else (up_to, None)
    keys = spares_keys(
        table,
        fleet,
        utilisation,
        budget,
        target,
        mission,
        pairs("--limit", limit),
        minimize=minimize,
        protection=protection,
        sites=flags.sites_file(sites),
        pipeline=pipeline,
    )
    keys |= uncertainty_keys(uncertainty, confidence)
    problem, _ = load_asking(lambda overrides: load_spares(keys, overrides, "flag"), pairs("--set", sets), "flag")
    check_enough_is_said(problem, "flag")
    if curve:
        if strict:
            refuse_warnings(all_warnings(problem), problem.source)
        give_curve(problem, out, json, up_to=up_to, tolerance=tolerance, time_limit=time_limit)
    else:
        give_answer(solved(problem, method, time_limit, gap, strict), out, json)
