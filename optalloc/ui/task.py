"""What the two tasks share: their files, the solve that is running, and the actions that a page may ask for."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import optalloc
from optalloc.model.errors import InputError
from optalloc.model.result import Result
from optalloc.ui.fields import Place
from optalloc.ui.files import Folder
from optalloc.ui.solving import Solving

_QUICK_SECONDS = 0.7
"""An answer that comes this soon is in the reply to the button, so that no progress line flashes by."""


class Upload(NamedTuple):
    name: str
    stream: IO[bytes]


@dataclass(frozen=True)
class Edit:
    """What a field or a button sends."""

    place: Place
    text: str = ""
    files: Sequence[Upload] = ()


@dataclass(frozen=True)
class Page:
    """One page of a long list."""

    start: int
    end: int
    count: int
    size: int

    @classmethod
    def of(cls, count: int, start: int, size: int) -> "Page":
        start = max(0, min(start, count - 1)) // size * size
        return cls(start, min(start + size, count), count, size)


class Task:
    """A page calls the method `on_NAME` for the action NAME, and then draws `view`."""

    title: str

    def __init__(self, parent: Path) -> None:
        self.lock = threading.Lock()
        self.solving: Solving | None = None
        self.message = ""
        """Why the last action could not be done."""
        self._parent = parent
        self.on_restart(Edit(()))

    @property
    def result(self) -> Result | None:
        return self.solving.result if self.solving else None

    @property
    def fault(self) -> InputError | None:
        """What is wrong with the inputs, or else what stopped the search."""
        return self.error or (self.solving.error if self.solving else None)

    def act(self, action: str, edit: Edit) -> None:
        self.message = ""
        try:
            getattr(self, f"on_{action}")(edit)
        except InputError as error:
            self.message = self.folder.hidden(str(error))

    def on_restart(self, edit: Edit) -> None:
        self.forget_answer()
        self.folder = Folder(self._parent)
        self.first_row = 0
        self.error: InputError | None = None

    def on_stop(self, edit: Edit) -> None:
        if self.solving is not None:
            self.solving.stop()
            self.solving.wait(_QUICK_SECONDS)

    def on_page(self, edit: Edit) -> None:
        self.first_row = int(edit.text)

    def begin(self, solving: Solving) -> None:
        self.forget_answer()
        self.solving = solving
        solving.wait(_QUICK_SECONDS)

    def forget_answer(self) -> None:
        """An answer never stands beside inputs that it is not the answer to."""
        if self.solving is not None:
            self.solving.stop()
        self.solving = None

    def view(self) -> dict[str, Any]:
        """What the task's template draws."""
        raise NotImplementedError

    def downloads(self) -> Mapping[str, Callable[[Path], object]]:
        """By the name of each file that can be had now, what writes it."""
        raise NotImplementedError


def files_of(result: Result, report: str, workbook: str) -> dict[str, Callable[[Path], object]]:
    return {
        report: lambda path: optalloc.report(result, path),
        **({workbook: lambda path: optalloc.save_result(result, path)} if result.subsystems else {}),
    }
