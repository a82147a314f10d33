"""The guesses at what a table's rows are, and which columns name them. `guessing` gives the rule for certainty."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence

from optalloc.io.tables import keys, rows
from optalloc.io.tables.dates import days_of
from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.findings import HEADING, Setting
from optalloc.io.tables.grid import as_text
from optalloc.io.tables.layout import Column
from optalloc.io.tables.reading import IGNORE
from optalloc.io.tables.units import currency, fold


def guess_names(draft: Drafted, names: Collection[str]) -> None:
    naming = draft.naming_key
    for key in (
        key for key in draft.known.keys if key in draft.wanted and (draft.spec(key).kind == "text" or key == "scheme")
    ):
        found = [column for column in draft.free() if draft.heading(column).key == key]
        found = [column for column in found if draft.heading(column).understood and not draft.resource(column)]
        # Beside a date, a week or a month only repeats it.
        if found and key not in (*draft.by_key(), "parent", "indenture", "period" * ("date" in draft.by_key())):
            best = min(found, key=lambda column: (not draft.heading(column).certain, draft.heading(column).rank))
            draft.guess(best, key, draft.heading(best).certain or key in ("description", "currency", "site"))
    given = draft.by_key()
    if names and not any(column in draft.named for column in given.get(naming, ())):
        _match_names(draft, names)
    elif naming not in given:
        texts = [each for each in draft.free() if not each.numeric and not draft.heading(each).key]
        telling = [each for each in (*given.get("subsystem", ()), *texts) if _tells_rows_apart(each)]
        others = draft.free()[:1] if "subsystem" not in given else []
        if found := [*given.get("description", ()), *telling[:1], *given.get("subsystem", ()), *others]:
            draft.guess(found[0], naming, draft.meanings.get(found[0]) == "subsystem" and not texts)
    if naming not in (given := draft.by_key()) and draft.table.rows:
        draft.report.add(draft.lacking(f"the {naming}"), "Add one", Setting("columns", HEADING, naming, example=True))
    for column in reversed(draft.free()):
        if draft.heading(column).key == "part" and not column.numeric and "description" not in draft.by_key():
            draft.guess(column, "description" if "description" in draft.wanted else IGNORE, certain=True)
        elif "currency" in draft.wanted and all(currency(fold(as_text(cell))) for cell in column.first_cells or "?"):
            draft.guess(column, "currency", certain=True)
    if draft.is_log and given.keys().isdisjoint(("date", "period")):
        dated = [each for each in draft.free() if all(days_of(as_text(cell)) for cell in each.first_cells[:20])]
        for column in sorted(dated, key=lambda column: column.numeric)[:1]:
            draft.guess(column, "date")


def _match_names(draft: Drafted, names: Collection[str]) -> None:
    """In a file that goes with a list, the parts are named by the column that has the list's names."""

    def matches(column: Column) -> int:
        return sum(rows.plain_name(as_text(cell)) in names for cell in column.first_cells)

    headed = draft.by_key().get("part", [])
    if not any(map(matches, headed)) and (found := [each for each in draft.free() if matches(each)]):
        draft.meanings = {column: key for column, key in draft.meanings.items() if column not in headed}
        best = max(found, key=lambda column: (matches(column), not column.numeric))
        draft.guess(best, "part", draft.heading(best).certain and draft.heading(best).key == "part")


def settle_rows(draft: Drafted) -> None:
    named = draft.by_key()
    named["part"] = named[draft.naming_key]
    named.setdefault("cost", [each for each in draft.free() if draft.heading(each).key == "cost"][:1])
    draft.reading = rows.drop_totals(draft.table, named, draft.reading, draft.report)
    # A depot's row may hold nothing but its name, and a log's row no number.
    if draft.naming_key == "part" and (not draft.is_log or "" in named["part"][0].cells):
        rows.drop_remarks(draft.table, named, draft.report)
    if not draft.table.rows and not draft.report.findings:
        draft.report.add("none of its rows is left", "Add a row of figures")


def guess_repeats(draft: Drafted) -> None:
    """Several rows for one part are its sites if a column names those, or else its failure modes."""
    named, repeats = draft.by_key(), draft.reading.repeats
    if "part" not in named or draft.is_log:
        return
    if "failure_mode" in named or repeats == "modes":
        own = ("failure_mode", "mode_ratio", *(() if "mode_ratio" in named else keys.LIVES))
        rows.fill_modes_down(draft.table, named, [column for key in own for column in named.get(key, ())])
    if named.keys().isdisjoint(("site", "failure_mode", "mode_ratio")):
        return
    names = rows.texts(*named.get("subsystem", ()), *named["part"])
    repeated, has_sites = len(set(names)) < len(names), "site" in draft.context.data
    for column in (column for column in named.get("site", ()) if column not in draft.named):
        pooled = repeated and named.keys().isdisjoint(set(keys.LIVES) - {"demand_rate"})
        fits = rows.places_of(rows.texts(column), draft.context.sites) or (has_sites and draft.heading(column).certain)
        if repeats or not (pooled or fits):
            del draft.meanings[column]
        elif not draft.heading(column).certain or not has_sites:
            draft.doubt(column, "guessed to be site" if has_sites else "taken for sites, whose figures were added")
    modes = [*named.get("failure_mode", ()), *named.get("mode_ratio", ())]
    if modes and repeats is None and not draft.is_confirmed:
        if repeated and "site" not in draft.by_key():
            draft.reading = draft.reading.model_copy(update={"repeats": "modes"})
            draft.doubt(modes[0], "taken to make each row one failure mode, with the rates of a part's modes added")
        elif modes[0] not in draft.named:
            draft.doubt(modes[0], "no part has two modes, so each row was read as a whole part")
    for column in draft.free() if draft.reading.repeats == "modes" and "mode_ratio" not in named else ():
        if "mode_ratio" not in draft.by_key() and _shares_out_rates(column, names):
            draft.guess(column, "mode_ratio")


def _tells_rows_apart(column: Column) -> bool:
    filled = [cell for cell in column.cells if cell != ""]
    return len(set(filled)) == len(filled) and 2 * len(filled) > len(column.cells)


def _shares_out_rates(column: Column, names: Sequence[str]) -> bool:
    """Whether a column's figures add up to 1 or to 100 over the rows of each part, to two digits."""
    totals: dict[str, float] = defaultdict(float)
    for name, number in zip(names, map(column.numbers.get, column.cells), strict=True):
        totals[name] += min(number.value("."), number.value(",")) if number else 0.0
    return all(any(math.isclose(total, whole, rel_tol=0.021) for whole in (1, 100)) for total in totals.values())
