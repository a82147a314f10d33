"""Which rows of a table are parts, and which are totals, headings of groups or footnotes."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

from optalloc.io.tables.findings import Doubt, Report, listed, quoted, rows_named, skipping
from optalloc.io.tables.grid import as_text
from optalloc.io.tables.layout import Column, Table
from optalloc.io.tables.reading import Reading
from optalloc.io.tables.xlsx_metadata import ERROR, UNCALCULATED

_TOTAL = re.compile(r"(?i)\b(?:(?:grand |sub[- ]?)?totals?|sum|summe|gesamt|totaal|totale|average|overall)\b|^all\b|^#")
_TOTAL_STEMS = re.compile("tota|sum|gesamt|average|all|#")
_TOTAL_OF = re.compile(r"\b(?:of|for|the|all|cost|price|value|part|item|spare|system|plant|mode|site|\d+)s?\b|[\W_]")
_REMARK = re.compile(r"(?i)[#*`]|(?:notes?|source)\b")


def texts(*columns: Column) -> list[str]:
    """Each row's name, from one column or from several together."""
    cells = [[cell if isinstance(cell, str) else as_text(cell) for cell in column.cells] for column in columns]
    cells = [list(map({ERROR: "", UNCALCULATED: ""}.get, each, each)) for each in cells]
    return cells[0] if len(cells) == 1 else [" / ".join(filter(None, row)) for row in zip(*cells, strict=True)]


def plain_name(name: str) -> str:
    """A name without what differs between exports: case, spaces, and the leading zeros that a spreadsheet drops."""
    return "".join(name.casefold().split()).lstrip("0")


def places_of(names: Iterable[str], known: Sequence[str]) -> dict[str, int]:
    """The place in `known` of each of `names` that is there, exactly or else as the only one of that `plain_name`."""
    exact = {name: place for place, name in enumerate(known) if name}
    found = {name: exact.get(name, -1) for name in dict.fromkeys(names)}
    if -1 in found.values():
        counts = Counter(map(plain_name, exact))
        plain = {key: place for name, place in exact.items() if counts[key := plain_name(name)] == 1 and key}
        found = {name: plain.get(plain_name(name), -1) if place < 0 else place for name, place in found.items()}
    return {name: place for name, place in found.items() if place >= 0}


def keep_only(table: Table, reading: Reading, report: Report) -> None:
    for title, wanted in reading.only.items():
        if len(found := table.called(title)) != 1:
            report.add(f"there is no column {quoted(title)} to choose rows by", "Give its heading or its letter")
            continue
        allowed, count = {cell.casefold() for cell in wanted}, len(table.rows)
        table.keep([place for place, cell in enumerate(texts(found[0])) if cell.casefold() in allowed])
        report.skipped.append(f"{count - len(table.rows):,} rows ({found[0].label} is not {listed(wanted)})")


def drop_totals(table: Table, named: Mapping[str, Sequence[Column]], reading: Reading, report: Report) -> Reading:
    """Drop the rows that the reading calls totals, and return it with a guess for any other that looks like one."""
    names = texts(*named["part"])
    verdicts = dict.fromkeys(reading.not_totals, False) | dict.fromkeys(reading.totals, True)
    labels = _labels(table, names, named, verdicts)
    groups = {text.casefold() for column in named.get("subsystem", ()) for text in texts(column)}
    new: dict[str, list[int]] = {}
    for place, label in labels.items():
        if label not in verdicts or label in new:
            new.setdefault(label, []).append(table.rows[place])
            verdicts[label] = not names[place] or _is_plainly_total(label, groups)
    for label, numbers in new.items():
        subject = f"{quoted(label)} ({rows_named(numbers)})" if label else rows_named(numbers)
        cause = "left out as a total" if verdicts[label] else "read as a part, but may be a total or a remark"
        if reading.columns:
            advice = "Add it to totals or to not_totals in the reading"
            report.add(f"{subject} may be a total, and is new to the reading", advice, *skipping(numbers))
        else:
            report.doubts.append(Doubt(cause, subject))
    if dropped := {place for place, label in labels.items() if verdicts[label]}:
        report.skipped.append(f"{rows_named(table.rows[place] for place in dropped)} (totals)")
        table.keep([place for place in range(len(names)) if place not in dropped])
    found = {"totals": [x for x in verdicts if verdicts[x]], "not_totals": [x for x in verdicts if not verdicts[x]]}
    return reading.model_copy(update=found)


def _labels(
    table: Table, names: list[str], named: Mapping[str, Sequence[Column]], stated: Collection[str]
) -> dict[int, str]:
    """By its place, the text of each row that is stated to be a total or may be one."""

    def among(cells: list[str]) -> dict[int, str]:
        if not stated and not _TOTAL_STEMS.search("\n".join(cells).lower()):
            return {}  # This is far sooner for a long list, in which every row is usually a part.
        found = {cell for cell in set(cells) if cell and (cell in stated or _TOTAL.search(cell))}
        return {place: cell for place, cell in enumerate(cells) if cell in found}

    labels = among(names)
    for column in (*named.get("failure_mode", ()), *named.get("site", ())):
        # "All modes" is a total only beside the modes themselves.
        counts = Counter(names) if (found := among(texts(column))) else Counter()
        labels |= {place: cell for place, cell in found.items() if counts[names[place]] > 1}
    for column in table.columns if "" in names else ():
        labels |= {place: cell for place, cell in among(texts(column)).items() if not names[place]}
    # So may a last row with no name, and a first or a last that has the price of all the others.
    for column, place in itertools.product(named["cost"], (0, len(names) - 1)) if len(names) > 3 else ():
        own = column.numbers.get(column.cells[place])
        if own and (price := own.value(".")) and all(each.value(".") <= price for each in column.sample):
            total = sum(each.value(".") for each in map(column.numbers.get, column.cells) if each)
            labels = {place: names[place]} | labels if math.isclose(total, 2 * price, rel_tol=5e-5) else labels
    if len(names) > 2 and names[-1] == "" and named.keys().isdisjoint(("failure_mode", "name", "date", "period")):
        has_figures = any(column.numbers.get(column.cells[-1]) for column in table.columns)
        labels = {len(names) - 1: ""} | labels if has_figures else labels
    return labels


def _is_plainly_total(text: str, groups: Collection[str]) -> bool:
    """True of "Total cost", "Rack (total)" and "All modes", but not of "Total pressure probe"."""
    found = _TOTAL.search(text)
    if not found or found[0] == "#":
        return False
    rest = _TOTAL.sub("", text).strip(" :-").casefold()
    ends_it = "tota" in found[0].lower() and not text[found.end() :].strip(" :)]")
    return ends_it or not _TOTAL_OF.sub("", rest) or rest.removeprefix("for ") in groups


def drop_remarks(table: Table, named: Mapping[str, Sequence[Column]], report: Report) -> None:
    """Fill each blank group from above, and drop the headings of groups and the footnotes, which have no figures."""
    group = next(iter(named.get("subsystem", ())), None)
    others = [column for column in table.columns if column is not group and column not in named["part"]]
    bare: Sequence[int] = range(len(table.rows) if others else 0)
    # One full column of numbers settles nearly every row, so those go first.
    for column in sorted(others, key=lambda column: not column.numeric):
        bare = [place for place in bare if not column.numbers.get(column.cells[place])] if bare else bare
    own, names = texts(group) if group else [""] * len(table.rows), texts(*named["part"]) if bare else []
    for place in range(1, len(own)) if group else ():
        if group and own[place] in ("", '"', "\u3003"):
            group.cells[place] = group.cells[place - 1]
    last = max(set(range(len(own))).difference(bare), default=len(own) - 1) if bare else 0
    modes = named.get("failure_mode")
    dropped = set()
    for place in bare:
        text = " ".join(filter(None, (own[place], names[place], *(as_text(each.cells[place]) for each in others))))
        footnote = place > last and table.rows[place] - table.rows[last] > place - last
        # A group with no part under it may be a subsystem that was left unfinished.
        heads = not own[place] or (place < last and own[place + 1] in ("", own[place]))
        if footnote or _REMARK.match(text) or (not names[place] and heads and not (modes and modes[0].cells[place])):
            dropped.add(place)
            table.remarks.append(text)
    if dropped:
        report.skipped.append(f"{rows_named(table.rows[place] for place in dropped)} (no part)")
        table.keep([place for place in range(len(own)) if place not in dropped])


def fill_modes_down(table: Table, named: Mapping[str, Sequence[Column]], own: Collection[Column]) -> None:
    """A part's name and figures are often only in the row of its first failure mode. Its `own` columns stay blank."""
    names, modes = [*named["part"], *named.get("subsystem", ())], named.get("failure_mode")
    for place in range(1, len(table.rows)):
        unnamed = names[0].cells[place] == "" and modes and modes[0].cells[place] != ""
        if unnamed or all(column.cells[place] == column.cells[place - 1] for column in names):
            for column in table.columns:
                if column.cells[place] == "" and column not in own:
                    column.cells[place] = column.cells[place - 1]
