"""A user who tries a parts list as it is, and then follows each of the hints that come back."""

import csv
import itertools
import math
import re
import shlex
import tomllib
from pathlib import Path

from optalloc.io.spares_problem import load_spares, spares_keys
from optalloc.model.errors import InputError

EXPORTS = tomllib.loads((Path(__file__).parent / "io" / "exports.toml").read_text("utf-8"))

_FLAG = re.compile(r"""--(column|unit|blank|ignore|repeats|decimal|minimize) ((?:"[^"]*"|'[^']*'|[^\s"'.])+)""")
_OPTIONS = {"column": "columns", "unit": "units", "blank": "blanks"}
_UNITS = ("hours", "days", "weeks", "months", "years", "per year", "fpmh", "FIT")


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


def ways_in(message, export):
    """The overrides of each way that a message offers. The user knows the file's own headings and units."""
    rows = [row for mark in ",;" for row in csv.reader(export["text"].splitlines()[:5], delimiter=mark)]
    headings = max(rows, key=lambda row: sum(any(map(str.isalpha, cell)) for cell in row))
    for way in re.split(r" or (?=--)", message):
        choices = []
        for flag, argument in _FLAG.findall(way):
            (text,) = shlex.split(argument)
            if flag in _OPTIONS:
                key, _, value = text.partition("=")
                values = {"HEADING": [each for each in headings if each], "UNIT": _UNITS}
                choices.append([(f"parts_file.{_OPTIONS[flag]}.{key}", each) for each in values.get(value, [value])])
            else:
                choices.append([(flag if flag == "minimize" else f"parts_file.{flag}", text)])
        yield from map(dict, itertools.product(*choices)) if choices else ()


def outcome(folder, export):
    path = folder / "export.csv"
    path.write_text(export["text"], encoding="utf-8")
    problem, messages = attempt(path, export, {})
    if is_right(problem, export):
        return "right, with a warning" if messages else "right"
    if not messages:
        return "wrong in silence"
    offers = [ways for message in messages if (ways := list(ways_in(message, export)))]
    for chosen in itertools.product(*offers):
        if is_right(attempt(path, export, {key: value for way in chosen for key, value in way.items()})[0], export):
            return "one step"
    return "more steps"
