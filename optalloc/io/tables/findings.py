"""What stops a table from being read, with the options that would settle each, and what is in doubt."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from optalloc.model.errors import InputError, first_few
from optalloc.model.table_account import TableAccount

Dialect = Literal["file", "override", "flag", "keyword", "reading"]
"""How the user gives options: as keys of `parts_file`, as dotted overrides, as flags, as keywords of `spares()`, or
by editing the reading."""

HEADING = "HEADING"
"""Stands for a heading that only the user can name."""

_FLAGS = {"columns": "column", "units": "unit", "blanks": "blank", "skip_rows": "skip-row"}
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

    def spelt(self, dialect: Dialect) -> str:
        ways = {"file": self.as_key, "override": self._as_override, "flag": self.as_flag, "keyword": self._as_keyword}
        own = ways.get(dialect, self._as_edit)()
        return f"{own} ({self.meaning})" if self.meaning else own

    def as_key(self) -> str:
        if self.key is None:
            return f"{self.option} = {self._literal()}"
        return f"{self.option} = {{ {toml_key(self.key)} = {self._literal()} }}"

    def _as_edit(self) -> str:
        if self.option in ("columns", "ignore"):
            return f"{'a column' if self.example else quoted(self.value)} as {self.key or self.option}"
        return f"the unit {self._literal()}" if self.option == "units" else self.as_key()

    def as_flag(self) -> str:
        value = shell_word(str(self.value))
        argument = value if self.key is None else f"{shell_word(self.key)}={value}"
        return f"--{_FLAGS.get(self.option, self.option)} {argument}"

    @property
    def dotted_key(self) -> str:
        """Its name as an override."""
        steps = (None if self.option == "minimize" else "parts_file", self.option, self.key)
        return ".".join(filter(None, steps))

    def _as_override(self) -> str:
        return f"{self.dotted_key} = {self._literal()}"

    def _as_keyword(self) -> str:
        if self.key is None:
            return f"{self.option}={self._literal()}"
        return f"{self.option}={{{json.dumps(self.key, ensure_ascii=False)}: {self._literal()}}}"

    def _literal(self) -> str:
        value = json.dumps(self.value, ensure_ascii=False)
        return f"[{value}]" if self.option in ("ignore", "skip_rows") else value


def toml_key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else json.dumps(name, ensure_ascii=False)


def shell_word(text: str) -> str:
    if text.replace("_", "").replace("-", "").isalnum():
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
        ways = " or ".join(setting.spelt(dialect) for setting in self.settings)
        if not ways:
            return self.advice + "." * (self.advice[-1:] not in ("", "?"))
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
        self.account: TableAccount | None = None
        """How the columns were read, if the draft got as far as that."""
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

    def warn(
        self, cause: str, advice: str = "", *settings: Setting, rows: Iterable[int] = (), column: str = ""
    ) -> None:
        self.warnings.append(Finding(cause, advice, settings, _place(rows, column)))

    def copy(self) -> "Report":
        return Report(*map(list, vars(self).values()))


def _place(rows: Iterable[int], column: str) -> str:
    return ", ".join(filter(None, (rows_named(rows), column and f"column {quoted(column)}")))


def refusal(cause: str, advice: str = "", *settings: Setting, place: str = "") -> TableError:
    return TableError([Finding(cause, advice, settings, place)])


def quoted(text: object) -> str:
    text = str(text)
    return f'"{text}"' if len(text) <= 60 else f'"{text[:57]}..."'


def listed(items: Iterable[str], most: int = _MAX_LISTED) -> str:
    names = list(items)
    if len(names) > most:
        return first_few(names, most)
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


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
