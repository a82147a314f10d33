"""Several designs side by side."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from optalloc.model.measures import MEASURES
from optalloc.model.wording import capital, in_words, label
from optalloc.present import money, summary
from optalloc.present.tables import Table

if TYPE_CHECKING:
    from optalloc.model.result import Result

_MOST_SUBSYSTEMS = 60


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
