"""What stops a table from being read, gathered so that all of it is reported at once."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from optalloc.model.errors import InputError, first_few

_FLAGS = {"columns": "column", "units": "unit", "blanks": "blank", "skip_rows": "skip-row"}
_MAX_LISTED = 20


class Setting(NamedTuple):
    """A table option that would settle a finding."""

    option: str
    value: str | int
    key: str | None = None

    def as_key(self) -> str:
        value = json.dumps(self.value, ensure_ascii=False)
        if self.key is not None:
            key = self.key if self.key.isascii() and self.key.isidentifier() else quoted(self.key)
            return f"{self.option} = {{ {key} = {value} }}"
        return f"{self.option} = [{value}]" if self.option in ("ignore", "skip_rows") else f"{self.option} = {value}"

    def as_flag(self) -> str:
        value = _shell_word(str(self.value))
        argument = value if self.key is None else f"{_shell_word(self.key)}={value}"
        return f"--{_FLAGS.get(self.option, self.option)} {argument}"


def _shell_word(text: str) -> str:
    if text.replace("_", "").isalnum():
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

    def remedy(self, flags: bool) -> str:
        ways = " or ".join(setting.as_flag() if flags else setting.as_key() for setting in self.settings)
        if not ways:
            return f"{self.advice}." if self.advice else ""
        return f"{self.advice}, or use {ways}." if self.advice else f"Use {ways}."


class TableError(InputError):
    """Everything that is wrong or ambiguous in a parts table, with remedies worded as keys of `parts_file`."""

    def __init__(self, findings: Sequence[Finding], file: str | None = None, flags: bool = False) -> None:
        self.findings = findings
        hint = "" if flags or not any(finding.settings for finding in findings) else _WHERE_OPTIONS_GO
        if len(findings) == 1:
            only = findings[0]
            super().__init__(only.cause, f"{only.remedy(flags)} {hint}".strip(), file=file, place=only.place or None)
            return
        lines = [f"- {InputError(each.cause, each.remedy(flags), place=each.place)}" for each in findings]
        super().__init__("\n".join([f"{len(findings)} things to settle. {hint}".strip(), *lines]), file=file)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.findings,), vars(self) | {"args": self.args}

    def with_flags(self) -> "TableError":
        """The same error, with remedies worded as command-line flags."""
        return TableError(self.findings, self.file, flags=True)


_WHERE_OPTIONS_GO = 'Options go beside the path: parts_file = { path = "...", ... }.'


@dataclass
class Report:
    """What has been found so far, and what the user will be told of how the table was read."""

    findings: list[Finding] = field(default_factory=list)
    read: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)

    def add(self, cause: str, advice: str = "", *settings: Setting, rows: Iterable[int] = (), column: str = "") -> None:
        place = ", ".join(filter(None, (rows_named(rows), column and f"column {quoted(column)}")))
        self.findings.append(Finding(cause, advice, settings, place))

    def stop_if_any(self) -> None:
        if self.findings:
            raise TableError(self.findings)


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


def rows_named(rows: Iterable[int]) -> str:
    """Such as `rows 2-5 and 9`."""
    numbers = sorted(set(rows))
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    spans = listed(str(first) if first == last else f"{first}-{last}" for first, last in runs)
    return f"row{'s' * (len(numbers) > 1)} {spans}" if numbers else ""
