"""The section of a result that sets capacity against demand."""

from typing import TYPE_CHECKING

from optalloc.model.formatting import amount, percent, probability, written
from optalloc.model.records import Capacity
from optalloc.present.tables import Section, Table

if TYPE_CHECKING:
    from optalloc.model.result import Result

_MOST_SUBSYSTEMS = 20


def sections(result: "Result") -> list[Section]:
    if not (found := result.capacity):
        return []
    made = [Section("Capacity against demand", _lines(result, found), _subsystems(found))]
    if found["levels"] > 1 and "bands" in found:
        made.append(Section("Demand met, by level", table=_by_level(found)))
    return made


def _lines(result: "Result", found: Capacity) -> list[tuple[str, str]]:
    demand = amount(found["peak"], 6)
    if found["levels"] > 1:
        demand = f"peak {demand}, mean {amount(found['mean'], 6)}, over {found['levels']:,} levels"
    lines = [("Demand", demand)]
    rated = [own for own in found["subsystems"] if "installed" in own]
    if len(rated) > 1:
        least = min(rated, key=lambda own: own["installed"])
        lines.append(("Capacity", f"{amount(least['installed'])} with every unit working, set by {least['name']}"))
    if len(rated) < len(found["subsystems"]):
        lines.append(("Others", "a subsystem with no capacity passes everything while it is up"))
    if rated and "per_spare" in result.costs:
        lines.append(("Spares", "per_spare is charged on each unit beyond required, which is 1 by default"))
    return lines


def _subsystems(found: Capacity) -> Table | None:
    rated = [own for own in found["subsystems"] if "installed" in own]
    if not rated:
        return None
    header = ["Subsystem", "Installed", "Of peak", "Largest out"]
    header += ["Unserved by it alone"] * ("unserved" in rated[0])
    if len(rated) > _MOST_SUBSYSTEMS:
        rated = sorted(rated, key=lambda own: (-own.get("unserved", 0.0), own["installed"]))[:_MOST_SUBSYSTEMS]
        header[0] = f"{_MOST_SUBSYSTEMS} weakest"
    rows = [
        [
            own["name"],
            amount(own["installed"]),
            written(own["installed"] / found["peak"], ".0%"),
            amount(own["without_largest"]),
        ]
        + ([amount(own["unserved"], 3)] if "unserved" in own else [])
        for own in rated
    ]
    return Table(header, rows)


def _by_level(found: Capacity) -> Table:
    """A row for each level of demand, or for each band of them, with its part in the chance of falling short."""
    missed = sum(band["share"] * band["short"] for band in found["bands"])
    rows = [
        [
            _span(amount(band["from"], 5), amount(band["to"], 5)),
            percent(band["share"]),
            probability(band["enough"], band["short"]),
            percent(band["share"] * band["short"] / missed) if missed else "",
        ]
        for band in found["bands"]
    ]
    time = "Share of time" if found["basis"] == "availability" else "Share of missions"
    return Table(["Demand", time, "Chance it is met", "Share of shortfalls"], rows, left=0)


def _span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"
