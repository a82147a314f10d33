"""The whole system's figures under seeded random draws of the unknown rates.

Each part has its own stream of draws, fixed by the seed and its place in the problem. So two designs are compared under
the same rates, and the same problem always gives the same figures.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from optalloc.allocate.formulation.structure import diagram_of
from optalloc.allocate.risk.levels import against_demand
from optalloc.allocate.risk.responses import Columns, Response, responses_of
from optalloc.model.blocks import Design
from optalloc.model.measures import MEASURES, Basis, declared
from optalloc.model.problem import Problem
from optalloc.model.records import FloorChance
from optalloc.model.resolve import complement
from optalloc_solvers.base import Flags, Floats, checkpoint
from optalloc_solvers.loss import loss_of

CHANCES: tuple[Basis, ...] = ("reliability", "availability")
LOSSES = tuple(name for name, measure in MEASURES.items() if measure.column == "log")
"""The columns that are the -log of their figure."""
FLOORS = (*LOSSES, "mtbf", "unserved")
"""The floors whose chance of being met can be drawn. A measure joins them once `Draws.system` gives its column."""
_MOST_DRAWS, _FEWEST_DRAWS = 20_000, 1_000
_DRAWS_IN_ALL = 500_000
"""Shared among the uncertain subsystems. More narrows the errors of a large system, and takes longer."""


def usual_count(problem: Problem) -> int:
    """How many draws to take, unless the problem says."""
    share = _DRAWS_IN_ALL // max(1, sum(block.uncertain for block in problem.blocks))
    return problem.draws or min(_MOST_DRAWS, max(_FEWEST_DRAWS, round(share, -2)))


class Draws:
    """`count` draws of every rate. Different `stream`s of one seed are independent."""

    def __init__(self, problem: Problem, measures: Sequence[Basis], count: int, stream: int = 0) -> None:
        self.problem, self.measures, self.count, self._stream = problem, measures, count, stream
        self.diagram = diagram_of(problem)
        self._responses: dict[Design, Response] = {}

    def afresh(self, count: int) -> "Draws":
        """Draws that are independent of these. The work already done on designs is kept."""
        other = Draws(self.problem, self.measures, count, self._stream + 1)
        other._responses = self._responses
        return other

    def responses(self, designs: Sequence[Design]) -> list[Response]:
        if new := [design for design in dict.fromkeys(designs) if design not in self._responses]:
            first_failure = self.problem.economics.restart_basis == "first_failure"
            self._responses.update(zip(new, responses_of(new, self.measures, first_failure), strict=True))
        return [self._responses[design] for design in designs]

    def scores(self, owner: int, places: Sequence[int], count: int | None = None) -> Floats:
        """A row of normal scores for each of those parts of subsystem `owner`."""
        seed, count = self.problem.seed or 0, count or self.count
        rows = [np.random.default_rng((seed, self._stream, owner, place)).standard_normal(count) for place in places]
        return np.array(rows).reshape(len(places), count)

    def own(self, owner: int, design: Design) -> Columns:
        """One subsystem's columns. In a series they add up, with `outages` for each unit of up time."""
        checkpoint()
        (response,) = self.responses([design])
        columns = response.at(self.scores(owner, response.places))
        if "frequency" in columns:
            columns = columns | {"outages": columns["frequency"] * np.exp(np.minimum(columns["availability"], 200.0))}
        return {name: np.broadcast_to(values, self.count) for name, values in columns.items()}

    def system(self, designs: Sequence[Design]) -> Columns:
        """The system's columns: the losses, `outages`, `backorders` and `cost`, as far as it has them."""
        self.responses(designs)
        if self.problem.demand is not None:
            own = [self.own(owner, design) for owner, design in enumerate(designs)]
            return self.combined(own) | against_demand(self.diagram, designs, own)
        if self.diagram is not None:
            return self.combined([self.own(owner, design) for owner, design in enumerate(designs)])
        # A long series is added up as it goes, so that it needs no more memory than one subsystem.
        total = self.own(0, designs[0])
        for owner in range(1, len(designs)):
            total = added(total, self.own(owner, designs[owner]))
        return total

    def combined(self, own: Sequence[Columns]) -> Columns:
        """The system's columns from those of all its subsystems."""
        total = own[0]
        for columns in own[1:]:
            total = added(total, columns)
        if self.diagram is None:
            return total
        total = dict(total)
        for name in (name for name in CHANCES if name in total):
            losses = np.array([columns[name] for columns in own])
            fails, works = -np.expm1(-losses), np.exp(-losses)
            failing, working = self.diagram.probabilities(fails, works)
            total[name] = loss_of(failing, working)
            if name == "availability" and "frequency" in total:
                frequencies = np.array([columns["frequency"] for columns in own])
                outages = (self.diagram.importance(fails, works, frequencies) * frequencies).sum(axis=0)
                total["outages"] = outages / np.maximum(working, 1e-300)
        return total


def added(one: Columns, other: Columns) -> Columns:
    """A measure needs both to have it. A subsystem with no cost or no backorders adds none."""
    optional = (one.keys() | other.keys()) & {"cost", "backorders"}
    return {name: one.get(name, 0.0) + other.get(name, 0.0) for name in (one.keys() & other.keys()) | optional}  # type: ignore[misc]


def column_of(floor: str) -> str:
    return "outages" if floor == "mtbf" else floor


def ceiling_of(floor: str, level: float) -> float:
    """The most that the floor's column may be."""
    return declared(floor).to_column(level, complement(level) if floor in LOSSES else None)


def level_of(floor: str, ceiling: float) -> float:
    """The floor that has this ceiling, as nearly as floating point allows."""
    level = declared(floor).from_column(ceiling)
    return min(max(level, 1e-300), 1 - 2e-16) if floor in LOSSES else level


def meets(system: Columns, floors: Mapping[str, float]) -> Flags:
    """In which draws every one of the floors is met."""
    met = [system[column_of(name)] <= ceiling_of(name, level) * (1 + 1e-12) for name, level in floors.items()]
    return np.asarray(np.logical_and.reduce(met))


def lower_limit(hits: int, count: int, doubt: float) -> float:
    """Clopper and Pearson's limit: draws would mislead us into a higher one than the truth with at most `doubt`."""
    from scipy import special

    return float(special.betaincinv(hits, count - hits + 1, doubt)) if hits else 0.0


def chance_with_error(met: Flags) -> FloorChance:
    """The share of the draws, and the farther end of its 95% confidence interval as an `error`."""
    hits, count = int(met.sum()), len(met)
    low, high = lower_limit(hits, count, 0.025), 1 - lower_limit(count - hits, count, 0.025)
    return {"chance": hits / count, "error": max(hits / count - low, high - hits / count)}
