"""Menus for any scheme: its designs, listed a count of units at a time, and evaluated in pieces.

Whatever has not been evaluated stands behind a bounding option, which is at least as good in every column:

- the *tail* of a subsystem, for every design of the counts that have not been finished;
- a *box*, for a design whose continuous decisions lie in a range (`boxes.py`);
- a *family* of mixes, where the scheme has a cheap optimistic model of them (`mix_families.py`).

Mixes of independent units are thinned by dominance before they are evaluated (`undominated_mixes.py`).

So the work may stop after any piece, at the time limit or at Ctrl-C, and a bound proven on the menus still holds.
"""

import contextlib
import functools
import gc
import itertools
import math
import operator
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from optalloc.allocate.formulation.objective import PERFECT, Formulation
from optalloc.allocate.formulation.running_costs import capacity_cost, chargeable
from optalloc.allocate.formulation.validate import unbounded
from optalloc.allocate.menus.rows import tabulate
from optalloc.allocate.menus.source import (
    BOX_BOUND,
    COSTLY_BOUND,
    COUNT_BOUND,
    DESIGN,
    UNREFINABLE,
    Candidates,
    Source,
)
from optalloc.allocate.menus.units.boxes import Box, best_within, corners, divisible, has_spans, root_box, split
from optalloc.allocate.menus.units.mix_families import Families, MixTree, is_better_searched
from optalloc.allocate.menus.units.undominated_mixes import UndominatedMixes
from optalloc.model.batch import Batch
from optalloc.model.blocks import Counts, Design, ResolvedSubsystem, Span
from optalloc.model.errors import NoExactModel
from optalloc.model.subsystem import RepairCapacity
from optalloc.model.values import MAX_UNITS
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Metrics
from optalloc.schemes.optimistic.mixes import MixBounds, lineup_of
from optalloc_solvers.base import Floats, Ints, SolveControl, Stop, Stopped, checkpoint, clock

MAX_DESIGNS = 200_000
"""Of one subsystem, families of mixes included."""
MAX_SPARES = 1000
MAX_UNITS_LISTED = 20_000_000
"""In all the different lineups of one count. Each unit takes 8 bytes."""
_FIRST_DESIGNS = 1500
"""Once a subsystem has this many designs, further counts wait until the search asks for them."""
_FIRST_COUNTS, _FIRST_OPEN_COUNTS = 8, 4
"""How many counts of units are listed before the search begins, where they have an upper end and where not."""
_FIRST_FAMILIES = 400
"""If just one subsystem has families of mixes, it gets one for every count at once, up to this many."""
_FEW_MIXES = 20
"""Up to this many mixes of a count, evaluating them all is quicker than finding which are dominated."""
_MANY_LINEUPS = 200
"""Where a count has more lineups than this, its unmixed ones are evaluated first, to have good designs early."""
_FIRST_PIECE, _LARGEST_PIECE = 2, 16_384
"""Designs evaluated together. Pieces double in size: large ones are quicker, but a stop loses the piece in hand."""
_PIECE_SECONDS = 0.15
"""Under a time limit, pieces stop growing once one takes this long."""
_LONG_LIST = 500
"""Once a subsystem has this many designs, it is worth asking whether the rest could ever be listed."""
_NEGLIGIBLE_LOSS = 1e-20
"""If more units are still wanted of a subsystem that fails this seldom, nothing is holding its count back."""
_GRACE_SECONDS = 0.6
"""How far past the time limit the search for each subsystem's first design may go."""


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Designs form no cycles, and searching them for any takes a third of the time of listing them.

    The collector serves the whole process, so it is left alone if there is another thread that could notice.
    """
    running = gc.isenabled() and threading.active_count() == 1
    if running:
        gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


class UntilEachHasADesign(SolveControl):
    """Stops when another control does, but a little later if some subsystem would be left with no design at all."""

    def __init__(self, control: SolveControl, lacking: set[int]) -> None:
        super().__init__()
        self._control, self._lacking, self._end = control, lacking, control.deadline + _GRACE_SECONDS

    @property
    def stop(self) -> Stop | None:
        if (why := self._control.stop) is None or not self._lacking:
            return why
        self._end = min(self._end, clock.now() + _GRACE_SECONDS)
        return why if clock.now() >= self._end else None


@dataclass
class _Entry:
    """One subsystem, and how far its designs have been listed."""

    owner: int
    block: ResolvedSubsystem
    counts: Counts
    left: Sequence[int]
    """The counts of units not yet finished."""
    room: Floats = field(default_factory=lambda: np.zeros(0))
    listed: int = 0
    stuck: bool = False
    """Whether the next count is past a size limit, or has no exact model."""
    may_be_perfect: bool = True
    """Whether nothing is known to limit how good the counts that are left can be."""
    bounds: MixBounds | None = None
    tree: MixTree | None = None
    undominated: UndominatedMixes | None = None


class _Box(NamedTuple):
    box: Box
    row: Floats
    worst: Floats
    """Each column at its worst over the corners."""
    pattern: int


class _Family(NamedTuple):
    entry: _Entry
    mixes: Families
    """With one row."""
    row: Floats
    kind: int


def takes(formulation: Formulation, block: ResolvedSubsystem, monotone: bool) -> bool:
    return True


def source(formulation: Formulation, scheme: str, owners: list[int], control: SolveControl) -> Source:
    return EnumeratedSource(formulation, scheme, owners, control)


class EnumeratedSource:
    """A bounding option's `ref` is its place in `_bounding`, and a design's is its place in `_designs`."""

    def __init__(self, formulation: Formulation, scheme: str, owners: list[int], control: SolveControl) -> None:
        self.notes: list[str] = []
        self.bounded = True
        """Whether every box so far has a proven bound, rather than a guess from its corners."""
        self._formulation, self._scheme, self._control = formulation, scheme_named(scheme), control
        self._matrix, self._names = formulation.resource_matrix, formulation.resources
        self._entries = [self._entry(owner) for owner in owners]
        self._designs: list[Design] = []
        self._bounding: list[_Entry | _Family | _Box] = []
        self._corners: dict[Design, Floats] = {}
        self._patterns = itertools.count()
        self._pattern_of_design: dict[int, int] = {}
        self._any_mixing = any(entry.block.mixing for entry in self._entries)
        self._rooms = np.zeros(0)
        self._lacking = set(owners)
        """The subsystems that have no design yet."""
        self._best = np.full(len(formulation.problem.blocks), math.inf)
        """The least of the objective's column among each subsystem's designs."""
        self._piece = _FIRST_PIECE
        self._found: list[Candidates] = []
        """The options made since the last were handed over. Those of finished pieces outlast a stop."""

    def _entry(self, owner: int) -> _Entry:
        formulation, block = self._formulation, self._formulation.problem.blocks[owner]
        counts, charged = self._scheme.unit_counts(block), formulation.money and block.costs.get("per_spare")
        if counts.high is None and not charged and self._matrix.has_free_units(block, self._names):
            raise unbounded(block, "units", formulation)
        return _Entry(owner, block, counts, counts.within(0, MAX_UNITS))

    # What the menus ask of a source

    def least_uses(self) -> tuple[Ints, Floats]:
        least = [self._matrix.least_uses(entry.block, entry.counts.low, self._names) for entry in self._entries]
        return np.array([entry.owner for entry in self._entries]), np.array(least)

    @_collector_paused()
    def first(self, room: Floats) -> list[Candidates]:
        self._rooms = room
        for entry in self._entries:
            entry.room = room[entry.owner]
            entry.left = entry.counts.within(0, self._matrix.most_units(entry.block, entry.room, self._names))
        with contextlib.suppress(Stopped), UntilEachHasADesign(self._control, self._lacking).enforced():
            self._choose_ways_to_mix()
            self._list_unmixed_early()
            self._list_counts(self._first_steps(), enough=_FIRST_DESIGNS)
        return self._hand_over(self._entries)

    @_collector_paused()
    def refine(self, kind: Ints, ref: Ints) -> list[Candidates]:
        marked = [self._bounding[place] for place in ref.tolist()]
        entries = [each for each in marked if isinstance(each, _Entry)]
        families = [each for each in marked if isinstance(each, _Family)]
        boxes = [each for each in marked if isinstance(each, _Box)]
        with contextlib.suppress(Stopped), self._control.enforced():
            for entry in entries:
                self._refuse_if_endless(entry)
            self._open_families(families)
            self._split_boxes(boxes)
            self._list_counts([(entry, 1 + max(entry.left[0] - entry.block.required, 0) // 2) for entry in entries])
        # Those that a stop left unrefined go back into the menus as they were.
        self._offer_families(families)
        self._offer_boxes(boxes)
        return self._hand_over(entries)

    def design(self, ref: int) -> Design:
        return self._designs[ref]

    def describe_boxes(self, options: Candidates) -> tuple[Ints, Floats]:
        """Each option's pattern, and its row at the worst of its corners.

        Options have the same pattern if they differ only in continuous decisions. It is -1 for those that have none.
        """
        patterns, worst = np.full(len(options.ref), -1), options.table.copy()
        for row, (kind, ref) in enumerate(zip(options.kind.tolist(), options.ref.tolist(), strict=True)):
            if kind == DESIGN:
                patterns[row] = self._pattern_of_design.get(ref, -1)
            elif isinstance(box := self._bounding[ref], _Box):
                patterns[row], worst[row] = box.pattern, box.worst
        return patterns, worst

    def _hand_over(self, entries: list[_Entry]) -> list[Candidates]:
        found, self._found = self._found, []
        return found + [self._tail(entry) for entry in entries if entry.left]

    # Listing counts of units

    def _first_steps(self) -> list[tuple[_Entry, int]]:
        """How many counts of each subsystem to list before the search begins."""
        trees = [entry for entry in self._entries if entry.tree]
        all_families = len(trees) == 1 and len(trees[0].left) <= _FIRST_FAMILIES
        usual = [_FIRST_OPEN_COUNTS if entry.counts.high is None else _FIRST_COUNTS for entry in self._entries]
        return [
            (entry, len(entry.left) if entry.tree and all_families else counts)
            for entry, counts in zip(self._entries, usual, strict=True)
        ]

    def _list_counts(self, steps: list[tuple[_Entry, int]], enough: float = math.inf) -> None:
        """List so many more counts of each subsystem, all subsystems together since that makes larger batches."""
        for step in range(max((count for _, count in steps), default=0)):
            due = [entry for entry, count in steps if step < count and entry.left and not entry.stuck]
            due = [entry for entry in due if step < 2 or entry.tree or entry.listed < enough]
            kept = len(self._found)
            try:
                self._list_next(due)
            except NoExactModel:
                del self._found[kept:]
                for entry in due:
                    self._list_or_stick(entry)

    def _list_or_stick(self, entry: _Entry) -> None:
        """A count that the user asked for must be examined. An open one ends where the models do, with a note."""
        try:
            self._list_next([entry])
        except NoExactModel as error:
            error.subsystem = entry.block.name
            if entry.counts.high is not None or not entry.listed:
                raise
            entry.stuck = True
            self.notes.append(f"Designs of {entry.left[0]} or more units were not examined: {error}")

    def _list_next(self, entries: list[_Entry]) -> None:
        """List the next count of each subsystem. It counts as finished only once all its designs are evaluated."""
        batches = [self._designs_of_next_count(entry) for entry in entries]
        self._evaluate([design for batch in batches for design in batch])
        for entry in entries:
            if entry.tree and self._by_families(entry):
                self._offer_families(self._bound_families(entry, entry.tree.roots([entry.left[0]])))
        for entry, batch in zip(entries, batches, strict=True):
            entry.left, entry.listed = entry.left[1:], entry.listed + len(batch)

    def _designs_of_next_count(self, entry: _Entry) -> list[Design]:
        units, allowed = entry.left[0], MAX_DESIGNS - entry.listed
        if entry.counts.high is None and units - entry.block.required > MAX_SPARES:
            raise NoExactModel(f"an open count stops at {MAX_SPARES:,} spares", "Give units a max to go further.")
        if self._by_families(entry):
            return self._unmixed(entry, units)
        checkpoint()
        if entry.undominated and _mixes(entry.block, units) > _FEW_MIXES:
            designs = [Design(entry.block, self._scheme.name, lineup_of(own)) for own in entry.undominated.of(units)]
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

    def _refuse_if_endless(self, entry: _Entry) -> None:
        """Where more units will go on being wanted until there are too many designs, say so now and not an hour on."""
        formulation = self._formulation
        if entry.listed < _LONG_LIST or entry.counts.high is None or entry.bounds or not entry.may_be_perfect:
            return
        # Only a limit, or the other subsystems' failures, can make a better measure not worth having.
        unrivalled = len(formulation.problem.blocks) == 1 or self._best[entry.owner] < _NEGLIGIBLE_LOSS
        if formulation.objective not in formulation.measures or formulation.levels or not unrivalled:
            return
        allowed = MAX_DESIGNS - entry.listed
        for units in entry.left:
            checkpoint()
            allowed -= sum(1 for _ in itertools.islice(self._scheme.designs(entry.block, units), allowed + 1))
            if allowed < 0:
                raise _too_many(entry.block, units)

    def _unmixed(self, entry: _Entry, units: int) -> list[Design]:
        designs = itertools.islice(self._scheme.designs(replace(entry.block, mixing=False), units), _FIRST_DESIGNS)
        return [design._replace(block=entry.block) for design in designs]

    def _list_unmixed_early(self) -> None:
        """A floor may need many units, and listing every mix of fewer could take all the time there is."""
        designs = []
        for entry in self._entries:
            block = entry.block
            if not block.mixing or entry.tree or entry.undominated or any(part.mtbf_levels for part in block.parts):
                continue
            counts = entry.left[: 2 * _FIRST_COUNTS]
            if counts and self._has_more_lineups(block, counts[-1], _MANY_LINEUPS):
                designs += [design for units in counts for design in self._unmixed(entry, units)]
        # They are listed again in their turn, and any refusal belongs there.
        with contextlib.suppress(NoExactModel):
            self._evaluate([design for design in designs if not self._scheme.spans(design)])

    def _tail(self, entry: _Entry) -> Candidates:
        block, units, figures = entry.block, entry.left[0], dict(PERFECT)
        # A scheme's own bound is for the parts as they stand, and knows nothing of MTBFs still to be chosen.
        if units and not self._control.stop and not any(part.mtbf_levels for part in block.parts):
            for need in self._formulation.needs:
                known = self._scheme.bound_above_count(block, units - 1, need) or {}
                figures |= {key: np.array([figure]) for key, figure in known.items()}
        uses = self._matrix.least_uses(block, units, self._names)[None]
        table = self._formulation.table(figures, self._least_cost(block, np.array([units]), figures), uses)
        entry.may_be_perfect = not table[0, : len(self._formulation.measures)].any()
        self._bounding.append(entry)
        kind = UNREFINABLE if entry.stuck else COUNT_BOUND
        return Candidates.of(np.array([entry.owner]), table, kind, np.array([len(self._bounding) - 1]))

    def _least_cost(self, block: ResolvedSubsystem, units: Ints, figures: Metrics) -> Floats:
        """The least running cost of designs with at least so many units, and figures no better than these."""
        crews, allowed = block.crews.low if block.crews else 0, chargeable(block, self._scheme.name)
        charged_on: dict[str, Floats | Ints | float] = {**figures, "per_crew": crews}
        charged_on["per_spare"] = np.maximum(units - block.required, 0)
        charged_on["per_warm"] = block.warm.low if block.warm else 0
        by_first_failure = self._formulation.problem.economics.restart_basis == "first_failure"
        charged_on["restart"] = 1 / figures.get("mttf", math.inf) if by_first_failure else figures.get("frequency", 0.0)
        cost = np.zeros(len(units))
        for key in block.costs.keys() & allowed:
            cost += block.costs[key] * charged_on.get(key, 0.0)
        if "repair_capacity" in allowed and isinstance(block.repair_capacity, RepairCapacity) and block.repair_rate:
            slowest = block.repair_rate.low if isinstance(block.repair_rate, Span) else block.repair_rate[0]
            cost += crews * capacity_cost(block, slowest)
        return cost

    # Evaluating designs

    def _pieces(self, size: int) -> Iterator[slice]:
        """Slices that cover a list, with a chance to stop before each."""
        done = 0
        while done < size:
            checkpoint()
            began, piece = clock.now(), slice(done, done := done + self._piece)
            yield piece
            # With no time limit the sizes do not depend on the clock, so that every run gives the same digits.
            if self._control.deadline < math.inf and clock.now() - began > _PIECE_SECONDS:
                self._piece = max(self._piece // 2, 1)
            elif done <= size:
                self._piece = min(2 * self._piece, _LARGEST_PIECE)

    def _evaluate(self, designs: list[Design]) -> None:
        """Offer these designs, or for one with continuous decisions the box of all its values."""
        ranged = {block for block in set(map(operator.itemgetter(0), designs)) if has_spans(block)}
        for piece in self._pieces(len(designs)):
            points, boxes = designs[piece], []
            if ranged:
                spans = [self._scheme.spans(design) if design.block in ranged else {} for design in points]
                boxes = [root_box(design, own) for design, own in zip(points, spans, strict=True) if own]
                points = [design for design, own in zip(points, spans, strict=True) if not own]
            self._offer(points)
            self._bound_boxes(boxes, [next(self._patterns) for _ in boxes])

    def _offer(self, designs: list[Design]) -> None:
        if batch := self._that_fit(Batch(designs)):
            self._offer_rows(batch, tabulate(self._formulation, batch))

    def _offer_rows(self, designs: Batch, table: Floats) -> None:
        refs = np.arange(len(designs)) + len(self._designs)
        self._found.append(Candidates.of(owners := self._owners(designs), table, DESIGN, refs))
        self._lacking.difference_update(owners.tolist())
        np.minimum.at(self._best, owners, table[:, self._formulation.column(self._formulation.objective)])
        self._designs += designs

    def _that_fit(self, designs: Batch) -> Batch:
        """A mix that leaves the others too little is not worth evaluating. Without mixing, few such are listed."""
        if not designs or not self._any_mixing:
            return designs
        fits = (self._matrix.used_by(designs, self._names) <= self._rooms[self._owners(designs)]).all(axis=1)
        return designs if fits.all() else Batch(itertools.compress(designs, np.asarray(fits).tolist()))

    def _owners(self, designs: Sequence[Design]) -> Ints:
        firsts, lengths = Batch.of(designs).runs
        return np.repeat([self._matrix.number[design.block] for design in firsts], lengths)

    # Boxes of continuous decisions

    def _split_boxes(self, boxes: list[_Box]) -> None:
        """Each box leaves the list once its pieces are in the menus."""
        for piece in self._pieces(len(boxes)):
            count = piece.stop - piece.start
            smaller = [(each, parent.pattern) for parent in boxes[:count] for each in split(parent.box)]
            self._bound_boxes([box for box, _ in smaller], [pattern for _, pattern in smaller])
            del boxes[:count]

    def _bound_boxes(self, boxes: list[Box], patterns: list[int]) -> None:
        """Offer the boxes, and their corners as designs."""
        if not boxes:
            return
        own = [list(corners(box)) for box in boxes]
        pairs = zip(own, patterns, strict=True)
        if fresh := {corner: pattern for each, pattern in pairs for corner in each if corner not in self._corners}:
            table = tabulate(self._formulation, designs := Batch(fresh))
            self._corners.update(zip(designs, table, strict=True))
            self._pattern_of_design.update(enumerate(fresh.values(), len(self._designs)))
            self._offer_rows(designs, table)
        rows, proven = best_within(self._formulation, boxes)
        self.bounded &= proven
        worst = [functools.reduce(np.maximum, [self._corners[corner] for corner in each]) for each in own]
        self._offer_boxes(list(map(_Box, boxes, rows, worst, patterns)))

    def _offer_boxes(self, boxes: list[_Box]) -> None:
        if boxes:
            kinds = np.array([BOX_BOUND if divisible(each.box) else UNREFINABLE for each in boxes])
            owners, rows = self._owners([each.box.low for each in boxes]), np.array([each.row for each in boxes])
            self._found.append(Candidates.of(owners, rows, kinds, np.arange(len(boxes)) + len(self._bounding)))
            self._bounding += boxes

    # Families of mixes

    def _choose_ways_to_mix(self) -> None:
        formulation = self._formulation
        # In a network a better subsystem can shorten the system's MTBF, so an optimistic one bounds nothing.
        bounded = {"reliability", "availability"} | ({"mtbf"} if formulation.problem.structure is None else set())
        if not bounded.issuperset(formulation.measures) or formulation.problem.demand is not None:
            return
        for entry in self._entries:
            block = entry.block
            if block.mixing and block.lineup is None and len(block.parts) > 1 and entry.left:
                entry.bounds = self._scheme.mix_bounds(block, formulation.needs)
            if entry.bounds is None:
                continue
            # Dominance is on the number of units working, which does not rank the outages or the repairs.
            by_chance_alone = "mtbf" not in formulation.measures and not (
                formulation.money and block.costs.keys() - {"per_spare"}
            )
            chances = entry.bounds.unit_chances
            if chances is not None and by_chance_alone and not is_better_searched(formulation, block, self._scheme):
                entry.undominated = UndominatedMixes(formulation, block, entry.room, chances)
            elif _mixes(block, entry.left[-1]) > entry.bounds.few:
                entry.tree = MixTree(formulation, block, entry.room)

    def _by_families(self, entry: _Entry) -> bool:
        """Whether the next count has so many mixes that they go into the menu as a family."""
        return bool(entry.tree and entry.bounds and _mixes(entry.block, entry.left[0]) > entry.bounds.few)

    def _open_families(self, families: list[_Family]) -> None:
        """Each family leaves the list once what takes its place is in the menus."""
        by_owner: dict[int, list[_Family]] = defaultdict(list)
        for family in families:
            by_owner[family.entry.owner].append(family)
        families.sort(key=lambda family: family.entry.owner)
        for _, own in sorted(by_owner.items()):
            for piece in self._pieces(len(own)):
                self._offer_families(self._in_place_of(own[piece]))
                del families[: len(own[piece])]

    def _in_place_of(self, families: list[_Family]) -> list[_Family]:
        """Smaller families, or for a single mix a tighter bound, or else its designs, which are offered at once."""
        entry = families[0].entry
        assert entry.tree is not None and entry.bounds is not None
        if entry.listed > MAX_DESIGNS:
            cause = f'"{entry.block.name}" has more than {MAX_DESIGNS:,} mixes that could be best'
            self._note(f"{cause}, and the rest were not examined. List fewer parts, or set mixing = false.")
            return [family._replace(kind=UNREFINABLE) for family in families]
        mixes = Families(*map(np.concatenate, zip(*(family.mixes for family in families), strict=True)))
        found, cheap = self._bound_families(entry, entry.tree.children(mixes.take(~mixes.single))), []
        for family in itertools.compress(families, mixes.single.tolist()):
            counts = family.mixes.least[0]
            if family.kind == COSTLY_BOUND:
                found += self._evaluate_costly(family)
            elif entry.bounds.is_costly(counts):
                row = self._family_rows(entry, family.mixes, entry.bounds.of_costly_mix(counts))[0]
                found.append(family._replace(row=row, kind=COSTLY_BOUND))
            else:
                cheap += self._designs_of_mix(entry, counts)
        self._offer(cheap)
        return found

    def _evaluate_costly(self, family: _Family) -> list[_Family]:
        """Offer the designs of one mix. If they have no exact model, its bounding option stays for good."""
        entry, counts = family.entry, family.mixes.least[0]
        try:
            self._offer(self._designs_of_mix(entry, counts))
        except NoExactModel as error:
            pairs = zip(counts.tolist(), entry.block.parts, strict=True)
            mix = " + ".join(f"{count} x {part.name}" for count, part in pairs if count)
            self._note(f'{mix} might do better in "{entry.block.name}", but was not examined: {error.cause}.')
            return [family._replace(kind=UNREFINABLE)]
        return []

    def _designs_of_mix(self, entry: _Entry, counts: Ints) -> list[Design]:
        designs = self._scheme.designs(replace(entry.block, lineup=lineup_of(counts)), int(counts.sum()))
        return [design._replace(block=entry.block) for design in designs]

    def _bound_families(self, entry: _Entry, mixes: Families) -> list[_Family]:
        assert entry.bounds is not None and entry.tree is not None
        # An unmixed design was evaluated when its count was listed.
        mixes = mixes.take(mixes.least.max(axis=1) < mixes.units)
        if not len(mixes.units):
            return []
        rows = self._family_rows(entry, mixes, entry.bounds.over_families(*mixes, entry.tree.budget(mixes)))
        entry.listed += len(rows)
        return [_Family(entry, mixes.take(slice(place, place + 1)), row, COUNT_BOUND) for place, row in enumerate(rows)]

    def _family_rows(self, entry: _Entry, mixes: Families, figures: Metrics) -> Floats:
        assert entry.tree is not None
        # A model of mixes bounds the outages for each unit of up time, which says nothing of what restarts cost.
        cost = self._least_cost(entry.block, mixes.units, {})
        return self._formulation.table({**PERFECT, **figures}, cost, entry.tree.least_uses(mixes))

    def _offer_families(self, families: list[_Family]) -> None:
        if families:
            owners, kinds = np.array([(family.entry.owner, family.kind) for family in families]).T
            refs = np.arange(len(families)) + len(self._bounding)
            self._found.append(Candidates.of(owners, np.array([family.row for family in families]), kinds, refs))
            self._bounding += families

    def _note(self, note: str) -> None:
        self.notes += [note] * (note not in self.notes)


def _too_many(block: ResolvedSubsystem, units: int) -> NoExactModel:
    cause = f"it has more than {MAX_DESIGNS:,} designs of up to {units} units"
    remedy = "Narrow units and its other decisions" + ", or set mixing = false" * block.mixing + "."
    return NoExactModel(cause, remedy, subsystem=block.name)


def _mixes(block: ResolvedSubsystem, units: int) -> int:
    return math.comb(units + len(block.parts) - 1, len(block.parts) - 1)
