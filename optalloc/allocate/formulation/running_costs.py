"""Running costs, per unit of time, by cause."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from optalloc.model.batch import Batch
from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.model.errors import InputError
from optalloc.model.values import amount
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Metrics, Scheme
from optalloc_solvers.base import Floats

OWN_COSTS = ("states", "transitions")
"""A chain's costs, which its figures give in money."""


def chargeable(block: ResolvedSubsystem, scheme: str) -> frozenset[str]:
    """The keys of `costs` that mean something for this subsystem under this scheme."""
    return _chargeable(block, scheme_named(scheme))


@functools.lru_cache(maxsize=2048)
def _chargeable(block: ResolvedSubsystem, scheme: Scheme) -> frozenset[str]:
    """It is asked again for each count of units that is listed."""
    return frozenset(scheme.chargeable(block))


def has_costs(block: ResolvedSubsystem) -> bool:
    own = block.costs or block.repair_capacity or block.state_costs or any(move.cost for move in block.transitions)
    return bool(own) or has_upkeep(block)


def has_upkeep(block: ResolvedSubsystem) -> bool:
    return any("upkeep" in part.values for part in block.parts)


def upkeep_of(design: Design) -> float:
    """Of the units that it fits, or of the spares that a stock holds."""
    each = math.fsum(part.values.get("upkeep", 0.0) for part in design.units)
    return each * (design.stock or 0) if scheme_named(design.scheme).tags.holds_stock else each


def costs_of(design: Design, figures: Metrics, first_failure: bool) -> dict[str, Floats]:
    """All the running costs of one design, for each entry of its figures."""
    upkeep = {"upkeep": np.array([upkeep_of(design)])} if has_upkeep(design.block) else {}
    return running_costs([design], figures, first_failure) | upkeep


def running_costs(
    designs: Sequence[Design], figures: Metrics, first_failure: bool, rows: slice = slice(None)
) -> dict[str, Floats]:
    """For `rows`, which share a subsystem and a scheme. With `first_failure`, restarts are at Park's 1 / MTTF.

    The upkeep of fitted units is left out, since a menu charges it through `resources.UPKEEP`.
    """
    batch = Batch.of(designs)
    block, scheme = batch[rows.start or 0][:2]
    allowed, causes = chargeable(block, scheme), {}
    for key, price in block.costs.items():
        if key in allowed:
            causes[key] = price * _charged(key, batch, rows, figures, first_failure)
    if scheme_named(scheme).tags.holds_stock and has_upkeep(block):
        causes["upkeep"] = block.parts[0].values["upkeep"] * batch.column("stock")[rows]
    if block.repair_capacity and "repair_capacity" in allowed:
        rates = batch.column("repair_rate")[rows]
        levels = sorted(set(rates.tolist()))
        each = np.array([capacity_cost(block, rate) for rate in levels])
        causes["repair_capacity"] = batch.column("crews")[rows] * each[np.searchsorted(levels, rates)]
    return causes | {key: figures[key][rows] for key in OWN_COSTS if key in figures}


def capacity_cost(block: ResolvedSubsystem, rate: float | None) -> float:
    if block.repair_capacity is None or rate is None:
        return 0.0
    try:
        return amount(block.repair_capacity(rate))
    except (InputError, OverflowError) as error:
        cause = f"at a repair rate of {rate:g} it gives no finite cost of 0 or more"
        raise block.error(cause, "Check it over the whole range of rates.", key="costs.repair_capacity") from error


def _charged(key: str, batch: Batch, rows: slice, figures: Metrics, first_failure: bool) -> Floats:
    first = batch[rows.start or 0]
    match key:
        case "per_spare":
            if scheme_named(first.scheme).tags.holds_stock:
                return batch.column("stock")[rows]
            return np.maximum(batch.units[rows] - first.block.required, 0.0)
        case "per_warm":
            return batch.column("warm")[rows]
        case "per_crew":
            return batch.column("crews")[rows]
        case "restart" if first_failure:
            with np.errstate(divide="ignore"):
                return 1 / figures["mttf"][rows]
        case "restart":
            return figures["frequency"][rows]
        case _:
            return figures[key][rows]
