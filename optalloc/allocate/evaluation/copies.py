"""The result of a design that may have trains. They are written out, and their copies are then gathered again."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from optalloc.allocate.evaluation.decisions import range_notes
from optalloc.allocate.evaluation.design import assess
from optalloc.allocate.formulation.resources import ResourceMatrix
from optalloc.allocate.formulation.structure import diagram_of
from optalloc.model.blocks import Design
from optalloc.model.errors import first_few
from optalloc.model.problem import Problem
from optalloc.model.records import Capacity, TrainCopies
from optalloc.model.result import Result, SubsystemResult
from optalloc.model.trains import Trains, arrangement
from optalloc.model.written_out import written_out

_MOST_STATES_UNASKED = 120
"""Each copy multiplies the states of a joint chain. Past this, an MTTF that nobody asked for outlasts the search."""


def assess_afresh(blank: Result, problem: Problem, designs: Sequence[Design]) -> Result:
    """`blank`, with the figures of `designs` filled in."""
    plain, each_copy, originals = written_out(problem, designs)
    is_aside = originals and blank.method != "evaluate" and "mttf" not in (blank.goal, *blank.require)
    most_states = _MOST_STATES_UNASKED if is_aside else math.inf
    result = assess(blank, plain, ResourceMatrix(plain), diagram_of(plain), each_copy, most_states)
    return _gathered(result, originals, problem, designs) if originals else result


def _gathered(result: Result, originals: Mapping[str, str], problem: Problem, designs: Sequence[Design]) -> Result:
    """The result of a written-out design, with one entry again for each of the problem's own subsystems."""
    trains = Trains.of(problem.structure)
    assert trains is not None
    copies, alike = trains.copies_of(designs), defaultdict(list)
    for own in result.subsystems:
        alike[originals[own.name]].append(own)
    subsystems = [
        _as_one(block.name, alike[block.name], bool(trains.copied_by[block.name])) for block in problem.blocks
    ]
    of_each_copy = range_notes(result.subsystems)
    notes = [note for note in result.notes if note not in of_each_copy]
    assumed = ["the copies of a train are independent, apart from what they share"] * bool(result.assumptions)
    return replace(
        result,
        subsystems=subsystems,
        trains=[_record(trains, number, count) for number, count in copies.items()],
        capacity=result.capacity and _capacity(result.capacity, originals),
        weakest=_weakest(result, subsystems),
        assumptions=[*result.assumptions, *assumed],
        notes=[*notes, *range_notes(subsystems), *_notes(trains, copies, designs)],
        _designs=tuple(trains.with_copies(design, copies) for design in designs),
    )


def _capacity(found: Capacity, originals: Mapping[str, str]) -> Capacity:
    """With the figures of one copy of each subsystem."""
    entries = {(name := originals[own["name"]]): own | {"name": name} for own in found["subsystems"]}
    return found | {"subsystems": list(entries.values())}


def _notes(trains: Trains, copies: Mapping[int, int], designs: Sequence[Design]) -> Iterator[str]:
    for number, train in enumerate(trains.all):
        if train.copies[0] < copies[number] == train.copies[-1]:
            yield (
                f"The choice of copies is at the top of its range for the train ({train.name}); "
                "a wider one may do better."
            )
    copied = [each for each in designs if any(copies[number] > 1 for number in trains.copied_by[each.block.name])]
    if names := [each.block.name for each in copied if any(part.common_cause for part in each.counts)]:
        yield (
            f"The common cause of {first_few(names, 3)} acts within each copy of a train, and never across them. "
            "For a cause that takes every copy, add a subsystem in series."
        )


def for_all_copies(one: SubsystemResult, copies: int | None) -> SubsystemResult:
    """Its units and measures stay those of one copy. Its uses and costs become those of all together."""
    uses, costs = ({key: x * (copies or 1) for key, x in each.items()} for each in (one.uses, one.costs))
    return replace(one, copies=copies, uses=uses, costs=costs)


def _as_one(name: str, copies: Sequence[SubsystemResult], is_copied: bool) -> SubsystemResult:
    """Its importance is the gain when every copy gains."""
    importance = None if copies[0].importance is None else math.fsum(each.importance or 0.0 for each in copies)
    return replace(for_all_copies(copies[0], len(copies) if is_copied else None), name=name, importance=importance)


def _record(trains: Trains, number: int, copies: int) -> TrainCopies:
    train = trains.all[number]
    return {
        "name": train.name,
        "copies": copies,
        "required": train.required,
        "arrangement": arrangement(copies, train.required),
        "subsystems": trains.copied_in(number),
        "shared": list(train.shared),
    }


def _weakest(result: Result, subsystems: Sequence[SubsystemResult]) -> list[str]:
    asked = (result.goal, *result.require, "availability", "reliability")
    main = next((key for key in asked if key in ("reliability", "availability") and key in result.measures), None)

    def blame(own: SubsystemResult) -> float:
        return (own.importance or 0.0) * own.measures.get(f"un{main}", 0.0)

    return [own.name for own in sorted(subsystems, key=blame, reverse=True)[:10] if blame(own) > 0]
