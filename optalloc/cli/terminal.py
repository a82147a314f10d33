"""What the command line shares: reading `KEY=VALUE`, writing messages, and turning errors into exit statuses."""

import atexit
import gc
import logging
import math
import re
import shutil
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal
from typing import Any, TextIO

from optalloc.io.toml_text import value_of
from optalloc.model.errors import InputError
from optalloc.present.tables import fitted, fitted_to

BAD_INPUT, INFEASIBLE, NO_DESIGN = 2, 3, 4
_MAX_VALUES = 100_000


def number(text: str | float) -> float:
    """A plain number or a percentage."""
    try:
        return float(Decimal(str(text).removesuffix("%")).scaleb(-2 * str(text).endswith("%")))
    except (ArithmeticError, ValueError):
        raise InputError(f'"{text}" is not a number', "Write it plainly, as in 900000, 0.95 or 95%.") from None


def values_of(text: str) -> list[Any]:
    """Values between commas, or the numbers `FROM:TO:STEP` with both ends, all three in one unit or none."""
    if same_unit := re.fullmatch(r"([\d.]+) ?([a-zA-Z][a-zA-Z ]*):([\d.]+) ?\2:([\d.]+) ?\2", text):
        return [f"{value} {same_unit[2]}" for value in values_of(":".join(same_unit.group(1, 3, 4)))]
    ends = [value_of(end) for end in text.split(":")]
    if len(ends) == 3 and all(type(end) in (int, float) for end in ends):
        first, last, step = (Decimal(str(end)) for end in ends)
        if not (all(map(math.isfinite, ends)) and step and 0 <= (last - first) / step < _MAX_VALUES):
            raise InputError(f'"{text}" is not a range', f"Write FROM:TO:STEP, with up to {_MAX_VALUES:,} values.")
        kind = int if all(type(end) is int for end in ends) else float
        return [kind(first + count * step) for count in range(int((last - first) / step) + 1)]
    listed = value_of(f"[{text}]")
    return listed if isinstance(listed, list) else [value_of(each.strip()) for each in text.split(",")]


def pairs(flag: str, given: Iterable[str] | None, read: Callable[[str], Any] = value_of) -> dict[str, Any]:
    found = {}
    for pair in given or ():
        key, equals, text = pair.partition("=")
        if not (equals and key.strip()):
            raise InputError(f'"{pair}" has no value', f"Write {flag} KEY=VALUE.", place=flag)
        if key.strip() in found and flag != "--set":
            raise InputError(f"{key.strip()} is given twice", "Give it once.", place=flag)
        found[key.strip()] = read(text.strip())
    return found


def say(message: str) -> None:
    """Tell the user something that is not the answer. With standard error closed, it is dropped."""
    if sys.stderr is not None:
        with fitted_to(_width_of(sys.stderr)), suppress(OSError, ValueError):
            print(fitted(message), file=sys.stderr)


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and not stream.closed and stream.isatty()


def _width_of(stream: TextIO | None) -> int | None:
    """None for a pipe or a file, whose lines stay whole."""
    return shutil.get_terminal_size().columns if is_terminal(stream) else None


def run(command: Callable[[], Any]) -> None:
    from optalloc.model.formatting import printable

    # Searching the imported libraries for garbage, on the way in and out, would be a third of a short command's time.
    gc.set_threshold(200_000, 50)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    log = logging.getLogger("optalloc")
    log.setLevel(logging.INFO)
    log.propagate = False
    log.handlers = [logging.StreamHandler()]
    try:
        with fitted_to(_width_of(sys.stdout)):
            command()
    except InputError as error:
        say("\n".join(map(printable, f"optalloc: {error}".split("\n"))))
        sys.exit(BAD_INPUT)
    except MemoryError:
        say("optalloc: out of memory. Narrow the ranges, or use --method lagrangian.")
        sys.exit(NO_DESIGN)
