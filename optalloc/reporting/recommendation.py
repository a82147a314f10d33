"""The answer in plain words, and its headline figures."""

import math
from typing import NamedTuple

from optalloc.model.errors import first_few
from optalloc.model.formatting import HOURS_A_YEAR, IN_NINES, amount, share_of_whole, time_span, used_amount
from optalloc.model.measures import declared
from optalloc.model.result import Result
from optalloc.model.table_account import is_unconfirmed, summary_among
from optalloc.model.units import hours_in, short_name
from optalloc.model.wording import capital, counted, label, listed
from optalloc.present import fault_tree, figures, money, safety, stock, summary
from optalloc.reporting.actions import spelt_out

_SUPERLATIVES = {"backorders": "fewest", "unserved": "least"}
_SPELT = {
    "mtbf": "mean time between failures",
    "mttf": "mean time to failure",
    "unserved": "unserved demand",
    "npv": "net present value",
}
_MOST_TERMS = 8


class Tile(NamedTuple):
    title: str
    value: str
    remark: str


def badge(result: Result) -> str:
    doubt = " on an unconfirmed reading" * is_unconfirmed(result.warnings)
    return _proof(result) + doubt + f", with {counted(len(result.warnings), 'warning')}" * bool(result.warnings)


def table_summary(result: Result) -> list[str]:
    return summary_among(result.notes)


def _proof(result: Result) -> str:
    if result.status == "unknown":
        return "Not known to meet its requirements" if result.subsystems else f"No {stock.noun(result)} found"
    if result.method == "evaluate":
        return "Does not meet its requirements" if result.status == "infeasible" else "Evaluated as given"
    bounded = " on a lower bound" * bool(summary.rests_on_bounds(result))
    if result.status == "feasible" and result.gap is not None and result.gap < 0.01:
        return f"Within {_gap(result.gap)} of the best{bounded}"
    words = {
        "optimal": f"Proven best{bounded}",
        "feasible": "Not proven best",
        "infeasible": f"No {stock.noun(result)} is possible",
    }
    return words[result.status]


def verdict(result: Result) -> str:
    """What was asked, and how far the answer is proven."""
    noun = stock.noun(result)
    if result.status == "unknown":
        return f"{summary.headline(result)}." + " Allow the search more time." * (result.stopped == "time")
    if result.status == "infeasible":
        who = f"This {noun} does not meet" if result.subsystems else f"No {noun} can meet"
        return f"{who} the requirements: {result.reason}."
    terms = _terms(result)
    if result.method == "evaluate" or result.goal is None:
        meets = f" It meets the requirements: {terms}." if terms else ""
        return f"This {noun} was evaluated as given; no alternative was searched for.{meets}"
    best = "lowest" if result.goal in result.uses else _SUPERLATIVES.get(result.goal, declared(result.goal).best)
    aim = f"the {best} {_named(result, result.goal)}"
    if result.goal not in result.lower_bounds and (failure := figures.of_failure(result, result.goal)):
        aim = f"the lowest {failure if failure == 'PFDavg' else failure.lower()}"
    among = f"with {terms}" if terms else "considered"
    if result.status == "optimal":
        return f"This {noun} has {aim} of all the {noun}s {among}.{_caveat(result)}"
    found = f"This {noun} has {aim} found among the {noun}s {among}. It is not proven best"
    if result.bound is None or result.gap is None or result.gap == math.inf:
        return f"{found}, and how far it may fall short is not known.{_caveat(result)}"
    gap = f"none can do better than {summary.bound(result)}, a gap of at most {_gap(result.gap)}"
    return f"{found}, but {gap}.{_caveat(result)}"


def _is_new_spend(result: Result, key: str) -> bool:
    return result.upgrade is not None and key in result.upgrade["new_spend"]


def _named(result: Result, key: str, *, expected: bool = True) -> str:
    if key in result.uses:
        is_new = _is_new_spend(result, key)
        return key if not is_new else "new spend" if key == "cost" else f"new spend of {key}"
    words = "expected " * (expected and summary.is_expected(result, key)) + _SPELT.get(key, label(key))
    return f"lower bound on {words}" if key in result.lower_bounds else words


def _terms(result: Result) -> str:
    """The limits and the floors. With a confidence the floors hold with a chance, and else in expectation."""
    confidence = (result.uncertainty or {}).get("confidence")
    chance = confidence and f"{100 * confidence['asked']:g}%"
    limits = [
        f"{_named(result, name)} at most {summary.figure(result, name, most)}" for name, most in result.limits.items()
    ]
    floors = list(safety.targets(result).values()) if safety.is_about_safety(result) else []
    floors += [
        f"{_named(result, key, expected=not chance)} at {'most' if declared(key).sense == 'min' else 'least'} "
        f"{summary.figure(result, key, floor)}"
        for key, floor in result.require.items()
        if not (safety.is_about_safety(result) and safety.replaces(result, key))
    ]
    if len(floors) > _MOST_TERMS:
        floors[_MOST_TERMS - 1 :] = [f"{len(floors) - _MOST_TERMS + 1:,} further floors"]
    if chance and floors:
        floors[-1] += f", {'all together ' * (len(floors) > 1)}with a chance of at least {chance}"
    return listed(limits + floors + ["your own constraints"] * result.constrained)


def _caveat(result: Result) -> str:
    if not (bounded := listed([label(name) for name in summary.rests_on_bounds(result)])):
        return ""
    return f" The true {bounded} may be higher than its bound, so another {stock.noun(result)} may in truth be better."


def _gap(gap: float) -> str:
    """Rounded up, as it is a promise."""
    step = max(0.001, 10.0 ** math.floor(math.log10(max(10 * gap, 1e-9))))
    return f"{amount(max(1, math.ceil(100 * gap / step)) * step, 3)}%"


def outcome(result: Result) -> str:
    """What the design takes, and what it buys."""
    sentences = [*_size(result), *_performance(result), *_payoff(result)]
    if result.usual_rule:
        sentences.append(f"For comparison, {stock.usual_rule(result, result.usual_rule)}.")
    links = summary.weakest_links(result)
    if len(links) == len(summary.fitted(result)) > 1:
        sentences.append(f"There is no one weakest link, as all {len(links):,} are equally weak.")
    elif links:
        sentences.append(f"The weakest {'links are' if len(links) > 1 else 'link is'} {summary.weakest(result)}.")
    return " ".join(sentences)


def _payoff(result: Result) -> list[str]:
    """What an upgrade is worth, which is the first thing that its sponsor asks."""
    if result.upgrade is None or (npv := result.upgrade.get("npv")) is None or npv <= 0:
        return []
    worth = f"Against keeping today's plant, its net present value is {money.in_currency(result, amount(npv, 4))}"
    if 0 < (payback := result.upgrade.get("discounted_payback") or 0.0) < math.inf:
        worth += f", and its discounted payback is {time_span(payback * (hours_in(result.time_unit) or 1))}"
    return [f"{worth}."]


def _size(result: Result) -> list[str]:
    if stock.is_order(result):
        return [f"Buy {stock.to_buy(result)}."]
    if spelt_out(result):
        return []
    if result.top_event:
        return [f"It changes {len(result.top_event['changed']):,} of the {counted(len(result.subsystems), 'event')}."]
    fitted = summary.fitted(result)
    units, stocked = sum(own.units * (own.copies or 1) for own in fitted), sum(own.stock or 0 for own in fitted)
    spares = (
        ""
        if result.capacity or result.trains
        else f", {sum(own.units - own.required for own in fitted):,} of them redundant"
    )
    held = f", and keeps {stocked:,} more in stock" if stocked else ""
    left_out = [own.name for own in result.subsystems if not own.is_fitted]
    return [
        f"It has {counted(units, 'unit')} across {counted(len(fitted), 'subsystem')}{spares}{held}.",
        *[f"It leaves out {first_few(left_out, 5)}."] * bool(left_out),
    ]


def _performance(result: Result) -> list[str]:
    measures, sentences = result.measures, []
    if result.top_event and result.top_event["measure"] == "unreliability":
        at_most = "at most " * ("reliability" in result.lower_bounds)
        within = f" within {_mission(result)}" if result.mission_time else ""
        sentences.append(f"The chance of the top event{within} is {at_most}{_odds(measures['unreliability'])}.")
    elif "reliability" in measures:
        mission = f"a mission of {_mission(result)}" if result.mission_time else "the mission"
        at_most = "at most " * ("reliability" in result.lower_bounds)
        failure = "a shortfall" if result.capacity else "a failure"
        sentences.append(f"The chance of {failure} during {mission} is {at_most}{_odds(measures['unreliability'])}.")
    if safety.pfd_of(result) is not None:
        sentences += safety.in_sentences(result)
    elif "availability" in measures and result.capacity:
        sentences.append(f"The demand is not met in full {share_of_whole(measures['unavailability'])} of the time.")
    elif "availability" in measures and 0 < measures.get("mtbf", 0) < math.inf and "mttr" in measures:
        apart, lasting = (time_span(measures[key] * (hours_in(result.time_unit) or 1)) for key in ("mtbf", "mttr"))
        sentences.append(f"On average the system runs for {apart} between outages, and an outage lasts {lasting}.")
    elif "availability" in measures:
        sentences.append(f"A system is unavailable {share_of_whole(measures['unavailability'])} of the time.")
    if summary.main_measure(result) == "fill_rate":
        sentences.append(f"It is expected to meet {share_of_whole(measures['fill_rate'])} of the demand at once.")
    if result.backtest:
        met = share_of_whole(result.backtest["fill_rate"])
        sentences.append(f"On the recorded demand that was held back from its planning, it would have met {met}.")
    floors = (result.uncertainty or {}).get("floors", {})
    if reached := summary.confidence(result):
        sentences.append(f"It meets its floors with a chance of at least {reached}.")
    elif floors:
        chance = share_of_whole(round(floors.get("all", next(iter(floors.values())))["chance"], 2))
        which = "all the floors are" if len(floors) > 1 else "the floor is"
        sentences.append(f"The failure rates are uncertain, and the chance that {which} really met is about {chance}.")
    return sentences


def tiles(result: Result) -> list[Tile]:
    wanted = (result.goal or "", *result.require, "availability", "reliability", "profit", "total_cost", *result.uses)
    wanted += ("life_cycle_cost",)
    keys = dict.fromkeys((*wanted, summary.main_measure(result) or "mttf"))
    made = [
        _resource_tile(result, key) if key in result.uses else _measure_tile(result, key)
        for key in keys
        # The table of the sites has their floors.
        if key in result.uses or (key in result.measures and not key.startswith("availability at "))
        if key in result.uses or not safety.replaces(result, key)
    ]
    if top := result.top_event:
        at_most = "at most " * (top["measure"].removeprefix("un") in result.lower_bounds)
        made.insert(0, Tile("Top event", at_most + fault_tree.chance(result.measures[top["measure"]]), top["name"]))
    return [*map(Tile._make, safety.headline_figures(result)), *made]


def _resource_tile(result: Result, key: str) -> Tile:
    remarks = ["new spend"] * (_is_new_spend(result, key))
    remarks += [f"of {used_amount(result.limits[key])} allowed"] if key in result.limits else []
    return Tile(capital(key), money.resource(result, key, result.uses[key]), ", ".join(remarks) or "in all")


def _measure_tile(result: Result, key: str) -> Tile:
    measures, title, remarks = result.measures, capital(summary.title_of(result, key)), []
    value = summary.figure(result, key, measures[key], measures.get(f"un{key}"))
    if key in money.RATES:
        title, value = f"{title} a year", money.in_currency(result, amount(money.yearly(result, measures[key]), 4))
        remarks.append(money.per_time(result, measures[key], 5))
    if key == "availability":
        harm = "short of the demand" if result.capacity else "down"
        remarks.append(f"{harm} {time_span(HOURS_A_YEAR * measures['unavailability'])} a year")
    elif 0 < measures.get(f"un{key}", 0.0) < IN_NINES:
        remarks.append(f"short of 1 by {measures[f'un{key}']:.3g}")
    if key == "reliability" and result.mission_time:
        remarks.append(f"over {_mission(result)}")
    if key in result.lower_bounds:
        remarks.append("a lower bound")
    if key in result.require:
        remarks.append(f"{summary.figure(result, key, result.require[key])} {declared(key).requirement}")
    return Tile(title, value, "; ".join(remarks))


def _mission(result: Result) -> str:
    """As it was given, if that was with a unit."""
    given = result.problem and result.problem.mission_time
    if isinstance(given, str):
        return given
    return f"{amount(result.mission_time or 0.0, 4)} {short_name(result.time_unit)}"


def _odds(fails: float) -> str:
    if 0 < fails <= 1e-12:
        return "less than one in a trillion"
    return f"about 1 in {amount(float(f'{1 / fails:.2g}'))}" if 0 < fails < 0.1 else share_of_whole(fails)
