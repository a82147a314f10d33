"""Transient probabilities of small chains, by uniformisation with scaling and squaring.

The transition matrix over a very short step is a Taylor series in the uniformised chain's matrix, which has no negative
entry. It is then squared until it spans the whole time. Nothing is subtracted, so small chances keep their digits.

Rows are rescaled to sum to one after each squaring. That recovers the diagonal from the row's other entries, so that
rounding acts like a tiny relative change in the rates, and does not double at each step as it does in a general `expm`.
"""

import functools
import math

import numpy as np

from optalloc.model.durations import Floats
from optalloc_solvers.base import checkpoint

_TERMS = 14
"""The terms of the Taylor series. A step holds half a jump on average at most, so the rest is below rounding."""


def probabilities_at(rates: Floats, times: Floats) -> Floats:
    """From state 0, the chance of each state at `times[i]` in the chain whose matrix of rates is `rates[i]`."""
    jumps, uniform_rate = _uniformise(rates)
    return _exponential(jumps, uniform_rate * times)[:, 0]


def probabilities_over(rates: Floats, times: Floats) -> Floats:
    """From state 0, the chance of each state at each time, for one matrix of rates."""
    (jumps,), (uniform_rate,) = _uniformise(rates[None])
    step = 2.0 ** math.floor(-math.log2(uniform_rate))
    # What is left over from whole steps takes enough terms to reach every state.
    walks = np.zeros((len(rates) + 20, len(rates)))
    walks[0, 0] = 1.0
    for count in range(1, len(walks)):
        walks[count] = walks[count - 1] @ jumps
    weights = np.ones((len(times), len(walks)))
    weights[:, 1:] = np.cumprod(np.outer(uniform_rate * np.fmod(times, step), 1 / np.arange(1, len(walks))), axis=1)
    chances = weights @ walks

    # The whole steps are taken by the binary digits of each time, so that all the times share the same squarings.
    digits, powers = np.frexp(times)
    digits = np.ldexp(digits, 53).astype(np.int64)
    matrix = _exponential(jumps[None], np.array([uniform_rate * step]))[0]
    bits = np.arange(round(math.log2(step)), powers.max(initial=-2000))[:, None] - powers + 53
    for due in ((bits >= 0) & ((digits >> np.clip(bits, 0, 62)) & 1 == 1))[:, :, None]:
        checkpoint()
        np.copyto(chances, chances @ matrix, where=due)
        matrix = _stochastic(matrix @ matrix)
    return _stochastic(chances)


def _uniformise(rates: Floats) -> tuple[Floats, Floats]:
    """The matrix of one jump of each uniformised chain, and the rate of its jumps."""
    out = rates.sum(axis=2)
    uniform_rate = 1.25 * out.max(axis=1)
    uniform_rate[uniform_rate == 0] = 1.0
    jumps = rates / uniform_rate[:, None, None]
    states = np.arange(rates.shape[1])
    jumps[:, states, states] += 1 - out / uniform_rate[:, None]
    return jumps, uniform_rate


def _exponential(jumps: Floats, mean_jumps: Floats) -> Floats:
    # So many halvings that even a path through every state puts few of its jumps in any one step.
    size = jumps.shape[1]
    halvings = math.ceil(math.log2(2 * (size + mean_jumps.max())))
    small = jumps * np.ldexp(mean_jumps, -halvings)[:, None, None]
    matrix = identity = np.eye(size)
    for term in range(_TERMS, 0, -1):
        checkpoint()
        matrix = small @ matrix
        matrix *= 1 / term
        matrix += identity
    matrix = _stochastic(matrix)
    for _ in range(halvings):
        checkpoint()
        matrix = _stochastic(matrix @ matrix)
    return matrix


@functools.cache
def _ones(size: int) -> Floats:
    return np.ones((size, 1))


def _stochastic(matrix: Floats) -> Floats:
    matrix /= matrix @ _ones(matrix.shape[-1])
    return matrix
