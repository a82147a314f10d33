"""Every undominated mix of independent active units, for many subsystems at once.

Mixes grow a unit at a time. One that another of the same size beats, in each resource and in the whole distribution of
working units, stays beaten whatever is added to both, so it is dropped before it can multiply.

Units of a part with a common cause are not independent of each other, but they are of every other part's. So all the
units of such a part are added in one step, and the same rule of dominance holds between the steps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optalloc.model.blocks import ResolvedPart, ResolvedSubsystem
from optalloc.model.measures import Basis
from optalloc.schemes.base import Metrics
from optalloc.schemes.shared import common_cause, failure_on_demand, periodic_tests
from optalloc_solvers.base import Flags, Floats, Ints, checkpoint
from optalloc_solvers.jit import kernel
from optalloc_solvers.pareto import undominated_rows

FIRST_PART, TYPES, REQUIRED, LOW, HIGH = range(5)
FAILS, WORKS, FREQUENCY, SHOCKED, SPARED, SHOCK_ODDS, REPAIR_RATE = range(COLUMNS := 7)
"""What is known of each part. The first three are those of one unit without its shock. The next two are the chances
that the shock comes in the mission and that it does not. In the long run, `SHOCK_ODDS` is the rate of shocks over the
sum of a unit's own failure and repair rates."""
_MAX_NUMBERS = 64_000_000
"""The largest pool of partial mixes. A job that needs more is given up."""
_FIRST_NUMBERS = 10_000
"""The length of a pool at first. It grows as needed."""
_WORK_PER_CALL = 100_000
"""The mixes that the kernel makes before it returns, so that the time limit is heeded."""
_ROUNDING = 1e-12


class Mixes(NamedTuple):
    job: Ints
    chances: Floats
    """Of failing and of working, then the frequency of failing."""
    uses: Floats
    counts: Ints
    """Of each of the job's part types."""
    too_large: Flags
    """Marks the jobs given up for their size."""


def independent(block: ResolvedSubsystem, measure: Basis) -> bool:
    """Whether an active subsystem's `measure` follows from each part's own chances, whatever the other parts do."""
    if block.lineup or block.pm_interval or block.crews or block.repair_rate:
        return False
    if periodic_tests.has_safety_figures(block) or failure_on_demand.is_given(block.parts):
        return False
    if measure == "reliability":
        return block.repair_of(block.parts) == "none"
    return measure == "availability" and block.repair in (None, "immediate") and all(map(_has_own_cycle, block.parts))


def _has_own_cycle(part: ResolvedPart) -> bool:
    if part.repair_time is None:
        return part.availability is not None
    return part.repair_time.mean > 0 and not (part.common_cause and part.repair_time.rate is None)


def unit_chances(parts: Sequence[ResolvedPart], measure: Basis, mission_time: float | None) -> Floats:
    """A row of `COLUMNS` for each part."""

    def lone_unit(part: ResolvedPart) -> tuple[float | None, float | None]:
        if part.life is not None:
            return float(part.life.cdf(mission_time or 0.0)), float(part.life.sf(mission_time or 0.0))
        return part.unreliability, part.reliability

    def long_run(part: ResolvedPart) -> tuple[float | None, ...]:
        if part.life is None or part.repair_time is None:
            return part.unavailability, part.availability, 0.0, 0.0, 1.0, 0.0, 0.0
        repair = part.repair_time.mean
        odds, shocks = (share * repair / part.life.mean for share in (1 - part.common_cause, part.common_cause))
        frequency = 1 / (part.life.mean + repair)
        return odds / (1 + odds), 1 / (1 + odds), frequency, 0.0, 1.0, shocks / (1 + odds), 1 / repair

    if measure != "reliability":
        return np.array([long_run(part) for part in parts], dtype=float)
    chances, shares = np.zeros((len(parts), COLUMNS)), np.array([part.common_cause for part in parts])
    chances[:, FAILS], chances[:, WORKS] = fails, works = np.array([lone_unit(part) for part in parts], dtype=float).T
    chances[:, SHOCKED], chances[:, SPARED] = common_cause.share_of(fails, works, shares)
    chances[shares > 0, :FREQUENCY] = np.transpose(common_cause.share_of(fails, works, 1 - shares))[shares > 0]
    return chances


def best_beyond(jobs: Ints, chances: Floats, measure: Basis) -> Metrics:
    """Figures that no mix of `LOW` or more units can beat, for each job. Without a common cause they are perfect.

    A mission fails if every part has its shock. In the long run enough units are as available as one likes, but with
    one part each shock that finds the subsystem up is an outage, and it is up at least as often as with `LOW` units.
    """
    lost, kept, frequency = np.zeros(len(jobs)), np.ones(len(jobs)), np.zeros(len(jobs))
    first = chances[jobs[:, FIRST_PART]]
    for job in np.flatnonzero(first[:, SHOCKED]):
        shocked, spared = chances[jobs[job, FIRST_PART] :][: jobs[job, TYPES], [SHOCKED, SPARED]].T
        so_far = np.cumprod(np.append(1.0, shocked))
        lost[job], kept[job] = so_far[-1] * (1 - _ROUNDING), so_far[:-1] @ spared * (1 + _ROUNDING)
    for job in np.flatnonzero((first[:, SHOCK_ODDS] > 0) & (jobs[:, TYPES] == 1)):
        units, both = int(jobs[job, LOW]), float(first[job, REPAIR_RATE] / first[job, WORKS])
        shock, counts = float(first[job, SHOCK_ODDS]) * both, np.arange(1, units + 1)
        waits, losses = 1 / (first[job, REPAIR_RATE] * counts[::-1]), first[job, FAILS] * both * counts
        frequency[job] = shock * common_cause.good_units(waits, losses, shock)[jobs[job, REQUIRED] :].sum()
    return {f"un{measure}": lost, measure: kept, "frequency": frequency * (1 - _ROUNDING)}


def grow(jobs: Ints, room: Floats, chances: Floats, uses: Floats, by_frequency: bool) -> Mixes:
    """The mixes of `LOW` to `HIGH` units of each job's part types that use no more than its `room`."""
    width, types = uses.shape[1], int(jobs[:, TYPES].max())
    found, done, too_large = [], 0, np.zeros(len(jobs), dtype=bool)
    while done < len(jobs):
        checkpoint()
        rows, done = _grow(jobs, done, room, chances, uses, by_frequency, 4 + width + types, too_large)
        found.append(rows.reshape(-1, 4 + width + types))
    job, shares, used, counts = np.split(np.concatenate(found), [1, 4, 4 + width], axis=1)
    return Mixes(job[:, 0].astype(np.int64), shares, used, counts.astype(np.int64), too_large)


@kernel
def _grow(
    jobs: Ints,
    job: int,
    room: Floats,
    chances: Floats,
    uses: Floats,
    by_frequency: bool,
    columns: int,
    too_large: Flags,
) -> tuple[Floats, int]:
    """Do some jobs from `job` on. Returns the rows of their `Mixes`, end to end, and the next job."""
    width, work, filled = uses.shape[1], 0, 0
    found, old, new = np.empty(_FIRST_NUMBERS), np.empty(_FIRST_NUMBERS), np.empty(_FIRST_NUMBERS)
    while job < len(jobs) and work < _WORK_PER_CALL:
        types, k, high = jobs[job, TYPES], jobs[job, REQUIRED], jobs[job, HIGH]
        counts = width + 2 * k + 1
        size = counts + types
        was, now = np.ones(high + 2, np.int64), np.ones(high + 2, np.int64)
        was[0] = now[0] = 0
        old, new = _with_room(old, 0, size), _with_room(new, 0, size)
        for j in range(size):
            old[j] = new[j] = 1.0 if j == width else 0.0
        for kind in range(types):
            part = jobs[job, FIRST_PART] + kind
            new, made = _add_part(old, was, new, now, size, k, kind, chances[part], uses[part], room[job], by_frequency)
            too_large[job], work = made < 0, work + made
            if too_large[job]:
                break
            old, new, was, now = new, old, now, was
        first, last = (0, 0) if too_large[job] else (was[jobs[job, LOW]], was[high + 1])
        found = _with_room(found, filled, filled + (last - first) * columns)
        for mix in range(first, last):
            a, failed = mix * size, 0.0
            for j in range(k):
                failed += old[a + width + j]
            found[filled], found[filled + 1] = job, failed
            found[filled + 2], found[filled + 3] = old[a + width + k], old[a + counts - 1]
            for j in range(width):
                found[filled + 4 + j] = old[a + j]
            for j in range(columns - 4 - width):
                found[filled + 4 + width + j] = old[a + counts + j] if j < types else 0.0
            filled += columns
        job += 1
    return found[:filled], job


@kernel
def _add_part(
    old: Floats,
    was: Ints,
    new: Floats,
    now: Ints,
    size: int,
    k: int,
    kind: int,
    part: Floats,
    uses: Floats,
    room: Floats,
    by_frequency: bool,
) -> tuple[Floats, int]:
    """From the pool `old`, make that of the mixes with one more type of part. It goes in `new`, or in a longer array.

    `was` and `now` say where each number of units starts. A mix is `size` numbers in a pool: its uses; P(j units work)
    for j below k, then P(k or more); the frequency of falling below 1..k; and its counts. The second answer is how many
    mixes were made, or -1 if they would be too many.
    """
    width, high, made = len(uses), len(was) - 2, 0
    falls, counts = width + k + 1, width + 2 * k + 1
    fails, works, frequency = part[FAILS], part[WORKS], part[FREQUENCY]
    shocked = part[SHOCKED] > 0 or part[SHOCK_ODDS] > 0
    groups = _groups(part, high if shocked else 0, k)
    for units in range(1, high + 1):
        end = now[units] + was[units + 1] - was[units]
        most = (end + (was[units] if shocked else now[units] - now[units - 1])) * size
        if most > _MAX_NUMBERS:
            return new, -1
        if most > len(new):
            new = _with_room(new, now[units] * size, most)
        for j in range((end - now[units]) * size):
            new[now[units] * size + j] = old[was[units] * size + j]
        # A part with a common cause adds any number of units to a mix that has none of it.
        for added in range(1 if kind else units, units + 1 if shocked else 0):
            for parent in range(was[units - added], was[units - added + 1]):
                a, b, fits = parent * size, end * size, True
                for j in range(width):
                    new[b + j] = old[a + j] + added * uses[j]
                    fits &= new[b + j] <= room[j]
                if fits:
                    _join(old, a + width, groups[added], k, new, b + width)
                    for j in range(size - counts):
                        new[b + counts + j] = old[a + counts + j] + added * (j == kind)
                    end += 1
        # Any other part adds one unit to a mix that may have some already.
        for parent in range(now[units - 1], now[units - 1] if shocked else now[units]):
            a, b, fits = parent * size, end * size, True
            for j in range(width):
                new[b + j] = new[a + j] + uses[j]
                fits &= new[b + j] <= room[j]
            if not fits:
                continue
            for j in range(k + 1):
                new[b + width + j] = new[a + width + j] * (fails if j < k else 1.0)
                if j:
                    new[b + width + j] += new[a + width + j - 1] * works
                    new[b + falls + j - 1] = new[a + falls + j - 1] * fails + new[a + width + j - 1] * frequency
                if j > 1:
                    new[b + falls + j - 1] += new[a + falls + j - 2] * works
            for j in range(size - counts):
                new[b + counts + j] = new[a + counts + j] + (j == kind)
            end += 1
        made += end - now[units]
        now[units + 1] = _prune(new, now[units], end, size, width, k, by_frequency) if kind else end
    return new, made


@kernel
def _with_room(numbers: Floats, used: int, wanted: int) -> Floats:
    """The same array if it is long enough, and otherwise a longer one that starts with its first `used` numbers."""
    if wanted <= len(numbers):
        return numbers
    longer = np.empty(4 * wanted if 4 * wanted <= _MAX_NUMBERS else max(2 * len(numbers), wanted))
    for j in range(used):
        longer[j] = numbers[j]
    return longer


@kernel
def _groups(part: Floats, most: int, k: int) -> Floats:
    """A row for each number of units of a part with a common cause, laid out as the chances and frequencies of a mix.

    In the long run, the balance equations give the distribution for m units from that for m - 1: add an independent
    unit with weight m, and "none works" with weight `SHOCK_ODDS`. On a mission that weight is 0, and the shock is a
    single chance that none works. The rate of falling below a level is that of the repairs that rise to it.
    """
    groups, chances = np.zeros((most + 1, 2 * k + 1)), np.zeros(k + 1)
    chances[0] = 1.0
    for units in range(1, most + 1):
        weight = 1.0 / (units + part[SHOCK_ODDS])
        for j in range(k, -1, -1):
            stays = chances[j] * (part[FAILS] if j < k else 1.0)
            chances[j] = units * weight * (stays + (chances[j - 1] * part[WORKS] if j else 0.0))
        chances[0] += part[SHOCK_ODDS] * weight
        for j in range(k + 1):
            groups[units, j] = chances[j] * part[SPARED]
        groups[units, 0] += part[SHOCKED]
        for j in range(min(k, units)):
            groups[units, k + 1 + j] = chances[j] * (units - j) * part[REPAIR_RATE]
    return groups


@kernel
def _join(old: Floats, a: int, group: Floats, k: int, new: Floats, b: int) -> None:
    """Put at `new[b]` the chances and frequencies of the mix at `old[a]` together with an independent `group`."""
    enough, beyond = old[a + k], 0.0
    for j in range(k):
        chance = falls = 0.0
        for i in range(j + 1):
            chance += old[a + i] * group[j - i]
            falls += old[a + i] * group[k + 1 + j - i] + group[i] * old[a + k + 1 + j - i]
        new[b + j], new[b + k + 1 + j] = chance, falls
        beyond += group[k - j]
        enough += old[a + j] * beyond
    new[b + k] = enough


@kernel
def _prune(pool: Floats, first: int, last: int, size: int, width: int, k: int, by_frequency: bool) -> int:
    """Close up the undominated mixes among `first:last`, and return where they end."""
    if last - first < 2:
        return last
    keys = np.empty((last - first, width + (2 * k + 1 if by_frequency else k)))
    for mix in range(last - first):
        a = (first + mix) * size
        for j in range(keys.shape[1]):
            keys[mix, j] = pool[a + j]
        if by_frequency:
            keys[mix, width + k] *= -1.0
            continue
        # The odds of too few working keep their digits at both ends, which the probability does not.
        for j in range(1, k):
            keys[mix, width + j] += keys[mix, width + j - 1]
        more = 1e-300
        for j in range(k - 1, -1, -1):
            more += pool[a + width + j + 1]
            keys[mix, width + j] /= more
    kept = undominated_rows(keys, 0, last - first)
    # They are kept in that order, which adding a unit to each does not upset.
    moved = np.empty(len(kept) * size)
    for place in range(len(kept)):
        for j in range(size):
            moved[place * size + j] = pool[(first + kept[place]) * size + j]
    for j in range(len(moved)):
        pool[first * size + j] = moved[j]
    return first + len(kept)
