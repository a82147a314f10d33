"""The bound on a family's priced value, and the fact that it rests on, against every stock of small seeded families."""

import itertools

import numpy as np
import pytest

from optalloc.inventory.families.pricing import FamilyPricing, Prices
from optalloc.inventory.pipelines import Pipelines, members_of
from optalloc.inventory.rules import OPEN, StockRules, settled_stock
from stock_reference import Reference, random_family, random_sites, stocks

SHAPES = [(3, 2), (2, 3), (2, 4), (5, 1), (1, 5), (4, 2)]
"""How many sites and members. Trees of both are drawn at random, so they have up to several levels."""
MOST_STOCKS = 8000


def family(seed):
    rng = np.random.default_rng(seed)
    count, size = SHAPES[seed % len(SHAPES)]
    parts, sites = random_family(rng, "A", size, local=True, rules=seed % 4 == 1), random_sites(rng, count)
    for part in parts:
        part["resupply_time"] *= float(rng.choice([0.3, 1]))
    if seed % 8 == 5:
        parts[0] |= {"min_order": 4, "max_stock": 9}
    if seed % 12 == 9:
        parts[0] = {key: parts[0][key] for key in parts[0].keys() - {"min_order", "max_stock"}}
        parts[0]["own"] = {"stock": [1, 4, 7]}
    if seed % 7 == 3:
        parts[-1]["own"] = {"site_stock": {sites[-1]["name"]: 1}}
    problem = stocks(parts, sites, pipeline="metric" if seed % 5 == 4 else "exact")
    return rng, parts, sites, members_of(problem.blocks[0])


def every_stock(pipelines, settled):
    is_open = (settled == OPEN) & (pipelines.demand > 0)
    levels = range(min(int(MOST_STOCKS ** (1 / is_open.sum())), 7))
    found = np.tile(np.maximum(settled, 0), (len(levels) ** is_open.sum(), 1, 1))
    found[:, is_open] = list(itertools.product(levels, repeat=is_open.sum()))
    return found


@pytest.mark.parametrize("seed", range(36))
def test_the_bound_never_cuts_off_the_optimum_and_the_list_misses_nothing(seed):
    rng, _, _, members = family(seed)
    pipelines, rules = Pipelines.of(members[:1]), StockRules(members)
    settled = np.array([settled_stock(member) for member in members])
    costs = np.array([member.parts[0].uses["cost"] for member in members], dtype=float)
    prices = Prices(rng.uniform(0.2, 1, settled.shape[1]) * rng.choice([20, 80, 400]), costs)

    def value(held):
        return pipelines.backorders(held)[0][:, 0] @ prices.site_weights + held.sum(axis=2) @ costs

    every = every_stock(pipelines, settled)
    totals = every.sum(axis=2)
    every = every[
        rules.allow(np.tile(np.arange(len(members)), len(every)), totals.ravel()).reshape(totals.shape).all(1)
    ]
    values, start = value(every), 0 * settled
    pricing = FamilyPricing(pipelines, rules, settled, lambda totals: (totals <= rules.high).all(axis=1))

    assert pricing.prove(prices, start, 0.0, most_work=0)[1] <= values.min()
    assert pricing.prove(prices, start, 0.05 * values.min(), 1e9)[1] <= values.min()
    found, least = pricing.prove(prices, start, 0.0, 1e9)
    assert least <= values.min()
    if seed % 4 != 1:  # Rules on totals are relaxed, so only without them must the bound be reached.
        assert value(found).min() == pytest.approx(least, rel=1e-9, abs=0)

    up_to = values.min() * 1.25
    for most in (5, 5000):
        listed, complete_to = pricing.listed(prices, up_to, most, 1e9)
        assert {held.tobytes() for held in every[values < complete_to]} <= {held.tobytes() for held in listed}
    assert complete_to == pytest.approx(up_to, rel=1e-9, abs=0)


@pytest.mark.parametrize("seed", range(4))
def test_a_unit_saves_less_when_more_is_held_anywhere(seed):
    rng, parts, sites, _ = family(seed)
    reference, places = (
        Reference(parts, sites),
        list(itertools.product(*([x["name"] for x in y] for y in (parts, sites)))),
    )
    base = {place: int(rng.integers(2)) for place in places}

    def owed(*more):
        return np.array(reference.owed("A0", {place: base[place] + more.count(place) for place in places}))

    for one, other in itertools.combinations_with_replacement(places, 2):
        saved_first, saved_later = owed() - owed(one), owed(other) - owed(one, other)
        assert (saved_later >= -1e-14).all()
        assert (saved_later <= saved_first + 1e-14).all()
