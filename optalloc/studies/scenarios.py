"""A grid or a table of scenarios, as a list of overrides."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from optalloc.model.errors import InputError
from optalloc.model.spec import _plain
from optalloc.model.values import shown

MAX_SCENARIOS = 100_000
Scenario = dict[str, Any]


def listed(scenarios: Any) -> list[Scenario]:
    import pandas as pd

    rows: Iterable[Any]
    if isinstance(scenarios, str | os.PathLike):
        from optalloc.io.scenarios import read_scenarios

        rows = read_scenarios(scenarios)
    elif isinstance(scenarios, pd.DataFrame):
        _check_count(len(scenarios))
        if scenarios.columns.has_duplicates:
            raise _refusal(f"two columns are named {shown(scenarios.columns[scenarios.columns.duplicated()][0])}")
        rows = (
            {key: cell for key, cell in row.items() if not (pd.api.types.is_scalar(cell) and pd.isna(cell))}
            for row in scenarios.to_dict("records")
        )
    elif isinstance(scenarios, Mapping):
        axes = [_axis(key, values) for key, values in scenarios.items()]
        _check_count(math.prod(map(len, axes)))
        rows = (dict(zip(scenarios, values, strict=True)) for values in itertools.product(*axes) if values)
    elif isinstance(scenarios, Iterable):
        rows = scenarios
    else:
        raise _refusal(f"{shown(scenarios)} is neither a grid nor a table")
    made = [_scenario(row) for row in itertools.islice(rows, MAX_SCENARIOS + 1)]
    _check_count(len(made))
    if not made:
        raise _refusal("there are none")
    return made


def _axis(key: Any, values: Any) -> Sequence[Any]:
    if isinstance(values, np.generic | np.ndarray) and not values.ndim:
        return [values.item()]
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        return [values]
    if not (axis := list(itertools.islice(values, MAX_SCENARIOS + 1))):
        raise _refusal(f"{shown(key)} has no values")
    return axis


def _scenario(row: Any) -> Scenario:
    if not isinstance(row, Mapping) or not all(isinstance(key, str) and key for key in row):
        raise _refusal(f"{shown(row)} is not keys with values")
    arrays = np.generic | np.ndarray
    return {
        key: value.tolist() if isinstance(value, arrays) else list(value) if isinstance(value, range) else _plain(value)
        for key, value in row.items()
    }


def _check_count(count: int) -> None:
    if count > MAX_SCENARIOS:
        cause = f"there are more than the limit of {MAX_SCENARIOS:,}"
        raise InputError(cause, "Use fewer values, or split the sweep.", place="scenarios")


def _refusal(cause: str) -> InputError:
    remedy = 'Give a grid such as {"limits.cost": [100, 120]}, or a table with one column for each such key.'
    return InputError(cause, remedy, place="scenarios")
