"""Where `solve` and `evaluate` hand over when failure rates are uncertain."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.question import Answer, pose
from optalloc.allocate.risk.confidence import confident_design
from optalloc.allocate.search.state import SearchState
from optalloc.model.blocks import Design
from optalloc.model.formatting import measure
from optalloc.model.result import Result
from optalloc.model.wording import label
from optalloc_solvers.base import SolveControl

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
