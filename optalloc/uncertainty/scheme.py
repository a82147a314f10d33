"""Any scheme, made to give expectations over its parts' uncertain failure rates.

`scheme_named` puts this class in front of every scheme, so that no caller can get point values by mistake. Designs with
known rates pass straight through.

The bounds stay valid because a scheme's bound holds at every value of the rates, and an expectation keeps order: the
expected bound is a bound on the expected figure, to within the quadrature's error.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, cast

import numpy as np

from optalloc.model.batch import Batch
from optalloc.model.blocks import Design, ResolvedPart, ResolvedSubsystem
from optalloc.model.durations import Floats
from optalloc.model.errors import NoExactModel
from optalloc.model.measures import Basis
from optalloc.model.rate_spread import UNCERTAINTY_KEYS
from optalloc.schemes.base import Metrics, Scheme
from optalloc.schemes.shared.checks import in_groups
from optalloc.uncertainty import averaging, independent_units, quadrature
from optalloc.uncertainty.averaging import scaled_block
from optalloc_solvers.base import checkpoint

if TYPE_CHECKING:
    from optalloc.schemes.optimistic.mixes import MixBounds

_MOST_IS_BEST = frozenset({"reliability", "availability", "mttf"})
_MAX_RATES_IN_A_COUNT_BOUND = 2
"""A bound on larger counts is worked out node by node in Python. With more rates than this, none is offered."""
_CELLS_A_SPARE, _MAX_CELLS = 4, 600
"""More cells make that bound tighter, and each costs a call of the scheme's own bound."""


class _NoBound(Exception):
    """The scheme knows no bound at some value of the rates."""


def with_uncertain_rates(scheme: Scheme) -> Scheme:
    """The same scheme, which also takes field data and error factors wherever it takes an MTBF."""
    kind = type(scheme)
    if "mtbf" not in kind.part_keys:
        return scheme
    bases = (kind,) if kind.tags.averages_rates else (_Averaged, kind)
    members = {"part_keys": kind.part_keys | UNCERTAINTY_KEYS, "__doc__": kind.__doc__, "__module__": kind.__module__}
    return cast(Scheme, type(kind.__name__, bases, members)())


class _Averaged(Scheme):
    """Comes before a scheme's own class in the order of methods, so `super()` is the scheme itself."""

    def _known(self) -> Scheme:
        return cast(Scheme, super())

    def candidate_source(self, block: ResolvedSubsystem) -> str:
        # A scheme's own source works from the parts' mean rates.
        return "enumerated" if block.uncertain else self._known().candidate_source(block)

    def evaluate(self, designs: Sequence[Design], measure: Basis) -> Metrics:
        if not _any_uncertain(designs):
            return self._known().evaluate(designs, measure)
        firsts = Batch.of(designs).runs[0]
        routes = {block: self._route(block, measure) for block in {design[0] for design in firsts}}

        def figures(required: int | None, some: Sequence[Design]) -> Metrics:
            if required is not None:
                return independent_units.expected(some, measure)
            return _harmonic(averaging.expected(some, lambda known: _harmonic(self._known().evaluate(known, measure))))

        if len(set(routes.values())) == 1:
            return figures(routes[designs[0].block], designs)
        keys = [routes[design.block] for design in designs]
        return in_groups(keys, lambda required, rows: figures(required, [designs[row] for row in rows]))

    def _route(self, block: ResolvedSubsystem, measure: Basis) -> int | None:
        """The number of units required, if they are independent and so need no grid over all the rates."""
        has_formula = block.uncertain and independent_units.applies(self, scaled_block(block, (), ()), measure)
        return block.required if has_formula else None

    def measures(self, block: ResolvedSubsystem, parts: Sequence[ResolvedPart]) -> frozenset[Basis]:
        found = self._known().measures(block, parts)
        # See `_harmonic`. The MTTF is kept only where restarts may be charged on it, or where there is nothing else.
        return (found - {"mttf"} or found) if block.uncertain and "restart" not in block.costs else found

    def assumed_of_all(self, designs: Sequence[Design]) -> list[str]:
        phrases = self._known().assumed_of_all(designs)
        parts = [part for design in designs if design.block.uncertain for part in design.counts if part.rate_spread]
        if any(part.standby_failure_rate or part.alone_failure_rate for part in parts):
            return [*phrases, "a part's other failure rates keep their ratio to its uncertain running rate"]
        return phrases

    def curve(
        self, design: Design, times: Floats, measure: Literal["reliability", "availability"]
    ) -> tuple[Floats, Floats]:
        if not design.block.uncertain:
            return self._known().curve(design, times, measure)

        def curves(known: Sequence[Design]) -> Metrics:
            return {"both": np.array([self._known().curve(each, times, measure) for each in known])}

        fails, works = np.minimum(averaging.expected([design], curves)["both"][0], 1.0)
        return fails, works

    def bound_over_box(self, lows: Sequence[Design], highs: Sequence[Design], measure: Basis) -> Metrics | None:
        if not _any_uncertain(lows):
            return self._known().bound_over_box(lows, highs, measure)

        def bounds(starts: Sequence[Design], ends: Sequence[Design]) -> Metrics:
            if (found := self._known().bound_over_box(starts, ends, measure)) is None:
                raise _NoBound
            return _harmonic(found)

        # A bound need not be smooth in the rates, so it cannot choose its own grid. It takes one that suits the designs
        # at both corners, and so closes on their expected figures as the box shrinks.
        corners = averaging.expected_on_grids(
            [*lows, *highs], lambda known: _harmonic(self._known().evaluate(known, measure))
        )[1]
        grids = [quadrature.covering(*pair) for pair in zip(corners, corners[len(lows) :], strict=False)]
        means: Metrics = {}
        try:
            for grid, rows, figures in averaging.at_nodes(
                range(len(lows)), grids, lambda n: (lows[n], highs[n]), bounds
            ):
                for key, values in figures.items():
                    means.setdefault(key, np.zeros(len(lows)))[rows] = quadrature.weighted(grid, values)
        except _NoBound:
            return None
        return _harmonic(means)

    def bound_above_count(self, block: ResolvedSubsystem, units: int, measure: Basis) -> dict[str, float] | None:
        if not block.uncertain:
            return self._known().bound_above_count(block, units, measure)
        # Where a design has one type of part, each type is averaged by itself and the best of them is the bound.
        lineups = itertools.islice(self.lineups(block, max(units + 1, 2)), len(block.parts) + 1)
        unmixed = block.lineup is None and all(len(set(lineup)) == 1 for lineup in lineups)
        choices = [replace(block, parts=(part,)) for part in block.parts] if unmixed else [block]
        try:
            bounds = [self._expected_count_bound(choice, units, measure) for choice in choices]
        except (_NoBound, NoExactModel):
            return None
        shared = [key for key in bounds[0] if all(key in bound for bound in bounds)]
        return {key: (max if key in _MOST_IS_BEST else min)(bound[key] for bound in bounds) for key in shared}

    def _expected_count_bound(self, block: ResolvedSubsystem, units: int, measure: Basis) -> dict[str, float]:
        """Such a bound has kinks, so it is not integrated. Each cell between nodes counts as its best corner.

        That holds wherever a figure has no dip inside a cell. The cells are coarse while few units have been listed,
        and finer as the search goes on to more, so that a floor out of reach is in the end proven to be.
        """
        places = tuple(place for place, part in enumerate(block.parts) if part.rate_spread)
        spreads = [part.rate_spread for part in block.parts if part.rate_spread]
        if len(places) > _MAX_RATES_IN_A_COUNT_BOUND:
            raise _NoBound
        cells = min(_CELLS_A_SPARE * (units - block.required + 2), round(_MAX_CELLS ** (1 / max(len(places), 1))))
        scores, weights = quadrature.cells(max(cells, _CELLS_A_SPARE))
        found = []
        for factors in itertools.product(*(spread.factor(scores).tolist() for spread in spreads)):
            checkpoint()
            if not (bound := self._known().bound_above_count(scaled_block(block, places, factors), units, measure)):
                raise _NoBound
            found.append(bound)
        shared = [key for key in found[0] if all(key in bound for bound in found)]
        figures = _harmonic({key: np.array([bound[key] for bound in found]) for key in shared})
        for key, values in figures.items():
            # Beyond the last cell on each side, the figure is taken to be perfect.
            best, perfect = (np.maximum, 1.0) if key in ("reliability", "availability") else (np.minimum, 0.0)
            values = values.reshape((len(scores),) * len(places))
            for _ in places:
                values = perfect * (1 - weights.sum()) + best(values[..., 1:], values[..., :-1]) @ weights
            figures[key] = values
        return {key: float(value) for key, value in _harmonic(figures).items()}

    def mix_bounds(self, block: ResolvedSubsystem, needs: Sequence[Basis]) -> "MixBounds | None":
        # They are worked out from the parts' mean rates.
        return None if block.uncertain else self._known().mix_bounds(block, needs)


def _any_uncertain(designs: Sequence[Design]) -> bool:
    return any(design.block.uncertain for design in (designs.runs[0] if isinstance(designs, Batch) else designs))


def _harmonic(figures: Mapping[str, Floats]) -> Metrics:
    """The figures with the MTTF turned into a rate, or back.

    The plain expectation of an MTTF is ruled by the luckiest rates, and with few failures on record it is infinite. The
    expected rate 1 / MTTF is always finite, and is what restarts are charged on.
    """
    with np.errstate(divide="ignore", over="ignore"):
        return {key: 1 / values if key == "mttf" else values for key, values in figures.items()}
