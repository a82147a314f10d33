"""What stops a table from being read, with the options that would settle each, and what is in doubt."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from optalloc.model import wording
from optalloc.model.errors import InputError, first_few

Dialect = Literal["file", "override", "flag", "keyword", "reading"]
"""How the user gives options: as keys of `parts_file`, as dotted overrides, as flags, as keywords of `spares()`, or
by editing the reading."""

HEADING = "HEADING"
"""Stands for a heading that only the user can name."""

FLAGS = {"columns": "column", "units": "unit", "blanks": "blank", "skip_rows": "skip-row"}
"""The options whose flag has another name."""
LISTS = ("ignore", "skip_rows")
_MAX_LISTED = 20
_WHERE_OPTIONS_GO = 'Options go beside the path: parts_file = { path = "...", ... }.'


class Setting(NamedTuple):
    """An option that would settle a finding."""

    option: str
    value: str | int
    key: str | None = None
    example: bool = False
    """Whether the value only shows the form, and the user must give the real one."""
    meaning: str = ""
    """When it is the right one, where that is not plain."""

    @property
    def dotted_key(self) -> str:
        """Its name as an override."""
        steps = (None if self.option == "minimize" else "parts_file", self.option, self.key)
        return ".".join(filter(None, steps))

    def spelt(self, dialect: Dialect) -> str:
        option, key = self.option, self.key
        value = literal([self.value] if option in LISTS else self.value)
        if dialect == "flag":
            argument = ("" if key is None else f"{shell_word(key)}=") + shell_word(str(self.value))
            return f"--{FLAGS.get(option, option)} {argument}"
        if dialect == "override":
            return f"{self.dotted_key} = {value}"
        if dialect == "keyword":
            return f"{option}={value}" if key is None else f"{option}={{{literal(key)}: {value}}}"
        if dialect == "reading" and option in ("columns", "ignore"):
            return f"{'a column' if self.example else quoted(self.value)} as {key or option}"
        if dialect == "reading" and option == "units":
            return f"the unit {value}"
        return f"{option} = {value}" if key is None else f"{option} = {{ {toml_key(key)} = {value} }}"


def literal(value: object) -> str:
    """As both TOML and Python write it."""
    return json.dumps(value, ensure_ascii=False, default=str)


def toml_key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else literal(name)


def shell_word(text: str) -> str:
    if re.fullmatch(r"[\w-][\w.-]*%?", text):
        return text
    # Double quotes suit every shell, but do not hide these from a POSIX one.
    if any(sign in text for sign in '"`\\!') or "$" in text.replace("$)", "").replace("$]", "").rstrip("$"):
        return "'" + text.replace("'", "'\\''") + "'"
    return f'"{text}"'


@dataclass(frozen=True)
class Finding:
    cause: str
    advice: str = ""
    """What to do in the file itself."""
    settings: Sequence[Setting] = ()
    place: str = ""

    def remedy(self, dialect: Dialect) -> str:
        ways = " or ".join(way.spelt(dialect) + bracketed(way.meaning) for way in self.settings)
        if not ways:
            return f"{self.advice}." if self.advice and not self.advice.endswith("?") else self.advice
        return f"{self.advice}, or use {ways}." if self.advice else f"Use {ways}."

    def text(self, dialect: Dialect, file: str | None = None) -> str:
        return str(InputError(self.cause, self.remedy(dialect), file=file, place=self.place))


class Doubt(NamedTuple):
    """Something that makes a reading unconfirmed."""

    cause: str
    subject: str
    """The heading or the row, quoted."""
    handle: str = ""
    """That of its column, if it is about one."""


class TableError(InputError):
    """Everything that is wrong or ambiguous in a parts table, with remedies in the user's dialect."""

    def __init__(self, findings: Sequence[Finding], file: str | None = None, dialect: Dialect = "file") -> None:
        self.findings = findings
        self.columns: dict[str, str] = {}
        """For the user to choose from: each column in words, by what an option calls it."""
        self.options: object = None
        """The options that it was read with, for an answer to add to."""
        hint = _WHERE_OPTIONS_GO if dialect == "file" and any(finding.settings for finding in findings) else ""
        if len(findings) == 1:
            only = findings[0]
            remedy = f"{only.remedy(dialect)} {hint}".strip()
            super().__init__(only.cause, remedy, file=file, place=only.place or None)
            return
        lines = [f"- {finding.text(dialect)}" for finding in findings]
        super().__init__("\n".join([f"{len(findings)} things to settle. {hint}".strip(), *lines]), file=file)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.findings,), vars(self) | {"args": self.args}


@dataclass
class Report:
    """What has been found so far, and what the user will be told of how the table was read."""

    findings: list[Finding] = field(default_factory=list)
    """These stop the reading."""
    warnings: list[Finding] = field(default_factory=list)
    """These do not. They are about the figures, so confirming the reading does not end them."""
    doubts: list[Doubt] = field(default_factory=list)
    read: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)

    def add(self, cause: str, advice: str = "", *settings: Setting, rows: Iterable[int] = (), column: str = "") -> None:
        self.findings.append(Finding(cause, advice, settings, _place(rows, column)))

    def warn(self, cause: str, advice: str = "", *ways: Setting, rows: Iterable[int] = (), column: str = "") -> None:
        self.warnings.append(Finding(cause, advice, ways, _place(rows, column)))

    def skip(self, rows: Iterable[int], why: str) -> None:
        if named := rows_named(rows):
            self.skipped.append(f"{named} ({why})")


def _place(rows: Iterable[int], column: str) -> str:
    return ", ".join(filter(None, (rows_named(rows), column and f"column {quoted(column)}")))


def refusal(cause: str, advice: str = "", *settings: Setting, place: str = "") -> TableError:
    return TableError([Finding(cause, advice, settings, place)])


def quoted(text: object) -> str:
    text = str(text)
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'


def bracketed(text: str | None) -> str:
    return f" ({text})" if text else ""


def listed(items: Iterable[str], most: int = _MAX_LISTED) -> str:
    names = list(items)
    return first_few(names, most) if len(names) > most else wording.listed(names)


def row_spans(rows: Iterable[int]) -> list[str]:
    """Such as `["2-5", "9"]`."""
    runs: list[list[int]] = []
    for number in sorted(set(rows)):
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return [str(first) if first == last else f"{first}-{last}" for first, last in runs]


def rows_named(rows: Iterable[int]) -> str:
    """Such as `rows 2-5 and 9`."""
    numbers = set(rows)
    return f"row{'s' * (len(numbers) > 1)} {listed(row_spans(numbers))}" if numbers else ""


def skipping(rows: Iterable[int]) -> list[Setting]:
    """The option that leaves all these rows out, unless it would be too long to print."""
    spans = row_spans(rows)
    if len(spans) > _MAX_LISTED:
        return []
    return [Setting("skip_rows", int(spans[0]) if len(spans) == 1 and spans[0].isdecimal() else ",".join(spans))]
