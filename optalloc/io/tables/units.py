"""Units as they are written in headings and cells."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from optalloc.model.units import HOURS, short_name

SIGNS = "$€£¥₹₩₽₺₪"
_CODES = (
    "usd eur euro euros gbp jpy cny rmb inr krw rub chf cad aud nzd sek nok dkk pln czk huf brl mxn zar sgd hkd aed "
    "kr zł kč dollars"
)
CURRENCY = rf"(?:(?:us|ca|c|au|a|nz|hk|s|r)?[{SIGNS}]|(?:{'|'.join(_CODES.split())})(?![^\W\d]))"
_SAME_CURRENCY = {"usd": "$", "us$": "$", "dollars": "$", "eur": "€", "euro": "€", "euros": "€", "gbp": "£", "jpy": "¥"}

_SUPERSCRIPTS = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_MULTIPLES = {"k": 1e3, "thousand": 1e3, "million": 1e6, "mio": 1e6, "billion": 1e9}
_POWER = r"(?:1(?:[,. ]?000)+|'?000|1?e[-+]?\d\d?|10(?:\^[-+]?|-)\d\d?|k|thousand|million|mio|billion)"
_OTHER_SPELLINGS = {
    word: unit
    for unit, words in {
        "h": "fh stunden heures horas godz uren timmar",
        "d": "tage tagen jours días dias giorni dni dny dagen dagar dager dage gün",
        "w": "wochen semaines semanas settimane weken veckor tygodnie",
        "mo": "mos mths monate mois meses",
        "y": "jahr jahre ans años annum anni jaar",
    }.items()
    for word in words.split()
}
_WORD = rf"(?:(?:operating|flight|flying|running|calendar) )?(?P<word>{'|'.join([*HOURS, *_OTHER_SPELLINGS])})"
# The "s" of "thousands" is never seconds.
_SPAN = rf"(?:(?:x ?)?(?P<multiple>{_POWER})s?(?!s\b) ?(?:of )?)?{_WORD}(?![\w%])"
_UNIT_OF = r"(?:(?:unit|item|device|component)[- ])?"
_TIME = re.compile(rf"(?<![\w.,']){_SPAN}")
_RATE = re.compile(
    rf"(?<!\w)(?P<named>fits?|fpmh)(?!\w)"
    rf"|(?:(?<![\w.,])(?:x ?)?(?P<size>{_POWER}|1|%) ?)?(?:(?<![a-z])(?:f|fail|fails|failures?) ?)?"
    rf"(?:/|per) ?{_UNIT_OF}{_SPAN}"
    r"|(?<!\w)(?P<inverse>h|hr)\^?-1(?!\w)"
)


class Unit(NamedTuple):
    """`factor` times `name`, which is a unit that a problem file takes."""

    name: str
    factor: float = 1.0

    def __str__(self) -> str:
        return self.name if self.factor == 1 else f"{self.factor:g} {self.name}"


def fold(text: str) -> str:
    """Lower case, with one spelling for each sign."""
    if text.isascii():
        return text.lower()
    text = unicodedata.normalize("NFKC", _SUPERSCRIPTS.sub(r"^\g<0>", text)).casefold()
    return text.replace("\u2212", "-").replace("\u00d7", "x").replace("\u2019", "'")


def currency(text: str) -> str | None:
    return _SAME_CURRENCY.get(text, text) if re.fullmatch(CURRENCY, text) else None


def currency_name(text: str) -> str:
    """A currency as people write it, from its folded form."""
    return re.sub(r"(?!uro)[a-z]{3}\b|^[a-z]{2}(?=\$)", lambda code: code[0].upper(), text) if len(text) <= 4 else text


def find_time_unit(text: str) -> tuple[Unit | None, str]:
    """The last unit of time in folded text, and the rest of the text."""
    matches = list(_TIME.finditer(text))
    if not matches:
        return None, text
    return Unit(_word(matches[-1]), _power(matches[-1]["multiple"])), _without(matches[-1])


def find_rate_unit(text: str) -> tuple[Unit | None, str]:
    """The first unit of rate in folded text, and the rest of the text."""
    match = _RATE.search(text)
    if not match:
        return None, text
    if match["named"]:
        unit = Unit("fpmh" if match["named"] == "fpmh" else "FIT")
    elif match["inverse"]:
        unit = Unit("per h")
    else:
        span = _power(match["multiple"]) / _power(match["size"])
        unit = Unit(f"per {_word(match)}" if span == 1 else f"per {span:.12g} {_word(match)}")
    return unit, _without(match)


@lru_cache(maxsize=256)
def time_unit(text: str) -> Unit | None:
    unit, rest = find_time_unit(fold(text))
    return None if rest.strip(" .()[]") else unit


@lru_cache(maxsize=256)
def rate_unit(text: str) -> Unit | None:
    unit, rest = find_rate_unit(fold(text))
    return None if rest.strip(" .()[]") else unit


def unit_in(label: str) -> str:
    """The unit of time or rate that a label is, or has in brackets, as it is written."""
    return next((x for x in (label, *re.findall(r"[(\[]([^)\]]*)", label)) if time_unit(x) or rate_unit(x)), "")


def _word(match: re.Match[str]) -> str:
    return short_name(_OTHER_SPELLINGS.get(match["word"], match["word"]))


def _without(match: re.Match[str]) -> str:
    return f"{match.string[: match.start()]} {match.string[match.end() :]}"


def _power(text: str | None) -> float:
    if not text:
        return 1.0
    if exponent := re.fullmatch(r"(?:1?e|10\^|10(?=-))([-+]?\d+)", text):
        return float(f"1e{exponent[1]}")
    return 0.01 if text == "%" else _MULTIPLES.get(text) or 10.0 ** text.count("0")
