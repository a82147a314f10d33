"""A guess at each column that the user has not named, and at each unit.

Only this module and `rows` guess, and one rule says when the user must confirm the result. A column is certain if the
user named it, or if its heading is one of a key's unambiguous names and has any unit that it needs. Any other column of
numbers is in doubt, whether it was guessed at or left unread. So are rows that no such heading names, rows that look
like totals, and a key that is filled from another.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Collection, Sequence

from optalloc.io.tables import keys, rows
from optalloc.io.tables.cell_values import Figures, is_not_repaired
from optalloc.io.tables.dates import OF_DEMAND, calendar_of, period_of
from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.findings import quoted
from optalloc.io.tables.grid import ERROR, UNCALCULATED, as_text
from optalloc.io.tables.headings import NEAR, spaced, squash, unit_of
from optalloc.io.tables.layout import Column, is_blank, texts, word
from optalloc.io.tables.reading import HISTORY, IGNORE, RANGE, UNCLEAR, USES
from optalloc.io.tables.sub_assemblies import is_too_deep, parents_by_level
from optalloc.io.tables.units import find_time_unit
from optalloc.model.units import short_name

_PER_PARENT = re.compile(r"\b(?:qpa|assembly|assy|parent|nha|bom|component)\b")
_BARE_QUANTITIES = ("qty", "quantity", "count", "nooff", "qtyoff")
_AMOUNTS = (*keys.CERTAIN_RESOURCES, "length", "width", "height", "area", "cube", "space", "footprint", "energy", "co2")
"""A list of stock has many numbers that mean nothing when added up, so only columns with these words are totalled."""
_EVERYDAY_WORDS = ("life", "shape", "scale", "stock", "repairable", "repair")
_OF_A_FLEET = frozenset(keys.LIVES) - {"demand_rate"}
_IN_HOURS_BY_CUSTOM = ("mtbf", "mttr", "life", "scale", "exposure")
_OFTEN_PERCENTAGES = ("duty_cycle", "mode_ratio")
_RESCALING = re.compile(r".*\d.*|[kmx%]|thousands?|millions?|work(ing)?|business|qty|min|cycles|km|miles|landings")
_FIGURE = re.compile(r"\(?-?\d+(?:[.,]\d+)?[)-]?")
_FEW_KINDS = 12
"""A column of a log with no more texts than this may say what kind of entry each row is."""


def complete_draft(draft: Drafted, elsewhere: Collection[str] = (), names: Collection[str] = ()) -> Drafted:
    """Other files give the keys `elsewhere`, for the parts of these `names`."""
    rows.settle_rows(draft, names)
    _guess_history(draft, elsewhere)
    _guess_figures(draft, elsewhere)
    rows.guess_repeats(draft)
    _pass_over_the_rest(draft)
    draft.sources = draft.by_key()
    _settle_units(draft)
    draft.complete_reading()
    return draft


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
        band = "".join(map(as_text, draft.table.above[found[0].index :][:1]))
        if not (band == "" or period_of(band) or OF_DEMAND.search(band.lower())):
            draft.doubt(found[0], f"read as the start of a history of demand, though it is under {quoted(band)}")


def _guess_figures(draft: Drafted, elsewhere: Collection[str]) -> None:
    given = {*elsewhere, *draft.by_key()}
    # A key that the user named settles the other columns that could give it.
    settled = given.difference(elsewhere)
    if settled.intersection(keys.LIVES):
        settled.update(keys.LIVES)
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
        names, cells = texts(*draft.by_key()["part"]), texts(column)
        if found.key == "parent":
            parents, fits = cells, not {*names, *draft.context.written}.isdisjoint(cells)
        else:
            parents = ["" if place is None else names[place] for place in parents_by_level(cells)]
            fits = len(parents) == len(cells)
        if fits and "structure" not in draft.context.data and not is_too_deep(dict(zip(names, parents, strict=True))):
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
    if found.unknown and not (column.numeric and found.kind in ("time", "rate")):
        return None
    if name in _EVERYDAY_WORDS and found.kind != "word" and not column.sample:
        return None
    if key == "installed":
        key, certain = _quantity(draft, column, headed)
    elif key == "stock":
        is_chosen = "" not in column.cells and {"maximize", "minimize"} & draft.context.data.keys()
        key, certain = ("owned", False) if is_chosen else (key, name == key)
    if key not in draft.wanted and not (key in keys.RESUPPLY and draft.is_stock):
        return None
    if key not in keys.ESSENTIAL and (why := _why_unusable(draft, column, key)):
        draft.doubt(column, f"not read, as {why}")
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


def _why_unusable(draft: Drafted, column: Column, key: str) -> str | None:
    """A column that would be refused may be about something else, as Protection is if it says IP65."""
    if column.sample and key in keys.NEVER_PASSED_OVER:
        return None
    figures = Figures(draft, key, column)
    unit = _stated_unit(draft, column, key) or _headed_unit(draft, column, key)
    figures.unit = None if unit == UNCLEAR else unit
    bad = [cell for cell, trouble in figures.unreadable().items() if not trouble.cause.startswith("ambiguous")]
    bad = [cell for cell in bad if cell not in (ERROR, UNCALCULATED)]
    if bad and (key not in keys.NEVER_PASSED_OVER or 2 * len(bad) >= len(column.numbers)):
        return f"{quoted(as_text(bad[0]))} cannot be {key}"
    if key == "protection" and 1 in figures.values:
        return "no stock gives a protection of 1"
    if key == "local_repair" and not _has_repair_times(draft, figures.values):
        return "nothing says how long a local repair takes"
    return None


def _has_repair_times(draft: Drafted, shares: list[float | None]) -> bool:
    key, options = "local_repair_time", draft.flags[-1].options
    if draft.context.other_parts or options.join or key in draft.reading.blanks or key in draft.by_key():
        return True
    times = [column.cells for column in draft.table.columns if draft.heading(column).key == key]
    untimed = [place for place, share in enumerate(shares) if share and (not times or is_blank(times[0][place]))]
    return not untimed or (bool(times) and "site" in draft.by_key())  # Another site's row may have the time.


def _outranked(draft: Drafted, best: dict[str, Column], given: set[str]) -> set[str]:
    """The keys that add nothing to another, though a column has their heading."""
    lives = [key for key in keys.LIVES if key in best]
    headings = {key: draft.heading(best[key]) for key in lives}
    lives.sort(key=lambda key: (not best[key].numeric, bool(headings[key].unknown), headings[key].rank == NEAR))
    outranked = set(lives if given.intersection([*keys.LIVES, HISTORY]) else ())
    lacking: Sequence[int] = range(len(draft.table.rows))
    for before, key in itertools.pairwise(lives):  # A later one is read only for rows that those before it lack.
        lacking = [place for place in lacking if not best[before].number_at(place)]
        if not any(map(best[key].number_at, lacking)):
            outranked.add(key)
    present = given | best.keys() - outranked
    sources = best | {key: columns[0] for key, columns in draft.by_key().items()}
    say_nr = {key for key in keys.RESUPPLY if key in sources and any(map(is_not_repaired, sources[key].numbers))}
    # Beside another time, an MTTR is the time to swap the unit, unless some of its cells say NR.
    beside_mttr = present & {"resupply_time", "turnaround"} or ("lead_time" in present and "mttr" not in say_nr)
    is_idle = {
        **{key: other not in present for key, other in keys.GOES_WITH.items()},
        **dict.fromkeys(keys.QUANTITIES, not given.isdisjoint(keys.QUANTITIES)),
        "variance_to_mean": HISTORY in given,
        "turnaround": "resupply_time" in present,
        "lead_time": "resupply_time" in present and not say_nr and "scrap_rate" not in present,
        "mttr": beside_mttr and "subsystem" not in draft.wanted,
    }
    return outranked.union(filter(is_idle.get, is_idle))


def _doubt_stand_ins(draft: Drafted) -> None:
    named = {key: columns[0] for key, columns in draft.by_key().items() if key in draft.wanted}
    repair = named.get("resupply_time") or named.get("turnaround")
    if not repair and "subsystem" not in draft.wanted and (repair := named.get("mttr")) and repair not in draft.named:
        draft.doubt(repair, "read as the time until a failed unit is back in stock, and not the time to swap it")
    if (lead := named.get("lead_time")) and repair and lead not in draft.named and "scrap_rate" not in named:
        both = (repair.number_at(place) and lead.number_at(place) for place in range(len(lead.cells)))
        if any(both):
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
        is_amount = certain or not draft.is_stock or any(each in found.name for each in _AMOUNTS)
        is_new = found.name and USES + found.name not in draft.meanings.values() and "total" not in found.name
        is_full = column.numeric and (certain or all(map(column.numbers.get, set(column.cells))))
        if is_amount and is_new and is_full and found.key in (None, "capacity", "exposure"):
            draft.guess(column, USES + found.name, certain)
    for column in (column for column in draft.table.columns if column not in draft.meanings):
        draft.meanings[column] = IGNORE
        if _has_figures(column):
            draft.doubt(column, "numbers that were not read")
        elif draft.is_log and 1 < len(column.first_cells) + ("" in column.cells) <= _FEW_KINDS:
            draft.doubt(column, "not read, so every row counts as a demand, unless a reading keeps only some")
        elif "failuremode" in squash(column.title):
            draft.doubt(column, "not read, so each row is a whole part")


def _has_figures(column: Column) -> bool:
    """Stores write words among their numbers, as in "5 due in May", or "none" in most cells."""
    cells = list(map(as_text, column.first_cells))
    worded = sum(bool(_FIGURE.fullmatch(cell.partition(" ")[0])) for cell in cells)
    return column.numeric or any(map(_FIGURE.fullmatch, cells)) or 2 * worded > len(cells)


def _settle_units(draft: Drafted) -> None:
    formulas = {key: draft.table.terms(text) for key, text in draft.formulas.items()}
    operands = [(key, column) for key, terms in formulas.items() for sign, column in terms if sign in "+-"]
    for key, column in [*((key, each) for key, columns in draft.sources.items() for each in columns), *operands]:
        if stated := _stated_unit(draft, column, key):
            draft.units[column] = stated
        elif draft.units.get(column, UNCLEAR) == UNCLEAR and column.index >= 0 and key != HISTORY:
            if unit := _headed_unit(draft, column, key) or _assumed_unit(draft, column, key):
                draft.units[column] = unit
            if unit == "%" and not re.search("%|percent|pct", f"{spaced(column.title)} {column.first_cells[:1]}"):
                draft.doubt(column, "no unit, so read as percentages")
    if periods := draft.sources.get(HISTORY):
        calendar = calendar_of([column.title for column in periods], draft.reading.dates)
        draft.units |= dict.fromkeys(periods, draft.units.get(periods[0]) or calendar.length or UNCLEAR)
        span = Column(-1, title := f"{periods[0].handle}{RANGE}{periods[-1].handle}", title, [])
        if not calendar.regular and periods[0] not in draft.named:
            draft.doubt(span, "read as periods that follow each other, though some are missing or repeated")
        if HISTORY not in draft.reading.blanks and any(any(map(is_blank, set(each.cells))) for each in periods):
            # A pivot table leaves a blank where there was no demand. Beside zeros, a blank means something else.
            zeros = any("0" in column.cells or 0.0 in column.cells for column in periods)
            blanks = {**draft.reading.blanks, HISTORY: "skip" if zeros else 0}
            draft.reading = draft.reading.model_copy(update={"blanks": blanks})
            draft.doubt(span, f"blank cells taken for {'periods with no record' if zeros else 'no demand'}")


def _stated_unit(draft: Drafted, column: Column, key: str) -> str | None:
    """The unit that an option gives. That of `resupply_time` serves for any source of it that has none."""
    for flags in draft.flags:
        for name, unit in flags.options.units.items():
            meant = draft.key_named(name)
            serves = meant == "resupply_time" and key in keys.RESUPPLY and not _headed_unit(draft, column, key)
            serves = serves and (key != "mttr" or "subsystem" not in draft.wanted)
            if meant in keys.RESUPPLY and (draft.context.is_kit or meant == "resupply_time"):
                flags.used.add(("units", name))
            # The later terms of a formula keep the units of their own headings.
            own = meant == key and (column in draft.sources.get(key, ()) or not _headed_unit(draft, column, key))
            if own or serves or squash(name) in (squash(column.handle), squash(column.title)):
                flags.used.add(("units", name))
                return unit
    return None


def _headed_unit(draft: Drafted, column: Column, key: str) -> str | None:
    kind, found = draft.spec(key).kind, draft.heading(column)
    if kind not in ("time", "rate", "share"):
        return None
    rest = found.rest if found.kind == kind else spaced(column.title)
    unit, unknown = unit_of(rest, key, kind)
    if kind == "share":
        slip = unit and key == "reliability" and all(number.value(".") <= 1 for number in column.sample)
        is_percent = unit or (key in _OFTEN_PERCENTAGES and all(1 < each.value(".") <= 100 for each in column.sample))
        return UNCLEAR if slip else "%" if is_percent else None
    bracketed = re.findall(r"\w+", " ".join(re.findall(r"[(\[]([^)\]]*)", rest)))
    odd = [each for each in unknown if _RESCALING.fullmatch(each) or (not unit and each in bracketed)]
    is_a_rate = kind == "time" and "per" in rest.split() and unit_of(rest, key, "rate").unit
    return UNCLEAR if odd or is_a_rate else str(unit) if unit else None


def _assumed_unit(draft: Drafted, column: Column, key: str) -> str | None:
    """The unit of bare numbers under a heading that gives none."""
    kind, own = draft.spec(key).kind, short_name(draft.context.time_unit)
    numbers = [number for number in column.numbers.values() if number] if kind in ("time", "rate") else []
    if not any(not number.unit and number.value(".") for number in numbers):
        return None
    in_other_cells = {str(find_time_unit(unit)[0]) for unit in {number.unit for number in numbers} if unit}
    is_stated = "time_unit" in draft.context.data
    if in_other_cells - {own} or (key == "demand_rate" and not is_stated):
        return UNCLEAR
    unit = own if kind == "time" else f"per {own}"
    if not is_stated and key in draft.wanted and not (key in _IN_HOURS_BY_CUSTOM and column in draft.named):
        draft.doubt(column, f"no unit, so read {'in hours' if kind == 'time' else 'per hour'}")
    return unit
