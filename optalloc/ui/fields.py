"""The fields of a form, and how the text in one stands for a key's value."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from optalloc.io.problem_file import toml_value
from optalloc.io.toml_text import value_of
from optalloc.model.errors import InputError

Place = tuple[str | int, ...]
"""The steps to a value, such as ("subsystem", 0, "parts", 1, "mtbf"). It is also the name of its field."""

_RANGES = (
    r"up to (?P<max>.+)",
    r"(?P<min>.+) or more",
    r"(?P<min>.+) to (?P<max>.+)",
    r"(?P<min>\d+) ?- ?(?P<max>\d+)",
)


@dataclass
class Field:
    action: str
    """What the server is asked to do when it changes."""
    place: Place
    label: str
    text: str = ""
    help: str = ""
    options: Mapping[str, str] | None = None
    """For a choice, the words for each value."""
    hint: str = ""
    """What shows in it while it is empty."""
    error: str = ""
    doubt: str = ""
    """Why its value is only a guess."""
    id: str = field(init=False)

    def __post_init__(self) -> None:
        self.id = id_of(self.action, self.place)
        if self.options is not None and self.text not in self.options:
            self.options = {self.text: self.text, **self.options}


def name_of(place: Iterable[str | int]) -> str:
    return json.dumps(list(place))


def id_of(action: str, place: Iterable[str | int]) -> str:
    """Users' own names are in a place, and may hold anything, so they are kept out of the id."""
    return f"{action}-{hashlib.sha256(name_of(place).encode()).hexdigest()[:10]}"


def place_named(name: str) -> Place:
    place = json.loads(name or "[]")
    if not isinstance(place, list) or not all(type(step) in (str, int) for step in place):
        raise ValueError(name)
    return tuple(place)


def text_of(value: Any, is_decision: bool = False) -> str:
    """A decision reads "1 to 4", "up to 4", "2 or more" or "1 or 3". What has no such form is written as TOML."""
    if value is None or isinstance(value, str):
        return value or ""
    text = toml_value(value)
    if is_decision and isinstance(value, Mapping) and value.keys() <= {"min", "max"}:
        low, high = text_of(value.get("min")), text_of(value.get("max"))
        text = f"{low} to {high}" if low and high else f"{low} or more" if low else f"up to {high}"
    elif is_decision and isinstance(value, Sequence):
        text = " or ".join(map(text_of, value))
    return text if value_in(text, is_decision) == value else toml_value(value)


def value_in(text: str, is_decision: bool = False) -> Any:
    """None for an empty field. Text that means nothing is kept as it is, so that the problem's own check names it."""
    text = text.strip()
    if is_decision and not text.startswith(("{", "[")) and text != "run to failure":
        for form in () if " or " in text.removesuffix(" or more") else _RANGES:
            if ends := re.fullmatch(form, text):
                return {end: value_in(each) for end, each in ends.groupdict().items()}
        if " or " in text:
            return [value_in(each) for each in text.split(" or ")]
    return None if not text else text if text == "none" else value_of(text)


def at_the_field(error: InputError) -> str:
    """Beside its own field, an error needs no file or place."""
    return f"{error.cause[:1].upper()}{error.cause[1:]}. {error.remedy}".strip()
