"""Strict JSON text, written quickly even for hundreds of thousands of rows."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import pydantic_core

LONG_LIST = 1000
"""A top-level list with more entries has each on one line. Unindented JSON can be written by a compiled encoder, which
is many times as fast and holds far less in memory."""
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")
_WORDS = {"Infinity": "1e999", "NaN": "null"}
_TEXT_OR_WORD = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|Infinity|NaN')


def to_json(data: Any) -> str:
    """Strict JSON. It has no word for infinity, so that is written 1e999, which readers take for it; NaN is null."""
    return "".join(json_pieces(data))


def json_pieces(data: Any) -> Iterator[str]:
    """The text of `to_json` a piece at a time, so that a long one can be written without ever being held whole."""
    if not isinstance(data, dict) or not any(map(_is_long, data.values())):
        yield _strict(json.dumps(data, indent=2))
        return
    for number, (key, value) in enumerate(data.items()):
        yield f"{',' if number else '{'}\n  {json.dumps(key)}: "
        if _is_long(value):
            for first in range(0, len(value), LONG_LIST):
                yield ",\n    " if first else "[\n    "
                yield _strict(compact(value[first : first + LONG_LIST], ",\n    "))
            yield "\n  ]"
        else:
            yield _strict(json.dumps(value, indent=2)).replace("\n", "\n  ")
    yield "\n}"


def compact(entries: Sequence[Any], separator: str) -> str:
    """Plain data as ASCII JSON with no spaces. Infinity and NaN are written as Python's `json` writes them."""
    try:
        text = separator.encode().join(map(pydantic_core.to_json, entries)).decode()
    except ValueError:  # A text holds half of a surrogate pair, which only an escape can write.
        return separator.join(json.dumps(entry, separators=(",", ":")) for entry in entries)
    return text if text.isascii() else _NOT_ASCII.sub(lambda match: json.dumps(match[0])[1:-1], text)


def _is_long(value: Any) -> bool:
    return isinstance(value, list) and len(value) > LONG_LIST


def _strict(text: str) -> str:
    if not any(word in text for word in _WORDS):
        return text
    return _TEXT_OR_WORD.sub(lambda match: _WORDS.get(match[0], match[0]), text)
