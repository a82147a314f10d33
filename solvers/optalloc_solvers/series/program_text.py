"""A knapsack as the text of an LP or MPS file, scaled so that other solvers get it right.

Variable `pick(i_j)` is option `j` of menu `i`, row `one(i)` picks one option of menu `i`, and row `limit(k)` is limit
`k`. Only the parts of each format that GLPK, CBC and HiGHS all read are used. MPS is the free form, since the fixed
form has no room for a number's digits.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from optalloc_solvers.base import Knapsack, SolveControl
from optalloc_solvers.series.lagrangian import repaired
from optalloc_solvers.series.lagrangian_dual import solve_dual

NEGLIGIBLE_USE = 1e-9
"""A use below this share of its limit is written as 0, as such numbers upset the scaling that solvers do."""
NEGLIGIBLE_VALUE = 1e-12
"""The same for a value, as a share of a good design's."""
SCALED_VALUE = 1e5
"""A good design's objective is between this and ten times this, far above any solver's absolute tolerances."""
LARGEST_SCALED_VALUE = 1e8
"""An option that is worse than a whole design is never chosen, so its value need not be written as more than this."""
SCALED_LIMIT = 1e3
"""The right-hand side of a limit whose uses are not whole numbers."""


def scaled_for_solvers(knapsack: Knapsack, control: SolveControl) -> tuple[Knapsack, float]:
    """The knapsack with its numbers in a range that solvers can handle, and the true value of 1 in its objective."""
    dual = solve_dual(knapsack)
    good = math.inf if dual is None else dual.value(repaired(dual, control, 0.0))
    typical = (good if good < math.inf else knapsack.worst_value) or SCALED_VALUE
    unit = 10.0 ** math.floor(math.log10(typical)) / SCALED_VALUE
    negligible = (knapsack.value < NEGLIGIBLE_VALUE * good) & (good < math.inf)
    values = np.where(negligible, 0.0, np.minimum(knapsack.value / unit, LARGEST_SCALED_VALUE))

    limits, whole = knapsack.limits, (knapsack.uses == np.floor(knapsack.uses)).all(axis=0)
    row_units = np.where(whole | (limits == 0), 1.0, limits / SCALED_LIMIT)
    uses = np.where(whole | (knapsack.uses >= NEGLIGIBLE_USE * limits), knapsack.uses, 0.0) / row_units
    # An option that breaks a limit alone is never chosen, so it need only break it clearly.
    uses = np.where(knapsack.uses > 2 * limits, 2 * np.ceil(limits / row_units) + 1, uses)
    return Knapsack(knapsack.start, values, uses, np.where(whole, np.floor(limits), limits / row_units)), unit


def variable_names(knapsack: Knapsack) -> list[str]:
    sizes = np.diff(knapsack.start).tolist()
    return [f"pick({menu}_{option})" for menu, size in enumerate(sizes) for option in range(size)]


def lp_lines(knapsack: Knapsack, comments: Iterable[str]) -> Iterator[str]:
    names = variable_names(knapsack)

    def terms(coefficients: list[float]) -> Iterator[str]:
        # The format has no empty sum, so the first term is written even if it is 0.
        return (f" + {each!r} {names[row]}" for row, each in enumerate(coefficients) if each or row == 0)

    yield from (f"\\ {comment}" for comment in comments)
    yield from ("Minimize", " least:")
    yield from terms(np.abs(knapsack.value).tolist())
    yield "Subject To"
    for menu in range(len(knapsack.start) - 1):
        yield f" one({menu}):"
        yield from (f" + {name}" for name in names[knapsack.start[menu] : knapsack.start[menu + 1]])
        yield " = 1"
    for k, limit in enumerate(knapsack.limits.tolist()):
        yield f" limit({k}):"
        yield from terms(np.abs(knapsack.uses[:, k]).tolist())
        yield f" <= {limit!r}"
    yield "Binaries"
    yield from (f" {name}" for name in names)
    yield "End"


def mps_lines(knapsack: Knapsack, comments: Iterable[str]) -> Iterator[str]:
    names, menus, limits = variable_names(knapsack), range(len(knapsack.start) - 1), knapsack.limits.tolist()
    yield from (f"* {comment}" for comment in comments)
    # Minimising is the default, and GLPK refuses a section that says so. CBC needs the word FREE.
    yield from ("NAME allocation FREE", "ROWS", " N least")
    yield from (f" E one({menu})" for menu in menus)
    yield from (f" L limit({k})" for k in range(len(limits)))
    yield from ("COLUMNS", " first 'MARKER' 'INTORG'")
    for name, menu, value, uses in zip(names, knapsack.owner, knapsack.value.tolist(), knapsack.uses, strict=True):
        yield f" {name} least {value!r} one({menu}) 1"
        yield from (f" {name} limit({k}) {use!r}" for k, use in enumerate(uses.tolist()) if use)
    yield from (" last 'MARKER' 'INTEND'", "RHS")
    yield from (f" rhs one({menu}) 1" for menu in menus)
    yield from (f" rhs limit({k}) {limit!r}" for k, limit in enumerate(limits))
    yield "BOUNDS"
    yield from (f" UP bound {name} 1" for name in names)
    yield "ENDATA"
