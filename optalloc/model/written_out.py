"""A design with trains, as a plain structure in which each copy of a subsystem is a subsystem of its own.

Every figure of a train is worked out in this form, so trains need no model of their own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from optalloc.model.blocks import Design
from optalloc.model.problem import Problem
from optalloc.model.trains import Trains


class WrittenOut(NamedTuple):
    problem: Problem
    designs: Sequence[Design]
    originals: Mapping[str, str]
    """The subsystem of which each is a copy, by their names. It is empty where there are no trains."""


def written_out(problem: Problem, designs: Sequence[Design]) -> WrittenOut:
    """The copies of "pump" are "pump #1", "pump #2" and so on. A problem with no trains is returned as it is."""
    if (trains := Trains.of(problem.structure)) is None:
        return WrittenOut(problem, designs, {})
    structure, originals = trains.written_out(trains.root, trains.copies_of(designs))
    by_name = {design.block.name: design for design in designs}
    each = [by_name[name] for name in originals.values()]
    blocks = [
        replace(design.block, name=label, origin=design.block) for design, label in zip(each, originals, strict=True)
    ]
    copies = [design._replace(block=block) for design, block in zip(each, blocks, strict=True)]
    return WrittenOut(problem.with_blocks(blocks, structure=structure), copies, originals)


def with_most_copies(problem: Problem) -> Problem:
    """The problem written out with as many copies as are allowed, for a check that does not depend on the design."""
    if (trains := Trains.of(problem.structure)) is None:
        return problem
    most = {number: train.copies[-1] for number, train in enumerate(trains.all)}
    designs = [trains.with_copies(Design(block, block.schemes[0], ()), most) for block in problem.blocks]
    return written_out(problem, designs).problem
