"""Tested active units, one by one, by SciPy's matrix exponential. It shares no code or state space with the product."""

import itertools
import math

import numpy as np
from scipy.linalg import expm

GOOD, HIDDEN, IN_REPAIR = range(3)


class Reference:
    """Each unit has its own crew, and each part an `mtbf` and an `mttr`."""

    def __init__(self, parts, required, interval):
        states = list(itertools.product(range(3), repeat=len(parts)))
        index = {state: place for place, state in enumerate(states)}
        self.rates, self.test, self.interval = np.zeros((len(states),) * 2), np.zeros((len(states),) * 2), interval

        def add(state, units, to, rate):
            if units:
                self.rates[index[state], index[tuple(to if u in units else own for u, own in enumerate(state))]] += rate

        for state in states:
            self.test[index[state], index[tuple(IN_REPAIR if own else GOOD for own in state)]] = 1
            for part in {part["name"]: part for part in parts}.values():
                own = [unit for unit, other in enumerate(parts) if other is part]
                good, seen, beta = (
                    [u for u in own if not state[u]],
                    part.get("coverage", 0),
                    part.get("common_cause", 0),
                )
                kinds = ((HIDDEN, 1 - seen, beta), (IN_REPAIR, seen, part.get("common_cause_detected", beta)))
                for to, share, shared in kinds:
                    add(state, good, to, share * shared / part["mtbf"])
                    for unit in good:
                        add(state, [unit], to, share * (1 - shared) / part["mtbf"])
                for unit in (unit for unit in own if state[unit] == IN_REPAIR):
                    add(state, [unit], GOOD, 1 / part["mttr"])
        self.down = np.array([state.count(GOOD) < required for state in states])
        self.falling = self.rates @ self.down * ~self.down
        self.rates -= np.diag(self.rates.sum(axis=1))
        self.start = np.linalg.matrix_power(expm(self.rates * interval) @ self.test, 2**12)[0]
        self.start /= self.start.sum()

    def at(self, time):
        """In the long run, the chance of being down and the rate of outages."""
        chances = self.start @ expm(self.rates * (time % self.interval))
        return np.array([chances @ self.down, chances @ self.falling])

    def means(self):
        size = len(self.rates)
        both = expm(np.block([[self.rates, np.eye(size)], [np.zeros((size, 2 * size))]]) * self.interval)
        chances = self.start @ both[:size, size:] / self.interval
        return chances @ self.down, chances @ self.falling

    def reliability(self, time):
        up, (tests, left) = np.ix_(~self.down, ~self.down), divmod(time, self.interval)
        step = expm(self.rates[up] * self.interval) @ self.test[up]
        return (np.linalg.matrix_power(step, math.floor(tests)) @ expm(self.rates[up] * left))[0].sum()
