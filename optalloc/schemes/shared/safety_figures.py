"""The figures of a safety function that no chain of dangerous failures gives: the standard's PFD, and spurious trips.

The formulas are those of IEC 61508-6 annex B, taken at second hand. For M out of N with N > M, and d = N - M + 1:

    t(i) = sum over classes of (lambda_c / lambda_D) (T_c / (i + 1) + MRT)  +  (lambda_DD / lambda_D) MTTR
    PFD  = N! / (M - 1)! x ((1 - beta) lambda_DU + (1 - beta_D) lambda_DD) ** d x t(1) ... t(d)
           + beta x sum over classes of lambda_c (T_c / 2 + MRT)  +  beta_D lambda_DD MTTR

N out of N is N lambda_D t(1). The standard has two classes, found by the proof test and by the overhaul. Partial tests
add a third in the same way. The formula rises with every interval and repair time.
"""

import functools
import math

import numpy as np

from optalloc.model.blocks import Design, ResolvedPart
from optalloc.schemes.shared import common_cause
from optalloc.schemes.shared.proof_schedule import INTERVALS, PARTIAL, class_shares, intervals_of

_LARGEST_LOG = math.log(1e100)


def detected_beta(part: ResolvedPart) -> float:
    return part.common_cause if part.common_cause_detected is None else part.common_cause_detected


def mttr_of(design: Design, part: ResolvedPart) -> float:
    repair = design.repair_time(part)
    return repair.mean if repair else 0.0


def pfd_iec(design: Design) -> float:
    part, units, required = design.block.parts[design.lineup[0]], len(design.lineup), design.block.required
    rate, shown = (part.life and part.life.rate) or 0.0, part.coverage
    in_repair = shown * mttr_of(design, part)
    if units == required:
        return units * rate * (_hidden_time(design, 1) + in_repair)
    alone = rate * ((1 - part.common_cause) * (1 - shown) + (1 - detected_beta(part)) * shown)
    factors = [
        (units - done) * alone * (_hidden_time(design, done + 1) + in_repair) for done in range(units - required + 1)
    ]
    independent = math.exp(min(sum(map(math.log, factors)), _LARGEST_LOG)) if all(factors) else 0.0
    return independent + common_cause_term(design)


def common_cause_term(design: Design) -> float:
    """No number of units takes `pfd_iec` below this."""
    part = design.block.parts[design.lineup[0]]
    shown = detected_beta(part) * part.coverage * mttr_of(design, part)
    return ((part.life and part.life.rate) or 0.0) * (part.common_cause * _hidden_time(design, 1) + shown)


def _hidden_time(design: Design, order: int) -> float:
    """The hidden failures' part of t(order)."""
    part = design.block.parts[design.lineup[0]]
    shares, mrt = (
        class_shares(part, INTERVALS[PARTIAL] in design.block.values),
        part.values.get("mrt", mttr_of(design, part)),
    )
    waits = sum(share * interval for share, interval in zip(shares, intervals_of(design), strict=True))
    return float((1 - part.coverage) * (waits / (order + 1) + mrt))


def spurious_trip_rate(design: Design) -> float:
    """How often `required` units come to be failed safe at once. Each is repaired by its own crew, in `mttr`."""
    if not any(part.values.get("lambda_safe") for part in design.block.parts):
        return 0.0
    types = tuple(
        (count, part.values.get("lambda_safe", 0.0), detected_beta(part), mttr_of(design, part))
        for part, count in design.counts.items()
    )
    return _trip_rate(types, design.block.required)


@functools.lru_cache(maxsize=4096)
def _trip_rate(types: tuple[tuple[int, float, float, float], ...], votes: int) -> float:
    """The types are independent. So it is each type's flow across the threshold that the other types leave it."""
    tripped = []
    for count, rate, beta, mttr in types:
        good = np.arange(count)
        tripped.append(
            common_cause.good_units(mttr / (count - good), (good + 1) * (1 - beta) * rate, beta * rate)[::-1]
        )
    total = 0.0
    for kind, (count, rate, beta, _) in enumerate(types):
        others = np.ones(1)
        for each in (*tripped[:kind], *tripped[kind + 1 :]):
            others = np.convolve(others, each[:votes])[:votes]
        for elsewhere, chance in enumerate(others):
            if (needed := votes - elsewhere) <= count:
                singly = tripped[kind][needed - 1] * (count - needed + 1) * (1 - beta)
                total += chance * rate * (singly + beta * tripped[kind][:needed].sum())
    return float(total)
