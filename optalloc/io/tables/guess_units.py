"""The unit of each column: from the user, from its heading, or else assumed and in doubt."""

import re

from optalloc.io.tables import keys
from optalloc.io.tables.dates import calendar_of
from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.headings import spaced, squash, unit_of
from optalloc.io.tables.layout import Column, is_blank
from optalloc.io.tables.reading import HISTORY, RANGE, UNCLEAR
from optalloc.io.tables.units import find_time_unit, fold
from optalloc.model.units import short_name

_IN_HOURS_BY_CUSTOM = ("mtbf", "mttr", "life", "scale", "exposure")
_OFTEN_PERCENTAGES = ("duty_cycle", "mode_ratio")
_RESCALING = re.compile(r".*\d.*|[kmx%]|thousands?|millions?|work(ing)?|business|qty|min|cycles|km|miles|landings")


def settle_units(draft: Drafted) -> None:
    formulas = {key: draft.table.terms(text) for key, text in draft.formulas.items()}
    operands = [(key, column) for key, terms in formulas.items() for sign, column in terms if sign in "+-"]
    for key, column in [*((key, each) for key, columns in draft.sources.items() for each in columns), *operands]:
        if stated := stated_unit(draft, column, key):
            draft.units[column] = stated
        elif draft.units.get(column, UNCLEAR) == UNCLEAR and column.index >= 0 and key != HISTORY:
            unit = headed_unit(draft, column, key) or _assumed_unit(draft, column, key)
            draft.units |= {column: unit} if unit else {}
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


def stated_unit(draft: Drafted, column: Column, key: str) -> str | None:
    """The unit that an option gives. That of `resupply_time` serves for any source of it that has none."""
    for flags in draft.flags:
        for name, unit in flags.options.units.items():
            meant = draft.key_named(name)
            serves = meant == "resupply_time" and key in keys.RESUPPLY and not headed_unit(draft, column, key)
            serves = serves and (key != "mttr" or "subsystem" not in draft.wanted)
            if meant in keys.RESUPPLY and (draft.context.is_kit or meant == "resupply_time"):
                flags.used.add(("units", name))
            # The later terms of a formula keep the units of their own headings.
            own = meant == key and (column in draft.sources.get(key, ()) or not headed_unit(draft, column, key))
            if own or serves or squash(name) in (squash(column.handle), squash(column.title)):
                flags.used.add(("units", name))
                return unit
    return None


def headed_unit(draft: Drafted, column: Column, key: str) -> str | None:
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
    phrases = re.findall(r"(?m)\bin [a-z]{4,}|[(\[][a-z]{4,}[)\]]|^[a-z]{4,}$", fold("\n".join(draft.table.remarks)))
    # Other cells, or a remark on the sheet, may speak of another unit than the problem's.
    spoken = {str(find_time_unit(text)[0] or own) for text in phrases if kind == "time"}
    spoken |= {str(find_time_unit(unit)[0]) for unit in {number.unit for number in numbers} if unit}
    is_stated = "time_unit" in draft.context.data
    if spoken - {own} or (key == "demand_rate" and not is_stated):
        return UNCLEAR
    unit = own if kind == "time" else f"per {own}"
    if not is_stated and key in draft.wanted and not (key in _IN_HOURS_BY_CUSTOM and column in draft.named):
        draft.doubt(column, f"no unit, so read {'in hours' if kind == 'time' else 'per hour'}")
    return unit
