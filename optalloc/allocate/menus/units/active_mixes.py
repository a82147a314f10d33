"""Menus of independent active units, for all such subsystems at once.

`component_mixing.grow` gives every undominated mix of up to some number of units. One bounding option stands for all
larger mixes: it has the best figures that any number of units can reach, and the uses of the next count of the
lightest part. That relies on each unit using a fixed amount, so any other subsystem goes to the general source.
"""

import bisect
import functools
import math

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.formulation.validate import unbounded
from optalloc.allocate.menus.source import COUNT_BOUND, DESIGN, UNREFINABLE, Candidates, Source, most_that_fit
from optalloc.allocate.menus.units.mix_sets import is_better_searched
from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.model.values import MAX_UNITS
from optalloc.schemes import scheme_named
from optalloc.schemes.active import component_mixing
from optalloc.schemes.active.component_mixing import FAILS, FIRST_PART, FREQUENCY, HIGH, LOW, REQUIRED, TYPES, WORKS
from optalloc_solvers.base import Floats, Ints, SolveControl

_FIRST_MIXES = 200_000
"""About how many mixes are grown before the search begins, over all subsystems. Each gets from 250 to 20,000."""
_MOST_AT_FIRST = 24
"""The most units, beyond those required, that are listed before the search begins."""
_MAX_REQUIRED = 1_000
"""Growing a unit at a time takes work and memory that go as the square of this. Larger groups are evaluated whole."""


def takes(formulation: Formulation, block: ResolvedSubsystem) -> bool:
    plain_costs = not formulation.money or (
        block.costs.keys() <= {"per_spare", "restart"} and not block.repair_capacity
    )
    return (
        formulation.resource_matrix.is_linear(block)
        and not any(part.mtbf_levels for part in block.parts)
        and len(formulation.needs) == 1
        and plain_costs
        and block.required <= _MAX_REQUIRED
        and component_mixing.independent(block, formulation.needs[0])
        and not is_better_searched(formulation, block, scheme_named("active"))
    )


def source(formulation: Formulation, scheme: str, owners: list[int], control: SolveControl) -> Source:
    return MixSource(formulation, owners)


class MixSource(Source):
    """A job is one subsystem's part types if they may be mixed, and otherwise one of them."""

    def __init__(self, formulation: Formulation, owners: list[int]) -> None:
        super().__init__()
        self._formulation, self._blocks = formulation, formulation.problem.blocks
        self._listed: dict[int, tuple[int, ...]] = {}
        parts: list[int] = []
        scheme, starts, jobs = scheme_named("active"), formulation.resource_matrix.start.tolist(), []
        free = set(np.flatnonzero(~formulation.unit_uses.any(axis=1)).tolist())
        for owner in owners:
            block = self._blocks[owner]
            units, rows = scheme.unit_counts(block), range(starts[owner], starts[owner + 1])
            if (
                units.high is None
                and not free.isdisjoint(rows)
                and not (formulation.money and block.costs.get("per_spare"))
            ):
                raise unbounded(block, "units", formulation)
            if units.listed:
                self._listed[owner] = units.listed
            for first, types in [(rows[0], len(rows))] if block.mixing else [(row, 1) for row in rows]:
                jobs.append((first, types, block.required, units.low, units.high or MAX_UNITS, owner))
            parts.extend(rows)
        self._jobs, self._owners = np.array(jobs)[:, :-1], np.array(jobs)[:, -1]
        self._chances = np.zeros((len(formulation.unit_uses), component_mixing.COLUMNS))
        units_used = [part for owner in owners for part in self._blocks[owner].parts]
        self._chances[parts] = component_mixing.unit_chances(
            units_used, formulation.needs[0], self._blocks[0].mission_time
        )
        sizes = self._jobs[:, TYPES]
        self._lightest = np.minimum.reduceat(formulation.unit_uses[parts], np.cumsum(sizes) - sizes)
        self._prices = {
            key: np.array([self._blocks[owner].costs.get(key, 0.0) for owner in self._owners])
            if formulation.money
            else None
            for key in ("per_spare", "restart")
        }
        self._found: list[component_mixing.Mixes] = []
        self._first_ids = [0]

    def least_uses(self) -> tuple[Ints, Floats]:
        return self._owners, self._lightest * self._jobs[:, LOW, None]

    def first(self, room: Floats) -> list[Candidates]:
        jobs, self._room = self._jobs, room[self._owners]
        jobs[:, HIGH] = np.minimum(jobs[:, HIGH], most_that_fit(self._room, self._lightest, MAX_UNITS))
        places = np.flatnonzero(jobs[:, LOW] <= jobs[:, HIGH])
        mixes = min(20_000, max(250, _FIRST_MIXES // len(jobs)))
        likely = np.array([_units_within(types, mixes) for types in jobs[places, TYPES].tolist()], dtype=np.int64)
        if self._will_fill_the_room():
            likely[jobs[places, HIGH] <= _MOST_AT_FIRST] = _MOST_AT_FIRST
        return self._extend(places, np.maximum(likely + jobs[places, REQUIRED] - 1, jobs[places, LOW] + 1))

    def _will_fill_the_room(self) -> bool:
        """A lone subsystem takes as many units as fit. With few columns, listing them at once is quick."""
        formulation = self._formulation
        has_few_columns = len(formulation.resources) + self._blocks[0].required <= 3
        return len(self._blocks) == 1 and formulation.objective in formulation.needs and has_few_columns

    def refine(self, kind: Ints, option_id: Ints) -> list[Candidates]:
        low, required = self._jobs[option_id, LOW], self._jobs[option_id, REQUIRED]
        return self._extend(option_id, low + 1 + (low - required) // 2)

    def design(self, option_id: int) -> Design:
        batch = bisect.bisect_right(self._first_ids, option_id) - 1
        mixes, row = self._found[batch], option_id - self._first_ids[batch]
        job = mixes.job.item(row)
        owner = self._owners.item(job)
        first = self._jobs.item(job, FIRST_PART) - self._formulation.resource_matrix.start.item(owner)
        lineup: tuple[int, ...] = ()
        for kind, count in enumerate(mixes.counts[row].tolist(), first):
            lineup += (kind,) * count
        return Design(self._blocks[owner], "active", lineup)

    def _extend(self, places: Ints, tops: Ints) -> list[Candidates]:
        if not len(places):
            return []
        formulation, jobs = self._formulation, self._jobs[places]
        jobs[:, HIGH] = np.minimum(jobs[:, HIGH], tops)
        restarts = self._prices["restart"]
        by_frequency = "mtbf" in formulation.measures or (restarts is not None and bool(restarts.any()))
        mixes = component_mixing.grow(jobs, self._room[places], self._chances, formulation.unit_uses, by_frequency)
        mixes = mixes._replace(job=places[mixes.job])
        stuck = mixes.too_large
        self._jobs[places[~stuck], LOW] = jobs[~stuck, HIGH] + 1
        for place in places[stuck]:
            name, units = self._blocks[self._owners[place]].name, self._jobs[place, LOW]
            self.unexamined.append(f'"{name}" has too many mixes of {units} or more units to list; set mixing = false.')

        fails, works, frequency = mixes.chances[:, FAILS], mixes.chances[:, WORKS], mixes.chances[:, FREQUENCY]
        figures = {f"un{formulation.needs[0]}": fails, formulation.needs[0]: works, "frequency": frequency}
        cost = (
            0.0
            if restarts is None
            else self._keeping(mixes.job, mixes.counts.sum(axis=1)) + restarts[mixes.job] * frequency
        )
        option_ids = np.arange(len(fails)) + self._first_ids[-1]
        real = Candidates.of(self._owners[mixes.job], formulation.table(figures, cost, mixes.uses), DESIGN, option_ids)
        if self._listed:
            sizes = zip(real.owner.tolist(), mixes.counts.sum(axis=1).tolist(), strict=True)
            real = real.take(np.array([size in self._listed.get(owner, (size,)) for owner, size in sizes], dtype=bool))
        self._found.append(mixes)
        self._first_ids.append(self._first_ids[-1] + len(fails))

        more = self._jobs[places, LOW] <= self._jobs[places, HIGH]
        tails, units = places[more], self._jobs[places[more], LOW]
        beyond = component_mixing.best_beyond(self._jobs[tails], self._chances, formulation.needs[0])
        table = formulation.table(beyond, self._keeping(tails, units), self._lightest[tails] * units[:, None])
        return [real, Candidates.of(self._owners[tails], table, np.where(stuck[more], UNREFINABLE, COUNT_BOUND), tails)]

    def _keeping(self, jobs: Ints, units: Ints) -> Floats | float:
        prices = self._prices["per_spare"]
        return 0.0 if prices is None else prices[jobs] * (units - self._jobs[jobs, REQUIRED])


@functools.cache
def _units_within(types: int, mixes: int) -> int:
    """How many units to list at first, so that there are about so many mixes before pruning."""
    return next(
        (units for units in range(2, _MOST_AT_FIRST) if math.comb(types + units + 1, types) > mixes), _MOST_AT_FIRST
    )
