"""One menu for several subsystems whose designs must be chosen together.

A `Group` names its members, and a function that gives the row of each combination of their options. Those rows go on
the menu of its *leader*. Every other member has one option, which uses nothing, and either always works or never does.
So the allocators need know nothing of groups. A member may itself be a group. Joining two members at a time, and
dropping what is dominated at each step, keeps a large group far below the product of its members' menus.

A combination that holds a bounding option is one too, so `combine` must give it a row that nothing it stands for can
beat. Refining it refines those members, and the group is then listed again.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.composite import Composite
from optalloc.allocate.menus.listing import fitting, listed_whole, sources_for
from optalloc.allocate.menus.source import (
    BOX_BOUND,
    COUNT_BOUND,
    DESIGN,
    UNREFINABLE,
    Candidates,
    Source,
    joined,
    refined,
)
from optalloc.allocate.menus.units.boxes import has_spans
from optalloc.model.blocks import Design
from optalloc.model.errors import NoExactModel
from optalloc_solvers.base import WORK_PER_SECOND, Flags, Floats, Ints, SolveControl
from optalloc_solvers.loss import CERTAIN_LOSS, loss_of
from optalloc_solvers.pareto import undominated

_MOST_TRIED = 20_000_000
"""The most pairs of a partial combination and an option that are tested against the limits at once."""
_ROWS_A_SECOND = 1_000_000
"""About how fast combinations are listed and pruned, for a solve whose work is limited."""
_WORST = 1e100


class MemberMenu:
    """One member's options as they now stand."""

    def __init__(self, owner: int, source: Source, options: Candidates) -> None:
        self.owner, self.source, self.options = owner, source, options

    def decided_by(self, row: int) -> dict[int, Design]:
        return self.source.designs(np.array([self.owner]), self.options.option_id[row : row + 1])

    @cached_property
    def designs(self) -> list[Design | None]:
        """The member's design in each option, and None for a bounding option."""
        kinds = self.options.kind.tolist()
        return [self.decided_by(row)[self.owner] if kind == DESIGN else None for row, kind in enumerate(kinds)]


class Combinations(NamedTuple):
    """Choices of one option from each member's menu."""

    menus: Sequence[MemberMenu]
    picks: Ints
    """For each combination, the row that it takes of each menu."""
    variant: Ints
    """For each combination, the number of its variant of the group."""

    def rows(self) -> Floats:
        """The members' own rows, indexed by member, combination and column."""
        return np.array([menu.options.table[own] for menu, own in zip(self.menus, self.picks.T, strict=True)])

    def take(self, which: np.ndarray) -> "Combinations":
        return Combinations(self.menus, self.picks[which], self.variant[which])


@dataclass(frozen=True)
class Group:
    """Subsystems that are chosen together, and how their options combine."""

    members: Sequence["int | Group"]
    """Subsystems by their place in the problem, or smaller groups."""
    combine: Callable[[Combinations], Floats]
    """A row for each combination, whose uses are at least the sum of its members', each as often as it is counted.

    An infinity in a row rules that combination out. A NaN marks a figure that a stop left no time to work out.
    """
    why: str
    """A clause for messages, such as '"A" and "B" back each other up'."""
    leader: int = 0
    """The place among `members` of the one whose menu holds the combinations."""
    failed: Collection[int] = ()
    """The places of the other members whose one option never works. That of the rest always works."""
    unpruned: Collection[int] = ()
    """The places of the members of which a dominated row may still be the best, since `combine` reads their designs."""
    listed_whole: int | None = None
    """If given, `combine` is shown no bounding option, and a member with more designs than this is refused."""
    variants: Sequence[Sequence[int]] = ()
    """For each value of the group's own decision, such as a train's copies, how many times each member is counted."""
    finish: Callable[[dict[int, Design], int], Mapping[int, Design]] | None = None
    """Given the chosen designs by subsystem and the chosen variant, the designs to hand back."""
    most_combinations: int = 250_000
    remedy: str = "Narrow their units or their other decisions."

    @property
    def subsystems(self) -> list[int]:
        return [place for each in self.members for place in (each.subsystems if isinstance(each, Group) else [each])]

    @property
    def owner(self) -> int:
        """The subsystem whose menu holds the combinations."""
        return _owner_of(self.members[self.leader])


def _owner_of(member: int | Group) -> int:
    return member.owner if isinstance(member, Group) else member


class JointSource(Source):
    """An `option_id` counts through the combinations of every listing so far. The other members' options have -1."""

    is_separable = False

    def __init__(self, formulation: Formulation, group: Group, control: SolveControl, *, prune: bool) -> None:
        """Without `prune`, no combination and no member's design is left out for being dominated."""
        self._formulation, self._group, self._control, self._prune = formulation, group, control, prune
        self._owners = [_owner_of(member) for member in group.members]
        self._prunes = [prune and place not in group.unpruned for place in range(len(group.members))]
        super().__init__(map(self._source_of, group.members, self._prunes))
        self._least = np.array(list(map(_least_of, self.inner, self._owners)))
        self._counts = np.array(group.variants or [[1] * len(group.members)])
        self._listings: list[Combinations] = []
        self._first_ids = [0]
        self._offered = Candidates.none(formulation.width)
        self._is_stuck = False

    def _source_of(self, member: int | Group, prune: bool) -> Source:
        if isinstance(member, Group):
            return JointSource(self._formulation, member, self._control, prune=prune)
        if has_spans(block := self._formulation.problem.blocks[member]) and not prune:
            # A box stands for its designs only where a better row is a better member.
            raise NoExactModel(
                f'"{block.name}" has a continuous range, which cannot be searched where {self._group.why}',
                "Give a list of values.",
            )
        return Composite(sources_for(self._formulation, self._control, [member], prune=prune))

    def least_uses(self) -> tuple[Ints, Floats]:
        group, subsystems = self._group, np.array(self._group.subsystems)
        least = np.zeros((len(subsystems), self._least.shape[1]))
        least[subsystems == group.owner] = (self._counts @ self._least).min(axis=0)
        return subsystems, least

    def first(self, room: Floats) -> list[Candidates]:
        formulation, group = self._formulation, self._group
        self._room, self._rooms = room[group.owner], room.copy()
        self._rooms[self._owners] = self._room - self._least.sum(axis=0) + self._least
        menus, others = [], [self._other_members()]
        for place, (owner, source) in enumerate(zip(self._owners, self.inner, strict=True)):
            if group.listed_whole is None:
                options = joined([Candidates.none(formulation.width), *source.first(self._rooms)])
            else:
                options = listed_whole(formulation, source, self._rooms, group.listed_whole, self._control)
            others.append(options.take(options.owner != owner))
            menus.append(self._menu(place, options.take(options.owner == owner)))
        return [*others, self._offer(*self._evaluated(menus))]

    def refine(self, kind: Ints, option_id: Ints) -> list[Candidates]:
        rows = option_id[option_id >= self._first_ids[-2]] - self._first_ids[-2]
        if not len(rows):
            return []
        if not self._is_stuck:
            try:
                combinations, table = self._evaluated(self._finer_menus(self._listings[-1].take(rows)))
                if not np.isnan(table).any():
                    return [self._offer(combinations, table)]
            except NoExactModel as error:
                self.unexamined.append(f"Larger designs were not examined: {error}")
        # The members have moved on, so the last listing must stand for good.
        self._is_stuck = True
        return [self._offered.take(rows)._replace(kind=np.full(len(rows), UNREFINABLE))]

    def outdated(self, option_ids: Ints) -> Flags:
        return np.asarray((option_ids >= 0) & (option_ids < self._first_ids[-2]))

    def designs(self, owners: Ints, option_ids: Ints) -> dict[int, Design]:
        found: dict[int, Design] = {}
        for option_id in option_ids[option_ids >= 0].tolist():
            number = int(np.searchsorted(self._first_ids, option_id, side="right")) - 1
            (menus, picks, variants), row = self._listings[number], option_id - self._first_ids[number]
            for menu, pick in zip(menus, picks[row].tolist(), strict=True):
                found |= menu.decided_by(pick)
            if self._group.finish:
                found = dict(self._group.finish(found, int(variants[row])))
        return found

    def _other_members(self) -> Candidates:
        formulation, group = self._formulation, self._group
        places = np.delete(np.arange(len(self._owners)), group.leader)
        table = np.zeros((len(places), formulation.width))
        table[:, _loss_columns(formulation)] = CERTAIN_LOSS * np.isin(places, list(group.failed))[:, None]
        return Candidates.of(np.array(self._owners)[places], table, DESIGN, np.full(len(places), -1))

    def _menu(self, place: int, options: Candidates) -> MemberMenu:
        options = options.take(fitting(self._formulation, options, self._rooms))
        if self._prunes[place]:
            # A member's bounding option stays whatever beats it, since it is refined by itself.
            keep, real = np.ones(len(options.option_id), dtype=bool), options.kind == DESIGN
            keep[real] = undominated(options.table[real], np.array([0, real.sum()]))
            options = options.take(keep)
        return MemberMenu(self._owners[place], self.inner[place], options)

    def _finer_menus(self, marked: Combinations) -> list[MemberMenu]:
        menus = list(marked.menus)
        for place, menu in enumerate(menus):
            used = np.isin(np.arange(len(menu.options.option_id)), marked.picks[:, place]) & menu.options.refinable
            if used.any():
                menus[place] = self._menu(place, joined(refined(menu.source, menu.options, used)))
        return menus

    def _evaluated(self, menus: Sequence[MemberMenu]) -> tuple[Combinations, Floats]:
        """Every combination whose members together fit in the group's room, and its row."""
        picks: list[Ints] = []
        # A further solve whose work is limited gives up here, before it has listed more than it can pay for.
        most = min(self._group.most_combinations, max(self._control.work_left, 0) / WORK_PER_SECOND * _ROWS_A_SECOND)
        for counts in self._counts:
            picks.append(self._fitting(menus, counts, most - sum(map(len, picks))))
        variant = np.repeat(np.arange(len(picks)), list(map(len, picks)))
        every = Combinations(menus, np.concatenate(picks), variant)
        self._control.spend(len(variant) * WORK_PER_SECOND / _ROWS_A_SECOND)
        return every, self._group.combine(every) if len(variant) else np.empty((0, self._formulation.width))

    def _fitting(self, menus: Sequence[MemberMenu], counts: Ints, most: float) -> Ints:
        """The picks of each combination that fits, when its members are counted so many times."""
        spare = self._room - counts @ self._least
        picks, used = np.empty((1, 0), np.int64), np.zeros((1, len(spare)))
        for menu, least, count in zip(menus, self._least, counts, strict=True):
            extra = count * (menu.options.table[:, self._formulation.first_resource :] - least)
            if len(picks) * len(extra) > _MOST_TRIED:
                raise self._too_many()
            fits = np.ones((len(picks), len(extra)), dtype=bool)
            for column in np.flatnonzero(spare != np.inf):
                fits &= used[:, column, None] + extra[:, column] <= spare[column]
            before, row = np.nonzero(fits)
            if len(row) > most:
                raise self._too_many()
            picks, used = np.column_stack((picks[before], row)), used[before] + extra[row]
        return picks

    def _too_many(self) -> NoExactModel:
        group = self._group
        count = f"they have more than {group.most_combinations:,} combinations"
        return NoExactModel(f"{group.why}, so their designs are chosen together, and {count}", group.remedy)

    def _offer(self, combinations: Combinations, table: Floats) -> Candidates:
        """The leader's options. They stand for all of the group's designs, and so outdate those offered before."""
        # There may be millions of rows and only a few columns, so the work goes column by column.
        unknown, fits = np.zeros(len(table), dtype=bool), np.ones(len(table), dtype=bool)
        for column, most in zip(table.T, [*[np.inf] * self._formulation.first_resource, *self._room], strict=True):
            unknown |= np.isnan(column)
            fits &= ~(np.isinf(column) | (column > most))
        table[unknown] = np.nan_to_num(table[unknown])
        kind = _kinds(combinations, unknown)
        # A stop may leave millions of combinations with no figure at all. They are alike, so one stands for the rest.
        fits[np.flatnonzero(unknown)[~table[unknown].any(axis=1)][1:]] = False
        rows = np.flatnonzero(fits)
        if self._prune:
            # A bounding option never displaces a design, and one that cannot be refined never displaces one that can.
            rows = rows[undominated(np.column_stack((table[rows], kind[rows])), np.array([0, len(rows)]))]
        option_ids = self._first_ids[-1] + np.arange(len(rows))
        self._listings.append(combinations.take(rows))
        self._first_ids.append(self._first_ids[-1] + len(rows))
        self._offered = Candidates.of(np.full(len(rows), self._group.owner), table[rows], kind[rows], option_ids)
        return self._offered


def _kinds(combinations: Combinations, unknown: Flags) -> Ints:
    """A combination is a design if its figures are known and all its members are. It can be refined if any can."""
    bounds, boxes, refinable = unknown.copy(), np.zeros_like(unknown), np.zeros_like(unknown)
    for menu, own in zip(combinations.menus, combinations.picks.T, strict=True):
        if (menu.options.kind != DESIGN).any():
            bounds |= (menu.options.kind != DESIGN)[own]
            boxes |= (menu.options.kind == BOX_BOUND)[own]
            refinable |= menu.options.refinable[own]
    return np.select([boxes, refinable, bounds], [BOX_BOUND, COUNT_BOUND, UNREFINABLE], DESIGN)


def _least_of(source: Source, owner: int) -> Floats:
    owners, least = source.least_uses()
    return np.asarray(least[owners == owner].min(axis=0))


class Logic(Protocol):
    """How some members' chances combine, as a `Diagram` or one of its modules does. Arrays have a row for each."""

    def probabilities(self, fails: Floats, works: Floats) -> Floats | tuple[Floats, Floats]: ...

    def importance(self, fails: Floats, works: Floats, weights: Floats | None = None) -> Floats: ...


def through(logic: Logic, formulation: Formulation, rows: Floats) -> Floats:
    """The rows of combinations of independent members, from theirs. Chances follow `logic`, and the rest add up.

    `rows` is indexed by member, combination and column, as `Combinations.rows` gives it.
    """
    table: Floats = rows.sum(axis=0)
    for column in _loss_columns(formulation):
        table[:, column] = loss_of(*logic.probabilities(-np.expm1(-rows[..., column]), np.exp(-rows[..., column])))
    if "mtbf" in formulation.measures:
        losses, column = rows[..., formulation.column("availability")], formulation.column("mtbf")
        fails, works = -np.expm1(-losses), np.exp(-losses)
        frequencies = rows[..., column] * works
        outages = (logic.importance(fails, works, frequencies) * frequencies).sum(axis=0)
        table[:, column] = np.fmin(outages / np.fmax(logic.probabilities(fails, works)[1], 1 / _WORST), _WORST)
    return table


def _loss_columns(formulation: Formulation) -> list[int]:
    """The columns that hold -log of a chance of working."""
    summed = formulation.levels.names if formulation.levels else ()
    chances = [name for name in ("reliability", "availability") if name in formulation.measures and name not in summed]
    return [*map(formulation.column, chances), *range(formulation.width)[formulation.level_columns]]
