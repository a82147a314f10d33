"""When a subsystem's units are tested, and how thoroughly.

A hidden failure is of one of three classes, by the least thorough test that finds it. Proof tests are counted afresh
from each overhaul, and partial tests from each proof test, so the intervals need not divide each other. Staggered units
all keep that schedule, each moved earlier by its own share of the proof test interval.
"""

import functools
import math
from typing import NamedTuple

from optalloc.model.blocks import Design, ResolvedPart
from optalloc.model.errors import NoExactModel

PARTIAL, PROOF, OVERHAUL = DEPTHS = range(3)
"""The depth of a test, and the class of the failures that no lesser test finds."""
INTERVALS = ("partial_test_interval", "test_interval", "overhaul_interval")
ACTIVITIES = ("partial_test", "test", "overhaul")
ALL = -1
MAX_TESTS = 5000
"""The most tests before a subsystem's schedule repeats."""
_SAME = 1e-9
"""Tests that are closer than this share of their interval are one test."""


class Inspection(NamedTuple):
    unit: int
    """Its place in the lineup, or `ALL`."""
    depth: int


class Schedule(NamedTuple):
    """One cycle, as each wait and the test that ends it. Tests of different units may be at the same moment."""

    waits: tuple[float, ...]
    tests: tuple[Inspection, ...]
    period: float

    def rate_of(self, depth: int, units: int) -> float:
        """Tests of single units per unit of time. An overhaul includes a proof test, which replaces a partial one."""
        counted = [test for test in self.tests if test.depth == depth or PROOF == depth < test.depth]
        return sum(units if test.unit == ALL else 1 for test in counted) / self.period


def is_staggered(design: Design) -> bool:
    return bool(design.block.values.get("stagger")) and len(design.lineup) > 1


def is_plain(design: Design) -> bool:
    """Whether it has only proof tests, of all its units at once."""
    given = design.block.values
    return INTERVALS[PARTIAL] not in given and INTERVALS[OVERHAUL] not in given and not is_staggered(design)


def intervals_of(design: Design) -> tuple[float, float, float]:
    """By class, the longest that a hidden failure waits to be found."""
    partial, proof, overhaul = (design.level(key) if key in design.block.values else math.inf for key in INTERVALS)
    return min(partial, proof, overhaul), min(proof, overhaul), proof if overhaul == math.inf else overhaul


def class_shares(part: ResolvedPart, partial_tests: bool) -> tuple[float, float, float]:
    """The share of a part's hidden failures that is of each class."""
    found = part.values.get("test_coverage", 1.0)
    early = part.values.get("partial_test_coverage", 0.0) if partial_tests else 0.0
    return early, found - early, 1 - found


def schedule_of(design: Design) -> Schedule:
    return _schedule(intervals_of(design), len(design.lineup) if is_staggered(design) else 1)


@functools.lru_cache(maxsize=1024)
def _schedule(intervals: tuple[float, float, float], turns: int) -> Schedule:
    period = intervals[OVERHAUL]
    if turns * period / intervals[PARTIAL] > MAX_TESTS:
        raise NoExactModel(
            f"it has more than {MAX_TESTS:,} tests before its schedule repeats, which is the limit",
            "Check the units of the intervals. Count a very frequent test as diagnostics, in lambda_dd or coverage.",
        )
    depths = {period: OVERHAUL}
    proofs = _between(0.0, period, intervals[PROOF])
    depths |= dict.fromkeys(proofs, PROOF)
    for start, end in zip([0.0, *proofs], [*proofs, period], strict=True):
        depths |= dict.fromkeys(_between(start, end, intervals[PARTIAL]), PARTIAL)
    tests = []
    for turn in range(turns):
        early = intervals[PROOF] * (turns - 1 - turn) / turns
        for time, depth in depths.items():
            moved = time - early + period * (time - early < _SAME * period)
            # Rounding lets the tests of different units fall on one moment, and so go in the order of the lineup.
            tests.append((round(moved / period, 12), Inspection(turn if turns > 1 else ALL, depth), moved))
    _, order, times = zip(*sorted(tests), strict=True)
    waits = (end - start for start, end in zip([0.0, *times], times, strict=False))
    # Equal waits then share their matrices.
    return Schedule(tuple(float(f"{wait:.12g}") * (wait > _SAME * period) for wait in waits), order, period)


def _between(start: float, end: float, interval: float) -> list[float]:
    return [start + count * interval for count in range(1, math.ceil((end - start) / interval - _SAME))]
