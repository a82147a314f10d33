"""What a design means for a fault tree: which events it changes, and the likeliest ways to the top event."""

from collections.abc import Sequence

from optalloc.model.blocks import Design
from optalloc.model.records import TopEvent
from optalloc_solvers.base import Floats
from optalloc_solvers.bdd.cut_sets import likeliest_cut_sets
from optalloc_solvers.bdd.diagram import Diagram

_CUT_SETS = 10


def top_event(name: str, measure: str, diagram: Diagram | None, designs: Sequence[Design], fails: Floats) -> TopEvent:
    """`fails` is each event's `measure`, which is its unreliability or its unavailability."""
    names = [design.block.name for design in designs]
    return {
        "name": name,
        "measure": measure,
        "changed": [design.block.name for design in designs if _is_changed(design)],
        "cut_sets": [
            {"events": [names[place] for place in places], "probability": chance}
            for chance, places in likeliest_cut_sets(diagram or Diagram.in_series(len(names)), fails, _CUT_SETS)
        ],
    }


def _is_changed(design: Design) -> bool:
    """Whether it has any other decision, or other units than today's, which by default are one of its first part."""
    block = design.block
    today = block.existing or tuple(int(kind == 0) for kind in range(len(block.parts)))
    return tuple(map(design.lineup.count, range(len(block.parts)))) != today or bool(design.choices or design.stock)
