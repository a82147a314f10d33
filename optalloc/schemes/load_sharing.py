"""The `load_sharing` scheme: a pair that shares a load, whose survivor fails faster.

It is the Markov chain of active units, with another failure rate for the last good one. `shared.ctmc` solves it, and
bounds it over a range of repair rates.
"""

from collections.abc import Iterable, Sequence

from optalloc.model.blocks import Counts, Design, ResolvedSubsystem
from optalloc.model.durations import Floats
from optalloc.model.measures import Basis
from optalloc.schemes.base import LIFE_KEYS, REPAIR_KEYS, Metrics, Scheme
from optalloc.schemes.shared import common_cause, ctmc
from optalloc.schemes.shared.checks import check_repair, repair_phrase
from optalloc.schemes.shared.repair_queue import all_running
from optalloc.stochastic.chains import Chain, Transient


class LoadSharing(Scheme):
    """One or two units, alike or not, that both run (Reddy 1983, eq. 21-23).

    A unit fails at its ordinary rate (lambda_i) while both run, and at its `alone_failure_rate` (lambda_i*) while it is
    the only one. Repair is none, immediate or deferred, by one crew or two, as for `active`.

    Lives must be exponential. Repair times must be exponential or 0, except where repair waits for an outage and only
    reliability or the MTTF is asked for. Every measure is exact, and so are R(t) and A(t).
    """

    name = "load_sharing"
    keys = frozenset({"required", "units", "mixing", "lineup", "repair", "crews", "repair_rate"}) | common_cause.KEYS
    part_keys = LIFE_KEYS | REPAIR_KEYS | common_cause.KEYS | {"alone_failure_rate"}

    def check(self, block: ResolvedSubsystem) -> None:
        super().check(block)
        check_repair(block)
        common_cause.check(self, block, any_life=False)
        counts = super().unit_counts(block)
        key = "lineup" if block.lineup else "required" if block.required > 2 else "units"
        too_many = counts.low > 2 or ((counts.high or 0) > 2 and key in block.given)
        if too_many and len(block.schemes) == 1:
            raise block.error(
                "load_sharing takes one or two units", 'Use two, or write the chain with scheme = "markov".', key=key
            )

    def warnings(self, block: ResolvedSubsystem) -> Iterable[str]:
        return common_cause.warnings(self, block)

    def unit_counts(self, block: ResolvedSubsystem) -> Counts:
        counts = super().unit_counts(block)
        return Counts(counts.low, min(counts.high or 2, 2), tuple(counts.within(1, 2)))

    def activities(self, block: ResolvedSubsystem) -> frozenset[str]:
        return frozenset({"repairing", "corrective", "visit"})

    def evaluate(self, designs: Sequence[Design], measure: Basis) -> Metrics:
        return ctmc.evaluate(all_running, designs, measure)

    def curve(self, design: Design, times: Floats, measure: Transient) -> tuple[Floats, Floats]:
        return ctmc.curve(all_running, design, times, measure)

    def markov_chain(self, design: Design) -> tuple[Chain, Floats]:
        return ctmc.whole_history(all_running, design)

    def assumptions(self, design: Design) -> str:
        rates = "constant failure rates that rise for a unit left alone"
        return f"a shared load, {rates}, {repair_phrase(design)}{common_cause.phrase(design)}"

    def bound_over_box(self, lows: Sequence[Design], highs: Sequence[Design], measure: Basis) -> Metrics:
        return ctmc.between(all_running, lows, highs, measure, as_one=True)


SCHEME = LoadSharing()
