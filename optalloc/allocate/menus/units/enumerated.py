"""Menus for any scheme: its designs, listed a count of units at a time, and evaluated in pieces.

Whatever has not been evaluated stands behind a bounding option, which is at least as good in every column:

- the *tail* of a subsystem, for every design of the counts that have not been finished;
- a *box*, for a design whose continuous decisions lie in a range (`box_options.py`);
- a *set of mixes*, where the scheme has a cheap optimistic model of them (`mix_options.py`).

Mixes of independent units are thinned by dominance before they are evaluated (`mix_growth.py`).

So the work may stop after any piece, at the time limit or at Ctrl-C, and a bound proven on the menus still holds.
"""

import contextlib
import itertools
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from optalloc.allocate.formulation.objective import PERFECT, Formulation
from optalloc.allocate.formulation.validate import unbounded
from optalloc.allocate.menus.source import (
    COUNT_BOUND,
    UNREFINABLE,
    Candidates,
    Source,
)
from optalloc.allocate.menus.units.box_options import BoxOption, BoxOptions
from optalloc.allocate.menus.units.boxes import has_spans, root_box
from optalloc.allocate.menus.units.mix_growth import UndominatedMixes
from optalloc.allocate.menus.units.mix_options import MixOption, MixOptions, count_mixes
from optalloc.allocate.menus.units.mix_sets import is_better_searched
from optalloc.allocate.menus.units.offers import MAX_DESIGNS, Entry, Offers, UntilEachHasADesign
from optalloc.model.batch import blocks_of
from optalloc.model.blocks import Counts, Design, ResolvedSubsystem
from optalloc.model.errors import NoExactModel
from optalloc.model.isolation import collector_paused
from optalloc.model.values import MAX_UNITS
from optalloc.schemes import scheme_named
from optalloc.schemes.optimistic.mixes import lineup_of
from optalloc_solvers.base import Floats, Ints, SolveControl, Stopped, checkpoint

MAX_SPARES = 1000
MAX_UNITS_LISTED = 20_000_000
"""In all the different lineups of one count. Each unit takes 8 bytes."""
_FIRST_DESIGNS = 1500
"""Once a subsystem has this many designs, further counts wait until the search asks for them."""
_FIRST_COUNTS, _FIRST_OPEN_COUNTS = 8, 4
"""How many counts of units are listed before the search begins, where they have an upper end and where not."""
_FIRST_SETS = 400
"""If just one subsystem has sets of mixes, it gets one for every count at once, up to this many."""
_FEW_MIXES = 20
"""Up to this many mixes of a count, evaluating them all is quicker than finding which are dominated."""
_MANY_LINEUPS = 200
"""Where a count has more lineups than this, its unmixed ones are evaluated first, to have good designs early."""
_LONG_LIST = 500
"""Once a subsystem has this many designs, it is worth asking whether the rest could ever be listed."""
_NEGLIGIBLE_LOSS = 1e-20
"""If more units are still wanted of a subsystem that fails this seldom, nothing is holding its count back."""


class EnumeratedSource(Source):
    def __init__(self, formulation: Formulation, scheme: str, owners: list[int], control: SolveControl) -> None:
        super().__init__()
        self._formulation, self._scheme, self._control = formulation, scheme_named(scheme), control
        self._matrix, self._names = formulation.resource_matrix, formulation.resources
        self._entries = [self._entry(owner) for owner in owners]
        self._offers = Offers(formulation, scheme, owners, control)
        self._boxes = BoxOptions(self._offers)
        self._trees: dict[int, MixOptions] = {}
        self._undominated: dict[int, UndominatedMixes] = {}
        self._has_mix_bounds: set[int] = set()

    def _entry(self, owner: int) -> Entry:
        formulation, block = self._formulation, self._formulation.problem.blocks[owner]
        counts, charged = self._scheme.unit_counts(block), formulation.money and block.costs.get("per_spare")
        is_endless = counts.high is None and not charged and not self._scheme.more_units_do_harm(block)
        if is_endless and self._matrix.has_free_units(block, self._names):
            raise unbounded(block, "units", formulation)
        return Entry(owner, block, counts, counts.within(0, MAX_UNITS))

    # What the menus ask of a source

    def least_uses(self) -> tuple[Ints, Floats]:
        least = [self._matrix.least_uses(entry.block, entry.counts.low, self._names) for entry in self._entries]
        return np.array([entry.owner for entry in self._entries]), np.array(least)

    @collector_paused()
    def first(self, room: Floats) -> list[Candidates]:
        self._offers.room = room
        for entry in self._entries:
            entry.left = entry.counts.within(0, self._matrix.most_units(entry.block, room[entry.owner], self._names))
        with contextlib.suppress(Stopped), UntilEachHasADesign(self._control, self._offers.lacking).enforced():
            self._prepare_mixes()
            self._list_counts(self._first_steps(), enough=_FIRST_DESIGNS)
        return self._hand_over(self._entries)

    @collector_paused()
    def refine(self, kind: Ints, option_id: Ints) -> list[Candidates]:
        marked = [self._offers.bounding[place] for place in option_id.tolist()]
        entries = [each for each in marked if isinstance(each, Entry)]
        boxes = [each for each in marked if isinstance(each, BoxOption)]
        mixes: dict[int, list[MixOption]] = defaultdict(list)
        for option in (each for each in marked if isinstance(each, MixOption)):
            mixes[option.owner].append(option)
        with contextlib.suppress(Stopped), self._control.enforced():
            for entry in entries:
                self._refuse_if_endless(entry)
            for owner in sorted(mixes):
                self._trees[owner].open(mixes[owner])
            self._boxes.split(boxes)
            self._list_counts([(entry, 1 + max(entry.left[0] - entry.block.required, 0) // 2) for entry in entries])
        # Those that a stop left unrefined go back into the menus as they were.
        for owner in sorted(mixes):
            self._trees[owner].offer(mixes[owner])
        self._boxes.offer(boxes)
        return self._hand_over(entries)

    def design(self, option_id: int) -> Design:
        return self._offers.designs[option_id]

    def describe_boxes(self, options: Candidates) -> tuple[Ints, Floats]:
        return self._boxes.describe(options)

    def _hand_over(self, entries: list[Entry]) -> list[Candidates]:
        self.bounded = self._boxes.proven
        for entry in entries:
            if entry.left:
                self._add_tail(entry)
        return self._offers.hand_over()

    # Ways to avoid evaluating every mix

    def _prepare_mixes(self) -> None:
        formulation = self._formulation
        # In a network a better subsystem can shorten the system's MTBF, so an optimistic one bounds nothing.
        bounded = {"reliability", "availability"} | ({"mtbf"} if formulation.problem.structure is None else set())
        if bounded.issuperset(formulation.measures) and formulation.problem.demand is None:
            for entry in self._entries:
                if entry.block.mixing and entry.block.lineup is None and len(entry.block.parts) > 1 and entry.left:
                    self._choose_way_to_mix(entry)
        self._list_unmixed_early()

    def _choose_way_to_mix(self, entry: Entry) -> None:
        formulation, block, owner = self._formulation, entry.block, entry.owner
        if (bounds := self._scheme.mix_bounds(block, formulation.needs)) is None:
            return
        self._has_mix_bounds.add(owner)
        # Dominance is on the number of units working, which does not rank the outages or the repairs.
        has_other_costs = formulation.money and block.costs.keys() - {"per_spare"}
        chances = None if has_other_costs or "mtbf" in formulation.measures else bounds.unit_chances
        if chances is not None and not is_better_searched(formulation, block, self._scheme):
            self._undominated[owner] = UndominatedMixes(formulation, block, self._offers.room[owner], chances)
        elif count_mixes(block, entry.left[-1]) > bounds.few:
            self._trees[owner] = MixOptions(self._offers, entry, bounds, self.unexamined)

    def _by_sets(self, entry: Entry) -> bool:
        return entry.owner in self._trees and self._trees[entry.owner].takes(entry.left[0])

    def _unmixed(self, entry: Entry, units: int, most: int) -> list[Design]:
        designs = itertools.islice(self._scheme.designs(replace(entry.block, mixing=False), units), most)
        return [design.moved_to(entry.block) for design in designs]

    def _list_unmixed_early(self) -> None:
        """A floor may need many units, and listing every mix of fewer could take all the time there is."""
        designs = []
        for entry in self._entries:
            block = entry.block
            has_better_way = entry.owner in self._trees or entry.owner in self._undominated
            if not block.mixing or has_better_way or any(part.mtbf_levels for part in block.parts):
                continue
            counts = entry.left[: 2 * _FIRST_COUNTS]
            if counts and self._has_more_lineups(block, counts[-1], _MANY_LINEUPS):
                designs += [design for units in counts for design in self._unmixed(entry, units, _FIRST_DESIGNS)]
        # They are listed again in their turn, and any refusal belongs there.
        with contextlib.suppress(NoExactModel):
            self._evaluate([design for design in designs if not self._scheme.spans(design)])

    # Listing counts of units

    def _first_steps(self) -> list[tuple[Entry, int]]:
        """How many counts of each subsystem to list before the search begins."""

        def steps(entry: Entry) -> int:
            if self._trees.keys() == {entry.owner} and len(entry.left) <= _FIRST_SETS:
                return len(entry.left)
            return _FIRST_OPEN_COUNTS if entry.counts.high is None else _FIRST_COUNTS

        return [(entry, steps(entry)) for entry in self._entries]

    def _list_counts(self, steps: list[tuple[Entry, int]], enough: float = math.inf) -> None:
        """List so many more counts of each subsystem, all subsystems together since that makes larger batches."""
        for step in range(max((count for _, count in steps), default=0)):
            due = [entry for entry, count in steps if step < count and entry.left and not entry.stuck]
            due = [entry for entry in due if step < 2 or entry.owner in self._trees or entry.listed < enough]
            kept = len(self._offers.new)
            try:
                self._list_next(due)
            except NoExactModel:
                del self._offers.new[kept:]
                for entry in due:
                    self._list_or_stick(entry)

    def _list_or_stick(self, entry: Entry) -> None:
        """A count that the user asked for must be examined. An open one ends where the models do."""
        try:
            self._list_next([entry])
        except NoExactModel as error:
            error.subsystem = entry.block.name
            if entry.counts.high is not None or not entry.listed:
                raise
            entry.stuck = True
            self.unexamined.append(f"Designs of {entry.left[0]} or more units were not examined: {error}")

    def _list_next(self, entries: list[Entry]) -> None:
        """List the next count of each subsystem. It counts as finished only once all its designs are evaluated."""
        batches = [self._designs_of_next_count(entry) for entry in entries]
        self._evaluate([design for batch in batches for design in batch])
        for entry in entries:
            if self._by_sets(entry):
                self._trees[entry.owner].add_next_count()
        for entry, batch in zip(entries, batches, strict=True):
            entry.left, entry.listed = entry.left[1:], entry.listed + len(batch)

    def _designs_of_next_count(self, entry: Entry) -> list[Design]:
        units, allowed = entry.left[0], MAX_DESIGNS - entry.listed
        if entry.counts.high is None and units - entry.block.required > MAX_SPARES:
            raise NoExactModel(f"an open count stops at {MAX_SPARES:,} spares", "Give units a max to go further.")
        checkpoint()
        if self._by_sets(entry):
            designs = self._unmixed(entry, units, max(allowed, 0) + 1)
        elif (undominated := self._undominated.get(entry.owner)) and count_mixes(entry.block, units) > _FEW_MIXES:
            designs = [Design(entry.block, self._scheme.name, lineup_of(own)) for own in undominated.of(units)]
        else:
            self._check_mixes_fit(entry.block, units)
            designs = list(itertools.islice(self._scheme.designs(entry.block, units), max(allowed, 0) + 1))
        if len(designs) > allowed:
            raise _too_many(entry.block, units)
        return designs

    def _check_mixes_fit(self, block: ResolvedSubsystem, units: int) -> None:
        most = MAX_UNITS_LISTED // max(units, 1)
        if block.mixing and most < MAX_DESIGNS and self._has_more_lineups(block, units, most):
            cause = f"its {units:,} units can be mixed in more than {most:,} ways, which is the limit at that size"
            raise NoExactModel(cause, "Narrow units, or set mixing = false.", subsystem=block.name)

    def _has_more_lineups(self, block: ResolvedSubsystem, units: int, most: int) -> bool:
        """Two parts mix in more ways than there are units, so a long lineup need not be written out to tell."""
        lineups = self._scheme.lineups(block, min(units, most + 1))
        return any(True for _ in itertools.islice(lineups, most, None))

    def _refuse_if_endless(self, entry: Entry) -> None:
        """Where more units will go on being wanted until there are too many designs, say so now and not an hour on."""
        formulation = self._formulation
        if entry.listed < _LONG_LIST or entry.counts.high is None:
            return
        if entry.owner in self._has_mix_bounds or not entry.may_be_perfect:
            return
        # Only a limit, or the other subsystems' failures, can make a better measure not worth having.
        unrivalled = len(formulation.problem.blocks) == 1 or self._offers.best[entry.owner] < _NEGLIGIBLE_LOSS
        if formulation.objective not in formulation.measures or formulation.levels or not unrivalled:
            return
        allowed = MAX_DESIGNS - entry.listed
        for units in entry.left:
            checkpoint()
            allowed -= sum(1 for _ in itertools.islice(self._scheme.designs(entry.block, units), allowed + 1))
            if allowed < 0:
                raise _too_many(entry.block, units)

    def _add_tail(self, entry: Entry) -> None:
        block, units, figures = entry.block, entry.left[0], dict(PERFECT)
        # A scheme's own bound is for the parts as they stand, and knows nothing of MTBFs still to be chosen.
        if units and not self._control.stop and not any(part.mtbf_levels for part in block.parts):
            for need in self._formulation.needs:
                known = self._scheme.bound_above_count(block, units - 1, need) or {}
                figures |= {key: np.array([figure]) for key, figure in known.items()}
            if levels := self._formulation.levels:
                figures |= levels.bound_above_count(self._scheme.name, block, units - 1, figures)
        uses = self._matrix.least_uses(block, units, self._names)[None]
        table = self._formulation.table(figures, self._offers.least_cost(block, np.array([units]), figures), uses)
        entry.may_be_perfect = not table[0, : len(self._formulation.measures)].any()
        self._offers.add_bounding([entry], np.array([entry.owner]), table, UNREFINABLE if entry.stuck else COUNT_BOUND)

    def _evaluate(self, designs: list[Design]) -> None:
        """Offer these designs, or for one with continuous decisions the box of all its values."""
        ranged = set(filter(has_spans, blocks_of(designs)))
        for piece in self._offers.pieces(len(designs)):
            points, boxes = designs[piece], []
            if ranged:
                spans = [self._scheme.spans(design) if design.block in ranged else {} for design in points]
                boxes = [root_box(design, own) for design, own in zip(points, spans, strict=True) if own]
                points = [design for design, own in zip(points, spans, strict=True) if not own]
            self._offers.add_designs(points)
            self._boxes.add_whole(boxes)


class EveryMixSource(EnumeratedSource):
    """The same, but every mix is evaluated, and offered just once. So are crews that would stand idle."""

    def _prepare_mixes(self) -> None:
        pass

    def _designs_of_next_count(self, entry: Entry) -> list[Design]:
        designs, crews = super()._designs_of_next_count(entry), self._scheme.decisions(entry.block).get("crews")
        if not isinstance(crews, Counts) or crews.high is None:
            return designs
        busiest = [design for design in designs if (design.crews or 0) >= len(design.lineup)]
        return designs + [
            design.at("crews", more)
            for design in busiest
            for more in crews.within(design.level("crews") + 1, crews.high)
        ]


def _too_many(block: ResolvedSubsystem, units: int) -> NoExactModel:
    cause = f"it has more than {MAX_DESIGNS:,} designs of up to {units} units"
    remedy = "Narrow units and its other decisions" + ", or set mixing = false" * block.mixing + "."
    return NoExactModel(cause, remedy, subsystem=block.name)
