"""Where a table lies in its grid: the header, the units beside it, and the cells of each column."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from optalloc.io.tables.dates import days_of, period_of
from optalloc.io.tables.findings import Report, quoted, refusal, rows_named
from optalloc.io.tables.grid import ERROR, UNCALCULATED, Cell, Grid, as_text, column_letter
from optalloc.io.tables.headings import Vocabulary, squash, unit_of
from optalloc.io.tables.keys import LIVES
from optalloc.io.tables.numbers import Number, parse_number
from optalloc.io.tables.reading import HISTORY, RANGE, Reading
from optalloc.io.tables.units import fold, rate_unit, time_unit, unit_in

_HEADER_WITHIN = 100
_SAMPLE = 200
_DASHES = ("", "-", "--", "\u2013", "\u2014")
_BLANKS = frozenset({*_DASHES, "n/a", "na", "n.a.", "none", "null", "tbd", "tbc", "?"})
_NAMES = ("part", "subsystem", "name")
_SIGN = re.compile(r" ([-+*/]) ")
_CONSTANT = re.compile(r"-?\d{1,9}(?:\.\d+)?")
_SUMMARY = re.compile(r"(?i)tot|sum\b|summe|gesamt|ytd|average|avg|mean")
_SPLIT_NUMBER = re.compile(r",\d{1,3},\d{3}(?=[.,])(?:.*,|,)[\d.]+$|,\d{1,3},\d{3}$")


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _BLANKS


def word(cell: Cell) -> str:
    """A keyword as a problem file spells it."""
    return "" if is_blank(cell) and cell not in ("none", "None") else re.sub(r"[ -]+", "_", fold(as_text(cell)))


@dataclass(eq=False)
class Column:
    index: int
    title: str
    handle: str
    """What an option calls it: its title, or its letter if that is shared or missing."""
    cells: list[Cell]

    @property
    def label(self) -> str:
        letter = f"{quoted(self.title)} (column {self.handle})" if self.title else f"column {self.handle}"
        return quoted(self.title) if self.handle == self.title else letter

    def number_at(self, place: int) -> Number | None:
        return self.numbers.get(self.cells[place])

    def set_cells(self, cells: list[Cell]) -> None:
        self.cells = cells
        for worked_out in ("numbers", "sample", "first_cells"):
            vars(self).pop(worked_out, None)

    @cached_property
    def numbers(self) -> dict[Cell, Number | None]:
        """Each distinct cell that is not blank."""
        numbers = dict(zip(distinct := dict.fromkeys(self.cells), map(parse_number, distinct), strict=True))
        return numbers if all(numbers.values()) else {x: own for x, own in numbers.items() if own or not is_blank(x)}

    @cached_property
    def first_cells(self) -> list[Cell]:
        first = [cell for cell in dict.fromkeys(self.cells[: 5 * _SAMPLE]) if not is_blank(cell)]
        # A column that starts with few distinct cells may have others further down.
        cells = first if len(first) >= _SAMPLE else (cell for cell in dict.fromkeys(self.cells) if not is_blank(cell))
        return list(itertools.islice(cells, _SAMPLE))

    @cached_property
    def sample(self) -> list[Number]:
        """The numbers among its first distinct cells. Neither "365-0" nor "6208 deep groove bearing" is one."""
        numbers = filter(None, map(parse_number, self.first_cells))
        return [number for number in numbers if not re.match(r"-|/\d|(?!per|f)\w+ \w+ \w", number.unit)]

    @property
    def numeric(self) -> bool:
        """Whether at least half of its first distinct cells are numbers."""
        return bool(self.sample) and 2 * len(self.sample) >= len(self.first_cells)


def texts(*columns: Column) -> list[str]:
    """Each row's name, from one column or from several together."""
    cells = [[cell if isinstance(cell, str) else as_text(cell) for cell in column.cells] for column in columns]
    cells = [list(map({ERROR: "", UNCALCULATED: ""}.get, each, each)) for each in cells]
    return cells[0] if len(cells) == 1 else [" / ".join(filter(None, row)) for row in zip(*cells, strict=True)]


@dataclass
class Table:
    columns: list[Column]
    rows: list[int]
    """The number that the user knows each row by."""
    header: int
    """The row of its headings, or 0 if it has none."""
    above: list[Cell]
    """The row above its headings."""
    left_out: set[int]
    """The rows that the user's options skip."""

    def keep(self, places: Sequence[int]) -> None:
        """Keep the rows at these places, in this order. The place -1 gives a blank row."""
        if len(places) == len(self.rows) and all(map(int.__eq__, places, itertools.count())):
            return
        self.rows = list(map([*self.rows, 0].__getitem__, places))
        for column in self.columns:
            column.set_cells(list(map([*column.cells, ""].__getitem__, places)))

    def called(self, title: str, by_letter: bool = True) -> list[Column]:
        """The columns that a heading or a letter may mean."""
        name = squash(title)
        return (
            [column for column in self.columns if title in (column.handle, column.title)]
            or [column for column in self.columns if name and squash(column.title) == name]
            or [column for column in self.columns if name and squash(re.split(r"[(\[]", column.title)[0]) == name]
            or [column for column in self.columns if by_letter and column_letter(column.index) == title.upper()]
        )

    def between(self, text: str) -> list[Column]:
        """The columns of a range such as "Jan .. Dec", or none if it is not one."""
        first, _, last = (self.called(end) if end else [] for end in text.partition(RANGE))
        if len(first) != 1 or len(last) != 1:
            return []
        low, high = sorted((first[0].index, last[0].index))
        span = [column for column in self.columns if low <= column.index <= high]
        # A year's total among its months is no part of their range.
        lengths = [period and period.length for period in map(period_of, (column.title for column in span))]
        if not lengths[0] or lengths[0] != lengths[-1]:
            return span
        pairs = zip(span, lengths, strict=True)
        return [column for column, own in pairs if own in (None, lengths[0]) and not _SUMMARY.search(column.title)]

    def terms(self, text: str) -> list[tuple[str, Column]]:
        """The columns of a formula, each after its sign, or none if one is unknown. A heading may hold a sign too."""
        pieces, found, start = ["+", *_SIGN.split(text)], [], 0
        while start < len(pieces):
            for end in range(len(pieces), start, -2):
                title = " ".join(pieces[start + 1 : end])
                called = self.called(title)
                if end > start + 2:  # "A - B" is not the heading "AB".
                    called = [column for column in called if pieces[start + 2] in column.title]
                if start and not called and _CONSTANT.fullmatch(title):
                    called = [Column(-1, title, title, [float(title)] * len(self.rows))]
                if len(called) == 1:
                    found.append((pieces[start], called[0]))
                    start = end
                    break
            else:
                return []
        return found


def header_keys(rows: list[list[Cell]], known: Vocabulary, named: Collection[str] = ()) -> tuple[int, set[str]]:
    """The place of the row that has the most headings that are `known` or `named` by the user, and their keys."""
    chosen = set(map(squash, named))
    best: tuple[int, set[str]] = (0, set())
    filled = ((place, row) for place, row in enumerate(rows) if row.count("") < len(row))
    for _, (place, row) in zip(range(_HEADER_WITHIN), filled, strict=False):
        titles = [cell for cell in row if isinstance(cell, str) and cell and not cell.isdecimal()]
        keys = {key for title in titles if (key := known.heading(title).key or (squash(title) in chosen and title))}
        if 2 * sum(period_of(as_text(cell)) is not None for cell in row if cell != "") > max(len(row), 4):
            keys.add(HISTORY)
        # A comment may list the columns, so the header below it need only name as many.
        if len(keys) > len(best[1]) or (len(keys) == len(best[1]) > 1 and _is_comment(rows[best[0]])):
            best = place, keys
        if len(best[1]) > 1 and 2 * sum(parse_number(cell) is not None for cell in row if cell != "") > len(row):
            break
    return best


def sheet_rank(rows: list[list[Cell]], known: Vocabulary, named: Collection[str] = ()) -> int:
    """2 for what looks like the table that is sought, 1 for another, 0 for other content and -1 for none."""
    place, keys = header_keys(rows, known, named)
    if len(keys) < 2 or place + 1 == len(rows):
        return 0 if rows else -1
    return 2 if keys.intersection([*LIVES, HISTORY, "date", "period", "supplied_by"]) else 1


def _header_place(rows: list[list[Cell]], known: Vocabulary, named: Collection[str]) -> int:
    """-1 if there is no header."""
    top, keys = header_keys(rows, known, named)
    if len(keys) > 1:
        return top
    # The headings are not known, so go by shape.
    counts = [1 if _is_comment(row) else len(row) - row.count("") for row in rows[:_HEADER_WITHIN]]
    top = next(place for place, count in enumerate(counts) if 2 * count > max(counts))
    cells = list(map(as_text, rows[top]))
    figures = [cell for cell in cells if cell[:1].isdecimal() and parse_number(cell) and not period_of(cell)]
    numbered = len(figures) > 3 and figures == [str(number) for number in range(1, len(figures) + 1)]
    return -1 if not top and not keys and 2 * len(figures) >= counts[top] and not numbered else top


def find_table(grid: Grid, reading: Reading, known: Vocabulary, named: Collection[str], report: Report) -> Table:
    """The grid's rows are used up, as those of a long table take much memory."""
    skip = set(reading.skip_rows)
    if stray := [number for number in skip if not 0 <= number - grid.first_row < len(grid.rows)]:
        raise refusal(f"there is no {rows_named(stray)} to skip", "Give rows by the numbers that messages use")
    numbered = enumerate(grid.rows, grid.first_row)
    body = {number: row for number, row in numbered if row.count("") < len(row) and number not in skip}
    grid.rows = []
    numbers = list(itertools.islice(body, max(_HEADER_WITHIN, reading.header or 0)))
    rows = [body[number] for number in numbers]
    if not rows:
        raise refusal("it is empty", "Give a header row, and then the rows of figures")
    if reading.header and reading.header not in numbers:
        raise refusal(f"row {reading.header} is empty, so it is not the header", "Give the row of the headings")
    if reading.header is None:
        top = _header_place(rows, known, named)
    else:
        top = numbers.index(reading.header) if reading.header else -1
    has_header = top >= 0
    above = rows[top - 1] if top > 0 and not _is_comment(rows[top - 1]) else []
    titles = _titles(rows[top], above, known) if has_header else [""] * max(map(len, body.values()))

    def drop(unwanted: list[int], why: str) -> None:
        report.skip(unwanted, why)
        for number in unwanted:
            del body[number]

    if has_header:
        header = body.pop(numbers[top])
        drop(numbers[:top], "above the header")
        drop([number for number, row in body.items() if row == header], "the header again")
    report.skip(skip, "as asked")
    drop(_comments(body, len(titles)), "comments")
    if body and has_header and _is_units_row(titles, body[first := next(iter(body))], known):
        _add_units(titles, body.pop(first), known)
    if not body:
        report.add("it has no rows below its header", "Add them")
    if grid.delimiter:
        drop(_refused_as_shifted(body, titles, grid.delimiter, report), "shifted")
    return Table(_columns(titles, body.values()), list(body), numbers[top] if has_header else 0, above, skip)


def _titles(header: list[Cell], above: list[Cell], known: Vocabulary) -> list[str]:
    titles = list(map(as_text, header))
    if _is_comment(header) and known.heading(titles[0]).key != "installed":  # NumPy writes its header so.
        titles[0] = titles[0].lstrip("# ")
    _add_units(titles, [_unit_over(title, cell, known) for title, cell in zip(titles, above, strict=False)], known)
    return titles


def _columns(titles: list[str], rows: Collection[list[Cell]]) -> list[Column]:
    counted = Counter(map(squash, titles))
    columns: list[Column] = []
    by_column = itertools.zip_longest(*rows, fillvalue="")
    for index, title in enumerate(titles):
        cells = list(next(by_column, None) or [""] * len(rows))
        units = set(cells) - {""} if re.search(r"^$|units?$|uom$", squash(title)) else ()
        if columns and units and all(map(_is_unit, units)):
            left = columns[-1].cells
            left[:] = (f"{as_text(a)} {b}" if b and parse_number(a) else a for a, b in zip(left, cells, strict=True))
        elif title or cells.count("") < len(cells):
            handle = title if title and counted[squash(title)] == 1 else column_letter(index)
            columns.append(Column(index, title, handle, cells))
    return columns


def _is_comment(row: list[Cell]) -> bool:
    """Whether a row starts as a comment does. A lone "#" heads a column of row numbers."""
    return bool(row) and isinstance(row[0], str) and row[0].startswith("#") and row[0] != "#"


def _comments(body: dict[int, list[Cell]], width: int) -> list[int]:
    """The lines that start with "#", unless they have a part's figures, as "#4 bearing" would."""

    def is_part(row: list[Cell]) -> bool:
        figures = sum(bool(parse_number(cell) or days_of(as_text(cell))) for cell in row[1:])
        return len(row) == width and figures >= (2 if width > 3 else 1)

    marked = [number for number, row in body.items() if isinstance(row[0], str) and row[0][:1] == "#"]
    return [number for number in marked if not is_part(body[number])] if len(marked) < len(body) else []


def _is_unit(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(time_unit(cell) or rate_unit(cell))


def _unit_over(title: str, above: Cell, known: Vocabulary) -> str:
    """The unit that a band above the header gives to a column that has none."""
    found = known.heading(title)
    if found.key and found.kind in ("time", "rate"):
        return "" if unit_of(found.rest, found.key, found.kind).unit else unit_in(as_text(above))
    return as_text(above) if not found.key and _is_unit(above) else ""


def _is_units_row(titles: list[str], row: list[Cell], known: Vocabulary) -> bool:
    """A row with a name is a part or a site, however few its figures, unless it has a unit where a time should be."""
    pairs = [(known.heading(title), cell) for title, cell in zip(titles, row, strict=False)]
    if any(parse_number(cell) is not None and not _is_unit(cell) for _, cell in pairs if cell != ""):
        return False
    names = [as_text(cell) for found, cell in pairs if found.key in _NAMES]
    # Where no heading says which column has the names, any of the first two may.
    names = names or [as_text(cell) for place, cell in enumerate(row[:2]) if not (place and _is_unit(cell))]
    unnamed = all(name.strip("()[]").lower() in (*_DASHES, "unit", "units", "text") for name in names)
    return unnamed or any(_is_unit(cell) for found, cell in pairs if found.kind in ("time", "rate"))


def _add_units(titles: list[str], units: list[Cell], known: Vocabulary) -> None:
    below = list(map(as_text, units[: len(titles)]))
    for index, text in enumerate(below):
        # A heading such as "Failure rate" may span several columns, which the line below it tells apart.
        if index and not titles[index] and text and below[index - 1] and not known.heading(text).key:
            titles[index] = titles[index - 1]
    for index, text in enumerate(below):
        title, unit = titles[index], text.strip("()[]")
        key = known.heading(title).key
        if unit and not key and not _is_unit(text) and known.heading(f"{title} {text}").key:
            titles[index] = f"{title} {text}".strip()  # The second line of a heading.
        elif title and unit.strip("-") not in _DASHES and key not in (*_NAMES, "description"):
            titles[index] = f"{title} ({unit})"


def _refused_as_shifted(body: dict[int, list[Cell]], titles: list[str], delimiter: str, report: Report) -> list[int]:
    """A delimiter inside a cell shifts the rest of its row, perhaps into a last column that may be blank."""
    width = len(titles)
    may_hide = any(len(row) == width and row[-1] == "" for row in body.values())
    long = [
        number
        for number, row in body.items()
        if len(row) > width and (any(row[width:]) or (may_hide and row[width - 1] != ""))
    ]
    if long:
        advice = f"Put quotes round each cell that holds a {delimiter!r}, or add the missing heading"
        report.add(f"there are more cells than the {width} of the header", advice.replace("'", '"'), rows=long)
    if delimiter == "," and squash(titles[-1]).rstrip("s") in ("note", "comment", "remark"):
        full = {number: ",".join(map(as_text, row)) for number, row in body.items() if len(row) == width}
        if split := [number for number, text in full.items() if _SPLIT_NUMBER.search(text)]:
            cause = f"a number has landed under {quoted(titles[-1])}, as if a comma had split another"
            report.add(cause, "Put quotes round each cell that holds a comma, or add a word to the note", rows=split)
            long += split
    return long
