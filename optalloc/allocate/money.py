"""Running costs, per unit of time, by cause."""

from collections.abc import Sequence

import numpy as np

from optalloc.model.blocks import Block, Design
from optalloc.model.errors import InputError
from optalloc.model.values import amount
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Figures
from optalloc_solvers.base import Floats

OWN_COSTS = ("states", "transitions")
"""A chain's costs, which its figures give in money."""


def chargeable(block: Block, scheme: str) -> set[str]:
    """The keys of `costs` that mean something for this subsystem under this scheme."""
    if scheme == "stock":
        return {"per_spare"}
    model = scheme_named(scheme)
    keys = {"restart", *model.activities(block)}
    if "units" in model.keys or "lineup" in model.keys:
        keys.add("per_spare")
    if "warm" in model.keys and block.warm is not None:
        keys.add("per_warm")
    if "crews" in model.keys and block.crews is not None:
        keys.add("per_crew")
        if "repair_rate" in model.keys and block.repair_rate is not None:
            keys.add("repair_capacity")
    return keys


def has_costs(block: Block) -> bool:
    return bool(
        block.costs or block.repair_capacity or block.state_costs or any(move.cost for move in block.transitions)
    )


def running_costs(designs: Sequence[Design], figures: Figures, first_failure: bool) -> dict[str, Floats]:
    """For designs of one subsystem and one scheme. With `first_failure`, restarts are at Park's rate of 1 / MTTF."""
    block, scheme = designs[0].block, designs[0].scheme
    causes, allowed = {}, chargeable(block, scheme)
    for key, price in block.costs.items():
        if key in allowed:
            causes[key] = price * _charged(key, designs, figures, first_failure)
    if block.repair_capacity and "repair_capacity" in allowed:
        each = {rate: capacity_cost(block, rate) for rate in {design.repair_rate for design in designs}}
        causes["repair_capacity"] = np.array([(design.crews or 0) * each[design.repair_rate] for design in designs])
    return causes | {key: figures[key] for key in OWN_COSTS if key in figures}


def capacity_cost(block: Block, rate: float | None) -> float:
    if block.repair_capacity is None or rate is None:
        return 0.0
    try:
        return amount(block.repair_capacity(rate))
    except (InputError, OverflowError) as error:
        cause = f"at a repair rate of {rate:g} it gives no finite cost of 0 or more"
        raise block.error(cause, "Check it over the whole range of rates.", key="costs.repair_capacity") from error


def _charged(key: str, designs: Sequence[Design], figures: Figures, first_failure: bool) -> Floats:
    match key:
        case "per_spare" if designs[0].scheme == "stock":
            counts = [design.stock for design in designs]
        case "per_spare":
            counts = [max(len(design.lineup) - design.block.required, 0) for design in designs]
        case "per_warm":
            counts = [design.warm for design in designs]
        case "per_crew":
            counts = [design.crews or 0 for design in designs]
        case "restart":
            with np.errstate(divide="ignore"):
                return 1 / figures["mttf"] if first_failure else figures["frequency"]
        case _:
            return figures[key]
    return np.array(counts, dtype=float)
