"""A sweep's finished rows, appended to a file a line at a time."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import optalloc
from optalloc.io.atomic import write_text
from optalloc.model.errors import InputError

Row = dict[str, Any]
_HEADER = b'{"optalloc_sweep_journal": 1}\n'


def fingerprint(*inputs: Any) -> str:
    return hashlib.sha256(json.dumps(inputs, default=_identity).encode()).hexdigest()


def release() -> str:
    return optalloc.__version__


def _identity(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if hasattr(value, "dist") and type(value.dist).__module__ == "scipy.stats._continuous_distns" and value.dist.name:
        import scipy.stats

        if type(getattr(scipy.stats, name := value.dist.name, None)) is type(value.dist):
            return {"scipy.stats": [name, value.args, value.kwds]}
    raise InputError(
        f"a journal cannot tell whether a Python {type(value).__name__} has changed since a row was saved",
        "Give the input as a problem file would, or sweep without a journal.",
        place="journal",
    )


@contextmanager
def opened(path: str | os.PathLike[str] | None) -> Iterator[tuple[dict[str, Row], Callable[[str, Row], None]]]:
    """The rows saved so far, by fingerprint, and what to call to save another."""
    if path is None:
        yield {}, lambda *_: None
        return
    with _explained(path):
        if not os.path.exists(path) or (os.path.isfile(path) and not os.path.getsize(path)):
            write_text(path, _HEADER.decode())
        with open(path, "rb") as saved:
            rows, torn = _read(saved, path)
        stream = open(path, "ab", buffering=0)  # noqa: SIM115

    def save(key: str, row: Row) -> None:
        nonlocal torn
        with _explained(path):
            stream.write(b"\n" * torn + json.dumps([key, row]).encode() + b"\n")
        torn = False

    with stream:
        yield rows, save


def _read(stream: BinaryIO, path: str | os.PathLike[str]) -> tuple[dict[str, Row], bool]:
    """Also whether the last line was cut short. Such a line is never valid JSON, and is passed over."""
    if (line := stream.read(len(_HEADER))) != _HEADER:
        raise InputError("it is not a sweep's journal", "Name a new file; this one was left alone.", file=str(path))
    rows = {}
    for line in stream:
        try:
            key, row = json.loads(line)
            if row["status"]:
                rows[key] = row
        except (ValueError, TypeError, KeyError):
            continue
    return rows, not line.endswith(b"\n")


@contextmanager
def _explained(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"the journal cannot be kept there ({error.strerror or error})"
        raise InputError(cause, "Name a file in a folder that you can write to.", file=str(path)) from error
