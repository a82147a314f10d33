"""Which subsystems must be seen in step, because they are tested on one calendar and back each other up."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from optalloc.model.durations import Floats
from optalloc.model.errors import InputError
from optalloc.model.problem import Problem
from optalloc.model.structure import Structure

Calendar = tuple[list[int], float]
"""Some subsystems, by their places, and the time after which all their tests repeat."""


def calendars(problem: Problem, periods: Sequence[float | None]) -> list[Calendar]:
    """One for each member of the outermost series that has several tested subsystems. The series combines means."""
    places = {block.name: place for place, block in enumerate(problem.blocks)}
    found = []
    for member in _in_series(problem.structure) if problem.structure else ():
        tested = {places[name]: period for name in member.names() if (period := periods[places[name]])}
        if len(tested) > 1:
            first = min(tested.values())
            ratios = [Fraction(period / first).limit_denominator(1_000_000) for period in tested.values()]
            found.append((list(tested), first * math.lcm(*(ratio.numerator for ratio in ratios))))
    return found


def _in_series(structure: Structure) -> Iterator[Structure]:
    waiting, seen = [structure.linked()], set()
    while waiting:
        if id(part := waiting.pop()) not in seen:
            seen.add(id(part))
            if not part.series:
                yield part
            waiting += [member for member in reversed(part.series or ()) if not isinstance(member, str)]


def room_for(calendars: Sequence[Calendar], spans: Floats) -> Floats:
    """How wide a window can be in each batch, and still open at any point of a calendar. `spans` has a row each."""
    room = spans.min(axis=0)
    for places, period in calendars:
        if (shortest := spans[places].min(axis=0)).min() < 2 * period:
            cause = "the run is too short to see the tests of subsystems that back each other up come round together"
            raise InputError(cause, "Allow more events, or give them intervals that divide each other.")
        room = np.minimum(room, shortest - period)
    return np.asarray(room)


def in_step(
    calendars: Sequence[Calendar], edges: Sequence[Floats], generator: np.random.Generator
) -> dict[int, Floats]:
    """For each subsystem on a calendar, when its window in each batch opens: at the same point of that calendar."""
    opens: dict[int, Floats] = {}
    for places, period in calendars:
        phases = period * generator.random(len(edges[0]) - 1)
        opens |= {place: edges[place][:-1] + (phases - edges[place][:-1]) % period for place in places}
    return opens
