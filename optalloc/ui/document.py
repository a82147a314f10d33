"""A problem file that is being edited, as text and as keys."""

import copy
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import tomlkit

from optalloc.io.problem_file import toml_of, toml_value
from optalloc.io.toml_text import parse_toml
from optalloc.model.errors import InputError
from optalloc.ui.fields import Place

_LONGEST_KEPT = 100_000
"""The comments and layout of a longer text are not kept through an edit, since that would take seconds."""


class Document:
    def __init__(self, text: str) -> None:
        self.text = text
        self.error: InputError | None = None
        self.keys: dict[str, Any] = {}
        try:
            self.keys = parse_toml(text)
        except InputError as error:
            self.error = error
        except RecursionError:
            self.error = InputError("it is nested too deeply", "Flatten it.")

    def at(self, place: Place) -> Any:
        """The value there, or None."""
        found: Any = self.keys
        for step in place:
            if isinstance(step, int):
                found = found[step] if isinstance(found, list) and step < len(found) else None
            else:
                found = found.get(step) if isinstance(found, dict) else None
        return found

    def with_value(self, place: Place, value: Any) -> "Document":
        """None removes what is there. The place after the last of a list adds to the list."""
        if value == self.at(place) and type(value) is type(self.at(place)):
            return self
        keys = copy.deepcopy(self.keys)
        _put(keys, place, value, lambda each, _: each)
        # tomlkit keeps the user's comments. It is trusted only if what it writes reads back as the keys that are meant.
        with suppress(Exception):
            if len(self.text) <= _LONGEST_KEPT:
                styled = tomlkit.parse(self.text)
                _put(styled, place, value, _styled)
                if (edited := Document(styled.as_string())).keys == keys:
                    return edited
        return Document(toml_of(keys))


def _put(root: Any, place: Place, value: Any, made: Callable[[Any, Place], Any]) -> None:
    for depth, step in enumerate(place):
        is_there = step < len(root) if isinstance(step, int) else step in root
        if is_there and depth + 1 < len(place):
            root = root[step]
        elif value is None:
            if is_there:
                del root[step]
        else:
            for inner in reversed(place[depth + 1 :]):
                value = [value] if isinstance(inner, int) else {inner: value}
            if isinstance(step, int) and not is_there:
                root.append(made(value, place[: depth + 1]))
            else:
                root[step] = made(value, place[: depth + 1])
            return
        if not is_there:
            return


def _styled(value: Any, place: Place) -> Any:
    """A subsystem, and a table at the top other than the structure, has a heading. All else stands on its line."""
    if isinstance(value, dict) and (place[:-1] == ("subsystem",) or (len(place) == 1 and place != ("structure",))):
        return tomlkit.parse(toml_of({"table": value}))["table"]
    return tomlkit.value(toml_value(value))
