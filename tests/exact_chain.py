"""Markov chains solved by plain linear algebra in 120-digit arithmetic, to check the library against."""

import mpmath

mp = mpmath.mp.clone()
mp.dps = 120


class ExactChain:
    """`moves(state)` yields (state, rate), and `is_down(state)` says whether it is an outage."""

    def __init__(self, start, moves, is_down):
        self.states, self.moves = [start], []
        index = {start: 0}
        for state in self.states:
            for target, rate in moves(state):
                if rate:
                    if target not in index:
                        index[target] = len(self.states)
                        self.states.append(target)
                    self.moves.append((index[state], index[target], mp.mpf(rate)))
        self.down = [bool(is_down(state)) for state in self.states]

    def generator(self, absorbing=False):
        matrix = mp.zeros(len(self.states))
        for source, target, rate in self.moves:
            if not (absorbing and self.down[source]):
                matrix[source, target] += rate
                matrix[source, source] -= rate
        return matrix

    def shares(self):
        size = len(self.states)
        matrix = self.generator().T
        matrix[0, :] = mp.ones(1, size)
        return list(mp.lu_solve(matrix, mp.matrix([1] + [0] * (size - 1))))

    def long_run(self, **rewards):
        """`rewards` are functions of the state, whose long-run means are returned too."""
        shares = self.shares()
        figures = {
            "unavailability": sum(share for share, down in zip(shares, self.down, strict=True) if down),
            "availability": sum(share for share, down in zip(shares, self.down, strict=True) if not down),
            "frequency": sum(shares[i] * rate for i, j, rate in self.moves if self.down[j] and not self.down[i]),
        }
        for name, reward in rewards.items():
            figures[name] = sum(share * reward(state) for share, state in zip(shares, self.states, strict=True))
        return {name: float(value) for name, value in figures.items()}

    def mttf(self):
        up = [i for i, down in enumerate(self.down) if not down]
        full = self.generator()
        return float(mp.lu_solve(mp.matrix([[-full[i, j] for j in up] for i in up]), mp.ones(len(up), 1))[0])

    def at(self, time, measure):
        """The chances of being down and up."""
        matrix = self.generator(absorbing=measure == "reliability")
        kept = [i for i in range(len(self.states)) if measure != "reliability" or not self.down[i]]
        row = mp.expm(mp.matrix([[matrix[i, j] for j in kept] for i in kept]) * mp.mpf(float(time)))
        up = sum(row[0, place] for place, i in enumerate(kept) if not self.down[i])
        return float(1 - up), float(up)
