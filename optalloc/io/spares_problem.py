"""The problem that a question about spares stands for. `spares`, `check` and `init --from` read a list with it."""

from collections.abc import Callable, Mapping
from typing import Any

from optalloc.io.load import load_in_dialect
from optalloc.io.problem_tables import Tables
from optalloc.io.tables.findings import FLAGS, Dialect
from optalloc.model import values
from optalloc.model.errors import InputError
from optalloc.model.problem import Problem, Require
from optalloc.model.units import to_rate

# The keyword or flag that stands for each key of the problem, so that a message names what the user wrote.
_KEYWORDS = {
    "backtest": "backtest",
    "confidence": "confidence",
    "economics.discount_rate": "discount_rate",
    "economics.downtime_cost": "downtime_cost",
    "economics.service_life": "service_life",
    "fleet.size": "fleet",
    "fleet.utilisation": "utilisation",
    "limits.cost": "budget",
    "minimize": "minimize",
    "mission_time": "mission",
    "pipeline": "pipeline",
    "require.availability": "target",
    "require.fill_rate": "fill_rate",
    "require.reliability": "target",
    "sites_file": "sites",
}
_END_OF_CURVE = 0.99
"""A curve that is given no end runs to twice the cost of reaching this."""


def spares_keys(
    parts: Any,
    fleet: int,
    utilisation: float,
    budget: float | None,
    target: float | str | None,
    mission: float | str | None,
    limits: Mapping[str, float],
    *,
    minimize: str | None = None,
    protection: float | str | None = None,
    sites: Any = None,
    pipeline: str | None = None,
    uncertainty: bool = False,
    confidence: float | str | None = None,
    fill_rate: float | str | None = None,
    backtest: float | str | None = None,
    downtime_cost: float | str | None = None,
    service_life: float | str | None = None,
    discount_rate: float | str | None = None,
) -> dict[str, Any]:
    """The keys of the problem file that asks the same."""
    measure = "availability" if mission is None else "reliability"
    most = {**limits, **_given(cost=budget)}
    floors = _given(**{measure: target}, fill_rate=fill_rate)
    economics = _given(downtime_cost=downtime_cost, service_life=service_life, discount_rate=discount_rate)
    if downtime_cost is not None:
        economics |= {"downtime_cost": _checked("downtime_cost", _cost_an_hour, downtime_cost), "per_system": True}
    if minimize is None and economics:
        if service_life is None:
            remedy = 'Give the service life too (--service-life or service_life), such as "15 years".'
            raise InputError("a life-cycle cost is counted over a number of years, and none is given", remedy)
        minimize = "life_cycle_cost"
    goal = {"maximize": measure} if minimize is None and most and not floors else {"minimize": minimize or "cost"}
    table = dict(parts) if isinstance(parts, Mapping) else {"path": parts}
    if protection is not None:
        # As a percentage, so that it means the same whatever unit a Protection column has.
        share = f"{100 * _checked('protection', values.probability, protection):.13g}%"
        table["blanks"] = {"protection": share, **(table.get("blanks") or {})}
    systems = {"utilisation": utilisation} | ({} if type(fleet) is int and fleet == 1 else {"size": fleet})
    return (
        goal
        | {"parts_file": table, "limits": most, "fleet": systems, "defaults": {"scheme": "stock"}}
        | _given(require=floors or None, economics=economics or None, uncertainty=uncertainty or None)
        | _given(mission_time=mission, sites_file=sites, pipeline=pipeline, confidence=confidence, backtest=backtest)
    )


def _given(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _checked(keyword: str, check: Callable[[Any], float], value: Any) -> float:
    try:
        return check(value)
    except InputError as error:
        error.place = keyword
        raise


def _cost_an_hour(value: Any) -> float:
    return to_rate(values.rate(value))


def load_spares(
    keys: Mapping[str, Any], overrides: Mapping[str, Any], dialect: Dialect, tables: Tables | None = None
) -> Problem:
    """Load a question about spares, with each message in the caller's own flags or keywords."""
    try:
        return load_in_dialect(keys, overrides, dialect, tables)
    except InputError as error:
        place = error.place or ""
        option = place.split(".")[1] if place.startswith("parts_file.") else _KEYWORDS.get(place)
        if option and not any(key.startswith(place) for key in overrides):
            error.place = f"--{FLAGS.get(option, option.replace('_', '-'))}" if dialect == "flag" else option
        raise


def as_asked(problem: Problem, dialect: Dialect, *, curve: bool = False) -> Problem:
    """Settle what only the list can tell: stores that say nothing of their systems are judged by the fill rate."""
    if curve and problem._backtest is not None:
        raise InputError("a backtest replays one stock, and a curve has many", "Leave out --curve or --backtest.")
    measure = "availability" if problem.mission_time is None else "reliability"
    if measure == "availability" and problem._is_stores_only:
        measure = "fill_rate"
    if problem.maximize == "availability" and measure == "fill_rate":
        return problem.model_copy(update={"maximize": measure})
    if curve and not (problem.limits or problem.require.to_dict()):
        return problem.model_copy(update={"require": Require.from_dict({measure: _END_OF_CURVE})})
    _check_enough_is_said(problem, dialect)
    return problem


def _check_enough_is_said(problem: Problem, dialect: Dialect) -> None:
    """With nothing to reach, the least cost is that of buying nothing, which nobody means to ask."""
    if problem.maximize or problem.require.to_dict() or (problem.minimize == "backorders" and problem.limits):
        return
    if problem.economics.downtime_cost and problem.minimize not in problem.resources:
        return
    protected = any("protection" in part.given for block in problem.blocks for part in block.parts)
    if not protected and all(site.min_availability is None for site in problem.sites):
        wanted = "Give a budget, a target or a limit, or a protection level, a fill_rate or a downtime_cost."
        if dialect == "flag":
            wanted = "Give --target, --budget, --limit or --protection, or --fill-rate or --downtime-cost."
        if problem.limits and dialect == "flag":
            wanted = f"Give a --target to reach with the least {problem.minimize}, or leave --minimize out."
        elif problem.limits:
            wanted = f"Give a target to reach with the least {problem.minimize}, or leave minimize out."
        raise InputError("nothing says how much stock is enough", wanted)
