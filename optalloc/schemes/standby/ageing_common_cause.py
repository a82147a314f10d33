"""A pool that is never repaired, whose units age and share a common cause.

The shock does not depend on what the units do, and ends the pool whenever it comes. So R(t) is the chance S(t) ** beta
that it has stayed away, times the R(t) of a pool with no shock whose units survive with chance S(t) ** (1 - beta).
The MTTF is the integral of that product.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.model.durations import Duration, Fixed, Floats, Weibull, exponential
from optalloc.model.measures import Basis
from optalloc.schemes.base import Metrics, Scheme
from optalloc.schemes.shared import common_cause
from optalloc.schemes.shared.age_replacement import life_of
from optalloc.schemes.shared.checks import naming
from optalloc.stochastic import quadrature
from optalloc.stochastic.chains import Transient
from optalloc.stochastic.mean_life import area_under, corners_of


@dataclass(frozen=True)
class _Weakened(Duration):
    """A life with a `share` of the hazard of `whole`, which has no shift."""

    whole: Duration
    share: float

    @functools.cached_property
    def _area(self) -> float:
        pieces = quadrature.stretches([self.whole], lambda _, sampled: [sampled[2] ** self.share])
        return float(quadrature.split_at(pieces, np.zeros(1))[1][0, 0])

    def _mean(self) -> float:
        return self._area

    def _cdf(self, x: Floats) -> Any:
        return common_cause.share_of(self.whole.cdf(x), self.whole.sf(x), self.share)[0]

    def _sf(self, x: Floats) -> Any:
        return self.whole.sf(x) ** self.share

    def _pdf(self, x: Floats) -> Any:
        alive = self.whole.sf(x)
        return np.where(alive > 0, self.share * self.whole.pdf(x) / alive * alive**self.share, 0.0)

    def _ppf(self, p: Floats) -> Any:
        return self.whole.ppf(-np.expm1(np.log1p(-p) / self.share))

    def _isf(self, p: Floats) -> Any:
        return self.whole.isf(p ** (1 / self.share))


def applies(design: Design) -> bool:
    part = design.block.parts[design.lineup[0]]
    return bool(part.common_cause) and len(design.lineup) > 1 and life_of(design).rate is None


def evaluate(scheme: Scheme, designs: Sequence[Design], measure: Basis) -> Metrics:
    if measure == "mttf":
        return {"mttf": np.array([_mean_life(scheme, design) for design in designs])}
    found = [curve(scheme, design, np.array([design.block.mission_time]), "reliability") for design in designs]
    return dict(zip(("unreliability", "reliability"), np.hstack(found), strict=True))


def curve(scheme: Scheme, design: Design, times: Floats, measure: Transient) -> tuple[Floats, Floats]:
    life = life_of(design)
    shocked, spared = common_cause.share_of(life.cdf(times), life.sf(times), design.units[0].common_cause)
    lost, kept = scheme.curve(design._replace(block=_without_shocks(design.block)), times, measure)
    return shocked + spared * lost, spared * kept


@functools.lru_cache(maxsize=1024)
def _without_shocks(block: ResolvedSubsystem) -> ResolvedSubsystem:
    parts = [
        replace(part, life=part.life and _weakened(part.life, 1 - part.common_cause), common_cause=0.0)
        for part in block.parts
    ]
    return replace(block, parts=tuple(parts))


def _weakened(life: Duration, share: float) -> Duration:
    if not share:
        return exponential(math.inf)
    if isinstance(life, Weibull):
        return replace(life, scale=life.scale / share ** (1 / life.shape))
    if share == 1 or isinstance(life, Fixed):
        return life
    return _Weakened(quadrature.unshifted(life), share, shift=life.shift)


def _mean_life(scheme: Scheme, design: Design) -> float:
    # One unit's life and the sum of them all give the scale of time.
    lives = life_of(design).mean * np.array([1.0, len(design.lineup)])
    with naming(design):
        return area_under(
            lambda times: curve(scheme, design, times, "reliability")[1], lives, False, corners_of([design])
        )
