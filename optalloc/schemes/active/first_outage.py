"""The reliability and the MTTF of active units, each design by the cheapest model that is exact for it."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from optalloc.model.blocks import Design
from optalloc.model.durations import exponential
from optalloc.model.measures import Basis
from optalloc.schemes.active import independent
from optalloc.schemes.active.independent import spare_units
from optalloc.schemes.base import Metrics
from optalloc.schemes.shared import common_cause
from optalloc.schemes.shared.checks import in_groups, naming, no_model

Route = Literal["unrepaired", "maintained", "chain"]


def evaluate(designs: Sequence[Design], measure: Basis) -> Metrics:
    def figures(route: Route, rows: list[int]) -> Metrics:
        model = {"unrepaired": independent.unrepaired, "maintained": _maintained, "chain": _repaired}[route]
        return model([designs[row] for row in rows], measure)

    return in_groups([route_of(design) for design in designs], figures)


def route_of(design: Design) -> Route:
    """How to follow a design to its first outage."""
    block = design.block
    mended = block.repair_of(block.parts) == "immediate" and len(design.lineup) > block.required
    if mended and any(part.life is not None and design.repair_time(part) for part in design.counts):
        return "chain"
    return "maintained" if design.pm_interval < math.inf else "unrepaired"


def check_unmaintained(design: Design, what: str) -> None:
    if design.pm_interval < math.inf:
        raise no_model(design, f"{what} of several units under preventive maintenance", "remove pm_interval")


def _maintained(designs: list[Design], measure: Basis) -> Metrics:
    from optalloc.schemes.shared import age_replacement

    def figures(single: bool, rows: list[int]) -> Metrics:
        some = [designs[row] for row in rows]
        if single:
            return age_replacement.evaluate(some, measure)
        if measure == "mttf":
            check_unmaintained(some[0], "the MTTF")
        found = [independent.curve(design, np.array([design.block.mission_time]), "reliability") for design in some]
        return dict(zip(("unreliability", "reliability"), np.array(found)[:, :, 0].T, strict=True))

    return in_groups([len(design.lineup) == 1 for design in designs], figures)


def _repaired(designs: list[Design], measure: Basis) -> Metrics:
    from optalloc.schemes.active import chain
    from optalloc.schemes.shared import ctmc

    def figures(by_formula: bool, rows: list[int]) -> Metrics:
        if by_formula:
            return {"mttf": np.array([_mttf_with_one_spare(designs[row]) for row in rows])}
        return ctmc.evaluate(chain.describe, [designs[row] for row in rows], measure)

    def by_formula(design: Design) -> bool:
        check_unmaintained(design, "the time to a first outage")
        if measure != "mttf" or spare_units(design) != 1 or common_cause.has_shock(design):
            return False
        return any(time and time.rate is None for time in map(design.repair_time, design.counts))

    return in_groups([by_formula(design) for design in designs], figures)


def _mttf_with_one_spare(design: Design) -> float:
    """After each first failure, its repair races the other units' failures (Gaver 1963, for a pair)."""
    from optalloc.schemes.shared import deferred_repair, repair_queue

    counts = design.counts
    rates = repair_queue.failure_rates(design, counts, "the MTTF with immediate repair")
    totals = [rate * count for rate, count in zip(rates, counts.values(), strict=True)]
    exposed = risk = 0.0
    for kind, (part, count) in enumerate(counts.items()):
        others = sum(totals[:kind]) + sum(totals[kind + 1 :]) + (count - 1) * rates[kind]
        if not others or not totals[kind]:
            continue
        race, repair = 1 / others, design.repair_time(part)
        if repair is not None:
            with naming(design):
                race = deferred_repair.area([repair, exponential(race)], 2, lambda _, going: going[0] * going[1])
        exposed += totals[kind] * race
        risk += totals[kind] * race * others
    return (1 + exposed) / risk if risk else math.inf
