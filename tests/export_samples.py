"""Invented parts lists, and whether a reading of one is right."""

import itertools
import math
import tomllib
from pathlib import Path

from optalloc.io.spares_problem import load_spares, spares_keys
from optalloc.model.errors import InputError

EXPORTS = tomllib.loads((Path(__file__).parent / "io" / "exports.toml").read_text("utf-8"))


def attempt(path, export, overrides):
    """The problem, or None if it is refused, and each message as the command line words it."""
    mission = "1 y" if export["right"][0][3] == 0 else None
    try:
        problem = load_spares(spares_keys(path, 1, 1.0, None, 0.95, mission, {}), overrides, "flag")
    except InputError as error:
        return None, str(error).split("\n- ")
    return problem, list(getattr(problem, "warnings", ()))


def is_right(problem, export):
    """Any of a row's names will do, so only its figures are compared."""
    if problem is None or len(problem.blocks) != len(export["right"]):
        return False
    parts = [block.parts[0] for block in problem.blocks]
    read = [(p.life.mean, p.installed, p.resupply_time or 0, p.uses.get("cost", 0), p.owned) for p in parts]
    pairs = zip(itertools.chain(*read), itertools.chain(*(row[1:] for row in export["right"])), strict=True)
    return all(math.isclose(got, wanted, rel_tol=1e-9) for got, wanted in pairs)


def outcome(folder, export):
    path = folder / "export.csv"
    path.write_text(export["text"], encoding="utf-8")
    problem, messages = attempt(path, export, {})
    if problem is None:
        return "refused"
    return (
        "unconfirmed"
        if "Unconfirmed" in "".join(messages)
        else "right"
        if is_right(problem, export)
        else "wrong in silence"
    )
