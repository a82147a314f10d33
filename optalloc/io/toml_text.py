"""From TOML text to its keys, with messages that say how to mend it."""

import re
import tomllib
from typing import Any

from optalloc.model.errors import InputError

MAX_KEY_PARTS = 32
"""The parser's memory grows with the square of a dotted key's length. No key of a problem has more than six parts."""

_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:\.{_KEY_PART}){{{MAX_KEY_PARTS}}}")


def parse_toml(text: str) -> dict[str, Any]:
    if long_key := _LONG_KEY.search(text):
        line = text.count("\n", 0, long_key.start()) + 1
        cause = f"a dotted key has more than the limit of {MAX_KEY_PARTS} parts"
        raise InputError(cause, "No key of a problem is that long, so remove it.", place=f"line {line}")
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise _syntax_error(str(error), text.rstrip().split("\n")) from None


def value_of(text: str) -> Any:
    """A TOML value, or else the text itself, so that `30 days` needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return None if text == "none" else text


def _syntax_error(message: str, lines: list[str]) -> InputError:
    # The command line imports this module, and must start without NumPy and pydantic.
    from optalloc.model.values import shown

    cause, _, where = message.partition(" (at ")
    number = min(int(found[1]) if (found := re.match(r"line (\d+)", where)) else len(lines), len(lines))
    line = lines[number - 1].strip(" \t")
    if odd := re.search("[\u00a0\u200b\u2018\u2019\u201c\u201d\u3000]", line):
        remedy = f"Replace the character U+{ord(odd[0]):04X} with a plain space or quote."
    elif line.startswith("[subsystem]"):
        remedy = "Start each subsystem with [[subsystem]], in double brackets."
    elif line.count("{") > line.count("}"):
        remedy = "Close each { on the line that opens it."
    elif "\\" in line:
        remedy = "Write a path with / or in 'single quotes'."
    else:
        remedy = 'Write key = value, each key once, with text in "quotes" and numbers like 1200.5.'
    cause = f"{cause[:1].lower()}{cause[1:100]}" + (f" in {shown(line)}" if where else "")
    return InputError(f"it is not valid TOML: {cause}", remedy, place=f"line {number}" if where else None)
