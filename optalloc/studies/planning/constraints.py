"""The planner's own constraints, read from a Pyomo model as plain arrays.

Pyomo's wrapper of HiGHS deadlocks in threads and takes over the process's output. So Pyomo only builds the constraints
here, and our own adapter solves them.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import Component
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.repn import generate_standard_repn

from optalloc.model.errors import InputError
from optalloc_solvers.base import checkpoint
from optalloc_solvers.series.highs import Rules

_READ = (pyo.Constraint, pyo.Var, pyo.Expression, pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Block, pyo.Suffix)
_EXAMPLE = 'as in [model.units["pump"] <= 3]'


def rules_of(model: Any, returned: Any) -> tuple[Rules, list[Any]]:
    """All the constraints that were returned or added to the model, and the variables in the order of the rules'."""
    loose = list(_attached(model, returned))
    for component in model.component_objects(active=True):
        if component.ctype is pyo.Objective:
            raise _error(f'"{component.name}" is an objective', "To change the objective, use to_pyomo.")
        if component.ctype not in _READ:
            cause = f'"{component.name}" is a {component.ctype.__name__}, which is not a linear constraint'
            raise _error(cause, "Write it with binary variables, or apply Pyomo's transformation for it.")
    named = [(f'"{each.name}"', each) for each in model.component_data_objects(pyo.Constraint, active=True)]
    variables = {id(pick): (place, pick) for place, pick in enumerate(model.pick.values())}
    start, places, coefficients, least, most = [0], [], [], [], []
    for name, constraint in [*named, *loose]:
        checkpoint()
        form = generate_standard_repn(constraint.body, quadratic=False)
        if not form.is_linear():
            raise _error(f"constraint {name} is not linear", "Use has_part, or a binary variable, for a product.")
        if not all(map(math.isfinite, (form.constant, *form.linear_coefs))):
            raise _error(f"constraint {name} has a number that is not finite", "Check its coefficients.")
        places += [variables.setdefault(id(each), (len(variables), each))[0] for each in form.linear_vars]
        coefficients += form.linear_coefs
        start.append(len(places))
        least.append(-math.inf if constraint.lb is None else constraint.lb - form.constant)
        most.append(math.inf if constraint.ub is None else constraint.ub - form.constant)
    ordered = [variable for _, variable in variables.values()]
    lower, upper, is_whole = np.array([_domain(variable, model) for variable in ordered], dtype=float).T
    terms = np.array(start), np.array(places, np.int64), np.array(coefficients, float)
    return Rules(*terms, np.array(least, float), np.array(most, float), lower, upper, is_whole > 0), ordered


def _attached(model: Any, returned: Any) -> Iterator[tuple[str, Any]]:
    """Adds the returned components to the model. Yields a constraint for each returned expression, with its name."""
    for number, (name, rule) in enumerate(_flattened("", returned), 1):
        name = name or f"number {number}"
        if isinstance(rule, Component) and rule.ctype in (pyo.Constraint, pyo.Block) and rule.parent_block() is None:
            model.add_component(f"constraint_{number}", rule)
        elif getattr(rule, "ctype", None) in (pyo.Constraint, pyo.Block):
            if rule.model() is not model:
                raise _error(f"constraint {name} belongs to another model", "Use the model that the function is given.")
        elif isinstance(rule, bool | np.bool_):  # Python has worked out a comparison in which no variable is left.
            yield name, _constraint(next(iter(model.pick.values())) >= (0 if rule else 2))
        elif isinstance(rule, RelationalExpression):
            if np.any(getattr(rule, "strict", False)):
                raise _error(f"constraint {name} is a strict inequality", "Use <= or >=.")
            yield name, _constraint(rule)
        else:
            kind = "an expression with no <=, >= or ==" if isinstance(rule, NumericValue) else type(rule).__name__
            raise _error(f"{name} is not a linear constraint, but {kind}", f"Return constraints, {_EXAMPLE}.")


def _constraint(rule: Any) -> Any:
    made = pyo.Constraint(expr=rule)
    made.construct()
    return made


def _flattened(name: str, returned: Any) -> Iterator[tuple[str, Any]]:
    is_pyomo = hasattr(returned, "is_expression_type")
    if isinstance(returned, Mapping) and not is_pyomo:
        for key, each in returned.items():
            yield from _flattened(f'"{key}"', each)
    elif isinstance(returned, Iterable) and not (is_pyomo or isinstance(returned, str)):
        for each in returned:
            yield from _flattened(name, each)
    elif returned is not None and returned is not pyo.Constraint.Skip:
        yield name, returned


def _domain(variable: Any, model: Any) -> tuple[float, float, bool]:
    """A variable's least and most, and whether it is a whole number."""
    if variable.model() is not model:
        remedy = "Add it to the model that the function is given, as in model.y = Var(domain=Binary)."
        raise _error(f'variable "{variable.name}" is not part of this model', remedy)
    if not (variable.is_integer() or variable.is_continuous()):
        cause = f'variable "{variable.name}" is neither continuous nor a whole number'
        raise _error(cause, "Give it a domain such as Binary, Integers or Reals.")
    low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
    is_whole = variable.is_integer() or variable.parent_component() is model.pick
    return -math.inf if low is None else low, math.inf if high is None else high, is_whole


def _error(cause: str, remedy: str) -> InputError:
    return InputError(cause, remedy, place="constraints")
