"""The answer: a design, its figures, and how far it is proven."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Literal, Self

from optalloc.model import saved_problem
from optalloc.model.blocks import NOT_FITTED, Design
from optalloc.model.errors import InputError
from optalloc.model.json_text import json_pieces
from optalloc.model.long_list import ByName
from optalloc.model.problem import FORMAT, Problem, check_format
from optalloc.model.records import Backtested, Capacity, TopEvent, TrainCopies, Uncertainty, Upgrade

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["optimal", "feasible", "infeasible", "unknown"]


@dataclass(frozen=True)
class SubsystemResult:
    """One subsystem's design and figures. A decision that its scheme does not have is None.

    Example:
        >>> pumps = optalloc.solve("examples/pumping_station.toml").subsystems["Pumps"]
        >>> pumps.scheme, pumps.required
        ('standby', 2)
    """

    name: str
    scheme: str
    units: int
    required: int
    parts: Mapping[str, int]
    measures: Mapping[str, float]
    uses: Mapping[str, float]
    costs: Mapping[str, float]
    """Running costs per unit of time, by cause."""
    importance: float | None
    """Birnbaum's: the system's gain in reliability or availability for each gain in this subsystem's."""
    lineup: Sequence[str] | None = None
    warm: int | None = None
    crews: int | None = None
    """None is also as many as are needed."""
    repair_rate: float | None = None
    pm_interval: float | None = None
    """Infinite is run to failure."""
    announced: bool | None = None
    stock: int | None = None
    to_buy: int | None = None
    parameters: Mapping[str, float] | None = None
    at_range_end: Mapping[str, str] | None = None
    """The decisions that sit at the "min" or "max" of what was allowed."""
    description: str | None = None
    """That of its part, if it has one type."""
    decisions: Mapping[str, float] | None = None
    """Each further decision of its scheme, by key."""
    arrangement: str | None = None
    """Its scheme's own words for what to fit, where the units and `required` do not say it."""
    parent: str | None = None
    """For a stock of a sub-assembly, the part that it is fitted in."""
    site_stock: Mapping[str, int] | None = None
    """How its `stock` is spread over the sites."""
    copies: int | None = None
    """How many there are, if a train copies it. `units` and `measures` are of one copy, `uses` and `costs` of all."""

    @property
    def is_fitted(self) -> bool:
        """False where the design leaves it out."""
        return self.scheme != NOT_FITTED

    def to_dict(self) -> dict[str, Any]:
        return {key: _copied(value) for key, value in vars(self).items()}


@dataclass(frozen=True, repr=False)
class Result:
    """`optimal` and `infeasible` are proven; `feasible` is a design that fits; `unknown` is no design found in time.

    An evaluated design that breaks a limit or floor is `infeasible`, and keeps its figures.

    Example:
        >>> result = optalloc.solve("examples/pumping_station.toml")
        >>> result.status, result.measures["availability"] > 0.999, len(result.to_frame())
        ('optimal', True, 4)
    """

    status: Status
    method: str
    objective: float | None = None
    bound: float | None = None
    """No design does better than this, in the objective's own terms."""
    gap: float | None = None
    """Relative, on what is minimised: -log of reliability or availability, 1 / MTBF, cost with lost revenue, or use."""
    measures: Mapping[str, float] = field(default_factory=dict)
    uses: Mapping[str, float] = field(default_factory=dict)
    costs: Mapping[str, float] = field(default_factory=dict)
    """`total_cost` by cause."""
    prices: Mapping[str, float] = field(default_factory=dict)
    """About what one more of each limited resource would improve the objective by."""
    weakest: Sequence[str] = ()
    """The subsystems most to blame for the system's failures, worst first; at most ten."""
    usual_rule: Mapping[str, float] | None = None
    """For spares: the `fill_rate` common to all parts that does as well, what it reaches, and its `uses.NAME`.

    Where the proposal was chosen on its fill rate, what the rule reaches is its `overall_fill_rate`."""
    reason: str | None = None
    """Why it is infeasible."""
    stopped: Literal["time", "interrupted", "memory"] | None = None
    assumptions: Sequence[str] = ()
    notes: Sequence[str] = ()
    name: str | None = None
    goal: str | None = None
    """The name of the objective."""
    limits: Mapping[str, float] = field(default_factory=dict)
    require: Mapping[str, float] = field(default_factory=dict)
    time_unit: str = "hours"
    mission_time: float | None = None
    subsystems: Sequence[SubsystemResult] = ()
    problem: Problem | None = field(default=None, compare=False)
    """`load_result` restores it, though for a very long parts list only once something needs it."""
    _designs: Sequence[Design] = field(default=(), compare=False)
    # A released program may build a result by position, so new fields go last.
    warnings: Sequence[str] = ()
    """What may make this the answer to another problem than was meant: a guess, a default or an unused input."""
    uncertainty: Uncertainty | None = None
    """With uncertain rates: `intervals`, the chances of the `floors`, the `parts` that matter, the `point_design`."""
    capacity: Capacity | None = None
    """With a demand: its `peak` and `mean`, what the `subsystems` have installed, and the chances at `steps`."""
    lower_bounds: Sequence[str] = ()
    """The `measures` that are only lower bounds. A complement, such as `unreliability`, is then an upper bound."""
    sites: Mapping[str, Mapping[str, float]] | None = None
    """Each site's `size` and `stock`, and the `backorders`, `fill_rate` and `availability` of its own systems."""
    stock_today: Mapping[str, float] | None = None
    """For spares: the `stock` on hand and on order, and the measures that it achieves."""
    excess: Mapping[str, int] | None = None
    """For spares: by part, the units owned beyond what a plan from empty shelves would hold."""
    without_pooling: Mapping[str, float] | None = None
    """For spares: the `stock` and `uses.NAME` that the same service takes if only the bases hold spares."""
    baseline: "Result | None" = None
    """With existing plant: the result of today's design."""
    upgrade: Upgrade | None = None
    """Against that: the `changes`, `new_spend`, `downtime_saved` (hours a year), `saving`, `payback` and `npv`."""
    currency: str | None = None
    """What its costs are in, if the problem says."""
    trains: Sequence[TrainCopies] | None = None
    """Each train's `copies`, how many are `required`, and its `arrangement`, such as "N+1 (2oo3)"."""
    _saved_problem: Any = field(default=None, compare=False)
    present_costs: Mapping[str, float] | None = None
    """With a service life: `life_cycle_cost` by cause, of which `purchase` is the new spend."""
    constrained: bool = False
    """Whether it was solved under constraints of the caller's own. They are not part of `problem`."""
    backtest: Backtested | None = None
    """For spares that were planned on the start of a history: the fill rate that they met on the rest."""
    top_event: TopEvent | None = None
    """For a fault tree: its `name`, the events that are `changed`, and the likeliest minimal `cut_sets`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "subsystems", ByName(self.subsystems))

    @property
    def _can_be_solved_again(self) -> bool:
        """Whether solving its problem again would ask the same question."""
        return self.method != "evaluate" and not self.constrained

    def to_dict(self) -> dict[str, Any]:
        problem = self._saved_problem if self.problem is None else saved_problem.saved(self.problem)
        return self._figures() | {"problem": problem}

    def _figures(self) -> dict[str, Any]:
        saved = {key: _copied(getattr(self, key)) for key in _SAVED}
        saved["baseline"] = self.baseline and self.baseline._figures()
        return {"format": FORMAT, **saved, "subsystems": [subsystem.to_dict() for subsystem in self.subsystems]}

    def to_json(self) -> str:
        return "".join(self._json_pieces())

    def _json_pieces(self) -> Iterator[str]:
        # The subsystems' own fields serve as they are. Copying them would double the memory of a long list.
        rows = [vars(subsystem) for subsystem in self.subsystems]
        return json_pieces(replace(self, subsystems=()).to_dict() | {"subsystems": rows})

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Open what `to_dict` or `--json` saved."""
        try:
            check_format(data["format"])
            subsystems = [SubsystemResult(**subsystem) for subsystem in data["subsystems"]]
            saved = {key: data[key] for key in _SAVED if key in data or key in _FIRST_RELEASED}
            saved["baseline"] = data.get("baseline") and cls.from_dict(data["baseline"])
            return cls(**saved, subsystems=subsystems, _saved_problem=data.get("problem"))
        except (KeyError, TypeError) as error:
            raise InputError(f"this is not a saved result ({error})", "Give what to_dict or --json wrote.") from error

    def to_frame(self) -> "pd.DataFrame":
        """A row for each subsystem."""
        import pandas as pd

        return pd.DataFrame(_summary().records(self))

    def __str__(self) -> str:
        return str(_summary().text(self, most_rows=60))

    def __repr__(self) -> str:
        return f"<Result: {_summary().headline(self)}>"

    def _repr_html_(self) -> str:
        return str(_summary().html(self, most_rows=60))


_SAVED = [
    entry.name for entry in fields(Result) if entry.name not in ("subsystems", "problem", "_designs", "_saved_problem")
]
_FIRST_RELEASED = frozenset({"status", "method", "objective", "bound", "gap", "measures", "uses", "limits", "require"})
"""Every saved result has these. A field that a later release added takes its default."""


def _summary() -> Any:
    """Presentation lies above this layer, and is loaded only when a result is shown."""
    from optalloc.present import summary

    return summary


def _copied(value: Any) -> Any:
    return dict(value) if isinstance(value, dict) else list(value) if isinstance(value, list | tuple) else value
