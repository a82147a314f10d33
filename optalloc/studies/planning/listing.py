"""Every design of a problem, as the options of a binary program."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.given_design import beside_today, evaluated
from optalloc.allocate.menus.source import Candidates, covers
from optalloc.allocate.menus.whole import whole_menus
from optalloc.model.blocks import COPIES, Design
from optalloc.model.errors import InputError
from optalloc.model.result import Result
from optalloc_solvers.base import Floats, SolveControl, checkpoint

MAX_OPTIONS = 1_000_000
"""In the whole model."""


@dataclass(frozen=True)
class Listing:
    formulation: Formulation
    options: Candidates
    designs: list[dict[int, Design]]
    """For each option, what it decides, by subsystem. Subsystems chosen together share their leader's options."""
    eased: Formulation | None
    """As in `WholeMenus`."""

    def __deepcopy__(self, memo: Any) -> "Listing":
        """It never changes, so the clones of a model share it."""
        return self

    @property
    def is_complete(self) -> bool:
        """False if an open count has no design within the limits."""
        return covers(self.options.owner, len(self.formulation.problem.blocks))

    def uses(self) -> Floats:
        """What each option uses of each of the problem's resources, in the user's units."""
        matrix = self.formulation.resource_matrix
        rows = np.repeat(np.arange(len(self.designs)), [len(own) for own in self.designs])
        totals = np.zeros((len(self.designs), len(matrix.names)))
        designs = [design for own in self.designs for design in own.values()]
        np.add.at(totals, rows, matrix.used_by(designs) * np.array(list(map(copies_of, designs)))[:, None])
        return totals / matrix.scales

    def result(self, choice: Iterable[int]) -> Result:
        """The figures of a choice of options, worked out afresh."""
        problem = self.formulation.problem
        chosen = {owner: design for row in choice for owner, design in self.designs[row].items()}
        return beside_today(evaluated(problem, [chosen[owner] for owner in range(len(problem.blocks))]), problem)


def copies_of(design: Design) -> int:
    """How many copies of its subsystem the trains around it make."""
    return int(math.prod(count for key, count in design.choices.items() if key.startswith(COPIES)))


def listing_of(formulation: Formulation, control: SolveControl) -> Listing:
    """Raises `InputError` for what is not linear or not finite, and `Stopped` if the control says to stop first."""
    if formulation.problem.wants_confidence:
        remedy = "Remove it and set uncertainty = true, to meet the floors in expectation."
        raise InputError("a level of confidence is not a linear constraint", remedy, place="confidence")
    if formulation.levels:
        cause = f"{formulation.levels.names[0]} is not a sum over these subsystems, so there is no linear model of it"
        raise InputError(cause, "Ask for reliability, availability or MTBF, with at most one level of demand.")
    menus = whole_menus(formulation, control)
    if (count := len(menus.options.owner)) > MAX_OPTIONS:
        cause = f"the model would have {count:,} binary variables, and the limit is {MAX_OPTIONS:,}"
        raise InputError(cause, "Narrow the units, the stocks or the other decisions.")
    designs = []
    with control.enforced():
        for row in range(count):
            checkpoint()
            designs.append(menus.decided_by(row))
    return Listing(formulation, menus.options, designs, menus.eased)
