"""Draws of the figures that are sums over levels of capacity: those against a demand curve, and production.

A subsystem's response has a column for its chance of falling short of each total that it can deliver. In each draw the
system's chance is found level by level, and the levels are then weighted by the demand.
"""

from collections.abc import Sequence

import numpy as np

from optalloc.allocate.evaluation import system
from optalloc.allocate.evaluation.against_demand import steps_of
from optalloc.capacity import output
from optalloc.capacity.units import demand_on
from optalloc.model.blocks import Design
from optalloc.model.errors import NoExactModel
from optalloc.model.measures import Basis
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Metrics
from optalloc_solvers.base import Floats, checkpoint
from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.loss import CERTAIN_LOSS, loss_of

MAX_TOTALS = 64
"""Of one subsystem. Each is interpolated, and kept for every draw."""
_CHANCES: tuple[output.Chance, ...] = ("reliability", "availability")


def totals_of(design: Design) -> Floats | None:
    """What its units can deliver together, or None if it passes everything while it is up."""
    if not (design.block.is_rated and scheme_named(design.scheme).tags.adds_capacities):
        return None
    if len(totals := output.sums_in(design).levels[1:]) > MAX_TOTALS:
        cause = f'"{design.block.name}" can deliver more than {MAX_TOTALS} different totals, which is too many to draw'
        raise NoExactModel(cause, "Round the capacities, or use fewer sizes of unit.")
    return totals


def level_losses(designs: Sequence[Design], totals: Floats, measures: Sequence[Basis]) -> Metrics:
    """For one design at each of some known rates, the -log of its chance of reaching each of its totals."""
    found: Metrics = {}
    for measure in (name for name in _CHANCES if name in measures):
        losses = np.array([loss_of(*output.tails(design, measure, totals)) for design in designs])
        found |= {_column(measure, place): losses[:, place] for place in range(len(totals))}
    return found


def is_level(name: str) -> bool:
    return " at total " in name


def _column(measure: str, place: int) -> str:
    return f"{measure} at total {place}"


def against_demand(diagram: Diagram | None, designs: Sequence[Design], own: Sequence[Metrics]) -> Metrics:
    """The system's columns that depend on the demand, from each subsystem's drawn columns."""
    demand, steps = demand_on(designs[0].block), steps_of(designs)
    shares, amounts, totals = demand.shares_up_to(steps), demand.amounts_up_to(steps), list(map(totals_of, designs))
    found: Metrics = {}
    for measure in (name for name in _CHANCES if all(name in columns for columns in own)):
        short, enough, unserved, served = np.zeros((4, len(own[0][measure])))
        for step, share, amount in zip(steps, shares, amounts, strict=True):
            checkpoint()
            losses = np.array([_loss_at(step, measure, *pair) for pair in zip(own, totals, strict=True)])
            fails, works = system.chances(diagram, -np.expm1(-losses), np.exp(-losses))
            short, enough = short + share * fails, enough + share * works
            unserved, served = unserved + amount * fails, served + amount * works
        found[measure] = loss_of(short, enough + demand.idle_share)
        if measure == "availability":
            found["unserved"] = unserved
            found["production_availability"] = loss_of(unserved / demand.mean, served / demand.mean)
    return found


def _loss_at(step: float, measure: str, columns: Metrics, totals: Floats | None) -> Floats:
    if totals is None:
        return columns[measure]
    place = int(np.searchsorted(totals, step))
    return columns[_column(measure, place)] if place < len(totals) else np.full(len(columns[measure]), CERTAIN_LOSS)
