"""From a recorded history to the `demand_rate` and `variance_to_mean` of each part.

The problem keeps only those figures, so a saved result is solved again to the same answer without its history.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optalloc.io.tables.options import holds_stock, schemes_named
from optalloc.model import values
from optalloc.model.errors import InputError, first_few
from optalloc.model.formatting import HOURS_A_YEAR, percent, time_span
from optalloc.model.history import Backtest, History, Periods
from optalloc.model.rate_spread import UNCERTAINTY_KEYS
from optalloc.model.units import hours_in, to_time

_Part = dict[str, Any]


@dataclass
class Estimation:
    """What the user is to be told of the estimates, and the demand that was held back from them."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    backtest: Backtest | None = None


def estimate_demand(data: dict[str, Any], history: History | None) -> Estimation:
    """Give each part of `history` its demand in `data`, the keys of a problem, and take out the keys that said how."""
    found, held_back = Estimation(), data.pop("backtest", None)
    unit_hours = hours_in(data.get("time_unit", "hours")) or 1.0
    try:
        if held_back is not None:
            found.backtest = _backtest(data, history, to_time(values.positive_time(held_back), unit_hours) * unit_hours)
            history = found.backtest.planned_on
            found.notes.append(f"For the backtest, demand is estimated on the first {time_span(history.span)} only.")
    except InputError as error:
        error.place = "backtest"
        raise
    if history is None:
        return found
    if data.get("confidence") is not None:
        remedy = "Remove it. Uncertainty alone allows for the history being short."
        raise InputError("a confidence is not modelled for a history of demand", remedy, place="confidence")

    by_name = {entry["name"]: entry["parts"][0] for entry in data["subsystem"] if entry.get("parts")}
    parts, rates, ratios = [by_name[name] for name in history.names], history.rates, history.ratios
    is_uncertain = data.get("uncertainty") is True
    if is_uncertain:
        rates, ratios = _forecast(data, history, parts, unit_hours, found)
        if all(UNCERTAINTY_KEYS.isdisjoint(part) for entry in data["subsystem"] for part in entry.get("parts", ())):
            del data["uncertainty"]  # It is all in the figures now.
    for part, rate, ratio in zip(parts, (rates * HOURS_A_YEAR).tolist(), ratios.tolist(), strict=True):
        part["demand_rate"] = f"{rate:.13g} per year"
        part.setdefault("variance_to_mean", min(round(ratio, 12), values.MAX_UNITS))  # 1 + 1e-16 is no batch.
    if idle := [f'"{history.names[place]}"' for place in np.flatnonzero(history.units == 0).tolist()]:
        taken = "a rate like that of the other slow movers" if is_uncertain else "half a unit in that time"
        found.warnings.append(
            f"{len(idle):,} of the parts had no demand in the {time_span(history.span)} of the history "
            f"({first_few(idle, 3)}). {'Each' if idle[1:] else 'It'} is given {taken}. "
            "Leave out any that are no longer used."
        )
    return found


def _backtest(data: dict[str, Any], history: History | None, hours: float) -> Backtest:
    if history is None:
        raise InputError("there is no history to replay", "Give columns of demand by period, or a log of issues.")
    if data.get("site") or data.get("mission_time") is not None:
        raise InputError("only a resupplied stock at one shelf is replayed", "Leave out the sites and the mission.")
    defaults = data.get("defaults")
    usual = defaults.get("scheme") if isinstance(defaults, Mapping) else None
    is_plain = all(
        holds_stock(schemes_named(entry.get("scheme", usual)))
        and not any("parent" in part for part in entry.get("parts", ()))
        for entry in data["subsystem"]
    )
    if data.get("structure") or not is_plain:
        remedy = "Leave out the structure, the sub-assemblies and any subsystem that is not a stock."
        raise InputError("only a plain list of stocks is replayed", remedy)
    early = history.without_last(hours)
    if early.span < (1.5 * history.period if isinstance(history, Periods) else history.span / 100):
        cause = f"it leaves too little of the {time_span(history.span)} of history to plan on"
        raise InputError(cause, "Hold back less, such as a third.")
    if not (history.issues.time >= early.span * (1 - 1e-12)).any():
        remedy = 'Hold back more, with its unit, as in "1 year".'
        raise InputError(f"the last {time_span(hours)} of the history had no demand to replay", remedy)
    return Backtest(history, early)


def _forecast(
    data: dict[str, Any], history: History, parts: list[_Part], unit_hours: float, found: Estimation
) -> tuple[np.ndarray, np.ndarray]:
    from optalloc.inventory.forecast import PROMISE, forecast

    hours = functools.cache(lambda time: to_time(values.time(time), unit_hours) * unit_hours)

    def wait(part: _Part) -> float:
        """A kit is tried as a stock that is made good after each mission."""
        if mission := data.get("mission_time"):
            return hours(mission)
        repair = part.get("resupply_time", part.get("lead_time", 0.0))
        local, scrap = (values.probability(part.get(key, 0.0)) for key in ("local_repair", "scrap_rate"))
        others = local * hours(part.get("local_repair_time", 0.0)) + scrap * hours(part.get("lead_time", repair))
        return others + max(1 - local - scrap, 0.0) * hours(repair)

    prices = np.array([part.get("uses", {}).get("cost", 1.0) for part in parts], dtype=float)
    rates, ratios, trial = forecast(history, np.array(list(map(wait, parts))), prices)
    if any("variance_to_mean" in part for part in parts):
        found.warnings.append(
            "A variance_to_mean that is given is kept, so only the rate of such a part allows for the short history. "
            "Expect a lower fill rate than is shown, or leave the ratio out."
        )
    said = "To allow for the short history, each part's demand is drawn towards that of the others, and widened."
    if trial is None:
        found.warnings.append(f"{said} The history has too little demand to try that on, so it may not be enough.")
        return rates, ratios
    said += (
        f" With its margin of {percent(trial.margin)}, plans made on the start of the history met {trial.met:.1%} of "
        f"the rest, for a promise of {PROMISE:.0%}."
    )
    if trial.met >= PROMISE:
        found.notes.append(said)
    else:
        found.warnings.append(f"{said} No margin kept that promise, so expect a lower fill rate than is shown.")
    return rates, ratios
