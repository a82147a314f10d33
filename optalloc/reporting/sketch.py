"""The block diagram of a problem whose decisions are still open."""

from optalloc.model.blocks import ResolvedSubsystem
from optalloc.model.problem import Problem
from optalloc.model.registry import scheme_named
from optalloc.model.result import Result, SubsystemResult
from optalloc.model.trains import Trains
from optalloc.reporting.diagram import Drawing, block_diagram


def sketch(problem: Problem) -> Drawing:
    """Each card says how many units may be fitted. A train has one copy to spare, where it may."""
    cards = [
        SubsystemResult(
            block.name, block.schemes[0], 0, 1, {}, {}, {}, {}, None, arrangement=_choice(block), parent=_parent(block)
        )
        for block in problem.blocks
    ]
    trains = Trains.of(problem.structure)
    copies = {
        number: next((count for count in train.copies if count > train.required), train.copies[-1])
        for number, train in enumerate(trains.all if trains else ())
    }
    return block_diagram(Result("unknown", "", subsystems=cards), problem.structure, copies)


def _parent(block: ResolvedSubsystem) -> str | None:
    return block.parts[0].parent if block.parts else None


def _choice(block: ResolvedSubsystem) -> str:
    if not block.parts or scheme_named(block.schemes[0]).tags.holds_stock:
        return block.schemes[0]
    high: int | None
    if block.lineup is not None:
        low = high = len(block.lineup)
    else:
        low, high = (block.units.low, block.units.high) if block.units else (block.required, None)
    low = max(low, block.required) if block.fitted == "always" else 0
    count = f"{low} or more" if high is None else f"{low} to {high}" if low < high else str(low)
    return f"{count}, {block.required} needed" if block.required > 1 else f"{count} unit{'s' * (count != '1')}"
