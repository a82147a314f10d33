"""The quadrature over one part's uncertain failure rate, which all the sites of a tree share.

Every Poisson mean in the tree is proportional to the rate. So a site's expected backorders are a weighted sum, over
*points* of the rate, of the exact backorders at each point. The sum has three errors.

- **The step.** It is the trapezoidal rule in the logarithm of the rate. Against a stock of S, no figure changes faster
  than a Poisson chance of S does, which is a bell of width 1 / sqrt(S). The step is a fixed share of the width of that
  bell times the rate's density, and the rule's error falls exponentially with the share. This error is an estimate. The
  tests compare it with closed forms and with another quadrature.
- **The lowest rates** are dropped. Backorders per demand rise with the rate, so the relative error is at most the share
  of the demands that those rates make.
- **The highest rates** would need very long distributions, but there the shelves are empty. Total backorders are the
  units in resupply, less the stock, plus the units on the shelves. So beyond a last point, each further unit in
  resupply is counted as one more backorder. That is too many by at most the units on the shelves at the last point,
  which is chosen to make this negligible for every placement of the stock.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from optalloc.inventory.pipelines import Pipelines
from optalloc.inventory.predictive_demand import predictive_tails
from optalloc.model.blocks import ResolvedSubsystem
from optalloc.model.errors import InputError
from optalloc.model.rate_spread import RateSpread
from optalloc_solvers.base import Floats, Ints, checkpoint

MAX_PIPELINE_AT_A_POINT = 10_000.0
"""The largest mean pipeline that is worked out, at the highest rate. The work grows as its square."""
_STEP_IN_WIDTHS = 0.8
"""The step, as a share of the width of the narrowest integrand. Its relative error is then below 1e-9."""
_SKEW_ALLOWANCE = 4
"""A Poisson chance of a few units is skewed, so the step is chosen as if the stock were this much larger."""
_DROPPED_BELOW, _DROPPED_ABOVE = 1e-10, 1e-20
"""The shares of all the demands that are made at rates beyond each end of the rule."""
_RELATIVE_ERROR, _ABSOLUTE_ERROR = 1e-8, 1e-15
"""Taking the shelves as empty beyond the last point may add the larger of these to the backorders."""
_FIRST_CEILING, _CEILING_GROWTH = 8, 1.5


def stock_ceiling(total: int) -> int:
    """Totals with the same ceiling share their points, so a search and a later evaluation give the same figures."""
    ceiling = _FIRST_CEILING
    while ceiling < total:
        ceiling = int(ceiling * _CEILING_GROWTH)
    return ceiling


@dataclass(frozen=True)
class RatePoints:
    """The points for one part with no sub-assemblies. Each array of `pipelines` has a row for each point."""

    pipelines: Pipelines
    weights: Floats
    """The chance of each point."""
    demand_shares: Floats
    """The share of all the demands that each point makes. These weight the fill rates."""
    beyond: Floats
    """What the rates beyond the last point add to each site's own backorders, whatever the stock."""

    @classmethod
    def of(cls, block: ResolvedSubsystem, ceiling: int) -> "RatePoints":
        """Points that serve every placement of up to `ceiling` units."""
        spread, at_mean = block.parts[0].rate_spread, Pipelines.of([block])
        assert spread is not None
        factors, shares = _trapezoidal_rule(spread, ceiling)
        weights = shares / factors
        last = _last_point(spread, at_mean, ceiling, factors, shares)
        beyond = float(weights[last:] @ (factors[last:] - factors[last])) * (at_mean.own * at_mean.unstocked)[0]
        weights, shares = (np.append(each[:last], each[last:].sum()) for each in (weights, shares))
        copies, scale = at_mean.take(np.zeros(last + 1, np.int64)), factors[: last + 1, None]
        return cls(replace(copies, demand=copies.demand * scale, means=copies.means * scale), weights, shares, beyond)

    @property
    def is_within_limit(self) -> bool:
        return bool(self.pipelines.unstocked.max() <= MAX_PIPELINE_AT_A_POINT)


def _trapezoidal_rule(spread: RateSpread, ceiling: int) -> tuple[Floats, Floats]:
    """The rate over its mean at each point, and the share of the demands that the point makes."""
    if spread.family == "gamma":
        shape = spread.parameter
        precision = shape + 1
        low = math.log(special.gammaincinv(shape + 1, _DROPPED_BELOW) / shape)
        high = math.log(special.gammainccinv(shape + 1, _DROPPED_ABOVE) / shape)
    else:
        sigma = spread.parameter
        precision = sigma**-2
        low = sigma**2 / 2 + sigma * special.ndtri(_DROPPED_BELOW)
        high = sigma**2 / 2 - sigma * special.ndtri(_DROPPED_ABOVE)
    step = _STEP_IN_WIDTHS / math.sqrt(precision + ceiling + _SKEW_ALLOWANCE)
    logs = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)
    # The density of the rate's logarithm, times the rate.
    log_shares = (
        logs - shape * (np.expm1(logs) - logs) if spread.family == "gamma" else (logs - logs**2 * precision) / 2
    )
    shares = np.exp(log_shares - log_shares.max())
    return np.exp(logs), shares / shares.sum()


def _last_point(spread: RateSpread, at_mean: Pipelines, ceiling: int, factors: Floats, shares: Floats) -> int:
    """The first point beyond which the shelves may be taken as empty.

    Each unit held above a site takes at most one from its pipeline. So its shelf is empty once the pipeline that it
    would have with no stock anywhere, which is Poisson, passes the ceiling.
    """
    unstocked = at_mean.unstocked[0, at_mean.unstocked[0] > 0]
    if not len(unstocked):
        return 0
    not_empty = special.pdtr(ceiling, np.outer(factors, unstocked)).max(axis=1)
    chance_above, demands_above = (np.append(np.cumsum(each[:0:-1])[::-1], 0.0) for each in (shares / factors, shares))
    # No placement has fewer backorders than one shelf that serves all the sites at once.
    least_backorders = predictive_tails([spread], at_mean.fleet_means, [ceiling])[-1, 0]
    allowed = max(_RELATIVE_ERROR * least_backorders, _ABSOLUTE_ERROR)
    backorders_hold = chance_above * not_empty * ceiling <= allowed
    fill_rates_hold = demands_above * not_empty <= _RELATIVE_ERROR
    return int(np.argmax(backorders_hold & fill_rates_hold))


def expected_at_sites(block: ResolvedSubsystem, stock: Ints) -> Floats:
    """Three rows for this stock at each site: its own backorders, its fill rate and the rate of its own demands."""
    total = int(stock.sum())
    points = RatePoints.of(block, stock_ceiling(total))
    if not points.is_within_limit:
        raise too_uncertain(block, total)
    owed, fill_rates = points.beyond.copy(), np.zeros(len(stock))
    for point, (weight, share) in enumerate(zip(points.weights, points.demand_shares, strict=True)):
        checkpoint()
        backorders, met = points.pipelines.take(np.array([point])).backorders(stock[None, None])
        owed += weight * backorders[0, 0]
        fill_rates += share * met[0, 0]
    at_mean = Pipelines.of([block])
    return np.array([owed, np.minimum(fill_rates, 1.0), (at_mean.own * at_mean.demand)[0]])


def too_uncertain(block: ResolvedSubsystem, total: int) -> InputError:
    cause = f"with an uncertain rate, {total:,} spares over these sites are too many to work out"
    remedy = "Give it a known rate or a lower max_stock, or plan it for fewer sites or levels of sites."
    return block.error(cause, remedy, part=block.parts[0])
