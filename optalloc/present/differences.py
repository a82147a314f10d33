"""How designs differ: in a phrase, or side by side."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from optalloc.model.measures import MEASURES
from optalloc.model.subsystem import key_named
from optalloc.model.wording import capital, counted, in_words, label
from optalloc.present import money, summary
from optalloc.present.tables import Table

if TYPE_CHECKING:
    from optalloc.model.result import Result

_MOST_SUBSYSTEMS, _MOST_NAMED = 60, 4
Decisions = Mapping[str, str | int]
"""For each subsystem or train, its design in words, or the number of spares in its stock."""


def decisions_of(result: "Result") -> Decisions:
    trains = {f"Train {train['name']}": train["arrangement"] for train in result.trains or ()}
    usual = key_named("scheme").default
    return trains | {
        own.name: own.stock
        if own.stock is not None
        else in_words(own if own.copies is None else replace(own, copies=None), with_scheme=own.scheme != usual)
        for own in result.subsystems
    }


def changes(before: Decisions, after: Decisions) -> str:
    """As in "pump: 3 x A in place of 2 x A", or "5 more spares (4 x P1, 1 x P7)"."""
    spares, others = {}, []
    for name, new in after.items():
        if (old := before[name]) == new:
            continue
        if isinstance(old, int) and isinstance(new, int):
            spares[name] = new - old
        else:
            gone, come = contrast(str(old), str(new))
            others.append(f"{name}: {come} in place of {gone}")
    if len(others) > _MOST_NAMED + 1:
        others[_MOST_NAMED:] = [f"{len(others) - _MOST_NAMED:,} other subsystems change too"]
    for sign, word in ((1, "more"), (-1, "fewer")):
        moved = sorted((name for name in spares if sign * spares[name] > 0), key=lambda name: -sign * spares[name])
        named = ", ".join([f"{sign * spares[name]:,} x {name}" for name in moved[:_MOST_NAMED]])
        rest = f" and {counted(len(moved) - _MOST_NAMED, 'other part')}" * (len(moved) > _MOST_NAMED)
        total = sign * sum(spares[name] for name in moved)
        others += [f"{total:,} {word} spare{'s' * (total > 1)} ({named}{rest})"] * bool(moved)
    return "; ".join(others) or "the same numbers, placed or set otherwise"


def contrast(before: str, after: str) -> tuple[str, str]:
    """Two designs in words, without the decisions that they share."""
    old, new = before.split(", "), after.split(", ")
    gone, come = [words for words in old if words not in new], [words for words in new if words not in old]
    return (", ".join(gone), ", ".join(come)) if gone and come else (before, after)


def designs_in_words(results: "list[Result]") -> dict[str, list[str]]:
    """For each subsystem, its design in each result. The scheme is named only where it differs."""
    each = [{own.name: own for own in result.subsystems} for result in results]
    found = {}
    for name in dict.fromkeys(name for named in each for name in named):
        designs = [named.get(name) for named in each]
        with_scheme = len({own.scheme for own in designs if own and own.is_fitted}) > 1
        found[name] = [in_words(own, with_scheme) if own else "" for own in designs]
    return found


def side_by_side(named: Mapping[str, "Result"]) -> Table:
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


def _figure(result: "Result", name: str) -> str:
    if name not in result.measures:
        return ""
    if name in money.RATES:
        return money.a_year(result, result.measures[name])
    return summary.figure(result, name, result.measures[name], result.measures.get(f"un{name}"))
