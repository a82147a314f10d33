"""The rules by which every integral over time is taken.

Most integrands are handled by adaptive Gauss-Legendre quadrature. The function is sampled on each panel of a mesh, and
a panel is halved until a polynomial fits it. Two signs show a poor fit. One is the size of the polynomial's last two
Legendre coefficients. The other is its distance from the function just inside each end of the panel: no Gauss node
lies in the outer half percent, so a jump or a corner there would otherwise go unseen.

A sum of exponentials has no corners, and `trapezoid_rules` integrates it with a small part of the nodes.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optalloc.model.durations import Floats
from optalloc.model.errors import NoExactModel
from optalloc_solvers.base import checkpoint

Integrands = Callable[[Floats], Floats]
"""Points of any shape in, and one more axis out, the last, with an entry for each function."""

ORDER = 16
"""The Gauss nodes in a panel. More would allow wider panels, but waste more points around a corner."""
_INSET = 1e-9
"""How far inside a panel its ends are probed, as a share of its width. A jump exactly on an edge is thus left out."""
_MAX_HALVINGS = 12
"""How often the step of a trapezoid rule may be halved before the integral is refused."""


@functools.cache
def gauss(order: int) -> tuple[Floats, Floats, Floats]:
    """Nodes and weights on (0, 1), and the matrix from values there to Legendre coefficients."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    analysis = (np.arange(order) + 0.5)[:, None] * np.polynomial.legendre.legvander(nodes, order - 1).T * weights
    return (nodes + 1) / 2, weights / 2, analysis


def nodes_between(lows: Floats, highs: Floats) -> Floats:
    """The Gauss nodes of each panel, a row for each."""
    return lows[:, None] + (highs - lows)[:, None] * gauss(ORDER)[0]


def integrals_between(integrands: Integrands, lows: Floats, highs: Floats) -> Floats:
    """The integral of each function over each panel, with no check of its accuracy."""
    return np.asarray((highs - lows)[:, None] * (gauss(ORDER)[1] @ integrands(nodes_between(lows, highs))))


class Panels(NamedTuple):
    """Some functions, sampled on some panels."""

    lows: Floats
    highs: Floats
    values: Floats
    """At the Gauss nodes, with the shape (panel, node, function)."""
    ends: Floats
    """Just inside the two ends, with the shape (panel, end, function)."""

    @classmethod
    def sample(cls, integrands: Integrands, lows: Floats, highs: Floats) -> "Panels":
        checkpoint()
        found = integrands(lows[:, None] + (highs - lows)[:, None] * np.append(gauss(ORDER)[0], [_INSET, 1 - _INSET]))
        return cls(lows, highs, found[:, :ORDER], found[:, ORDER:])

    @property
    def widths(self) -> Floats:
        """As a column."""
        return (self.highs - self.lows)[:, None]

    @property
    def integrals(self) -> Floats:
        return np.asarray(self.widths * (gauss(ORDER)[1] @ self.values))

    @property
    def misfit(self) -> Floats:
        """An estimate of the polynomial's mean error, for each panel and function."""
        nodes, _, analysis = gauss(ORDER)
        inside = np.abs(analysis[-2:] @ self.values).sum(axis=1)
        # Rounding can put a probe on the very pole of a density, which the nodes near it show well enough.
        at_ends = np.nan_to_num(np.abs(_to_ends() @ self.values - self.ends), posinf=0.0).sum(axis=1)
        return np.asarray(inside + nodes[0] * at_ends)

    def halves(self, split: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """The lows and highs of the two halves of each marked panel."""
        middles = (self.lows[split] + self.highs[split]) / 2
        return np.append(self.lows[split], middles), np.append(middles, self.highs[split])


@functools.cache
def _to_ends() -> Floats:
    """The matrix from a polynomial's values at the nodes to its values at the two probes."""
    probes = np.array([2 * _INSET - 1, 1 - 2 * _INSET])
    return np.asarray(np.polynomial.legendre.legvander(probes, ORDER - 1) @ gauss(ORDER)[2])


def trapezoid_rules(fastest: float, slowest: float) -> Iterator[tuple[Floats, Floats]]:
    """Nodes and weights over all time, each set twice as fine, for a sum of exponentials with rates in this range.

    These are trapezoid rules in x, where t = exp(x - exp(-x)) / fastest, so the integrand dies out doubly exponentially
    at both ends. Each halving about doubles the digits. So a rule whose odd and even nodes agree to eight digits is
    right to rounding, and the caller stops there.
    """
    steps = 2 * math.ceil(2 * (4 + math.log(80 * fastest / slowest)))
    for halvings in range(_MAX_HALVINGS):
        checkpoint()
        x = np.arange(steps * 2**halvings + 1) / 2 ** (halvings + 2) - 4
        times = np.exp(x - np.exp(-x)) / fastest
        yield times, times * (1 + np.exp(-x)) / 2 ** (halvings + 2)
    raise NoExactModel("a mean time cannot be found to nine digits", "Run `optalloc simulate` on the design.")
