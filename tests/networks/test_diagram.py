import itertools
import math
import random

import numpy as np
import pytest

from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.bdd.program import TooLarge
from optalloc_solvers.bdd.structure_function import SINK, SOURCE, Edges, KOutOfN, Paths
from structure_samples import bridge, enumerated, random_formula, random_gates, truth_table


def bridge_failure(q):
    return 2 * q**2 + 2 * q**3 - 5 * q**4 + 2 * q**5


@pytest.mark.parametrize("seed", range(10))
def test_agrees_with_state_enumeration_to_the_last_digits(seed):
    rng = random.Random(seed)
    for _ in range(30):
        size = rng.randint(1, 7)
        formula = rng.choice([random_formula, random_gates])(rng, size)
        small = np.array(
            [[rng.choice([0, 0.5, 0.1, 10 ** -rng.uniform(0, 24)]) for _ in range(3)] for _ in range(size)]
        )
        flipped = np.array([[rng.random() < 0.2 * column for column in range(3)] for _ in range(size)])
        fails, works = np.where(flipped, 1 - small, small), np.where(flipped, small, 1 - small)
        table, diagram = truth_table(formula, size), Diagram(formula, size)
        failing, working, importance = enumerated(table, fails, works)
        np.testing.assert_allclose(diagram.probabilities(fails, works), (failing, working), rtol=1e-13)
        for column in range(3):
            expected = [(each + np.zeros(3))[column] for each in importance]
            np.testing.assert_allclose(diagram.importance(fails[:, column], works[:, column]), expected, rtol=1e-11)
        assert diagram.is_series == (sum(table.values()) == 1)


def test_a_tiny_importance_survives_beside_a_weak_path():
    diagram = Diagram(KOutOfN(1, [KOutOfN(2, [KOutOfN(1, [0, 1]), 2]), 3]), 4)
    fails = np.array([1e-24, 1e-30, 0.25, 0.5])
    assert diagram.importance(fails, 1 - fails)[:2] == pytest.approx([0.375e-30, 0.375e-24], rel=1e-13, abs=0)


def long_series(form, names):
    before, (a, b, c, d, e), after = names[:1000], names[1000:1005], names[1005:]
    if form == "nested":
        return KOutOfN(len(names) - 4, [*before, bridge(a, b, c, d, e), *after])
    if form == "paths":
        return Paths(
            [random.Random(0).sample(full := before + path + after, len(full)) for path in bridge(a, b, c, d, e).paths]
        )
    inner = [
        (before[-1], a),
        (before[-1], b),
        (a, d),
        (b, e),
        (a, c),
        (b, c),
        (c, d),
        (c, e),
        (d, after[0]),
        (e, after[0]),
    ]
    edges = [*itertools.pairwise(before), *inner, *itertools.pairwise(after)]
    both_ways = [(head, tail) for tail, head in edges] if form == "two-way edges" else []
    return Edges([(SOURCE, before[0]), *edges, *both_ways, (after[-1], SINK)])


@pytest.mark.parametrize("form", ["nested", "paths", "edges", "two-way edges"])
def test_a_long_series_is_cut_at_its_bridge(form):
    names = random.Random(1).sample(range(2005), 2005)
    diagram = Diagram(long_series(form, names), 2005)
    assert [set(module.variables) for module in diagram.modules] == [set(names[1000:1005])]
    fails = np.full(2005, 1e-4)
    fails[names[1000:1005]] = 0.1
    working = diagram.probabilities(fails, 1 - fails)[1]
    assert working == pytest.approx((1 - 1e-4) ** 2000 * (1 - bridge_failure(0.1)), rel=1e-12, abs=0)


def test_groups_in_series_that_share_nothing_are_never_mixed():
    def votes(first):
        return KOutOfN(2, [KOutOfN(1, [first + place, first + (place + 1) % 5]) for place in range(5)])

    diagram = Diagram(KOutOfN(4, [votes(0), 10, KOutOfN(1, [11, 0]), votes(5)]), 12)
    assert diagram.singles.tolist() == [10]
    assert sorted(sorted(module.variables) for module in diagram.modules) == [[0, 1, 2, 3, 4, 11], [5, 6, 7, 8, 9]]


def test_bridges_in_series_are_found_in_shuffled_paths():
    rng = random.Random(2)
    bridges = [bridge(*range(first, 15, 3)).paths for first in range(3)]
    paths = [rng.sample(path := [*a, *b, *c], len(path)) for a, b, c in itertools.product(*bridges)]
    assert [len(module.variables) for module in Diagram(Paths(paths), 15).modules] == [5, 5, 5]


def test_many_parallel_trains_stay_narrow():
    trains = [[SOURCE, *range(first, 3000, 60), SINK] for first in range(60)]
    diagram = Diagram(Edges([edge for train in trains for edge in itertools.pairwise(train)]), 3000)
    failing = diagram.probabilities(np.full(3000, 0.01), np.full(3000, 0.99))[0]
    assert failing == pytest.approx((1 - 0.99**50) ** 60, rel=1e-11, abs=0)


def test_a_large_vote_is_binomial():
    failing = Diagram(KOutOfN(100, range(200)), 200).probabilities(np.full(200, 0.25), np.full(200, 0.75))[0]
    assert failing == pytest.approx(sum(math.comb(200, up) * 3**up for up in range(100)) / 4**200, rel=1e-12, abs=0)


def test_a_tangle_is_refused(monkeypatch):
    monkeypatch.setattr("optalloc_solvers.bdd.race.MAX_STEPS", 20_000)
    rng = random.Random(3)
    with pytest.raises(TooLarge):
        Diagram(Paths([rng.sample(range(80), 4) for _ in range(200)]), 80)
