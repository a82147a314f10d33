"""The coherent Aralia fault trees: evaluated beside SCRAM, and a budget's best use on each."""

import csv
import random
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import optalloc
from measuring import Row, same, seconds, timed
from optalloc.allocate.formulation import structure

_TIME_LIMIT = 20


def run(cases: Path | None) -> Iterator[Row]:
    if cases is None:
        yield "The Aralia fault trees", "not run: give `--cases`", ""
        return
    folder = cases / "fault_trees"
    with (folder / "known.csv").open() as stream:
        known = {row["tree"]: row for row in csv.DictReader(stream)}
    for warm_up in ("baobab1", "das9208", "das9202"):
        optalloc.solve(optalloc.load(folder / "allocate" / f"{warm_up}.toml"))
    structure._built.cache_clear()  # The warm-up must not leave its diagrams to the timed runs.
    with tempfile.TemporaryDirectory() as scratch:
        for title, trees in (
            ("as published", {name: folder / "aralia" / f"{name}.xml" for name in known}),
            ("over five decades", {name: _spread(folder / "aralia" / f"{name}.xml", Path(scratch)) for name in known}),
        ):
            yield from _evaluated(title, trees)
            yield from _allocated(title, trees, folder, known if title == "as published" else {})


def _spread(tree: Path, folder: Path) -> Path:
    """The same tree, with each probability drawn evenly in its logarithm from 1e-6 to 0.1."""
    rng, model = random.Random(0), ElementTree.parse(tree)
    for number in model.iter("float"):
        number.set("value", f"{10 ** rng.uniform(-6, -1):.3g}")
    model.write(folder / tree.name)
    return folder / tree.name


def _evaluated(title: str, trees: dict[str, Path]) -> Iterator[Row]:
    ours = theirs = starting = 0.0
    for tree in trees.values():
        result, spent = timed(lambda path=tree: optalloc.evaluate(optalloc.load(path)), 1)
        ours += spent
        if shutil.which("scram"):
            # Listing only the cut sets of one event is the least that SCRAM can be asked for beside the probability.
            report, spent = timed(lambda path=tree: _scram("--bdd", "--probability", "true", "-l", "1", path), 1)
            theirs, starting = theirs + spent, starting + timed(lambda: _scram("--version"), 1)[1]
            found = next(ElementTree.fromstring(report).iter("sum-of-products"))
            same(result.measures["unreliability"], float(found.attrib["probability"]), 1e-5)
    beside = (
        f"SCRAM {seconds(theirs)}, of which {seconds(starting)} is starting up" if theirs else "SCRAM not installed"
    )
    what = f"{len(trees)} trees {title}: read and evaluated, with importances and ten cut sets"
    yield what, f"{seconds(ours)}; {beside}", "no more than SCRAM"


def _scram(*arguments: str | Path) -> bytes:
    return subprocess.run(["scram", *arguments], capture_output=True, check=True).stdout


def _allocated(title: str, trees: dict[str, Path], folder: Path, known: dict[str, dict[str, str]]) -> Iterator[Row]:
    proven, gaps = {}, []
    for name, tree in trees.items():
        problem = optalloc.load(folder / "allocate" / f"{name}.toml", {"fault_tree": str(tree.absolute())})
        result, spent = timed(lambda p=problem: optalloc.solve(p, time_limit=_TIME_LIMIT), 1)
        if result.status != "optimal":
            gaps.append(f"`{name}` {result.gap:.1%}")
            continue
        proven[name] = spent
        if name in known:
            found, best = result.measures["unreliability"], float(known[name]["best_allocation"])
            same(found, best if known[name]["proven"] == "yes" else min(found, best), 1e-7)
    slowest = max(proven, key=proven.__getitem__)
    times = f"{seconds(sum(proven.values()))} in all, and at most {seconds(proven[slowest])} (`{slowest}`)"
    yield f"A budget on each, {title}: proven in {_TIME_LIMIT} s", f"{len(proven)} of {len(trees)}, {times}", "34 of 39"
    yield "The gaps of the rest", ", ".join(gaps) or "none is left", "within 5%"
