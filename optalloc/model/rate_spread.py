"""What is known of a part's failure rate: field data or an error factor, and the distribution that each gives.

An uncertain rate is written as its mean times an unknown factor whose own mean is 1. So everything that reads a part's
life sees the mean rate, and the factor's distribution says how far the truth may be from it.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from optalloc.model import values
from optalloc.model.durations import Floats, exponential
from optalloc.model.errors import InputError

UNCERTAINTY_KEYS = frozenset({"failures", "exposure", "error_factor"})
MAX_ERROR_FACTOR = 100.0
JEFFREYS_FAILURES = 0.5
"""What Jeffreys' prior for a Poisson rate adds to the count of failures."""
_FEWEST_DRAWS = 100
_Z_95 = 1.6448536269514722
"""The 95th percentile of the standard normal distribution."""


@dataclass(frozen=True)
class RateSpread:
    """The distribution of the factor, of mean 1, by which a failure rate differs from its mean."""

    family: Literal["gamma", "lognormal"]
    parameter: float
    """The shape of a gamma distribution, or the standard deviation of the logarithm of a lognormal one."""

    @property
    def log_width(self) -> float:
        """About how much the logarithm of the factor grows for each unit of the normal score, above the median."""
        return self.parameter if self.family == "lognormal" else 1 / math.sqrt(self.parameter + 0.5)

    def factor(self, scores: ArrayLike) -> Floats:
        """The factor that is as far out in its distribution as each of `scores` is in the standard normal one."""
        scores = np.asarray(scores, dtype=float)
        if self.family == "lognormal":
            return np.asarray(np.exp(self.parameter * scores - self.parameter**2 / 2))
        from scipy import special

        shape, tail, found = self.parameter, special.ndtr(-np.abs(scores)), np.empty(scores.shape)
        found[scores < 0] = special.gammaincinv(shape, tail[scores < 0])
        found[scores >= 0] = special.gammainccinv(shape, tail[scores >= 0])
        return found / shape


def error_factor(value: Any) -> float:
    """Check an error factor."""
    if not 1 <= (number := values.real(value)) <= MAX_ERROR_FACTOR:
        remedy = f"Give the rate's 95th percentile over its median, from 1 (known exactly) to {MAX_ERROR_FACTOR:g}."
        raise InputError(f"{values.shown(value)} is not an error factor", remedy)
    return number


def confidence_level(value: Any) -> float:
    """Check a confidence, which is a share such as 0.9 or a text such as "90%"."""
    remedy = 'Give a chance from 1% to 99.9%, as 0.9 or "90%".'
    try:
        if isinstance(value, str):
            number = float(f"{value.strip()[:-1].strip()}e-2") if value.strip().endswith("%") else float(value)
        else:
            number = values.real(value)
    except ValueError:
        number = math.nan
    if not 0.01 <= number <= 0.999:
        raise InputError(f"{values.shown(value)} is not a usable confidence", remedy)
    return number


def draw_count(value: Any) -> int:
    """Check a number of draws."""
    return values.count(value, _FEWEST_DRAWS)


def resolve_rate(keys: dict[str, Any], uncertainty: bool) -> None:
    """Add to a part's resolved `keys` the `life` that its field data give, and with `uncertainty` its `rate_spread`."""
    if "failures" in keys or "exposure" in keys:
        _check_field_data(keys)
        shape = keys["failures"] + JEFFREYS_FAILURES
        counted = shape if uncertainty or not keys["failures"] else keys["failures"]
        keys["life"] = exponential(keys["exposure"] / counted)
        if uncertainty:
            keys["rate_spread"] = RateSpread("gamma", shape)
    elif "error_factor" in keys:
        life = keys.get("life")
        if keys["error_factor"] > 1 and (life is None or life.rate is None):
            remedy = "Give the part an mtbf or a failure_rate, or remove error_factor."
            raise InputError("an error factor needs a constant failure rate", remedy, place="error_factor")
        if uncertainty and keys["error_factor"] > 1 and life is not None and life.rate:
            keys["rate_spread"] = RateSpread("lognormal", math.log(keys["error_factor"]) / _Z_95)


def _check_field_data(keys: dict[str, Any]) -> None:
    if "exposure" not in keys:
        remedy = 'Give the running time of all the units together, as in exposure = "50000 h".'
        raise InputError("there are failures but no exposure", remedy, place="failures")
    if "failures" not in keys:
        remedy = "Give the number of failures in that time, even if it is 0."
        raise InputError("there is an exposure but no count of failures", remedy, place="exposure")
    if "life" in keys or "reliability" in keys:
        remedy = "Keep failures and exposure, or keep the mtbf, failure_rate, life or reliability."
        raise InputError("it has field data as well as another figure for how it fails", remedy, place="failures")
    if "error_factor" in keys:
        remedy = "Remove error_factor, since the field data already say how uncertain the rate is."
        raise InputError("it has both field data and an error factor", remedy, place="error_factor")
