import itertools
import math
import random
from dataclasses import replace

import numpy as np
import pytest

from network_samples import FORMS, mesh_case, random_case, tree_case
from optalloc_solvers.base import Knapsack, SolveControl, relative_gap
from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.bdd.structure_function import KOutOfN
from optalloc_solvers.network import exact, greedy
from optalloc_solvers.network.pricing.vector_pruning import prune
from optalloc_solvers.network.problem import Network
from optalloc_solvers.series import dp
from structure_samples import bridge

GAP = 5e-10


class Impatient(SolveControl):
    """Is interrupted after it has been asked so many times."""

    def __init__(self, polls, progress=None):
        super().__init__(progress=progress)
        self.polls = polls

    @property
    def stop(self):
        self.polls -= 1
        return "interrupted" if self.polls < 0 else None


def assert_truthful(found, value_of, best):
    assert found.bound <= best * (1 + 1e-12)
    value = math.inf if found.choice is None else value_of(found.choice)
    assert found.value == pytest.approx(value, rel=1e-11, abs=0)
    assert found.choice is None or value < math.inf


def assert_proven(found, value_of, best):
    assert_truthful(found, value_of, best)
    assert found.stop == "finished"
    assert found.infeasible if best == math.inf else relative_gap(found.value, found.bound) <= 1e-9


def starve(monkeypatch):
    """Make small cases need merged vectors, rising effort, secondary bounds and small batches, as large ones do."""
    monkeypatch.setattr("optalloc_solvers.network.exact._TRIAL", (1, 1))
    monkeypatch.setattr("optalloc_solvers.network.exact._ROUNDS_AN_EFFORT", 1)
    monkeypatch.setattr("optalloc_solvers.network.boxes.search._MOST_BOXES_A_TURN", 2)
    monkeypatch.setattr("optalloc_solvers.network.pricing.completion_bounds._FIRST_VECTORS", 2)
    monkeypatch.setattr("optalloc_solvers.network.column_pool._FIRST_BEAM", 2)
    monkeypatch.setattr("optalloc_solvers.network.column_generation._FIRST_BUDGET", 1.0)
    monkeypatch.setattr("optalloc_solvers.network.pricing.branch_and_bound._MAX_DESIGNS", 32)


@pytest.mark.parametrize("form", FORMS)
def test_branch_equals_brute_force(form):
    for seed in range(50):
        network, value_of, best = random_case(random.Random(seed), form)
        assert_proven(exact.solve(network, SolveControl(), GAP), value_of, best)


@pytest.mark.parametrize("form", FORMS)
def test_branch_equals_brute_force_on_meshes_when_starved(form, monkeypatch):
    starve(monkeypatch)
    for seed in range(5):
        network, value_of, best = mesh_case(random.Random(seed), form)
        assert_proven(exact.solve(network, SolveControl(), GAP), value_of, best)


def search_by_boxes(monkeypatch, **keys):
    """Send small cases the way of wide ones: sifted, and searched by boxes in turns so short that the heap is used."""
    monkeypatch.setattr("optalloc_solvers.network.exact._VERY_WIDE", 0)
    monkeypatch.setattr("optalloc_solvers.network.exact._NARROW", 0)
    monkeypatch.setattr("optalloc_solvers.network.merging.WIDE", 0)
    monkeypatch.setattr("optalloc_solvers.network.boxes.search._MOST_BOXES_A_TURN", 2)
    for name, value in keys.items():
        monkeypatch.setattr(f"optalloc_solvers.network.boxes.graph.{name}", value)


@pytest.mark.parametrize("form", ["reliability", "least cost"])
@pytest.mark.parametrize("cells", [10**6, 0], ids=["both bounds", "shares alone"])
def test_the_search_by_boxes_equals_brute_force(form, cells, monkeypatch):
    search_by_boxes(monkeypatch, _MAX_CELLS=cells)
    for seed, case in itertools.product(range(20), (random_case, mesh_case, tree_case)):
        network, value_of, best = case(random.Random(seed), form)
        reports = []
        control = SolveControl(progress=lambda *report, reports=reports: reports.append(report), threads=1 + seed % 2)
        assert_proven(exact.solve(network, control, GAP), value_of, best)
        assert all(bound * (1 - 1e-12) <= best <= value * (1 + 1e-12) for value, bound in reports)
        assert_truthful(exact.solve(network, Impatient(seed % 25), GAP), value_of, best)


@pytest.mark.parametrize("form", ["mtbf", "mtbf floor"])
def test_outages_are_bounded_without_pairs_where_there_are_too_many(form, monkeypatch):
    monkeypatch.setattr("optalloc_solvers.network.pricing.levels._MAX_PAIRS", 0)
    for seed in range(25):
        network, value_of, best = random_case(random.Random(seed), form)
        assert_proven(exact.solve(network, SolveControl(), GAP), value_of, best)


def test_options_are_merged_where_there_are_too_many(monkeypatch):
    monkeypatch.setattr("optalloc_solvers.network.pricing.completion_bounds._MAX_CELLS", 8)
    for seed, form in itertools.product(range(5), FORMS):
        network, value_of, best = random_case(random.Random(seed), form)
        assert_proven(exact.solve(network, SolveControl(), GAP), value_of, best)


@pytest.mark.parametrize("form", FORMS)
def test_greedy_finds_a_design_and_claims_nothing_false(form):
    optimal = 0
    for seed in range(25):
        network, value_of, best = random_case(random.Random(seed), form)
        found = greedy.solve(network, SolveControl(), GAP)
        assert_truthful(found, value_of, best)
        assert (found.choice is None) == (best == math.inf)
        optimal += found.value <= best * (1 + 1e-9)
    assert optimal >= 22


@pytest.mark.parametrize("form", ["reliability", "least cost", "total cost", "mtbf"])
def test_every_report_and_every_stop_has_a_valid_bound(form, monkeypatch):
    starve(monkeypatch)
    cases = (mesh_case(random.Random(seed), form) for seed in itertools.count())
    network, value_of, best = next(case for case in cases if case[2] < math.inf)
    stops, reports = [], []
    for polls in (0, 3, 20, 50, 100, 150, 250, 400, 100_000):
        found = exact.solve(network, Impatient(polls, lambda *report: reports.append(report)), GAP)
        assert_truthful(found, value_of, best)
        stops.append(found.stop)
    assert stops[0] == "interrupted"
    assert stops[-1] == "finished"
    assert reports
    assert all(bound * (1 - 1e-12) <= best <= value * (1 + 1e-12) for value, bound in reports)


def test_a_search_out_of_memory_says_so(monkeypatch):
    monkeypatch.setattr("optalloc_solvers.network.exact.can_search", lambda _: False)
    monkeypatch.setattr("optalloc_solvers.network.column_pool._MAX_CELLS", 20)
    network, value_of, best = mesh_case(random.Random(1), "reliability")
    found = exact.solve(network, SolveControl(), GAP)
    assert found.stop == "memory"
    assert_truthful(found, value_of, best)


def test_a_long_series_that_hardly_ever_works_keeps_its_proof():
    rng, size, counts = np.random.default_rng(0), 400, np.arange(1, 4)
    fails = (rng.uniform(0.2, 0.5, (size, 1)) ** counts).reshape(-1, 1)
    uses = (rng.integers(1, 9, (size, 1)) * counts).reshape(-1, 1).astype(float)
    start, limits = np.arange(size + 1) * 3, np.array([6.0 * size])
    diagram = Diagram(KOutOfN(size - 4, [bridge(*range(5)), *range(5, size)]), size)
    network = Network(diagram, start, fails, 1 - fails, np.ones(1), np.ones(1), 0 * fails[:, 0], uses, limits)

    rows = np.array(list(itertools.product(*np.arange(15).reshape(5, 3))))
    a, b, c, d, e = (1 - fails[rows, 0]).T
    works = c * (a + b - a * b) * (d + e - d * e) + (1 - c) * (a * d + b * e - a * d * b * e)
    losses = -np.log(np.append(works, 1 - fails[15:]))
    series = Knapsack(np.append(0, start[:-5] + 243), losses, np.vstack((uses[rows].sum(axis=1), uses[15:])), limits)
    best = dp.solve(series, SolveControl(), GAP).value
    assert best > 40

    found = exact.solve(replace(network, logarithmic=True), SolveControl(), GAP)
    assert (found.value, found.bound) == pytest.approx((best, best), rel=1e-9, abs=0)
    as_probability = exact.solve(network, SolveControl(), GAP)
    assert -math.log(diagram.probabilities(*(side[as_probability.choice, 0] for side in (fails, 1 - fails)))[1]) == (
        pytest.approx(best, rel=1e-9, abs=0)
    )
    assert as_probability.bound < 1


@pytest.mark.parametrize("pivots", [0, 20])
def test_thinning_never_raises_a_least_product(pivots):
    rng = np.random.default_rng(1)
    directions = rng.random((5, 2000)) ** 3
    found = 1 - directions / np.linalg.norm(directions, axis=0)
    kept, count = prune(found, np.arange(2000), np.full(2000, 0.1), np.ones(5), 100.0, 2000, pivots)
    masses = rng.random((3000, 5)) ** 4
    lowered = (masses @ found).min(axis=1) - (masses @ kept[:, :count]).min(axis=1)
    assert 0 < count < (600 if pivots else 1500)
    assert -1e-14 <= lowered.min() <= lowered.max() <= 0.1
