"""Every design of every subsystem, for a program whose own rules may make any of them the best.

The usual menus drop a design that another beats, or that cannot fit within the limits. Both assume that nothing else
links two subsystems or rules out a design. Here nothing is dropped, except that an open count ends where the limits do.

The rows simply add up. A piece of a structure that no series cut divides is one menu of its combinations of designs.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from optalloc.allocate.evaluation.tested_in_series import with_eased_floors
from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.composite import Composite
from optalloc.allocate.menus.groups import grouping
from optalloc.allocate.menus.joint import Combinations, Group, JointSource, through
from optalloc.allocate.menus.listing import listed_whole, room_of, sources_for
from optalloc.allocate.menus.source import Candidates, Source
from optalloc.allocate.menus.units.boxes import has_spans
from optalloc.model.blocks import Design
from optalloc.model.errors import first_few
from optalloc.schemes import scheme_named
from optalloc_solvers.base import Floats, SolveControl
from optalloc_solvers.bdd.module import Module
from optalloc_solvers.loss import CERTAIN_LOSS

MAX_DESIGNS = 100_000
"""Of one subsystem, or of one group that is chosen together."""


class WholeMenus(NamedTuple):
    options: Candidates
    """All are designs, in order of subsystem. A subsystem has none only if its open count has none that fits."""
    source: Source
    eased: Formulation | None
    """Where the rows understate a measure, a question that any design which truly meets the floors would pass."""

    def decided_by(self, row: int) -> dict[int, Design]:
        """By subsystem, the designs of one option: its own, or for a group's leader those of all the members."""
        return self.source.designs(self.options.owner[row : row + 1], self.options.option_id[row : row + 1])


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
        groups, structure, diagram, _ = grouping(formulation, control, true_reliability=True)
        for module in diagram.modules if diagram is not None else ():
            groups = _with_module(module, groups, formulation) if len(module.variables) > 1 else groups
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
        options = listed_whole(formulation, source, room, MAX_DESIGNS, control)
    stand_ins = {member for group in groups for member in group.subsystems if member != group.owner}
    never_matter = np.isin(options.owner, [*stand_ins, *(() if diagram is None else diagram.idle)])
    options.table[never_matter, : len(formulation.measures)] = 0.0
    return WholeMenus(options, source, with_eased_floors(formulation, structure, room))


def _with_module(module: Module, groups: list[Group], formulation: Formulation) -> list[Group]:
    """The groups, with one more that takes in all the subsystems and groups of a module."""
    places = module.variables.tolist()
    inner = [group for group in groups if group.owner in places]
    taken = {member for group in groups for member in group.subsystems}
    alone, failed = [place for place in places if place not in taken], {each for g in groups for each in _failed(g)}
    deciding = [places.index(owner) for owner in (*(group.owner for group in inner), *alone)]
    chances = [formulation.column(name) for name in ("reliability", "availability") if name in formulation.measures]

    def combine(combinations: Combinations) -> Floats:
        rows = np.zeros((len(places), len(combinations.picks), formulation.width))
        rows[np.ix_([place in failed for place in places], range(rows.shape[1]), chances)] = CERTAIN_LOSS
        rows[deciding] = combinations.rows()
        return through(module, formulation, rows)

    names = first_few([f'"{formulation.problem.blocks[place].name}"' for place in places], 3)
    why = f"{names} back each other up, which is not linear"
    whole = Group([*inner, *alone], combine, why, listed_whole=MAX_DESIGNS, most_combinations=MAX_DESIGNS)
    return [*(group for group in groups if group.owner not in places), *[whole] * bool(deciding)]


def _failed(group: Group) -> Iterator[int]:
    """The subsystems whose one option never works."""
    for place, member in enumerate(group.members):
        if isinstance(member, Group):
            yield from _failed(member)
        if place in group.failed:
            yield member.owner if isinstance(member, Group) else member
