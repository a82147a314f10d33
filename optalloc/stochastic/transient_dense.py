"""Transient probabilities of small chains, by squaring a matrix with no negative entry.

Rows are rescaled to sum to one after each squaring. That recovers the diagonal from the row's leak, so that rounding
acts like a tiny relative change in the rates, and does not double at each step as it does in a general `expm`.
"""

import functools
import math

import numpy as np

from optalloc.model.durations import Floats
from optalloc_solvers.base import checkpoint

_TERMS = 14


def probabilities_at(rates: Floats, times: Floats) -> Floats:
    """From state 0, the chance of each state at `times[i]` in the chain whose matrix of rates is `rates[i]`."""
    jumps, pace = _uniformise(rates)
    return _exponential(jumps, pace * times)[:, 0]


def probabilities_over(rates: Floats, times: Floats) -> Floats:
    """From state 0, the chance of each state at each time, for one matrix of rates."""
    (jumps,), (pace,) = _uniformise(rates[None])
    step = 2.0 ** math.floor(-math.log2(pace))
    # What is left over from whole steps takes enough terms to reach every state.
    walks = np.zeros((len(rates) + 20, len(rates)))
    walks[0, 0] = 1.0
    for count in range(1, len(walks)):
        walks[count] = walks[count - 1] @ jumps
    weights = np.ones((len(times), len(walks)))
    weights[:, 1:] = np.cumprod(np.outer(pace * np.fmod(times, step), 1 / np.arange(1, len(walks))), axis=1)
    chances = weights @ walks

    digits, powers = np.frexp(times)
    digits = np.ldexp(digits, 53).astype(np.int64)
    matrix = _exponential(jumps[None], np.array([pace * step]))[0]
    bits = np.arange(round(math.log2(step)), powers.max(initial=-2000))[:, None] - powers + 53
    for due in ((bits >= 0) & ((digits >> np.clip(bits, 0, 62)) & 1 == 1))[:, :, None]:
        checkpoint()
        np.copyto(chances, chances @ matrix, where=due)
        matrix = _stochastic(matrix @ matrix)
    return _stochastic(chances)


def _uniformise(rates: Floats) -> tuple[Floats, Floats]:
    out = rates.sum(axis=2)
    pace = 1.25 * out.max(axis=1)
    pace[pace == 0] = 1.0
    jumps = rates / pace[:, None, None]
    states = np.arange(rates.shape[1])
    jumps[:, states, states] += 1 - out / pace[:, None]
    return jumps, pace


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
