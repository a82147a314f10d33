"""What a column's heading says: its key, its unit, and any words that are not understood."""

import difflib
import re
from functools import lru_cache
from typing import NamedTuple

from optalloc.io.tables.keys import KEYS, LIVES, RESUPPLY
from optalloc.io.tables.units import CURRENCY, Unit, find_rate_unit, find_time_unit, fold, rate_unit

_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]?")
_TOKEN = re.compile(r"[^\W_]+|[%$€£¥₹₩₽]")
_HARMLESS = re.compile(
    r"\d[\d.]* ?%|(?:@|\bat) ?\d+ ?°? ?[cf]\b|"
    r"\b(?:(?:per|/) ?(?:unit|item|piece|part)|in|of|the|each|ea|pcs|unit|part|item|mean|average|avg|"
    r"predicted|estimated|est|expected|observed|demonstrated|actual|field|vendor|supplier|nominal|typical|"
    r"procurement|purchase|list|net|standard|std(?= +$))\b"
)
_PER_SYSTEM = re.compile(r"(?:\bper |/ ?)(?:system|assembly|assy|aircraft|a/c|vehicle|machine|ship|end item|unit)\b")
_COUNTED = ("units", "number", "no", "items", "parts", "pcs", "pieces")
_MEASURES = re.compile(rf"(?<=\w)[ ,/]+(?:in )?(kg|g|t|lbs?|oz|k?w|watts|k?va|l|litres|[cm]?m\^?[23]?|k?{CURRENCY})$")
_PRICED_IN = re.compile(rf"(?<![^\W\d])[km]? ?{CURRENCY}[km]?|\b(?:x?\d+s?|k|thousands?|millions?)\b")
_LONGEST = 200
# Words beside these may only qualify them, as in "Telcordia MTBF". Beside other keys they make another name.
_QUALIFIABLE = frozenset({"mtbf", "failure_rate", "reliability", "installed", "owned", *RESUPPLY})
_LONG_TIMES = frozenset({*LIVES, *RESUPPLY}) - {"mttr"}


def squash(text: str) -> str:
    """A name without its case, spacing and punctuation."""
    return "".join(_TOKEN.findall(fold(text).replace("#", " no ")))


_NAMES = {
    squash(name): (key, rank)
    for key, spec in KEYS.items()
    for rank, name in enumerate([key, *filter(None, spec.names.split(", "))])
}


class Heading(NamedTuple):
    key: str | None
    rank: int
    """The place of its name among those of the key."""
    rest: str
    """What it says beside that name."""
    name: str
    """Its name as a resource."""
    measure: str
    """Its unit as a resource."""


class Reading(NamedTuple):
    unit: Unit | None
    unknown: list[str]


@lru_cache(maxsize=4096)
def heading(title: str) -> Heading:
    text = fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title[:_LONGEST])).replace("_", " ").replace("#", " no ").strip()
    bare, brackets = _BRACKETS.sub(" ", text).strip(), " ".join(_BRACKETS.findall(text))
    measure = _MEASURES.search(bare)
    words = _TOKEN.findall(re.sub(r"^unit |(?: per unit|/unit| each)$", "", _MEASURES.sub("", bare)))
    resource = "_".join(words), brackets.strip() or (measure[1] if measure else "")
    if (whole := squash(text)) in _NAMES:
        return Heading(*_NAMES[whole], _implied(whole), *resource)
    if text.startswith("failures") and rate_unit(re.sub(r"[()\[\]]", "", text)):
        return Heading("failure_rate", 0, re.sub(r"[()\[\]]", "", text), *resource)
    if (counted := _PER_SYSTEM.subn("", text))[1] and squash(counted[0]) in _COUNTED:
        return Heading("installed", 0, "", *resource)
    tokens = list(_TOKEN.finditer(bare))
    spans = [(first, last) for first in range(len(tokens)) for last in range(first, min(first + 5, len(tokens)))]
    named = [("".join(token[0] for token in tokens[first : last + 1]), first, last) for first, last in spans]
    matches = []
    for name, first, last in sorted((span for span in named if span[0] in _NAMES), key=lambda span: -len(span[0])):
        before, after = bare[: tokens[first].start()], bare[tokens[last].end() :]
        key, rank = _NAMES[name]
        rest = f"{before} {_implied(name)} {after} ({brackets})"
        if not reading(rest, key).unknown:
            return Heading(key, rank, rest, *resource)
        if key in _QUALIFIABLE and (len(name) > 3 or name in ("qty", "qpa", "tat") or not (before + after).strip()):
            matches.append(Heading(key, rank, rest, *resource))
    if resource[0] in ("cost", "price"):  # "Cost (repair)" is not the cost of a unit.
        resource = "_".join(_TOKEN.findall(text)), ""
    return matches[0] if matches else Heading(None, 0, text, *resource)


def _implied(name: str) -> str:
    return "fit" if name in ("fit", "fits", "fitrate") else "fpmh" if name == "fpmh" else ""


def reading(rest: str, key: str) -> Reading:
    """The unit that the rest of a heading gives to `key`, and the words that are left."""
    kind = KEYS[key].kind
    unit = None
    if kind == "time":
        unit, left = find_time_unit(rest)
        # "MTBF min" is more often a minimum than minutes.
        unit, rest = (None, rest) if key in _LONG_TIMES and unit and re.search(r"\bmin\W*$", rest) else (unit, left)
    elif kind == "rate":
        unit, rest = find_rate_unit(rest)
        while unit and (again := find_rate_unit(rest))[0] == unit:
            rest = again[1]
    elif kind == "share":
        rest, signs = re.subn(r"(?<![\d ]) *%|^ *%|\b(?:percent|pct)\b", " ", rest)
        unit = Unit("%") if signs else None
    elif kind == "resource":
        rest = _PRICED_IN.sub(" ", rest)
    elif key == "installed":
        rest = _PER_SYSTEM.sub(" ", rest)
    if kind in ("text", "word"):
        return Reading(None, _TOKEN.findall(rest))
    return Reading(unit, _TOKEN.findall(_HARMLESS.sub(" ", re.sub(r"/ ?(unit|ea|pc)\b", " ", rest))))


def near_miss(title: str) -> str | None:
    """The key that a heading seems to be a misspelling of."""
    name = squash(find_time_unit(heading(title).name.replace("_", " "))[1])
    known = [other for other in _NAMES if len(other) > 3]
    swapped = [other for other in known if sorted(other) == sorted(name) and other[0] == name[0]]
    close = swapped or difflib.get_close_matches(name, known, n=1, cutoff=0.8)
    return _NAMES[close[0]][0] if close else None
