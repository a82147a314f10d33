"""What a column's heading says: its key, its unit, and any words that are not understood.

A heading is certain only if it is one of a key's unambiguous names, with at most a unit beside it. Anything else that
is found here is a guess, which the user must confirm.
"""

import functools
import re
from collections.abc import Mapping
from typing import NamedTuple

from optalloc.io.tables.keys import LIVES, NEAR_NAMES, NEVER_CERTAIN, RESUPPLY, ColumnKey, column_keys
from optalloc.io.tables.units import CURRENCY, Unit, find_rate_unit, find_time_unit, fold, rate_unit
from optalloc.model.keys import Key

NEAR = 1000
"""The rank of a heading that means a key without being one of its usual names."""

_LONGEST = 200
_MOST_WORDS_IN_A_NAME = 5
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]?")
_TOKEN = re.compile(r"[^\W_]+|[%$€£¥₹₩₽]")
_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=[A-Z][a-z]{2})|(?<=[A-Z]{3})(?=[A-Z][a-z]{3})")
_IMPLIED_UNITS = {"fit": "fit", "fits": "fit", "fitrate": "fit", "fpmh": "fpmh", "afr": "annual"}
_EVERY = {"year": "annual|annuali[sz]ed|yearly", "month": "monthly", "week": "weekly", "day": "daily"}
_NEUTRAL = re.compile(r"(?:\bper |/ ?)unit\b|\b(?:unit|each|in)\b")
_HARMLESS = re.compile(
    r"\d[\d.]* ?%|(?:@|\bat) ?\d+ ?°? ?[cf]\b|"
    r"\b(?:(?:per|/) ?(?:unit|item|piece|part)|in|of|the|each|ea|pcs|unit|part|item|mean|average|avg|"
    r"predicted|estimated|est|expected|observed|demonstrated|actual|field|vendor|supplier|nominal|typical|"
    r"planned|pl|moving|aro|steady[- ]state|\u03b1|λp?|mode|procurement|purchase|list|net|standard|std(?= +$))\b"
)
_MEASURES = re.compile(rf"(?<=\w)[ ,/]+(?:in )?(kg|g|t|lbs?|oz|k?w|watts|k?va|l|litres|[cm]?m\^?[23]?|k?{CURRENCY})$")
_PRICED_IN = re.compile(rf"(?<![^\W\d])[km]? ?{CURRENCY}[km]?|\b(?:x?\d+s?|k|thousands?|millions?)\b")
# Words beside these may only qualify them, as in "Telcordia MTBF". Beside other keys they make another name.
_QUALIFIABLE = frozenset({"mtbf", "failure_rate", "reliability", "installed", "owned", "demand_rate", *RESUPPLY})
_LONG_TIMES = frozenset({*LIVES, *RESUPPLY}) - {"mttr"}

# Quantities are named by putting a few words together in any order, as in "Number in system" and "quantityInStock".
_COUNTING = {"qty", "quantity", "number", "no", "nr", "num", "count", "cnt", "units", "items", "parts", "pcs"}
_FITTED = {"installed", "fitted", "system", "service", "bom"}
_HELD = {"hand", "onhand", "unrestricted", "serviceable", "held", "onboard", "board", "inventory", "instock"}
_STOCK = {"stock", "spares", "spare", "current", "available", "balance", "use"}
_JOINING = {"in", "on", "of", "the", "each", "ea", "pieces"}
_PER_SYSTEM = re.compile(
    r"(?:\bper |/ ?)(?:system|assembly|assy|aircraft|a/?c|nha|vehicle|machine|ship(?: ?set)?|end item|unit|"
    r"train(?: ?set)?|turbine|engine|bus|truck|vessel|installation|equipment)\b"
)


def squash(text: str) -> str:
    """A name without its case, spacing and punctuation."""
    return "".join(_TOKEN.findall(fold(text).replace("#", " no ").replace("λ", "lambda")))


def spaced(title: str) -> str:
    """A heading in lower case, with a space between its words however it joins them."""
    return fold(_CAMEL_CASE.sub(" ", title[:_LONGEST])).replace("_", " ").replace("#", " no ").strip()


class Heading(NamedTuple):
    key: str | None
    kind: str | None
    rank: int
    """The place of its name among those of the key, or `NEAR`."""
    rest: str
    """What it says beside that name."""
    unknown: tuple[str, ...]
    """The words of the rest that are neither a unit nor harmless."""
    name: str
    """Its name as a resource."""
    measure: str
    """Its unit as a resource."""
    certain: bool = False

    @property
    def understood(self) -> bool:
        return self.key is not None and not self.unknown


class Remainder(NamedTuple):
    unit: Unit | None
    unknown: list[str]


class Vocabulary:
    """The keys that columns can give, and every name for each."""

    def __init__(self, keys: Mapping[str, ColumnKey]) -> None:
        self.keys = keys
        self._names = {squash(name): (key, NEAR) for key in keys for name in NEAR_NAMES.get(key, key).split(", ")}
        for key, spec in keys.items():
            self._names |= {
                squash(name): (key, rank) for rank, name in enumerate(re.split("[,;]", spec.names), 1) if name.strip()
            }
        self._names |= {squash(key): (key, 0) for key in keys}
        self._certain = {
            squash(name) for key, spec in keys.items() for name in (key, *spec.names.partition(";")[0].split(","))
        }
        self._certain -= {"", *NEVER_CERTAIN}
        self.heading = functools.lru_cache(maxsize=4096)(self._heading)

    def _heading(self, title: str) -> Heading:
        text = spaced(title)
        bare, brackets = _BRACKETS.sub(" ", text).strip(), " ".join(_BRACKETS.findall(text))
        measure = _MEASURES.search(bare)
        name = "_".join(_TOKEN.findall(re.sub(r"^unit |(?: per unit|/unit| each)$", "", _MEASURES.sub("", bare))))
        unit = brackets.strip() or (measure[1] if measure else "")
        if (found := self._key_in(text, bare, brackets)) and found[0] in self.keys:
            key, rank, rest, named = found
            kind = self.keys[key].kind
            certain = named in self._certain and not unit_of(rest, key, kind, _NEUTRAL).unknown
            certain = certain and not (kind == "resource" and re.search(r"/ ?\d", rest))  # As in "Price/100".
            return Heading(key, kind, rank, rest, tuple(unit_of(rest, key, kind).unknown), name, unit, certain)
        if name in ("cost", "price"):  # "Cost (repair)" is not the cost of a unit.
            name, unit = "_".join(_TOKEN.findall(text)), ""
        return Heading(None, None, 0, text, (), name, unit)

    def _key_in(self, text: str, bare: str, brackets: str) -> tuple[str, int, str, str] | None:
        """The key that a heading names, its rank, the rest of the heading, and the name that it goes by."""
        if (whole := squash(text)) in self._names:
            return *self._names[whole], _IMPLIED_UNITS.get(whole, ""), whole
        rate = re.sub(r"[()\[\]]", "", text)
        if re.match(r"(?:annual )?failures", text) and rate_unit(_with_period_as_unit(rate)):
            return "failure_rate", 0, rate, ""
        if counted := _quantity_named(text):
            return *counted, "", whole
        tokens = list(_TOKEN.finditer(bare))
        spans = [
            (squash("".join(token[0] for token in tokens[first:end])), tokens[first].start(), tokens[end - 1].end())
            for first in range(len(tokens))
            for end in range(first + 1, min(first + _MOST_WORDS_IN_A_NAME, len(tokens)) + 1)
        ]
        qualified = None
        for name, start, end in sorted((span for span in spans if span[0] in self._names), key=lambda s: -len(s[0])):
            (key, rank), before, after = self._names[name], bare[:start], bare[end:]
            rest = f"{before} {_IMPLIED_UNITS.get(name, '')} {after} ({brackets})"
            if not unit_of(rest, key, self.keys[key].kind).unknown:
                return key, rank, rest, name
            # A short name, such as "fr" or "fit", is often a word of some other heading.
            telling = len(name) > 3 or name in ("qty", "qpa", "tat") or not (before + after).strip()
            # "Delivery charge" is not a lead time, though "Delivery (weeks ex works)" is.
            if rank == NEAR and not unit_of(rest, key, self.keys[key].kind).unit:
                continue
            if key in _QUALIFIABLE and (telling or _TOKEN.findall(before + after) == ["total"]):
                qualified = qualified or (key, rank, rest, "")
        return qualified


@functools.cache
def vocabulary(declared: tuple[Key, ...] = ()) -> Vocabulary:
    """The built-in keys, and those that a table's schemes have `declared` for themselves."""
    return Vocabulary(column_keys(declared))


def _quantity_named(text: str) -> tuple[str, int] | None:
    """`installed` or `owned` and its rank, if the words of a heading add up to one of them."""
    rest, per_system = _PER_SYSTEM.subn("", text)
    words = set(_TOKEN.findall(rest)) - _JOINING
    if per_system and words and words <= _COUNTING | _FITTED:
        return "installed", 0
    if words & _FITTED and words & _COUNTING and words <= _COUNTING | _FITTED:
        return "installed", NEAR
    in_stock = words & _HELD or (words & _STOCK and re.search(r"\bin stock\b|\bavailable\b|\bbalance\b", rest))
    return ("owned", NEAR) if in_stock and not per_system and words <= _COUNTING | _HELD | _STOCK else None


def _with_period_as_unit(text: str) -> str:
    """ "Annual ... (%)" as "... % per year"."""
    for period, words in _EVERY.items():
        rest, found = re.subn(rf"\b(?:{words})\b", " ", text)
        if found and find_rate_unit(rest)[0]:
            return rest
        if found:
            rest, percent = re.subn(r"%|\bpercent\b|\bpct\b", " ", rest)
            return f"{rest} {'%' if percent else ''} per {period}"
    return text


def unit_of(rest: str, key: str, kind: str, harmless: re.Pattern[str] = _HARMLESS) -> Remainder:
    """The unit that the rest of a heading gives to `key`, and the words that are left."""
    unit = None
    if kind in ("text", "word"):
        return Remainder(None, _TOKEN.findall(rest))
    if kind == "time":
        unit, left = find_time_unit(rest)
        while unit and (again := find_time_unit(left))[0] == unit:
            left = again[1]
        # "MTBF min" is more often a minimum than minutes.
        unit, rest = (None, rest) if key in _LONG_TIMES and unit and re.search(r"\bmin\W*$", rest) else (unit, left)
    elif kind == "rate":
        # A currency says nothing of the size of a cost per unit of time. A multiple of one, as in k$, stays a doubt.
        rest = re.sub(rf"(?<![^\W\d]){CURRENCY}(?![^\W\d])", " ", rest) if key == "upkeep" else rest
        unit, rest = find_rate_unit(_with_period_as_unit(rest))
        while unit and (again := find_rate_unit(rest))[0] == unit:
            rest = again[1]
    elif kind == "share":
        rest, signs = re.subn(r"(?<![\d ]) *%|^ *%|\b(?:percent|pct)\b", " ", rest)
        unit = Unit("%") if signs else None
    elif kind == "resource":
        rest = _PRICED_IN.sub(" ", rest)
    elif key == "installed":
        rest = _PER_SYSTEM.sub(" ", rest)
    return Remainder(unit, _TOKEN.findall(harmless.sub(" ", re.sub(r"/ ?(unit|ea|pc)\b", " ", rest))))
