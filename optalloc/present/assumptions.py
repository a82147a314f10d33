"""What a result assumes, as sentences that say which subsystems each model is for."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

from optalloc.model.wording import capital, counted, listed
from optalloc.schemes import scheme_named

if TYPE_CHECKING:
    from optalloc.model.result import Result

_MOST_NAMED, _MOST_TRACED = 4, 1000
"""In a system of more subsystems than the second, the models are listed without their subsystems."""


def in_sentences(result: "Result") -> list[str]:
    """The clauses that several models share are said once, and then what is particular to each."""
    owners = _owners(result)
    if len(owners) < 2:
        return [f"{capital(phrase)}." for phrase in result.assumptions]
    clauses = {phrase: phrase.split(", ") for phrase in owners}
    uses = Counter(clause for own in clauses.values() for clause in set(own))
    alike = [phrase for phrase, own in clauses.items() if any(uses[clause] > 1 for clause in own)]
    shared = [clause for phrase in alike[:1] for clause in clauses[phrase] if uses[clause] == len(alike)]
    said = []
    if shared:
        names = [name for phrase in alike for name in owners[phrase]]
        said.append(capital(", ".join(shared)) if len(alike) == len(owners) else _of(names, shared))
    for phrase, own in clauses.items():
        if rest := [clause for clause in own if clause not in shared]:
            said.append(_of(owners[phrase], rest))
    return [f"{words}." for words in (*said, *(capital(each) for each in result.assumptions if each not in owners))]


def _owners(result: "Result") -> dict[str, list[str]]:
    """The subsystems of each assumption that is a model's. A result saved without its problem does not know them."""
    found = defaultdict(list)
    for design in result._designs if len(result._designs) <= _MOST_TRACED else ():
        if design.is_fitted and (phrase := scheme_named(design.scheme).assumptions(design)) in result.assumptions:
            found[phrase].append(design.block.name)
    return found


def _of(names: Sequence[str], clauses: Sequence[str]) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], counted(len(names) - _MOST_NAMED + 1, "other")]
    return f"For {listed(names)}: {', '.join(clauses)}"
