"""The allocation problem on any coherent structure, as the network solvers take it."""

from dataclasses import dataclass

from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.bdd.diagram import Diagram


@dataclass(frozen=True)
class Network:
    """Pick one option from each menu, for the least `sum(cost) + weights @ Q + rate_weight * rate`.

    Menu `i` is rows `start[i]:start[i + 1]` and is variable `i` of `diagram`. `fails` has a row for each option, with
    its probability of failing by each *measure*: over a mission, or in the long run. `works` is its complement, carried
    to keep the digits of both. `Q` holds the diagram's probability of failing by each measure, and must not pass
    `ceilings`. Total `uses` must not pass `limits`. Comparisons are exact, so the caller adds any tolerance.

    Where `frequency` is given, it is each option's long-run outages per unit of time by the last measure, and
    `rate` is the diagram's frequency of failing over its probability of working. It must not pass `rate_ceiling`.

    If `logarithmic`, the weights are on `-log(1 - Q)`, which keeps its digits when the diagram hardly ever works.
    """

    diagram: Diagram
    start: Ints
    fails: Floats
    works: Floats
    weights: Floats
    ceilings: Floats
    cost: Floats
    uses: Floats
    limits: Floats
    frequency: Floats | None = None
    rate_weight: float = 0.0
    rate_ceiling: float = float("inf")
    logarithmic: bool = False

    @property
    def counts_rate(self) -> bool:
        return self.frequency is not None and (self.rate_weight > 0 or self.rate_ceiling < float("inf"))
