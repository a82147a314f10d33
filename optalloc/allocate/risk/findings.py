"""Adds to a result what its uncertain failure rates mean: the `uncertainty` field, and notes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from optalloc.allocate.evaluation.decisions import in_words
from optalloc.allocate.evaluation.design import assess
from optalloc.allocate.evaluation.grace import final_figures, unless_late
from optalloc.allocate.evaluation.scope import only_figures
from optalloc.allocate.formulation.resources import ResourceMatrix
from optalloc.allocate.risk import intervals
from optalloc.allocate.risk.confidence import verdict
from optalloc.allocate.risk.draws import CHANCES, FLOORS, Draws, usual_count
from optalloc.allocate.risk.responses import INTERPOLATION_ERROR
from optalloc.model.blocks import Design
from optalloc.model.errors import InputError, first_few
from optalloc.model.formatting import percent
from optalloc.model.problem import Problem
from optalloc.model.records import DesignDifference, PointDesign, Uncertainty
from optalloc.model.result import Result
from optalloc.schemes import scheme_named
from optalloc.uncertainty.checks import repeated_parts
from optalloc.uncertainty.quadrature import TOLERANCE
from optalloc_solvers.base import SolveControl, Stopped, checkpoint

Solver = Callable[[Problem], Result]

_ASSUMPTION = "figures are expectations over the failure rates, with one unknown rate for all the units of a part"
_MEANING_OF_MTBF = (
    "The expected MTBF and MTTR are the expected up time and down time over the expected number of outages."
)
_SAME_LEVEL = 0.01
"""Continuous decisions that differ by less than this share count as the same."""


def with_findings(result: Result, control: SolveControl, solve: Solver | None = None) -> Result:
    """The result with intervals, the chance of each floor and the parts that matter.

    Given a way to `solve`, it also says how the design differs from the one for point values.
    """
    problem, designs = result.problem, result._designs
    if problem is None or not designs or not any(block.uncertain for block in problem.blocks):
        return result
    draws = Draws(problem, [name for name in CHANCES if name in result.measures], usual_count(problem))
    found = (result.uncertainty or Uncertainty()) | {"quadrature_error": TOLERANCE}
    notes = _notes(problem, result)
    try:
        with final_figures(control, ()), unless_late("intervals"):
            if draws.measures:
                found |= _drawn(result, draws)
                notes += _interpolation_note(draws, designs)
        if solve is not None:
            with control.enforced():
                found |= _point_design(result, draws, solve)
    except Stopped:
        notes.append("The work was stopped before all the effects of the uncertain rates were found.")
    except InputError as error:
        notes.append(f"Some effects of the uncertain rates are left out: {error.cause}.")
    return replace(
        result, uncertainty=found, notes=[*result.notes, *notes], assumptions=[*result.assumptions, _ASSUMPTION]
    )


def why_not_confident(result: Result) -> tuple[Result, list[str]]:
    """A given design's result with the chance that it meets its floors, and how that falls short, if it does."""
    problem = result.problem
    assert problem is not None and problem.confidence is not None
    found = verdict(problem, result._designs, result.require)
    reason = (
        f"the chance of meeting the floors is about {found['chance']:.1%}, and the draws show only that it is at least "
        f"{found['at_least']:.1%}, where {100 * problem.confidence:g}% is required"
    )
    return replace(result, uncertainty={"confidence": found}), [reason] if found[
        "at_least"
    ] < problem.confidence else []


def _drawn(result: Result, draws: Draws) -> Uncertainty:
    system = draws.system(result._designs)
    return {
        "draws": draws.count,
        "seed": draws.problem.seed or 0,
        "level": intervals.LEVEL,
        "intervals": intervals.intervals(result, system),
        "floors": intervals.floor_chances(system, _floors_known(result)),
        "parts": intervals.parts_that_matter(result, result._designs, draws),
    }


def _floors_known(result: Result) -> dict[str, float]:
    return {name: level for name, level in result.require.items() if name in result.measures}


def _notes(problem: Problem, result: Result) -> list[str]:
    notes = [_MEANING_OF_MTBF] if "mtbf" in result.measures else []
    if any("mttf" in subsystem.measures for subsystem in result.subsystems):
        notes.append(
            "With uncertain rates an MTTF is one over the expected 1 / MTTF, since its plain mean may be infinite."
        )
    elif "reliability" in result.measures and all(part.life for each in result._designs for part in each.counts):
        notes.append("The MTTF is left out: its mean over uncertain rates is ruled by luck, and may be infinite.")
    if "reliability" in result.lower_bounds:
        notes.append("The percentiles of the reliability, and the chance of its floor, are lower bounds too.")
    if problem.structure is None and (repeated := repeated_parts(problem)):
        notes.append(
            f"{first_few(repeated, 3)}: each subsystem with this part has its own independent rate. If they share one, "
            "the intervals are too narrow."
        )
    if others := [name for name in result.require if name not in FLOORS]:
        notes.append(f"No chance is given for the floor on {first_few(others, 3)}, which is met in expectation.")
    return notes


def _interpolation_note(draws: Draws, designs: Sequence[Design]) -> list[str]:
    error = max(response.error for response in draws.responses(designs))
    if error <= INTERPOLATION_ERROR:
        return []
    return [f"The intervals rest on figures interpolated between rates, with a mean error of up to {percent(error)}."]


def _point_design(result: Result, draws: Draws, solve: Solver) -> Uncertainty:
    """The best design for the point values, what those values promise for it, and how it does under uncertainty."""
    problem = draws.problem
    plain = problem.with_blocks(None, uncertainty=False, confidence=None, draws=None, seed=None)
    checkpoint()
    with only_figures(()):
        point = solve(plain)
    if point.stopped in ("time", "interrupted"):
        raise Stopped("time")
    if not point.subsystems:
        return {"point_design": {"status": point.status, "changes": []}}
    theirs = [design.moved_to(block) for design, block in zip(point._designs, problem.blocks, strict=True)]
    changes: list[DesignDifference] = [
        {"subsystem": ours.block.name, "point": _beside(other, ours), "chosen": _beside(ours, other)}
        for ours, other in zip(result._designs, theirs, strict=True)
        if not _same(ours, other)
    ]
    found: PointDesign = {"status": point.status, "changes": changes}
    found |= {"promised": dict(point.measures), "uses": dict(point.uses)}
    with only_figures(()):
        expected = assess(result, problem, ResourceMatrix(problem), draws.diagram, theirs) if changes else result
    found["measures"] = dict(expected.measures)
    if changes and (floors := _floors_known(result)):
        found["floors"] = intervals.floor_chances(draws.system(theirs), floors)
    return {"point_design": found}


def _beside(design: Design, other: Design) -> str:
    """A design in words. Two equal stocks are told apart by the sites where they differ."""
    words = in_words(design)
    if not design.placement or words != in_words(other):
        return words
    ours, theirs = (scheme_named(each.scheme).reported(each).get("site_stock") or {} for each in (design, other))
    moved = [f"{held} at {site}" for site, held in ours.items() if held != theirs[site]]
    return f"{words}, with {first_few(moved, 3)}" if moved else words


def _same(one: Design, other: Design) -> bool:
    if (one.scheme, one.lineup, one.pm_interval < math.inf) != (
        other.scheme,
        other.lineup,
        other.pm_interval < math.inf,
    ):
        return False
    for key in scheme_named(one.scheme).spans(one):
        if abs(other.level(key) - one.level(key)) <= _SAME_LEVEL * one.level(key):
            other = other.at(key, one.level(key))
    if one.placement:  # It holds the whole family's stock, of which only this subsystem's own counts here.
        scheme = scheme_named(one.scheme)
        return scheme.reported(one) == scheme.reported(other)
    return one[1:] == other[1:]
