"""Every design of every subsystem, for a program whose own rules may make any of them the best.

The usual menus drop a design that another beats, or that cannot fit within the limits. Both assume that nothing else
links two subsystems or rules out a design. Here nothing is dropped, except that an open count ends where the limits do.
"""

import math
from typing import NamedTuple

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.composite import Composite
from optalloc.allocate.menus.groups import grouping
from optalloc.allocate.menus.joint import JointSource
from optalloc.allocate.menus.listing import listed_whole, room_of, sources_for
from optalloc.allocate.menus.source import Candidates, Source
from optalloc.allocate.menus.units.boxes import has_spans
from optalloc.model.blocks import Design
from optalloc.schemes import scheme_named
from optalloc_solvers.base import SolveControl
from optalloc_solvers.bdd.diagram import Diagram

MAX_DESIGNS = 100_000
"""Of one subsystem, or of one group that is chosen together."""


class WholeMenus(NamedTuple):
    options: Candidates
    """All are designs, in order of subsystem. A subsystem has none only if its open count has none that fits."""
    diagram: Diagram | None
    """Combines the rows. It is None where they simply add up."""
    source: Source

    def decided_by(self, row: int) -> dict[int, Design]:
        """By subsystem, the designs of one option: its own, or for a group's leader those of all the members."""
        return self.source.designs(self.options.owner[row : row + 1], self.options.ref[row : row + 1])


def whole_menus(formulation: Formulation, control: SolveControl) -> WholeMenus:
    """Raises `InputError` for whatever cannot be listed, and `Stopped` if the control says to stop first."""
    blocks = formulation.problem.blocks
    is_open = [any(scheme_named(name).is_open(block) for name in block.open_schemes) for block in blocks]
    for block, has_no_end in zip(blocks, is_open, strict=True):
        if has_spans(block):
            raise block.error("it has a continuous range, so its designs cannot be listed", "Give a list of values.")
        if has_no_end and formulation.resource_matrix.has_free_units(block, list(formulation.limits)):
            remedy = "Give it a max, or limit a resource that each of its parts uses."
            raise block.error("no limit bounds its open count, so its designs cannot be listed", remedy)
    with control.enforced():
        groups, _, diagram, _ = grouping(formulation, control, true_reliability=True)
        alone = sorted(set(range(len(blocks))).difference(*(group.subsystems for group in groups)))
        joint = [JointSource(formulation, group, control, prune=False) for group in groups]
        source = Composite([*sources_for(formulation, control, alone, prune=False), *joint])
        for each in source.walk():
            if not (each.is_separable or isinstance(each, JointSource)):
                cause = "its stock has too many ways to be spread over sub-assemblies and sites to list them all"
                raise blocks[each.least_uses()[0][0]].error(cause, "Solve it without rules of your own.")
        for group in groups:
            is_open[group.owner] = any(is_open[member] for member in group.subsystems)
        room = np.where(np.array(is_open)[:, None], room_of(formulation, source)[1], math.inf)
        return WholeMenus(listed_whole(formulation, source, room, MAX_DESIGNS, control), diagram, source)
