"""On a terminal, a table that is ambiguous is asked about, and not refused."""

import sys
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from optalloc.cli.terminal import is_terminal, say
from optalloc.io.toml_text import value_of
from optalloc.model.formatting import printable

if TYPE_CHECKING:
    from optalloc.io.tables.findings import Dialect, Setting, TableError
    from optalloc.model.problem import Problem

_MOST_QUESTIONS = 50
"""Each answer settles something, so this is reached only if an answer has no effect."""


def load_asking(
    load: Callable[[Mapping[str, Any]], "Problem"], overrides: Mapping[str, Any], dialect: "Dialect"
) -> tuple["Problem", dict[str, Any]]:
    """The problem that `load` gives, and the overrides with the user's answers added to them."""
    from optalloc.io.tables.findings import LISTS, TableError

    overrides = dict(overrides)
    answers: list[Setting] = []
    while True:
        try:
            problem = load(overrides)
            break
        except TableError as error:
            chosen = _ask(error) if len(answers) < _MOST_QUESTIONS else []
            if not chosen:
                _say_how_to_repeat(answers, overrides, dialect)
                raise
            for setting in chosen:
                earlier = getattr(error.options, setting.option) if setting.option in LISTS else None
                overrides[setting.dotted_key] = setting.value if earlier is None else [*earlier, setting.value]
            answers += chosen
    _say_how_to_repeat(answers, overrides, dialect)
    return problem, overrides


def _ask(error: "TableError") -> list["Setting"]:
    """The options that settle the first finding. One answer often settles others, so the table is then read again."""
    if not (is_terminal(sys.stdin) and is_terminal(sys.stderr)):
        return []
    # If anything can be mended only in the file, answering the rest would be wasted effort.
    if not all(finding.settings for finding in error.findings):
        return []
    finding = error.findings[0]
    say(printable(f"{': '.join(filter(None, (error.file, finding.place, finding.cause)))}."))
    if (number := _chosen(list(map(_in_words, finding.settings)))) is None:
        return []
    setting = finding.settings[number]
    if setting.example and setting.option == "columns":
        number = _chosen(list(error.columns.values()))
        return [] if number is None else [setting._replace(value=list(error.columns)[number], example=False)]
    if setting.example:
        reply = _reply("The value" + f", as in {setting.value}" * (" " in str(setting.value)))
        return [setting._replace(value=value_of(reply), example=False)] if reply else []
    return [setting]


def _chosen(choices: list[str]) -> int | None:
    for number, choice in enumerate(choices, 1):
        say(printable(f"  {number}. {choice}"))
    while reply := _reply("Type a number, or just press Enter to stop"):
        if reply.isdecimal() and len(reply) < 5 and 1 <= int(reply) <= len(choices):
            return int(reply) - 1
    return None


def _reply(question: str) -> str:
    # Standard output may be a pipe that is waiting for JSON.
    print(f"{question}: ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip()


def _in_words(setting: "Setting") -> str:
    key, value = setting.key, setting.value
    match setting.option:
        case "columns":
            words = f"Choose the column that gives {key}" if setting.example else f'Read "{value}" as {key}'
        case "units":
            words = f"Read {key} as {value}" if str(value).startswith(("per", "%")) else f"Read {key} in {value}"
        case "blanks" if value == "skip":
            words = f"Leave out the parts that have no {key}"
        case "blanks":
            words = f"Give one {key} for those that have none" if setting.example else f"Take {key} to be {value}"
        case "ignore":
            words = f'Leave out the column "{value}"'
        case "skip_rows":
            words = f"Leave out row{'s' * isinstance(value, str)} {value}"
        case "decimal":
            words = f"The decimal mark is a {'point' if value == '.' else 'comma'}"
        case "minimize":
            words = "Seek the fewest spares"
        case "repeats":
            kept = {"first": "the first", "last": "the last", "separate": "each"}.get(str(value))
            words = f"Keep {kept}" if kept else "Join the rows"
        case _:
            words = f'Use the {setting.option} "{value}"'
    return f"{words} ({setting.meaning})" if setting.meaning else words


def _say_how_to_repeat(answers: list["Setting"], overrides: Mapping[str, Any], dialect: "Dialect") -> None:
    from optalloc.io.tables.findings import literal, shell_word

    if dialect == "flag":
        flags = [setting.spelt("flag") for setting in answers]
    else:
        keys = dict.fromkeys(setting.dotted_key for setting in answers)
        flags = [f"--set {shell_word(f'{key}={literal(overrides[key])}')}" for key in keys]
    if flags:
        # Not wrapped to the terminal's width, so that it can be copied whole.
        print(printable(f"To give the same answers next time, add: {' '.join(flags)}"), file=sys.stderr)
