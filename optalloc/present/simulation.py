"""A simulation in words and tables."""

import html as markup
import math
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

from optalloc.model.formatting import amount, printable, probability, rounded
from optalloc.model.measures import MEASURES, has_unit, measures_in
from optalloc.model.units import short_name
from optalloc.model.wording import capital, label
from optalloc.present import money
from optalloc.present.tables import Table, labelled, layout, table_html

if TYPE_CHECKING:
    from optalloc.simulation.outcome import Estimate, Simulation

_MAX_ROWS = 60
_CHANCES = measures_in("chance")
_ACTIVITIES = ("repairing", "inspecting", "replacing", "corrective_rate", "preventive_rate", "replacement_rate")
_MARKS = {"near": "near", "approximate": "approximate", "disagrees": "DISAGREES"}


def _shown(estimates: Mapping[str, "Estimate"], *, activities: bool = True) -> list[str]:
    tested = ("unavailability",) * ("pfh" in estimates)
    work = (*_ACTIVITIES, "visit_rate") * activities
    return [key for key in dict.fromkeys((*tested, *_CHANCES, *MEASURES, *work)) if key in estimates]


def _title(key: str, unit: str, currency: str | None) -> str:
    name = "PFDavg" if key == "unavailability" else capital(label(key))
    if has_unit(key, "time"):
        return f"{name} ({unit})"
    if key in _ACTIVITIES[:3]:
        return f"Crews {key}"
    if key in money.RATES:
        return f"{name} ({currency + ' ' if currency else ''}per {unit})"
    is_rate = has_unit(key, "rate") if key in MEASURES else key.endswith("_rate")
    return f"{name} (per {unit})" if is_rate else name


def _unseen(key: str, estimate: "Estimate") -> str:
    """What happened, where it gives a bound and no estimate."""
    if key not in _CHANCES:
        return "no outage" if key in ("mttf", "mtbf") else "none seen"
    bad, good = {"availability": ("never up", "never down"), "fill_rate": ("none met", "all met")}.get(
        key, ("all failed", "none failed")
    )
    return bad if estimate.low == 0 and estimate.high < 1 else good


def _cells(key: str, estimates: Mapping[str, "Estimate"]) -> list[str]:
    own = estimates[key]
    rest = estimates.get(f"un{key}")
    width = own.high - own.low
    # Enough digits to tell the two limits apart.
    digits = 3 + max(0, math.floor(math.log10(abs(own.high) / width))) if 0 < width < math.inf and own.high else 4

    def write(value: float | None, complement: float | None) -> str:
        if value is None:
            return ""
        return probability(value, complement) if key in _CHANCES else amount(value, min(digits, 9))

    low, high = write(own.low, rest.high if rest else None), write(own.high, rest.low if rest else None)
    interval = f"{low} to {high}" if low != high else "certain"
    if own.value is None and (own.low, own.high) == (0, 1) and key in _CHANCES:
        interval = "no bound"
    elif own.value is None and own.low == 0:
        interval = f"below {high}"
    elif (own.value is None or own.high == math.inf) and low != high:
        interval = f"above {low}"
    simulated = write(own.value, rest.value if rest else None) or _unseen(key, own)
    analytic = write(own.analytic, rest.analytic if rest else None)
    return [simulated, interval, f"{own.seen:,}", analytic, _MARKS.get(own.verdict or "", "")]


def _chosen(simulation: "Simulation") -> tuple[list[str], bool]:
    """The subsystems to show, those in doubt and the weakest first, and whether there is room for their activities."""
    subsystems = simulation.subsystems
    for activities in (True, False):
        if sum(len(_shown(own, activities=activities)) for own in subsystems.values()) <= _MAX_ROWS:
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
        rows += [
            ["" if place else name, _title(key, unit, simulation.currency), *_cells(key, estimates)]
            for place, key in enumerate(keys)
        ]
    header = ["", "Measure", "Simulated", f"{amount(100 * simulation.confidence)}% interval", "Seen", "Analytic", ""]
    count = len(simulation.subsystems)
    omitted = f"These are the {len(names)} weakest of {count:,}; the JSON has them all." if len(names) < count else ""
    width = len(header) if any(row[-1] for row in rows) else -1 if any(row[-2] for row in rows) else -2
    return Table(header[:width], [row[:width] for row in rows], 2), omitted


def headline(simulation: "Simulation") -> str:
    groups = [simulation.measures, *simulation.curves.values(), *simulation.subsystems.values()]
    if len(simulation.subsystems) == 1:
        groups = [{**groups[-1], **groups[0]}, *groups[1:-1]]
    verdicts = Counter(own[key].verdict for own in groups for key in _shown(own) if own[key].verdict)
    total = verdicts.total()
    if not simulation.agrees:
        return f"The simulation disagrees with the analytic figures: {max(verdicts['disagrees'], 1):,} of {total:,}"
    if not total:
        return "Simulated, with no analytic figures to compare"
    others = [f"{verdicts[verdict]:,} {verdict}" for verdict in ("near", "approximate") if verdicts[verdict]]
    inside = f"the interval holds the analytic figure for {verdicts['inside']:,} of {total:,}"
    return ", ".join([f"No disagreement: {inside}", *others])


def remarks(simulation: "Simulation", shown: Table) -> list[tuple[str, str]]:
    unit, effort = short_name(simulation.time_unit), [f"about {simulation.events:,} events"]
    if simulation.runs:
        length = f" of {rounded(simulation.mission_time)} {unit}" if simulation.mission_time else ""
        effort.append(f"{simulation.runs:,} missions{length}")
    if simulation.horizon:
        effort.append(f"a long run of {amount(simulation.horizon, 3)} {unit}")
    marks = {row[-1] for row in shown.rows}
    lines = [("Effort", ", ".join(effort) + f"; seed {simulation.seed}")]
    lines += [("Near", "Outside the interval, by no more than chance explains among so many figures.")] * (
        "near" in marks
    )
    return lines + [("Note", note) for note in simulation.notes]


def text(simulation: "Simulation") -> str:
    estimates, omitted = table(simulation)
    blocks = [
        [printable(simulation.name or "")],
        [*layout(estimates), omitted],
        [headline(simulation) + "."],
        labelled(remarks(simulation, estimates)),
    ]
    return "\n\n".join(filter(None, ("\n".join(filter(None, block)) for block in blocks)))


def html(simulation: "Simulation") -> str:
    estimates, omitted = table(simulation)
    title = markup.escape(": ".join(filter(None, [simulation.name, headline(simulation)])))
    lines = Table([], [list(line) for line in remarks(simulation, estimates)], 2)
    return "\n".join([f"<p><b>{title}</b></p>", table_html(estimates, [omitted]), table_html(lines)])
