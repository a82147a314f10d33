"""Input files as bytes, and as text in whatever encoding they were saved."""

import codecs
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from optalloc.io.code_pages import Guess, guess_text
from optalloc.model.errors import InputError, suggest

MAX_BYTES = 50_000_000

# UTF-32 comes first, as its mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19]")
_SAMPLE = 4096
_PATH_CHECK: ContextVar[Callable[[Path], None] | None] = ContextVar("path check", default=None)


@contextmanager
def checking_paths(check: Callable[[Path], None]) -> Iterator[None]:
    """Inside, `check` sees each path before it is read or looked for, and may raise `InputError` to forbid it.

    It belongs to the context, and is no argument, so that a reader that is added later cannot leave it out.
    """
    token = _PATH_CHECK.set(check)
    try:
        yield
    finally:
        _PATH_CHECK.reset(token)


def allowed(path: Path) -> Path:
    if (check := _PATH_CHECK.get()) is not None:
        check(path)
    return path


def read_bytes(path: Path, most: int | None = None) -> bytes:
    allowed(path)
    most = most or MAX_BYTES
    try:
        if stat.S_ISDIR(path.stat().st_mode):
            raise InputError("it is a folder", "Name a file.", file=str(path))
        with path.open("rb") as stream:
            raw = stream.read(most + 1)
    except FileNotFoundError:
        raise InputError("there is no such file", _nearest(path), file=str(path)) from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = f"cannot read it ({getattr(error, 'strerror', None) or error})"
        raise InputError(cause, "Check its name and permissions.", file=str(path)) from error
    if len(raw) > most:
        cause = f"it is larger than the limit of {most // 10**6} MB"
        raise InputError(cause, "Remove what is not needed, or split the problem.", file=str(path))
    return raw


def _nearest(path: Path) -> str:
    try:
        remedy = suggest(path.name, [other.name for other in path.parent.iterdir() if other.suffix == path.suffix])
    except OSError:
        remedy = ""
    return remedy if remedy.startswith("Did you") else "Check its name and folder."


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, Guess | None]:
    """The text, with `\\n` for every line end, and the guess at its encoding if it needed one."""
    known = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None) or encoding or _wide(raw)
    guess = None
    try:
        text = raw.decode(known or "utf-8")
    except LookupError:
        raise InputError(f'there is no encoding "{known}"', 'Name one such as "utf-8" or "cp1252".') from None
    except ValueError as error:
        if known and not (raw.startswith(codecs.BOM_UTF8) and encoding is None):
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"it is not {known} text", "Save it again as UTF-8.", place=f"line {line}") from None
        _refuse_binary(raw[:_SAMPLE].decode("latin-1"))
        text, guess = guess_text(raw)
    _refuse_binary(text[:_SAMPLE])
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), guess


def _refuse_binary(sample: str) -> None:
    if len(_CONTROLS.findall(sample)) > 0.03 * len(sample) + 1 or sample.startswith(("%PDF", "PK\x03\x04")):
        raise InputError(
            "it is not a text file", "Give a problem as TOML, and a parts table as CSV, TSV, XLSX, XLS or ODS."
        )


def _wide(raw: bytes) -> str | None:
    """UTF-16 with no mark shows as a zero in every other byte."""
    even, odd = raw[:_SAMPLE:2], raw[1:_SAMPLE:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.05 * len(low):
            return name
    return None
