"""The files of one task, in a temporary folder that is all that the task may read."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path, PureWindowsPath
from typing import IO

import optalloc
from optalloc.io.decoding import MAX_BYTES, checking_paths
from optalloc.model.errors import InputError

_MOST_FILES = 100
_NOT_IN_A_NAME = re.compile(r'[\x00-\x1f<>:"|?*]|^[-.]|^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))', re.IGNORECASE)


class Folder:
    def __init__(self, parent: Path) -> None:
        self._root = self.path = Path(tempfile.mkdtemp(dir=parent)).resolve()
        self._originals: set[Path] = set()
        """What a problem that was named on the command line reads. It may name these by their whole paths."""

    def receive(self, name: str, stream: IO[bytes], most: int = MAX_BYTES) -> str:
        """Keep an upload under the last part of its name, which is returned."""
        name = _NOT_IN_A_NAME.sub("_", PureWindowsPath(name).name).rstrip(". ") or "file"
        if len(name.encode(errors="replace")) > 200:
            raise InputError("the file's name is too long", "Give it a shorter one.")
        if stream.seek(0, os.SEEK_END) > most:
            cause = f"it is larger than the limit of {most // 10**6} MB"
            raise InputError(cause, "Remove what is not needed, or split the problem.", file=name)
        if len(os.listdir(self.path)) >= _MOST_FILES and not (self.path / name).exists():
            raise InputError(f"there are already {_MOST_FILES} files", "Start again with fewer.", file=name)
        stream.seek(0)
        with (self.path / name).open("wb") as kept:
            shutil.copyfileobj(stream, kept)
        return name

    def copy_problem(self, file: Path) -> None:
        """Copy a problem and the files that it names, each in the same place beside the others."""
        named = {Path(os.path.abspath(file))}
        try:
            with checking_paths(lambda path: named.add(Path(os.path.abspath(path)))):
                optalloc.load(file)
        except InputError:
            if not file.is_file():
                raise  # Any other fault is shown on the page, where it can be mended.
        self._originals = set(filter(Path.is_file, named))
        here = Path(os.path.abspath(file)).parent
        near = [path for path in self._originals if path.anchor == here.anchor]
        top = os.path.commonpath([path.parent for path in near])
        for path in near:
            (copy := self._root / path.relative_to(top)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
        self.path = self._root / here.relative_to(top)

    def confined(self) -> AbstractContextManager[None]:
        """Inside, the library reads no other file, and does not even look whether one exists."""

        def check(path: Path) -> None:
            # Nothing here is a link, so the name alone says where it leads.
            whole = Path(os.path.abspath(str(path).replace("\\", os.sep)))
            if not whole.is_relative_to(self._root) and whole not in self._originals:
                remedy = "Add the file to this page, and give only its name."
                raise InputError(f'"{self.hidden(str(path))}" is not one of the files that were added', remedy)

        return checking_paths(check)

    def hidden(self, text: str) -> str:
        """A message without the temporary folder, which means nothing to the user."""
        return text.replace(f"{self.path}{os.sep}", "")

    @contextmanager
    def scratch(self, name: str) -> Iterator[Path]:
        """Where to write a download. It is apart from the inputs, so that it cannot replace one."""
        with tempfile.TemporaryDirectory(dir=self._root.parent) as folder:
            yield Path(folder) / name
