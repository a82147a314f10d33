"""A cheap design that meets its floors with a stated chance, although the failure rates are uncertain.

A chance does not add up over subsystems, so the exact allocators cannot take it as a constraint. The search therefore
moves the floors on the *expected* figures up or down by bisection, solves each such problem, and judges each design by
random draws. In a small problem it then tries changing a few subsystems at a time.

Nothing here proves that the design is the cheapest, so the result is `feasible` and has no bound. What is claimed is
the chance. The draws that chose a design flatter it, so it is checked on fresh ones, and accepted only if the lower
confidence limit of its chance reaches what was asked.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.question import Answer, Question, pose
from optalloc.allocate.risk.draws import (
    FLOORS,
    LOSSES,
    Draws,
    ceiling_of,
    column_of,
    level_of,
    lower_limit,
    meets,
    usual_count,
)
from optalloc.allocate.risk.exchanges import exchanged
from optalloc.allocate.search.solvers import SearchState
from optalloc.model.blocks import Design
from optalloc.model.errors import InputError
from optalloc.model.formatting import measure
from optalloc.model.measures import Basis
from optalloc.model.problem import Problem
from optalloc.model.records import Confidence
from optalloc.model.result import Result
from optalloc.model.wording import label
from optalloc_solvers.base import SolveControl, Stopped

CERTAINTY = 0.99
"""Draws alone would lead to a false claim with a chance of at most 1 less this."""
_MAX_CHECKS = 5
"""So many designs may be checked on the fresh draws. They share the chance of a false claim."""
_DOUBT = (1 - CERTAINTY) / _MAX_CHECKS
_CHECK_DRAWS = 5
"""The check takes this many times the draws of the search, so that a design which the search accepts seldom fails."""
_FEWEST_MISSES = 20
"""The search takes enough draws for about so many to miss the floors, however high the confidence."""
_FIRST_STEP = math.log(1.5)
"""The first change in the allowed expected loss. Each further step in the same direction is twice as long."""
_MAX_STEPS_ONE_WAY = 6
_MAX_SOLVES = 24
_CLOSE_ENOUGH = 1e-3
"""The bisection ends when the allowed expected loss is known to this share."""
_GAP = 1e-4
"""The solves need no proof."""


class Outcome(NamedTuple):
    designs: list[Design] | None
    verdict: Confidence


def check_floors(problem: Problem, floors: Mapping[str, float]) -> None:
    """Raise unless there are floors whose chance can be drawn."""
    if not floors:
        remedy = "Add one under [require] (for spares, give a target), or leave the confidence out."
        if any("protection" in part.given for block in problem.blocks for part in block.parts):
            remedy = (
                "A protection level is itself a chance. For it to allow for the uncertain rates, use uncertainty "
                "(--uncertainty) in place of the confidence."
            )
        raise InputError("a confidence is the chance of meeting a floor, and there is none", remedy, place="confidence")
    for name in floors:
        if name not in FLOORS:
            remedy = "Put the floor on the system's reliability, availability or MTBF, or leave the confidence out."
            raise InputError(f"the chance of meeting a floor on {name} cannot be found", remedy, place="confidence")


def confident_design(question: Question) -> Outcome:
    """The best design that was found to have the problem's confidence, or else the best chance that was seen."""
    formulation = question.formulation
    check_floors(formulation.problem, formulation.floors)
    finder = _Finder(question)
    try:
        with question.control.silenced():
            finder.bisect()
        if finder.accepted:
            with question.control.enforced():
                finder.exchange()
    except Stopped:
        pass
    fresh = finder.draws.afresh(_CHECK_DRAWS * finder.draws.count)
    ranked = sorted(finder.accepted, key=finder.accepted.__getitem__)
    # The last check goes to the safest design, in case those near the edge all fail.
    for designs in dict.fromkeys([*ranked[: _MAX_CHECKS - 1], *ranked[-1:]]):
        found = _judged(fresh, designs, formulation.floors)
        if found["at_least"] >= found["asked"]:
            return Outcome(list(designs), found)
    return Outcome(None, {"asked": finder.confidence, "chance": finder.best_chance, "draws": finder.draws.count})


def verdict(problem: Problem, designs: Sequence[Design], floors: Mapping[str, float]) -> Confidence:
    """The chance that a given design meets the floors, on the draws that a search would check it with."""
    check_floors(problem, floors)
    draws = _search_draws(problem, floors)
    return _judged(draws.afresh(_CHECK_DRAWS * draws.count), designs, floors)


def _search_draws(problem: Problem, floors: Mapping[str, float]) -> Draws:
    assert problem.confidence is not None
    measures: list[Basis] = ["reliability"] if "reliability" in floors else []
    if floors.keys() - {"reliability"}:
        measures.append("availability")
    count = max(usual_count(problem), round(_FEWEST_MISSES / (1 - problem.confidence)))
    return Draws(problem, measures, count, stream=1)


def _judged(draws: Draws, designs: Sequence[Design], floors: Mapping[str, float]) -> Confidence:
    hits = int(meets(draws.system(designs), floors).sum())
    return {
        "asked": draws.problem.confidence or 0.0,
        "chance": hits / draws.count,
        "at_least": lower_limit(hits, draws.count, _DOUBT),
        "certainty": CERTAINTY,
        "draws": draws.count,
    }


class _Finder:
    def __init__(self, question: Question) -> None:
        self._question, self._formulation = question, (formulation := question.formulation)
        self.confidence = formulation.problem.confidence or 0.0
        self.draws = _search_draws(formulation.problem, formulation.floors)
        count = self.draws.count
        self._hits_needed = next(
            hits
            for hits in range(math.floor(self.confidence * count), count + 1)
            if hits == count or lower_limit(hits, count, _DOUBT) >= self.confidence
        )
        self._ceilings = {name: ceiling_of(name, level) for name, level in formulation.floors.items()}
        self._passes: dict[tuple[Design, ...], bool] = {}
        self.accepted: dict[tuple[Design, ...], float] = {}
        """The minimised value of each design that has passed on the search's draws."""
        self.best_chance = 0.0

    def bisect(self) -> None:
        """Find the loosest floors on the expected figures whose best design passes."""
        self._calibrate()
        tight, loose = -math.inf, math.inf
        shift, step = 0.0, _FIRST_STEP
        for solves in range(1, _MAX_SOLVES + 1):
            designs = self._best_within(shift)
            # Floors that no design reaches are too tight as well, so the answer lies on their looser side.
            if designs is None or self._passes[designs]:
                tight = shift
            else:
                loose = shift
            if loose - tight <= _CLOSE_ENOUGH or (loose - tight == math.inf and solves > _MAX_STEPS_ONE_WAY):
                return
            if loose - tight < math.inf:
                shift = (tight + loose) / 2
            else:
                shift, step = (tight + step if loose == math.inf else loose - step), 2 * step

    def exchange(self) -> None:
        best = min(self.accepted, key=self.accepted.__getitem__)
        for designs, value in exchanged(self._formulation, self.draws, best, self._hits_needed):
            self.accepted[designs] = value

    def _calibrate(self) -> None:
        """Move each floor by how far its figure's percentile lies from its mean, in a design that meets them all."""
        if (designs := self._best_within(0.0)) is None:
            return
        system = self.draws.system(designs)
        for name in self._ceilings:
            values = system[column_of(name)]
            mean = values.mean() if name not in LOSSES else -np.log1p(np.maximum(np.expm1(-values).mean(), 1e-16 - 1))
            if (percentile := np.quantile(values, self.confidence)) > 0 and mean > 0:
                self._ceilings[name] *= float(mean / percentile)

    def _best_within(self, shift: float) -> tuple[Design, ...] | None:
        """The best design whose expected losses are within the ceilings times exp(shift), which is then judged."""
        if why := self._question.control.stop:
            raise Stopped(why)
        floors = {name: level_of(name, ceiling * math.exp(shift)) for name, ceiling in self._ceilings.items()}
        found = self._question.ask(replace(self._formulation, floors=floors), _GAP).found
        if found.option_ids is None:
            return None
        designs = tuple(self._question.menus.designs(found.option_ids))
        if designs not in self._passes:
            hits = int(meets(self.draws.system(designs), self._formulation.floors).sum())
            self._passes[designs] = hits >= self._hits_needed
            self.best_chance = max(self.best_chance, hits / self.draws.count)
            if self._passes[designs]:
                self.accepted[designs] = found.value
        return designs


Builder = Callable[[Answer, Sequence[Design] | None], Result]


def confident_result(formulation: Formulation, control: SolveControl, method: str, build: Builder) -> Result:
    """The result for a problem with a `confidence`. It is never `optimal`, and has no bound."""
    # The draws judge a design by combining its subsystems' own figures, so the menus must do the same.
    question = pose(formulation, control, method, true_reliability=False)
    if not question.menus.complete:  # The limits alone rule out every design, whatever the rates.
        return build(question.answer(formulation, SearchState(bound=float("inf"))), None)
    designs, verdict = confident_design(question)
    stop = control.stop or "finished"
    result = build(question.answer(formulation, SearchState(stop=stop)), designs)
    notes = [
        f"The expected {label(name)}, {measure(name, result.measures[name])}, is below its floor. The floor is met at "
        "most rates, but a few high ones pull the mean down."
        for name, floor in formulation.floors.items()
        if result.measures.get(name, floor) < floor
    ]
    return replace(
        result,
        stopped=None if stop == "finished" else stop,
        status="unknown" if designs is None else "feasible",
        bound=None,
        gap=None,
        prices={},
        notes=[*result.notes, *notes],
        uncertainty={"confidence": verdict},
    )
