"""The shapes of a result's `capacity`, `uncertainty`, `upgrade` and `backtest`.

Each is a plain dictionary with declared keys, so it is indexed, saved and compared as any other, while an editor or a
type checker knows what it holds. A key marked `NotRequired` is there only when its figure is known.
"""

from typing import Literal, NotRequired, TypedDict


class SubsystemCapacity(TypedDict):
    name: str
    installed: NotRequired[float]
    """With every unit working. A subsystem with no capacity has none, and passes everything while it is up."""
    without_largest: NotRequired[float]
    unserved: NotRequired[float]
    """The mean shortfall if no other subsystem ever failed."""


DemandBand = TypedDict("DemandBand", {"from": float, "to": float, "share": float, "enough": float, "short": float})
"""A range of demand, its share of the time, and the chances that the system delivers it and that it does not."""


class Capacity(TypedDict):
    """The system against its demand."""

    peak: float
    mean: float
    levels: int
    """How many levels the demand has."""
    subsystems: list[SubsystemCapacity]
    basis: NotRequired[Literal["reliability", "availability"]]
    """What the chances below are."""
    steps: NotRequired[list[float]]
    """The outputs that the system can have, up to the peak. The next three lists have an entry for each."""
    shares: NotRequired[list[float]]
    enough: NotRequired[list[float]]
    short: NotRequired[list[float]]
    bands: NotRequired[list[DemandBand]]


class Interval(TypedDict):
    """The 5%, 50% and 95% points of a figure, and how far the draws may have misplaced them."""

    low: float
    median: float
    high: float
    error: float


class FloorChance(TypedDict):
    chance: float
    error: float


class Confidence(TypedDict):
    """The chance that was asked for, and the share of the draws in which the design meets its floors."""

    asked: float
    chance: float
    draws: int
    at_least: NotRequired[float]
    """A lower limit on the true chance, which holds with this `certainty`. Neither is there without a design."""
    certainty: NotRequired[float]


class UncertainPart(TypedDict):
    """The system's `measure` if one part's failure rate proves to be at its 5% or its 95% point."""

    subsystem: str
    part: str
    measure: str
    rate_low: float
    rate_high: float
    low: float
    high: float


class DesignDifference(TypedDict):
    subsystem: str
    point: str
    chosen: str


class PointDesign(TypedDict):
    """The best design for the point values of the rates."""

    status: str
    changes: list[DesignDifference]
    promised: NotRequired[dict[str, float]]
    """Its measures at the point values. `measures` has their expectations."""
    measures: NotRequired[dict[str, float]]
    uses: NotRequired[dict[str, float]]
    floors: NotRequired[dict[str, FloorChance]]


class Uncertainty(TypedDict, total=False):
    """What uncertain failure rates mean for the design."""

    confidence: Confidence
    quadrature_error: float
    draws: int
    seed: int
    level: float
    intervals: dict[str, Interval]
    floors: dict[str, FloorChance]
    """The chance that each floor is really met, and under `all` that they are together."""
    parts: list[UncertainPart]
    point_design: PointDesign


class TrainCopies(TypedDict):
    name: str
    """That of its group, or else those of the subsystems that it copies."""
    copies: int
    required: int
    arrangement: str
    subsystems: list[str]
    """Those of which each copy has its own."""
    shared: list[str]


class UnitChanges(TypedDict):
    """Counts by part."""

    keep: dict[str, int]
    remove: dict[str, int]
    add: dict[str, int]


class Upgrade(TypedDict):
    """The design against today's plant."""

    changes: dict[str, UnitChanges]
    new_spend: dict[str, float]
    """By sunk resource."""
    downtime_saved: NotRequired[float]
    """In hours a year."""
    saving: NotRequired[float]
    """In downtime, lost revenue and running costs, per unit of time."""
    payback: NotRequired[float]
    """In units of time, with no discounting."""
    npv: NotRequired[float]
    """With a service life: the present value of the saving, less the new spend."""
    discounted_payback: NotRequired[float]
    """The service life, in units of time, at which that is 0."""


class Backtested(TypedDict):
    """The stock against the recorded demand that was held back from its planning."""

    planned_on: float
    """The length of the history that the plan saw. `replayed` is that of the rest."""
    replayed: float
    expected: float
    """The units that the plan expected to be demanded in the rest."""
    demanded: float
    met: float
    promised: float
    """The fill rate that the plan gives the parts of the history. `fill_rate` is the one that was met."""
    fill_rate: float
    usual_rule: NotRequired[float]
    """The fill rate that the stock of the usual rule met."""


class CutSet(TypedDict):
    events: list[str]
    probability: float
    """The product of its events' own."""


class TopEvent(TypedDict):
    name: str
    measure: str
    """The one that is its probability: `unreliability` or `unavailability`."""
    changed: list[str]
    """The events that do not keep today's units, or that have another decision."""
    cut_sets: list[CutSet]
    """The likeliest of the minimal ones, in order."""
