"""One long run of each subsystem, and the figures that come from it."""

import math
from collections.abc import Sequence

import numpy as np

from optalloc.model.durations import Floats
from optalloc.simulation.engine import Run
from optalloc.simulation.intervals import FEW, Figure, complement, inverse, ratio
from optalloc.simulation.record import BATCHES, Batches, Record
from optalloc.simulation.stock import Stock

_BULK = 0.3
"""What a demand on a stock counts for, in events."""
_RATES = ("visit", "replacement", "preventive", "corrective", "test", "partial_test", "overhaul", "spurious_trip")


def records(sources: Sequence[Run | Stock], events: float) -> list[Record]:
    """Most of the events go on a horizon common to all, and some are shared equally so that slow subsystems get theirs.

    Each horizon is settled before its run begins, from the pace of a start-up period that is then thrown away.
    """
    share = events / len(sources)
    paces = [_BULK * source.rate if isinstance(source, Stock) else _settle(source, share / 16) for source in sources]
    common = 0.7 * events / sum(paces) if any(paces) else 1e12
    found = []
    for source, pace in zip(sources, paces, strict=True):
        least = max(0.2 * share, 0 if isinstance(source, Stock) else 16 * source.size)
        horizon = max(common, least / pace) if pace else common
        found.append(source.record(horizon) if isinstance(source, Stock) else _record(source, horizon, pace))
    return found


def _settle(run: Run, events: float) -> float:
    """Run off the all-new state. Returns the events in a unit of time, which is 0 if it has come to rest."""
    run.restart()
    events = max(events, 8 * run.size)
    while not run.advance(math.inf, events):
        if run.time:
            return (run.events - run.size) / run.time
    return 0.0


def _record(run: Run, horizon: float, pace: float) -> Record:
    # The record opens at a time that has nothing to do with any event.
    opening = run.time * (1 + run.chance.uniform() / 2) if pace else run.time + 1.0
    edges: list[float] = []
    totals = []
    for _ in range(BATCHES + 1):
        most = 4 * pace * (opening - run.time if not edges else horizon / BATCHES) + 20 * run.size
        until = edges[-1] + horizon / BATCHES if edges else opening
        if not run.advance(until, most):
            until = max(run.time, math.nextafter(edges[-1] if edges else 0.0, math.inf))
        edges.append(until)
        totals.append([run.tally[activity] for activity in run.steps])
    starts, lengths = np.array(run.starts), np.array(run.lengths)
    if not run.up:
        lengths = np.append(lengths, edges[-1] - starts[-1])
    tallies = dict(zip(run.steps, np.diff(totals, axis=0).T, strict=True))
    return Record(np.array(edges), starts, lengths, run.long_outage, tallies, run.steps, run.standing_cost)


def shares(name: str, lost: Floats, whole: Floats, step: float, seen: int) -> dict[str, Figure]:
    """A share and its complement, from whichever is the smaller."""
    if lost.sum() <= whole.sum() / 2:
        bad = ratio(lost, whole, step, seen, most=1.0)
        return {name: bad.mapped(complement), f"un{name}": bad}
    # What is left of a batch that was all lost is only rounding.
    kept = np.where(whole - lost > 1e-9 * whole, whole - lost, 0.0)
    good = ratio(kept, whole, float(whole.mean()) if seen < FEW else 0.0, seen, most=1.0)
    return {name: good, f"un{name}": good.mapped(complement)}


def outage_figures(batches: Batches, *, counted: bool) -> dict[str, Figure]:
    """`counted` is false with a stock, whose records are pieced together from many systems."""
    spans, downtime, outages = batches.spans, batches.downtime, batches.outages
    seen = int(outages.sum())
    figures = shares("availability", downtime, spans, batches.long_outage, seen)
    if not counted:
        return figures
    figures["outage_frequency"] = ratio(outages, spans, 1.0, seen)
    if seen or not downtime.any():
        figures["mtbf"] = ratio(outages, np.maximum(spans - downtime, 1e-300), 1.0, seen).mapped(inverse)
    if seen:
        figures["mttr"] = ratio(downtime, outages, batches.long_outage, seen)
    return figures


def jobs(record: Record) -> int:
    """About how many events the tallies rest on."""
    counts = [int(record.tallies[name].sum()) for name in ("corrective", "preventive") if name in record.tallies]
    return sum(counts) if counts else max(int(record.batches.outages.sum()), FEW)


def activity_figures(record: Record) -> dict[str, Figure]:
    figures, spans = {}, record.batches.spans
    failed, replaced = (int(np.sum(record.tallies.get(name, 0))) for name in ("corrective", "replacement"))
    done = {"inspecting": failed, "repairing": max(failed - replaced, 0), "replacing": replaced}
    for name, step in record.steps.items():
        amounts = record.tallies[name]
        if name in (*_RATES, "pfh"):
            figures[f"{name}_rate" if name in _RATES else name] = ratio(amounts, spans, step, int(amounts.sum()))
        elif step and name in done:
            figures[name] = ratio(amounts, spans, step, done[name])
    return figures


def stock_figures(record: Record) -> dict[str, Figure]:
    demands, unmet, backorders = (record.tallies[name] for name in ("demands", "unmet", "backorders"))
    seen = int(unmet.sum())
    figures = {"backorders": ratio(backorders, record.batches.spans, record.steps["backorders"], seen)}
    if demands.any():
        figures["fill_rate"] = shares("fill_rate", unmet, demands, 1.0, seen)["fill_rate"]
    return figures
