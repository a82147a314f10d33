"""Uncertain failure rates for stock at sites, against one shelf, point values and an independent integration."""

import itertools
import math
import threading

import numpy as np
import pytest
from scipy import stats

import optalloc
from optalloc import InputError
from optalloc.allocate.evaluation.scope import only_figures
from optalloc.allocate.menus.stock.stock_networks import SiteSource
from optalloc.inventory import rate_points
from optalloc_solvers.base import cancelled_by
from stock_reference import random_sites, stocks

PUMP = {"name": "pump", "resupply_time": 200, "uses": {"cost": 1}}
RATES = [
    {"failures": 0, "exposure": 1000},
    {"failures": 7, "exposure": 9000},
    {"failures": 100_000, "exposure": 1e8},
    {"mtbf": 1500, "error_factor": 1.001},
    {"mtbf": 1500, "error_factor": 3},
    {"mtbf": 1500, "error_factor": 100},
]
TREE = [
    {"name": "Depot"},
    {"name": "North", "supplied_by": "Depot", "transit_time": 24, "size": 12},
    {"name": "South", "supplied_by": "Depot", "transit_time": 90, "size": 5},
]
VAGUE = PUMP | {"mtbf": 1500, "error_factor": 3}


def evaluated(part, sites=(), **keys):
    with only_figures(()):
        return optalloc.evaluate(stocks([part], sites, **{"uncertainty": True, **keys}))


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("stock", [0, 1, 8, 12, 60])
def test_one_site_is_one_shelf(rate, stock):
    part = PUMP | rate | {"installed": 2, "own": {"stock": stock}}
    shelf = evaluated(part, fleet={"size": 10}).subsystems[0].measures
    site = evaluated(part, [{"name": "Only", "size": 10}]).subsystems[0].measures
    for name in ("backorders", "unavailability"):
        assert site[name] == pytest.approx(shelf[name], rel=1e-7, abs=1e-15)
    assert site["fill_rate"] == pytest.approx(shelf["fill_rate"], abs=1e-7)


def test_one_site_has_the_optimum_and_protection_of_one_shelf():
    parts = [VAGUE, PUMP | RATES[0] | {"name": "seal", "protection": 0.9999, "uses": {"cost": 3}}]
    keys = {"uncertainty": True, "minimize": "cost", "require": {"availability": 0.999}}
    shelf = optalloc.solve(stocks(parts, fleet={"size": 10}, **keys))
    site = optalloc.solve(stocks(parts, [{"name": "Only", "size": 10}], **keys))
    assert site.status == "optimal"
    assert [own.stock for own in site.subsystems] == [own.stock for own in shelf.subsystems]


@pytest.mark.parametrize("error_factor", [1, 1 + 1e-6])
def test_an_error_factor_of_one_gives_the_point_figures(error_factor):
    part = PUMP | {"mtbf": 1500, "own": {"stock": 7}}
    point, ours = evaluated(part, TREE, uncertainty=False), evaluated(part | {"error_factor": error_factor}, TREE)
    assert ours.subsystems[0].site_stock == point.subsystems[0].site_stock
    for name, figures in point.sites.items():
        assert ours.sites[name] == pytest.approx(figures, rel=1e-8, abs=0)


class Integrated:
    """Gauss-Legendre over the rate's square root, of distributions built from scipy's Poisson and binomial."""

    COUNTS = np.arange(130)

    def __init__(self, part, sites):
        if "failures" in part:
            rate = stats.gamma(part["failures"] + 0.5, scale=1 / part["exposure"])
        else:
            sigma = math.log(part["error_factor"]) / stats.norm.ppf(0.95)
            rate = stats.lognorm(sigma, scale=math.exp(-(sigma**2) / 2) / part["mtbf"])
        nodes, weights = np.polynomial.legendre.leggauss(70)
        top = math.sqrt(rate.isf(1e-13))
        roots = (nodes + 1) * top / 2
        self.rates, self.weights = roots**2, weights * top * roots * rate.pdf(roots**2)
        self.sites, local = sites, part.get("local_repair", 0)
        self.running = {site["name"]: site.get("size", 0) * site.get("utilisation", 1) for site in sites}
        orders = {name: (1 - local) * running for name, running in self.running.items()}
        for site in sites[:0:-1]:
            orders[site["supplied_by"]] += orders[site["name"]]
        self.demand = {name: orders[name] + local * self.running[name] for name in orders}
        self.poisson, self.thinning, self.known = {}, {}, {}
        for site in sites:
            name = site["name"]
            mean = orders[name] * site.get("transit_time", part["resupply_time"])
            mean += local * self.running[name] * part.get("local_repair_time", 0)
            self.poisson[name] = stats.poisson.pmf(self.COUNTS, mean * self.rates[:, None])
            if "supplied_by" in site:
                share = min(orders[name] / self.demand[site["supplied_by"]], 1)
                self.thinning[name] = stats.binom.pmf(self.COUNTS, self.COUNTS[:, None], share)

    def figures(self, stock):
        """Each site's expected backorders and fill rate."""
        waiting, found = {}, {}
        for site, held in zip(self.sites, stock, strict=True):
            name, pipeline = site["name"], self.poisson[site["name"]]
            if "supplied_by" in site:
                ours = waiting[site["supplied_by"]] @ self.thinning[name]
                pipeline = np.fft.irfft(np.fft.rfft(pipeline, 256) * np.fft.rfft(ours, 256))[:, : len(self.COUNTS)]
            waiting[name] = np.pad(pipeline[:, held:], ((0, 0), (0, held)))
            waiting[name][:, 0] += pipeline[:, :held].sum(axis=1)
            owed = self.weights @ waiting[name] @ self.COUNTS * self.running[name] / self.demand[name]
            demands = self.weights * self.rates
            found[name] = owed, demands @ pipeline[:, :held].sum(axis=1) / demands.sum()
        return found

    def least(self, total, settled):
        names = [site["name"] for site in self.sites]
        picks = itertools.combinations_with_replacement(names, total)
        allowed = [each for each in picks if all(each.count(name) == held for name, held in settled.items())]
        return min(
            sum(owed for owed, _ in self.figures([each.count(name) for name in names]).values()) for each in allowed
        )


@pytest.mark.parametrize("seed", range(5))
def test_random_trees_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    sites, budget = random_sites(rng, int(rng.integers(3, 6))), 4
    settled = {f"S{rng.integers(len(sites))}": 1} if seed % 3 == 0 else {}
    parts = [
        PUMP | {"name": "a", "failures": int(rng.integers(0, 4)), "exposure": 9000},
        PUMP | {"name": "b", "mtbf": 4000, "error_factor": rng.uniform(1.5, 2.2)},
    ]
    parts[seed % 2] |= {"local_repair": 0.4, "local_repair_time": 60}
    parts[0] |= {"own": {"site_stock": settled}} if settled else {}
    with only_figures(()):
        result = optalloc.solve(stocks(parts, sites, uncertainty=True, minimize="backorders", limits={"cost": budget}))
    first, second = (Integrated(part, sites) for part in parts)
    best = min(first.least(n, settled) + second.least(budget - n, {}) for n in range(len(settled), budget + 1))
    assert result.status == "optimal"
    assert result.measures["backorders"] == pytest.approx(best, rel=1e-7, abs=0)

    part = parts[1] | {"own": {"stock": 4}}
    given = evaluated(part, sites)
    assert given.measures["backorders"] == pytest.approx(second.least(4, {}), rel=1e-7, abs=0)
    figures = second.figures([given.subsystems[0].site_stock[site["name"]] for site in sites])
    for name in (site["name"] for site in sites if "size" in site):
        own = given.sites[name]
        assert (own["backorders"], own["fill_rate"]) == pytest.approx(figures[name], rel=1e-7, abs=0)


@pytest.mark.parametrize("rate", [RATES[0], RATES[4], {"mtbf": 1500, "error_factor": 10}])
def test_a_finer_and_longer_rule_changes_nothing(rate, monkeypatch):
    part = PUMP | rate | {"own": {"site_stock": {"Depot": 9, "North": 6, "South": 12}}}
    usual = evaluated(part, TREE)
    monkeypatch.setattr(rate_points, "_STEP_IN_WIDTHS", 0.37)
    monkeypatch.setattr(rate_points, "_RELATIVE_ERROR", 1e-13)
    for name, figures in evaluated(part, TREE).sites.items():
        assert usual.sites[name] == pytest.approx(figures, rel=1e-7, abs=0)


def test_the_search_and_the_result_agree_on_a_large_stock():
    problem = stocks([VAGUE], TREE, uncertainty=True, minimize="backorders", limits={"cost": 45})
    result = optalloc.solve(problem)
    assert (result.status, result.subsystems[0].stock) == ("optimal", 45)
    assert result.bound == pytest.approx(result.measures["backorders"], rel=1e-9, abs=0)


def test_the_intervals_are_the_figures_at_the_percentiles_of_the_rate():
    held = {"own": {"site_stock": {"Depot": 2, "North": 1, "South": 1}}}
    found = optalloc.evaluate(stocks([VAGUE | held], TREE, uncertainty=True)).uncertainty["intervals"]["availability"]
    median = 1500 * math.exp((math.log(3) / stats.norm.ppf(0.95)) ** 2 / 2)
    for point, mtbf in (("low", median / 3), ("median", median), ("high", median * 3)):
        known = evaluated(PUMP | held | {"mtbf": mtbf}, TREE, uncertainty=False)
        assert 1 - found[point] == pytest.approx(known.measures["unavailability"], rel=0.06, abs=0)


def test_the_design_for_point_values_names_the_sites_that_differ():
    problem = stocks([VAGUE], TREE, uncertainty=True, minimize="backorders", limits={"cost": 12})
    (change,) = optalloc.solve(problem).uncertainty["point_design"]["changes"]
    assert change["point"] != change["chosen"]
    assert change["chosen"].startswith("stock 12, with ") and "at Depot" in change["chosen"]


def test_a_family_with_known_rates_can_stand_beside_an_uncertain_part():
    radio = PUMP | {"name": "radio", "mtbf": 3000}
    card = PUMP | {"name": "card", "parent": "radio", "mtbf": 6000, "max_stock": 0}
    keys = {"uncertainty": True, "minimize": "backorders", "limits": {"cost": 16}}
    result = optalloc.solve(stocks([VAGUE, radio, card], TREE, **keys))
    assert result.status == "optimal"
    assert [change["subsystem"] for change in result.uncertainty["point_design"]["changes"]] == ["pump", "radio"]


def test_a_stop_while_more_totals_are_listed_leaves_a_valid_bound(monkeypatch):
    problem = stocks([VAGUE], TREE, uncertainty=True, minimize="backorders", limits={"cost": 45})
    with only_figures(()):
        least = optalloc.solve(problem).objective
        cancel, refine = threading.Event(), SiteSource.refine
        monkeypatch.setattr(SiteSource, "refine", lambda *given: cancel.set() or refine(*given))
        with cancelled_by(cancel):
            result = optalloc.solve(problem)
    assert (result.stopped, result.status == "optimal") == ("interrupted", False)
    assert result.bound is None or result.bound <= least


def test_intervals_that_would_take_too_long_are_left_out_with_a_note():
    result = optalloc.evaluate(stocks([VAGUE | {"error_factor": 100, "own": {"stock": 3}}], TREE, uncertainty=True))
    assert "intervals" not in result.uncertainty
    assert any("left out" in note for note in result.notes)


@pytest.mark.parametrize(
    ("part", "sites", "keys", "words"),
    [
        (VAGUE, TREE, {"confidence": 0.9}, "a confidence is not modelled"),
        (VAGUE, TREE, {"pipeline": "metric"}, 'not modelled with pipeline = "metric"'),
        (VAGUE, [*TREE[:2], TREE[2] | {"min_availability": 0.9}], {}, "not modelled with a site's min_availability"),
        (VAGUE | {"error_factor": 30, "min_stock": 5000}, TREE, {}, "too many to work out"),
    ],
)
def test_what_is_refused(part, sites, keys, words):
    with pytest.raises(InputError, match=words):
        optalloc.solve(stocks([part], sites, uncertainty=True, minimize="cost", require={"availability": 0.9}, **keys))
