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
    return transitions(rates, times)[0][:, 0]


def transitions(rates: Floats, times: Floats, rewards: Floats | None = None) -> tuple[Floats, Floats]:
    """The exponential of `rates[i] * times[i]`, and from each state the mean of each of `rewards[i]` meanwhile."""
    jumps, uniform_rate = _uniformise(rates)
    return _exponential(jumps, uniform_rate * times, rewards)


def probabilities_over(rates: Floats, times: Floats) -> Floats:
    """From state 0, the chance of each state at each time, for one matrix of rates."""
    return _stochastic(_carried(np.eye(1, len(rates)), rates, times, backward=False)[:, 0])


def expected_after(rates: Floats, values: Floats, times: Floats) -> Floats:
    """By time, column of `values` and starting state: the expected value of the state that the chain is then in."""
    return _carried(values.T, rates, times, backward=True)


def powered(chances: Floats, matrices: Floats, counts: Floats) -> Floats:
    """Each row of `chances` after so many steps of its own transition matrix, or of the only one."""
    while counts.any():
        checkpoint()
        halves = np.floor(counts / 2)
        stepped = chances @ matrices[0] if len(matrices) == 1 else (chances[:, None] @ matrices)[:, 0]
        chances = np.where((counts > 2 * halves)[:, None], stepped, chances)
        matrices, counts = _stochastic(matrices @ matrices), halves
    return chances


def _carried(rows: Floats, rates: Floats, times: Floats, *, backward: bool) -> Floats:
    """`rows` times the matrix exponential over each time, or with `backward` times its transpose."""
    (jumps,), (uniform_rate,) = _uniformise(rates[None])
    size, step = len(rates), 2.0 ** math.floor(-math.log2(uniform_rate))
    # What is left over from whole steps takes enough terms to reach every state.
    walks, jump = np.empty((size + 20, *rows.shape)), jumps.T if backward else jumps
    walks[0] = rows
    for count in range(1, len(walks)):
        walks[count] = walks[count - 1].dot(jump)
    # The times are the last axis, since NumPy is slow over a short one.
    weights = np.ones((len(walks), len(times)))
    weights[1:] = np.outer(1 / np.arange(1, len(walks)), uniform_rate * np.fmod(times, step)).cumprod(axis=0)
    found = (walks.reshape(len(walks), -1).T @ weights / weights.sum(axis=0)).reshape(*rows.shape, len(times))

    # The whole steps are taken by the binary digits of each time, so that all the times share the same squarings.
    digits, powers = np.frexp(times)
    digits = np.ldexp(digits, 53).astype(np.int64)
    matrix = _exponential(jumps[None], np.array([uniform_rate * step]))[0][0]
    bits = np.arange(round(math.log2(step)), powers.max(initial=-2000))[:, None] - powers + 53
    for due in (bits >= 0) & ((digits >> np.clip(bits, 0, 62)) & 1 == 1):
        checkpoint()
        found = np.where(due, (matrix if backward else matrix.T) @ found, found)
        matrix = _stochastic(matrix.dot(matrix))
    return np.ascontiguousarray(np.moveaxis(found, 2, 0))


def _uniformise(rates: Floats) -> tuple[Floats, Floats]:
    """The matrix of one jump of each uniformised chain, and the rate of its jumps."""
    out = rates.sum(axis=2)
    uniform_rate = 1.25 * out.max(axis=1)
    uniform_rate[uniform_rate == 0] = 1.0
    jumps = rates / uniform_rate[:, None, None]
    states = np.arange(rates.shape[1])
    jumps[:, states, states] += 1 - out / uniform_rate[:, None]
    return jumps, uniform_rate


def _exponential(jumps: Floats, mean_jumps: Floats, rewards: Floats | None = None) -> tuple[Floats, Floats]:
    # So many halvings that even a path through every state puts few of its jumps in any one step.
    size = jumps.shape[1]
    halvings = math.ceil(math.log2(2 * (size + mean_jumps.max())))
    in_a_step = np.ldexp(mean_jumps, -halvings)[:, None, None]
    small = jumps * in_a_step
    matrix = identity = np.eye(size)
    for term in range(_TERMS, 0, -1):
        checkpoint()
        matrix = small @ matrix
        matrix *= 1 / term
        matrix += identity
    matrix = _stochastic(matrix)
    means = np.zeros((len(jumps), size, 0)) if rewards is None else _means_over_a_step(jumps, in_a_step, rewards)
    for _ in range(halvings):
        checkpoint()
        if rewards is not None:
            means = (means + matrix @ means) / 2
        matrix = _stochastic(matrix @ matrix)
    return matrix, means


def _means_over_a_step(jumps: Floats, mean_jumps: Floats, rewards: Floats) -> Floats:
    """Given k jumps, each of the k + 1 states that are visited takes an equal share of the time on average."""
    means, so_far, weight = np.zeros(rewards.shape), np.zeros(rewards.shape), np.exp(-mean_jumps)
    for term in range(1, _TERMS + 1):
        so_far += rewards
        means += weight * so_far
        rewards, weight = jumps @ rewards, weight * mean_jumps / (term + 1)
    return means


@functools.cache
def _ones(size: int) -> Floats:
    return np.ones((size, 1))


def _stochastic(matrix: Floats) -> Floats:
    matrix /= matrix @ _ones(matrix.shape[-1])
    return matrix
