"""Asking about plain subsystems once for each template gives what asking about each one gives."""

import random

import pytest

import optalloc
from optalloc.model.resolve import Resolver
from optalloc.schemes.active.scheme import Active

FIGURES = {
    "reliability": lambda draw: draw.choice([0.5, 0.9, 0.999, 1.0]),
    "unreliability": lambda draw: draw.choice([0.0, 1e-9, 0.3]),
    "availability": lambda draw: draw.choice([0.6, 0.99]),
    "mtbf": lambda draw: draw.choice([10, 5000, 1e9]),
    "failure_rate": lambda draw: draw.choice([0, 1e-4, 0.1]),
}


def plant(seed):
    draw = random.Random(seed)
    kinds = draw.sample(sorted(FIGURES), draw.choice([1, 1, 2]))

    def subsystem(number):
        kind = draw.choice(kinds)
        parts = [{"name": name, kind: FIGURES[kind](draw), "uses": {"cost": draw.randint(1, 4)}} for name in "AB"]
        parts[0] |= draw.choice([{}, {}, {}, {}, {"switch_failure": 0.1}, {"common_cause": 0.1}, {"mttr": 5}])
        return {"name": f"S{number}", "parts": parts} | draw.choice([{}, {}, {}, {"required": 2}, {"mixing": True}])

    goal = "availability" if "availability" in kinds else "reliability"
    keys = {"maximize": goal, "limits": {"cost": 45}, "defaults": {"units": {"max": 3}}}
    return keys | draw.choice([{}, {"mission_time": 100}]) | {"subsystem": [subsystem(at) for at in range(8)]}


def outcome(keys):
    try:
        return optalloc.solve(keys).to_dict()
    except optalloc.InputError as error:
        return str(error)


def test_every_figure_word_and_refusal_is_the_same():
    plants = [plant(seed) for seed in range(60)]
    by_template = [outcome(keys) for keys in plants]
    shared = [[block.template for block in optalloc.load(keys).blocks if block.template] for keys in plants]
    assert sum(len(set(each)) < len(each) for each in shared) > 40
    assert 15 < sum(isinstance(each, dict) for each in by_template) < 55
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Resolver, "_template_if_plain", lambda self, block: None)
        assert [outcome(keys) for keys in plants] == by_template


def test_a_scheme_that_extends_active_with_its_own_check_is_asked_about_each():
    class Fussy(Active):
        def check(self, block):
            if block.parts[0].reliability < 0.5:
                raise block.error("it is too poor", "Choose another.")

    class Renamed(Active):
        name = "renamed"

    assert not Fussy.tags.plain_is_alike
    assert Renamed.tags.plain_is_alike
