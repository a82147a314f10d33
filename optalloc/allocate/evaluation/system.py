"""The whole system's chances and importances, from its subsystems' own and the structure."""

import numpy as np

from optalloc_solvers.base import Floats
from optalloc_solvers.bdd.diagram import Diagram
from optalloc_solvers.loss import loss_of


def chances(diagram: Diagram | None, fails: Floats, works: Floats) -> tuple[Floats, Floats]:
    """The system's chances of failing and of working, from arrays with a row for each subsystem."""
    if diagram is not None:
        return diagram.probabilities(fails, works)
    if len(fails) == 1:
        return fails[0], works[0]
    loss = loss_of(fails, works).sum(axis=0)
    return 0.0 - np.expm1(-loss), np.exp(-loss)


def importances(diagram: Diagram | None, fails: Floats, works: Floats) -> Floats:
    if diagram is not None:
        return diagram.importance(fails, works)
    others = np.ones_like(works)
    others[1:] = np.cumprod(works[:-1], axis=0)
    others[:-1] *= np.cumprod(works[:0:-1], axis=0)[::-1]
    return others
