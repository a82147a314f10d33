"""Writes the keys of a problem as TOML, with a table for each subsystem and a line for each part."""

import json
import re
from collections.abc import Mapping
from typing import Any

from optalloc.model.errors import InputError
from optalloc.model.values import shown

_WIDTH = 100
"""A list that is longer than this has a line for each entry that is a table or a list."""


def toml_of(keys: Mapping[str, Any]) -> str:
    tables = {key: value for key, value in keys.items() if isinstance(value, Mapping)}
    arrays = {key: keys[key] for key in ("site", "subsystem") if keys.get(key)}
    blocks = [_lines({key: value for key, value in keys.items() if key not in tables and key not in arrays})]
    blocks += [f"[{_key(key)}]\n{_lines(table)}" for key, table in tables.items() if table]
    blocks += [f"[[{key}]]\n{_lines(table)}" for key, entries in arrays.items() for table in entries]
    return "\n".join(blocks)


def _lines(table: Mapping[str, Any]) -> str:
    return "".join(f"{_key(key)} = {_laid_out(value, key == 'parts')}\n" for key, value in table.items())


def _laid_out(value: Any, always: bool) -> str:
    text = toml_value(value)
    if (
        isinstance(value, list | tuple)
        and value
        and isinstance(value[0], Mapping | list | tuple)
        and (always or len(text) > _WIDTH)
    ):
        return "[\n" + "".join(f"  {toml_value(entry)},\n" for entry in value) + "]"
    return text


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


def toml_value(value: Any) -> str:
    if isinstance(value, str):
        # JSON's escapes are all TOML's too, but TOML also forbids a bare delete character.
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return str(int(value)) if abs(value) < 1e15 and value == int(value) else repr(float(value))
    if isinstance(value, Mapping):
        return (
            "{ " + ", ".join(f"{_key(key)} = {toml_value(entry)}" for key, entry in value.items()) + " }"
            if value
            else "{}"
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    remedy = "Give a distribution as a Distribution, and a cost of repair as a RepairCapacity."
    raise InputError(f"{shown(value)} is a Python object, which a problem file cannot hold", remedy)
