"""Distributions of lives and repair times, in the problem's unit of time."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


def _special() -> Any:
    import scipy.special

    return scipy.special


@dataclass(frozen=True)
class Duration(ABC):
    """A random time of at least `shift`. `cdf` and `sf` each keep their own digits, as do `ppf` and `isf`."""

    shift: float = field(default=0.0, kw_only=True)

    @property
    def mean(self) -> float:
        return self.shift + self._mean()

    @property
    def rate(self) -> float | None:
        """The constant hazard, if the time has no memory."""
        return None

    @property
    def phases(self) -> tuple[int, float] | None:
        """The number and rate of the equal exponential stages that make up the time, if it is Erlang."""
        return None if self.rate is None else (1, self.rate)

    def cdf(self, t: ArrayLike) -> Floats:
        return self._past_shift(self._cdf, t, 0.0)

    def sf(self, t: ArrayLike) -> Floats:
        return self._past_shift(self._sf, t, 1.0)

    def pdf(self, t: ArrayLike) -> Floats:
        return self._past_shift(self._pdf, t, 0.0)

    def ppf(self, p: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(self.shift + self._ppf(np.asarray(p, dtype=float)), dtype=float)

    def isf(self, p: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(self.shift + self._isf(np.asarray(p, dtype=float)), dtype=float)

    def stretched(self, factor: float) -> "Duration":
        """The distribution of `factor` times this time."""
        return replace(self, shift=self.shift * factor, **self._stretched(factor))

    def _stretched(self, factor: float) -> dict[str, Any]:
        """The fields that change, other than `shift`."""
        return {"scale": scale * factor} if (scale := getattr(self, "scale", None)) else {}

    def _past_shift(self, function: Any, t: ArrayLike, before: float) -> Floats:
        x = np.asarray(t, dtype=float) - self.shift
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            return np.where(x < 0, before, function(np.maximum(x, 0.0)))

    @abstractmethod
    def _mean(self) -> float: ...
    @abstractmethod
    def _cdf(self, x: Floats) -> Any: ...
    @abstractmethod
    def _sf(self, x: Floats) -> Any: ...
    @abstractmethod
    def _pdf(self, x: Floats) -> Any: ...
    @abstractmethod
    def _ppf(self, p: Floats) -> Any: ...
    @abstractmethod
    def _isf(self, p: Floats) -> Any: ...


@dataclass(frozen=True)
class Weibull(Duration):
    """Exponential where `shape` is 1. An infinite `scale` never ends."""

    shape: float
    scale: float

    @property
    def rate(self) -> float | None:
        return 1 / self.scale if self.shape == 1 and not self.shift else None

    @property
    def mean(self) -> float:
        return self.shift + (self.scale if self.shape == 1 else self._mean())

    def _mean(self) -> float:
        return self.scale * math.gamma(1 + 1 / self.shape)

    def _cdf(self, x: Floats) -> Any:
        return -np.expm1(-((x / self.scale) ** self.shape))

    def _sf(self, x: Floats) -> Any:
        return np.exp(-((x / self.scale) ** self.shape))

    def _pdf(self, x: Floats) -> Any:
        alive = self._sf(x)
        return np.where(alive > 0, self.shape / self.scale * (x / self.scale) ** (self.shape - 1) * alive, 0.0)

    def _ppf(self, p: Floats) -> Any:
        return self.scale * (-np.log1p(-p)) ** (1 / self.shape)

    def _isf(self, p: Floats) -> Any:
        return self.scale * (-np.log(p)) ** (1 / self.shape)


@dataclass(frozen=True)
class Gamma(Duration):
    shape: float
    scale: float

    @property
    def rate(self) -> float | None:
        return 1 / self.scale if self.shape == 1 and not self.shift else None

    @property
    def phases(self) -> tuple[int, float] | None:
        return (int(self.shape), 1 / self.scale) if self.shape == int(self.shape) and not self.shift else None

    def _mean(self) -> float:
        return self.shape * self.scale

    def _cdf(self, x: Floats) -> Any:
        return _special().gammainc(self.shape, x / self.scale)

    def _sf(self, x: Floats) -> Any:
        return _special().gammaincc(self.shape, x / self.scale)

    def _pdf(self, x: Floats) -> Any:
        z = x / self.scale
        return np.exp(_special().xlogy(self.shape - 1, z) - z - math.lgamma(self.shape)) / self.scale

    def _ppf(self, p: Floats) -> Any:
        return self.scale * _special().gammaincinv(self.shape, p)

    def _isf(self, p: Floats) -> Any:
        return self.scale * _special().gammainccinv(self.shape, p)


@dataclass(frozen=True)
class Lognormal(Duration):
    mu: float
    sigma: float

    def _stretched(self, factor: float) -> dict[str, Any]:
        return {"mu": self.mu + math.log(factor)}

    def _mean(self) -> float:
        return math.exp(self.mu + self.sigma**2 / 2)

    def _cdf(self, x: Floats) -> Any:
        return _special().ndtr((np.log(x) - self.mu) / self.sigma)

    def _sf(self, x: Floats) -> Any:
        return _special().ndtr((self.mu - np.log(x)) / self.sigma)

    def _pdf(self, x: Floats) -> Any:
        z = (np.log(x) - self.mu) / self.sigma
        return np.where(x > 0, np.exp(-z * z / 2) / (x * self.sigma * math.sqrt(2 * math.pi)), 0.0)

    def _ppf(self, p: Floats) -> Any:
        return np.exp(self.mu + self.sigma * _special().ndtri(p))

    def _isf(self, p: Floats) -> Any:
        return np.exp(self.mu - self.sigma * _special().ndtri(p))


@dataclass(frozen=True)
class Fixed(Duration):
    """Exactly `shift`. It has no density, so integrate over its quantiles."""

    def _mean(self) -> float:
        return 0.0

    def _cdf(self, x: Floats) -> Any:
        return np.ones_like(x)

    def _sf(self, x: Floats) -> Any:
        return np.zeros_like(x)

    _pdf = _sf

    def _ppf(self, p: Floats) -> Any:
        return np.zeros_like(p)

    _isf = _ppf


@dataclass(frozen=True)
class Scipy(Duration):
    """A frozen continuous `scipy.stats` distribution, whose support starts at `shift`."""

    frozen: Any

    def _stretched(self, factor: float) -> dict[str, Any]:
        given = self.frozen
        names = [*(given.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        keys = {"loc": 0.0, "scale": 1.0, **dict(zip(names, given.args, strict=False)), **given.kwds}
        return {"frozen": given.dist(**keys | {key: keys[key] * factor for key in ("loc", "scale")})}

    @cached_property
    def _whole_mean(self) -> float:
        # Some families integrate for it on every call.
        return float(self.frozen.mean())

    def _mean(self) -> float:
        return self._whole_mean - self.shift

    def _far_out(self, function: Any, x: Floats, limit: float) -> Any:
        """Some families give NaN where their tail underflows."""
        values = function(x + self.shift)
        return np.where(np.isnan(values) & (x > 100 * self._mean()), limit, values)

    def _cdf(self, x: Floats) -> Any:
        return self._far_out(self.frozen.cdf, x, 1.0)

    def _sf(self, x: Floats) -> Any:
        return self._far_out(self.frozen.sf, x, 0.0)

    def _pdf(self, x: Floats) -> Any:
        return self._far_out(self.frozen.pdf, x, 0.0)

    def _ppf(self, p: Floats) -> Any:
        return self.frozen.ppf(p) - self.shift

    def _isf(self, p: Floats) -> Any:
        return self.frozen.isf(p) - self.shift


def exponential(mean: float, shift: float = 0.0) -> Duration:
    """A memoryless time after `shift`; a mean of 0 is no time at all."""
    return Weibull(1.0, mean, shift=shift) if mean > 0 else Fixed(shift=shift)
