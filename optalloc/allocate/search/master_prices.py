"""The prices of the limits in the linear relaxation of some menus, from HiGHS.

The allocators' own dual first drops every option that cannot fit, which is right for menus that are complete. Here
more options are still to come, and the prices must say what they should be like. So every option stays, and each limit
may be exceeded at a charge. Any prices give a valid bound, so no proof rests on this solve.
"""

from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import Floats, Ints

_LARGEST = 1e9
"""Scaled coefficients are cut to this, which HiGHS accepts."""


class Master(NamedTuple):
    prices: Floats
    value: float
    fits: bool
    """Whether no limit is exceeded."""


def master_prices(owner: Ints, values: Floats, uses: Floats, limits: Floats, charge: float, scale: float) -> Master:
    """`charge` is for exceeding a limit by its own size, and `scale` is about the size of the optimum."""
    import highspy

    menus, (count, width) = int(owner[-1]) + 1, uses.shape
    if not width:
        return Master(np.zeros(0), float(np.minimum.reduceat(values, np.searchsorted(owner, range(menus))).sum()), True)
    sizes = np.where(limits > 0, limits, 1.0)
    model = highspy.HighsLp()
    model.num_col_, model.num_row_ = count + width, menus + width
    model.col_cost_ = np.minimum(np.append(values, np.full(width, charge)) / scale, _LARGEST)
    model.col_lower_, model.col_upper_ = np.zeros(count + width), np.full(count + width, np.inf)
    model.row_lower_ = np.append(np.ones(menus), np.full(width, -np.inf))
    model.row_upper_ = np.append(np.ones(menus), limits / sizes)
    limit_rows, matrix = menus + np.arange(width), model.a_matrix_
    matrix.start_ = np.append(np.arange(count) * (width + 1), count * (width + 1) + np.arange(width + 1))
    matrix.index_ = np.append(np.column_stack((owner, np.tile(limit_rows, (count, 1)))), limit_rows)
    matrix.value_ = np.append(np.column_stack((np.ones(count), np.minimum(uses / sizes, _LARGEST))), -np.ones(width))
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.passModel(model)
    solver.run()
    solution = solver.getSolution()
    if not solution.dual_valid:
        return Master(np.zeros(width), 0.0, False)
    prices = np.maximum(-np.array(solution.row_dual[menus:]), 0.0) * scale / sizes
    return Master(prices, solver.getObjectiveValue() * scale, max(solution.col_value[count:]) < 1e-9)
