"""How long each row's part takes to come back: its resupply time if it is stock, and otherwise its repair time."""

from collections.abc import Sequence

from optalloc.io.tables import hints, keys
from optalloc.io.tables.cell_values import NOT_REPAIRED, word
from optalloc.io.tables.columns import NOT_NEEDED, TEXT, is_not_repaired
from optalloc.io.tables.findings import Setting
from optalloc.io.tables.gather import Gatherer
from optalloc.io.tables.layout import Column
from optalloc.io.tables.lives import ask_which


def gather_resupply(gatherer: Gatherer, places: Sequence[int]) -> None:
    """A repairable part comes back after its turnaround, and any other after its lead time."""
    if gatherer.assignment.unsettled.intersection(keys.RESUPPLY):
        return
    if gatherer.figures.keys().isdisjoint(keys.RESUPPLY):
        _ask_for_a_time(gatherer)
        return
    main = _source_of_repair_times(gatherer)
    repairs, leads, scraps = (gatherer.values(key) for key in (main or "", "lead_time", "scrap_rate"))
    repaired = [place for place in places if repairs[place] not in (None, NOT_REPAIRED)]
    others = [place for place in places if repairs[place] in (None, NOT_REPAIRED)]
    bought = [place for place in others if leads[place] is not None]
    both = [place for place in repaired if leads[place] not in (None, repairs[place])]

    # A mark of NR or a scrap rate says when each of the two times applies. Without either, only the user can.
    explained = "scrap_rate" in gatherer.figures or NOT_REPAIRED in repairs
    if main and both and (main == "mttr" or (main == "turnaround" and not explained)):
        ask_which(gatherer, both, dict.fromkeys((main, "lead_time"), "resupply_time"), "give a time to resupply")
    elif repaired and bought:
        gatherer.report.read.append(f"the lead time only for parts that are not repaired ({len(bought):,})")
    if main:
        gatherer.take(main, repaired, "resupply_time")
    if main in ("turnaround", "mttr"):
        _refuse_flagged(gatherer, repaired, gatherer.figures[main].column)
    if bought:
        gatherer.take("lead_time", bought, "resupply_time")
    if "scrap_rate" in gatherer.figures:
        gatherer.copy("lead_time", [place for place in repaired if scraps[place]], needed=True)
        for place in bought:  # Every failed unit of these is bought anew already.
            gatherer.keys[place].pop("scrap_rate", None)
        if not main and any(scraps):
            column = gatherer.figures["scrap_rate"].column
            cause = "no column gives a repair turnaround, so every failed unit takes the lead time, scrapped or not"
            gatherer.report.warn(cause, "Add a turnaround", Setting("ignore", column.handle), column=column.title)
    _fill_lacking(gatherer, [place for place in others if leads[place] is None], main)


def _titled(gatherer: Gatherer) -> list[str]:
    """The sources of a resupply time that are real columns, and not just values for blanks."""
    return [key for key in keys.RESUPPLY if key in gatherer.figures and gatherer.figures[key].column.title]


def _source_of_repair_times(gatherer: Gatherer) -> str | None:
    titled = _titled(gatherer)
    main = next((key for key in titled if key != "lead_time"), None)
    # Beside a lead time, an MTTR is the time to swap the unit, unless some of its cells say NR.
    if main == "mttr" and "lead_time" in titled and NOT_REPAIRED not in gatherer.values(main):
        return None
    return main


def _ask_for_a_time(gatherer: Gatherer) -> None:
    context = gatherer.context
    if (context.wants("availability") or "mission_time" not in context.data) and not context.other_parts:
        what = "a lead time, a turnaround or an MTTR"
        if ways := hints.columns_for(gatherer.assignment, "resupply_time"):
            gatherer.missing(what, *ways)
        else:
            ways = [hints.any_column_for("resupply_time"), gatherer.value_for_blanks("resupply_time")]
            gatherer.missing(what, *ways, advice="Add one, give a mission time if nothing is resupplied")


def _fill_lacking(gatherer: Gatherer, lacking: Sequence[int], main: str | None) -> None:
    repairs = gatherer.values(main or "")
    cause = "a part that is not repaired needs a lead time" if any(repairs[place] for place in lacking) else ""
    sources = [*(key for key in keys.RESUPPLY if key in gatherer.blanks), "lead_time", main or "resupply_time"]
    if "resupply_time" in gatherer.blanks and _titled(gatherer):
        sources.remove("resupply_time")  # So that a bare value for blanks is read in the unit of the real column.
    gatherer.fill("resupply_time", lacking, next(key for key in sources if key in gatherer.figures), cause)


def _refuse_flagged(gatherer: Gatherer, repaired: Sequence[int], times: Column) -> None:
    """A column that is otherwise skipped may say that a part with a repair time is not repaired."""
    for column in gatherer.assignment.passed_as(TEXT, NOT_NEEDED):
        noes = ("no", "n", "false") if column.heading.key == "repairable" else ()
        flags = {cell for cell in set(column.cells) if is_not_repaired(cell) or (noes and word(cell) in noes)}
        if rows := gatherer.numbered(place for place in repaired if column.cells[place] in flags):
            cause, ignore = "a part that is not repaired has a repair time", Setting("ignore", column.handle)
            advice = f"Write NR under {times.label}, and give a lead time"
            gatherer.report.add(cause, advice, ignore, rows=rows, column=column.title)


def gather_repair(gatherer: Gatherer, places: Sequence[int], timed: Sequence[int]) -> None:
    """The MTTRs of rows of redundancy. Those of `timed` are repaired only if they give one, so a blank is refused."""
    values = gatherer.values("mttr")
    if "mttr" in gatherer.blanks or any(values[place] is not None for place in places):
        gatherer.take("mttr", (place for place in places if values[place] is not None))
        gatherer.fill("mttr", [place for place in timed if values[place] is None], "mttr")
        for place in places:
            if gatherer.keys[place].get("mttr") is NOT_REPAIRED:
                del gatherer.keys[place]["mttr"]
