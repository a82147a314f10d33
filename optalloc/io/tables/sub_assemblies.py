"""Which part each row of stock is a sub-assembly of, from a Parent column or from indenture levels."""

import re

from optalloc.io.tables.assemble import Row
from optalloc.io.tables.columns import NOT_NEEDED, UNREADABLE, Assignment
from optalloc.io.tables.findings import Setting, listed, quoted, rows_named
from optalloc.io.tables.grid import as_text
from optalloc.io.tables.headings import spaced, squash
from optalloc.io.tables.layout import is_blank
from optalloc.model.sites import MAX_LEVELS

# SAP writes a level as "..2", and provisioning lists as a letter.
_LEVEL = re.compile(r"(?:l|level ?)?\.*(\d{1,2})|([a-z])")
_PER_PARENT = re.compile(r"\b(?:qpa|assembly|assy|parent|nha|bom|component)\b")
_PLAIN_QUANTITY = ("qty", "quantity", "count", "nooff", "qtyoff")


def link_parents(rows: list[Row], assignment: Assignment) -> None:
    """Give `parent` to each row of stock that has one. The rows are still those of the table, one for one."""
    if "parent" in assignment.naming:
        if "indenture" in assignment.naming:
            assignment.give_up("indenture", NOT_NEEDED)
        parents = _named_parents(rows, assignment)
    else:
        parents = _parents_by_level(rows, assignment) if "indenture" in assignment.naming else []
    key = "parent" if "parent" in assignment.naming else "indenture"
    column = assignment.naming.get(key)
    if column and assignment.may_pass_over(key, column) and (fault := _why_unusable(rows, parents, assignment)):
        cause = f"{fault}, so no part was read as a sub-assembly"
        assignment.report.warn(cause, "", Setting("ignore", column.handle), column=column.title)
        assignment.give_up(key, UNREADABLE)
        return
    for row, parent in zip(rows, parents, strict=False):
        if parent and row.stock:
            row.keys["parent"] = parent


def _why_unusable(rows: list[Row], parents: list[str], assignment: Assignment) -> str:
    """Why the model would refuse these parents, if it would."""
    above = {row.part: parent for row, parent in zip(rows, parents, strict=False) if parent}
    if above and "structure" in assignment.context.data:
        return "sub-assemblies are not modelled with a structure"
    for part in above:
        top = part
        for _ in range(MAX_LEVELS):
            if not (top := above.get(top, "")):
                break
        else:
            return f"the parents of {quoted(part)} form a cycle, or are more than {MAX_LEVELS} levels deep"
    return ""


def _named_parents(rows: list[Row], assignment: Assignment) -> list[str]:
    column = assignment.columns["parent"]
    parts = {row.part for row in rows}.union(assignment.context.written)
    parents = ["" if is_blank(cell) else as_text(cell) for cell in column.cells]
    strangers = set(parents) - parts - {""}
    if not parts.intersection(parents):
        # A bill of materials may name the assembly that each part is in, without listing the assemblies.
        if "" in parents or "parent" in assignment.chosen:
            cause = f"{listed(map(quoted, sorted(strangers)), 3)} is not a part, so no part was read as a sub-assembly"
            advice = f"Name each parent as {assignment.columns['part'].label} does"
            assignment.report.warn(cause, advice, Setting("ignore", column.handle), column=column.title)
        assignment.give_up("parent", "it names no part")
        return []
    if len(strangers) == 1 and "" not in parents:
        # Some parts must be at the top, and every row has a parent, so the one that is not a part is the system.
        assignment.report.read.append(f"{quoted(*strangers)} taken for the system itself")
    elif not assignment.may_pass_over("parent", column):
        return parents
    elif strangers:
        cause = f"{listed(map(quoted, sorted(strangers)), 3)} is not a part, so these were read as fitted to the system"
        numbers = [row.number for row, parent in zip(rows, parents, strict=True) if parent in strangers]
        advice = f"Name each parent as {assignment.columns['part'].label} does"
        assignment.report.warn(cause, advice, Setting("ignore", column.handle), rows=numbers, column=column.title)
    return ["" if parent in strangers else parent for parent in parents]


def _parents_by_level(rows: list[Row], assignment: Assignment) -> list[str]:
    """A row's parent is the nearest row above it that is one level higher."""
    column, report = assignment.columns["indenture"], assignment.report
    ignore = Setting("ignore", column.handle)
    vague = squash(column.title) in ("level", "lvl") and "indenture" not in assignment.chosen
    levels = [_level(as_text(cell)) for cell in column.cells]
    top = min((level for level in levels if level is not None), default=0)
    parents: list[str] = []
    above: list[Row] = []
    for row, level in zip(rows, levels, strict=True):
        if level is None or level - top > len(above):
            if vague:  # It is a level of something else, such as maintenance.
                assignment.give_up("indenture", "not indenture levels")
            else:
                cause = "it is not a level" if level is None else "no row above it is one level higher"
                tell = report.add
                if assignment.may_pass_over("indenture", column):
                    tell, cause = report.warn, f"{cause}, so no part was read as a sub-assembly"
                    assignment.give_up("indenture", UNREADABLE)
                tell(cause, "List each part below its parent", ignore, rows=[row.number], column=column.title)
            return []
        above[level - top :] = [row]
        parent = above[-2] if len(above) > 1 else None
        parents.append(parent.part if parent else "")
        if parent and (gap := assignment.table.left_out.intersection(range(parent.number, row.number))):
            cause = f"it was read as part of {quoted(parent.part)}, though {rows_named(gap)} between them was skipped"
            report.warn(cause, "Use a Parent column", rows=[row.number], column=column.title)
    if vague and any(parents):
        confirm = Setting("columns", column.handle, "indenture")
        cause = "it was taken for the indenture level, which makes some parts sub-assemblies of those above them"
        report.warn(cause, "", confirm, ignore, column=column.title)
    return parents


def _level(text: str) -> int | None:
    found = _LEVEL.fullmatch(text.lower())
    return None if not found else int(found[1]) if found[1] else ord(found[2]) - ord("a")


def count_per_system(rows: list[Row], assignment: Assignment) -> None:
    """`installed` counts the units in a whole system, but an indentured list gives those in one parent."""
    column = assignment.columns.get("installed_per_parent") or assignment.columns.get("installed")
    stated = "installed_per_parent" in assignment.columns
    if column is None or not (stated or {"parent", "indenture"} & assignment.naming.keys()):
        return
    plain = squash(column.title) in _PLAIN_QUANTITY
    if not stated and ("installed" in assignment.chosen or not (plain or _PER_PARENT.search(spaced(column.title)))):
        return
    by_name = {row.part: row for row in rows}
    own = {row.part: row.keys.pop("installed_per_parent", None) or row.keys.get("installed", 1) for row in rows}
    changed = []
    for row in (row for row in rows if row.stock):
        count, seen, parent = own[row.part], {row.part}, row.keys.get("parent")
        while parent in by_name and parent not in seen:  # The model refuses a cycle, and names it.
            count *= own[parent]
            seen.add(parent)
            parent = by_name[parent].keys.get("parent")
        row.keys["installed"] = count
        changed += [row.number] * (count != own[row.part])
    if changed:
        assignment.report.read.append("a sub-assembly's quantity as the number in each of its parents")
    if changed and plain and not stated:
        ways = (
            Setting("columns", column.handle, "installed_per_parent", meaning="if so"),
            Setting("columns", column.handle, "installed", meaning="if it is the number in a whole system"),
        )
        cause = "it was taken for the number in one parent, and multiplied by the parent's own"
        assignment.report.warn(cause, "", *ways, rows=changed, column=column.title)
