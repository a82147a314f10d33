"""Every undominated mix of independent active units, for many subsystems at once.

Mixes grow a unit at a time. One that another of the same size beats, in each resource and in the whole distribution of
working units, stays beaten whatever is added to both, so it is dropped before it can multiply.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optalloc.model.blocks import ResolvedPart, ResolvedSubsystem
from optalloc.schemes.base import Measure, Metrics
from optalloc.schemes.shared import common_cause, periodic_tests
from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.jit import kernel
from optalloc_solvers.pareto import mark_undominated

FIRST_PART, TYPES, REQUIRED, LOW, HIGH = range(5)
FAILS, WORKS, FREQUENCY = range(COLUMNS := 3)
_MAX_NUMBERS = 20_000_000
_WORK_PER_CALL = 100_000


class Mixes(NamedTuple):
    job: Ints
    chances: Floats
    """Of failing and of working, then the frequency of failing."""
    uses: Floats
    counts: Ints
    """Of each of the job's part types."""
    too_large: list[int]
    """Jobs given up for their size."""


def independent(block: ResolvedSubsystem, measure: Measure) -> bool:
    """Whether an active subsystem's `measure` follows from each unit's own chance of working."""
    if block.lineup or block.pm_interval or block.crews or block.repair_rate:
        return False
    if common_cause.is_given(block) or periodic_tests.is_tested(block):
        return False
    if measure == "reliability":
        return block.repair_of(block.parts) == "none"
    timed = all(part.repair_time is not None and part.repair_time.mean > 0 for part in block.parts)
    return measure == "availability" and timed and block.repair_of(block.parts) == "immediate"


def unit_chances(parts: Sequence[ResolvedPart], measure: Measure, mission_time: float | None) -> Floats:
    """Each part's chance of failing and of working, and its frequency of failing."""

    def chances(part: ResolvedPart) -> tuple[float | None, ...]:
        if part.life is None:
            return part.unreliability, part.reliability, 0.0
        if measure == "reliability" or part.repair_time is None:
            return float(part.life.cdf(mission_time or 0.0)), float(part.life.sf(mission_time or 0.0)), 0.0
        odds = part.repair_time.mean / part.life.mean
        return odds / (1 + odds), 1 / (1 + odds), 1 / (part.life.mean + part.repair_time.mean)

    return np.array([chances(part) for part in parts], dtype=float)


def best_beyond(jobs: Ints, chances: Floats, measure: Measure) -> Metrics:
    """Figures that no mix of `LOW` or more units can beat, for each job. Enough independent units never fail."""
    return {f"un{measure}": np.zeros(len(jobs)), measure: np.ones(len(jobs)), "frequency": np.zeros(len(jobs))}


def grow(jobs: Ints, room: Floats, chances: Floats, uses: Floats, by_frequency: bool) -> Mixes:
    """The mixes of `LOW` to `HIGH` units of each job's part types that use no more than its `room`."""
    width, types = uses.shape[1], int(jobs[:, TYPES].max())
    found = np.empty((64 * len(jobs) + 1024, 4 + width + types))
    at, pool, too_large = np.zeros(2, dtype=np.int64), 1 << 16, []
    while at[0] < len(jobs):
        lacking = _grow(jobs, room, chances, uses, by_frequency, np.empty(pool), np.empty(pool), found, at)
        if lacking > 0:
            found = np.concatenate((found, np.empty((len(found) + lacking, found.shape[1]))))
        elif lacking < 0 and pool < _MAX_NUMBERS:
            pool *= 4
        elif lacking < 0:
            too_large.append(int(at[0]))
            at[0] += 1
    job, shares, used, counts = np.split(found[: at[1]], [1, 4, 4 + width], axis=1)
    return Mixes(job[:, 0].astype(np.int64), shares, used, counts.astype(np.int64), too_large)


@kernel
def _grow(
    jobs: Ints,
    room: Floats,
    chances: Floats,
    uses: Floats,
    by_frequency: bool,
    old: Floats,
    new: Floats,
    found: Floats,
    at: Ints,
) -> int:
    """Do jobs from `at[0]` into `found` from `at[1]`. Returns the rows that `found` lacks, or -1 if a pool is full.

    A mix is a run of numbers in a pool: uses; P(j units work) for j below k, then P(k or more); the frequency of
    falling below 1..k; counts.
    """
    width, work = uses.shape[1], 0
    while at[0] < len(jobs) and work < _WORK_PER_CALL:
        job = at[0]
        types, k, high = jobs[job, TYPES], jobs[job, REQUIRED], jobs[job, HIGH]
        falls, counts = width + k + 1, width + 2 * k + 1
        size = counts + types
        if size > len(old):
            return -1
        was, now = np.ones(high + 2, np.int64), np.ones(high + 2, np.int64)  # where each number of units starts
        was[0] = now[0] = 0
        for j in range(size):
            old[j] = new[j] = 1.0 if j == width else 0.0
        for kind in range(types):
            part = jobs[job, FIRST_PART] + kind
            fails, works, frequency = chances[part, FAILS], chances[part, WORKS], chances[part, FREQUENCY]
            for units in range(1, high + 1):
                end = now[units] + was[units + 1] - was[units]
                if (end + now[units] - now[units - 1]) * size > len(new):
                    return -1
                for j in range((end - now[units]) * size):
                    new[now[units] * size + j] = old[was[units] * size + j]
                for parent in range(now[units - 1], now[units]):
                    a, b, fits = parent * size, end * size, True
                    for j in range(width):
                        new[b + j] = new[a + j] + uses[part, j]
                        fits &= new[b + j] <= room[job, j]
                    if not fits:
                        continue
                    for j in range(k + 1):
                        new[b + width + j] = new[a + width + j] * (fails if j < k else 1.0)
                        if j:
                            new[b + width + j] += new[a + width + j - 1] * works
                            new[b + falls + j - 1] = new[a + falls + j - 1] * fails + new[a + width + j - 1] * frequency
                        if j > 1:
                            new[b + falls + j - 1] += new[a + falls + j - 2] * works
                    for j in range(types):
                        new[b + counts + j] = new[a + counts + j] + (j == kind)
                    end += 1
                work += end - now[units]
                now[units + 1] = _prune(new, now[units], end, size, width, k, by_frequency) if kind else end
            old, new, was, now = new, old, now, was
        first, last = was[jobs[job, LOW]], was[high + 1]
        if at[1] + last - first > len(found):
            return int(last - first)
        for mix in range(first, last):
            a, row, failed = mix * size, at[1] + mix - first, 0.0
            for j in range(k):
                failed += old[a + width + j]
            found[row, 0], found[row, 1], found[row, 2], found[row, 3] = (
                job,
                failed,
                old[a + width + k],
                old[a + counts - 1],
            )
            for j in range(found.shape[1] - 4):
                found[row, 4 + j] = (
                    old[a + j] if j < width else old[a + counts + j - width] if j < width + types else 0.0
                )
        at[0], at[1] = job + 1, at[1] + last - first
    return 0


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
    keep, group = np.empty(last - first, np.bool_), np.zeros(2, np.int64)
    group[1], end = last - first, first
    mark_undominated(keys, group, keep)
    for mix in range(first, last):
        if keep[mix - first]:
            for j in range(size):
                pool[end * size + j] = pool[mix * size + j]
            end += 1
    return end
