"""The draft of a table's reading, for a person or a program to look over, edit and confirm."""

import os
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from optalloc.io.atomic import write_text
from optalloc.io.first_look import usual_question
from optalloc.io.load import load_in_dialect
from optalloc.io.problem_tables import Tables
from optalloc.io.tables import keys
from optalloc.io.tables.account import doubts_in_words
from optalloc.io.tables.cell_values import UNITS
from optalloc.io.tables.drafted import Drafted
from optalloc.io.tables.files import Files
from optalloc.io.tables.findings import TableError
from optalloc.io.tables.grid import as_text
from optalloc.io.tables.reading import FORMULA, HISTORY, IGNORE, UNCLEAR, USES, Reading, toml_lines
from optalloc.model.errors import InputError
from optalloc.model.formatting import printable
from optalloc.model.table_account import DraftColumn

if TYPE_CHECKING:
    import pandas as pd

_SAMPLES = 3
_LONGEST_SAMPLE = 24
_PREFACE = """\
# How optalloc reads this table. Check each line, above all those marked CHECK, and pass the file as --reading.
# A column is a key, such as "lead_time" or "owned", a resource such as "uses.weight", "history" or "ignore".
# Several columns may be "part" together. "A .. B" is a range of columns. header = 0 means that there is none.
# To read only some rows of a log, write below [history.only] such as: "Type" = ["Issue"].
# Below [formulas], write such as: owned = "On hand - Reserved". Below [blanks], such as: lead_time = "6 months".
"""


@dataclass(frozen=True)
class Meaning:
    label: str
    help: str
    units: Sequence[str] = ()


@dataclass(frozen=True)
class Draft:
    """The proposed `reading` of a table, with what is in doubt and what is still needed. `draft` makes one.

    Example:
        >>> found = optalloc.draft("examples/parts.csv")
        >>> found.columns[3].heading, found.columns[3].key, found.columns[3].unit, found.needs
        ('MTBF [h]', 'mtbf', 'h', [])
    """

    reading: Reading
    """It includes those of the other files."""
    columns: Sequence[DraftColumn] = ()
    doubts: Sequence[str] = ()
    """What makes the reading unconfirmed."""
    needs: Sequence[str] = ()
    """What stops an answer, in any of the files."""
    meanings: Mapping[str, Meaning] = field(default_factory=dict, repr=False)
    """What a column may be."""
    sheets: Sequence[str] = ()
    summary: str = ""
    """The rows, parts, demand and stock that it gives, once nothing is needed."""
    joins: Sequence["Draft"] = ()
    log: "Draft | None" = None
    sites: "Draft | None" = None
    _drafted: Drafted | None = field(default=None, repr=False, compare=False)

    def preview(self, rows: int = 10) -> list[list[str]]:
        """The first rows that are read: each one's number, and then a cell for each of `columns`."""
        if self._drafted is None:
            return []
        spans = self._drafted.spans().values()
        return [
            [str(number), *(" ".join(as_text(column.cells[place]) for column in span) for span in spans)]
            for place, number in enumerate(self._drafted.table.rows[:rows])
        ]

    def to_dict(self) -> dict[str, Any]:
        """Plain data, ready for JSON."""
        return {
            "reading": self.reading.to_dict(),
            "columns": list(map(asdict, self.columns)),
            "meanings": {key: asdict(meaning) for key, meaning in self.meanings.items()},
            **{name: list(getattr(self, name)) for name in ("doubts", "needs", "sheets")},
            "summary": self.summary,
            "preview": self.preview(),
            "joins": [each.to_dict() for each in self.joins],
            "log": self.log and self.log.to_dict(),
            "sites": self.sites and self.sites.to_dict(),
        }

    def to_toml(self) -> str:
        """The reading's file, with each column's first values and each doubt as comments."""
        drafts = list(filter(None, (self, *self.joins, self.log, self.sites)))
        remarks = {
            (id(each.reading), column.heading): ", ".join(column.samples)
            + f"  CHECK: {column.doubt}" * bool(column.doubt)
            for each in drafts
            for column in each.columns
        }
        said = [
            f"CHECK {doubt}"
            for each in drafts
            for doubt in each.doubts
            if not any(x.doubt and x.doubt in doubt for x in each.columns)
        ]
        said += [f"STILL NEEDED: {need}" for need in self.needs]
        comments = [f"# {line}" for text in said for line in textwrap.wrap(printable(text), 116)]
        return _PREFACE + "\n".join([*comments, "", *toml_lines(self.reading, remarks)]) + "\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_toml` to a file."""
        write_text(Path(path), self.to_toml())


def draft(
    table: "str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any]",
    reading: Reading | Mapping[str, Any] | str | os.PathLike[str] | None = None,
    *,
    history: Any = None,
    join: Any = None,
    period: float | str | None = None,
    question: Mapping[str, Any] | None = None,
) -> Draft:
    """Propose what a table means. Edit the draft's `reading`, and pass it to `spares` or `load` to confirm it.

    Args:
        table: A file, a DataFrame, or anything else that `parts_file` takes.
        reading: An earlier reading to start from. One with no columns gives only the layout, such as the sheet.
        history: A log with a row for each issue.
        join: Tables with more columns for the same parts.
        period: The time that the log covers.
        question: The other keys of the problem. By default it is one of spares, unless the columns are of redundancy.

    Returns:
        The draft. Whatever stops an answer is among its `needs`.

    Raises:
        InputError: A file cannot be opened or decoded.

    Example:
        >>> import pandas as pd
        >>> table = pd.DataFrame({"Part": ["seal"], "MTBF (h)": [9000], "Wait": [30], "Cost": [40]})
        >>> reading = optalloc.draft(table).reading.with_column("Wait", "lead_time", "days")
        >>> optalloc.spares(table, fleet=20, target=0.99, reading=reading).warnings
        []
    """
    options = dict(table) if isinstance(table, Mapping) else {"path": table}
    given: dict[str, Any] = {"reading": reading.to_dict() if isinstance(reading, Reading) else reading}
    given |= {"history": history, "join": join, "period": period}
    options |= {key: value for key, value in given.items() if value is not None}
    keys_given = (
        usual_question(options, 1, None, None, None) if question is None else {**question, "parts_file": options}
    )
    tables = Tables("keyword")
    try:
        problem = load_in_dialect(keys_given, {}, "keyword", tables)
    except InputError as error:
        if tables.files is None and not isinstance(error, TableError):
            raise
        return draft_of(tables.files, error)
    return draft_of(tables.files, None, problem.table.summary if problem.table else "")


def draft_of(files: Files | None, error: InputError | None, summary: str = "") -> Draft:
    """The draft of files that were read, or were refused with `error`."""
    needs = [str(error)] if error else []
    if isinstance(error, TableError):
        needs = [each.text("reading") for each in error.findings]
    if files is None:
        return Draft(Reading(), needs=needs)
    others = {"log": files.log and _one(files.log), "sites": files.sites and _one(files.sites)}
    return _one(files.main, files.reading, needs=needs, summary=summary, joins=list(map(_one, files.joins)), **others)


def _one(drafted: Drafted, reading: Reading | None = None, **more: Any) -> Draft:
    columns = []
    for handle, (first, *_) in drafted.spans().items():
        samples = [text[:_LONGEST_SAMPLE] for text in map(as_text, first.first_cells[:_SAMPLES])]
        doubts = [doubt.cause for doubt in drafted.report.doubts if doubt.handle == handle]
        doubts += ["it needs a unit"] * ((unit := drafted.units.get(first)) == UNCLEAR)
        columns.append(DraftColumn(handle, samples, drafted.meanings[first], unit, "; ".join(doubts)))
    grid = drafted.grid
    sheets = [str(each.sheet) for each in (grid, *grid.other_sheets) if each.sheet]
    own = {"doubts": doubts_in_words(drafted), "meanings": _meanings(drafted), "sheets": sheets}
    return Draft(reading or drafted.reading, columns, _drafted=drafted, **own, **more)  # type: ignore[arg-type]


def _meanings(drafted: Drafted) -> dict[str, Meaning]:
    found = {IGNORE: Meaning("not read", "The column has no effect.")}
    given = set(drafted.meanings.values())
    for key, spec in drafted.known.keys.items():
        if key in drafted.wanted or key in given:
            found[key] = Meaning(spec.label or key.replace("_", " "), spec.help, UNITS.get(spec.kind, ()))
    if drafted.is_stock:
        found[HISTORY] = Meaning("demand in one period", keys.NUMBER.help, UNITS[HISTORY])
    if FORMULA in given:
        found[FORMULA] = Meaning("in a formula", "One of the columns that give a key together.")
    resources = [USES + name for name in keys.CERTAIN_RESOURCES if "cost" in drafted.wanted]
    for key in (*resources, *sorted(key for key in given if key.startswith(USES))):
        found[key] = Meaning(key.removeprefix(USES), keys.RESOURCE.help)
    return found
