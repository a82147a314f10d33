"""Where `solve` and `evaluate` hand over when failure rates are uncertain."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.risk.confidence import confident_design
from optalloc.allocate.search.solvers import Allocator
from optalloc.allocate.search.state import SearchState
from optalloc.model.blocks import Design
from optalloc.model.formatting import measure
from optalloc.model.result import Result
from optalloc.model.wording import label

Builder = Callable[[SearchState, Sequence[Design] | None], Result]


def confident_result(formulation: Formulation, menus: Menus, allocator: Allocator, build: Builder) -> Result:
    """The result for a problem with a `confidence`. It is never `optimal`, and has no bound."""
    if not menus.complete:  # The limits alone rule out every design, whatever the rates.
        return build(SearchState(bound=float("inf")), None)
    designs, verdict = confident_design(formulation, menus, allocator)
    stop = allocator.control.stop or "finished"
    result = build(SearchState(stop=stop), designs)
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
