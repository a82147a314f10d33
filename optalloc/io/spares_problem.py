"""The problem that a question about spares stands for. `spares`, `check` and `init --from` read a list with it."""

from collections.abc import Mapping
from typing import Any

from optalloc.io.load import load_in_dialect
from optalloc.io.tables.findings import Dialect
from optalloc.model import values
from optalloc.model.errors import InputError
from optalloc.model.problem import Problem

# The keyword or flag that stands for each key of the problem, so that a message names what the user wrote.
_KEYWORDS = {
    "confidence": "confidence",
    "fleet.size": "fleet",
    "fleet.utilisation": "utilisation",
    "limits.cost": "budget",
    "minimize": "minimize",
    "mission_time": "mission",
    "pipeline": "pipeline",
    "require.availability": "target",
    "require.reliability": "target",
    "sites_file": "sites",
}
_FLAGS = {"columns": "column", "units": "unit", "blanks": "blank", "skip_rows": "skip-row"}


def spares_keys(
    parts: Any,
    fleet: int,
    utilisation: float,
    budget: float | None,
    target: float | None,
    mission: float | str | None,
    limits: Mapping[str, float],
    *,
    minimize: str | None = None,
    protection: float | None = None,
    sites: Any = None,
    pipeline: str | None = None,
) -> dict[str, Any]:
    """The keys of the problem file that asks the same."""
    measure = "availability" if mission is None else "reliability"
    most = {**limits, **({} if budget is None else {"cost": budget})}
    if minimize is None and target is None and most:
        goal: dict[str, Any] = {"maximize": measure}
    else:
        goal = {"minimize": minimize or "cost"} | ({} if target is None else {"require": {measure: target}})
    table = dict(parts) if isinstance(parts, Mapping) else {"path": parts}
    if protection is not None:
        try:
            # As a percentage, so that it means the same whatever unit a Protection column has.
            share = f"{100 * values.probability(protection):.13g}%"
        except InputError as error:
            error.place = "protection"
            raise
        table["blanks"] = {"protection": share, **(table.get("blanks") or {})}
    optional = {"mission_time": mission, "sites_file": sites, "pipeline": pipeline}
    return (
        goal
        | {"parts_file": table, "limits": most, "fleet": {"size": fleet, "utilisation": utilisation}}
        | {"defaults": {"scheme": "stock"}}
        | {key: value for key, value in optional.items() if value is not None}
    )


def load_spares(keys: Mapping[str, Any], overrides: Mapping[str, Any], dialect: Dialect) -> Problem:
    """Load a question about spares, with each message in the caller's own flags or keywords."""
    try:
        return load_in_dialect(keys, overrides, dialect)
    except InputError as error:
        place = error.place or ""
        option = place.split(".")[1] if place.startswith("parts_file.") else _KEYWORDS.get(place)
        if option and not any(key.startswith(place) for key in overrides):
            error.place = f"--{_FLAGS.get(option, option)}" if dialect == "flag" else option
        raise


def check_enough_is_said(problem: Problem, dialect: Dialect = "keyword") -> None:
    """With nothing to reach, the least cost is that of buying nothing, which nobody means to ask."""
    if problem.maximize or problem.require.to_dict() or (problem.minimize == "backorders" and problem.limits):
        return
    protected = any("protection" in part.given for block in problem.blocks for part in block.parts)
    if not protected and all(site.min_availability is None for site in problem.sites):
        wanted = "Give a budget, a target or a limit, or a protection level."
        if dialect == "flag":
            wanted = "Give --target, --budget, --limit or --protection."
        if problem.limits and dialect == "flag":
            wanted = f"Give a --target to reach with the least {problem.minimize}, or leave --minimize out."
        elif problem.limits:
            wanted = f"Give a target to reach with the least {problem.minimize}, or leave minimize out."
        raise InputError("nothing says how much stock is enough", wanted)
