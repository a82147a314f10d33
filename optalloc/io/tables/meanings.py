"""What a column could be, when its heading is not the name of a key.

Nothing here gives a column a key. It decides what to warn of, what to suggest and what to total, from the kind of the
column's figures and the sense of its words. A word that is missing from these lists costs a needless warning or a
vaguer hint. A word that is in them can silence a warning, so add one only if it cannot head a quantity.
"""

import itertools
import re
import statistics
from collections.abc import Container, Iterable
from typing import Literal

from optalloc.io.tables.findings import Setting
from optalloc.io.tables.headings import COUNTING, spaced, squash, with_year_as_unit, words_of
from optalloc.io.tables.keys import ColumnKey
from optalloc.io.tables.layout import Column
from optalloc.io.tables.numbers import Number
from optalloc.io.tables.units import CURRENCY, Unit, currency, find_rate_unit, find_time_unit, rate_unit, time_unit
from optalloc.model.values import MAX_UNITS

Nature = Literal["text", "code", "count", "number", "time", "rate", "share", "money", "measure"]
"""A `code` is a number that names something, such as a bin. A `number` has fractions, and no sign of what it is."""

_MOSTLY = 0.8
"""A column of quantities may hold a few fractions, such as metres of hose, and a few zeros."""
_LARGEST_USUAL_COUNT = 100
_SMALL_COUNT = 12
"""In a column of quantities, half are at most this, or else some repeat and the least is."""
_MEASURES = frozenset({"kg", "g", "t", "lb", "lbs", "oz", "w", "kw", "va", "kva", "l", "m", "m2", "m3", "m^2", "m^3"})
_ROWS_JUDGED = 200
_SHORTEST_INDEX = 5
"""Fewer whole numbers than this may rise in equal steps by chance."""


def _any_word(stems: str) -> re.Pattern[str]:
    """A pattern for a word that starts with one of these stems. A stem that ends in a point is a whole word."""
    return re.compile(r"\b(?:" + "|".join(stems.split()).replace(".", r"\b") + ")")


_SENSES = {
    "installed": _any_word("install fit per. shipset system bom. populat service where used. component anzahl menge"),
    "owned": _any_word(
        "stock hand. pool. onhand held. spare bal. balance avail unrestr serviceable float. board. onboard "
        "inventor store. stores. warehouse bestand"
    ),
    "mtbf": _any_word("between life lives mtb mtt[^r] lebensd"),
    "failure_rate": _any_word("fail remov lambda λ fits?. afr. fpmh hazard ausfall"),
    "resupply_time": _any_word(
        "lead deliv repair turn replenish resupply procure ship transit loop rma. liefer d[eé]lai"
    ),
    "cost": _any_word("[a-z]*cost [a-z]*price [a-z]*preis prix. precio prezzo cena. pris. prijs kosten co[uû]t."),
}
_OTHER_COUNT = _any_word(
    r"recommend suggest order reorder rop. roq. eoq. safety (?<!to\s)(?<!for\s)issue consum pack. lot. batch "
    "min. max. minimum "
    "maximum reserved allocated blocked failures removals minlevel maxlevel usage rpn. occurrence detection "
    "[a-z]*factor π volt amps. pressure temp. temperature speed rpm. diameter torque rating bar. psi. hz. mm."
)
_MAY_COUNT_UNITS = _any_word("usage occurrences")
_PRICE_UNIT = re.compile(r"per|priceunit|priceper|priceqty|pricequantity|pricebasis|peinh|preiseinheit|pe")
_OTHER_COST = _any_word("repair labou?r holding freight scrap downtime overhaul exchange")
_LINE_TOTAL = _any_word("total ext. extended line. sum. subtotal")
_NAMES_A_THING = _any_word(
    "[a-z]*bin. binn slot. aisle loc. location sloc. plant. row. line. pos. position seq index idx. unnamed id. "
    "code. ref. ata. chapter year. date. rev. revision page. sheet. class categor type. group. level. severity "
    "critical priority ess. spc. serial drawing rack. lagerplatz notes?. comment remark"
)
_A_PLACE = _any_word("bin. plant. location")
_ENDS_AS_A_NAME = re.compile(r"\w(?:\W+(?:no|nr|number)|\W*num)\W*$")
_SPREAD = _any_word("lower upper ucl. lcl. sd. std. stdev dev. deviation")
_KIND_OF_FAILURE = re.compile(
    r"(?:λ ?|\blambda |\b(?=[sd][du]\b))([sd][du]?)\b|\b(safe|dangerous)(?: (detected|undetected))?\b"
    r"|\b(critical|degraded|incipient)\b"
)
_MEASURED = _any_word("weigh mass. vol. volume cube. power area. space size. length width height capacity heat energy")
_A_TIME = _any_word("time. duration interval [a-z]*zeit.")
_A_SHARE = re.compile(r"%|\b(?:percent|pct|ratio|share|fraction|probability)\b")
_PRICED = re.compile(rf"(?<![^\W\d])k?{CURRENCY}")
_QUANTITY_MEANINGS = {
    "installed": "if it is the number in each system",
    "installed_per_parent": "if it is the number in each parent",
    "owned": "if it is the stock in hand",
}
_COMMON_WORDS = COUNTING | {"time", "rate", "failure", "of", "to", "per", "on", "in", "min", "max", "unit", "stock"}


def nature_of(column: Column) -> Nature:
    """What kind of figure a column holds, by its heading and its first cells."""
    if not column.numeric:
        return "text"
    text, numbers = spaced(column.title), column.sample
    units = {number.unit for number in numbers} - {""}
    if _SENSES["cost"].search(text) or _PRICED.search(text) or any(map(currency, units)):
        return "money"
    whole = sum(map(_is_whole, numbers)) >= _MOSTLY * len(numbers)
    if _MEASURED.search(text) and not (whole and COUNTING.intersection(words_of(column.title))):
        return "measure"
    if find_rate_unit(with_year_as_unit(text))[0] or any(map(rate_unit, units)):
        if not re.match(r"fit (?:per|qty|quantity)", text):
            return "rate"
    elif _names_a_time(text) or any(map(time_unit, units)):
        return "time"
    if _A_SHARE.search(text) or "%" in units:
        return "share"
    if _is_code(column, text):
        return "code"
    if column.heading.measure in _MEASURES or units & _MEASURES:
        return "measure"
    if any(re.fullmatch(r"oo\d+d?", unit) for unit in units):  # "2oo3" is a voting rule, and not a count of 2.
        return "code"
    return "count" if whole else "number"


def _names_a_time(text: str) -> bool:
    unit, rest = find_time_unit(text)
    # Outside brackets, a lone letter, "min" or "year" is more often something else than a unit.
    weak = re.search(r"(?<![(\[])\b(?:[swy]|min|year)\b", text) and not re.search(r"\b(?:[swy]|min|year)\b", rest)
    return bool(_A_TIME.search(text) or (unit and not weak))


def _is_whole(number: Number) -> bool:
    return number.value(".").is_integer() or number.value(",").is_integer()


def _is_code(column: Column, text: str) -> bool:
    words = set(words_of(column.title))
    counts = words & (COUNTING - {"no", "nr", "num", "number"}) or _SENSES["installed"].search(text)
    if counts or (_SENSES["owned"].search(text) and not _ENDS_AS_A_NAME.search(text)):
        return False
    values = [number.value(".") for number in column.sample]
    if 0 in values and _A_PLACE.search(text):  # No bin or plant is numbered 0, so these count what it holds.
        return False
    # "Drawing number" is a code, but "Total number" is not, and only its figures tell them apart.
    if _NAMES_A_THING.search(text) or (_ENDS_AS_A_NAME.search(text) and min(values) > _LARGEST_USUAL_COUNT):
        return True
    return _has_figures_of_a_code(column)


def _has_figures_of_a_code(column: Column) -> bool:
    values = [number.value(".") for number in column.sample]
    if any(isinstance(cell, str) and re.fullmatch(r"0\d+|[A-Z]+\d{3,}", cell) for cell in column.cells[:100]):
        return True
    # A row index rises in equal steps. It is usually first, where three rows are evidence enough.
    steps = {later - earlier for earlier, later in itertools.pairwise(values)}
    distinct = len(set(column.cells[: len(values)])) == len(values)
    return distinct and len(values) >= (3 if column.index == 0 else _SHORTEST_INDEX) and steps in ({1}, {10})


def _has_figures_of_a_quantity(column: Column) -> bool:
    """Whether a column, whatever its heading, holds what a quantity would.

    Quantities are mostly small, and come in no order. Codes are large, or run upwards as the list is sorted by them.
    """
    numbers = [column.numbers.get(cell) for cell in column.cells[:_ROWS_JUDGED]]
    values = [number.value(".") for number in numbers if number and not number.unit]
    if len(values) < len(numbers) or values == sorted(values) or _has_figures_of_a_code(column):
        return False
    small = statistics.median(values) <= _SMALL_COUNT or (
        len(set(values)) < len(values) and min(values) <= _SMALL_COUNT
    )
    return small and all(value >= 1 and value.is_integer() for value in values)


def is_spread(column: Column) -> bool:
    """Whether the words beside a key's name make a column a confidence limit or a deviation."""
    return bool(_SPREAD.search(" ".join(column.heading.unknown))) and not re.search(
        r"(?:λ|lambda) ?sd", column.title.lower()
    )


def sum_of_kinds(columns: Iterable[Column]) -> list[Setting]:
    """The option that adds up the rates of several kinds of failure, such as safe and dangerous."""
    named = {}
    for column in columns:
        if found := _KIND_OF_FAILURE.search(spaced(column.title)):
            named[found[1] or found[4] or found[2][0] + (found[3] or "")[:1]] = column.handle
    # The rate of all dangerous failures, "d", includes "dd" and "du" already.
    kinds = [handle for kind, handle in named.items() if len(kind) != 2 or kind[0] not in named]
    total = Setting("columns", " + ".join(kinds), "failure_rate", meaning="as a failure of any kind takes a spare")
    return [total] if len(kinds) > 1 else []


def is_line_total(column: Column) -> bool:
    return bool(_LINE_TOTAL.search(spaced(column.title)))


def is_price_unit(column: Column) -> bool:
    return bool(_PRICE_UNIT.fullmatch(squash(column.title)))


def points_to(column: Column, key: str) -> bool:
    """Whether a column is of the right kind for one of the main keys, and its words or its unit suggest that key."""
    text = spaced(column.title)
    if senses := _senses_of(text):
        return key in senses and could_be(column, key)
    by_kind = {
        "installed": bool(COUNTING.intersection(words_of(column.title))),
        "cost": nature_of(column) == "money",
        "failure_rate": nature_of(column) == "rate",
        "resupply_time": _names_a_time(text) and find_time_unit(text)[0] in (Unit("d"), Unit("w")),
    }
    return by_kind.get(key, False) and could_be(column, key)


def could_be(column: Column, key: str) -> bool:
    """Whether nothing in a column speaks against its giving `key`, which is a main key or else a resource."""
    nature, text = nature_of(column), spaced(column.title)
    senses = _senses_of(text)
    if key in ("installed", "owned"):
        values = [number.value(".") for number in column.sample]
        if nature != "count" or _OTHER_COUNT.search(text) or not 0 <= min(values) <= max(values) <= MAX_UNITS:
            return False
        if senses := senses & {"installed", "owned"}:
            return key in senses
        # No part is installed 0 times, though a list may keep a few such rows.
        zeros = sum(cell in ("0", 0.0) for cell in column.cells)
        return key == "owned" or (max(values) > 0 and zeros <= (1 - _MOSTLY) * len(column.cells))
    bare = nature in ("count", "number") and not _OTHER_COUNT.search(text)
    bare = bare and not COUNTING.intersection(words_of(column.title))
    if key in ("mtbf", "resupply_time"):
        return (nature == "time" or bare) and (key in senses or not senses) and "limit" not in text
    if key == "failure_rate":
        if key in senses:
            return nature in ("rate", "number", "share") and not re.search(r"\b(?:mode|ratio)\b", text)
        return nature == "rate" or (nature == "number" and not senses)
    if key == "cost":
        return not is_line_total(column) and not _OTHER_COST.search(text) if nature == "money" else bare and not senses
    return nature == "measure" or (bare and not senses)


def _senses_of(text: str) -> set[str]:
    senses = {key for key, pattern in _SENSES.items() if pattern.search(text)}
    if "mtbf" in senses:  # "Hours between failures" is a time.
        senses -= {"failure_rate", "resupply_time"}
    if "owned" in senses and not re.search(r"\b(?:install|fitted)", text):  # "Stock per site" is not a quantity fitted.
        senses.discard("installed")
    return senses


def resembles(column: Column, key: str, spec: ColumnKey) -> bool:
    """Whether a column is of the right kind for an optional key, and has one of the telling words of its name."""
    fits = {"time": ("time", "count", "number"), "rate": ("rate",), "share": ("share", "number"), "number": ("count",)}
    if nature_of(column) not in fits.get(spec.kind, ()) or "shelf" in words_of(column.title):
        return False
    words = set(words_of(column.title))
    telling = set(key.split("_")) - _COMMON_WORDS
    # Beside a common word, as in `on_order` and `min_order`, the whole name is needed to tell which is meant.
    whole = set(key.split("_")) <= words
    first = key.split("_")[0]
    return whole or (first in telling and any(word.startswith(first) for word in words))


def quantity_choices(
    column: Column, lacking: Iterable[str], given: Container[str], by_figures: bool = False
) -> list[Setting]:
    """The options that read a column as each `lacking` quantity that it could be, beside the keys `given`.

    With `by_figures`, a heading that only looks like a code, a time or a rate, as "Per S/S" does, rules nothing out.
    """
    vague = nature_of(column) in ("code", "time", "rate") or bool(_MAY_COUNT_UNITS.search(spaced(column.title)))
    misjudged = by_figures and vague and not column.heading.measure and _has_figures_of_a_quantity(column)
    fitting = []
    for key in lacking:
        # With the stock in hand given already, the words of "Spare part qty" no longer speak for that.
        misnamed = "owned" in given and could_be(column, "owned") and all(n.value(".") for n in column.sample)
        if could_be(column, key) or (key == "installed" and (misnamed or misjudged)):
            fitting.append(key)
    if "installed" in fitting and ("parent" in given or "indenture" in given):
        fitting.insert(0, "installed_per_parent")
    return [Setting("columns", column.handle, key, meaning=_QUANTITY_MEANINGS[key]) for key in fitting]
