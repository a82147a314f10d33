"""What both tasks show of an answer: how far the search has come, the result, and the curve around it."""

from dataclasses import dataclass
from typing import Any

from optalloc.model.result import Result
from optalloc.ui.solving import Solving


@dataclass
class Slider:
    """Picks a point of the curve from the keyboard."""

    last: int
    place: int
    words: str


def answer_view(solving: Solving | None, shown: Result | None, picked: int | None = None) -> dict[str, Any] | None:
    """`shown` is the answer, or the design at the point `picked` of its curve."""
    if solving is None:
        return None
    # This is read first, so that a page never says that the work is done and yet lacks its last part.
    is_running = solving.is_running
    result, curve = shown or solving.result or solving.so_far, solving.curve
    status = str(solving.progress) if solving.result is None else "Tracing the curve"
    view: dict[str, Any] = {
        "status": ("Stopping" if solving.is_stopping else status) if is_running else "",
        "result": result,
        "is_final": solving.result is not None,
        "curve": None,
        "curve_notes": [solving.why_no_curve] if solving.why_no_curve else [],
    }
    if curve is not None and curve.rows and solving.result is not None:
        place = curve.place_of(solving.result) if picked is None else picked
        view["curve"] = curve.chart(solving.result, picked)
        view["slider"] = Slider(len(curve.rows) - 1, place, curve.words_for(place))
        view["curve_notes"] = curve.notes
    return view
