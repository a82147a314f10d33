"""The tables of SAND93-1822, chapter 4, which hold formulas: a state's chance, and the mean time to reach it.

A state has a 1 for each good unit. With a * the last unit runs, in "2*" the second does, and with neither it is down.
"""

import itertools

import numpy as np
import pytest

import optalloc
from exact_chain import mp


def race(*means):
    return 1 / sum(1 / mean for mean in means)


def after_returns(table, start):
    """Tables 4.6 and 4.8, and eq. 4.4: the same states, with the returns to `start` summed."""
    back, lap = table[start]
    return {
        state: (chance / (1 - back), time + lap * back / (1 - back))
        for state, (chance, time) in table.items()
        if state != start
    }


def merged(*paths):
    total = sum(chance for chance, _ in paths)
    return total, sum(chance * time for chance, time in paths) / total


def two_units(lives, repairs, sticks):
    (f1, f2), (r1, _), (p2,) = lives, repairs, sticks
    table_4_1 = {"01*": (1 - p2, f1), "01": (p2, f1)}
    switched, time = table_4_1["01*"]
    table_4_2 = {
        "01": table_4_1["01"],
        "00": (switched * r1 / (r1 + f2), time + race(r1, f2)),
        "11": (switched * f2 / (r1 + f2), time + race(r1, f2)),
    }
    return after_returns(table_4_2, "11")


def three_units(lives, repairs, sticks):
    (f1, f2, f3), (r1, r2, _), (p2, p3) = lives, repairs, sticks
    table_4_4 = {"2*": (1 - p2, f1), "011*": (p2 * (1 - p3), f1), "011": (p2 * p3, f1)}
    second, time = table_4_4["2*"][0], f1 + race(r1, f2)
    table_4_5 = {
        "111": (second * f2 / (r1 + f2), time),
        "001*": (second * r1 / (r1 + f2) * (1 - p3), time),
        "001": (second * r1 / (r1 + f2) * p3, time),
        "011*": table_4_4["011*"],
        "011": table_4_4["011"],
    }
    table_4_6 = after_returns(table_4_5, "111")

    def then(path, winner, *rivals):
        stay = race(winner, *rivals)
        return path[0] * stay / winner, path[1] + stay

    alone, skipped = table_4_6["001*"], table_4_6["011*"]
    first_back, second_back = then(alone, r1, r2, f3), then(alone, r2, r1, f3)
    table_4_7 = {
        "000": then(alone, f3, r1, r2),
        "001": table_4_6["001"],
        "010": merged(then(skipped, f3, r1), then(second_back, f3, r1)),
        "011": table_4_6["011"],
        "100": then(first_back, f3, r2),
        "111": merged(then(skipped, r1, f3), then(second_back, r1, f3), then(first_back, r2, f3)),
    }
    return after_returns(table_4_7, "111")


def all_repaired(means):
    """Eq. 3.19."""
    sizes = range(1, len(means) + 1)
    return sum((-1) ** (size - 1) * race(*some) for size in sizes for some in itertools.combinations(means, size))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("count", "tables"), [(2, two_units), (3, three_units)])
def test_the_tables_of_chapter_4(count, tables, seed):
    random = np.random.default_rng(seed)
    lives, repairs = 10 ** random.uniform(1, 7, count), 10 ** random.uniform(0, 2, count)
    sticks = 10 ** random.uniform(-9, -0.3, count)
    exact = [[mp.mpf(float(value)) for value in column] for column in (lives, repairs, sticks[1:])]
    outages = tables(*exact)
    mtbf = sum(chance * time for chance, time in outages.values())
    mttr = sum(
        chance * all_repaired([mean for mean, good in zip(exact[1], state, strict=True) if good == "0"])
        for state, (chance, _) in outages.items()
    )
    parts = [
        {"name": name, "mtbf": float(life), "mttr": float(repair), "switch_failure": float(stick)}
        for name, life, repair, stick in zip("ABC"[:count], lives, repairs, sticks, strict=True)
    ]
    subsystem = {"name": "S", "scheme": "sequential", "lineup": list("ABC"[:count]), "parts": parts}
    measures = optalloc.evaluate(optalloc.load({"subsystem": [subsystem]})).measures
    assert (measures["mtbf"], measures["mttr"]) == pytest.approx((float(mtbf), float(mttr)), rel=1e-12, abs=0)
