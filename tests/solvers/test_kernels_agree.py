"""Every kernel in the project compiles, and gives the same answer interpreted and compiled.

Many other tests are too small to need compiled code. To run them all on it, set OPTALLOC_KERNELS=compiled.
"""

import copy
import importlib
import random
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import optalloc
import optalloc_solvers
from network_samples import mesh_case, tree_case
from optalloc.inventory.batches import batch_tails
from optalloc.inventory.families.pricing import FamilyPricing, Prices
from optalloc.inventory.pipelines import Pipelines, members_of
from optalloc.inventory.rules import StockRules, settled_stock
from optalloc_solvers import jit
from optalloc_solvers.base import Knapsack, SolveControl
from optalloc_solvers.network import exact
from optalloc_solvers.series import dp, pareto_curve
from optalloc_solvers.series.meet_in_middle import search
from stock_reference import random_family, random_sites, stocks

ROOT = Path(__file__).parents[2]
CALLS_COMPARED = 4
STEPS_COMPARED = 400_000
"""A longer call is not interpreted to its end."""
UNWRITTEN = 1
"""Every byte of an interpreted kernel's `np.empty`, by which the entries that it never wrote are known."""
WEIBULL = {"dist": "weibull", "shape": 1.8, "scale": 400}


def evaluated(**keys):
    optalloc.evaluate(optalloc.load({"mission_time": 500, "subsystem": [{"name": "S", **keys}]}))


def solved_at_sites(pipeline, **keys):
    part = {"mtbf": 2000, "resupply_time": 300, "uses": {"cost": 3}}
    sites = [{"name": "Depot"}, {"name": "Hub", "supplied_by": "Depot", "transit_time": 20}]
    sites += [{"name": name, "supplied_by": "Hub", "transit_time": 40, "size": 3} for name in "AB"]
    subsystems = [{"name": "Unit", "parts": [{"name": "Unit", **part}]}]
    subsystems += [{"name": "Card", "parts": [{"name": "Card", **part, "mtbf": 5000, **keys}]}]
    question = {"minimize": "backorders", "limits": {"cost": 18}, "defaults": {"scheme": "stock"}, "pipeline": pipeline}
    places = {"fleet": {"size": 5}} if keys else {"site": sites}
    optalloc.solve(optalloc.load({**question, **places, "subsystem": subsystems}))


def search_networks():
    """Small networks, sent each way that large ones go: by prices, and sifted and then by boxes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exact, "can_search", lambda _: False)
        patch.setattr("optalloc_solvers.network.pricing.completion_bounds._FIRST_VECTORS", 2)
        exact.solve(mesh_case(random.Random(1), "reliability")[0], SolveControl(threads=1), 1e-9)
    with pytest.MonkeyPatch.context() as patch:
        for name in ("exact._VERY_WIDE", "exact._NARROW", "merging.WIDE"):
            patch.setattr(f"optalloc_solvers.network.{name}", 0)
        for case in (mesh_case, tree_case):
            exact.solve(case(random.Random(1), "reliability")[0], SolveControl(threads=1), 1e-9)


def price_a_family():
    rng = np.random.default_rng(0)
    members = members_of(stocks(random_family(rng, "A", 2, local=True), random_sites(rng, 3)).blocks[0])
    rules, settled = StockRules(members), np.array([settled_stock(member) for member in members])
    pricing = FamilyPricing(
        Pipelines.of(members[:1]), rules, settled, lambda totals: (totals <= rules.high).all(axis=1)
    )
    prices = Prices(np.full(3, 50.0), np.array([6.0, 3.0]))
    _, least = pricing.prove(prices, 0 * settled, 0.0, 1e9)
    pricing.listed(prices, 1.1 * least, 5, 1e9)


def run_samples():
    """Between them these must call every kernel. Add one here for a new kernel."""
    from optalloc.inventory import pipelines, site_curves
    from optalloc.stochastic import perturbation
    from optalloc.stochastic.transient_sparse import Stepper

    for example in ("pumping_station", "satellite", "data_centre"):
        optalloc.solve(optalloc.load(ROOT / "examples" / f"{example}.toml"))
    optalloc.solve(optalloc.load(ROOT / "examples" / "satellite.toml"), "greedy")

    rng = np.random.default_rng(0)
    uses = rng.integers(0, 100, (80, 6)).astype(float)
    knapsack = Knapsack(np.arange(21) * 4, 600 - uses.sum(axis=1) + 100 * rng.random(80), uses, np.full(6, 900.0))
    dp.solve(knapsack, SolveControl(threads=1), 1e-9)
    menus = np.column_stack((np.sort(rng.random((3, 8))).ravel(), -np.sort(rng.random((3, 8))).ravel()))
    pareto_curve.hull(np.arange(4) * 8, menus, 3.0)
    search_networks()

    evaluated(scheme="standby", units=4, warm=1, parts=[{"name": "A", "life": WEIBULL, "standby_failure_rate": 2e-4}])
    pumps = [{"name": name, "mtbf": 100 * (2 + at), "mttr": 5 + at} for at, name in enumerate("ABC")]
    evaluated(parts=pumps, lineup=list("ABC"), required=2, repair="deferred")
    sources, targets, rates = np.array([0, 1, 1]), np.array([1, 0, 2]), np.array([1e-4, 1e3, 1e-4])
    stepper = Stepper(sources, targets, rates, np.array([False, False, True]))
    stepper.curve(np.array([0.01]))
    stepper.curve(np.array([1e9]))
    perturbation.least_means(sources, targets, rates[None], np.ones((1, 3, 1)), np.array([0]))

    for pipeline in ("exact", "vari_metric"):
        solved_at_sites(pipeline)
    solved_at_sites("exact", parent="Unit")
    site_curves.refitted(site_curves.poisson_chances(np.array([0.5, 3.0]), 30), pipelines.VARI_METRIC)
    optalloc.spares(ROOT / "examples" / "parts.csv", fleet=40, target=0.95)
    price_a_family()
    means, ratios = np.array([0.0, 3.0, 40.0]), np.array([2.0, 1.5, 4.0])
    batch_tails(means, ratios, np.repeat(np.arange(3), 4), np.tile([0, 2, 9, 50], 3))


def every_kernel():
    for package in (optalloc, optalloc_solvers):
        folder = Path(package.__file__).parent
        for file in folder.rglob("*.py"):
            for name in re.findall(r"^@kernel\ndef (\w+)", file.read_text(encoding="utf-8"), re.MULTILINE):
                yield getattr(importlib.import_module(".".join(file.relative_to(folder.parent).parts)[:-3]), name)


def with_callees(kernel):
    return {kernel.name}.union(*(with_callees(used) for _, used in kernel._globals() if isinstance(used, jit.Kernel)))


def marked_empty(shape, dtype=float):
    array = np.empty(shape, dtype)
    array.reshape(-1).view(np.uint8)[:] = UNWRITTEN
    return array


def assert_same(interpreted, compiled, tolerance, name):
    if isinstance(compiled, tuple):
        for pair in zip(interpreted, compiled, strict=True):
            assert_same(*pair, tolerance, name)
    elif isinstance(compiled, np.ndarray):
        assert interpreted.dtype == compiled.dtype, name
        written = (interpreted != marked_empty((), compiled.dtype)) | (compiled.dtype == bool)
        largest = np.abs(compiled[written & np.isfinite(compiled)]).max(initial=0) if tolerance else 0
        np.testing.assert_allclose(interpreted[written], compiled[written], 0, tolerance * largest, err_msg=name)
    else:
        assert (type(interpreted), interpreted) == (type(compiled), compiled), name


def test_every_kernel_gives_the_same_answer_by_both_routes(monkeypatch):
    tried, covered = Counter(), set()

    def both(kernel, *arguments):
        tried[kernel.name] += 1
        if tried[kernel.name] > CALLS_COMPARED:
            return kernel.compiled(*arguments)
        copies, allowance = copy.deepcopy(arguments), jit._Allowance(STEPS_COMPARED)
        finished, interpreted = jit._attempt(kernel._for_interpreter(allowance.range), copies, allowance)
        answer = kernel.compiled(*arguments)
        if finished:
            is_complex = any(isinstance(each, np.ndarray) and np.iscomplexobj(each) for each in arguments)
            assert_same((interpreted, copies), (answer, arguments), 1e-14 if is_complex else 0, kernel.name)
            covered.update(with_callees(kernel))
        return answer

    monkeypatch.setattr(jit._as_compiled_code_sees(np), "empty", marked_empty)
    monkeypatch.setattr(search, "WORK_PER_STEP", 3000)
    monkeypatch.setattr(jit.Kernel, "__call__", both)
    run_samples()
    missed = {kernel.name for kernel in every_kernel()} - covered
    assert not missed, f"no sample compares {[(name, tried[name]) for name in sorted(missed)]}"
