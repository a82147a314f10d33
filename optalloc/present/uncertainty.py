"""What uncertain failure rates mean for a design, as sections of a result's output."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from optalloc.model.formatting import amount, probability, written
from optalloc.model.measures import MEASURES, has_unit
from optalloc.model.records import Confidence, FloorChance, Uncertainty
from optalloc.model.units import short_name
from optalloc.model.wording import capital, label
from optalloc.present import safety
from optalloc.present.tables import Section, Table

if TYPE_CHECKING:
    from optalloc.model.result import Result

_MAX_PARTS, _MAX_CHANGES = 5, 10


def sections(result: "Result") -> list[Section]:
    if not (found := result.uncertainty):
        return []
    made = [_intervals(result, found), _parts(result, found), _point_design(result, found)]
    return [section for section in made if section is not None]


def _title(result: "Result", name: str) -> str:
    unit = short_name(result.time_unit)
    units = {"time": f" ({unit})", "rate": f" per {unit}", "money rate": f" per {unit}"}
    return capital(label(name)) + units.get(MEASURES[name].unit, "")


def _figure(name: str, value: float, complement: float | None = None) -> str:
    """With fewer digits than elsewhere, since draws do not give more."""
    if not has_unit(name, "chance"):
        return amount(value, 4)
    rest = 1 - value if complement is None else complement
    if not 1e-9 <= rest < 0.999:
        return probability(value, rest)
    return written(value, f".{2 - math.floor(math.log10(rest))}f")


def _intervals(result: "Result", found: Uncertainty) -> Section | None:
    intervals, rows = found.get("intervals", {}), []
    for name in (name for name in MEASURES if name in intervals):
        own, rest = intervals[name], intervals.get(f"un{name}")
        if name == "availability" and rest and safety.is_about_safety(result):
            figures = (result.measures["unavailability"], rest["low"], rest["median"], rest["high"])
            rows.append(["PFDavg", *(written(each, ".2e") for each in figures)])
            continue
        rests = (rest["high"], rest["median"], rest["low"]) if rest else (None, None, None)
        ends = [_figure(name, *pair) for pair in zip((own["low"], own["median"], own["high"]), rests, strict=True)]
        rows.append(
            [_title(result, name), _figure(name, result.measures[name], result.measures.get(f"un{name}")), *ends]
        )
    lines = [*_confidence(found.get("confidence"), bool(result.subsystems)), *_floors(found.get("floors", {}))]
    if not rows:
        return Section("Uncertain failure rates", lines) if lines else None
    doubt = 100 * 1.96 * math.sqrt(0.05 * 0.95 / found["draws"])
    accuracy = (
        f"Percentiles are from {found['draws']:,} draws with seed {found['seed']}, so the 5% point lies between "
        f"the true {5 - doubt:.1f}% and {5 + doubt:.1f}% points. Expected figures have a relative error of about "
        f"{found['quadrature_error']:g} or less."
    )
    lines.append(("Accuracy", accuracy))
    return Section("Uncertain failure rates", lines, Table(["Figure", "Expected", "5%", "Median", "95%"], rows))


def _chance(found: FloorChance) -> str:
    digits = 1 if found["error"] >= 0.001 else 2
    return f"{100 * found['chance']:.{digits}f}% (± {100 * found['error']:.{digits}f})"


def _floors(chances: Mapping[str, FloorChance]) -> list[tuple[str, str]]:
    words = [
        f"{'all the floors' if name == 'all' else f'the {label(name)} floor'}: {_chance(found)}"
        for name, found in chances.items()
    ]
    return [("Floors", f"The chance of really meeting {'; '.join(words)}.")] if words else []


def _confidence(found: Confidence | None, has_design: bool) -> list[tuple[str, str]]:
    if not found:
        return []
    asked = f"{100 * found['asked']:g}%"
    if not has_design:
        words = f"No design was found that meets its floors with a chance of {asked}."
        return [("Confidence", f"{words} The best chance seen was {found['chance']:.1%}.")]
    at_least = math.floor(1e4 * found["at_least"]) / 100
    words = (
        f"{asked} was asked for. The chance of meeting the floors is at least {at_least:.2f}%, by {found['draws']:,} "
        f"fresh draws ({found['certainty']:.0%} certain)."
    )
    return [("Confidence", words)]


def _parts(result: "Result", found: Uncertainty) -> Section | None:
    if not (parts := found.get("parts", [])[:_MAX_PARTS]):
        return None
    rows = [
        [
            part["subsystem"] if part["part"] == part["subsystem"] else f"{part['subsystem']}, {part['part']}",
            *(amount(1 / rate, 3) for rate in (part["rate_high"], part["rate_low"])),
            *(written(fails, ".3g") for fails in (part["high"], part["low"])),
        ]
        for part in parts
    ]
    words = (
        f"Each part's MTBF in {short_name(result.time_unit)} at its 5% and 95% points, and the system's "
        f"{parts[0]['measure']} if that proves true. Data on the first would tell you most."
    )
    header = ["Part", "Low MTBF", "High MTBF", "If low", "If high"]
    return Section("Parts whose uncertainty matters most", [("Shown", words)], Table(header, rows))


def _point_design(result: "Result", found: Uncertainty) -> Section | None:
    if not (point := found.get("point_design")):
        return None
    title, changes = "The design for point values", point["changes"]
    if "measures" not in point:
        return Section(title, [("Design", "No design meets the limits and floors at the point values.")])
    which = "The best" if point["status"] == "optimal" else "The best found"
    count = f"differs in {len(changes):,} of the {len(result.subsystems):,} subsystems"
    lines = [("Design", f"{which} for point values {count if changes else 'is the same'}.")]
    names = [name for name in (result.goal, *result.require) if name in MEASURES and name in point["measures"]]
    for name in dict.fromkeys(names):
        promised, expected, ours = (
            _figure(name, each[name], each.get(f"un{name}"))
            for each in (point["promised"], point["measures"], result.measures)
        )
        words = f"Point values promise {promised}. In expectation it gives {expected}"
        lines.append((_title(result, name), words + (f", against {ours} for the chosen design." if changes else ".")))
    if changes and result.goal is not None and result.goal in result.uses:
        used = f"It uses {amount(point['uses'][result.goal])}, against {amount(result.uses[result.goal])}."
        lines.append((capital(result.goal), used))
    lines += _floors(point.get("floors", {}))
    if len(changes) > _MAX_CHANGES:
        lines.append(("Shown", f"The first {_MAX_CHANGES} differences. The JSON result has them all."))
    rows = [[change["subsystem"], change["point"], change["chosen"]] for change in changes[:_MAX_CHANGES]]
    return Section(title, lines, Table(["Subsystem", "For point values", "Chosen"], rows, left=3) if rows else None)
