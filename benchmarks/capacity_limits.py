"""The most subsystems proven in a minute against a demand curve. The size doubles until one is not, so it is slow."""

from collections.abc import Iterator

import optalloc
from capacity import FOUR_LEVELS, plant
from measuring import Row, seconds, timed


def run() -> Iterator[Row]:
    proven, span = 0, 0.0
    for size in (500 * 2**step for step in range(6)):
        problem = plant(size, FOUR_LEVELS)
        result, spent = timed(lambda problem=problem: optalloc.solve(problem, time_limit=60), 1)
        if result.status != "optimal" or spent > 60:
            break
        proven, span = size, spent
    yield "Most subsystems proven in a minute, at four levels of demand", f"{proven:,}, in {seconds(span)}", ""
