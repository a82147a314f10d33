"""The command that chooses spares from a parts list."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from optalloc.cli import answers
from optalloc.cli import table_flags as flags
from optalloc.cli.asking import load_asking
from optalloc.cli.options import Confidence, Gap, Json, Out, Seconds, Sets, Strict, Thinning, UpTo, Using
from optalloc.cli.steps import give_answer, give_curve, solved
from optalloc.cli.terminal import number, pairs
from optalloc.io.sheets import DATA, PICTURES
from optalloc.io.toml_text import value_of
from optalloc.model.errors import refuse_warnings


def spares(
    parts: Annotated[Path, Argument(metavar="PARTS", help="A parts list: a text table or a workbook.")],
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
        float | None,
        Option(parser=number, metavar="AMOUNT", help="Find the most availability, or fill rate, for this cost."),
    ] = None,
    target: Annotated[
        float | None,
        Option(parser=number, metavar="SHARE", help="Find the least cost that reaches this availability, as in 95%."),
    ] = None,
    fill_rate: Annotated[
        float | None,
        Option(parser=number, metavar="SHARE", help="Find the least cost that meets this share of demand at once."),
    ] = None,
    backtest: Annotated[
        str | None,
        Option(metavar="TIME", help='Plan without the last "2 years" of the history, and show what it would have met.'),
    ] = None,
    downtime_cost: Annotated[
        str | None,
        Option(
            metavar="AMOUNT",
            help='Find the least life-cycle cost, if a system that is down costs this an hour, or "9000 per day".',
        ),
    ] = None,
    service_life: Annotated[
        str | None, Option(metavar="TIME", help='The time over which life-cycle cost is counted: "15 years".')
    ] = None,
    discount_rate: Annotated[
        float | None, Option(parser=number, metavar="SHARE", help="The rate a year at which it is discounted.")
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
        bool, Option("--uncertainty", help="Allow for a short history, field data and error factors.")
    ] = False,
    confidence: Confidence = None,
    curve: Annotated[
        bool, Option("--curve", help="Give the best availability, or fill rate, for every budget.")
    ] = False,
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
    header: flags.Header = None,
    reading: flags.SavedReading = None,
    join: flags.Joins = None,
    history: flags.History = None,
    period: flags.Period = None,
    dates: flags.Dates = None,
    sets: Sets = None,
    method: Using = "auto",
    time_limit: Seconds = None,
    gap: Gap = None,
    out: Out = None,
    strict: Strict = False,
    json: Json = False,
) -> None:
    """Choose spares for a fleet or a mission, from a parts list.

    Say how much stock is enough with --target, --fill-rate, --budget, --limit, --protection or --downtime-cost:

    \b
      optalloc spares parts.xlsx --fleet 40 --target 95% --out order.xlsx
      optalloc spares usage.csv --fill-rate 95% --backtest "1 year"
    """
    from optalloc.io.load import all_warnings
    from optalloc.io.spares_problem import as_asked, load_spares, spares_keys

    answers.check(out, (*DATA, *(PICTURES if curve else [".html", ".toml"])))
    for source in (parts, Path(sites) if sites else None, reading, history, *(join or ())):
        answers.refuse_overwrite(out, source)
    more = {"header": header, "reading": reading, "join": join, "history": history, "period": period, "dates": dates}
    table = flags.parts_file(parts, sheet, column, unit, blank, decimal, encoding, repeats, ignore, skip_row, **more)
    if curve and (budget, target, fill_rate, minimize) == (None,) * 4 and not limit:
        budget = up_to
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
        uncertainty=uncertainty,
        confidence=confidence,
        fill_rate=fill_rate,
        backtest=backtest,
        downtime_cost=downtime_cost and value_of(downtime_cost),
        service_life=service_life and value_of(service_life),
        discount_rate=discount_rate,
    )
    problem, _ = load_asking(lambda overrides: load_spares(keys, overrides, "flag"), pairs("--set", sets), "flag")
    problem = as_asked(problem, "flag", curve=curve)
    if curve:
        if strict:
            refuse_warnings(all_warnings(problem), problem.source)
        give_curve(problem, out, json, up_to=up_to, tolerance=tolerance, time_limit=time_limit)
    else:
        give_answer(solved(problem, method, time_limit, gap, strict), out, json)
