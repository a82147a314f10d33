"""Where a table lies in its grid: the header, and the rows that are parts."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from optalloc.io.tables.findings import HEADING, Report, Setting, quoted, refusal, rows_named, skipping
from optalloc.io.tables.grid import Cell, Grid, as_text, column_letter
from optalloc.io.tables.headings import Heading, heading, reading, squash
from optalloc.io.tables.keys import LIVES
from optalloc.io.tables.numbers import Number, parse_number
from optalloc.io.tables.options import TableOptions
from optalloc.io.tables.units import rate_unit, time_unit, unit_in

_HEADER_WITHIN = 100
_SAMPLE = 200
_DASHES = ("", "-", "--", "\u2013", "\u2014")
_BLANKS = frozenset({*_DASHES, "n/a", "na", "n.a.", "none", "null", "tbd", "tbc", "?"})
_TOTAL = re.compile(r"\b(?:(?:grand |sub[- ]?)?totals?|sum|summe|gesamt|totaal|totale|average)\b", re.IGNORECASE)
_TOTAL_STEMS = re.compile("tota|sum|gesamt|average")
_TOTAL_OF = re.compile(r"\b(?:of|for|all|costs?|price|value|parts|items|spares|system|\d+)\b|[\W_]", re.IGNORECASE)
_SPLIT_NUMBER = re.compile(r",\d{1,3},\d{3}(?=[.,])(?:.*,|,)[\d.]+$|,\d{1,3},\d{3}$")
_REMARK = re.compile(r"[#*`]|(?:notes?|source)\b", re.IGNORECASE)


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _BLANKS


@dataclass(eq=False)
class Column:
    index: int
    title: str
    handle: str
    """What an option calls it: its title, or its letter if that is shared or missing."""
    cells: list[Cell]

    @cached_property
    def heading(self) -> Heading:
        """It is set anew if the table's schemes declare keys of their own."""
        return heading(self.title)

    @property
    def empty(self) -> bool:
        return all(cell == "" for cell in self.cells)

    @property
    def label(self) -> str:
        letter = f"column {self.handle}"
        return quoted(self.title) if self.handle == self.title else f"{quoted(self.title)} ({letter})"

    @cached_property
    def numbers(self) -> dict[Cell, Number | None]:
        """Each distinct cell that is not blank."""
        parsed = ((cell, parse_number(cell)) for cell in dict.fromkeys(self.cells))
        return {cell: number for cell, number in parsed if number or not is_blank(cell)}

    @cached_property
    def _first_cells(self) -> list[Cell]:
        first = [cell for cell in dict.fromkeys(self.cells[: 5 * _SAMPLE]) if not is_blank(cell)]
        # A column that starts with few distinct cells may have others further down.
        cells = first if len(first) >= _SAMPLE else (cell for cell in dict.fromkeys(self.cells) if not is_blank(cell))
        return list(itertools.islice(cells, _SAMPLE))

    @cached_property
    def sample(self) -> list[Number]:
        """The numbers among its first distinct cells. A part number such as 365-0 is not one."""
        numbers = filter(None, map(parse_number, self._first_cells))
        return [number for number in numbers if not re.match(r"-|/\d", number.unit)]

    @property
    def numeric(self) -> bool:
        """Whether at least half of its first distinct cells are numbers."""
        return bool(self.sample) and 2 * len(self.sample) >= len(self._first_cells)


@dataclass
class Table:
    columns: list[Column]
    rows: list[int]
    """The number that the user knows each row by."""
    remarks: list[str]
    """The text above and below it."""
    left_out: set[int] = field(default_factory=set)
    """The rows that the user's options skip."""

    def keep(self, places: Sequence[int]) -> None:
        if len(places) == len(self.rows):
            return
        self.rows = [self.rows[place] for place in places]
        for column in self.columns:
            column.cells = [column.cells[place] for place in places]
            for worked_out in ("numbers", "sample", "_first_cells"):
                vars(column).pop(worked_out, None)


def header_keys(rows: list[list[Cell]], options: TableOptions) -> tuple[int, set[str]]:
    """The place of the row that names the most keys, and those keys."""
    chosen = {squash(title): key for key, title in options.columns.items()}
    best: tuple[int, set[str]] = (0, set())
    filled = ((place, row) for place, row in enumerate(rows) if row.count("") < len(row))
    for _, (place, row) in zip(range(_HEADER_WITHIN), filled, strict=False):
        titles = [cell for cell in row if isinstance(cell, str) and cell]
        keys = {key for title in titles if (key := chosen.get(squash(title)) or heading(title).key)}
        # A comment may list the columns, so the header below it need only name as many.
        if len(keys) > len(best[1]) or (len(keys) == len(best[1]) > 1 and _is_comment(rows[best[0]])):
            best = place, keys
        if len(best[1]) > 1 and 2 * sum(parse_number(cell) is not None for cell in row if cell != "") > len(row):
            break
    return best


def sheet_rank(rows: list[list[Cell]], options: TableOptions) -> int:
    """2 for what looks like a parts list, 1 for another table, 0 for other content and -1 for none."""
    place, keys = header_keys(rows, options)
    if len(keys) < 2 or place + 1 == len(rows):
        return 0 if rows else -1
    return 2 if keys.intersection(LIVES) else 1


def find_table(grid: Grid, options: TableOptions, report: Report) -> Table:
    skip = set(options.skip_rows)
    if stray := skip.difference(range(grid.first_row, grid.first_row + len(grid.rows))):
        raise refusal(f"there is no {rows_named(stray)} to skip", "Give rows by the numbers that messages use")
    numbered = enumerate(grid.rows, grid.first_row)
    filled = {number: row for number, row in numbered if row.count("") < len(row) and number not in skip}
    if not filled:
        raise refusal("it is empty", "Give a header row, and then a row for each part")
    numbers, rows = list(filled), list(filled.values())
    top, keys = header_keys(rows, options)
    if len(keys) < 2:  # The headings are not known, so go by shape.
        counts = [1 if _is_comment(row) else len(row) - row.count("") for row in rows[:_HEADER_WITHIN]]
        top = next(place for place, count in enumerate(counts) if 2 * count > max(counts))
    header = rows[top]
    titles = [as_text(cell) for cell in header]
    if _is_comment(header):  # NumPy writes its header so.
        titles[0] = titles[0] if heading(titles[0]).key == "installed" else titles[0].lstrip("# ")
    if top and not _is_comment(rows[top - 1]):
        _add_units(titles, [_unit_over(title, cell) for title, cell in zip(titles, rows[top - 1], strict=False)])
    if top:
        report.skipped.append(f"{rows_named(numbers[:top])} (above the header)")
    body = {number: filled[number] for number in numbers[top + 1 :] if filled[number] != header}
    if repeated := set(numbers[top + 1 :]) - body.keys():
        report.skipped.append(f"{rows_named(repeated)} (the header again)")
    if skip:
        report.skipped.append(f"{rows_named(skip)} (as asked)")
    remarks = [*rows[:top], *_drop_comments(body, len(titles), report)]
    if body and _is_units_row(titles, body[first := next(iter(body))]):
        _add_units(titles, body.pop(first))
    if not body:
        raise refusal("it has no rows below its header", "Add a row for each part")
    if grid.delimiter:
        _drop_long_rows(body, titles, grid.delimiter, report)
    counted = Counter(map(squash, titles))
    columns: list[Column] = []
    by_column = itertools.zip_longest(*body.values(), fillvalue="")
    for index, title in enumerate(titles):
        cells = list(next(by_column, [""] * len(body)))
        if columns and re.search(r"^$|units?$|uom$", squash(title)) and _are_units(cells):
            left = columns[-1].cells
            left[:] = (f"{as_text(a)} {b}" if b and parse_number(a) else a for a, b in zip(left, cells, strict=True))
        elif title or cells.count("") < len(cells):
            handle = title if title and counted[squash(title)] == 1 else column_letter(index)
            columns.append(Column(index, title, handle, cells))
    return Table(columns, list(body), [" ".join(map(as_text, row)).strip() for row in remarks], skip)


def _is_comment(row: list[Cell]) -> bool:
    """Whether a row starts as a comment does. A lone "#" heads a column of row numbers."""
    return bool(row) and isinstance(row[0], str) and row[0].startswith("#") and row[0] != "#"


def _drop_comments(body: dict[int, list[Cell]], width: int, report: Report) -> list[list[Cell]]:
    """Take out the lines that start with "#", unless they have a part's figures, as "#4 bearing" would."""
    marked = [number for number, row in body.items() if isinstance(row[0], str) and row[0][:1] == "#"]
    parts = [
        number
        for number in marked
        if len(body[number]) == width and sum(parse_number(cell) is not None for cell in body[number][1:] if cell) > 1
    ]
    if parts and len(marked) < len(body):
        cause = 'a line starts with "#" but has the figures of a part, so it was read as one and not as a comment'
        report.warn(cause, 'Take the "#" out of the name', *skipping(parts), rows=parts)
    comments = sorted(set(marked).difference(parts)) if len(marked) < len(body) else []
    if comments:
        report.skipped.append(f"{rows_named(comments)} (comments)")
    return [body.pop(number) for number in comments]


def _is_unit(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(time_unit(cell) or rate_unit(cell))


def _unit_over(title: str, above: Cell) -> str:
    """The unit that a band above the header gives to a column that has none."""
    found = heading(title)
    if found.key and found.kind in ("time", "rate"):
        return "" if reading(found.rest, found.key, found.kind).unit else unit_in(as_text(above))
    return as_text(above) if not found.key and _is_unit(above) else ""


def _are_units(cells: list[Cell]) -> bool:
    distinct = set(cells) - {""}
    return bool(distinct) and all(map(_is_unit, distinct))


def _is_units_row(titles: list[str], row: list[Cell]) -> bool:
    pairs = list(zip(titles, row, strict=False))
    if any(parse_number(cell) is not None and not _is_unit(cell) for _, cell in pairs if cell != ""):
        return False
    names = [as_text(cell) for title, cell in pairs if heading(title).key in ("part", "subsystem")]
    # Where no heading says which column has the names, any of the first two may.
    names = names or [as_text(cell) for cell in row[:2] if not _is_unit(cell)]
    unnamed = all(name.strip("()[]").lower() in (*_DASHES, "unit", "units", "text") for name in names)
    return unnamed or any(_is_unit(cell) for title, cell in pairs if heading(title).key in LIVES)


def _add_units(titles: list[str], units: list[Cell]) -> None:
    for index in range(1, min(len(titles), len(units))):
        # A heading such as "Failure rate" may span several columns, which the line below it tells apart.
        if (
            not titles[index]
            and units[index] != ""
            and units[index - 1] != ""
            and not heading(as_text(units[index])).key
        ):
            titles[index] = titles[index - 1]
    for index, (title, cell) in enumerate(zip(titles, units, strict=False)):
        unit = as_text(cell).strip("()[]")
        if heading(joined := f"{title} {as_text(cell)}").key and not heading(title).key and unit and not _is_unit(cell):
            titles[index] = joined.strip()  # The second line of a heading.
        elif (
            title and unit.strip("-") not in _DASHES and heading(title).key not in ("part", "subsystem", "description")
        ):
            titles[index] = f"{title} ({unit})"


def _drop_long_rows(body: dict[int, list[Cell]], titles: list[str], delimiter: str, report: Report) -> None:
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
    for number in long:
        del body[number]
    if not body:
        report.stop_if_any()


def keep_parts(table: Table, part: Column, group: Column | None, report: Report, keep_bare: bool = False) -> None:
    """Fill each blank group from above, and drop totals. Unless `keep_bare`, drop group headings and footnotes too."""
    others = [column for column in table.columns if column not in (part, group)]
    groups = {as_text(cell).casefold() for cell in set(group.cells)} if group else set()
    bare = _rows_without_numbers(others, len(table.rows))
    last = next((place for place in reversed(range(len(table.rows))) if place not in bare), len(table.rows) - 1)
    lives = [column for column in others if column.heading.key in LIVES]
    kept: list[int] = []
    dropped: dict[str, list[int]] = {"totals": [], "no part": []}
    above: Cell = ""

    def is_total(place: int, name: str, own: Cell) -> bool:
        if name and not _TOTAL.search(name):
            return False
        texts = [name] if name else [as_text(cell) for cell in (own, *(column.cells[place] for column in others))]
        lifeless = not name and all(column.cells[place] == "" for column in lives)
        return (
            _is_total(texts, groups)
            or (lifeless and any(map(_TOTAL.search, texts)))
            or (place == last and _adds_up(others, kept, place))
        )

    # In most long lists every row is plainly a part, which is seen sooner for all of them at once.
    if (
        not group
        and not bare
        and "" not in part.cells
        and not _TOTAL_STEMS.search("\n".join(map(str, part.cells)).lower())
    ):
        return
    for place, number in enumerate(table.rows):
        name, own = as_text(part.cells[place]), group.cells[place] if group else ""
        if is_total(place, name, own):
            dropped["totals"].append(number)
            continue
        if group:
            above = group.cells[place] = above if own in ("", '"', "\u3003") else own
        if others and place in bare and not keep_bare:
            cells = (own, name, *(column.cells[place] for column in others))
            text = " ".join(as_text(cell) for cell in cells if cell != "")
            footnote = place > last and number - table.rows[last] > place - last
            # A group with no part under it may be a subsystem that was left unfinished.
            heads = not own or (group and place < last and group.cells[place + 1] in ("", own))
            if footnote or _REMARK.match(text) or (not name and heads):
                dropped["no part"].append(number)
                table.remarks.append(text)
                continue
        kept.append(place)
    report.skipped += [f"{rows_named(numbers)} ({why})" for why, numbers in dropped.items() if numbers]
    if not kept:
        raise refusal("it has no parts", "Add a row for each part", Setting("columns", HEADING, "part", example=True))
    table.keep(kept)


def _rows_without_numbers(columns: list[Column], count: int) -> set[int]:
    places: Sequence[int] = range(count)
    # One full column of numbers settles nearly every row, so those go first.
    for column in sorted(columns, key=lambda column: not column.numeric):
        if places:
            cells, numbers = column.cells, column.numbers
            places = [place for place in places if not numbers.get(cells[place])]
    return set(places)


def _is_total(texts: list[str], groups: Collection[str]) -> bool:
    """True of "Total cost" and "Rack 2 subtotal", but not of "Total pressure probe"."""
    for text in texts:
        if _TOTAL.search(text):
            rest = _TOTAL.sub("", text).strip(" :-").casefold()
            if not _TOTAL_OF.sub("", rest) or rest.removeprefix("for ") in groups:
                return True
    return False


def _adds_up(columns: list[Column], above: list[int], place: int) -> bool:
    """Whether a row's numbers are, for the most part, the sums of those above."""
    verdicts = []
    for column in columns:
        if total := parse_number(column.cells[place]):
            terms = [term for row in above if (term := column.numbers.get(column.cells[row]))]
            sums = {mark: sum(term.value(mark) for term in terms) for mark in ".,"}
            verdicts.append(any(math.isclose(total.value(mark), sums[mark], rel_tol=1e-4) for mark in sums))
    return len(above) > 1 and 2 * sum(verdicts) > len(verdicts)
