"""Which part each row of stock is a sub-assembly of, from a Parent column or from indenture levels."""

import re
from collections.abc import Mapping, Sequence

from optalloc.io.tables.assemble import Row
from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.findings import Setting, listed, quoted, rows_named
from optalloc.io.tables.layout import is_blank, texts
from optalloc.model.sites import MAX_LEVELS

# SAP writes a level as "..2", and provisioning lists as a letter.
_LEVEL = re.compile(r"(?:l|level ?)?\.*(\d{1,2})|([a-z])")


def link_parents(rows: list[Row], drafted: Drafted) -> None:
    """Give `parent` to each row of stock that has one. The rows are still those of the table, one for one."""
    parents = _named_parents(rows, drafted) if "parent" in drafted.sources else _parents_above(rows, drafted)
    for row, parent in zip(rows, parents, strict=False):
        if parent and row.stock:
            row.keys["parent"] = parent


def _named_parents(rows: list[Row], drafted: Drafted) -> list[str]:
    (column, *_) = drafted.sources["parent"]
    parents = ["" if is_blank(text) else text for text in texts(column)]
    strangers = set(parents) - {row.part for row in rows}.union(drafted.context.written) - {""}
    if len(strangers) == 1 and "" not in parents:
        # Some parts must be at the top, and every row has a parent, so the one that is not a part is the system.
        drafted.report.read.append(f"{quoted(*strangers)} taken for the system itself")
    elif strangers:
        cause = f"{listed(map(quoted, sorted(strangers)), 3)} is not a part, so these were read as fitted to the system"
        numbers = [row.number for row, parent in zip(rows, parents, strict=True) if parent in strangers]
        drafted.report.warn(cause, "Name each parent as the list names its parts", rows=numbers, column=column.title)
    return ["" if parent in strangers else parent for parent in parents]


def _parents_above(rows: list[Row], drafted: Drafted) -> list[str]:
    (column, *_), report = drafted.sources["indenture"], drafted.report
    places = parents_by_level(texts(column))
    if len(places) < len(rows):
        cause, ignore = "no row above it is one level higher", Setting("ignore", column.handle)
        number = rows[len(places)].number
        report.add(cause, "List each part below its parent", ignore, rows=[number], column=column.title)
        return []
    for row, place in zip(rows, places, strict=True) if drafted.table.left_out else ():
        if place is not None and (gap := drafted.table.left_out.intersection(range(rows[place].number, row.number))):
            cause = f"it was read as part of {quoted(rows[place].part)}, though {rows_named(gap)} between was skipped"
            report.warn(cause, "Use a Parent column", rows=[row.number], column=column.title)
    return ["" if place is None else rows[place].part for place in places]


def parents_by_level(cells: Sequence[str]) -> list[int | None]:
    """For each row, the nearest above it that is one level higher. The list ends before a row that does not fit."""
    found = [_LEVEL.fullmatch(text.lower()) for text in cells]
    levels = [None if not each else int(each[1]) if each[1] else ord(each[2]) - ord("a") for each in found]
    top = min((level for level in levels if level is not None), default=0)
    parents: list[int | None] = []
    above: list[int] = []
    for place, level in enumerate(levels):
        if level is None or level - top > len(above):
            break
        above[level - top :] = [place]
        parents.append(above[-2] if len(above) > 1 else None)
    return parents


def is_too_deep(parents: Mapping[str, str]) -> bool:
    """Whether the model would refuse these parents of parts, as it does a cycle."""
    parts = set(parents)
    for _ in range(MAX_LEVELS):
        parts = {parents[part] for part in parts if parents[part] in parents} - {""}
    return bool(parts)


def count_per_system(rows: list[Row]) -> None:
    """`installed` counts the units in a whole system, but an indentured list gives those in one parent."""
    by_name = {row.part: row for row in rows}
    own = {row.part: row.keys.pop("installed_per_parent", 1) for row in rows}
    for row in (row for row in rows if row.stock):
        count, seen, parent = own[row.part], {row.part}, row.keys.get("parent")
        while parent in by_name and parent not in seen:  # The model refuses a cycle, and names it.
            count *= own[parent]
            seen.add(parent)
            parent = by_name[parent].keys.get("parent")
        row.keys["installed"] = count
