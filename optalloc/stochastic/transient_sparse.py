"""Transient probabilities of large sparse chains, by stepping one vector. There are three methods, tried in turn.

1. Uniformisation sums the chain's jumps against Poisson weights. It is exact, but its work grows with the time and with
   the fastest rate.
2. A reliable system soon reaches a quasi-stationary distribution, and from then on fails at a constant rate. One long
   step checks that no slower change is still to come.
3. Otherwise the chain is observed at the ticks of a slow Poisson clock, which are Erlang times. Each tick is one solve
   with no subtraction, however stiff the chain. The chance at the exact time is recovered from those at the Erlang
   times around it by polynomial interpolation, and the clock is quickened until two degrees agree to `TOLERANCE`.

The spread of an Erlang time can hide a lasting oscillation altogether. So a chain that may have one is also observed at
earlier times, where the oscillation shows, and the clock is kept fast enough for those.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from optalloc.model.durations import Floats
from optalloc.model.errors import NoExactModel
from optalloc.stochastic.gth import WAY_OUT, Elimination
from optalloc_solvers.base import Ints, checkpoint
from optalloc_solvers.jit import kernel

TOLERANCE = 2e-10
"""The relative error allowed in a chance at a long time."""
NEGLIGIBLE = 1e-40
"""A chance below this, at a long time, is only sure to be below it."""

_FLUSHED = 1e-300
"""Smaller chances are set to 0, as arithmetic on subnormal numbers is very slow."""
_CALL_WORK = 50_000_000
"""The steps between two checks of the time limit."""
_UNIFORM_WORK = 1_500_000_000
"""Uniformisation is used at once if it takes no more steps than this, which is a few seconds."""
_CLOCK_WORK = 20_000_000_000
"""A time that no method reaches in so many steps is refused."""
_FEWEST_TICKS = 128
"""The ticks of the slowest clock, up to the time asked for."""
_REACH = 5.0
"""The interpolation uses the ticks within so many standard deviations of the time."""
_VISIBLE_PHASE = 24.0
"""The most radians that an oscillation may have turned through and still show at the fewest ticks."""


class _TooCostly(Exception):
    """The clock would take more work than uniformisation, or than is allowed."""


class Stepper:
    """One chain with one set of rates, from state 0."""

    def __init__(self, sources: Ints, targets: Ints, rates: Floats, down: NDArray[np.bool_]) -> None:
        self.sources, self.targets, self.rates, self.down = sources, targets, rates, down
        self.size = len(down)
        self.work = len(rates) + 3 * self.size
        self.out = np.bincount(sources, rates, self.size).astype(float)
        self.pace = 1.05 * float(self.out.max()) or 1.0
        self.live = ~down | (self.out > 0)
        self._tick_chances: dict[float, Floats] = {}

    def curve(self, times: Floats) -> Floats:
        """The chances of being down and of being up, in two columns."""
        means, longest, most = self.pace * times, times.max(initial=0.0), _UNIFORM_WORK // self.work
        walk = _Walk(self._jumps, self.size, 0, self.work)
        walk.seen[0] = self.down[0], not self.down[0]
        short = means <= most
        if not short.all() and (decay := self._quasi_stationary_rate(walk, most // 4, longest)) is not None:
            return _settled(walk.seen, decay / self.pace, means)
        chances = np.empty((len(times), 2))
        for at in sorted(np.flatnonzero(~short), key=lambda at: -times[at]):
            # The rates of all the clocks are a power of 4 apart, so that the times share their walks.
            pace = _FEWEST_TICKS / longest * 4.0 ** math.ceil(math.log(longest / times[at], 4))
            try:
                chances[at] = self._by_erlang_times(times[at], pace)
            except _TooCostly:
                if means[at] * self.work > _CLOCK_WORK:
                    cause = f"its chain of {self.size:,} states is too stiff and too large to follow"
                    raise NoExactModel(f"{cause} to time {times[at]:g}", WAY_OUT) from None
                short = times <= times[at]
                break
        if short.any():
            walk.go_to(_last_count(means[short].max()))
            chances[short] = _poisson_means(walk.seen, means[short])
        return chances

    def _jumps(self, chances: Floats, seen: Floats) -> None:
        # Compiled code checks each signed index for counting from the end, which would take half of its time.
        sources, targets = self.sources.astype(np.uint32), self.targets.astype(np.uint32)
        _jump(sources, targets, self.rates / self.pace, 1 - self.out / self.pace, self.down, chances, seen)

    def _quasi_stationary_rate(self, walk: "_Walk", most: int, horizon: float) -> float | None:
        """The constant rate of absorption, if the walk comes to a shape that it keeps until the `horizon`."""
        steps, before = 64, np.ones(self.size)
        while steps <= most:
            walk.go_to(steps)
            if (mass := walk.chances[self.live].sum()) < 1e-100:
                return self.pace / 2
            if self._same_shape(walk.chances, before):
                # Only a step as long as the horizon can show that no slow change is hidden.
                far = self._clock(1 / horizon)
                far.chances[self._plan.place[1:]] = walk.chances * self.live / mass
                far.go_to(1)
                if not self._same_shape(walk.chances, far.chances[self._plan.place[1:]]):
                    return None
                return float((walk.chances[self.sources] * self.rates)[~self.live[self.targets]].sum() / mass)
            steps, before = 2 * steps, walk.chances.copy()
        return None

    def _same_shape(self, chances: Floats, others: Floats) -> bool:
        shapes = [each[self.live] / (each[self.live].sum() or 1.0) for each in (chances, others)]
        return bool(np.allclose(shapes[0], shapes[1], rtol=5e-12, atol=1e-150))

    @cached_property
    def _plan(self) -> Elimination:
        # Every state gains an exit, at the clock's rate, to a new state 0.
        sources = np.concatenate((self.sources, np.arange(self.size))) + 1
        return Elimination(self.size + 1, sources, np.concatenate((self.targets + 1, np.zeros(self.size, np.int64))))

    def _clock(self, pace: float) -> "_Walk":
        """A walk whose steps are the ticks of a Poisson clock of that rate."""
        plan = self._plan
        down = np.zeros(plan.size, dtype=bool)
        down[plan.place[1:]] = self.down
        factors = plan.factors(np.concatenate((self.rates, np.full(self.size, pace)))[None])[0]
        advance = partial(_tick, factors, plan.starts, plan.diagonal, plan.columns, pace, down)
        return _Walk(advance, plan.size, plan.place[1], len(factors))

    @cached_property
    def _may_oscillate(self) -> bool:
        """False if each set of states that reach each other is in detailed balance: no eigenvalue is then complex."""
        from scipy.sparse import csgraph, csr_array

        moving = self.rates > 0
        rates = csr_array((self.rates[moving], (self.sources[moving], self.targets[moving])), (self.size, self.size))
        sets = csgraph.connected_components(rates, connection="strong")[1]
        sources, targets = rates.nonzero()
        sources, targets = (ends[sets[sources] == sets[targets]] for ends in (sources, targets))
        if not len(sources):
            return False
        if not (back := rates[targets, sources]).all():
            return True
        gains = np.log(rates[sources, targets]) - np.log(back)
        levels = np.full(self.size, np.nan)
        levels[np.unique(sets, return_index=True)[1]] = 0.0
        firsts = np.searchsorted(sources, np.arange(self.size + 1))
        found = np.flatnonzero(levels == 0).tolist()
        for state in found:
            checkpoint()
            for move in range(firsts[state], firsts[state + 1]):
                if math.isnan(levels[targets[move]]):
                    levels[targets[move]] = levels[state] + gains[move]
                    found.append(targets[move])
        return not np.allclose(levels[sources] + gains, levels[targets], rtol=1e-13, atol=1e-12)

    def _earlier_looks(self, time: float) -> int:
        """How often to quarter `time` before every oscillation that could last until then shows.

        An eigenvalue -a + iw has w <= a * states / pi (Dmitriev and Dynkin) and w^2 <= 2 * a * pace (Gershgorin).
        """
        if not self._may_oscillate:
            return 0
        fading = -math.log(TOLERANCE)
        phase = min(fading * self.size / math.pi, math.sqrt(2 * fading * self.pace * time))
        return max(0, math.ceil(math.log(phase / _VISIBLE_PHASE, 4)))

    def _by_erlang_times(self, time: float, pace: float) -> Floats:
        """The chances at `time` by the third method, with a clock no slower than the earlier times needed."""
        looks = self._earlier_looks(time)
        most = min(self.pace * time * self.work / (looks + 1), _CLOCK_WORK) / len(self._plan.columns)
        chances, _ = self._with_enough_ticks(time, pace, np.zeros(2), most)
        pace *= 4.0**looks
        for look in range(looks, 0, -1):
            pace = self._with_enough_ticks(time / 4**look, pace, chances, most)[1] / 4
        return self._with_enough_ticks(time, pace, np.zeros(2), most)[0]

    def _with_enough_ticks(self, time: float, pace: float, scales: Floats, most: float) -> tuple[Floats, float]:
        """The chances at `time`, and the first rate of ticks, from `pace` up, that gives them accurately enough."""
        while True:
            checkpoint()
            count = _FEWEST_TICKS * 2.0 ** math.ceil(math.log2(pace * time / _FEWEST_TICKS) - 1e-9)
            count = math.ceil(1.15 * count + (_REACH + 1) * math.sqrt(count))
            if len(self._tick_chances.get(pace, ())) <= count:
                if count > most:
                    raise _TooCostly
                walk = self._clock(pace)
                walk.go_to(count)
                self._tick_chances[pace] = walk.seen
            chances = np.array(
                [_at_exact_time(self._tick_chances[pace][:, side], pace * time, scales[side]) for side in (0, 1)]
            )
            if not np.isnan(chances).any():
                return chances, pace
            pace *= 4


class _Walk:
    """The chance of each state after the last step, and those of being down and up after every step."""

    def __init__(self, advance: Callable[[Floats, Floats], None], size: int, start: int, work: int) -> None:
        self._advance, self._batch = advance, max(1, _CALL_WORK // work)
        self.chances, self.seen = np.zeros(size), np.zeros((1, 2))
        self.chances[start] = 1.0

    def go_to(self, steps: int) -> None:
        more = np.zeros((max(0, steps + 1 - len(self.seen)), 2))
        for first in range(0, len(more), self._batch):
            checkpoint()
            self._advance(self.chances, more[first : first + self._batch])
        self.seen = np.concatenate((self.seen, more))


def _settled(seen: Floats, loss: float, means: Floats) -> Floats:
    """The chances where every step after the last one seen takes the same share `loss` of what is still up."""
    (lost, kept), steps, fading = seen[-1], len(seen) - 1, math.log1p(-loss)

    def after(logs: Floats) -> Floats:
        return np.column_stack((lost - kept * np.expm1(logs), kept * np.exp(logs)))

    near = means < (math.sqrt(steps) + 40) ** 2
    chances = after(np.minimum(-loss * means - steps * fading, 0.0))
    if near.any():
        onward = after(fading * np.arange(1, _last_count(means[near].max()) + 1, dtype=np.float64))
        chances[near] = _poisson_means(np.concatenate((seen, onward)), means[near])
    return chances


def _poisson_means(seen: Floats, means: Floats) -> Floats:
    """The mean of `seen[n]` where n is a Poisson count, for each of its `means`."""
    chances = np.empty((len(means), 2))
    for at, mean in enumerate(means):
        checkpoint()
        chances[at] = _poisson(mean) @ seen[: _last_count(mean) + 1]
    return chances


def _last_count(mean: float) -> int:
    """A Poisson count is past this with a chance below 1e-300."""
    return math.ceil(mean + 38 * math.sqrt(mean) + 250)


def _poisson(mean: float) -> Floats:
    mode = int(mean)
    below = np.cumprod(np.arange(mode, 0, -1) / (mean or 1.0))[::-1]
    weights = np.concatenate((below, [1.0], np.cumprod(mean / np.arange(mode + 1, _last_count(mean) + 1))))
    return np.asarray(weights / weights.sum())


def _at_exact_time(seen: Floats, ticks: float, scale: float) -> float:
    """A chance at the time `ticks`, from its means at the Erlang times of whole ticks. NaN if the ticks are too few.

    The chance is taken as an exponential times a polynomial. The mean of u^j at tick k is the rising factorial of k,
    so the polynomial follows from its means as an average over k with cumulants m, -m, m, ... Two degrees must agree.
    """
    near = round(ticks)
    fallback = float(seen[near]) if seen[near] < max(NEGLIGIBLE, TOLERANCE * scale) else math.nan
    if seen[near : near + 2].min() <= _FLUSHED:
        return fallback
    growth = math.log(seen[near + 1] / seen[near])
    if abs(growth) > 1:
        return fallback
    centre = ticks * math.exp(-growth)
    reach = _REACH * math.sqrt(centre)
    if centre - reach < 1 or centre + reach > len(seen) - 1:
        return fallback
    estimates = []
    for nodes in (13, 17):
        counts = np.rint(centre + reach * np.cos(np.linspace(0, np.pi, nodes))).astype(np.int64)
        if not np.diff(counts).all():
            return fallback  # So few ticks are in reach that two nodes fall on the same one.
        moments = [1.0, 0.0]
        for n in range(2, nodes):
            terms = (math.comb(n - 1, r - 1) * -centre * (-reach) ** -r * moments[n - r] for r in range(2, n + 1))
            moments.append(math.fsum(terms))
        weights = np.linalg.solve(np.vander((counts - centre) / reach, increasing=True).T, moments)
        tilt = np.exp(-ticks * math.expm1(-growth) - growth * counts)
        estimates.append(float(weights @ (seen[counts] * tilt)))
    agreed = abs(estimates[0] - estimates[1]) <= TOLERANCE * max(estimates[1], scale)
    return min(estimates[1], 1.0) if agreed else fallback


@kernel
def _jump(
    sources: NDArray[np.uint32],
    targets: NDArray[np.uint32],
    move: Floats,
    stay: Floats,
    down: NDArray[np.bool_],
    chances: Floats,
    seen: Floats,
) -> None:
    """Take a jump of the uniformised chain for each row of `seen`, and note the chances of being down and up."""
    arriving = np.zeros(len(chances))
    for step in range(len(seen)):
        for edge in range(len(move)):
            arriving[targets[edge]] += chances[sources[edge]] * move[edge]
        lost = kept = 0.0
        for i in range(len(chances)):
            chance = chances[i] * stay[i] + arriving[i]
            chances[i] = chance if chance > _FLUSHED else 0.0
            arriving[i] = 0.0
            if down[i]:
                lost += chance
            else:
                kept += chance
        seen[step, 0], seen[step, 1] = lost / (lost + kept), kept / (lost + kept)


@kernel
def _tick(
    factors: Floats,
    starts: Ints,
    diagonal: Ints,
    columns: NDArray[np.int32],
    pace: float,
    down: NDArray[np.bool_],
    chances: Floats,
    seen: Floats,
) -> None:
    """Go to the next tick for each row of `seen`, by a forward and a backward substitution with the factors."""
    states = len(chances) - 1
    for step in range(len(seen)):
        for i in range(states):
            chance = chances[i]
            if chance > _FLUSHED:
                for at in range(diagonal[i] + 1, starts[i + 1]):
                    chances[columns[at]] += chance * factors[at]
            chances[i] = chance * pace
        lost = kept = 0.0
        for i in range(states - 1, -1, -1):
            chance = chances[i] / factors[diagonal[i]]
            if chance > _FLUSHED:
                for at in range(starts[i], diagonal[i]):
                    chances[columns[at]] += chance * factors[at]
            else:
                chance = 0.0
            chances[i] = chance
            if down[i]:
                lost += chance
            else:
                kept += chance
        seen[step, 0], seen[step, 1] = lost / (lost + kept), kept / (lost + kept)
