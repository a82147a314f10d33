"""The sections of a result that set today's plant beside the proposal."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from optalloc.model.formatting import HOURS_A_YEAR, amount, measure, rounded, time_span, used_amount, written
from optalloc.model.measures import measures_in
from optalloc.model.records import UnitChanges, Upgrade
from optalloc.model.units import hours_in, short_name
from optalloc.model.wording import capital, in_words, label
from optalloc.present import money, safety
from optalloc.present.tables import Section, Table

if TYPE_CHECKING:
    from optalloc.model.result import Result, SubsystemResult

WORTH = "Today and the proposal"
_MOST_ROWS = 40
"""Past this many subsystems, only those that change are listed."""


def sections(result: "Result") -> list[Section]:
    if (today := result.baseline) is None:
        return []
    if result.upgrade is None:
        return [Section("Today's plant", table=Table(["Figure", "Today"], _figures([today], ())))]
    upgrade = result.upgrade
    figures = Table(["Figure", "Today", "Proposal"], _figures([today, result], tuple(upgrade["new_spend"])))
    return [
        # A fault tree's output begins with what to change.
        *([] if result.top_event else [_changes(result, today, upgrade["changes"])]),
        Section(WORTH, list(_worth(result, upgrade)), figures),
    ]


def _changes(result: "Result", today: "Result", changes: Mapping[str, UnitChanges]) -> Section:
    listed = {name: own for name, own in changes.items() if len(changes) <= _MOST_ROWS or own["add"] or own["remove"]}
    rows = [[name, *map(_units, (own["keep"], own["remove"], own["add"]))] for name, own in listed.items()]
    lines = [("Unchanged", f"{len(changes) - len(listed):,} other subsystems")] * (len(listed) < len(changes))
    for before, now in zip(today.subsystems, result.subsystems, strict=True):
        if before.is_fitted and now.is_fitted:
            was, will_be = _settings(before, now), _settings(now, before)
            lines += [(now.name, f"from {was or 'no settings'} to {will_be or 'no settings'}")] * (was != will_be)
    return Section("Changes to today's plant", lines, Table(["Subsystem", "Keep", "Remove", "Add"], rows, left=4))


def _units(counts: Mapping[str, int]) -> str:
    return " + ".join(f"{count} x {name}" for name, count in counts.items()) or "-"


def _settings(own: "SubsystemResult", other: "SubsystemResult") -> str:
    """Its decisions other than the units."""
    decisions = {key: level for key, level in (own.decisions or {}).items() if not key.startswith("parts.")}
    bare = replace(own, parts={}, lineup=None, required=1, arrangement=None, decisions=decisions)
    return in_words(bare, with_scheme=own.scheme != other.scheme)


def _figures(results: list["Result"], sunk: tuple[str, ...]) -> list[list[str]]:
    unit, rows = short_name(results[0].time_unit), []

    def add(title: str, key: str, write: Any) -> None:
        if all(key in each.measures for each in results):
            rows.append([title, *(write(each.measures) for each in results)])

    of_safety = safety.is_about_safety(results[-1])
    for key in (key for key in measures_in("chance") if not safety.replaces(results[-1], key)):
        add(capital(label(key)), key, lambda own, key=key: measure(key, own[key], own.get(f"un{key}")))
    if of_safety:
        add("PFDavg", "unavailability", lambda own: written(own["unavailability"], ".2e"))
        add(label("pfd_iec"), "pfd_iec", lambda own: written(own["pfd_iec"], ".2e"))
        trips = "spurious_trip_rate"
        add("Years between spurious trips", trips, lambda own: safety.years_between(results[0], own[trips]))
    else:
        add("Downtime (h a year)", "unavailability", lambda own: amount(HOURS_A_YEAR * own["unavailability"], 3))
    for key in (key for key in ("mttf", "mtbf") if not safety.replaces(results[-1], key)):
        add(
            f"{label(key)} ({unit})", key, lambda own, key=key: rounded(own[key]) if own[key] < math.inf else "infinite"
        )
    add("Unserved demand", "unserved", lambda own: amount(own["unserved"], 4))
    for key in money.RATES:
        title = f"{capital(label(key))} a year" + f" ({results[0].currency})" * bool(results[0].currency)
        add(title, key, lambda own, key=key: amount(money.yearly(results[0], own[key]), 4))
    for key in measures_in("money"):
        title = capital(label(key)) + f" ({results[0].currency})" * bool(results[0].currency)
        add(title, key, lambda own, key=key: amount(own[key], 4))
    return rows + [
        [money.heading(results[0], name), *(used_amount(each.uses[name]) for each in results)]
        for name in results[0].uses
        if name not in sunk
    ]


def _worth(result: "Result", upgrade: Upgrade) -> Iterator[tuple[str, str]]:
    unit_hours = hours_in(result.time_unit) or 1.0
    if spend := upgrade["new_spend"]:
        named = [
            f"{name} " * (list(spend) != ["cost"]) + money.resource(result, name, used) for name, used in spend.items()
        ]
        yield "New spend", ", ".join(named)
    if (saved := upgrade.get("downtime_saved")) is not None and not safety.is_about_safety(result):
        yield f"Downtime {'saved' if saved >= 0 else 'added'}", f"{amount(abs(saved), 3)} h in a year of running"
    if (saving := upgrade.get("saving")) is not None:
        yield (
            "Saving" if saving >= 0 else "Extra cost",
            f"{money.a_year(result, abs(saving))}, in downtime and running costs",
        )
    if (payback := upgrade.get("payback")) == math.inf:
        yield "Payback", "never, since it saves nothing"
    elif payback:
        yield "Payback", f"{time_span(payback * unit_hours)} of running, with no discounting"
    if (npv := upgrade.get("npv")) is not None:
        yield "NPV of the change", f"{money.in_currency(result, amount(npv, 4))}, against keeping today's plant"
    if (payback := upgrade.get("discounted_payback")) and upgrade.get("payback", math.inf) < payback:
        span = time_span(payback * unit_hours) if payback < math.inf else "never, as the interest exceeds the saving"
        yield "Discounted payback", span
