"""One menu for a whole train, on which each option is a design of its subsystems and a number of copies.

A part of a train is *self-contained* if its subsystems stand nowhere else in the structure, and are all copied or all
shared alike. The rest then sees only its chance of working and what it uses, and a better one never does harm. So each
self-contained part is first reduced to its undominated designs. What remains of the train is its *frame*: the train
itself, and whatever a shared subsystem ties together. Each combination of the parts' options is put through the frame's
written-out diagram, for each number of copies. A row is counted once for each copy, which also multiplies its uses.

Three things cannot be judged part by part: the MTBF of unlike members that back each other up, periodic tests, and the
true reliability of subsystems that come back from an outage. There the frame is the whole stage of the system's series,
and its parts are the subsystems themselves.
"""

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optalloc.allocate.evaluation import tested_together
from optalloc.allocate.evaluation.first_outage import may_recover
from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.formulation.structure import diagram_over
from optalloc.allocate.menus.groups import tested_groups, whole_modules
from optalloc.allocate.menus.joint import Combinations, Group, through
from optalloc.model.blocks import Design
from optalloc.model.errors import NoExactModel, first_few
from optalloc.model.trains import Node, Trains, mentions, trains_in
from optalloc.schemes.shared import periodic_tests
from optalloc_solvers.base import Floats, SolveControl
from optalloc_solvers.bdd.diagram import Diagram, Module
from optalloc_solvers.bdd.structure_function import KOutOfN

_MAX_VARIANTS = 200
"""The most ways to choose the copies of the trains in one frame. Each needs a diagram of its own."""
_CELLS = 1 << 17
"""Combinations are evaluated together until their copies have so many rows, which keeps the arrays in the cache."""
_REMEDY = "Narrow their units, their other decisions or the copies."
MAX_COMBINATIONS = 5_000_000
"""The most that are listed at one step. Each is a few array operations, so this many take some seconds."""


class TrainGroups(NamedTuple):
    groups: list[Group]
    diagram: Diagram | None
    """The structure with each group's leader in place of the group, and its other members in series."""
    understates_reliability: bool


class _Layout(NamedTuple):
    """A frame, written out for one choice of copies."""

    diagram: Diagram
    parts: list[int]
    """For each variable of the diagram, the place among the group's members of the part that it is a copy of."""


Rule = Callable[[_Layout, Combinations], Floats]
"""The rows of combinations that have a menu for each variable of a layout."""


def train_groups(
    formulation: Formulation, trains: Trains, control: SolveControl, *, true_reliability: bool
) -> TrainGroups:
    grouper, problem = _Grouper(formulation, trains, control), formulation.problem
    timed, for_mtbf = not {"reliability", "mttf"}.isdisjoint(formulation.measures), "mtbf" in formulation.measures
    stages, understates = [], False
    for stage in _in_series(trains.root):
        blocks = [problem.blocks[grouper.places[name]] for name in dict.fromkeys(mentions(stage))]
        tested = "availability" in formulation.measures and any(map(periodic_tests.is_tested, blocks))
        recovering = [block for block in blocks if timed and may_recover(block)]
        if not trains_in(stage):
            stages.append(stage)
        elif recovering and "mttf" in formulation.measures:
            cause = "it may be repaired while another copy stands in, so the mttf of a train cannot be optimised"
            raise recovering[0].error(cause, 'Use mtbf or availability, or set repair = "none".')
        else:
            understates |= bool(recovering) and not true_reliability
            if recovering and true_reliability:
                stages.append(grouper.on_joint_chains(stage))
            elif tested or (for_mtbf and not _only_series(stage)):
                stages.append(grouper.over_calendars(stage, listed_whole=for_mtbf))
            else:
                stages.append(grouper.part_by_part(stage))
    others = [problem.blocks[place].name for group in grouper.groups for place in group.subsystems[1:]]
    structure = trains.written_out(_series([*stages, *others]), {})[0]
    diagram = diagram_over(structure, list(grouper.places), problem.source)
    return TrainGroups(grouper.groups, None if diagram.is_series else diagram, understates)


class _Grouper:
    """Each public method adds the groups of one stage, and returns the stage with their leaders in their place."""

    def __init__(self, formulation: Formulation, trains: Trains, control: SolveControl) -> None:
        self._formulation, self._trains, self._control = formulation, trains, control
        self._blocks = formulation.problem.blocks
        self.places = {block.name: place for place, block in enumerate(self._blocks)}
        self.groups: list[Group] = []
        self._mentions = Counter(mentions(trains.root))
        self._chains = whole_modules.JointChains(formulation)

    def part_by_part(self, node: Node | str) -> Node | str:
        """Whatever stands around the trains is left to the allocator."""
        if isinstance(node, str) or not trains_in(node):
            return node
        node = _regrouped(node)
        if node.train is None and all(self._stands_alone(member) for member in node.members if trains_in(member)):
            return node._replace(members=tuple(map(self.part_by_part, node.members)))
        return self._added(self._menu_of(node))

    def over_calendars(self, stage: Node | str, *, listed_whole: bool) -> str:
        """Subsystems that are not tested need no calendar, so this also serves a stage that has none."""
        members = self._subsystems_of(stage)
        tested = [place for place, member in enumerate(members) if periodic_tests.is_tested(self._blocks[member])]
        group = replace(self._group(stage, members, self._over_calendars, self._why(stage)), unpruned=tested)
        return self._added(_listed_whole(group) if listed_whole else group)

    def on_joint_chains(self, stage: Node | str) -> str:
        group = self._group(stage, self._subsystems_of(stage), self._on_joint_chains, self._why(stage))
        return self._added(replace(_listed_whole(group), most_combinations=whole_modules.MAX_COMBINATIONS))

    def _added(self, group: int | Group) -> str:
        assert isinstance(group, Group)
        self.groups.append(group)
        return self._leader(group)

    def _leader(self, member: int | Group) -> str:
        return self._blocks[member.owner if isinstance(member, Group) else member].name

    def _subsystems_of(self, node: Node | str) -> list[int]:
        return [self.places[name] for name in dict.fromkeys(mentions(node))]

    def _stands_alone(self, node: Node | str) -> bool:
        return all(count == self._mentions[name] for name, count in Counter(mentions(node)).items())

    def _copiers(self, node: Node | str) -> tuple[int, ...] | None:
        """The trains around a self-contained part that copy it. None for any other part."""
        inner = trains_in(node)
        found = {tuple(n for n in self._trains.copied_by[name] if n not in inner) for name in mentions(node)}
        return found.pop() if len(found) == 1 and (isinstance(node, str) or self._stands_alone(node)) else None

    def _why(self, node: Node | str) -> str:
        names = first_few([f'"{name}"' for name in dict.fromkeys(mentions(node))], 3)
        return f"the copies of a train tie the design of {names} to the rest of it"

    def _menu_of(self, node: Node | str) -> int | Group:
        """That of a self-contained part."""
        if isinstance(node, str):
            return self.places[node]
        node = _regrouped(node)
        if _is_plain(node) and all(map(self._stands_alone, node.members)):
            members = list(map(self._menu_of, node.members))
            return _in_pairs(self._formulation, members, parallel=node.required < len(members), why=self._why(node))
        parts: dict[str, int | Group] = {}
        frame = self._frame(node, parts)
        return self._group(frame, list(parts.values()), self._independent, self._why(node))

    def _frame(self, node: Node, parts: dict[str, int | Group]) -> Node:
        """`node` with a leader in place of each self-contained part, which is added to `parts` by its leader's name."""

        def framed(member: Node | str) -> Node | str:
            if isinstance(member, Node) and self._copiers(member) is None:
                return self._frame(_regrouped(member), parts)
            part = self._menu_of(member)
            parts[self._leader(part)] = part
            return self._leader(part)

        if not _is_plain(node):
            return node._replace(members=tuple(map(framed, node.members)))
        # Neighbours that are copied alike make one part between them.
        alike: dict[object, list[Node | str]] = defaultdict(list)
        for place, member in enumerate(node.members):
            copiers = self._copiers(member) if self._stands_alone(member) else None
            alike[place if copiers is None else copiers].append(member)
        return _like(node, [framed(_like(node, some) if len(some) > 1 else some[0]) for some in alike.values()])

    def _group(self, frame: Node | str, members: Sequence[int | Group], rule: Rule, why: str) -> Group:
        trains, numbers = self._trains, sorted(trains_in(frame))
        if math.prod(len(trains.all[number].copies) for number in numbers) > _MAX_VARIANTS:
            raise NoExactModel(f"{why}, and there are over {_MAX_VARIANTS} ways to choose the copies", _REMEDY)
        counts = itertools.product(*(trains.all[number].copies for number in numbers))
        variants = [dict(zip(numbers, each, strict=True)) for each in counts]
        leaders = {self._leader(member): place for place, member in enumerate(members)}
        layouts = [self._layout(frame, copies, leaders) for copies in variants]

        def combine(every: Combinations) -> Floats:
            table = np.full((len(every.variant), self._formulation.width), math.nan)
            for variant, layout in enumerate(layouts):
                rows, menus = np.flatnonzero(every.variant == variant), [every.menus[part] for part in layout.parts]
                for some in np.array_split(rows, 1 + len(rows) * len(menus) // _CELLS) if len(rows) else ():
                    table[some] = rule(layout, Combinations(menus, every.picks[some][:, layout.parts], some * 0))
                    if self._control.stop:  # What is left has no figures, but each number of copies has some designs.
                        break
            return table

        def finish(designs: dict[int, Design], variant: int) -> dict[int, Design]:
            return {place: trains.with_copies(design, variants[variant]) for place, design in designs.items()}

        times = [np.bincount(layout.parts).tolist() for layout in layouts]
        return Group(
            members, combine, why, variants=times, finish=finish, most_combinations=MAX_COMBINATIONS, remedy=_REMEDY
        )

    def _layout(self, frame: Node | str, copies: Mapping[int, int], leaders: Mapping[str, int]) -> _Layout:
        structure, originals = self._trains.written_out(frame, copies)
        diagram = diagram_over(structure, list(originals), self._formulation.problem.source)
        return _Layout(diagram, [leaders[name] for name in originals.values()])

    def _independent(self, layout: _Layout, every: Combinations) -> Floats:
        return through(layout.diagram, self._formulation, every.rows())

    def _over_calendars(self, layout: _Layout, every: Combinations) -> Floats:
        formulation = self._formulation
        problem = formulation.problem.with_blocks([self._blocks[menu.owner] for menu in every.menus])
        tested = {group.module: group for group in tested_together.groups_of(problem, layout.diagram)}

        def rows(module: Module, own: Combinations) -> Floats:
            return tested_groups.rows(formulation, tested[module], self._control, own)

        return self._by_module(layout, every, list(tested), rows)

    def _on_joint_chains(self, layout: _Layout, every: Combinations) -> Floats:
        return self._by_module(layout, every, layout.diagram.modules, self._chains.rows)

    def _by_module(
        self,
        layout: _Layout,
        every: Combinations,
        modules: Sequence[Module],
        rows_of: Callable[[Module, Combinations], Floats],
    ) -> Floats:
        """Some modules have rows of their own. They stand in series with the rest, so their rows add to its."""
        rows, table = every.rows(), np.zeros((len(every.picks), self._formulation.width))
        for module in modules:
            menus = [every.menus[variable] for variable in module.variables]
            table += rows_of(module, Combinations(menus, every.picks[:, module.variables], every.variant))
            rows[module.variables] = 0.0
        return table + through(layout.diagram, self._formulation, rows)


def _listed_whole(group: Group) -> Group:
    """With every design of every member, dominated or not."""
    return replace(group, unpruned=range(len(group.members)), listed_whole=whole_modules.MAX_MEMBER_DESIGNS)


def _is_plain(node: Node) -> bool:
    """Whether it is a series or a parallel group."""
    return node.train is None and node.links is None and node.required in (1, len(node.members))


def _is_series(node: Node) -> bool:
    return _is_plain(node) and node.required == len(node.members)


def _only_series(node: Node | str) -> bool:
    """Whether only the copies of a train back each other up. A better design then never shortens the MTBF."""
    return isinstance(node, str) or (
        (node.train is not None or _is_series(node)) and all(map(_only_series, node.members))
    )


def _series(members: Sequence[Node | str]) -> Node:
    return Node(tuple(members), len(members))


def _like(node: Node, members: Sequence[Node | str]) -> Node:
    """These members in series if `node` is a series, and otherwise in parallel."""
    return _series(members) if _is_series(node) else Node(tuple(members))


def _in_series(node: Node | str) -> Sequence[Node | str]:
    """The stages of a series that have no subsystem in common."""
    return _regrouped(_series([node])).members


def _regrouped(node: Node) -> Node:
    """A series or parallel group with its like inner groups opened, and members that share a subsystem put together."""
    if not _is_plain(node):
        return node

    def opened(member: Node | str) -> list[Node | str]:
        if isinstance(member, Node) and _is_plain(member) and _is_series(member) == _is_series(node):
            return [each for inner in member.members for each in opened(inner)]
        return [member]

    sets: list[tuple[set[str], list[Node | str]]] = []
    for member in opened(node):
        names, together = set(mentions(member)), [member]
        for other in [other for other in sets if not names.isdisjoint(other[0])]:
            sets.remove(other)
            names, together = names | other[0], other[1] + together
        sets.append((names, together))
    if len(sets) == 1 and len(node.members) > 1:
        return _like(node, sets[0][1])
    return _like(node, [_like(node, together) if len(together) > 1 else together[0] for _, together in sets])


def _in_pairs(formulation: Formulation, members: Sequence[int | Group], *, parallel: bool, why: str) -> int | Group:
    """One exact menu for independent members that are in series, or in parallel.

    They are joined two at a time, and what is dominated is dropped at each step. That loses nothing, since the members
    joined so far act on the rest only through their own chance of working and what they use. The first member leads.
    The one option of each other always works, so put those in series with the whole.
    """
    either = Diagram(KOutOfN(1, [0, 1]), 2) if parallel else None

    def combine(pairs: Combinations) -> Floats:
        rows = pairs.rows()
        return rows.sum(axis=0) if either is None else through(either, formulation, rows)

    def join(so_far: int | Group, member: int | Group) -> Group:
        return Group([so_far, member], combine, why, most_combinations=MAX_COMBINATIONS)

    return functools.reduce(join, members)
