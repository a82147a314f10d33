"""Spares at a depot and 20 bases: the exact optimum, beside METRIC with marginal analysis in NumPy."""

import functools
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import optalloc
from measuring import Row, in_turn, peak_megabytes, seconds, timed
from optalloc.io.problem_file import toml_of

BASES, TARGET, GAP = 20, 0.95, 1e-4
_layout = np.random.default_rng(0)
SIZES, TRANSITS = _layout.integers(4, 25, BASES), _layout.choice([24, 48, 96, 168], BASES)
UTILISATION = 0.4


def parts_table(count: int) -> pd.DataFrame:
    """The same spread of parts for any count. Depot pipelines run from under 0.1 to about 20 units."""
    rng = np.random.default_rng(count)
    return pd.DataFrame(
        {
            "part": [f"P{number}" for number in range(count)],
            "installed": rng.choice([1, 1, 1, 2, 2, 4], count),
            "mtbf": (30_000 * 30 ** rng.random(count)).round(),
            "resupply_time": rng.choice([336, 720, 1440], count),
            "local_repair": rng.choice([0, 0, 0.2, 0.5], count),
            "local_repair_time": 96,
            "cost": (20 * 1000 ** rng.random(count)).round(),
        }
    )


def target_for(count: int) -> float:
    """The same availability for each part, whatever their number."""
    return TARGET ** (count / 2000)


def problem_of(parts: pd.DataFrame, floors: tuple[float, ...] = ()) -> optalloc.Problem:
    bases = [
        {"name": f"Base {n}", "supplied_by": "Depot", "transit_time": int(time), "size": int(size)}
        for n, (size, time) in enumerate(zip(SIZES, TRANSITS, strict=True))
    ]
    for number, base in enumerate(bases if floors else ()):
        base["min_availability"] = floors[number % len(floors)]
    keys = {"site": [{"name": "Depot"}, *bases], "fleet": {"utilisation": UTILISATION}, "defaults": {"scheme": "stock"}}
    question = {"minimize": "cost", "require": {"availability": min(floors, default=target_for(len(parts)))}}
    return optalloc.load(keys | question | {"parts_file": parts})


def poisson_above(means: np.ndarray, levels: int) -> np.ndarray:
    """P(X > s) for s below `levels`, on a new last axis, by the usual recurrence."""
    terms = np.empty((*means.shape, levels))
    terms[..., 0] = np.exp(-means)
    terms[..., 1:] = means[..., None] / np.arange(1, levels)
    return np.maximum(1 - np.cumsum(np.cumprod(terms, axis=-1), axis=-1), 0.0)


def metric(parts: pd.DataFrame) -> np.ndarray:
    """Each part's stock at the depot and each base, by Sherbrooke's procedure.

    For each depot level the bases are filled by marginal analysis, and each total keeps its best depot level. The
    convex hulls of the parts' curves are then merged by gain for money until the target is reached. Parts are taken in
    groups of like size, so that none is searched further than its own pipeline needs.
    """
    installed, local, cost = (parts[key].to_numpy() for key in ("installed", "local_repair", "cost"))
    rates = np.outer(installed / parts["mtbf"].to_numpy(), SIZES * UTILISATION)
    at_depot = (1 - local) * rates.sum(axis=1) * parts["resupply_time"].to_numpy()
    at_bases = rates * ((local * parts["local_repair_time"].to_numpy())[:, None] + (1 - local)[:, None] * TRANSITS)
    shares, groups, steps = SIZES / SIZES.sum(), [], []
    for rows in np.array_split(np.argsort(at_depot), max(len(parts) // 100, 1)):
        mean, base_mean = at_depot[rows].max(), at_bases[rows].max()
        depot_levels, base_levels = int(mean + 4 * mean**0.5 + 4), int(base_mean + 4 * base_mean**0.5 + 3)
        levels = np.arange(depot_levels)
        owed = at_depot[rows, None] * special.gammainc(np.maximum(levels, 1e-300), at_depot[rows, None])
        owed -= levels * special.gammainc(levels + 1, at_depot[rows, None])
        pipelines = at_bases[rows, None, :] + owed[:, :, None] * shares
        gains = poisson_above(pipelines, base_levels).reshape(len(rows), depot_levels, -1)
        saved = np.cumsum(-np.sort(-gains, axis=-1), axis=-1)
        curves = pipelines.sum(axis=-1, keepdims=True) - np.concatenate((np.zeros_like(saved[..., :1]), saved), -1)
        width = curves.shape[-1]
        shifted = np.full((len(rows), depot_levels, width + depot_levels), np.inf)
        for level in levels:
            shifted[:, level, level : level + width] = curves[:, level]
        best_level, backorders = shifted.argmin(axis=1)[:, :-1], np.maximum(shifted.min(axis=1)[:, :-1], 0.0)
        loss = -installed[rows, None] * np.log1p(-backorders / (installed[rows, None] * SIZES.sum()))
        groups.append((rows, gains, best_level, base_levels, loss))
        steps.append(_hull_slopes(loss) / cost[rows, None])

    def totals_at(price: float) -> list[np.ndarray]:
        return [(slopes >= price).sum(axis=1) for slopes in steps]

    prices, allowed = np.sort(np.concatenate([slopes.ravel() for slopes in steps])), -np.log(target_for(len(parts)))
    low, high = 0, len(prices) - 1
    while low < high:
        middle = (low + high + 1) // 2
        pairs = zip(groups, totals_at(prices[middle]), strict=True)
        fits = sum(group[-1][np.arange(len(totals)), totals].sum() for group, totals in pairs) <= allowed
        low, high = (middle, high) if fits else (low, middle - 1)
    stock = np.zeros((len(parts), 1 + BASES), int)
    for (rows, gains, best_level, base_levels, _), totals in zip(groups, totals_at(prices[low]), strict=True):
        each = np.arange(len(rows))
        stock[rows, 0] = depot = best_level[each, totals]
        ranks = np.argsort(np.argsort(-gains[each, depot], axis=-1, kind="stable"), axis=-1)
        stock[rows, 1:] = (ranks < (totals - depot)[:, None]).reshape(len(rows), BASES, base_levels).sum(axis=-1)
    return stock


def _hull_slopes(loss: np.ndarray) -> np.ndarray:
    """The fall in each row's lower convex hull for each further unit."""
    units = np.arange(loss.shape[1])
    slopes, corner = np.zeros((len(loss), len(units) - 1)), np.zeros(len(loss), int)
    while len(rows := np.flatnonzero(corner < units[-1])):
        ahead = units - corner[rows, None]
        falls = np.where(ahead > 0, (loss[rows, corner[rows], None] - loss[rows]) / np.maximum(ahead, 1), -np.inf)
        fall = falls.max(axis=1)
        slopes[rows] = np.where(ahead[:, 1:] > 0, fall[:, None], slopes[rows])
        corner[rows] = np.where(fall > 1e-13, falls.argmax(axis=1), units[-1])
    return slopes


def judged(problem: optalloc.Problem, stock: np.ndarray) -> optalloc.Result:
    """What the exact model makes of a given stock."""
    keys, names = problem.to_dict(), [site.name for site in problem.sites]
    for subsystem, held in zip(keys["subsystem"], stock.tolist(), strict=True):
        subsystem["site_stock"] = dict(zip(names, held, strict=True))
    return optalloc.evaluate(optalloc.Problem.from_dict(keys))


def error_against_simulator(seed: int, shared_depot: bool) -> tuple[float, float]:
    """The relative error of the backorders in a case that is not exact, and the simulation's own 95% half-width."""
    rng = np.random.default_rng(seed)
    local = {"local_repair": rng.uniform(0.2, 0.8), "local_repair_time": rng.uniform(24, 96)}
    parts = [{"name": "box", "mtbf": 2000, "resupply_time": rng.uniform(100, 400), "uses": {"cost": 10}, **local}]
    for number in range(0 if shared_depot else 2):
        card = {"name": f"card {number}", "parent": "box", "mtbf": rng.uniform(4000, 6000), "uses": {"cost": 3}}
        parts.append(card | {"resupply_time": rng.uniform(200, 800)})
    sites = [{"name": "Depot", "size": 12 * shared_depot}] + [
        {"name": f"Base {n}", "supplied_by": "Depot", "transit_time": rng.uniform(24, 96), "size": 8} for n in range(3)
    ]
    subsystems = [{"name": part["name"], "scheme": "stock", "parts": [part]} for part in parts]
    keys = {"minimize": "cost", "require": {"availability": 0.98}, "site": sites, "subsystem": subsystems}
    seen = optalloc.simulate(optalloc.solve(optalloc.load(keys), gap=0.05), seed, events=600_000).measures["backorders"]
    return seen.analytic / seen.value - 1, (seen.high - seen.low) / 2 / seen.value


def report_beside_json(problem: optalloc.Problem) -> list[float]:
    """The times of the two commands, each in a new process."""
    with tempfile.TemporaryDirectory() as folder:
        parts_table(len(problem.blocks)).to_csv(Path(folder, "parts.csv"), index=False)
        keys = {key: problem.to_dict()[key] for key in ("site", "fleet", "defaults", "minimize", "require")}
        Path(folder, "fleet.toml").write_text(toml_of({"format": 1, **keys, "parts_file": "parts.csv"}), "utf-8")

        def command(*words: str) -> Callable[[], object]:
            line = [sys.executable, "-m", "optalloc", *words, "fleet.toml"]
            return lambda: subprocess.run(line, cwd=folder, capture_output=True, check=True)

        return in_turn(command("solve", "--json"), command("report"), runs=3)


def run() -> Iterator[Row]:
    optalloc.solve(problem_of(parts_table(50)))
    parts = parts_table(2000)
    problem = problem_of(parts)
    ours, theirs = in_turn(lambda: optalloc.solve(problem, gap=GAP), lambda: metric(parts), runs=5)
    result, usual = optalloc.solve(problem, gap=GAP), judged(problem, metric(parts))
    what = "2,000 parts at a depot and 20 bases"
    yield (
        f"{what}, to a gap of {result.gap:.1e}",
        f"{seconds(ours)}, {ours / theirs:.1f} times METRIC's {seconds(theirs)}",
        "5 times",
    )
    reached = usual.measures["availability"]
    same = optalloc.solve(problem.replace({"require.availability": reached}), gap=GAP / 10)
    yield (
        f"METRIC's stock for a target of {TARGET}, by the exact model",
        f"reaches {reached:.5f}, and costs {usual.uses['cost'] / same.objective - 1:.2%} more than the least that does",
        "",
    )
    larger = problem_of(parts_table(20_000))
    small, large = in_turn(lambda: optalloc.solve(problem, gap=GAP), lambda: optalloc.solve(larger, gap=GAP), runs=3)
    yield "20,000 parts", f"{seconds(large)}, {large / small:.1f} times as long", "11 times"
    plain, page = report_beside_json(problem)
    yield "The HTML report for 2,000 parts", f"{seconds(page)}, {page / plain:.1f} times `solve --json`", "2.5 times"
    for count in (50, 200):
        result, spent = timed(functools.partial(optalloc.solve, problem_of(parts_table(count), (0.95, 0.97))), 1)
        yield f"{count} parts, with a floor on each base", f"a gap of {result.gap:.2%} in {seconds(spent)}", "1%"
    code = f"import optalloc, sites; optalloc.solve(sites.problem_of(sites.parts_table(2000)), gap={GAP})"
    yield "Peak memory, 2,000 parts", f"{peak_megabytes(code)} MB", "1 GB"
    for what, shared_depot in (("a parent mended partly on site", False), ("a depot with its own systems", True)):
        errors, noise = np.array([error_against_simulator(seed, shared_depot) for seed in range(12)]).T
        found = f"{errors.mean():+.1%} on average, {np.abs(errors).max():.1%} at most; each ±{noise.mean():.1%}"
        yield f"Backorders against the simulator, with {what}", found, ""
