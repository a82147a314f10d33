"""Any k-out-of-n scheme, made to judge units with capacities against the demand.

`scheme_named` puts this class in front of those schemes, so that no caller can count units where it should add up their
capacities. Other designs pass straight through. The models are in `output`, which is loaded only when it is needed.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np

from optalloc.model.batch import blocks_of
from optalloc.model.blocks import Counts, Design, ResolvedPart, ResolvedSubsystem
from optalloc.model.durations import Floats
from optalloc.model.errors import NoExactModel
from optalloc.model.measures import Basis
from optalloc.schemes.base import Metrics, Scheme

if TYPE_CHECKING:
    from optalloc.schemes.optimistic.mixes import MixBounds
    from optalloc.stochastic.chains import Chain


def with_capacities(scheme: Scheme) -> Scheme:
    """The same scheme, which also takes capacities if it can require any number of its units."""
    kind = type(scheme)
    if not kind.tags.adds_capacities:
        return scheme
    members = {"part_keys": kind.part_keys | {"capacity"}, "__doc__": kind.__doc__, "__module__": kind.__module__}
    return cast(Scheme, type(kind.__name__, (_AgainstDemand, kind), members)())


class _AgainstDemand(Scheme):
    """Comes before a scheme's own class in the order of methods, so `super()` is the scheme itself."""

    def _counting(self) -> Scheme:
        return cast(Scheme, super())

    def check(self, block: ResolvedSubsystem) -> None:
        if block.is_rated and self.tags.spares_wait:  # With capacities, a pool may hold different parts.
            units = Counts(len(block.lineup), len(block.lineup)) if block.lineup else block.units
            block = replace(block, mixing=False, lineup=None, units=units)
        self._counting().check(block)

    def lineups(self, block: ResolvedSubsystem, units: int) -> Iterable[tuple[int, ...]]:
        return Scheme.lineups(self, block, units) if block.is_rated else self._counting().lineups(block, units)

    def designs(self, block: ResolvedSubsystem, units: int) -> Iterator[Design]:
        designs = self._counting().designs(block, units)
        if not (block.is_rated and block.warm and self.tags.spares_wait):
            return designs
        from optalloc.capacity.units import spares_in

        # The units that the peak keeps on line are not spares, so they cannot be kept warm.
        return iter(dict.fromkeys(design.at("warm", min(design.warm, spares_in(design))) for design in designs))

    def candidate_source(self, block: ResolvedSubsystem) -> str:
        return "sized_mixes" if block.is_rated else self._counting().candidate_source(block)

    def measures(self, block: ResolvedSubsystem, parts: Sequence[ResolvedPart]) -> frozenset[Basis]:
        found = self._counting().measures(block, parts)
        return found - {"mttf"} if block.is_rated and block.demand and not block.demand.is_constant else found

    def why_no_mtbf(self, block: ResolvedSubsystem) -> tuple[str, str] | None:
        if block.is_rated:
            from optalloc.capacity.checks import why_no_outages

            if why := why_no_outages(block):
                return why
        return self._counting().why_no_mtbf(block)

    def evaluate(self, designs: Sequence[Design], measure: Basis) -> Metrics:
        if not _any_rated(designs):
            return self._counting().evaluate(designs, measure)
        from optalloc.capacity.output import all_figures

        found: Metrics = {}
        rated = np.array([design.block.is_rated for design in designs])
        for rows, evaluate in ((np.flatnonzero(rated), all_figures), (np.flatnonzero(~rated), self.evaluate)):
            for name, values in evaluate([designs[row] for row in rows.tolist()], measure).items() if len(rows) else ():
                found.setdefault(name, np.full(len(designs), np.nan))[rows] = values
        return found

    def curve(
        self, design: Design, times: Floats, measure: Literal["reliability", "availability"]
    ) -> tuple[Floats, Floats]:
        if not design.block.is_rated:
            return self._counting().curve(design, times, measure)
        from optalloc.capacity.output import weighted

        short, enough = weighted(design, measure, np.asarray(times, dtype=float).ravel()).T
        return short.reshape(np.shape(times)), enough.reshape(np.shape(times))

    def markov_chain(self, design: Design) -> "tuple[Chain, Floats]":
        if design.block.is_rated:
            raise NoExactModel("units with capacities are not followed in a joint chain", subsystem=design.block.name)
        return self._counting().markov_chain(design)

    def reported(self, design: Design) -> dict[str, Any]:
        """Its `required` is the number of units that the peak takes. Of different sizes, that is the fewest."""
        made = self._counting().reported(design)
        if not design.block.is_rated:
            return made
        from optalloc.capacity.units import common_size, spares_in

        if common_size(design) is None:
            units = " + ".join(f"{count} x {name}" for name, count in made["parts"].items())
            made["arrangement"] = units + ", run in that order" * self.tags.spares_wait
        return made | {"required": len(design.lineup) - spares_in(design)}

    def assumptions(self, design: Design) -> str:
        if not design.block.is_rated:
            return self._counting().assumptions(design)
        from optalloc.capacity.units import common_size, k_out_of_n, on_line

        size = common_size(design)
        phrase = self._counting().assumptions(k_out_of_n(design, on_line(design, size) if size else 1))
        order = ", taken in the order listed" * (len(design.counts) > 1)
        return f"{phrase}, enough units on line for the peak demand{order}" if self.tags.spares_wait else phrase

    # The scheme's own bounds count units, and know nothing of how much each delivers.

    def bound_over_box(self, lows: Sequence[Design], highs: Sequence[Design], measure: Basis) -> Metrics | None:
        return None if _any_rated(lows) else self._counting().bound_over_box(lows, highs, measure)

    def mix_bounds(self, block: ResolvedSubsystem, needs: Sequence[Basis]) -> "MixBounds | None":
        return None if block.is_rated else self._counting().mix_bounds(block, needs)

    def bound_above_count(self, block: ResolvedSubsystem, units: int, measure: Basis) -> dict[str, float] | None:
        if not block.is_rated:
            return self._counting().bound_above_count(block, units, measure)
        from optalloc.capacity import count_bounds

        return count_bounds.bound_above_count(self.name, block, units, measure)


def _any_rated(designs: Sequence[Design]) -> bool:
    if not designs or designs[0].block.demand is None:  # The demand is the same for all the subsystems of a problem.
        return False
    return any(block.is_rated for block in blocks_of(designs))
