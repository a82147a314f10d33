"""A guess at each column that the user has not named.

Only this module, `guess_rows` and `guess_units` guess, and one rule says when the user must confirm the result. A
column is certain if the user named it, or if its heading is one of a key's unambiguous names and has any unit that it
needs. Any other column of numbers is in doubt, whether it was guessed at or left unread. So are rows that no such
heading names, rows that look like totals, and a key that is filled from another.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Collection, Sequence

from optalloc.io.tables import keys, rows
from optalloc.io.tables.cell_values import Figures, is_not_repaired, word
from optalloc.io.tables.dates import period_of
from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.findings import quoted
from optalloc.io.tables.grid import as_text
from optalloc.io.tables.guess_rows import guess_names, guess_repeats, settle_rows
from optalloc.io.tables.guess_units import headed_unit, settle_units, stated_unit
from optalloc.io.tables.headings import NEAR, spaced, squash
from optalloc.io.tables.layout import Column, is_blank
from optalloc.io.tables.reading import HISTORY, IGNORE, UNCLEAR, USES
from optalloc.io.tables.sub_assemblies import places_of_parents
from optalloc.io.tables.xlsx_metadata import ERROR, UNCALCULATED

_PER_PARENT = re.compile(r"\b(?:qpa|assembly|assy|parent|nha|bom|component)\b")
_BARE_QUANTITIES = ("qty", "quantity", "count", "nooff", "qtyoff")
_EVERYDAY_WORDS = ("life", "shape", "scale", "stock", "repairable", "repair")
_OF_A_FLEET = frozenset(keys.LIVES) - {"demand_rate"}
_FEW_KINDS = 12
"""A column of a log with no more texts than this may say what kind of entry each row is."""


def complete_draft(draft: Drafted, elsewhere: Collection[str], names: Collection[str]) -> None:
    """Other files give the keys `elsewhere`, for the parts of these `names`."""
    rows.keep_only(draft.table, draft.reading, draft.report)
    guess_names(draft, names)
    if draft.naming_key in draft.by_key():
        settle_rows(draft)
    _guess_history(draft, elsewhere)
    _guess_figures(draft, elsewhere)
    guess_repeats(draft)
    _pass_over_the_rest(draft)
    draft.sources = draft.by_key()
    settle_units(draft)
    draft.complete_reading()


def _guess_history(draft: Drafted, elsewhere: Collection[str]) -> None:
    if not draft.is_stock or not {*elsewhere, *draft.by_key()}.isdisjoint((HISTORY, *keys.LIVES)):
        return
    lengths = defaultdict(list)
    for column in draft.table.columns:
        if (period := period_of(column.title)) and column not in draft.meanings:
            lengths[period.length].append(column)
    found = max(lengths.values(), key=len, default=[])
    has_life = any(draft.heading(each).key in _OF_A_FLEET for each in draft.free())
    if len(found) > 1 and not has_life and any(column.numeric for column in found):
        draft.meanings |= dict.fromkeys(found, HISTORY)


def _guess_figures(draft: Drafted, elsewhere: Collection[str]) -> None:
    given = {*elsewhere, *draft.by_key()}
    # A key that the user named settles the other columns that could give it.
    settled = given.difference(elsewhere)
    settled.update(() if settled.isdisjoint(keys.LIVES) else keys.LIVES)
    _guess_families(draft, given)
    headed = {draft.heading(column).key for column in draft.free()} | given
    claims = {column: claim for column in draft.free() if (claim := _claim(draft, column, headed))}

    def merit(column: Column) -> tuple[int, ...]:
        found = draft.heading(column)
        return column.numeric, not found.unknown, claims[column][1], -found.rank, -column.index

    best = {claims[column][0]: column for column in sorted(claims, key=merit)}
    best = {key: column for key, column in best.items() if key not in given}
    outranked = _outranked(draft, best, given)
    for column, (key, certain) in claims.items():
        if column is best.get(key) and key not in outranked:
            draft.guess(column, key, certain)
        elif certain and (key in settled or (key in keys.RESUPPLY and column is best.get(key))):
            draft.meanings[column] = IGNORE
    _doubt_stand_ins(draft)


def _guess_families(draft: Drafted, given: set[str]) -> None:
    for column in draft.free() if "part" in given else ():
        found = draft.heading(column)
        if found.key not in ("parent", "indenture") or not found.understood or found.key not in draft.wanted:
            continue
        if given & {"parent", "indenture"} or draft.resource(column):
            continue
        names, cells = rows.texts(*draft.by_key()["part"]), rows.texts(column)
        if found.key == "parent":
            fits = not {*names, *draft.context.written}.isdisjoint(cells)
        else:
            fits = len(places_of_parents(cells)) == len(cells)
        if fits and "structure" not in draft.context.data:
            draft.guess(column, found.key, found.certain)
            given.add(found.key)
        elif fits or found.key == "indenture" or any(map(is_blank, cells)):
            draft.meanings[column] = IGNORE
            draft.doubt(column, "not read, so no part is a sub-assembly")


def _claim(draft: Drafted, column: Column, headed: Collection[str | None]) -> tuple[str, bool] | None:
    """The key that a column's heading gives it, if its cells bear that out, and whether the heading is certain."""
    found, name = draft.heading(column), squash(column.title)
    key, certain = found.key, found.certain
    if resource := draft.resource(column):
        return resource, True
    if name == "backorders" == draft.context.data.get("minimize") and column.numeric:
        return USES + name, False
    if key == "common_cause" and name in ("β", "beta") and "scale" in headed:
        key = "shape"
    certain |= key in keys.OF_A_CERTIFICATE and "lambda_du" in headed and not found.unknown
    if key is None or found.kind == "text" or keys.GOES_WITH.get(key, key) not in headed:
        return None
    if (found.unknown and not (column.numeric and found.kind in ("time", "rate"))) or (
        name in _EVERYDAY_WORDS and found.kind != "word" and not column.sample
    ):
        return None
    if key == "installed":
        key, certain = _quantity(draft, column, headed)
    elif key == "stock":
        is_chosen = "" not in column.cells and {"maximize", "minimize"} & draft.context.data.keys()
        key, certain = ("owned", False) if is_chosen else (key, name == key)
    if key not in draft.wanted and not (key in keys.RESUPPLY and draft.is_stock):
        return None
    if key not in keys.ESSENTIAL and (cell := _mostly_unreadable(draft, column, key)) is not None:
        draft.doubt(column, f"not read, as {quoted(cell)} cannot be {key}")
        draft.meanings[column] = IGNORE
        return None
    return key, certain


def _quantity(draft: Drafted, column: Column, headed: Collection[str | None]) -> tuple[str, bool]:
    """Beside a failure rate, "Qty" is the number fitted by long custom. In a list of demands it is on the shelf."""
    name, has_life = squash(column.title), not _OF_A_FLEET.isdisjoint(headed) and HISTORY not in headed
    is_bare, certain = name in _BARE_QUANTITIES, draft.heading(column).certain
    if is_bare and not has_life and (HISTORY in headed or "demand_rate" in headed):
        return "owned", False
    if {"parent", "indenture"} & draft.by_key().keys() and (is_bare or _PER_PARENT.search(spaced(column.title))):
        return "installed_per_parent", certain and not is_bare
    return "installed", certain and (has_life or not is_bare)


def _mostly_unreadable(draft: Drafted, column: Column, key: str) -> str | None:
    """A cell that cannot be read as `key`, if half are like it. Protection is something else if it says IP65."""
    unit = stated_unit(draft, column, key) or headed_unit(draft, column, key)
    sample = Column(column.index, column.title, column.handle, column.first_cells)
    bad = Figures(key, draft.spec(key), sample, None if unit == UNCLEAR else unit, "h", ".").unreadable()
    bad = [cell for cell in bad if cell not in (ERROR, UNCALCULATED)]
    is_stock = key in keys.HELD and column.sample  # To pass over that would buy again what is owned.
    return as_text(bad[0]) if bad and 2 * len(bad) >= len(column.first_cells) and not is_stock else None


def _outranked(draft: Drafted, best: dict[str, Column], given: set[str]) -> set[str]:
    """The keys that add nothing to another, though a column has their heading."""
    lives = [key for key in keys.LIVES if key in best]
    headings = {key: draft.heading(best[key]) for key in lives}
    lives.sort(key=lambda key: (not best[key].numeric, bool(headings[key].unknown), headings[key].rank == NEAR))
    outranked = set(lives if given.intersection([*keys.LIVES, HISTORY]) else ())
    lacking: Sequence[int] = range(len(draft.table.rows))
    for before, key in itertools.pairwise(lives):  # A later one is read only for rows that those before it lack.
        lacking = [place for place in lacking if not best[before].numbers.get(best[before].cells[place])]
        outranked |= set() if any(best[key].numbers.get(best[key].cells[place]) for place in lacking) else {key}
    present = given | best.keys() - outranked
    outranked |= {key for key, other in keys.GOES_WITH.items() if other not in present}
    outranked |= set(keys.QUANTITIES) if given.intersection(keys.QUANTITIES) else set()
    outranked |= {"variance_to_mean"} if HISTORY in given else set()
    sources = best | {key: columns[0] for key, columns in draft.by_key().items()}
    marked = {key for key in keys.RESUPPLY if key in sources and any(map(is_not_repaired, sources[key].numbers))}
    if "resupply_time" in present:
        outranked |= {"turnaround"} | ({"lead_time"} if not marked and "scrap_rate" not in present else set())
    # Beside another time, an MTTR is the time to swap the unit, unless some of its cells say NR.
    beside = present & {"resupply_time", "turnaround", *(() if "mttr" in marked else ["lead_time"])}
    outranked |= {"mttr"} if beside and "subsystem" not in draft.wanted else set()
    return outranked


def _doubt_stand_ins(draft: Drafted) -> None:
    named = {key: columns[0] for key, columns in draft.by_key().items() if key in draft.wanted}
    repair = named.get("resupply_time") or named.get("turnaround")
    if not repair and "subsystem" not in draft.wanted and (repair := named.get("mttr")) and repair not in draft.named:
        draft.doubt(repair, "read as the time until a failed unit is back in stock, and not the time to swap it")
    if (lead := named.get("lead_time")) and repair and lead not in draft.named and "scrap_rate" not in named:
        pairs = set(zip(repair.cells, lead.cells, strict=True))
        if any(repair.numbers.get(one) and lead.numbers.get(other) for one, other in pairs):
            draft.doubt(lead, f"read only for the parts that have no time under {repair.label}")
    for column in draft.free() if repair and repair not in draft.named else ():
        noes = ("no", "n", "false") if draft.heading(column).key == "repairable" else ()
        if any(is_not_repaired(cell) or word(cell) in noes for cell in column.first_cells):
            draft.doubt(column, "not read, though it may mark parts that are not repaired")


def _pass_over_the_rest(draft: Drafted) -> None:
    """Amounts, such as a weight, are totalled as resources. Nothing else is read."""
    counts = [column for column in draft.free() if column.numeric and not draft.heading(column).key]
    if "size" in draft.wanted and "size" not in draft.by_key() and len(counts) == 1:
        draft.guess(counts[0], "size")  # People head the number of systems with what they are, such as Turbines.
    for column in draft.free() if "cost" in draft.wanted else ():
        found = draft.heading(column)
        certain = found.name in keys.CERTAIN_RESOURCES
        is_amount = certain or not draft.is_stock or any(each in found.name for each in keys.CERTAIN_RESOURCES)
        is_new = found.name and USES + found.name not in draft.meanings.values() and "total" not in found.name
        is_full = column.numeric and (certain or all(map(column.numbers.get, set(column.cells))))
        if is_amount and is_new and is_full and found.key in (None, "capacity", "exposure"):
            draft.guess(column, USES + found.name, certain)
    for column in (column for column in draft.table.columns if column not in draft.meanings):
        draft.meanings[column] = IGNORE
        if column.numeric:
            draft.doubt(column, "numbers that were not read")
        elif draft.is_log and 1 < len(column.first_cells) <= _FEW_KINDS:
            draft.doubt(column, "not read, so every row counts as a demand, unless a reading keeps only some")
        elif "failuremode" in squash(column.title):
            draft.doubt(column, "not read, so each row is a whole part")
