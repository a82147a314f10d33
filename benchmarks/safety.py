"""Safety functions: the standard's formulas against the package PyPFD, and the time to choose and prove a design."""

import itertools
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from measuring import Row, seconds
from optalloc import Problem, evaluate

EXAMPLE = Path(__file__).parents[1] / "examples" / "safety_function.toml"
VOTINGS = ((1, 1), (1, 2), (2, 2), (1, 3), (2, 3), (3, 3), (1, 4), (2, 4), (4, 4))
"""PyPFD's 3oo4 has twice the independent term, since it takes N! for N! / (M - 1)!. So that is left out."""
MONTH, MTTR, OVERHAUL_MONTHS = 730, 8, 120
TIMED_SOLVE = f"""
import time, optalloc
from optalloc import load, solve
solve({str(EXAMPLE.with_name("satellite.toml"))!r})
began = time.process_time()
print(solve({str(EXAMPLE)!r}).status, time.process_time() - began)
"""
"""In a new process, since a second solve would find the chains already built."""


def ours(voting: tuple[int, int], part: dict, months: int) -> dict[str, float]:
    keys = {"required": voting[0], "units": voting[1], "test_interval": months * MONTH}
    keys |= {"overhaul_interval": OVERHAUL_MONTHS * MONTH} if part["test_coverage"] < 1 else {}
    subsystem = {"name": "channels", "parts": [{"name": "A", "mttr": MTTR, **part}], **keys}
    return dict(evaluate(Problem.from_dict({"subsystem": [subsystem]})).measures)


def run() -> Iterator[Row]:
    from PyPFD.PyPFDRBDAvg import pfd_RBD_avg_MooN, pfd_RBD_avg_MooN_1pt

    differences, ratios = [], []
    grid = itertools.product(VOTINGS, (5e-7, 2.5e-5), (0, 0.9, 0.99), (0.02, 0.2), (6, 24), (1, 0.7))
    for voting, rate, diagnosed, beta, months, found in grid:
        rates = {"lambda_du": rate * (1 - diagnosed), "lambda_dd": rate * diagnosed}
        betas = {"common_cause": beta, "common_cause_detected": beta / 2}
        given = (*voting, *rates.values(), *betas.values())
        if found == 1:
            theirs = pfd_RBD_avg_MooN(*given, months, MTTR)
        else:
            theirs = pfd_RBD_avg_MooN_1pt(*given, OVERHAUL_MONTHS, months, found, MTTR)
        measures = ours(voting, rates | betas | {"test_coverage": found}, months)
        differences.append(abs(measures["pfd_iec"] / theirs - 1))
        ratios += [measures["pfd_iec"] / measures["unavailability"]] * (measures["unavailability"] < 0.1)
    if max(differences) > 1e-9:
        raise SystemExit(f"pfd_iec differs from PyPFD by up to {max(differences):.1e}.")
    cases = f"{len(differences)} cases in {len(VOTINGS)} votings"
    yield (
        f"`pfd_iec` against PyPFD, {cases}",
        f"a relative difference of at most {max(differences):.0e}",
        "at most 1e-9",
    )
    yield (
        f"`pfd_iec` over the exact PFDavg, the {len(ratios)} in a SIL band",
        f"{min(ratios):.2f} to {max(ratios):.2f}",
        "",
    )

    done = subprocess.run([sys.executable, "-c", TIMED_SOLVE], capture_output=True, text=True, check=True)
    status, taken = done.stdout.split()
    yield (
        "The example: parts, voting and three intervals",
        f"{status} in {seconds(float(taken))} of CPU time",
        "about 1 s",
    )
