"""`to_pyomo` and `from_pyomo`: a problem as a Pyomo model, and the result of that model once it is solved."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from optalloc.allocate.evaluation.decisions import decisions, in_words
from optalloc.allocate.formulation.validate import errors_name_file
from optalloc.allocate.search.solvers import knapsack_of
from optalloc.allocate.solve import formulate
from optalloc.model.blocks import COPIES, USUAL_CHOICES, Design
from optalloc.model.errors import InputError
from optalloc.model.result import Result
from optalloc.schemes import scheme_named
from optalloc.studies.designs import minimised_value
from optalloc.studies.planning.listing import Listing, copies_of, listing_of
from optalloc.studies.running import ProblemSource, as_problem
from optalloc_solvers.base import Floats, SolveControl, checkpoint
from optalloc_solvers.series import dp
from optalloc_solvers.series.program_text import (
    LARGEST_SCALED_VALUE,
    NEGLIGIBLE_USE,
    NEGLIGIBLE_VALUE,
    SCALED_LIMIT,
    SCALED_VALUE,
)

_LEAST_SCALED_VALUE = 1e2
"""Below this, a solver's absolute tolerances may hide a better design."""
_LEAST_DOWNTIME_SCALE = 1e-4
_NEVER = 1e3
"""An endless interval counts as so many times the longest other, since a linear rule needs finite numbers."""
_WHOLE = 1e-4
"""How far a solver may leave a binary variable from 0 or 1."""


class _Origin(NamedTuple):
    """What a model keeps for `from_pyomo`."""

    listing: Listing
    scaled_values: Floats


def to_pyomo(problem: ProblemSource, *, near: Result | None = None) -> Any:
    """Build a Pyomo model of a problem, to add your own constraints to, or to make a block of a larger model.

    It has a binary `pick[subsystem, number]` for each design, which `words` describes. None is left out for being
    dominated or over a limit, except that an open count ends where the limits do. These are expressions in your own
    units: `units[subsystem]`, `part_count[subsystem, part]`, `has_part[subsystem, part]`, `decision[subsystem, key]`,
    `copies[subsystem]` and `uses[resource]`. Counts are over all the copies of a train. Running to failure counts as
    a `pm_interval` 1,000 times the longest that any subsystem offers.

    The constraints are `one_design`, `limits` and `floors`. The `objective` is minimised, and is scaled for a solver's
    tolerances. Times `objective_unit`, it is -log of a chance, 1 / MTBF, a resource, or a cost with any lost revenue.

    Args:
        problem: A problem with an objective, the path of its file, or a mapping with the keys of one.
        near: A result for which to scale the objective. By default it is scaled for the problem's own optimum.

    Returns:
        A `ConcreteModel`, which is linear.

    Raises:
        InputError: The problem is not linear, as with a demand curve, or not finite, as with a continuous range.

    Example:
        >>> pump = {"name": "pump", "parts": [{"name": "A", "reliability": 0.9, "uses": {"cost": 4}}]}
        >>> model = optalloc.to_pyomo({"maximize": "reliability", "limits": {"cost": 10}, "subsystem": [pump]})
        >>> print(model.units["pump"].expr)
        pick[pump,0] + 2.0*pick[pump,1]
    """
    problem, control = as_problem(problem), SolveControl()
    if near is not None and not (isinstance(near, Result) and near.objective and near.goal == problem.objective):
        raise InputError("it is not a design for this objective", "Give what from_pyomo returned.", place="near")
    with errors_name_file(problem):
        listing = listing_of(formulate(problem), control)
        if not listing.is_complete:
            raise InputError("no design fits the limits, so there is no model", "Run solve to see why.")
    model = choices_model(listing)
    picks = list(model.pick.values())
    _add_constraints(model, listing, picks)
    model._optalloc = _Origin(listing, _add_objective(model, listing, picks, near, control))
    return model


def from_pyomo(model: Any) -> Result:
    """Work out the figures of the design in a solved model from `to_pyomo`.

    Args:
        model: The model, or a clone of it, with a solver's values loaded.

    Returns:
        The design and its figures, as `evaluate` gives them. It claims no proof. Its status is "infeasible" if the
        design breaks one of the problem's limits or floors, as it may within a solver's tolerances.

    Raises:
        InputError: The model is not from `to_pyomo`, or does not hold one whole design.

    Example:
        >>> pump = {"name": "pump", "parts": [{"name": "A", "reliability": 0.9, "uses": {"cost": 4}}]}
        >>> model = optalloc.to_pyomo({"maximize": "reliability", "limits": {"cost": 10}, "subsystem": [pump]})
        >>> model.pick.set_values({("pump", 0): 0, ("pump", 1): 1})
        >>> optalloc.from_pyomo(model).uses
        {'cost': 8.0}
    """
    if not isinstance(origin := getattr(model, "_optalloc", None), _Origin):
        raise InputError("this is not a model from to_pyomo", "Give that model, or the block that it became.")
    owners, blocks = origin.listing.options.owner, origin.listing.formulation.problem.blocks
    levels = np.array([pick.value for pick in model.pick.values()], dtype=float)
    if np.isnan(levels).all():
        raise InputError("the model holds no solution", "Solve it first, and check that the solver found a design.")
    chosen = levels > 0.5
    is_whole = np.bincount(owners, ~(np.abs(levels - chosen) <= _WHOLE)) == 0
    for owner in np.flatnonzero(~is_whole | (np.bincount(owners, chosen) != 1)):
        remedy = "Solve it as an integer program, and check that the solver found a design."
        raise blocks[owner].error("the model does not pick exactly one design for it", remedy)
    result, value = origin.listing.result(np.flatnonzero(chosen).tolist()), origin.scaled_values[chosen].sum()
    if _LEAST_SCALED_VALUE <= value < LARGEST_SCALED_VALUE or not (result.objective and minimised_value(result)):
        return result
    doubt = (
        "This design is far from the one that the model's objective was scaled for, so the solver may have missed a "
        "better one. Build the model again with to_pyomo(problem, near=this_result), and solve that."
    )
    return replace(result, warnings=[*result.warnings, doubt])


def choices_model(listing: Listing) -> Any:
    """The binary variables, and the expressions that rules are written in. It has no constraint and no objective.

    It passes a `checkpoint` at each step.
    """
    problem, owners = listing.formulation.problem, listing.options.owner
    names = [block.name for block in problem.blocks]
    numbers = np.arange(len(owners)) - np.searchsorted(owners, owners)
    index = [(names[owner], number) for owner, number in zip(owners.tolist(), numbers.tolist(), strict=True)]
    model = pyo.ConcreteModel(name=problem.name or "optalloc")
    model.subsystems = pyo.Set(initialize=names)
    # A rule may name an obsolete part of which none exists, though no design has it.
    pairs = zip(problem.subsystems, problem.blocks, strict=True)
    parts = [(block.name, part.name) for given, block in pairs for part in given.parts or block.parts]
    model.parts = pyo.Set(initialize=parts, dimen=2)
    model.designs = pyo.Set(initialize=index, dimen=2)
    checkpoint()
    model.pick = pyo.Var(model.designs, domain=pyo.Binary)
    picks = list(model.pick.values())

    def words(_: Any, name: str, number: int) -> str:
        own = listing.designs[model.designs.ord((name, number)) - 1].values()
        return "; ".join(f"{design.block.name}: " * (len(own) > 1) + in_words(design) for design in own)

    model.words = pyo.Param(model.designs, default=words, within=pyo.Any)  # A default is worked out only when read.
    terms = _terms(listing, picks)
    indices = dict.fromkeys(("units", "copies"), model.subsystems)
    indices |= dict.fromkeys(("part_count", "has_part"), model.parts)
    indices["decision"] = pyo.Set(initialize=list(terms["decision"]), dimen=2)
    indices["uses"] = pyo.Set(initialize=list(problem.resources))
    for name, keys in indices.items():
        model.add_component(name, expressions := pyo.Expression(keys))
        for key in keys:
            checkpoint()
            expressions[key] = _sum(terms[name][key])
    return model


def _terms(listing: Listing, picks: list[Any]) -> dict[str, dict[Any, list[tuple[float, Any]]]]:
    """By expression and index, each amount with the variable that picks it."""
    terms: dict[str, dict[Any, list[tuple[float, Any]]]] = defaultdict(lambda: defaultdict(list))
    amounts = functools.cache(lambda design: list(_amounts(design)))  # A group's options repeat its members' designs.
    for pick, designs in zip(picks, listing.designs, strict=True):
        checkpoint()
        for design in designs.values():
            for expression, key, amount in amounts(design):
                terms[expression][key].append((amount, pick))
    for name, used in zip(listing.formulation.problem.resources, listing.uses().T.tolist(), strict=True):
        terms["uses"][name] = list(zip(used, picks, strict=True))
    intervals = [own for (_, key), own in terms["decision"].items() if key == "pm_interval"]
    never = _NEVER * max((level for own in intervals for level, _ in own if level < math.inf), default=1e6)
    for own in intervals:
        own[:] = [(min(level, never), pick) for level, pick in own]
    return terms


def _amounts(design: Design) -> Iterable[tuple[str, Any, float]]:
    """What one design adds to each expression. Of a stock, the units are the spares that it holds."""
    made, name, copies = decisions(design), design.block.name, copies_of(design)
    stock = made.get("stock")
    yield "copies", name, copies
    yield "units", name, copies * (made["units"] if stock is None else stock)
    for part, count in (made["parts"] if stock is None else {design.block.parts[0].name: stock}).items():
        yield "part_count", (name, part), copies * count
        yield "has_part", (name, part), count > 0
    # A design's choices leave out the usual ones, such as running to failure, and a rule must see those too.
    offered = scheme_named(design.scheme).decisions(design.block)
    for key, level in {**{key: USUAL_CHOICES.get(key) for key in offered}, **design.choices}.items():
        if level is not None and not key.startswith(COPIES):
            yield "decision", (name, key), level


def _sum(terms: Iterable[tuple[float, Any]]) -> Any:
    return LinearExpression([float(amount) * variable for amount, variable in terms if amount])


def _add_constraints(model: Any, listing: Listing, picks: list[Any]) -> None:
    formulation, menus = listing.formulation, defaultdict(list)
    for (name, _), pick in model.pick.items():
        menus[name].append((1.0, pick))
    model.one_design = pyo.Constraint(model.subsystems, rule=lambda _, name: _sum(menus[name]) == 1)
    limits = formulation.limits
    model.limits = pyo.Constraint(list(limits), rule=lambda _, name: model.uses[name] <= limits[name])

    def floor(_: Any, name: str) -> Any:
        column = formulation.column(name)
        shares = listing.options.table[:, column] / (formulation.ceilings[column] or np.finfo(float).tiny ** 0.5)
        # A design that breaks the floor alone need only break it clearly.
        terms = SCALED_LIMIT * np.where(shares < NEGLIGIBLE_USE, 0.0, np.minimum(shares, 2.0))
        return _sum(zip(terms.tolist(), picks, strict=True)) <= SCALED_LIMIT if terms.any() else pyo.Constraint.Skip

    model.floors = pyo.Constraint(list(formulation.floors), rule=floor)


def _add_objective(
    model: Any, listing: Listing, picks: list[Any], near: Result | None, control: SolveControl
) -> Floats:
    """Returns each option's coefficient."""
    formulation, knapsack = listing.formulation, knapsack_of(listing.formulation, listing.options)
    penalty, size = formulation.penalty, formulation.worth / formulation.scale(formulation.objective)
    down = -np.expm1(-listing.options.table[:, formulation.column("availability")]) if penalty else 0 * knapsack.value
    knapsack = replace(knapsack, value=knapsack.value + penalty * down)
    good = minimised_value(near) / size if near else dp.solve(knapsack, control, 0.1).value
    good = good if 0 < good < math.inf else knapsack.worst_value or 1.0
    unit = 10.0 ** math.floor(math.log10(good * size)) / size / SCALED_VALUE
    values = np.where(knapsack.value < NEGLIGIBLE_VALUE * good, 0.0, knapsack.value / unit)
    # Values far above a good design's are compressed. They keep their order, and `from_pyomo` warns if one is chosen.
    excess = np.maximum(values / LARGEST_SCALED_VALUE, 1.0)
    shrink = (1 + np.log(excess)) / excess
    objective = _sum(zip((values * shrink).tolist(), picks, strict=True))
    if penalty:
        objective -= _overlap(
            model, down, penalty / unit * shrink, max(min(good / penalty, 1.0), _LEAST_DOWNTIME_SCALE)
        )
    model.objective = pyo.Objective(expr=objective)
    model.objective_unit = pyo.Param(initialize=unit * size)
    return np.asarray(values * shrink)


def _overlap(model: Any, down: Floats, prices: Floats, scale: float) -> Any:
    """The cost of the downtime that is counted twice, where one subsystem is down while an earlier one is too.

    If the first i subsystems are down with the chance U(i), then U(i) = U(i-1) + q (1 - U(i-1)) for the chosen design's
    q. The product is made linear, exactly, by a variable for each design that is U(i-1) if it is picked, and else 0.
    The variables are in units of `scale`.
    """
    model.downtime = block = pyo.Block()
    block.before = pyo.Var(model.designs, domain=pyo.NonNegativeReals)
    block.only_if_picked = pyo.Constraint(
        model.designs, rule=lambda _, *key: scale * block.before[key] <= model.pick[key]
    )
    block.carried = pyo.ConstraintList()
    menus = defaultdict(list)
    for key, chance in zip(model.designs, np.where(down < NEGLIGIBLE_USE, 0.0, down).tolist(), strict=True):
        menus[key[0]].append((chance, model.pick[key], block.before[key]))
    so_far = _sum(())
    for menu in menus.values():
        block.carried.add(_sum((1.0, before) for _, _, before in menu) == so_far)
        so_far = _sum(term for q, pick, before in menu for term in ((q / scale, pick), (1 - q, before)))
    weights = np.where(down < NEGLIGIBLE_USE, 0.0, prices * down * scale)
    return _sum(zip(weights.tolist(), block.before.values(), strict=True))
