"""How far a search has come, in words."""

import math
import time

from optalloc.model.formatting import measure, percent


class Progress:
    """Called with the best objective so far and its bound, as `solve` calls its `progress`."""

    def __init__(self, task: str, goal: str | None) -> None:
        self._task, self._goal, self._began = task, goal, time.monotonic()
        self.latest: tuple[float | None, float] | None = None

    def __call__(self, best: float | None, bound: float) -> None:
        self.latest = best, bound

    @property
    def has_design(self) -> bool:
        return self.latest is not None and self.latest[0] is not None

    def __str__(self) -> str:
        lead = f"{self._task}: {time.monotonic() - self._began:.0f} s"
        if self.latest is None or self.latest[0] is None:
            return lead
        best, bound = self.latest[0], self.latest[1]
        figure = measure(self._goal or "", best)
        return f"{lead}, best {figure}, gap {percent(self._gap(best, bound))}"

    def _gap(self, best: float, bound: float) -> float:
        if self._goal in ("reliability", "availability") and min(best, bound) > 0:
            best, bound = math.log(best), math.log(bound)
        larger = max(abs(best), abs(bound))
        return 1.0 if larger == math.inf else abs(best - bound) / larger if larger else 0.0
