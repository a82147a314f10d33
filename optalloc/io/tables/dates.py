"""Dates as people and systems write them, and headings that are periods of time."""

import datetime
import functools
import itertools
import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from optalloc.io.tables.units import SIGNS, fold

ORDERS = ("dmy", "mdy", "ymd")

_MONTH_NAMES = (
    "january januar janvier enero janeiro gennaio januari",
    "february februar février fevrier febrero fevereiro febbraio februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august août aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dezembro dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"
}
_TIME_OF_DAY = re.compile(
    r"(?:t|[ ,:]+(?:at )?)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)?(?: ?[a-z]{1,4})?(?: ?[-+]\d\d:?\d*)?"
)
_FILLERS = re.compile(
    r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de|(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?)\b|[年月日]"
    r"|^(?:w/[ce]|week (?:ending|commencing|of))"
)
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_SERIAL_ZERO = datetime.date(1899, 12, 30).toordinal()
_UNIX_ZERO = datetime.date(1970, 1, 1).toordinal()
_LONGEST = 60

OF_DEMAND = re.compile(r"\b(?:demand|usage|used|issues?|issued|consumption|removals|sales|qty|quantity|units)\b")
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_ANY_YEAR = r"(?:fy |year )?(?P<year>(?:19|20)?\d\d)"
_MARKS = {"w": "w wk week kw cw", "mo": "m month", "3 mo": "q qtr quarter", "6 mo": "h", "y": "y yr year"}
_LENGTHS = {mark: length for length, marks in _MARKS.items() for mark in marks.split()}
_MARKED = rf"(?P<mark>{'|'.join(_LENGTHS)}) (?P<number>\d{{1,3}})"
_PERIODS = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<name>[^\W\d]+)(?: {_ANY_YEAR})?",
        rf"{_ANY_YEAR} (?P<name>[^\W\d]+)",
        rf"{_MARKED}(?: {_ANY_YEAR})?",
        rf"{_ANY_YEAR} {_MARKED}",
        rf"(?P<number>[1-4]) (?P<mark>q) {_ANY_YEAR}",
        rf"(?:x )?{_YEAR} ?(?P<number>0[1-9]|1[0-2])",
        rf"{_YEAR} (?P<number>[1-9])",
        rf"(?P<number>0?[1-9]|1[0-2]) {_YEAR}",
        rf"(?:(?:fy|cy|y|year) )?{_YEAR}(?: (?:20)?\d\d)?",
        r"fy (?P<year>\d\d)(?: \d\d)?",
    )
]
_A_YEAR = {"w": 52, "mo": 12, "3 mo": 4, "6 mo": 2, "y": 1}
_DAYS = {"mo": range(28, 32), "3 mo": range(89, 93), "y": range(364, 367), "w": range(7, 8)}


def without_time(text: str) -> str:
    """It may be many lines."""
    return _TIME_OF_DAY.sub(" ", fold(text))


def days_of(text: str) -> dict[str, int]:
    """For each order of day, month and year in which `text` is a date, its day as `date.toordinal` counts."""
    text = without_time(text[:_LONGEST]).strip()
    if re.fullmatch(r"[2-6]\d{4}(?:[.,]\d+)?", text):  # A spreadsheet's own count of days.
        return dict.fromkeys(ORDERS, _SERIAL_ZERO + int(text[:5]))
    if re.fullmatch(r"1\d{9}(?:\d{3})?", text):
        return dict.fromkeys(ORDERS, _UNIX_ZERO + int(text[:10]) // 86400)
    compact = re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)?(?:t?\d{6}z?)?", text)
    tokens = list(filter(None, compact.groups())) if compact else _TOKEN.findall(_FILLERS.sub(" ", text))
    named = [place for place, token in enumerate(tokens) if token in _MONTHS]
    if len(tokens) == 2 and (named or 4 in map(len, tokens)):  # A month stands for its first day.
        year_first = named == [1] or (not named and len(tokens[0]) == 4)
        tokens, named = ["1", *(tokens[::-1] if year_first else tokens)], [1]
    if len(tokens) != 3:
        return {}
    fixed = "ymd" if tokens[0].isdecimal() and len(tokens[0]) == 4 else ("mdy", "dmy", "")[named[0]] if named else None
    found = {order: _day(dict(zip(fixed or order, tokens, strict=False))) for order in ORDERS}
    return {order: day for order, day in found.items() if day}


def _day(parts: dict[str, str]) -> int | None:
    try:
        if len(parts["y"]) in (2, 4) and len(parts["d"]) <= 2 and 1900 < (year := _year(parts["y"])) < 2200:
            return datetime.date(year, _MONTHS.get(parts["m"]) or int(parts["m"][:3]), int(parts["d"])).toordinal()
    except (KeyError, ValueError):
        pass
    return None


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) == 4 else 1900 if int(digits) >= 69 else 2000)


class Period(NamedTuple):
    length: str
    """A unit of time, or "date" for a heading that gives only a day."""
    number: int = 0
    """Its place in its year, or among all the periods of that length if it `has_year`."""
    has_year: bool = False


@functools.lru_cache(maxsize=4096)
def period_of(title: str) -> Period | None:
    """The period that a heading names, such as "JAN96", "2024-W05", "Q1 2024", "Usage 2019" or a date."""
    if any(sign in title for sign in f"%{SIGNS}"):  # It is a share or a value, and no count of units.
        return None
    if months_ago := re.fullmatch(r"M ?- ?(\d\d?)", title):
        return Period("mo", -int(months_ago[1]), has_year=True)
    text = " ".join(_TOKEN.findall(OF_DEMAND.sub(" ", fold(title[:_LONGEST]).replace("_", " "))))
    for found in (match.groupdict() for pattern in _PERIODS if (match := pattern.fullmatch(text))):
        if "name" in found and found["name"] not in _MONTHS:
            continue
        number = _MONTHS[found["name"]] if "name" in found else int(found.get("number", 0))
        length = _LENGTHS[found["mark"]] if "mark" in found else "mo" if number else "y"
        return Period(length, number + (_year(year) * _A_YEAR[length] if (year := found["year"]) else 0), bool(year))
    return Period("date") if (not title.isdecimal() or len(title) == 8) and days_of(title) else None


class Calendar(NamedTuple):
    length: str | None
    """That of one period, if the headings tell."""
    order: list[int]
    """The places of the headings, the earliest first."""
    regular: bool
    """False if a period is missing or repeated."""


def calendar_of(titles: Sequence[str], order: str | None = None) -> Calendar:
    periods, places = list(map(period_of, titles)), list(range(len(titles)))
    lengths = {period and period.length for period in periods}
    if len(lengths) != 1 or None in lengths:
        return Calendar(None, places, True)
    if lengths == {"date"}:
        days = list(map(days_of, titles))
        ways = [[each[way] for each in days] for way in ([order] if order else ORDERS) if all(way in x for x in days)]
        # Where day and month are ambiguous, only the right order spaces the dates evenly, and the first of each month
        # is likelier than the first days of January.
        found = sorted(map(_by_days, ways), key=lambda each: (not each.regular, each.length != "mo"))
        return found[0] if found else Calendar(None, places, True)
    (length,), numbers = lengths, [period.number for period in periods if period]
    dated = {period and period.has_year for period in periods}
    places.sort(key=numbers.__getitem__ if dated == {True} else None)
    a_year = _A_YEAR[str(length)]

    def follows(earlier: int, later: int) -> bool:
        starts_again = later == 1 and earlier >= a_year  # As periods with no year do.
        is_week_53 = length == "w" and earlier == later > a_year and later % a_year == 1
        return later == earlier + 1 or starts_again or is_week_53

    pairs = itertools.pairwise(numbers[place] for place in places)
    return Calendar(length, places, len(dated) == 1 and all(itertools.starmap(follows, pairs)))


def _by_days(days: list[int]) -> Calendar:
    steps = [later - earlier for earlier, later in itertools.pairwise(sorted(days))]
    usual = statistics.median_low(steps or [0])
    length = next((name for name, span in _DAYS.items() if usual in span), f"{usual} d" if usual else None)
    regular = all(step in _DAYS.get(length or "", [usual]) for step in steps)
    return Calendar(length, sorted(range(len(days)), key=days.__getitem__), regular)
