"""The answer in plain words, and its headline figures."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from optalloc.allocate.formulation.objective import MONEY
from optalloc.model import wording
from optalloc.model.formatting import amount, rounded
from optalloc.model.result import Result, SubsystemResult
from optalloc.model.subsystem import key_named
from optalloc.model.units import hours_in, short_name
from optalloc.present import summary
from optalloc.schemes import scheme_named

_MAX_SPELT_OUT = 6
_AIMS = {
    "reliability": "the highest reliability",
    "availability": "the highest availability",
    "mtbf": "the longest mean time between failures",
    "profit": "the highest profit",
}


class Tile(NamedTuple):
    title: str
    value: str
    remark: str


def listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def badge(result: Result) -> str:
    if result.method == "evaluate":
        return "Does not meet its requirements" if result.status == "infeasible" else "Evaluated as given"
    if result.status == "feasible" and result.gap is not None and result.gap < 0.01:
        return f"Within {_gap(result.gap)} of the best"
    words = {"optimal": "Proven best", "feasible": "Not proven best", "infeasible": "No design is possible"}
    return words.get(result.status, "No design found")


def verdict(result: Result) -> str:
    """What was asked, and how far the answer is proven."""
    if result.status == "unknown":
        return f"{summary.headline(result)}. Allow the search more time."
    if result.status == "infeasible":
        who = "This design does not meet" if result.subsystems else "No design can meet"
        return f"{who} the requirements: {result.reason}."
    terms = [f"{name} at most {amount(limit)}" for name, limit in result.limits.items()]
    terms += [f"{wording.label(key)} at least {summary.figure(result, key, x)}" for key, x in result.require.items()]
    if result.method == "evaluate" or result.goal is None:
        meets = f" It meets the requirements: {listed(terms)}." if terms else ""
        return f"This design was evaluated as given; no alternative was searched for.{meets}"
    aim = _AIMS.get(result.goal, f"the lowest {wording.label(result.goal)}")
    among = f"with {listed(terms)}" if terms else "considered"
    if result.status == "optimal":
        return f"This design has {aim} of all the designs {among}."
    found = f"This design has {aim} found among the designs {among}. It is not proven best"
    if result.bound is None or result.gap is None or result.gap == math.inf:
        return f"{found}, and how far it may fall short is not known."
    return f"{found}, but none can do better than {summary.bound(result)}, a gap of at most {_gap(result.gap)}."


def _gap(gap: float) -> str:
    """Rounded up, as it is a promise."""
    step = max(0.001, 10.0 ** math.floor(math.log10(max(10 * gap, 1e-9))))
    return f"{amount(max(1, math.ceil(100 * gap / step)) * step, 3)}%"


def outcome(result: Result) -> str:
    """What the design buys."""
    measures, sentences = result.measures, []
    if not result.subsystems:
        return ""
    if all(own.stock is not None for own in result.subsystems):
        bought = [own.to_buy for own in result.subsystems if own.to_buy]
        kinds = f"{len(bought):,} of the {counted(len(result.subsystems), 'part')}"
        sentences.append(f"Buy {counted(sum(bought), 'spare')}, covering {kinds}." if bought else "Buy no spares.")
    elif len(result.subsystems) > _MAX_SPELT_OUT:
        units = sum(own.units for own in result.subsystems)
        spares = sum(own.units - own.required for own in result.subsystems)
        stock = sum(own.stock or 0 for own in result.subsystems)
        held = f", and keeps {stock:,} more in stock" if stock else ""
        across = counted(len(result.subsystems), "subsystem")
        sentences.append(f"It fits {counted(units, 'unit')} across {across}, {spares:,} of them redundant{held}.")
    if "reliability" in measures:
        mission = f"a mission of {_time(result, result.mission_time)}" if result.mission_time else "the mission"
        at_most = "at most " * ("reliability" in result.lower_bounds)
        sentences.append(f"The chance of a failure during {mission} is {at_most}{_odds(measures['unreliability'])}.")
    if "availability" in measures and 0 < measures.get("mtbf", 0) < math.inf and "mttr" in measures:
        apart, lasting = (duration(measures[key] * (hours_in(result.time_unit) or 1)) for key in ("mtbf", "mttr"))
        sentences.append(f"On average the system runs for {apart} between outages, and an outage lasts {lasting}.")
    elif "availability" in measures:
        sentences.append(f"A system is unavailable {percent(measures['unavailability'])} of the time.")
    if result.usual_rule:
        sentences.append(f"For comparison, stocking {dict(summary.facts(result))['Usual rule']}.")
    if len(result.subsystems) > 1 and result.weakest:
        sentences.append(f"The weakest link is {summary.weakest(result)}.")
    return " ".join(sentences)


def actions(result: Result) -> list[tuple[str, str]]:
    """For a small system, what to do about each subsystem."""
    if len(result.subsystems) > _MAX_SPELT_OUT:
        return []
    return [(own.name, _action(result, own)) for own in result.subsystems]


def _action(result: Result, own: SubsystemResult) -> str:
    if own.stock is not None:
        return f"hold {counted(own.stock, 'spare')}" + f", {own.to_buy} of them new" * (own.to_buy != own.stock)
    units = [f"{count} x {name}" for name, count in own.parts.items()]
    words = [f"fit {listed(units)}"] if units else []
    spares, warm = own.units - own.required, own.warm or 0
    if own.arrangement:
        words = [f"fit {own.arrangement}"]
    elif own.parts and spares and own.warm is not None:
        kinds = [f"{count} on {kind} standby" for kind, count in (("warm", warm), ("cold", spares - warm)) if count]
        words[0] += f", with {listed([f'{own.required} running', *kinds])}"
    elif own.parts and spares and scheme_named(own.scheme).spares_wait:
        words[0] += f", used in the order {', '.join(own.lineup)}" if own.lineup else ", used one at a time"
    elif own.parts and spares:
        words[0] += f", of which {own.required} must work"
    if own.crews is not None:
        words.append(f"keep {counted(own.crews, 'repair crew')}")
    if own.repair_rate:
        words.append(f"repair a unit in {_time(result, 1 / own.repair_rate)} on average")
    if own.pm_interval is not None:
        endless = own.pm_interval == math.inf
        words.append("run to failure" if endless else f"renew a unit after {_time(result, own.pm_interval)} of running")
    if own.announced is not None:
        words.append("monitor it, so that failures are found at once" if own.announced else "leave it unmonitored")
    words += [f"set {name} to {rounded(level)}" for name, level in (own.parameters or {}).items()]
    words += [f"set the {key_named(key).title} to {rounded(level)}" for key, level in (own.decisions or {}).items()]
    return "; ".join(words) or "as its Markov chain describes"


def tiles(result: Result) -> list[Tile]:
    measures, unit, made = result.measures, short_name(result.time_unit), []
    wanted = (result.goal or "", *result.require, "availability", "reliability", "profit", "total_cost", *result.uses)
    for key in dict.fromkeys((*wanted, *["mttf"] * (summary.main_measure(result) is None))):
        if key in result.uses:
            limit = f"of {amount(result.limits[key])} allowed" if key in result.limits else "in all"
            made.append(Tile(wording.capital(key), amount(result.uses[key]), limit))
        elif key in measures:
            value, remarks = summary.figure(result, key, measures[key], measures.get(f"un{key}")), []
            if key in MONEY:
                value, remarks = rounded(measures[key]), [f"per {unit}"]
            if key == "availability":
                remarks.append(f"down {duration(8760 * measures['unavailability'])} a year")
            if key == "reliability" and result.mission_time:
                remarks.append(f"over {_time(result, result.mission_time)}")
            if key in result.lower_bounds:
                remarks.append("a lower bound")
            if key in result.require:
                remarks.append(f"{summary.figure(result, key, result.require[key])} required")
            made.append(Tile(wording.capital(wording.label(key)), value, "; ".join(remarks)))
    return made


def _time(result: Result, time: float) -> str:
    return f"{amount(time, 4)} {short_name(result.time_unit)}"


def duration(hours: float) -> str:
    sizes = {"years": 8760.0, "days": 24.0, "hours": 1.0, "minutes": 1 / 60}
    unit = next((unit for unit, size in sizes.items() if hours >= 2 * size), "seconds")
    return f"{amount(hours / sizes.get(unit, 1 / 3600), 3)} {unit}"


def percent(share: float) -> str:
    return "over 99.9%" if 0.999 < share < 1 else f"{amount(100 * share, 3)}%"


def _odds(fails: float) -> str:
    return f"about 1 in {amount(float(f'{1 / fails:.2g}'))}" if 1e-300 < fails < 0.1 else percent(fails)
