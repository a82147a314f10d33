"""The figures of a whole system, each declared once.

The objectives that a problem accepts, the columns of the menus, the test of a floor, and the lines of a result all
derive from these declarations. To add a measure that adds up over subsystems, declare it here and have the schemes'
`evaluate` return its `figure`. A field of the same name in `Require` lets a problem set a floor or a ceiling on it.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Literal

Basis = Literal["reliability", "availability", "mttf"]
Column = Literal["log", "reciprocal", "sum", "complement", "money"]
Charge = Literal["outages", "lost revenue", "purchase"]
Unit = Literal["chance", "time", "rate", "number", "money rate", "money"]

RUNNING_COST = "running_cost"
_AT_SITE = "availability at "


@dataclass(frozen=True)
class Measure:
    """One figure of a system: which way is better, how a search adds it up, and how it is written."""

    name: str
    label: str
    sense: Literal["max", "min"]
    """Whether more or less is better. What `require` gives is a floor for "max", and a ceiling for "min"."""
    unit: Unit
    """A "chance" is written so that the digits of its complement show. A "rate" is per unit of time, and
    "money" is a present value over the service life."""
    column: Column | None = None
    """What adds up over subsystems in series, less being better. With None it is reported, but never searched on.

        log         -log of the measure
        reciprocal  1 / the measure
        sum         the measure itself
        complement  1 - the measure, of which each subsystem's `figure` is its own share
        money       running costs. The charges on the whole system's figures come on top: see `charges`
    """
    basis: Basis = "availability"
    """What a scheme is asked to evaluate in order to give it."""
    figure: str = ""
    """The scheme's figure that fills a "sum" or "complement" column. By default it has the measure's name."""
    stand_in: str = ""
    """The figure that counts for a design which does not have that one. By default such a design adds 0."""
    objective: bool = True
    """Whether `maximize` or `minimize` may name it."""
    needs: Literal["demand", "stock"] | None = None
    """What a problem must have for it to mean anything."""
    charges: frozenset[Charge] = frozenset()
    """What a "money" measure counts beside the subsystems' running costs."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "figure", self.figure or self.name)

    @property
    def adds_up(self) -> bool:
        """Whether its column is a plain sum of the subsystems' figures, which holds only in series."""
        return self.column in ("sum", "complement") and self.needs != "demand"

    def to_column(self, value: float, complement: float | None = None) -> float:
        """The total of its column that a value stands for. A chance near 1 keeps its digits by its `complement`."""
        rest = 1 - value if complement is None else complement
        match self.column:
            case "log":
                return -math.log1p(-rest) if rest <= 0.5 else -math.log(value) if value else math.inf
            case "reciprocal":
                return 1 / value if value else math.inf
            case "complement":
                return rest
        return value

    def from_column(self, total: float) -> float:
        match self.column:
            case "log":
                return math.exp(-total)
            case "reciprocal":
                return 1 / total if total else math.inf
            case "complement":
                return 1 - total
        return total

    def slope(self, value: float) -> float:
        """How far it moves from `value` for each unit that its column moves."""
        if self.column == "reciprocal" and value < 1e150:
            return value**2
        return value if self.column in ("log", "reciprocal") else 1.0

    def falls_short(self, reached: float, required: float, slack: float = 0.0) -> bool:
        """Whether a value breaks its floor or ceiling by more than the share `slack`."""
        return reached > required * (1 + slack) if self.sense == "min" else reached < required * (1 - slack)

    @property
    def best(self) -> str:
        """The word for the best value, as in "the longest MTBF"."""
        if self.unit == "time":
            return "longest" if self.sense == "max" else "shortest"
        return "highest" if self.sense == "max" else "lowest"

    @property
    def requirement(self) -> str:
        """The word that follows its floor or ceiling, as in "0.99 required"."""
        return "required" if self.sense == "max" else "allowed"


_OUTAGES: frozenset[Charge] = frozenset({"outages"})

MEASURES = {
    measure.name: measure
    for measure in (
        Measure("reliability", "reliability", "max", "chance", "log", basis="reliability"),
        Measure("availability", "availability", "max", "chance", "log"),
        Measure("production_availability", "production availability", "max", "chance", "log", needs="demand"),
        Measure("unserved", "unserved", "min", "number", "sum", needs="demand"),
        Measure("pfd_iec", "PFDavg by IEC 61508-6", "min", "number", "sum", stand_in="unavailability"),
        Measure("pfh", "PFH", "min", "rate", "sum"),
        Measure("spurious_trip_rate", "spurious trip rate", "min", "rate", "sum"),
        Measure("mttf", "MTTF", "max", "time", "reciprocal", basis="mttf"),
        Measure("mtbf", "MTBF", "max", "time", "reciprocal"),
        Measure("mttr", "MTTR", "min", "time", objective=False),
        Measure("fill_rate", "fill rate", "max", "chance", "complement", figure="unmet_demand", needs="stock"),
        Measure("backorders", "backorders", "min", "number", "sum", needs="stock"),
        Measure(RUNNING_COST, "running cost", "min", "money rate", "money", objective=False),
        Measure("total_cost", "total cost", "min", "money rate", "money", charges=_OUTAGES),
        Measure("profit", "profit", "max", "money rate", "money", charges=_OUTAGES | {"lost revenue"}),
        Measure("life_cycle_cost", "life-cycle cost", "min", "money", "money", charges=_OUTAGES | {"purchase"}),
        Measure("npv", "NPV", "max", "money", "money", charges=_OUTAGES | {"lost revenue", "purchase"}),
    )
}
"""In the order in which a result lists them."""
PRODUCTION = tuple(name for name, measure in MEASURES.items() if measure.needs == "demand")
"""The measures that count how much is delivered."""


@functools.lru_cache(maxsize=1024)
def measure_named(name: str | None) -> Measure | None:
    """None for any other name, such as a resource's. Each site's own availability is a measure too."""
    if name and name.startswith(_AT_SITE):
        return replace(MEASURES["availability"], name=name, label=name, figure=name, objective=False, needs="stock")
    return MEASURES.get(name or "")


def declared(name: str) -> Measure:
    """The declaration of a name that is known to be a measure's, such as that of a floor."""
    found = measure_named(name)
    assert found is not None, name
    return found


def has_unit(name: str | None, *units: Unit) -> bool:
    """Whether a name is that of a measure with one of these units."""
    return (found := measure_named(name)) is not None and found.unit in units


def measures_in(*units: Unit) -> tuple[str, ...]:
    """The names of the measures that have one of these units."""
    return tuple(name for name, measure in MEASURES.items() if measure.unit in units)


def objectives(sense: Literal["max", "min"]) -> tuple[str, ...]:
    """What `maximize` or `minimize` may name, resources apart."""
    return tuple(name for name, measure in MEASURES.items() if measure.objective and measure.sense == sense)
