"""From a problem file or a mapping to a `Problem`."""

import csv
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from optalloc.model.errors import InputError
from optalloc.model.overrides import apply_overrides
from optalloc.model.problem import Problem
from optalloc.model.subsystem import Part


def load(source: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem, with `overrides` such as `{"limits.weight": 170}` in place of what it says."""
    file = None if isinstance(source, Mapping) else str(source)
    try:
        data = dict(source) if isinstance(source, Mapping) else tomllib.loads(Path(source).read_text("utf-8-sig"))
        if "parts_file" in data:
            data["subsystem"] = _rows(Path(file or ".").parent / data.pop("parts_file"), data.get("subsystem", []))
        return Problem.from_dict(apply_overrides(data, overrides or {}) | {"source": file})
    except (OSError, tomllib.TOMLDecodeError) as error:
        raise InputError(str(error), file=file) from error
    except InputError as error:
        error.file = error.file or file
        raise


def _rows(path: Path, written: list[dict[str, Any]]) -> list[dict[str, Any]]:
    subsystems: dict[str, dict[str, Any]] = {}
    for row in csv.DictReader(path.read_text("utf-8-sig").splitlines()):
        name = row.pop("part")
        group = row.pop("subsystem", name)
        part: dict[str, Any] = {"name": name, "uses": {}}
        for key, cell in row.items():
            (part if key in Part.model_fields else part["uses"])[key] = float(cell)
        subsystems.setdefault(group, {"name": group, "parts": []})["parts"].append(part)
    for entry in written:
        subsystems.setdefault(entry["name"], {}).update(entry)
    return list(subsystems.values())
