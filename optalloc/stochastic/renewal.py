"""R(t) and A(t) of a Markov renewal process: one that starts afresh, in one of several states, at each renewal.

In Laplace transforms the renewal equations are a linear system. It is solved at each complex point by elimination with
no subtraction, and the result is inverted by `laplace_inversion`, which holds it to six digits or refuses. Whichever of
the chances of being down and up is the smaller is the one found. Fixed times make corners in the curve, where the
inversion does not converge, so a value there is extrapolated from one side. A process whose renewals all come one fixed
time apart is a discrete chain, and is stepped exactly.
"""

import cmath
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optalloc.model.durations import Duration, Fixed, Floats
from optalloc.stochastic import quadrature
from optalloc.stochastic.laplace_inversion import ChernoffBound, Inverter, Oscillation, from_one_side
from optalloc.stochastic.panels import nodes_between
from optalloc.stochastic.quadrature import Complexes, Stretch
from optalloc_solvers.base import Ints, checkpoint
from optalloc_solvers.jit import kernel

UP, DOWN = -2, -1
"""The two columns of a `Term` that are not states."""
_SAME = 1e-14
"""Two times this close, relatively, differ only by rounding."""
_AT_ONCE = 1e18
"""A transform this far along the real axis shows only the jump at the start of its curve."""


class Term(NamedTuple):
    """Part of what follows a renewal in each of the states `rows`, from `delay` after it.

    A column that is a state holds the density of the next renewal, into that state. `UP` and `DOWN` hold the chance of
    being so with no renewal yet; but in a process that ends at its first outage, `DOWN` holds the density of that end.
    """

    delay: float
    rows: Ints
    columns: Ints
    weights: Floats | Callable[[Complexes], Complexes]
    """The masses that fall exactly at `delay`, or the transforms of the densities from then on."""


def atom(delay: float, row: int, column: int, mass: float) -> list[Term]:
    """A renewal that comes at exactly `delay`, with the chance `mass`."""
    return [Term(delay, np.array([row]), np.array([column]), np.array([mass]))] if mass > 0 else []


def waiting(rows: Ints, columns: Ints, sizes: Floats, rates: Floats) -> Term:
    """Densities `sizes * exp(-rates * t)`."""
    return Term(0.0, rows, columns, lambda points: sizes / (points[:, None] + rates))


def densities(pieces: Iterable[Stretch], places: Sequence[tuple[int, int]]) -> list[Term]:
    """The functions of the stretches, each at its row and column."""
    terms = []
    rows, columns = np.array(places).T
    for piece in pieces:
        checkpoint()
        values = piece.integrands(nodes_between(piece.edges[:-1], piece.edges[1:]))
        if (live := values.any(axis=(0, 1))).any():
            transform = quadrature.laplace(piece.edges, values[:, :, live])
            terms.append(Term(piece.start, rows[live], columns[live], transform))
    return terms


def beat_of(time: Duration, least_fading: float = 0.0) -> Oscillation:
    """The oscillation from repeating a time, with its spread read from its middle quantiles."""
    low, high = time.ppf([0.16, 0.84])
    return Oscillation(time.mean, max(least_fading, 3.0 * float((high - low) / time.mean) ** 2))


def service_beats(service: Duration, between_failures: float) -> list[Oscillation]:
    """The oscillation from one service after another, which lasts only while the crew is never idle."""
    if not 0.3 * between_failures < service.mean < math.inf:
        return []
    return [beat_of(service, max(0.0, 1 - service.mean / between_failures) ** 2 / 2)]


class Renewal:
    """The process starts in state 0. `oscillations` must name every one that can last."""

    def __init__(
        self, size: int, terms: Sequence[Term], ends_at_outage: bool, oscillations: Sequence[Oscillation] = ()
    ) -> None:
        self.size, self.ends, self.oscillations = size, ends_at_outage, oscillations
        self.terms = [term._replace(columns=term.columns % (size + 2)) for term in terms if len(term.rows)]
        self.rows = np.concatenate([term.rows for term in self.terms]).astype(np.int64)
        self.columns = np.concatenate([term.columns for term in self.terms]).astype(np.int64)
        self.delays = np.concatenate([np.full(len(term.rows), term.delay) for term in self.terms])
        self._chernoff_bounds: dict[bytes, ChernoffBound] = {}

    def curve(self, times: Floats) -> tuple[Floats, Floats]:
        """The chances of being down and of being up."""
        flat = times.ravel()
        lost, kept = np.clip(self._stepped(flat) if self._step else self._inverted(flat), 0.0, 1.0)
        return lost.reshape(times.shape), kept.reshape(times.shape)

    def compared(self, other: "Renewal", times: Floats) -> tuple[Floats, Floats]:
        """Chernoff's bounds from the terms of both. They are cheap, and an error moves them as it moves the curve."""
        since = times[self._late(times)] - self._soonest[0]
        if not len(since) or not len((chernoff := self._chernoff(since)).lines):
            return np.empty(0), np.empty(0)
        lines, which = np.unique(chernoff.lines[chernoff.on_lines(since).argmin(axis=1)], return_inverse=True)
        theirs = (other._down(lines.astype(complex)).real + np.log(lines))[which] + lines[which] * since
        return np.exp(chernoff.at(since)), np.exp(np.minimum(theirs, 0.0))

    def _chernoff(self, since: Floats) -> ChernoffBound:
        if since.tobytes() not in self._chernoff_bounds:
            self._chernoff_bounds[since.tobytes()] = ChernoffBound(self._down, since)
        return self._chernoff_bounds[since.tobytes()]

    def _inverted(self, times: Floats) -> Floats:
        soonest = self._soonest[0]
        found = np.array([np.zeros(len(times)), np.ones(len(times))])
        if (upon := np.abs(times - soonest) <= _SAME * times).any() and soonest and self._jumps:
            point = np.array([_AT_ONCE / soonest + 0j])
            jump = float(np.exp(self._down(point)[0].real) * point[0].real)
            found[:, upon] = [[jump], [1 - jump]]
        late = self._late(times)
        if not len(late) or not len((chernoff := self._chernoff(times[late] - soonest)).lines):
            return found
        # By Markov's inequality the chance of an outage is then above a fifth, and its complement is the one to find.
        likely = np.interp(1 / times[late], chernoff.lines, chernoff.levels - chernoff.lines * soonest) > math.log(0.5)
        down, up = Inverter(self._down, self.oscillations, self.ends), Inverter(self._up, self.oscillations, self.ends)

        def down_at_corner(since: float) -> float:
            floor = float(down.floor(chernoff.at(np.array([since])))[0])
            return self._at_corner(lambda at: down.small(at, chernoff), since, soonest, floor)

        lost = down._replace(fallback=down_at_corner).small(times[late[~likely]] - soonest, chernoff)
        kept = up._replace(fallback=lambda time: self._at_corner(up.coarse, time, 0.0, 0.0)).coarse(times[late[likely]])
        found[:, late[~likely]], found[:, late[likely]] = (lost, 1 - lost), (1 - kept, kept)
        return found

    def _late(self, times: Floats) -> Ints:
        """Which of the times are past the soonest possible outage."""
        return np.flatnonzero(times * (1 - _SAME) > self._soonest[0])

    def _at_corner(self, curve: Callable[[Floats], Floats], since: float, origin: float, floor: float) -> float:
        """Corners lie at sums of the delays: here one of them any number of times, and a few more."""
        time, delays, found = origin + since, np.unique(self.delays[self.delays > 0]), math.nan
        if len(delays):
            rests = np.array([sum(few) for few in itertools.combinations_with_replacement([0.0, *delays], 4)])[:, None]
            past = time - (rests + delays * np.maximum(0, np.rint((time - rests) / delays))).ravel()
            nearest = past[np.abs(past).argmin()]
            side = np.sign(nearest) if abs(nearest) > _SAME * time else 1.0 if self._jumps else -1.0
            found = from_one_side(curve, since, side, floor)
        if math.isnan(found):
            raise quadrature.inexact(f"{'R' if self.ends else 'A'}(t) at time {time:g}")
        return found

    @cached_property
    def _jumps(self) -> bool:
        """Whether the curve jumps: that takes a run of fixed times from the start to an outage."""
        reached, count = {0}, 0
        while count < len(reached):
            count = len(reached)
            for term in self.terms:
                if not callable(term.weights):
                    reached.update(term.columns[np.isin(term.rows, list(reached))].tolist())
        if self.ends or not self.delays.any():
            return self.size + 1 in reached
        point = _AT_ONCE / self.delays.max()
        return any(
            (term.weights(np.array([point + 0j]))[0].real * point > 1e-6)[
                (term.columns == self.size + 1) & np.isin(term.rows, list(reached))
            ].any()
            for term in self.terms
            if callable(term.weights)
        )

    @cached_property
    def _soonest(self) -> Floats:
        """The least time from each state to an outage; then the same for the columns `UP` and `DOWN`."""
        soonest = np.full(self.size + 2, np.inf)
        soonest[-1] = 0.0
        while True:
            before = soonest.copy()
            np.minimum.at(soonest, self.rows, self.delays + before[self.columns])
            if (before == soonest).all():
                return soonest

    @cached_property
    def _step(self) -> float:
        """The one fixed time between all renewals, if there is such a thing."""
        moving = [term for term in self.terms if (term.columns != self.size).any()]
        regular = self.ends and len({term.delay for term in moving}) == 1
        return moving[0].delay if regular and not any(callable(term.weights) for term in moving) else 0.0

    def _stepped(self, times: Floats) -> Floats:
        """The chances of being down and up, by powers of the matrix of one step."""
        matrix = np.zeros((self.size + 2, self.size + 2))
        for term in self.terms:
            if not callable(term.weights):
                np.add.at(matrix, (term.rows, term.columns), term.weights)
        idle = np.flatnonzero(~matrix.any(axis=1))
        matrix[idle, idle] = 1.0
        chances = np.zeros((len(times), len(matrix)))
        chances[:, 0] = 1.0
        steps = np.floor(times / self._step * (1 + 4e-16))
        while steps.any():
            checkpoint()
            matrix /= matrix.sum(axis=1, keepdims=True)
            odd = steps % 2 == 1
            chances[odd] = chances[odd] @ matrix
            matrix, steps = matrix @ matrix, steps // 2
        return np.array([chances[:, -1], chances[:, :-1].sum(axis=1)])

    def _up(self, points: Complexes) -> Complexes:
        """The logarithm of the transform of the chance of being up."""
        return self._solve(points, self.size, self.delays, True)

    def _down(self, points: Complexes) -> Complexes:
        """The transform of the chance of being down, with time counted from the soonest outage."""
        soonest = self._soonest
        far = points.real * soonest[0] > 1
        found = np.empty(len(points), dtype=complex)
        found[~far] = self._solve(points[~far], self.size + 1, self.delays, True) + points[~far] * soonest[0]
        if far.any():
            # The certain delays are taken out of each term, lest they underflow.
            live = np.isfinite(soonest[self.columns])
            excess = np.full(len(live), np.inf)
            excess[live] = self.delays[live] + soonest[self.columns[live]] - soonest[self.rows[live]]
            found[far] = self._solve(points[far], self.size + 1, excess, False)
        return found

    def _solve(self, points: Complexes, column: int, delays: Floats, balanced: bool) -> Complexes:
        """The logarithm of the transform for one `column` from state 0, at each point."""
        found = np.empty(len(points), dtype=complex)
        distinct, which = np.unique(delays, return_inverse=True)
        batch = max(1, min(2048, 10**8 // self.size**3, 2 * 10**6 // len(delays)))
        for first in range(0, len(points), batch):
            checkpoint()
            some = np.ascontiguousarray(points[first : first + batch])
            entries = np.hstack(
                [
                    term.weights(some) if callable(term.weights) else np.tile(term.weights + 0j, (len(some), 1))
                    for term in self.terms
                ]
            )
            if distinct.any():
                finite = np.isfinite(distinct)
                entries *= (np.exp(-np.outer(some, np.where(finite, distinct, 0.0))) * finite)[:, which]
            if self.ends:
                entries[:, self.columns == self.size + 1] /= some[:, None]
            _first_row(some, self.rows, self.columns, entries, self.size, column, balanced, found[first:])
        return found


@kernel
def _first_row(
    points: Complexes,
    rows: Ints,
    columns: Ints,
    entries: Complexes,
    size: int,
    wanted: int,
    balanced: bool,
    logs: Complexes,
) -> None:
    # Solves x = K x + b from the last state to the first, for the logarithm of x[0]. A balanced row's pivot is its
    # leak plus its other entries, never 1 - K[k, k], which would lose every digit at long times. Each b carries its
    # own power of two, since a chance of hundreds of failures is beyond the range of a float.
    matrix = np.zeros((size, size + 2), np.complex128)
    parts, turned = matrix.view(np.float64), np.zeros(2 * size)
    leak, power = np.zeros(size, np.complex128), np.zeros(size, np.int64)
    for point in range(len(points)):
        for i in range(size):
            for j in range(size + 2):
                matrix[i, j] = 0.0
        for at in range(len(rows)):
            matrix[rows[at], columns[at]] += entries[point, at]
        for i in range(size):
            leak[i], power[i] = points[point] * (matrix[i, size] + matrix[i, size + 1]), 0
        for k in range(size - 1, -1, -1):
            first, pivot = k, leak[k]
            for j in range(k - 1, -1, -1):
                if matrix[k, j] != 0:
                    first = j
                    pivot += matrix[k, j]
            inverse = 1 / (pivot if balanced else 1 - matrix[k, k])
            b = matrix[k, wanted] * inverse
            raised = max(math.frexp(abs(b))[1], -1000)
            b *= math.ldexp(1.0, -raised)
            power[k] += raised
            if k == 0:
                logs[point] = cmath.log(b) + power[0] * math.log(2.0) if b != 0 else -np.inf
            # Row k and i times it, as plain floats, so that the loop below is vectorised.
            for j in range(first, k):
                turned[2 * (j - first)], turned[2 * (j - first) + 1] = -matrix[k, j].imag, matrix[k, j].real
            source = parts[k, 2 * first : 2 * k]
            for i in range(k):
                into = matrix[i, k]
                if into == 0:
                    continue
                if b != 0:
                    old = matrix[i, wanted]
                    top = power[k] if old == 0 else max(power[i], power[k])
                    old *= math.ldexp(1.0, min(0, power[i] - top))
                    matrix[i, wanted], power[i] = old + into * b * math.ldexp(1.0, power[k] - top), top
                into *= inverse
                leak[i] += into * leak[k]
                target, real, imaginary = parts[i, 2 * first : 2 * k], into.real, into.imag
                for j in range(len(target)):
                    target[j] += real * source[j] + imaginary * turned[j]


def ending(time: Duration, row: int, column: int, state: int) -> list[Term]:
    """A state that lasts `time`, is `UP` or `DOWN` throughout, and leads to `column`."""
    if time.mean == 0:
        return atom(0.0, row, column, 1.0)
    if time.mean == math.inf:
        return [waiting(np.array([row]), np.array([state]), np.ones(1), np.zeros(1))]
    pieces = quadrature.stretches([time], lambda _, sampled: (sampled[0], sampled[2]))
    return densities(pieces, [(row, column), (row, state)]) + atom(time.shift, row, column, isinstance(time, Fixed))
