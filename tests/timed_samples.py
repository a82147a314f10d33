"""One-subsystem problems for the tests of standby, priority and inspected_pair."""

import numpy as np
import pytest

from optalloc.model.problem import Problem
from optalloc.schemes import scheme_named


def block_of(scheme, part, mission_time=None, **keys):
    parts = [
        {"name": name, **each} for name, each in zip("AB", part if isinstance(part, list) else [part], strict=False)
    ]
    lineup = {"lineup": ["A", "B"]} if isinstance(part, list) else {}
    subsystem = {"name": "unit", "scheme": scheme, "parts": parts, **lineup, **keys}
    block = Problem.from_dict({"mission_time": mission_time, "subsystem": [subsystem]}).blocks[0]
    scheme_named(scheme).check(block)
    return block


def design_of(scheme, part, mission_time=None, **keys):
    block = block_of(scheme, part, mission_time, **keys)
    return list(scheme_named(scheme).designs(block, scheme_named(scheme).unit_counts(block).low))[-1]


def pool(part, mission_time=None, **keys):
    return design_of("standby", part, mission_time, **keys)


def figures(design, *measures):
    scheme = scheme_named(design.scheme)
    measures = measures or sorted(scheme.measures(design.block, design.units))
    return {name: values[0] for measure in measures for name, values in scheme.evaluate([design], measure).items()}


def curve(design, times, measure="reliability"):
    return scheme_named(design.scheme).curve(design, np.array(times, dtype=float), measure)


def close(expected, rel):
    return pytest.approx(expected, rel=rel, abs=0)


def weibull(shape, scale=1.0, shift=0.0):
    return {"dist": "weibull", "shape": shape, "scale": scale, "shift": shift}


def gamma(shape, mean=1.0, shift=0.0):
    return {"dist": "gamma", "shape": shape, "scale": mean / shape, "shift": shift}


def disguised(shape, mean=1.0):
    """An Erlang time that is not recognised as one, and so takes the route of a general distribution."""
    return gamma(shape * (1 + 1e-13), mean)


def lognormal(mu, sigma):
    return {"dist": "lognormal", "mu": mu, "sigma": sigma}


def fixed(value):
    return {"dist": "fixed", "value": value}


def assert_matches(design, chain, rel, times=(), **rewards):
    """Holds the MTTF, the long-run figures and both curves to an `ExactChain`."""
    repaired = "availability" in scheme_named(design.scheme).measures(design.block, design.units)
    expected = {"mttf": chain.mttf()} | (chain.long_run(**rewards) if repaired else {})
    found = figures(design, *["mttf", "availability"][: 1 + repaired])
    assert {name: found[name] for name in expected} == close(expected, rel)
    for measure in ["reliability", "availability"][: 1 + repaired] if times else ():
        exact = np.array([chain.at(time, measure) for time in times]).T
        assert curve(design, times, measure)[0] == close(exact[0], rel), measure
        assert curve(design, times, measure)[1] == pytest.approx(exact[1], rel=rel, abs=1e-9), measure
