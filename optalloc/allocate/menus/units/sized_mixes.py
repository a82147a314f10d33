"""Menus of active units of different sizes that do not affect each other, grown by `mix_growth`.

Where there are too many mixes to list at once, each resource has a cap, and so has the number of units. A mix that is
not listed passes one of the caps. So one bounding option for each cap stands for them all: it never falls short, and
uses just what that cap implies. Refining it raises the cap.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from optalloc.allocate.formulation.levels import LOSSES
from optalloc.allocate.formulation.objective import PERFECT, Formulation
from optalloc.allocate.formulation.validate import unbounded
from optalloc.allocate.menus.source import COUNT_BOUND, DESIGN, UNREFINABLE, Candidates, Source
from optalloc.allocate.menus.units.mix_growth import Mixes, MixGrowth
from optalloc.capacity import output
from optalloc.capacity.sums import Sums, sums_of, units_needed
from optalloc.capacity.units import demand_on, parts_are_independent, size_of, units_are_independent
from optalloc.model.blocks import Counts, Design, ResolvedSubsystem
from optalloc.model.errors import NoExactModel
from optalloc.schemes import scheme_named
from optalloc_solvers.base import Floats, Ints, SolveControl, Stopped
from optalloc_solvers.loss import loss_of

_LISTED_AT_ONCE = 3_000
"""A subsystem with no more mixes than this needs no caps."""
_GROWTH = 1.25
"""A cap is raised by this factor. More means fewer searches, over longer menus."""
_MAX_SPARES = 200
"""Of an open count, beyond the smallest units that meet the peak."""


def takes(formulation: Formulation, block: ResolvedSubsystem) -> bool:
    if not (block.mixing and block.lineup is None and len(block.parts) > 1 and block.required == 1):
        return False
    if len(formulation.needs) != 1 or not {"mtbf", "mttf"}.isdisjoint((*formulation.measures, *formulation.needs)):
        return False
    decided = block.crews is None and block.repair_rate is None and block.pm_interval is None
    if not decided or any(part.mtbf_levels for part in block.parts) or block.costs.keys() - {"per_spare"}:
        return False
    whole = Design(block, "active", tuple(range(len(block.parts))))
    return block.schemes == (whole.scheme,) and parts_are_independent(whole, formulation.needs[0])


@dataclass
class _Entry:
    owner: int
    block: ResolvedSubsystem
    counts: Counts
    room: Floats = field(default_factory=lambda: np.zeros(0))
    """The most of each resource, and of units, that a design can have."""
    caps: Floats = field(default_factory=lambda: np.zeros(0))
    """Likewise, for the designs that have been listed. None has been while they are negative."""
    offered: set[int] = field(default_factory=set)
    """The caps that have a bounding option in the menus."""


class SizedMixSource(Source):
    def __init__(self, formulation: Formulation, scheme: str, owners: list[int], control: SolveControl) -> None:
        super().__init__()
        self._formulation, self._scheme, self._control = formulation, scheme, control
        self._matrix, self._names = formulation.resource_matrix, formulation.resources
        self._measure: output.Chance = "reliability" if "reliability" in formulation.needs else "availability"
        self._listed: list[tuple[_Entry, Ints]] = []
        self._first_ids = [0]
        self._entries = []
        for owner in owners:
            block = formulation.problem.blocks[owner]
            counts, charged = (
                scheme_named(scheme).unit_counts(block),
                formulation.money and block.costs.get("per_spare"),
            )
            if counts.high is None and not charged and self._matrix.has_free_units(block, self._names):
                raise unbounded(block, "units", formulation)
            self._entries.append(_Entry(owner, block, counts))

    def least_uses(self) -> tuple[Ints, Floats]:
        least = [self._matrix.least_uses(entry.block, entry.counts.low, self._names) for entry in self._entries]
        return np.array([entry.owner for entry in self._entries]), np.array(least)

    def first(self, room: Floats) -> list[Candidates]:
        found = []
        for place, entry in enumerate(self._entries):
            most = self._matrix.most_units(entry.block, room[entry.owner], self._names)
            entry.room = np.append(room[entry.owner], min(most, entry.counts.high or most))
            entry.caps = np.full(len(entry.room), -1.0)
            found += self._list(place, self._first_caps(entry), {len(self._names)})
        return found

    def refine(self, kind: Ints, option_id: Ints) -> list[Candidates]:
        places, raised = np.divmod(option_id, len(self._names) + 1)
        found = []
        for place in np.unique(places).tolist():
            entry, which = self._entries[place], raised[places == place]
            entry.offered -= set(which.tolist())
            caps = entry.caps.copy() if entry.caps[-1] >= 0 else self._first_caps(entry)
            caps[which] = np.maximum(caps[which] * _GROWTH, caps[which] + self._least_steps(entry)[which])
            found += self._list(place, np.minimum(np.append(caps[:-1], math.floor(caps[-1])), entry.room), set(which))
        return found

    def design(self, option_id: int) -> Design:
        batch = int(np.searchsorted(self._first_ids, option_id, "right")) - 1
        entry, counts = self._listed[batch]
        lineup = np.repeat(np.arange(counts.shape[1]), counts[option_id - self._first_ids[batch]])
        return Design(entry.block, self._scheme, tuple(lineup.tolist()))

    # Caps

    def _unit_uses(self, entry: _Entry) -> Floats:
        return self._formulation.unit_uses[slice(*self._matrix.start[entry.owner : entry.owner + 2])]

    def _least_steps(self, entry: _Entry) -> Floats:
        uses = self._unit_uses(entry)
        least = np.where(uses > 0, uses, math.inf).min(axis=0)
        return np.append(np.where(np.isfinite(least), least, 1.0), 1.0)

    def _units_for_peak(self, block: ResolvedSubsystem) -> list[int]:
        """Of each part, beside the units that are there today."""
        sizes = [size_of(part, block) for part in block.parts]
        missing = demand_on(block).peak - float(np.dot(block.existing, sizes) if block.existing else 0.0)
        return [units_needed(max(missing, 0.0), size) for size in sizes]

    def _first_caps(self, entry: _Entry) -> Floats:
        """Enough for the part that meets the peak most cheaply, with a spare unit."""
        kinds, today = len(entry.block.parts), sum(entry.block.existing or ())
        if math.comb(int(entry.room[-1]) + kinds, kinds) <= _LISTED_AT_ONCE:
            return entry.room
        needed = np.maximum(np.array(self._units_for_peak(entry.block)) + 1, entry.counts.low - today)
        uses = self._unit_uses(entry) * needed[:, None]
        cheapest = int(np.argmin((uses / np.maximum(uses.max(axis=0), 1e-300)).sum(axis=1) + 1e-6 * needed))
        kept = self._matrix.used_by_counts(entry.block, entry.block.existing or [0] * kinds, self._names)
        return np.asarray(np.minimum(np.append(kept + uses[cheapest], today + needed[cheapest] + 2), entry.room))

    # Listing

    def _list(self, place: int, caps: Floats, pending: set[int]) -> list[Candidates]:
        """The designs within `caps` that are not yet listed, and the bounding options that the menus still lack.

        If they cannot be listed, the bounding options of the `pending` caps go back as they were.
        """
        entry = self._entries[place]
        enough = max(self._units_for_peak(entry.block)) + sum(entry.block.existing or ())
        try:
            if entry.counts.high is None and caps[-1] > enough + _MAX_SPARES:
                raise NoExactModel(f"an open count stops at {_MAX_SPARES} spares", "Give units a max to go further.")
            with self._control.enforced():
                mixes, passed = self._growth(entry).grow(self._sums(entry, caps), caps, entry.room)
        except Stopped:
            return [self._bounding(place, cap, COUNT_BOUND) for cap in pending]
        except NoExactModel as error:
            error.subsystem = entry.block.name
            if entry.caps[-1] < 0:
                raise
            self.unexamined.append(f"Larger designs were not examined: {error}")
            return [self._bounding(place, cap, UNREFINABLE) for cap in pending]
        units = mixes.sizes[:, -1]
        allowed = np.isin(units, entry.counts.within(0, int(caps[-1])))
        mixes, entry.caps = mixes.take(allowed & (mixes.sizes > entry.caps).any(axis=1)), caps
        missing = set(np.flatnonzero(passed).tolist()) - entry.offered
        return [self._real(entry, mixes), *(self._bounding(place, cap, COUNT_BOUND) for cap in sorted(missing))]

    def _sums(self, entry: _Entry, caps: Floats) -> Sums:
        block, most = entry.block, int(caps[-1])
        sizes = tuple(size_of(part, block) for part in block.parts)
        return sums_of(sizes, (most,) * len(sizes), most, demand_on(block).peak)

    def _growth(self, entry: _Entry) -> MixGrowth:
        block, counts = entry.block, entry.counts
        whole = Design(block, self._scheme, tuple(range(len(block.parts))))
        return MixGrowth(
            self._formulation,
            block,
            lambda kind, units: output.working_counts(whole, kind, units, self._measure),
            lambda kind: units_are_independent(block, block.parts[kind]),
            least_units=math.inf if counts.listed else counts.low,
            # Where nothing but a cap limits the count, a mix that passes it is covered by that cap's bounding option.
            units_matter=counts.high is not None or bool(self._formulation.money and block.costs.get("per_spare")),
        )

    def _real(self, entry: _Entry, mixes: Mixes) -> Candidates:
        formulation, sums, demand = self._formulation, self._sums(entry, entry.caps), demand_on(entry.block)
        short, enough = (mixes.tails[..., 1:] @ demand.shares_up_to(sums.levels[1:])).T
        figures = {f"un{self._measure}": short, self._measure: enough + demand.idle_share}
        if formulation.levels:
            (run,) = formulation.levels.runs
            at_steps = sums.at(mixes.tails, run.points)
            figures[LOSSES] = loss_of(at_steps[:, 0], at_steps[:, 1])
        table = formulation.table(figures, self._keeping(entry, mixes.sizes[:, -1]), mixes.sizes[:, :-1])
        option_ids = self._first_ids[-1] + np.arange(len(table))
        self._listed.append((entry, mixes.counts))
        self._first_ids.append(self._first_ids[-1] + len(table))
        return Candidates.of(np.full(len(table), entry.owner), table, DESIGN, option_ids)

    def _bounding(self, place: int, cap: int, kind: int) -> Candidates:
        """An option at least as good as every mix that passes one cap."""
        entry, least = self._entries[place], max(self._entries[place].caps[cap], 0.0)
        entry.offered.add(cap)
        units = max(int(least) + 1, entry.counts.low) if cap == len(self._names) else entry.counts.low
        uses = self._matrix.least_uses(entry.block, units, self._names).copy()
        if cap < len(self._names):
            uses[cap] = max(uses[cap], least)
            each = self._unit_uses(entry)
            if self._matrix.is_linear(entry.block):
                # To use that much of one resource takes some units, and those use some of every other.
                users = each[each[:, cap] > 0]
                uses = np.maximum(uses, least * (users / users[:, [cap]]).min(axis=0) * (1 - 1e-12))
                uses = np.where([name in self._matrix.whole for name in self._names], np.floor(uses), uses)
                units = max(units, int(least / users[:, cap].max()))
        table = self._formulation.table(PERFECT, self._keeping(entry, np.array([units], dtype=float)), uses[None])
        return Candidates.of(np.array([entry.owner]), table, kind, np.array([place * (len(self._names) + 1) + cap]))

    def _keeping(self, entry: _Entry, units: Floats) -> Floats:
        return entry.block.costs.get("per_spare", 0.0) * (units - entry.block.required)
