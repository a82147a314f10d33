"""A distribution as the user writes it."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Protocol, Self

from pydantic import Field, PlainValidator, model_validator

from optalloc.model import durations
from optalloc.model.errors import InputError
from optalloc.model.spec import Spec
from optalloc.model.units import to_time
from optalloc.model.values import Positive, PositiveTime, Real, Time, time

_PARAMETERS = {
    "exponential": ("mean",),
    "weibull": ("shape", "scale"),
    "gamma": ("shape", "scale"),
    "lognormal": ("mu", "sigma"),
    "fixed": ("value",),
}


class Distribution(Spec):
    """A life or a repair time. `shift` is a delay before it starts, and `mu` is the mean of the time's logarithm.

    Raises:
        InputError: A key is unknown, or its value cannot be used.

    Example:
        >>> optalloc.Distribution(dist="weibull", shape=2.5, scale="3 y").shape
        2.5
    """

    dist: Literal["exponential", "weibull", "gamma", "lognormal", "fixed"] = Field(description="The family.")
    mean: Time | None = Field(default=None, description="The mean of an exponential time.")
    shape: Positive | None = Field(default=None, description="The shape of a Weibull or gamma time.")
    scale: PositiveTime | None = Field(default=None, description="The scale of a Weibull or gamma time.")
    mu: Real | None = Field(default=None, description="The mean of a lognormal time's logarithm.")
    sigma: Positive | None = Field(default=None, description="The standard deviation of a lognormal time's logarithm.")
    value: Time | None = Field(default=None, description="The length of a fixed time.")
    shift: Time = Field(default=0.0, description="A delay before the time starts.")

    @model_validator(mode="after")
    def _has_its_parameters(self) -> Self:
        wanted = _PARAMETERS[self.dist]
        given = self.to_dict().keys() - {"dist", "shift"}
        if given != set(wanted):
            raise InputError(
                f'dist = "{self.dist}" takes {" and ".join(wanted)}, but has {", ".join(sorted(given)) or "none"}',
                f"Give {' and '.join(wanted)} only, with an optional shift.",
            )
        return self


class ScipyDistribution(Protocol):
    def isf(self, q: Any, /) -> Any: ...


def random_time(value: Any) -> Any:
    if isinstance(value, Mapping):
        return Distribution.from_dict(value)
    if isinstance(value, Distribution):
        return value
    if not hasattr(value, "isf"):
        return time(value)
    if not (hasattr(value, "dist") and hasattr(value.dist, "pdf") and value.support()[0] >= 0):
        raise InputError(
            "this scipy.stats distribution cannot be a time",
            "Give a frozen, continuous one that is never negative, such as weibull_min(1.5, scale=1000).",
        )
    return value


RandomTime = Annotated[float | str | Distribution | ScipyDistribution, PlainValidator(random_time)]
"""A distribution, or the mean of an exponential one."""


def duration(given: RandomTime, unit_hours: float) -> durations.Duration:
    if isinstance(given, float | int | str):
        return durations.exponential(to_time(given, unit_hours))
    made = _named(given, unit_hours) if isinstance(given, Distribution) else _from_scipy(given)
    try:
        finite = math.isfinite(made.mean)
    except OverflowError:
        finite = False
    if not finite:
        raise InputError("the distribution has no finite mean", "Check its parameters; mu is a logarithm of time.")
    return made


def _named(given: Distribution, unit_hours: float) -> durations.Duration:
    shift = to_time(given.shift, unit_hours)
    size = to_time(given.mean or given.scale or given.value or 0.0, unit_hours)
    match given.dist:
        case "exponential":
            return durations.exponential(size, shift)
        case "weibull":
            return durations.Weibull(given.shape or 1.0, size, shift=shift)
        case "gamma":
            return durations.Gamma(given.shape or 1.0, size, shift=shift)
        case "lognormal":
            return durations.Lognormal(given.mu or 0.0, given.sigma or 1.0, shift=shift)
        case "fixed":
            return durations.Fixed(shift=shift + size)


def _from_scipy(frozen: Any) -> durations.Duration:
    shift = float(frozen.support()[0])
    if frozen.dist.name == "expon":
        return durations.exponential(float(frozen.std()), shift)
    return durations.Scipy(frozen, shift=shift)
