"""One menu for a whole group of tested subsystems that back each other up.

The group's unavailability does not follow from its members' means (see `evaluation.tested_together`), so no member's
design can be judged by itself. Every combination of their options is evaluated, and becomes one option of the group's
leader. Each other member has a single option that uses nothing. The allocators then need to know nothing of time.

A combination that holds a bounding option is one too. It takes a tested member that is not yet listed to be perfect,
which no design beats at any moment, and the structure is coherent.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from optalloc.allocate.evaluation import tested_together
from optalloc.allocate.evaluation.tested_together import Group, interval_of
from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.source import COUNT_BOUND, DESIGN, UNREFINABLE, Candidates, Source
from optalloc.allocate.menus.units.boxes import has_spans
from optalloc.allocate.menus.units.enumerated import UntilEachHasADesign
from optalloc.model.blocks import Design
from optalloc.model.errors import InputError, NoExactModel
from optalloc.schemes.shared import periodic_tests
from optalloc_solvers.base import Flags, Floats, Ints, SolveControl, Stopped
from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.loss import CERTAIN_LOSS, loss_of

MAX_COMBINATIONS = 250_000
_CELLS = 500_000
"""Combinations are evaluated together until they have so many figures over time. A stop is heeded in between."""


class _Option(NamedTuple):
    """One option of one member."""

    row: Floats
    kind: int
    source: Source
    ref: int
    design: Design | None
    is_tested: bool


class GroupSource:
    """A leader's `ref` is a place in `_combinations`. Each combination is an index into `_options` for each member."""

    def __init__(
        self, formulation: Formulation, group: Group, sources_of: Callable[[int], list[Source]], control: SolveControl
    ) -> None:
        self._formulation, self._group, self._control = formulation, group, control
        self.members: list[int] = group.members.tolist()
        self.leader = self.members[group.leader]
        _check(formulation, group)
        self._sources = [sources_of(member) for member in self.members]
        self._least = np.array([np.min([each.least_uses()[1][0] for each in own], axis=0) for own in self._sources])
        self._options: list[_Option] = []
        self._finer: dict[int, list[int]] = {}
        self._combinations: list[list[int]] = []
        self.notes: list[str] = []

    def least_uses(self) -> tuple[Ints, Floats]:
        least = np.zeros_like(self._least)
        least[self._group.leader] = self._least.sum(axis=0)
        return self._group.members, least

    def first(self, room: Floats) -> list[Candidates]:
        self._room, rooms = room[self.leader], room.copy()
        rooms[self.members] = self._room - self._least.sum(axis=0) + self._least
        menus = [
            [option for source in own for option in self._listed(member, source, source.first(rooms))]
            for member, own in zip(self.members, self._sources, strict=True)
        ]
        others = np.delete(np.arange(len(self.members)), self._group.leader)
        table = np.zeros((len(others), self._formulation.width))
        for column, name in enumerate(self._formulation.measures):
            table[:, column] = CERTAIN_LOSS * self._group.dead[others] * (name != "mtbf")
        followers = Candidates.of(self._group.members[others], table, DESIGN, np.zeros(len(others), np.int64))
        return [followers, self._offered([menus])]

    def refine(self, kind: Ints, ref: Ints) -> list[Candidates]:
        products = []
        for combination in (self._combinations[place] for place in ref.tolist()):
            menus = [[option] for option in combination]
            place = next(at for at, (own,) in enumerate(menus) if self._options[own].kind not in (DESIGN, UNREFINABLE))
            menus[place] = self._refined(self.members[place], combination[place])
            products.append(menus)
        return [self._offered(products)]

    def design(self, ref: int) -> Design:
        """A member's design depends on the leader's option, so this only holds its place until `fill_in`."""
        return Design(self._formulation.problem.blocks[self.leader], "", ())

    def fill_in(self, designs: list[Design], ref: int) -> None:
        """Put each member's design in its place, for that option of the leader."""
        for member, option in zip(self.members, self._combinations[ref], strict=True):
            design = self._options[option].design
            assert design is not None
            designs[member] = design

    def _listed(self, member: int, source: Source, pieces: Sequence[Candidates]) -> list[int]:
        first, tested = len(self._options), periodic_tests.is_tested(self._formulation.problem.blocks[member])
        for piece in pieces:
            for row, kind, ref in zip(piece.table, piece.kind.tolist(), piece.ref.tolist(), strict=True):
                design = source.design(ref) if kind == DESIGN else None
                self._options.append(_Option(row, kind, source, ref, design, tested))
        return list(range(first, len(self._options)))

    def _refined(self, member: int, option: int) -> list[int]:
        if option not in self._finer:
            _, kind, source, ref, *_ = self._options[option]
            self._finer[option] = self._listed(member, source, source.refine(np.array([kind]), np.array([ref])))
        return self._finer[option]

    def _offered(self, products: Sequence[Sequence[Sequence[int]]]) -> Candidates:
        """The leader's options for every combination that fits, of each of some lists of the members' menus."""
        if len(self._combinations) + sum(math.prod(map(len, menus)) for menus in products) > MAX_COMBINATIONS:
            raise NoExactModel(
                f"{self._group.names} are tested and back each other up, so their designs are chosen together, and "
                f"they have more than {MAX_COMBINATIONS:,} combinations",
                "Narrow their units or their lists of test_interval.",
            )
        grids = [np.reshape(np.meshgrid(*menus, indexing="ij"), (len(menus), -1)).T for menus in products]
        chosen = np.concatenate(grids).astype(np.int64)
        rows = np.array([option.row for option in self._options]).reshape(-1, self._formulation.width)
        table = rows[chosen].sum(axis=1)
        fits = (table[:, self._formulation.first_resource :] <= self._room).all(axis=1)
        chosen, table = chosen[fits], table[fits]
        kinds = np.array([option.kind for option in self._options], dtype=np.int64)[chosen]
        refinable = ((kinds != DESIGN) & (kinds != UNREFINABLE)).any(axis=1)
        finished = self._fill_measures(table, chosen, rows)
        kind = np.where(refinable, COUNT_BOUND, np.where(finished & (kinds == DESIGN).all(axis=1), DESIGN, UNREFINABLE))
        refs = np.arange(len(chosen)) + len(self._combinations)
        self._combinations += chosen.tolist()
        self.notes = [note for own in self._sources for source in own for note in source.notes]
        return Candidates.of(np.full(len(chosen), self.leader), table, kind, refs)

    def _fill_measures(self, table: Floats, chosen: Ints, rows: Floats) -> Flags:
        """Returns which combinations were evaluated. Those that a stop leaves out are given perfect figures."""
        formulation, finished = self._formulation, np.zeros(len(chosen), dtype=bool)
        table[:, : len(formulation.measures)] = 0.0
        if "reliability" in formulation.measures and len(chosen):
            losses = rows[chosen.T, column := formulation.column("reliability")]
            table[:, column] = loss_of(*self._group.module.probabilities(-np.expm1(-losses), np.exp(-losses)))
        intervals = [(option.design and interval_of(option.design)) or 0.0 for option in self._options]
        alike: dict[frozenset[float], list[int]] = {}
        for place, own in enumerate(np.array(intervals)[chosen].tolist()):
            alike.setdefault(frozenset(own) - {0.0}, []).append(place)
        for own_intervals, places in alike.items():
            lacking = set() if finished.any() else {self.leader}
            try:
                with UntilEachHasADesign(self._control, lacking).enforced():
                    weights, curves, local = self._curves(own_intervals, chosen[places])
            except Stopped:
                return finished
            step = max(1, _CELLS // len(weights) // len(self.members))
            for first in range(0, len(places), step):
                if finished.any() and self._control.stop:
                    return finished
                some = places[first : first + step]
                self._fill_long_run(table, some, curves[:, local[first : first + step].T], weights)
                finished[some] = True
        return finished

    def _curves(self, intervals: frozenset[float], chosen: Ints) -> tuple[Floats, Floats, Ints]:
        """The weights of some times, each option's figures at those times, and `chosen` as indexes into the figures."""
        used, local = np.unique(chosen, return_inverse=True)
        options = [self._options[option] for option in used]
        tested = [option.design for option in options if option.design and interval_of(option.design)]
        fastest = len(self.members) * max(map(periodic_tests.fastest_rate, tested), default=0.0)
        times, formulation = tested_together.calendar(self._group.names, intervals, fastest), self._formulation
        curves = np.empty((3, len(options), len(times.weights)))
        for place, option in enumerate(options):
            if option.design and interval_of(option.design):
                curves[:, place] = tested_together.over_calendar(option.design, times)
                continue
            unlisted = option.is_tested and option.design is None
            loss = 0.0 if unlisted else option.row[formulation.column("availability")]
            outages = option.row[formulation.column("mtbf")] if "mtbf" in formulation.measures else 0.0
            curves[:, place] = [[-math.expm1(-loss)], [math.exp(-loss)], [outages * math.exp(-loss)]]
        return times.weights, curves, local.reshape(chosen.shape)

    def _fill_long_run(self, table: Floats, places: list[int], curves: Floats, weights: Floats) -> None:
        """`curves` is indexed by figure, member, combination and time."""
        formulation, module = self._formulation, self._group.module
        fails, works, frequencies = curves.reshape(3, len(self.members), -1)
        lost, kept = module.probabilities(fails, works).reshape(2, len(places), -1) @ weights
        table[places, formulation.column("availability")] = loss_of(lost, kept)
        if "mtbf" in formulation.measures:
            outages = (module.importance(fails, works, frequencies) * frequencies).sum(axis=0)
            table[places, formulation.column("mtbf")] = (
                outages.reshape(len(places), -1) @ weights / np.fmax(kept, 1e-100)
            )


def sources(
    formulation: Formulation, diagram: Diagram | None, sources_of: Callable[[int], list[Source]], control: SolveControl
) -> list[GroupSource]:
    """One for each group, if the formulation has an availability. `sources_of` must list all of a member's designs."""
    groups = tested_together.groups_of(formulation.problem, diagram) if "availability" in formulation.measures else []
    return [GroupSource(formulation, group, sources_of, control) for group in groups]


def _check(formulation: Formulation, group: Group) -> None:
    together = f"{group.names} are tested and back each other up"
    for block in (formulation.problem.blocks[member] for member in group.members):
        if has_spans(block):
            cause = f"{together}, so their mean depends on when their tests coincide, and no range here can be searched"
            raise block.error(cause, "Give a list of values, such as test_interval = [4380, 8760, 17520].")
    for name in set(formulation.measures) - {"reliability", "availability", "mtbf"}:
        raise InputError(f"{together}, and {name} cannot be optimised for them", "Ask for availability or reliability.")
