"""What a long run leaves behind, and the same for the whole system."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from optalloc.model.durations import Floats
from optalloc.simulation import schedules
from optalloc.simulation.network import Network
from optalloc_solvers.base import checkpoint

BATCHES = 32
_CELLS = 4_000_000
_CELLS_PER_EVENT = 300

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Batches:
    """A long run, cut into stretches that are near enough independent."""

    spans: Floats
    downtime: Floats
    outages: Floats
    long_outage: float
    """A generous figure for the length of an outage too rare to be seen."""


@dataclass(frozen=True)
class Record:
    """One subsystem's long run. Its outages are in order, and do not overlap."""

    edges: Floats
    starts: Floats
    lengths: Floats
    long_outage: float
    tallies: dict[str, Floats] = field(default_factory=dict)
    steps: dict[str, float] = field(default_factory=dict)
    standing_cost: float = 0.0

    @cached_property
    def batches(self) -> Batches:
        begun = np.searchsorted(self.starts, self.edges)
        starts, lengths = np.append(0.0, self.starts), np.append(0.0, self.lengths)
        to_come = np.maximum(lengths[begun] - (self.edges - starts[begun]), 0.0)
        spans = np.diff(self.edges)
        downtime = np.clip(np.diff(np.cumsum(lengths)[begun] - to_come), 0.0, spans)
        return Batches(spans, downtime, np.diff(begun).astype(float), self.long_outage)

    def within(self, opens: Floats, widths: Floats) -> tuple[Indices, Floats, Floats]:
        """The outages that meet these windows: the window of each, and its start and length inside it."""
        firsts = np.searchsorted(self.starts + self.lengths, opens)
        counts = np.searchsorted(self.starts, opens + widths) - firsts
        windows = np.repeat(np.arange(len(opens)), counts)
        which = np.arange(len(windows)) + (firsts - np.cumsum(counts) + counts)[windows]
        starts = self.starts[which] - opens[windows]
        lengths = self.lengths[which] + np.minimum(starts, 0.0)
        starts = np.maximum(starts, 0.0)
        return windows, starts, np.maximum(np.minimum(lengths, widths[windows] - starts), 0.0)


def overlay(
    records: Sequence[Record],
    network: Network,
    generator: np.random.Generator,
    events: float,
    calendars: Sequence[schedules.Calendar] = (),
) -> Batches:
    """Lay a window from each batch of each subsystem side by side, and see when the system is down.

    Subsystems are independent, so a window may open anywhere. A slow subsystem can thus run for longer than the rest.
    Only those that share one of the `calendars` of tests must open theirs in step.
    """
    if len(records) == 1:
        return records[0].batches
    widths = schedules.room_for(calendars, np.stack([record.batches.spans for record in records]))
    effort = sum(float(record.batches.outages @ (widths / record.batches.spans)) for record in records)
    effort *= 1 if network.series else max(1, network.size / _CELLS_PER_EVENT)
    widths *= min(0.95, events / max(effort, 1.0))
    opens = [record.edges[:-1] + generator.random(BATCHES) * (record.batches.spans - widths) for record in records]
    in_step = schedules.in_step(calendars, [record.edges for record in records], generator)
    found = [record.within(in_step.get(place, opens[place]), widths) for place, record in enumerate(records)]
    owners = np.repeat(np.arange(len(records)), [len(own[0]) for own in found])
    windows, starts, lengths = (np.concatenate(column) for column in zip(*found, strict=True))
    sums = np.zeros((2, BATCHES))
    for window in range(BATCHES):
        checkpoint()
        if (inside := windows == window).any():
            sums[:, window] = _sweep(owners[inside], starts[inside], lengths[inside], network, len(records))
    return Batches(widths, np.minimum(sums[0], widths), sums[1], max(record.long_outage for record in records))


def _sweep(owners: Indices, starts: Floats, lengths: Floats, network: Network, count: int) -> tuple[float, float]:
    """The system's down time and its number of outages in one window."""
    ends = starts + lengths
    # What rounding took from each end is kept beside it, so that very short outages keep their length.
    times, residues = np.append(starts, ends), np.append(np.zeros(len(starts)), lengths - (ends - starts))
    order = np.lexsort((residues, times))
    times, residues, owners = times[order], residues[order], np.tile(owners, 2)[order]
    changes = np.where(order < len(starts), 1, -1)
    down = np.cumsum(changes) > 0 if network.series else ~_works(owners, changes, network, count)
    onsets = down & ~np.append(False, down[:-1]) & (times > 0)
    return float((np.diff(times) + np.diff(residues)) @ down[:-1]), float(onsets.sum())


def _works(owners: Indices, changes: Indices, network: Network, count: int) -> NDArray[np.bool_]:
    """Whether the system works after each change."""
    works, state, width = [], np.zeros(count, np.int8), max(_CELLS // count, 1)
    for first in range(0, len(owners), width):
        checkpoint()
        own = owners[first : first + width]
        moves = np.zeros((count, len(own)), np.int8)
        moves[own, np.arange(len(own))] = changes[first : first + width]
        moves[:, 0] += state
        states = np.cumsum(moves, axis=1, dtype=np.int8)
        state = states[:, -1]
        works.append(network.combine(states == 0))
    return np.concatenate(works)
