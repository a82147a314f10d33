"""What cannot be asked of a train, and the warning for a structure that was meant to have one."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from typing import TypeVar

from optalloc.capacity.checks import is_full_size
from optalloc.model.errors import InputError, first_few
from optalloc.model.problem import Problem
from optalloc.model.structure import Structure
from optalloc.model.trains import Trains
from optalloc.schemes import scheme_named

Item = TypeVar("Item", bound=Hashable)


def check_trains(problem: Problem) -> None:
    """Raise for whatever has no exact model together with a train."""
    if (trains := Trains.of(problem.structure)) is None:
        return
    if problem.rates_are_uncertain:
        cause = "a train's copies would have the same uncertain rates, and there is no model for that"
        remedy = "Remove it, and try the rates with `optalloc sensitivity` or `optalloc sweep`."
        raise InputError(cause, remedy, place="uncertainty" if problem.uncertainty else "confidence")
    for block in problem.blocks:
        if trains.copied_by[block.name] and scheme_named(block.schemes[0]).tags.holds_stock:
            cause = "a train's copies would draw on one shelf, so a stock cannot be copied"
            raise block.error(cause, "Put it in series with the train, with installed for all the copies.")
        if any(block.existing or ()) and trains.is_open(block.name):
            cause = "it does not say how many copies of the train there are today"
            remedy = (
                "Give copies one value, and the existing units are those of each copy. To weigh further copies, put "
                "today's subsystems in parallel with a train of new ones."
            )
            raise block.error(cause, remedy, key="existing")
        if block.demand is not None and trains.copied_by[block.name] and not is_full_size(block):
            cause = "its units are too small to meet the demand alone, and the capacities of copies are not added up"
            remedy = "Remove the capacities inside the train, and set its required to the copies that carry the load."
            raise block.error(cause, remedy, key="capacity")


def same_hardware_warnings(structure: Structure | None) -> Iterator[str]:
    """Branches that are written alike were probably meant as copies, but a name is the same hardware everywhere."""
    if structure is None:
        return
    numbers: dict[object, int] = {}
    repeated: list[Structure | str] = []

    def number_of(what: object) -> int:
        return numbers.setdefault(what, len(numbers))

    def of_part(part: Structure, members: list[int]) -> int:
        """The same number for parts that differ only in the order of their members."""
        paths = [frozenset(path) for path in part.paths or ()]
        repeated.extend(Structure.model_construct(series=sorted(path)) for path in _repeats(paths))
        required = part.group[0] if part.group else part.required
        if part.group and part.group[0] < len(members):
            written = dict(zip(members, structure.members_of(part), strict=True))
            repeated.extend(written[number] for number in _repeats(members))
        if part.group and len(members) == 1:
            return members[0]
        return number_of((required, tuple(sorted(members)), frozenset(paths), frozenset(part.edges or ()), part.copies))

    structure.fold(number_of, of_part)
    for branch in repeated[:1]:
        quoted = first_few([f'"{name}"' for name in _names_in(structure, branch)], 3)
        yield (
            f"Branches that should back each other up are the same hardware, as each names {quoted}. One failure takes "
            "them all. For separate copies built to one design, write one branch as { train = ..., copies = 2 }."
        )


def _repeats(items: Sequence[Item]) -> list[Item]:
    return [item for item, count in Counter(items).items() if count > 1] if len(set(items)) < len(items) else []


def _names_in(whole: Structure, member: Structure | str) -> list[str]:
    if isinstance(member, str):
        return [member]
    return list(dict.fromkeys(member.model_copy(update={"groups": whole.groups}).names()))
