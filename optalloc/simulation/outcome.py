"""What a simulation found."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from optalloc.model.json_text import to_json
from optalloc.model.problem import FORMAT
from optalloc.present import simulation

if TYPE_CHECKING:
    import pandas as pd

Verdict = Literal["inside", "near", "approximate", "disagrees"]


@dataclass(frozen=True)
class Estimate:
    """A simulated figure and its confidence interval, beside the analytic one where there is one.

    Example:
        >>> simulation = optalloc.simulate(optalloc.solve("examples/controller_pair.toml"), events=20_000)
        >>> estimate = simulation.measures["availability"]
        >>> estimate.low <= estimate.value <= estimate.high
        True
    """

    value: float | None
    """None where no such event was seen; `low` and `high` then give a one-sided bound."""
    low: float
    high: float
    seen: int
    """The failures, or other events, that it rests on."""
    analytic: float | None = None
    verdict: Verdict | None = None
    """The analytic figure is `inside` the interval; `near`, outside by no more than chance explains among so many
    figures; outside and known to be `approximate`; or it `disagrees`."""


@dataclass(frozen=True, repr=False)
class Simulation:
    """Estimates under the names that a `Result` gives its measures.

    Example:
        >>> simulation = optalloc.simulate(optalloc.solve("examples/controller_pair.toml"), seed=7, events=20_000)
        >>> simulation.seed, "availability" in simulation.measures
        (7, True)
    """

    measures: Mapping[str, Estimate]
    subsystems: Mapping[str, Mapping[str, Estimate]]
    curves: Mapping[float, Mapping[str, Estimate]]
    """The system's R(t) and A(t), by time."""
    seed: int
    events: int
    confidence: float
    runs: int | None = None
    """The number of missions."""
    horizon: float | None = None
    """The time for which the whole system's long run was watched."""
    notes: Sequence[str] = field(default=())
    name: str | None = None
    time_unit: str = "hours"
    mission_time: float | None = None
    currency: str | None = None

    @property
    def agrees(self) -> bool:
        """No analytic figure is further from the simulated one than chance explains."""
        return all(row["verdict"] != "disagrees" for row in self._rows())

    def _rows(self) -> Iterator[dict[str, Any]]:
        groups: list[tuple[str | None, float | None, Mapping[str, Estimate]]] = [(None, None, self.measures)]
        groups += [(None, time, estimates) for time, estimates in self.curves.items()]
        groups += [(name, None, estimates) for name, estimates in self.subsystems.items()]
        for name, time, estimates in groups:
            for measure, estimate in estimates.items():
                yield {"subsystem": name, "time": time, "measure": measure, **vars(estimate)}

    def to_dict(self) -> dict[str, Any]:
        def plain(estimates: Mapping[str, Estimate]) -> dict[str, Any]:
            return {measure: dict(vars(estimate)) for measure, estimate in estimates.items()}

        return {
            "format": FORMAT,
            "agrees": self.agrees,
            **vars(self),
            "notes": list(self.notes),
            "measures": plain(self.measures),
            "curves": [{"time": time, "measures": plain(own)} for time, own in self.curves.items()],
            "subsystems": [{"name": name, "measures": plain(own)} for name, own in self.subsystems.items()],
        }

    def to_json(self) -> str:
        return to_json(self.to_dict())

    def to_frame(self) -> "pd.DataFrame":
        """A row for each estimate. The system's have no `subsystem`, and only those of the curves have a `time`."""
        import pandas as pd

        return pd.DataFrame(self._rows())

    def __str__(self) -> str:
        return simulation.text(self)

    def __repr__(self) -> str:
        return f"<Simulation: {simulation.headline(self)}>"

    def _repr_html_(self) -> str:
        return simulation.html(self)
