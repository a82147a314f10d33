"""The result of a design that is given: the only one of a fixed problem, or the existing plant."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from optalloc.allocate.evaluation import tested_in_series
from optalloc.allocate.evaluation.copies import assess_afresh
from optalloc.allocate.evaluation.scope import in_full, only_figures
from optalloc.allocate.evaluation.upgrade import with_baseline
from optalloc.allocate.formulation.existing_plant import has_existing, todays_plant
from optalloc.allocate.formulation.objective import Formulation, floors_of, misses
from optalloc.allocate.formulation.safety_targets import as_asked, pfd_target
from optalloc.allocate.formulation.structure import diagram_of
from optalloc.allocate.formulation.validate import check_formulation, errors_name_file
from optalloc.allocate.results import empty_result
from optalloc.model.blocks import Design
from optalloc.model.errors import NoExactModel
from optalloc.model.formatting import amount
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.model.written_out import written_out
from optalloc_solvers.base import SolveControl


def evaluated(problem: Problem, designs: Sequence[Design]) -> Result:
    """The result of designs that no search chose, judged against the problem's limits and floors."""
    with errors_name_file(problem):
        if floors := floors_of(problem):
            check_formulation(Formulation.of(problem, next(iter(floors)), {}, floors))
        result = assess_afresh(empty_result(problem, "evaluate"), problem, designs)
        if not any(subsystem.measures for subsystem in result.subsystems):
            check_formulation(Formulation.of(problem, "reliability", {}, {}))
        doubts: list[str] = []
        if problem.rates_are_uncertain:
            from optalloc.allocate.risk.findings import why_not_confident, with_findings

            if problem.wants_confidence:
                result, doubts = why_not_confident(result)
                floors = {}
            result = with_findings(result, SolveControl()) if in_full() else result
    return _judged(result, problem, floors, doubts)


def _judged(result: Result, problem: Problem, floors: Mapping[str, float], doubts: list[str]) -> Result:
    broken = [
        f"{name} is {amount(result.uses[name])}, the limit is {amount(limit)}"
        for name, limit in problem.limits.items()
        if result.uses[name] > limit * (1 + 1e-12)
    ]
    if (most := pfd_target(problem)) is not None and "pfd_iec" in result.measures:
        floors = {**floors, "pfd_iec": floors.get("pfd_iec", most)}  # No search holds it outside a series.
    short, unknown = {}, []
    for name, floor in floors.items():
        title, _, write = as_asked(problem, name, result.measures.get(name, floor), floor)
        if name not in result.measures:
            unknown.append(f"{title} could not be worked out")
        elif misses(name, result.measures[name], floor):
            short[name] = f"{title} is {write(result.measures[name])}, and {write(floor)} is required"
    by_means = {name: floors[name] for name in short if name in tested_in_series.UNDERSTATED}
    understated = {*result.lower_bounds, *_may_be_met(result, problem, by_means)}
    broken += [words for name, words in short.items() if name not in understated]
    if broken or doubts:
        return replace(result, status="infeasible", reason="; ".join(broken + doubts))
    # A lower bound that falls short of a floor proves nothing.
    unproven = [f"a lower bound on {words}" for words in short.values()] + unknown
    return replace(result, status="unknown", reason="; ".join(unproven)) if unproven else result


def _may_be_met(result: Result, problem: Problem, missed: Mapping[str, float]) -> list[str]:
    """Those floors that it may miss only because tested subsystems were combined by their means."""
    if not missed:
        return []
    problem, designs, originals = written_out(problem, result._designs)
    diagram = diagram_of(problem)
    if not (pieces := tested_in_series.tested_pieces(problem.blocks, diagram)):
        return []
    by_name = {own.name: own.measures for own in result.subsystems}
    each = [by_name[name] for name in originals.values() or by_name]
    published = {"unavailability": "unavailability", "availability": "availability", "frequency": "outage_frequency"}
    means = {
        name: np.array([own[key] for own in each]) for name, key in published.items() if all(key in own for own in each)
    }
    true = tested_in_series.true_figures(diagram, designs, means)
    eased = tested_in_series.eased_floors(missed, problem.blocks, pieces, lambda place: len(designs[place].lineup))
    return [
        name
        for name, floor in missed.items()
        if (true[name] >= floor if name in true else result.measures[name] >= eased.get(name, 0.0))
    ]


def beside_today(result: Result, problem: Problem) -> Result:
    """The result with the existing plant as its baseline, if there is one."""
    if not has_existing(problem) or (designs := todays_plant(problem).designs) is None:
        return result
    try:
        with only_figures(None):
            today = evaluated(problem, designs)
    except NoExactModel as error:
        return replace(result, warnings=[*result.warnings, f"existing gives no baseline: {error}"])
    return with_baseline(result, replace(today, warnings=[]))
