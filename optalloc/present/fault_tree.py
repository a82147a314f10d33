"""A fault tree in its own terms: the top event's probability, its minimal cut sets, and each event's importance."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from optalloc.model.formatting import amount, percent, rounded, written
from optalloc.model.units import short_name
from optalloc.model.wording import counted
from optalloc.present.tables import Section, Table

if TYPE_CHECKING:
    from optalloc.model.result import Result, SubsystemResult

_MOST_IMPORTANT = 15


def chance(probability: float) -> str:
    return written(probability, ".3e")


def of_event(result: "Result", event: "SubsystemResult") -> float:
    assert result.top_event is not None
    return event.measures[result.top_event["measure"]]


def top_probability(result: "Result") -> str:
    """In words, with what it is today if that differs."""
    assert result.top_event is not None
    measure = result.top_event["measure"]
    words = "at most " * (measure.removeprefix("un") in result.lower_bounds) + chance(result.measures[measure])
    if measure == "unreliability" and result.mission_time:
        words += f" in {rounded(result.mission_time)} {short_name(result.time_unit)}"
    today = result.baseline.measures.get(measure) if result.baseline and result.top_event["changed"] else None
    return (
        words + " of the time" * (measure == "unavailability") + (f", against {chance(today)} today" if today else "")
    )


def facts(result: "Result") -> list[tuple[str, str]]:
    top = result.top_event
    return [("Top event", f"{top['name']}, with a probability of {top_probability(result)}")] if top else []


def changed(result: "Result") -> tuple[Sequence["SubsystemResult"], str]:
    """The events that the design changes, and a line on the others."""
    assert result.top_event is not None
    names = set(result.top_event["changed"])
    events, others = [own for own in result.subsystems if own.name in names], len(result.subsystems) - len(names)
    if not events:
        return events, "No event is changed."
    rest = f" The other {others:,} stay as they are." if others > 1 else " The other stays as it is." * others
    return events, f"What to change: {'this' if len(events) == 1 else 'these'} {counted(len(events), 'event')}.{rest}"


def sections(result: "Result") -> list[Section]:
    top = result.top_event
    if top is None or not (whole := result.measures[top["measure"]]):
        return []
    rows = [
        [" and ".join(each["events"]), chance(each["probability"]), percent(min(each["probability"] / whole, 1.0))]
        for each in top["cut_sets"]
    ]
    product = "A set's probability is the product of its events' own. The sets overlap, and so do their shares."
    cut_sets = Section(
        "Likeliest minimal cut sets", [("Note", product)], Table(["Events", "Probability", "Share"], rows)
    )
    return [cut_sets, _importance(result, whole)]


def _importance(result: "Result", whole: float) -> Section:
    # Events that tie but for rounding keep their order.
    ranked = sorted(result.subsystems, key=lambda own: -float(f"{of_event(result, own) * (own.importance or 0.0):.9e}"))
    shown = ranked[:_MOST_IMPORTANT]
    described = any(own.description for own in shown)
    rows = []
    for own in shown:
        fails, birnbaum = of_event(result, own), own.importance or 0.0
        figures = chance(fails), chance(birnbaum), percent(min(fails * birnbaum / whole, 1.0))
        worth = amount(1 + (1 - fails) * birnbaum / whole, 3)
        rows.append([own.name, *[own.description or ""] * described, *figures, worth])
    header = ["Event", *["Description"] * described, "Probability", "Birnbaum", "Criticality", "RAW"]
    meaning = (
        "Criticality is the share of the top event's probability that would go if the event never happened. RAW, the "
        "risk achievement worth, is the factor by which it would grow if the event were certain."
    )
    if len(shown) < len(ranked):
        meaning += f" These are the {len(shown)} most critical of {len(ranked):,}; a saved result has them all."
    return Section("Importance", [("Note", meaning)], Table(header, rows, 1 + described))
