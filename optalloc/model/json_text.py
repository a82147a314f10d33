"""Strict JSON text, written quickly even for hundreds of thousands of rows."""

import json
import re
from typing import Any

LONG_LIST = 1000
"""A top-level list with more entries has each on one line. Only unindented JSON is written by Python's C encoder, which
is five times as fast and holds far less in memory."""
_WORDS = {"Infinity": "1e999", "NaN": "null"}
_TEXT_OR_WORD = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|Infinity|NaN')


def to_json(data: Any) -> str:
    """Strict JSON. It has no word for infinity, so that is written 1e999, which readers take for it; NaN is null."""
    if not isinstance(data, dict) or not any(map(_is_long, data.values())):
        return _strict(json.dumps(data, indent=2))
    encode, pieces = json.JSONEncoder(check_circular=False).encode, ["{"]
    for key, value in data.items():
        pieces.append(f"\n  {encode(key)}: ")
        if _is_long(value):
            for first in range(0, len(value), LONG_LIST):
                lines = ",\n    ".join(map(encode, value[first : first + LONG_LIST]))
                pieces += [",\n    " if first else "[\n    ", _strict(lines)]
            pieces.append("\n  ]")
        else:
            pieces.append(_strict(json.dumps(value, indent=2)).replace("\n", "\n  "))
        pieces.append(",")
    return "".join([*pieces[:-1], "\n}"])


def _is_long(value: Any) -> bool:
    return isinstance(value, list) and len(value) > LONG_LIST


def _strict(text: str) -> str:
    if not any(word in text for word in _WORDS):
        return text
    return _TEXT_OR_WORD.sub(lambda match: _WORDS.get(match[0], match[0]), text)
