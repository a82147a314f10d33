"""Works out a design's figures afresh from the schemes, whatever allocator chose it."""

import math
import operator
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from optalloc.allocate.evaluation import fault_tree, safety_function, system, tested_in_series, tested_together
from optalloc.allocate.evaluation.decisions import range_notes, subsystem_results
from optalloc.allocate.evaluation.first_outage import first_outage_figures
from optalloc.allocate.evaluation.grace import unless_late
from optalloc.allocate.evaluation.scope import figures_alone, in_full, measures_wanted, recalled
from optalloc.allocate.formulation.resources import ResourceMatrix
from optalloc.allocate.formulation.running_costs import costs_of, has_costs
from optalloc.allocate.templates import by_template
from optalloc.model.blocks import Design
from optalloc.model.economics import Stakes
from optalloc.model.errors import InputError, NoExactModel, first_few
from optalloc.model.isolation import collector_paused
from optalloc.model.measures import MEASURES, Basis
from optalloc.model.problem import Problem
from optalloc.model.result import Result, SubsystemResult
from optalloc.model.wording import capital, label
from optalloc.schemes import scheme_named
from optalloc.schemes.stock_scheme import stock_scheme
from optalloc_solvers.base import Floats
from optalloc_solvers.bdd.diagram import Diagram

Metrics = dict[str, float]
_HOPELESS = 1e-3
_CHANCES = frozenset({"reliability", "unreliability", "availability", "unavailability"})
_NAMES = {
    "visit": "visit_rate",
    "replacement": "replacement_rate",
    "preventive": "preventive_rate",
    "corrective": "corrective_rate",
    "test": "test_rate",
    "partial_test": "partial_test_rate",
    "overhaul": "overhaul_rate",
    "frequency": "outage_frequency",
    "states": "",
    "transitions": "",
}
"""The name in a result of each figure that a scheme calls otherwise. One with no name is left out."""


@collector_paused()
def assess(
    blank: Result,
    problem: Problem,
    resource_matrix: ResourceMatrix,
    diagram: Diagram | None,
    designs: Sequence[Design],
    most_states: float = math.inf,
) -> Result:
    """`blank`, with the figures of `designs` filled in. It has no MTTF if that takes more than `most_states`."""
    assert not problem.has_trains, "see copies.assess_afresh"
    figures, refusals = _evaluate(designs, measures_wanted(blank))
    kinds = set(map(tuple, figures))
    shared, known = set(figures[0]).intersection(*kinds), set[str]().union(*kinds)
    columns = {key: np.array(list(map(operator.itemgetter(key), figures))) for key in shared}
    groups = tested_together.groups_of(problem, diagram)
    measures, importances = tested_together.combined(groups, designs, columns, partial(_measures, diagram), refusals)
    first_outage, timed, no_mttf = first_outage_figures(diagram, designs, columns, most_states)
    measures |= timed | (_sums(figures, known) if diagram is None else {})
    safety_function.settle(designs, figures, measures, (blank.goal, *blank.require))
    if diagram is not None:
        measures |= safety_function.in_structure(diagram, designs, figures, measures)
        if blank.method != "evaluate":
            safety_function.check_chosen(problem, measures)
    if no_mttf is not None:
        refusals.setdefault("mttf", no_mttf)
    lower_bounds = first_outage.lower_bounds(measures)
    if refusals and not any(figures):
        raise next(iter(refusals.values()))
    shortfalls: list[str] = []
    if designs[0].block.demand is not None:
        from optalloc.allocate.evaluation.against_demand import delivery

        delivered, capacity, refused, shortfalls, by_level = delivery(diagram, designs, shared)
        importances = importances | by_level
        measures, refusals, blank = measures | delivered, refusals | refused, replace(blank, capacity=capacity)

    for name in () if blank.method == "evaluate" else (blank.goal, *blank.require):
        if name in refusals and name not in measures:  # A design is no answer without the figure that it was chosen on.
            raise refusals[name]
        if name == "mtbf" and name not in measures and measures.get("availability") == 0:
            raise InputError("the system is never up, so it has no MTBF", "Check its units, times and structure.")

    main = next(
        (key for key in (blank.goal, *blank.require, "availability", "reliability") if key in importances), None
    )
    blame = np.zeros(len(designs))
    if main is not None:
        blame = columns[f"un{main}"] * (1.0 if diagram is None else importances[main])
        # One that is left out never works, but that is a choice and no weakness.
        blame = blame * [design.is_fitted for design in designs]
    weights = [None] * len(designs) if main is None else importances[main].tolist()
    used = resource_matrix.used_by(designs)
    each_used = zip(*(used / resource_matrix.scales).T.tolist(), strict=True) if used.size else [()] * len(designs)
    charged = by_template(lambda design: has_costs(design.block), designs)
    costs = [
        _costs(problem, design, own) if some else {}
        for some, design, own in zip(charged, designs, figures, strict=True)
    ]
    subsystems = subsystem_results(
        designs,
        measures=figures if known.isdisjoint(_NAMES) else list(map(_published, figures)),
        uses=list(map(dict, map(partial(zip, resource_matrix.names), each_used))),
        costs=[{} if cost is None else cost for cost in costs],
        importance=weights,
    )
    uses = {
        name: math.fsum(used[:, place]) / resource_matrix.scale(name)
        for place, name in enumerate(resource_matrix.names)
    }
    omitted = ([first_outage.caveat] if lower_bounds else []) + _left_out(problem, refusals, diagram, designs)
    doubts = _no_common_measure(designs, figures, measures)
    if "unavailability" in columns and "availability" in measures and not figures_alone():
        met = {name: floor for name, floor in blank.require.items() if measures.get(name, 0.0) >= floor}
        notes, warnings = tested_in_series.findings(diagram, designs, columns, met, with_figures=in_full())
        omitted, doubts = omitted + notes, doubts + warnings
    result = replace(
        blank,
        measures=measures,
        uses=uses,
        costs=_causes(problem.stakes, measures, costs),
        weakest=[designs[place].block.name for place in np.argsort(-blame, kind="stable")[:10] if blame[place] > 0],
        assumptions=[]
        if figures_alone()
        else _assumptions(designs, diagram) + (first_outage.assumptions if timed else []),
        lower_bounds=lower_bounds,
        notes=[*blank.notes, *map(capital, omitted)],
        warnings=[*blank.warnings, *doubts],
        subsystems=subsystems,
        _designs=tuple(designs),
    )
    if problem.top_event and main and f"un{main}" in measures and not figures_alone():
        top = fault_tree.top_event(problem.top_event, f"un{main}", diagram, designs, columns[f"un{main}"])
        result = replace(result, top_event=top)
    result = _with_money(result, problem.stakes)
    for name in dict.fromkeys(design.scheme for design in designs):
        if stock := stock_scheme(name):
            result = stock.completed(result)
    extremes = shortfalls or _extremes(main if main in result.measures else None, measures, subsystems)
    return replace(result, notes=[*result.notes, *extremes, *range_notes(subsystems)])


def _with_money(result: Result, stakes: Stakes) -> Result:
    """With the measures that follow from its costs and its new spend, if those are known, and with its objective."""
    measures, present, spend = dict(result.measures), None, result.uses.get(stakes.capital, 0.0)
    if result.costs:
        measures |= stakes.measures(math.fsum(result.costs.values()), measures.get("availability"), spend)
    if result.costs and (worth := stakes.present_worth):
        present = {"purchase": spend} | {cause: worth * cost for cause, cost in result.costs.items()}
        result = replace(result, assumptions=[*result.assumptions, *[stakes.in_words()] * bool(result.assumptions)])
    objective = {**measures, **result.uses}.get(result.goal or "")
    return replace(result, objective=objective, measures=measures, present_costs=present)


def _left_out(
    problem: Problem, refusals: dict[str, NoExactModel], diagram: Diagram | None, designs: Sequence[Design]
) -> list[str]:
    """Notes on the figures that have no exact model, and on the subsystems that can never matter."""
    notes = [f"{label(key)} is left out: {error}" for key, error in refusals.items()]
    if diagram is not None and (idle := [f'"{designs[place].block.name}"' for place in diagram.idle]):
        names = first_few(idle, 4)
        notes.append(
            f"no minimal cut set has {names}."
            if problem.top_event
            else f"no route from end to end needs {names}. Check the structure."
        )
    return notes


def _evaluate(
    designs: Sequence[Design], wanted: frozenset[str] | None
) -> tuple[list[Metrics], dict[str, NoExactModel]]:
    """Each design's figures for every measure that applies, and the first refusal of each measure."""
    batches: dict[tuple[str, Basis], list[int]] = defaultdict(list)
    measures = recalled(designs, "measures", partial(by_template, _measures_of))
    for place, design in enumerate(designs):
        for measure in measures[place]:
            if wanted is None or measure in wanted:
                batches[design.scheme, measure].append(place)
    figures: list[Metrics] = [{} for _ in designs]
    refusals: dict[str, NoExactModel] = {}
    pending = sorted(batches.items(), key=lambda batch: ("mttf", "availability", "reliability").index(batch[0][1]))
    while pending:
        (scheme, measure), places = pending.pop()
        try:
            with unless_late(measure):
                found = recalled([designs[place] for place in places], measure, partial(_each_alone, measure))
        except NoExactModel as error:
            if len(places) > 1:
                pending += [((scheme, measure), [place]) for place in reversed(places)]
            else:
                error.subsystem = designs[places[0]].block.name
                refusals.setdefault(measure, error)
            continue
        for place, own in zip(places, found, strict=True):
            figures[place] |= own
    return figures, refusals


def _measures_of(design: Design) -> frozenset[Basis]:
    return scheme_named(design.scheme).measures(design.block, list(design.counts))


def _each_alone(measure: Basis, designs: Sequence[Design]) -> list[Metrics]:
    """The figures of each design of one scheme. NaN marks one that a design does not have."""
    found = scheme_named(designs[0].scheme).evaluate(designs, measure)
    # A weighted sum of chances, as over uncertain rates, can pass 1 by rounding.
    found = {key: np.minimum(column, 1.0) if key in _CHANCES else column for key, column in found.items()}
    rows = zip(*(column.tolist() for column in found.values()), strict=True)
    if not any(np.isnan(column).any() for column in found.values()):
        return list(map(dict, map(partial(zip, tuple(found)), rows)))
    return [{key: figure for key, figure in zip(found, row, strict=True) if not math.isnan(figure)} for row in rows]


def _measures(diagram: Diagram | None, columns: dict[str, Floats]) -> tuple[Metrics, dict[str, Floats]]:
    measures: Metrics = {}
    importances: dict[str, Floats] = {}
    for name in ("reliability", "availability"):
        if name in columns:
            fails, works = system.chances(diagram, columns[f"un{name}"], columns[name])
            measures |= {name: float(works), f"un{name}": float(fails)}
            importances[name] = system.importances(diagram, columns[f"un{name}"], columns[name])
    if "frequency" in columns:
        measures["frequency"] = float(importances["availability"] @ columns["frequency"])
    return _published(measures), importances


def _sums(figures: Sequence[Metrics], known: Collection[str]) -> Metrics:
    """The measures that add up over a series, where some subsystem has their figure. Stock adds its own."""
    sums = {}
    for each in MEASURES.values():
        if each.adds_up and each.needs is None and each.figure in known:
            parts = [own.get(each.figure, own.get(each.stand_in) if each.stand_in else 0.0) for own in figures]
            if None not in parts:
                sums[each.name] = each.from_column(math.fsum(filter(None, parts)))
    return sums


def _published(own: Metrics) -> Metrics:
    if _NAMES.keys().isdisjoint(own):
        return own
    measures = dict(zip(_published_names(tuple(own)), own.values(), strict=True))
    measures.pop("", None)
    if "frequency" not in own:
        return measures
    if frequency := own["frequency"]:
        return measures | {"mtbf": own["availability"] / frequency, "mttr": own["unavailability"] / frequency}
    # With no outages in the long run, it stays up for good or down for good.
    return measures | ({"mttr": math.inf} if own["unavailability"] else {"mtbf": math.inf})


@lru_cache(maxsize=256)
def _published_names(keys: tuple[str, ...]) -> list[str]:
    return [_NAMES.get(key, key) for key in keys]


def _costs(problem: Problem, design: Design, own: Metrics) -> Metrics | None:
    """None where a cost is given but the figure that it is charged on is not known."""
    first_failure = problem.economics.restart_basis == "first_failure"
    try:
        causes = costs_of(design, {key: np.array([figure]) for key, figure in own.items()}, first_failure)
    except KeyError:
        return None
    return {key: float(cost[0]) for key, cost in causes.items()}


def _causes(stakes: Stakes, measures: Metrics, costs: Sequence[Metrics | None]) -> Metrics:
    causes = defaultdict(list)
    if stakes.downtime_cost or stakes.revenue:
        if "unavailability" not in measures:
            return {}
        causes["downtime"].append(stakes.downtime_cost * measures["unavailability"])
    if stakes.unserved_cost:
        if "unserved" not in measures:
            return {}
        causes["unserved"].append(stakes.unserved_cost * measures["unserved"])
    for own in costs:
        if own is None:
            return {}
        for key, cost in own.items():
            causes[key].append(cost)
    totals = {key: math.fsum(each) for key, each in causes.items()}
    return {key: total for key, total in totals.items() if total} or totals


def _no_common_measure(designs: Sequence[Design], figures: Sequence[Metrics], measures: Metrics) -> list[str]:
    """Why the system has no figure although its subsystems have some."""
    if measures.keys() & {"reliability", "availability", "mttf"} or not any(figures):
        return []
    lacking = [
        f'"{design.block.name}" has no {name}'
        for name in ("reliability", "availability")
        for design in [design for design, own in zip(designs, figures, strict=True) if name not in own][:1]
    ]
    return [
        f"The system has no figure, since its subsystems share no measure: {' and '.join(lacking)}. Set mission_time "
        "for reliability, or give every part an mtbf and an mttr for availability."
    ]


def _extremes(main: str | None, measures: Metrics, subsystems: Sequence[SubsystemResult]) -> list[str]:
    if main is None:
        return []
    # One that is repaired may well fail in every mission, and a structure can carry that.
    suspect = [own for own in subsystems if own.measures.get("availability", 0.0) < 0.5 or measures[main] < _HOPELESS]
    if hopeless := [f'"{own.name}"' for own in suspect if own.measures[main] < _HOPELESS and own.is_fitted]:
        return [f"The {main} of {first_few(hopeless, 1)} is almost 0. Check the units of the times and rates."]
    if not measures[f"un{main}"] and measures.get("mttf") != math.inf:
        return [f"Any un{main} is below 1e-308, the least that can be told from 0. Designs that good count as equal."]
    return []


def _assumptions(designs: Sequence[Design], diagram: Diagram | None) -> list[str]:
    phrases = list(dict.fromkeys(by_template(lambda design: scheme_named(design.scheme).assumptions(design), designs)))
    for name in dict.fromkeys(design.scheme for design in designs):
        phrases[:0] = scheme_named(name).assumed_of_all([design for design in designs if design.scheme == name])
    if len(designs) > 1:
        phrases.append("independent subsystems" + (" in series" if diagram is None else ", each with its own crews"))
    return phrases
