"""Common cause by the beta factor: what every scheme needs to know of it.

A share beta of a part's failure rate is a *shock*, which fails every good unit of that part in the subsystem at once,
running or waiting. The rest of the rate strikes running units one by one. A part that has only one unit in a design is
unchanged, and different parts share no shock.

With no repair, any life splits in the same way: where a unit survives with chance r, the shock stays away with chance
r ** beta, and each unit escapes its own failure with chance r ** (1 - beta).
"""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from optalloc.model.blocks import Design, ResolvedPart, ResolvedSubsystem
from optalloc.model.durations import Duration, Floats, exponential
from optalloc.schemes.base import Scheme
from optalloc.schemes.shared import k_out_of_n
from optalloc_solvers.base import checkpoint

KEYS = frozenset({"common_cause"})
"""It is a key of both a part and a subsystem."""
SHOCK = "common-cause shock"
"""The name of its timer, in the schemes that are told as timers."""

_FEW_STATES = 100
"""With constant rates and no more combinations of good units than this, a recursion is quicker than an integral."""
_LEAST_LOG = -1e300
"""Stands for the logarithm of 0, so that a share of 0 of it is 0."""


def is_given(block: ResolvedSubsystem) -> bool:
    return any(part.common_cause for part in block.parts)


def has_shock(design: Design) -> bool:
    """Whether some part with a common cause has several units in the design."""
    for kind, part in enumerate(design.block.parts):  # noqa: SIM110
        if part.common_cause and design.lineup.count(kind) > 1:
            return True
    return False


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
    """A beta from the defaults is meant for whichever subsystems have like units, so only a direct one is warned of.

    Nor is one that comes with a certificate's rates, which a device has however many of it are fitted.
    """
    direct = "common_cause" in block.given or any(
        part.common_cause and "common_cause" in part.given and "lambda_du" not in part.given for part in block.parts
    )
    if direct and is_given(block) and len(block.schemes) == 1 and not any(shared_parts(scheme, block)):
        yield (
            f'common_cause has no effect on "{block.name}": it acts among units of one part, and there is only one of '
            "each. For a cause that different parts or subsystems share, add a subsystem for it in series."
        )


def phrase(design: Design) -> str:
    """To end a scheme's assumptions."""
    return ", a common cause among like units" if any(part.common_cause for part in design.counts) else ""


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
    both = share_of(fails, works, np.array([shares, [1 - beta for beta in shares]])[:, :, None])
    (shocked, own_fails), (spared, own_works) = both
    if len(counts) == 1:
        lost, kept = k_out_of_n.tails(counts, spare, own_fails, own_works)
        return shocked[0] + spared[0] * lost, spared[0] * kept
    if spare == sum(counts) - 1:
        # One unit is enough, so the subsystem is lost only if each type is.
        none_left, some_left = share_of(own_works, own_fails, np.array(counts)[:, None])[::-1]
        lost = np.cumprod(shocked + spared * none_left, axis=0)
        kept = spared * some_left
        return lost[-1], np.minimum(kept[0] + (lost[:-1] * kept[1:]).sum(axis=0), 1.0)
    first, *others = sorted(range(len(counts)), key=counts.__getitem__, reverse=True)

    def of_columns(columns: slice) -> tuple[Floats, Floats]:
        chances = k_out_of_n.binomial(counts[first], own_fails[first, columns], own_works[first, columns])
        chances *= spared[first, columns]
        chances[-1] += shocked[first, columns]
        for kind in others:
            before = chances
            for _ in range(counts[kind]):
                chances = k_out_of_n.with_unit(chances, own_fails[kind, columns], own_works[kind, columns])
            if shares[kind]:
                chances *= spared[kind, columns]
                chances[counts[kind] :] += shocked[kind, columns] * before
        return k_out_of_n.sides(chances, spare)

    return k_out_of_n.in_batches(of_columns, sum(counts), fails.shape[1])


def time_to_outage(lives: Sequence[Duration], counts: Sequence[int], shares: Sequence[float], spare: int) -> float:
    """The mean time until more than `spare` unrepaired active units have failed."""
    # A unit that never fails takes the place of one that is required.
    mortal = [kind for kind, life in enumerate(lives) if life.mean < math.inf]
    lives, counts, shares = [lives[at] for at in mortal], [counts[at] for at in mortal], [shares[at] for at in mortal]
    if (required := sum(counts) - spare) <= 0:
        return math.inf
    rates = [life.rate or 0.0 for life in lives]
    if not all(rates) or math.prod(count + 1 for count in counts) > _FEW_STATES:
        from optalloc.schemes.shared import deferred_repair

        return deferred_repair.area(lives, sum(counts), lambda *chances: tails(counts, shares, spare, *chances)[1])

    @functools.cache
    def time_left(good: tuple[int, ...]) -> float:
        """The mean wait for the next failure, and the mean time left after it."""
        if sum(good) < required:
            return 0.0
        total, later = 0.0, 0.0
        for kind, count in enumerate(good):
            shock, singly = shares[kind] * rates[kind], count * (1 - shares[kind]) * rates[kind]
            for left, rate in ((count - 1, singly), (0, shock)) if count else ():
                total, later = total + rate, later + rate * time_left((*good[:kind], left, *good[kind + 1 :]))
        return (1 + later) / total

    return time_left(tuple(counts))


def good_units(waits: ArrayLike, losses: ArrayLike, shock: float | Floats) -> Floats:
    """The long-run chance of each number of good units, from none to all, where a shock leaves none.

    With j good units, a repair ends after a mean time of `waits[j]`; with j + 1, single units fail at the rate
    `losses[j]`. The flow up across each level balances the flow down, which is single failures from the level above
    and shocks from every higher level. That gives each chance from those above it, with no subtraction.
    A second axis, if there is one, is for several designs.
    """
    waits, losses = np.asarray(waits, dtype=float), np.asarray(losses, dtype=float)
    # Of the chance of having j or more good units, `stays[j]` is the share at j, and `passes[j + 1]` the share above.
    stays, passes = np.ones((2, len(waits) + 1, *waits.shape[1:]))
    for good in reversed(range(len(waits))):
        if not good % 1024:
            checkpoint()
        odds = (stays[good + 1] * losses[good] + shock) * waits[good]
        passes[good + 1] = 1 / (1 + odds)
        stays[good] = odds * passes[good + 1]
    return np.asarray(stays * np.cumprod(passes, axis=0))
