"""Common cause by the beta factor: what every scheme needs to know of it.

A share beta of a part's failure rate is a *shock*, which fails every good unit of that part in the subsystem at once,
running or waiting. The rest of the rate strikes running units one by one. A part that has only one unit in a design is
unchanged, and different parts share no shock.

With no repair, any life splits in the same way: where a unit survives with chance r, the shock stays away with chance
r ** beta, and each unit escapes its own failure with chance r ** (1 - beta).
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from optalloc.model.blocks import Design, ResolvedPart, ResolvedSubsystem
from optalloc.model.durations import Duration, Floats, exponential
from optalloc.schemes.base import Scheme
from optalloc.schemes.shared import k_out_of_n

KEYS = frozenset({"common_cause"})
"""It is a key of both a part and a subsystem."""
SHOCK = "common-cause shock"
"""The name of its timer, in the schemes that are told as timers."""

_LEAST_LOG = -1e300
"""Stands for the logarithm of 0, so that a share of 0 of it is 0."""


def is_given(block: ResolvedSubsystem) -> bool:
    return any(part.common_cause for part in block.parts)


def has_shock(design: Design) -> bool:
    """Whether some part with a common cause has several units in the design."""
    lineup = design.lineup
    return any(part.common_cause and lineup.count(kind) > 1 for kind, part in enumerate(design.block.parts))


def betas(design: Design) -> list[float]:
    """The beta factor of each of `design.counts`, which is 0 for a part with one unit."""
    return [part.common_cause if count > 1 else 0.0 for part, count in design.counts.items()]


def shared_parts(scheme: Scheme, block: ResolvedSubsystem) -> Iterator[ResolvedPart]:
    """The parts with a common cause of which some design of the subsystem has several units."""
    for kind, part in enumerate(block.parts):
        if part.common_cause:
            most = block.lineup.count(kind) if block.lineup else scheme.unit_counts(block).high
            if most is None or most > 1:
                yield part


def check(scheme: Scheme, block: ResolvedSubsystem, *, any_life: bool) -> None:
    """Refuse a common cause that has no meaning. With `any_life`, a unit that is never repaired may have any life."""
    for part in shared_parts(scheme, block):
        constant = part.life is not None and part.life.rate is not None
        if part.availability is not None:
            cause, instead = "needs a failure rate, and this has only an availability", "Give its mtbf and mttr"
        elif block.pm_interval is not None and "pm_interval" in scheme.keys:
            cause, instead = "has no model under preventive maintenance", "Remove pm_interval"
        elif not constant and not any_life:
            cause, instead = f"needs a constant failure rate in scheme {scheme.name}", "Give its mtbf"
        elif not constant and part.life is not None and block.repair_of(block.parts) != "none":
            cause = "with repair needs a constant failure rate, since units of different ages share no hazard"
            instead = "Give its mtbf"
        else:
            continue
        remedy = f"{instead}, or set common_cause = 0 on this part."
        raise block.error(f"common cause {cause}", remedy, key="common_cause", part=part)


def warnings(scheme: Scheme, block: ResolvedSubsystem) -> Iterator[str]:
    """A beta from the defaults is meant for whichever subsystems have like units, so only a direct one is warned of."""
    direct = "common_cause" in block.given or any(
        part.common_cause and "common_cause" in part.given for part in block.parts
    )
    if direct and is_given(block) and len(block.schemes) == 1 and not any(shared_parts(scheme, block)):
        yield (
            f'common_cause has no effect on "{block.name}": it acts among units of one part, and there is only one of '
            "each. For a cause that different parts or subsystems share, add a subsystem for it in series."
        )


def phrase(design: Design) -> str:
    """To end a scheme's assumptions."""
    return ", a common cause among like units" if has_shock(design) else ""


def split_life(part: ResolvedPart, alike: bool) -> tuple[Duration | None, Duration | None]:
    """A running unit's own life and the time between shocks, for a constant rate. `alike` is whether it has a twin."""
    if not (alike and part.common_cause) or part.life is None:
        return part.life, None
    mean, beta = part.life.mean, part.common_cause
    return exponential(mean / (1 - beta) if beta < 1 else math.inf), exponential(mean / beta)


def share_of(fails: Floats, works: Floats, share: float | Floats) -> tuple[Floats, Floats]:
    """The chances of failing and of surviving under that share of a hazard, each with its own digits."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logarithm = share * np.maximum(np.where(fails < 0.5, np.log1p(-fails), np.log(works)), _LEAST_LOG)
    return 0.0 - np.expm1(logarithm), np.exp(logarithm)


def tails(
    counts: Sequence[int], shares: Sequence[float], spare: int, fails: Floats, works: Floats
) -> tuple[Floats, Floats]:
    """The chances that more than `spare` unrepaired active units have failed, and that no more have.

    `fails` and `works` are those of a lone unit, with a row for each type, and `shares` are the types' beta factors.
    The number failed of one type is binomial if the shock has stayed away, and is all of them if not.
    """
    k_out_of_n.check_work(counts)
    if len(counts) == 1:
        shocked, spared = share_of(fails[0], works[0], shares[0])
        lost, kept = k_out_of_n.tails(counts, spare, *share_of(fails, works, 1 - shares[0]))
        return shocked + spared * lost, spared * kept

    def of_columns(fails: Floats, works: Floats) -> tuple[Floats, Floats]:
        total = np.ones((1, fails.shape[1]))
        for count, beta, lost, kept in zip(counts, shares, fails, works, strict=True):
            shocked, spared = share_of(lost, kept, beta)
            own = spared * k_out_of_n.binomial(count, *share_of(lost, kept, 1 - beta))
            own[-1] += shocked
            total = k_out_of_n.convolved(total, own)
        return k_out_of_n.sides(total, spare)

    return k_out_of_n.in_batches(of_columns, sum(counts), fails, works)


def good_units(waits: Sequence[float], losses: Sequence[float], shock: float) -> Floats:
    """The long-run chance of each number of good units, from none to all, where a shock leaves none.

    With j good units, a repair ends after a mean time of `waits[j]`; with j + 1, single units fail at the rate
    `losses[j]`. The flow up across each level balances the flow down, which is single failures from the level above
    and shocks from every higher level. That gives each chance from those above it, with no subtraction.
    """
    stays, passes = [1.0], []
    for wait, loss in zip(reversed(waits), reversed(losses), strict=True):
        odds = (stays[-1] * loss + shock) * wait
        stays.append(odds / (1 + odds))
        passes.append(1 / (1 + odds))
    # Of the chance of having j or more good units, `stays` is the share at j, and `passes` the share above it.
    return np.asarray(np.array(stays[::-1]) * np.cumprod([1.0, *reversed(passes)]))
