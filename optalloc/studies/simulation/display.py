"""A simulation in words and tables."""

import html as markup
import math
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

from optalloc.model.figures import amount, printable, probability, rounded
from optalloc.model.summary import Table, capital, label, labelled, layout
from optalloc.model.units import short_name

if TYPE_CHECKING:
    from optalloc.studies.simulation.outcome import Estimate, Simulation

_MOST_ROWS = 60
_CHANCES = ("reliability", "reliability_with_repair", "availability", "fill_rate")
_MAIN = (*_CHANCES, "mttf", "mtbf", "mttr", "backorders", "running_cost", "total_cost", "profit")
_ACTIVITIES = ("repairing", "inspecting", "replacing", "corrective_rate", "preventive_rate", "replacement_rate")
_MARKS = {"near": "near", "approximate": "approximate", "disagrees": "DISAGREES"}


def _shown(estimates: Mapping[str, "Estimate"], *, activities: bool = True) -> list[str]:
    return [key for key in _MAIN + (*_ACTIVITIES, "visit_rate") * activities if key in estimates]


def _title(key: str, unit: str) -> str:
    name = capital(label(key))
    if key in ("mttf", "mtbf", "mttr"):
        return f"{name} ({unit})"
    if key in _ACTIVITIES[:3]:
        return f"Crews {key}"
    return f"{name} (per {unit})" if key.endswith(("_cost", "profit", "_rate")) and key not in _CHANCES else name


def _cells(key: str, estimates: Mapping[str, "Estimate"]) -> list[str]:
    own, rest = estimates[key], estimates.get(f"un{key}")
    width = own.high - own.low
    # Enough digits to tell the two limits apart.
    digits = 3 + max(0, math.floor(math.log10(abs(own.high) / width))) if 0 < width < math.inf and own.high else 4

    def write(value: float | None, complement: float | None) -> str:
        if value is None:
            return ""
        return probability(value, complement) if key in _CHANCES else amount(value, min(digits, 9))

    low, high = write(own.low, rest and rest.high), write(own.high, rest and rest.low)
    interval = f"{low} to {high}" if low != high else "certain"
    if own.value is None and own.low == 0:
        interval = f"below {high}"
    elif (own.value is None or own.high == math.inf) and low != high:
        interval = f"above {low}"
    simulated = write(own.value, rest and rest.value) or "none seen"
    analytic = write(own.analytic, rest and rest.analytic)
    return [simulated, interval, f"{own.seen:,}", analytic, _MARKS.get(own.verdict or "", "")]


def _chosen(simulation: "Simulation") -> tuple[list[str], bool]:
    """The subsystems to show, those in doubt and the weakest first, and whether there is room for their activities."""
    subsystems = simulation.subsystems
    for activities in (True, False):
        if sum(len(_shown(own, activities=activities)) for own in subsystems.values()) <= _MOST_ROWS:
            return list(subsystems), activities

    def concern(name: str) -> tuple[bool, float]:
        own = subsystems[name]
        lost = own.get("unavailability") or own.get("unreliability")
        return any(estimate.verdict == "disagrees" for estimate in own.values()), (lost and lost.value) or 0.0

    return sorted(subsystems, key=concern, reverse=True)[:8], False


def table(simulation: "Simulation") -> tuple[Table, str]:
    """The estimates, and a line on the subsystems left out."""
    unit, (names, activities) = short_name(simulation.time_unit), _chosen(simulation)
    alone = len(simulation.subsystems) == 1
    system = dict(simulation.measures)
    if alone:
        system = {**simulation.subsystems[names[0]], **system}
    groups = [("System", system)]
    groups += [(f"At {rounded(time)} {unit}", dict(own)) for time, own in simulation.curves.items()]
    groups += [] if alone else [(name, dict(simulation.subsystems[name])) for name in names]
    rows = []
    for name, estimates in groups:
        keys = _shown(estimates, activities=activities)
        keys += [key for key in ("outage_frequency",) if key in estimates and estimates[key].verdict == "disagrees"]
        rows += [["" if place else name, _title(key, unit), *_cells(key, estimates)] for place, key in enumerate(keys)]
    header = ["", "Measure", "Simulated", f"{amount(100 * simulation.confidence)}% interval", "Seen", "Analytic", ""]
    count = len(simulation.subsystems)
    omitted = f"These are the {len(names)} weakest of {count:,}; the JSON has them all." if len(names) < count else ""
    width = len(header) if any(row[-1] for row in rows) else -1
    return Table(header[:width], [row[:width] for row in rows], 2), omitted


def headline(simulation: "Simulation") -> str:
    groups = [simulation.measures, *simulation.curves.values(), *simulation.subsystems.values()]
    if len(simulation.subsystems) == 1:
        groups = [{**groups[-1], **groups[0]}, *groups[1:-1]]
    verdicts = Counter(own[key].verdict for own in groups for key in _shown(own) if own[key].verdict)
    total = verdicts.total()
    if not simulation.agrees:
        return f"The simulation disagrees with {max(verdicts['disagrees'], 1):,} of the {total:,} analytic figures"
    if not total:
        return "Simulated, with no analytic figures to compare"
    inside = f"{verdicts['inside']:,} of the {total:,} analytic figures are inside their intervals"
    return f"No disagreement: {inside}" + (f", and {verdicts['near']:,} near" if verdicts["near"] else "")


def remarks(simulation: "Simulation") -> list[tuple[str, str]]:
    unit, effort = short_name(simulation.time_unit), [f"about {simulation.events:,} events"]
    if simulation.runs:
        length = f" of {rounded(simulation.mission_time)} {unit}" if simulation.mission_time else ""
        effort.append(f"{simulation.runs:,} missions{length}")
    if simulation.horizon:
        effort.append(f"a long run of {amount(simulation.horizon, 3)} {unit}")
    return [("Effort", ", ".join(effort) + f"; seed {simulation.seed}")] + [("Note", n) for n in simulation.notes]


def text(simulation: "Simulation") -> str:
    estimates, omitted = table(simulation)
    blocks = [
        [printable(simulation.name or "")],
        [*layout(estimates), omitted],
        [headline(simulation) + "."],
        labelled(remarks(simulation)),
    ]
    return "\n\n".join(filter(None, ("\n".join(filter(None, block)) for block in blocks)))


def html(simulation: "Simulation") -> str:
    return f"<pre>{markup.escape(text(simulation))}</pre>"
