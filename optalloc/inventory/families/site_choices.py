"""A family's stocks as a choice for its suppliers and then, independently, a reply at each base."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from optalloc_solvers.base import Flags, Floats, Ints

_MOST_STOCKS, _MOST_NEAR = 1500, 6
"""Every choice is listed if that takes no more stocks than this. Otherwise, so many of the suppliers' are."""


class SiteChoices(NamedTuple):
    """`stocks` has axes for the suppliers' choice, the reply, the site and the member. A reply is made at every base
    at once, and the bases' replies may be mixed at will."""

    stocks: Ints
    serves_as: Ints
    """A level that stands for all higher ones too is charged as itself, and has the backorders of the highest."""
    is_complete: bool


def site_choices(is_supplier: Flags, lowest: Ints, likely: Ints, highest: Ints, good: Ints) -> SiteChoices:
    """Every stock up to one above `likely` if those are few, and otherwise those near the `good` ones."""
    tops, members = np.minimum(likely + 1, highest), lowest.shape[1]
    places = np.nonzero((lowest < tops) & is_supplier[:, None])
    at_suppliers = [range(low, top + 1) for low, top in zip(lowest[places], tops[places], strict=True)]
    at_bases = [range(width + 1) for width in (tops - lowest)[~is_supplier].max(axis=0, initial=0)]
    if math.prod(map(len, at_suppliers + at_bases)) <= _MOST_STOCKS:
        starts = np.tile(lowest, (math.prod(map(len, at_suppliers)), 1, 1))
        starts[:, places[0], places[1]] = list(itertools.product(*at_suppliers))
        steps = np.array(list(itertools.product(*at_bases)))
        stocks = np.minimum(starts[:, None] + steps[:, None] * ~is_supplier[:, None], tops)
        return SiteChoices(stocks, np.where(stocks > likely, highest, stocks), True)
    firsts = np.sort(np.unique(good[:, is_supplier], axis=0, return_index=True)[1])[:_MOST_NEAR]
    units = np.eye(members, dtype=np.int64)
    steps = np.concatenate((0 * units[:1], units, -units, units[1:] - units[0], units[0] - units[1:]))
    stocks = np.clip(good[firsts, None] + steps[:, None] * ~is_supplier[:, None], lowest, highest)
    return SiteChoices(stocks, stocks, False)


class SiteTable(NamedTuple):
    """The choices with their figures. After the choice, the arrays' axes are the reply and the site."""

    stocks: Ints
    supplier_costs: Floats
    costs: Floats
    """Of a base's own stock."""
    owed: Floats
    is_real: Flags
    is_complete: bool
    constant: float
    """With this, the costs never exceed those of a stock that the rules allow."""
