"""Whether common cause is what puts a problem's floors out of reach."""

from dataclasses import replace

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.question import ANY_DESIGN, ask
from optalloc.model.blocks import ResolvedSubsystem
from optalloc.model.errors import InputError, first_few
from optalloc_solvers.base import SolveControl


def common_cause_reason(formulation: Formulation, control: SolveControl) -> list[str]:
    """A clause that says so, if the same problem with every beta at 0 is found to have a design."""
    problem = formulation.problem
    names = [f'"{block.name}"' for block in problem.blocks if _has_common_cause(block)]
    if not names:
        return []
    independent = problem.with_blocks([_without_common_cause(block) for block in problem.blocks])
    try:
        other = Formulation.of(independent, formulation.objective, formulation.limits, formulation.floors)
        found = ask(other, control, gap=ANY_DESIGN).found
    except InputError:
        return []
    if found.refs is None or control.stop:
        return []
    return [
        f"common cause is why, as it could be met with no common_cause in {first_few(names, 3)}, "
        "so lower that or mix different parts"
    ]


def _has_common_cause(block: ResolvedSubsystem) -> bool:
    return any(part.common_cause or part.common_cause_detected for part in block.parts)


def _without_common_cause(block: ResolvedSubsystem) -> ResolvedSubsystem:
    if not _has_common_cause(block):
        return block
    parts = tuple(replace(part, common_cause=0.0, common_cause_detected=None) for part in block.parts)
    return replace(block, parts=parts)
