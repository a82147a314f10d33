"""Integrals and Laplace transforms of densities that may be singular, shifted, narrow or far out in a tail.

Time is first cut into *stretches* at each moment when a distribution starts or jumps, so that no corner of that kind
lies inside one. On each stretch a function is held as a polynomial on each panel of a mesh. The panels are halved, by
the rules of `panels`, until each polynomial is accurate against the function's own size there. The mesh of each
distribution is also checked against its known mass and mean.
"""

import cmath
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from optalloc.model.durations import Duration, Fixed, Floats, Scipy
from optalloc.model.errors import NoExactModel
from optalloc.model.isolation import ignoring_warnings
from optalloc.stochastic.panels import ORDER, Integrands, Panels, gauss, integrals_between
from optalloc_solvers.base import checkpoint
from optalloc_solvers.jit import kernel

Complexes = NDArray[np.complex128]

TAIL = 1e-130
"""The chance that is left out at each end of a distribution."""
_TOLERANCE = 1e-10
"""The misfit allowed on a panel, as a share of the function's greatest value there."""
_MAX_PANELS = 4000
"""An integral that needs a larger mesh is refused."""
_MAX_HALVINGS = 48
"""By then a panel around a jump is a few rounding errors wide."""


def inexact(what: str) -> NoExactModel:
    """The refusal of a figure that did not reach its accuracy."""
    return NoExactModel(f"{what} cannot be found to six digits with these distributions", "Run `optalloc simulate`.")


@functools.lru_cache(maxsize=1024)
def unshifted(time: Duration) -> Duration:
    """What follows the shift. Times just past it keep their digits only when counted from it."""
    if not isinstance(time, Scipy) or not time.shift:
        return dataclasses.replace(time, shift=0.0)
    family, args = time.frozen.dist, time.frozen.args
    named = dict(zip(("loc", "scale"), args[family.numargs :], strict=False)) | time.frozen.kwds
    return Scipy(family(*args[: family.numargs], **named | {"loc": named.get("loc", 0.0) - time.shift}))


@functools.lru_cache(maxsize=1024)
def landmarks(time: Duration) -> Floats:
    """Rising times past the shift: one too small to matter, a few quantiles, and the far end."""
    if isinstance(time, Fixed) or time.mean == math.inf:
        return np.empty(0)
    rest = unshifted(time)
    tails = np.array([1e-4, 1e-15, 1e-40, TAIL])
    with np.errstate(all="ignore"), ignoring_warnings(RuntimeWarning, module=r"scipy|numpy|optalloc"):
        marks = np.concatenate((rest.ppf([1e-30, 1e-13, 1e-4, 0.5]), rest.isf(tails)))
        if isinstance(time, Scipy):
            # Some families' far quantiles are out by many powers of ten, so they are held to the tail itself.
            steps = marks[3] * 2 ** np.arange(0.5, 400, 0.5)
            gone = ~(np.fmax(rest.sf(steps), steps * rest.pdf(steps)) > tails[:, None])
            marks[4:] = np.fmin(marks[4:], np.where(gone.any(axis=1), steps[gone.argmax(axis=1)], np.inf))
    finest = max(min(marks[1] or math.inf, 1e-24 * marks[3]), 1e-280)
    return np.unique(np.append(marks[np.isfinite(marks) & (marks > finest)], finest))


def fit(integrands: Integrands, marks: Floats) -> Floats:
    """The edges of a mesh from 0 to the last of the `marks`, on each panel of which a polynomial fits the functions.

    The first mesh has an edge at each mark and at each power of two above the first mark.
    """
    octaves = 2.0 ** np.arange(math.floor(math.log2(marks[0])), math.log2(marks[-1]))
    edges = np.union1d(octaves, marks[1:] if len(marks) > 1 else marks)
    lows, highs, kept = edges[:-1], edges[1:], [np.zeros(1), edges]
    count, total = len(edges), None
    for _ in range(_MAX_HALVINGS):
        if not len(lows):
            break
        panels = Panels.sample(integrands, lows, highs)
        if not np.isfinite(panels.values).all():
            raise inexact("an integral")
        top, widths, misfit = panels.values.max(axis=1), panels.widths, panels.misfit
        total = (top * widths).sum(axis=0) if total is None else total
        # Rounding of the nodes themselves shows as a misfit that no halving removes.
        noise = 2e-14 * highs[:, None] / widths * (top - panels.values.min(axis=1))
        # A distribution whose own tail is noisy would be halved for ever, so past a point only the bulk counts.
        matters = misfit * widths > (1e-6 * TAIL if count < _MAX_PANELS // 4 else 1e-14) * total
        lows, highs = panels.halves(((misfit > _TOLERANCE * top + noise) & matters).any(axis=1))
        kept.append(lows)
        if (count := count + len(lows) // 2) > _MAX_PANELS:
            raise inexact("an integral")
    return np.unique(np.concatenate(kept))


@functools.lru_cache(maxsize=1024)
def mesh_of(time: Duration) -> Floats:
    """A mesh for what follows the shift of a time that is not fixed, checked against its mass and its mean."""
    rest = unshifted(time)

    def both(x: Floats) -> Floats:
        return np.stack((rest.pdf(x), rest.sf(x)), axis=-1)

    edges = fit(both, landmarks(time))
    found = integrals_between(both, edges[:-1], edges[1:]).sum(axis=0)
    if not np.allclose(found, [1.0, rest.mean], rtol=1e-8, atol=0):
        raise inexact("an integral")
    return edges


class Stretch:
    """Functions of the time since `start`, up to the next moment at which one of them jumps or sets off."""

    def __init__(self, start: float, edges: Floats, integrands: Integrands) -> None:
        self.start, self.edges, self.integrands = start, edges, integrands
        pieces = integrals_between(integrands, edges[:-1], edges[1:])
        none = np.zeros((1, pieces.shape[1]))
        self._before = np.vstack((none, np.cumsum(pieces, axis=0)))
        self._after = np.vstack((np.cumsum(pieces[::-1], axis=0)[::-1], none))

    def split_at(self, times: Floats) -> tuple[Floats, Floats]:
        """The integrals below and above each time, a row for each."""
        x = times - self.start
        ends = np.where(x > 0, -1, 0)
        below, above = self._before[ends], self._after[ends]
        if (inside := (x > 0) & (x < self.edges[-1])).any():
            x = x[inside]
            panel = np.searchsorted(self.edges, x) - 1
            below[inside] = self._before[panel] + integrals_between(self.integrands, self.edges[panel], x)
            above[inside] = self._after[panel + 1] + integrals_between(self.integrands, x, self.edges[panel + 1])
        return below, above


Sampled = tuple[Floats, Floats, Floats]
"""The density, distribution function and survival function of a time."""


def stretches(times: Sequence[Duration], formula: Callable[..., Sequence[Floats]]) -> list[Stretch]:
    """Meshes for `formula(u, *samples)`, which has a `Sampled` of each time and dies out once they have all ended."""
    for time in times:
        if len(landmarks(time)):
            mesh_of(time)
    end = max([time.shift + landmarks(time).max(initial=0.0) for time in times])
    starts = sorted({0.0, *(time.shift for time in times if time.shift < end)})

    def stretch(start: float, stop: float) -> Stretch:
        def integrands(x: Floats) -> Floats:
            ages = [(unshifted(time), start - time.shift + x) for time in times]
            return np.stack(formula(start + x, *((rest.pdf(t), rest.cdf(t), rest.sf(t)) for rest, t in ages)), axis=-1)

        marks = np.concatenate([landmarks(time) - (start - time.shift) for time in times if time.shift <= start] + [[]])
        marks = np.unique(np.append(marks[(marks > 0) & (marks < stop - start)], stop - start))
        # The first panel is never tested, so it must be small beside the way back to any earlier, singular start.
        nearest = min([marks[0], *(start - time.shift for time in times if time.shift < start)])
        return Stretch(start, fit(integrands, np.append(nearest / 1024, marks)), integrands)

    return [stretch(start, stop) for start, stop in zip(starts, [*starts[1:], end], strict=True)]


def split_at(pieces: Sequence[Stretch], times: Floats) -> tuple[Floats, Floats]:
    """The integrals over all the stretches below and above each time, a row for each."""
    below, above = np.sum([piece.split_at(times) for piece in pieces], axis=0)
    return below, above


def laplace(edges: Floats, values: Floats) -> Callable[[Complexes], Complexes]:
    """The transforms, exact however fast they oscillate, of functions given as `values[panel, node, function]`."""
    live = np.flatnonzero(values.any(axis=(1, 2)))
    lows, widths = edges[live], np.diff(edges)[live]
    coefficients = gauss(ORDER)[2] @ values[live]
    masses = np.abs(coefficients).sum(axis=1) * widths[:, None]

    def transform(points: Complexes) -> Complexes:
        # Panels are passed over if they are below rounding in every transform, along the whole of these lines.
        line, steepest = points.real.min(), points.real.max()
        least = np.exp(-steepest * (lows + widths)) @ np.abs(coefficients[:, 0] * widths[:, None])
        used = np.flatnonzero((np.exp(-line * lows)[:, None] * masses > 1e-18 * least).any(axis=1))
        flat = coefficients[used].reshape(-1, values.shape[2])
        found = np.empty((len(points), values.shape[2]), dtype=complex)
        for first in range(0, len(points), 64):
            checkpoint()
            some = np.ascontiguousarray(points[first : first + 64])
            moments = np.zeros((2, len(some), len(flat)))
            _moments(some, lows[used], widths[used], moments)
            real, imaginary = moments @ flat
            found[first : first + 64] = real + 1j * imaginary
        return found

    return transform


@kernel
def _moments(points: Complexes, lows: Floats, widths: Floats, moments: Floats) -> None:
    """The transform of each Legendre polynomial on each panel, at each point, as real and imaginary parts."""
    # Against a Legendre polynomial, exp(-s x) integrates to a spherical Bessel function. Its recurrence is run
    # upwards for large arguments and downwards, as ratios, for small ones.
    scaled = np.zeros(64, np.complex128)
    for i in range(len(points)):
        for panel in range(len(lows)):
            z = points[i] * (widths[panel] / 2)
            size = abs(z.real) + abs(z.imag)
            factor = widths[panel] * cmath.exp(-points[i] * lows[panel])
            if size > 20:
                top, inverse, far = ORDER - 1, 1 / z, cmath.exp(-2 * z)
                scaled[0] = (1 - far) * inverse / 2
                scaled[1] = ((1 + far) / 2 - scaled[0]) * inverse
                for k in range(1, top):
                    scaled[k + 1] = scaled[k - 1] - (2 * k + 1) * inverse * scaled[k]
            else:
                top = 2 if size < 1e-6 else 6 if size < 1e-2 else int(16 + 2 * size)
                ratio = 0j
                for k in range(top, 0, -1):
                    below = 2 * k + 1 + z * ratio
                    ratio = z * below.conjugate() * (1 / (below.real**2 + below.imag**2))
                    scaled[k] = ratio
                scaled[0] = total = 1 + 0j
                for k in range(1, top + 1):
                    scaled[k] *= scaled[k - 1]
                    total += (2 * k + 1) * scaled[k]
                factor /= total
            for k in range(min(top + 1, ORDER)):
                moment = factor * scaled[k]
                moments[0, i, panel * ORDER + k] = moment.real
                moments[1, i, panel * ORDER + k] = moment.imag
                factor = -factor
