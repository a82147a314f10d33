"""Moves every continuous decision of a design at once to the best point nearby, by sequential quadratic programming.

Along cost curves the best point lies on a limit that all subsystems share, which steps on a grid follow poorly. The
decisions are taken as logarithms, and gradients by central differences. The answer is checked against the limits and
kept only if it is better, so nothing here bears on the proof.
"""

import contextlib
import functools
from collections.abc import Sequence

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.rows import tabulate
from optalloc.allocate.search.cost_curves.separable import value_of
from optalloc.allocate.search.solvers import Allocator, totals
from optalloc.model.blocks import Design
from optalloc.schemes import scheme_named
from optalloc_solvers.base import Floats, Stopped, checkpoint

MAX_DECISIONS = 300
"""Each step takes time as the cube of this."""
_DIFFERENCE = 1e-6
_MARGIN = 1e-10
"""The share of each limit that is left unused, so that the method's own rounding cannot break it."""
_STEPS = 60


def polish(
    formulation: Formulation, designs: list[Design], value: float, allocator: Allocator
) -> tuple[list[Design], float]:
    """The designs and their value, improved if they can be."""
    point = _Point(formulation, designs, allocator)
    if value > 0 and 0 < len(point.start) <= MAX_DECISIONS:
        with contextlib.suppress(Stopped), allocator.control.enforced():
            moved = point.designs_at(_minimised(point, value))
            total = totals(formulation, allocator.diagram, table_of(formulation, moved))
            if (total <= formulation.ceilings).all() and (better := float(value_of(formulation, total))) < value:
                return moved, better
    return designs, value


def table_of(formulation: Formulation, designs: Sequence[Design]) -> Floats:
    """The formulation's columns for designs of any schemes."""
    table = np.empty((len(designs), formulation.width))
    for scheme in {design.scheme for design in designs}:
        rows = [row for row, design in enumerate(designs) if design.scheme == scheme]
        table[rows] = tabulate(formulation, [designs[row] for row in rows])
    return table


class _Point:
    """The system's figures as functions of the logarithms of its continuous decisions. One that is 0 stays there."""

    def __init__(self, formulation: Formulation, designs: list[Design], allocator: Allocator) -> None:
        self._formulation, self._designs, self._diagram = formulation, designs, allocator.diagram
        self._decisions = [
            (owner, key, span)
            for owner, design in enumerate(designs)
            for key, span in scheme_named(design.scheme).spans(design).items()
            if design.level(key) > 0
        ]
        self.start = np.log([designs[owner].level(key) for owner, key, _ in self._decisions])
        self.ends = [(np.log(span.low or 1e-12 * span.high), np.log(span.high)) for _, _, span in self._decisions]
        # A column that no decision moves is no constraint, and could not keep the margin if it were at its limit.
        self._limited = np.isfinite(formulation.ceilings) & (formulation.ceilings > 0)
        self._limited[self._limited] = self.slopes(self.start)[1:].any(axis=1)

    def designs_at(self, logs: Floats) -> list[Design]:
        designs = list(self._designs)
        for place, log in enumerate(logs.tolist()):
            owner = self._decisions[place][0]
            designs[owner] = self._moved(designs[owner], place, log)
        return designs

    def figures(self, logs: Floats) -> Floats:
        """The value, and then the share of each limit that is left."""
        checkpoint()
        return self._from_rows(table_of(self._formulation, self.designs_at(logs)))

    def slopes(self, logs: Floats) -> Floats:
        """A row for each of `figures`, and a column for each decision."""
        designs, slopes = self.designs_at(logs), []
        ends = np.clip(logs[:, None] + [-_DIFFERENCE, _DIFFERENCE], *np.array(self.ends).reshape(-1, 2).T[:, :, None])
        moved = [
            self._moved(designs[owner], place, end)
            for place, (owner, _, _) in enumerate(self._decisions)
            for end in ends[place].tolist()
        ]
        table = table_of(self._formulation, designs + moved)
        for place, (owner, _, _) in enumerate(self._decisions):
            below, above = table[: len(designs)].copy(), table[: len(designs)].copy()
            below[owner], above[owner] = table[len(designs) + 2 * place :][:2]
            slopes.append((self._from_rows(above) - self._from_rows(below)) / (ends[place, 1] - ends[place, 0]))
        return np.array(slopes).reshape(len(logs), 1 + self._limited.sum()).T

    def _moved(self, design: Design, place: int, log: float) -> Design:
        (_, key, span), (low, high) = self._decisions[place], self.ends[place]
        at_low = span.low if span.low else float(np.exp(low))
        return design.at(
            key, at_low if log <= low + 1e-12 else span.high if log >= high - 1e-12 else float(np.exp(log))
        )

    def _from_rows(self, table: Floats) -> Floats:
        total, ceilings = totals(self._formulation, self._diagram, table), self._formulation.ceilings
        return np.append(value_of(self._formulation, total), 1 - total[self._limited] / ceilings[self._limited])


def _minimised(point: _Point, value: float) -> Floats:
    from scipy.optimize import minimize

    # The method asks for the objective and the constraints separately, at the same points.
    figures = functools.lru_cache(maxsize=2)(lambda logs: point.figures(np.array(logs)))
    slopes = functools.lru_cache(maxsize=2)(lambda logs: point.slopes(np.array(logs)))
    limits = {
        "type": "ineq",
        "fun": lambda logs: figures(tuple(logs))[1:] - _MARGIN,
        "jac": lambda logs: slopes(tuple(logs))[1:],
    }
    found = minimize(
        lambda logs: figures(tuple(logs))[0] / value,
        point.start,
        jac=lambda logs: slopes(tuple(logs))[0] / value,
        method="SLSQP",
        bounds=point.ends,
        constraints=[limits] if len(figures(tuple(point.start))) > 1 else [],
        options={"maxiter": _STEPS, "ftol": 1e-12},
    )
    return np.asarray(found.x) if np.isfinite(found.x).all() else point.start
