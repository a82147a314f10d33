"""The one way from a formulation to a searched answer, and the one place where a search is chosen.

    formulation -> menus -> search_for -> allocator -> Answer

`ask` answers one question. `pose` lists the menus once for many, as a trade-off curve needs. Solving, the advice, the
studies and the exports all come through here, so they cannot disagree on what a design is worth.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from optalloc.allocate.evaluation.first_outage import FirstOutage
from optalloc.allocate.evaluation.grace import final_figures
from optalloc.allocate.evaluation.tested_in_series import with_eased_floors
from optalloc.allocate.formulation.input_warnings import input_warnings
from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.search import long_stock_lists, refine
from optalloc.allocate.search.solvers import Allocator, SearchState, totals
from optalloc.model.blocks import Design
from optalloc.model.errors import NoExactModel
from optalloc_solvers.base import PROVEN_GAP, SolveControl, Stopped, relative_gap

Search = Callable[[Formulation, Menus, Allocator, float | None], SearchState]
"""Finds the best design on the menus, which it may refine, to within a gap. With None it chooses the gap itself."""
ANY_DESIGN = 1.0
"""A gap so wide that the search ends with the first design that meets the floors."""
WITHIN_THE_MARGIN = (
    "No design meets the floors when the tested subsystems in series are combined by their means. That understates "
    "the availability and the MTBF a little if they are tested at the same times, and the best design may be close "
    "enough to meet them. Maximize the measure that is required, and a note will give its true figure."
)


def search_for(formulation: Formulation, menus: Menus) -> Search:
    """The search for these menus. Each calls the `Allocator`, which goes by the structure and the measures."""
    if menus.priced:
        # Some menus are too long even to bound, so their designs are made at the prices of the limits.
        from optalloc.allocate.search import generated_columns

        return functools.partial(generated_columns.search, listed=_search_listed(formulation, menus))
    return _search_listed(formulation, menus)


def _search_listed(formulation: Formulation, menus: Menus) -> Search:
    if menus.boxes_made and not menus.groups:
        from optalloc.allocate.search.cost_curves import search as along_curves

        if along_curves.takes(formulation, menus.diagram):
            # A part's price varies with its MTBF, which makes dense menus that the multipliers alone cannot thin.
            return along_curves.search
    if long_stock_lists.takes(formulation, menus):
        # So many levels of so many parts nearly tie that a full proof may be out of reach.
        return long_stock_lists.search
    # Every design is listed, or stands behind a bounding option that can be refined.
    return refine.search


class Question:
    """A formulation with its menus. They also serve any other that has the same columns and no looser limit."""

    def __init__(self, formulation: Formulation, menus: Menus, control: SolveControl, method: str = "auto") -> None:
        self.formulation, self.menus, self.control = formulation, menus, control
        self.allocator = Allocator(method, menus.diagram, control)

    @functools.cached_property
    def warnings(self) -> list[str]:
        """Those of the problem's input, which every answer shares."""
        return input_warnings(self.formulation.problem)

    def ask(self, formulation: Formulation | None = None, gap: float | None = None) -> "Answer":
        """The best design for that formulation, or for the question's own."""
        answer = self._searched(formulation or self.formulation, gap)
        eased = (
            with_eased_floors(answer.formulation, self.menus.structure, self.menus.room)
            if answer.is_infeasible
            else None
        )
        with self.control.silenced():
            if eased is None or self._searched(eased, ANY_DESIGN).is_infeasible:
                return answer
        return replace(answer, bound=None, doubt=WITHIN_THE_MARGIN)

    def _searched(self, formulation: Formulation, gap: float | None) -> "Answer":
        search = search_for(formulation, self.menus)
        return self.answer(formulation, search(formulation, self.menus, self.allocator, gap))

    def answer(self, formulation: Formulation, found: SearchState) -> "Answer":
        return Answer(self, formulation, found, found.bound if self.menus.bounds(formulation) else None)


@dataclass(frozen=True)
class Answer:
    """What a search found, and what may be claimed of it. Values are in the terms of the formulation's columns."""

    question: Question
    formulation: Formulation
    found: SearchState
    bound: float | None
    """No design of the problem does better. It is None where the search's own bound holds only for its menus."""
    doubt: str | None = None
    """A warning, if designs could be compared only on a pessimistic figure."""
    idle_floor: str | None = None
    """A floor that the design meets though the search left it out."""

    @property
    def gap(self) -> float:
        return math.inf if self.bound is None else relative_gap(self.found.value, self.bound)

    @property
    def is_infeasible(self) -> bool:
        """Whether it is proven that there is no design."""
        return self.found.option_ids is None and self.bound == math.inf

    def designs(self) -> list[Design] | None:
        return None if self.found.option_ids is None else self.question.menus.designs(self.found.option_ids)


def pose(
    formulation: Formulation, control: SolveControl, method: str = "auto", *, true_reliability: bool = True
) -> Question:
    """List the menus. Unless told otherwise, they give the true reliability wherever that can be listed."""
    menus = Menus(formulation, control)
    if true_reliability and menus.understates_reliability:
        with contextlib.suppress(NoExactModel, Stopped):
            menus = _with_true_reliability(formulation, control)
    return Question(formulation, menus, control, method)


def ask(formulation: Formulation, control: SolveControl, method: str = "auto", gap: float | None = None) -> Answer:
    """The best design for a formulation.

    Where a subsystem can come back while another carries the load, the usual menus understate every design's
    reliability. A design that meets a floor on that bound does meet it, and nothing else follows: a better or cheaper
    design may have been passed over, and a floor that seemed out of reach may not be. So the search is made again on
    the true figure, over the designs that could beat the first. If they cannot be listed, a search without the floor
    gives the only valid bound there is.
    """
    first = pose(formulation, control, method, true_reliability=False).ask(gap=gap)
    if not first.question.menus.understates_reliability:
        return first
    try:
        menus = _with_true_reliability(formulation, control, first.found.value)
        second = Question(formulation, menus, control, method).ask(gap=gap)
        if second.found.value <= first.found.value * (1 + PROVEN_GAP):
            return second
        why = "the search on it ended with a worse design"
    except NoExactModel as error:
        why = error.cause
    except Stopped:
        why = "the solve was stopped before the designs were listed"
    missed = "one that meets the floor may still exist" if first.found.option_ids is None else "a better one may exist"
    doubt = (
        "Designs were compared on a lower bound on reliability, which counts a subsystem as lost from its first "
        f"outage, so {missed}. The true reliability could not be used, as {why}. Narrow the choices of the subsystems "
        "that back each other up, use constant rates there, or ask for availability or MTBF instead."
    )
    first = replace(first, doubt=doubt, found=replace(first.found, stop=control.stop or first.found.stop))
    if formulation.objective == "reliability" or "mttf" in formulation.measures or control.stop:
        return first
    return _bounded_without_floor(first, gap)


def _with_true_reliability(formulation: Formulation, control: SolveControl, to_beat: float = math.inf) -> Menus:
    """These leave out whatever cannot reach the minimised value `to_beat`."""
    if formulation.objective != "reliability" and formulation.cap is None:
        formulation = replace(formulation, cap=(formulation.column(formulation.objective), to_beat * (1 + PROVEN_GAP)))
    with control.enforced():
        return Menus(formulation, control, true_reliability=True)


def _bounded_without_floor(answer: Answer, gap: float | None) -> Answer:
    """With the bound from dropping the floor on reliability, and the design too if that happens to meet the floor."""
    asked, question = answer.formulation, answer.question
    floors = {name: floor for name, floor in asked.floors.items() if name != "reliability"}
    with question.control.silenced():
        free = question.ask(asked.with_objective(asked.objective, asked.limits, floors), gap)
    if free.is_infeasible or _reliability(free) >= asked.floors.get("reliability", 0.0):
        return replace(free, formulation=asked, idle_floor="reliability")
    return replace(answer, bound=free.bound)


def _reliability(answer: Answer) -> float:
    """That of the design: the true figure if it has one, and otherwise the lower bound."""
    formulation, menus, rows, designs = answer.formulation, answer.question.menus, answer.found.table, answer.designs()
    if rows is None or designs is None:
        return -math.inf
    column = formulation.column("reliability")
    if formulation.levels or formulation.problem.has_trains:
        return math.exp(-totals(formulation, menus.diagram, rows)[column])
    with final_figures(answer.question.control, ()):
        first_outage = FirstOutage(menus.structure, designs)
        return first_outage.at_mission(-np.expm1(-rows[:, column]), np.exp(-rows[:, column]))[1]
