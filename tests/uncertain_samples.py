"""Distributions of failure rates, and expectations over them by a rule that the product does not use."""

import math

import numpy as np
from scipy import stats

import optalloc


def rate_distribution(part):
    """None where the rate is known."""
    if "failures" in part:
        return stats.gamma(part["failures"] + 0.5, scale=1 / part["exposure"])
    if part.get("error_factor", 1) == 1:
        return None
    sigma = math.log(part["error_factor"]) / stats.norm.ppf(0.95)
    return stats.lognorm(sigma, scale=math.exp(-(sigma**2) / 2) / part["mtbf"])


def rates_and_weights(part, panels=8, order=12):
    """Gauss-Legendre panels in the logarithm of the rate, and one more node for all the rates too small to matter."""
    if (rate := rate_distribution(part)) is None:
        return np.array([1 / part["mtbf"]]), np.ones(1)
    lowest = max(rate.ppf(1e-22), 1e-8 * rate.mean())
    edges = np.linspace(math.log(lowest), math.log(rate.isf(1e-22)), panels + 1)
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    rates = np.exp(edges[:-1, None] + half * (nodes + 1)).ravel()
    weights = (half * weights).ravel() * rates * rate.pdf(rates)
    return np.append(lowest / 3, rates), np.append(rate.cdf(lowest), weights)


def at_rate(part, rate):
    """The part with a known rate. Its other failure rates move in proportion."""
    known = {key: value for key, value in part.items() if key not in ("failures", "exposure", "error_factor")}
    factor = rate / rate_distribution(part).mean()
    others = {key: part[key] * factor for key in ("standby_failure_rate", "alone_failure_rate") if key in part}
    return known | others | {"mtbf": 1 / rate}


def alone(subsystem, **top):
    return optalloc.load({"subsystem": [{"name": "S", **subsystem}], **top})


def random_part(rng, name):
    if rng.random() < 0.5:
        doubt = {"failures": int(rng.integers(0, 6)), "exposure": int(rng.integers(2, 9)) * 10_000}
    else:
        doubt = {"mtbf": int(rng.integers(3, 20)) * 1000, "error_factor": int(rng.choice([1, 2, 3, 10]))}
    return {"name": name, **doubt, "uses": {"cost": int(rng.integers(2, 9))}}
