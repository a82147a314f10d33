"""How designs differ: in a phrase, or side by side."""

import math
import operator
from collections.abc import Mapping
from dataclasses import fields, replace

from optalloc.model.formatting import amount
from optalloc.model.measures import MEASURES
from optalloc.model.result import Result, SubsystemResult
from optalloc.model.subsystem import key_named
from optalloc.model.units import short_name
from optalloc.model.wording import capital, counted, describe, in_words, label, scheme_of
from optalloc.present import money, safety, summary
from optalloc.present.tables import Table

_MOST_SUBSYSTEMS, _MOST_NAMED = 60, 4
_UNITS = ""
_FIGURES = ("measures", "uses", "costs", "importance")
_DECIDED = operator.attrgetter(*(each.name for each in fields(SubsystemResult) if each.name not in _FIGURES))
Decisions = Mapping[str, Mapping[str, str] | int]
"""For a stock, its number of spares. For any other subsystem or a train, each decision in words, under its name."""


def decisions_of(result: Result) -> Decisions:
    trains = {
        f"Train ({train['name']})": {_UNITS: train["arrangement"].partition(" (")[0]} for train in result.trains or ()
    }
    return trains | {own.name: _decided(result, own) if own.stock is None else own.stock for own in result.subsystems}


def between(before: Result, after: Result, prices: Mapping[str, float]) -> str:
    """The `changes` from one result to another. Of a large plant, only the few subsystems that differ are worded."""
    pairs = zip(before.subsystems, after.subsystems, strict=True)
    differing = [pair for pair in pairs if _DECIDED(pair[0]) != _DECIDED(pair[1])]
    old, new = (
        replace(result, subsystems=[pair[at] for pair in differing]) for at, result in enumerate((before, after))
    )
    return changes(decisions_of(old), decisions_of(new), prices)


def _decided(result: Result, own: SubsystemResult) -> dict[str, str]:
    if not own.is_fitted:
        return {_UNITS: describe(own)}
    is_plain = list(own.parts) == [own.name] and not own.arrangement
    found = {_UNITS: counted(own.units, "unit") if is_plain else describe(replace(own, required=1))}
    # How many units of a size must work follows from the demand, and is no decision.
    found |= {"required": "" if result.capacity else str(own.required), "scheme": scheme_of(own)}
    levels = {key: getattr(own, key) for key in ("warm", "crews", "repair_rate", "pm_interval")}
    for key, level in (levels | dict(own.decisions or {})).items():
        if level is not None:
            found["warm spares" if key == "warm" else key_named(key).title] = _level(result, key_named(key).kind, level)
    found |= {name: _level(result, "rate", level) for name, level in (own.parameters or {}).items()}
    return found | ({} if own.announced is None else {"failures": "announced" if own.announced else "unannounced"})


def _level(result: Result, kind: str, level: float) -> str:
    if kind == "time":
        return safety.interval(result, level) if level < math.inf else "none"
    return amount(level, 3) + f" per {short_name(result.time_unit)}" * (kind == "rate")


def changes(before: Decisions, after: Decisions, prices: Mapping[str, float]) -> str:
    """As in "pump: 3 x A (was 2), crews 2 (was 1)", or "5 more spares (4 x P1, 1 x P7)".

    The spares that are named are those whose change is worth most at the `prices`.
    """
    spares, others = {}, []
    for name, new in after.items():
        if (old := before[name]) == new:
            continue
        if isinstance(old, int) and isinstance(new, int):
            spares[name] = new - old
        else:
            others.append(f"{name}: {_contrast(_as_words(old), _as_words(new))}")
    if len(others) > _MOST_NAMED + 1:
        others[_MOST_NAMED:] = [f"{len(others) - _MOST_NAMED:,} other subsystems change too"]
    for sign, word in ((1, "more"), (-1, "fewer")):
        moved = [name for name in spares if sign * spares[name] > 0]
        moved.sort(key=lambda name: (-abs(spares[name]) * prices.get(name, 0.0), -abs(spares[name])))
        named = ", ".join([f"{sign * spares[name]:,} x {name}" for name in moved[:_MOST_NAMED]])
        rest = f" and {counted(len(moved) - _MOST_NAMED, 'other part')}" * (len(moved) > _MOST_NAMED)
        total = sign * sum(spares[name] for name in moved)
        others += [f"{total:,} {word} spare{'s' * (total > 1)} ({named}{rest})"] * bool(moved)
    return "; ".join(others) or "the same numbers, placed or set otherwise"


def _as_words(decided: Mapping[str, str] | int) -> Mapping[str, str]:
    return {_UNITS: counted(decided, "spare")} if isinstance(decided, int) else decided


def _contrast(old: Mapping[str, str], new: Mapping[str, str]) -> str:
    """A decision that only the old design had, such as its warm spares, has gone with its scheme or its units."""
    said = []
    for key, now in new.items():
        if (was := old.get(key)) == now or (key in ("required", "scheme") and was is None):
            continue
        count, _, what = (was or "").partition(" ")
        if (
            count[:1].isdigit()
            and "+" not in what
            and what.removesuffix("s") == now.partition(" ")[2].removesuffix("s")
        ):
            was = count
        said.append(f"{key} {now}".strip() + f" (was {was})" * (was is not None))
    return ", ".join(said or [f"no {key}" for key in old if key not in new])


def designs_in_words(results: "list[Result]") -> dict[str, list[str]]:
    """For each subsystem, its design in each result. The scheme is named only where it differs."""
    each = [{own.name: own for own in result.subsystems} for result in results]
    found = {}
    for name in dict.fromkeys(name for named in each for name in named):
        designs = [named.get(name) for named in each]
        with_scheme = len({own.scheme for own in designs if own and own.is_fitted}) > 1
        found[name] = [in_words(own, with_scheme) if own else "" for own in designs]
    return found


def side_by_side(named: Mapping[str, Result]) -> Table:
    """A column for each design, with its figures, and then the subsystems in which they differ."""
    results = list(named.values())
    rows = [
        [capital(name), *(money.resource(each, name, each.uses[name]) if name in each.uses else "" for each in results)]
        for name in dict.fromkeys(name for each in results for name in each.uses)
    ]
    asked = {name for each in results for name in (each.goal, summary.main_measure(each), *each.require)}
    rows += [
        [capital(label(name)), *(_figure(each, name) for each in results)]
        for name in MEASURES
        if (name in asked or MEASURES[name].column == "money") and any(name in each.measures for each in results)
    ]
    designs = designs_in_words(results)
    differing = [[name, *words] for name, words in designs.items() if len(set(words)) > 1 or len(words) == 1]
    rows += differing[:_MOST_SUBSYSTEMS]
    for count, words in (
        (len(differing) - _MOST_SUBSYSTEMS, "differ too"),
        (len(designs) - len(differing), "the same"),
    ):
        rows += [[f"{count:,} other subsystem{'s' * (count > 1)}", *[words] * len(results)]] * (count > 0)
    return Table(["", *named], rows, left=1 + len(results))


def _figure(result: Result, name: str) -> str:
    if name not in result.measures:
        return ""
    if name in money.RATES:
        return money.a_year(result, result.measures[name])
    return summary.figure(result, name, result.measures[name], result.measures.get(f"un{name}"))
