"""Output files appear whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from optalloc.model.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch path to write to, which takes the place of `path` if the block ends well.

    A symbolic link is followed, so that the file it points to is replaced and the link stays. A file that is replaced
    keeps its permissions.
    """
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".{uuid.uuid4().hex}{Path(path).suffix}"
    try:
        # A private file's new contents must not be readable by others, even while they are being written.
        scratch.touch(mode=0o600 if target.exists() else 0o666)
        try:
            yield scratch
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write it ({error.strerror or error})",
            "Check that the folder exists and that no other program has the file open.",
            file=str(path),
        ) from error


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
