"""priority and inspected_pair, against chains written out in full. A time of two stages stands for a general one."""

import math

import pytest

import optalloc
from exact_chain import ExactChain, mp
from timed_samples import (
    assert_matches,
    block_of,
    close,
    design_of,
    disguised,
    figures,
    fixed,
    gamma,
    lognormal,
    weibull,
)


def staged(names, means):
    """For each time, its stages and their rate."""
    return {name: (1 + (name in names), (1 + (name in names)) / mp.mpf(mean)) for name, mean in means.items()}


def given(names, means, shape):
    return {name: shape(2, mean) if name in names else mean for name, mean in means.items()}


def priority_chain(times, waiting, preempts):
    """A state is each unit's stage of life or of repair, and the failed units in order of service."""

    def moves(state):
        stages, queue = state

        def with_stage(unit, stage):
            return (stage, stages[1]) if unit == 0 else (stages[0], stage)

        def failed(unit):
            return with_stage(unit, 0), (0, *queue) if preempts and unit == 0 else (*queue, unit)

        if len(queue) < 2:
            unit = int(0 in queue)
            count, rate = times[f"life {unit}"]
            yield failed(unit) if stages[unit] == count - 1 else (with_stage(unit, stages[unit] + 1), queue), rate
        if not queue:
            yield failed(1), waiting
        else:
            count, rate = times[f"repair {queue[0]}"]
            done = stages[queue[0]] == count - 1
            yield (with_stage(queue[0], 0 if done else stages[queue[0]] + 1), queue[done:]), rate

    def failing(state, idle=False):
        return sum(rate for after, rate in moves(state) if len(after[1]) > len(state[1]) and not (idle and state[1]))

    rewards = {"repairing": lambda state: bool(state[1]), "corrective": failing, "visit": lambda s: failing(s, True)}
    return ExactChain(((0, 0), ()), moves, lambda state: len(state[1]) == 2), rewards


def priority_design(times, waiting, discipline):
    parts = [{"life": times[f"life {unit}"], "repair_time": times[f"repair {unit}"]} for unit in (0, 1)]
    return design_of("priority", [parts[0], parts[1] | {"standby_failure_rate": waiting}], discipline=discipline)


@pytest.mark.parametrize("pace", [1, 1e-6])
@pytest.mark.parametrize("discipline", ["head_of_line", "preemptive_resume"])
@pytest.mark.parametrize(
    ("names", "shape", "waiting"),
    [
        ([], gamma, 0),
        ([], gamma, 0.2),
        (["life 0", "life 1", "repair 1"], gamma, 0.2),
        (["life 0"], disguised, 0.2),
        (["repair 0"], disguised, 0.2),
        (["repair 1"], disguised, 0.2),
        (["repair 0", "repair 1"], disguised, 0.2),
    ],
)
def test_priority(names, shape, waiting, discipline, pace):
    means = {"life 0": 2.0, "life 1": 0.7, "repair 0": 0.3 * pace, "repair 1": 0.8 * pace}
    chain, rewards = priority_chain(staged(names, means), waiting, discipline == "preemptive_resume")
    design = priority_design(given(names, means, shape), waiting, discipline)
    interrupted = discipline == "preemptive_resume" and "repair 1" in names and shape is disguised
    times = () if interrupted or len(names) > 2 else [1.5]
    assert_matches(design, chain, 1e-10 if shape is gamma else 1e-6, times, **rewards)


def test_priority_with_general_times_for_all_but_the_ordinary_life():
    names, means = ["life 0", "repair 0", "repair 1"], {"life 0": 2.0, "life 1": 0.7, "repair 0": 0.3, "repair 1": 0.8}
    chain, rewards = priority_chain(staged(names, means), 0, False)
    found = figures(priority_design(given(names, means, disguised), 0, "head_of_line"), "availability")
    assert found == close(chain.long_run(**rewards), 1e-6)


def test_priority_without_repair_uses_up_both_lives():
    found = figures(design_of("priority", [{"life": weibull(2)}, {"life": lognormal(0, 0.5)}]))
    assert found == close({"mttf": math.gamma(1.5) + math.exp(0.125)}, 1e-6)


def inspected_chain(times, waiting, repairable, announced):
    """A state is the number failed, the stage of the running unit, and the crew's task and its stage."""

    def moves(state):
        failed, age, task, stage = state
        called = "inspection_time" if task is None and (announced or failed) else task
        if failed < 2:
            count, rate = times["life"]
            yield (failed + 1, 0, called, stage) if age == count - 1 else (failed, age + 1, task, stage), rate
        if not failed:
            yield (1, age, called, 0), waiting
        if task:
            count, rate = times[task]
            if stage < count - 1:
                yield (failed, age, task, stage + 1), rate
            elif task == "inspection_time":
                yield (failed, age, "repair_time", 0), rate * repairable
                yield (failed, age, "replacement_time", 0), rate * (1 - mp.mpf(repairable))
            else:
                yield (failed - 1, age, "inspection_time" if failed == 2 else None, 0), rate

    def flow(counts):
        return lambda state: sum(rate for after, rate in moves(state) if counts(state, after))

    rewards = {
        "inspecting": lambda state: state[2] == "inspection_time",
        "repairing": lambda state: state[2] == "repair_time",
        "replacing": lambda state: state[2] == "replacement_time",
        "visit": flow(lambda state, after: after[2] and not state[2]),
        "corrective": flow(lambda state, after: after[0] > state[0]),
        "replacement": flow(lambda state, after: state[2] == "replacement_time" and after[0] < state[0]),
    }
    return ExactChain((0, 0, None, 0), moves, lambda state: state[0] == 2), rewards


TASKS = ["inspection_time", "repair_time", "replacement_time"]


@pytest.mark.parametrize("pace", [1, 1e-6])
@pytest.mark.parametrize("announced", [True, False])
@pytest.mark.parametrize(
    ("names", "shape", "repairable"),
    [([], gamma, 0.7), ([], gamma, 0), (TASKS, disguised, 0.7), (TASKS, disguised, 1), (["life"], disguised, 0.7)],
)
def test_inspected_pair(names, shape, repairable, announced, pace):
    means = {"life": 2.0} | dict(zip(TASKS, (0.1 * pace, 0.5 * pace, 0.3 * pace), strict=True))
    chain, rewards = inspected_chain(staged(names, means), 0.4, repairable, announced)
    times = given(names, means, shape)
    part = {"life": times.pop("life"), "repair_time": times.pop("repair_time"), "standby_failure_rate": 0.4}
    design = design_of("inspected_pair", part, announced=announced, repairable=repairable, **times)
    assert_matches(design, chain, 1e-10 if shape is gamma else 1e-6, [1.5] * (pace == 1), **rewards)


def test_an_inspected_pair_with_fixed_times_is_gavers_pair():
    part = {"mtbf": 1, "standby_failure_rate": 1, "repair_time": fixed(0.03)}
    found, late = figures(design_of("inspected_pair", part, inspection_time=fixed(0.02))), -math.expm1(-0.05)
    assert found["mttf"] == close(1 + 1 / (2 * late), 1e-6)
    assert found["unavailability"] == close(2 * (0.05 - late) / (1.1 - late), 1e-6)
    assert found["inspecting"] == close(0.02 * found["corrective"], 1e-6)


def test_an_inspected_pair_with_no_inspection_is_an_active_pair():
    active = figures(design_of("active", {"mtbf": 5, "mttr": 0.1}, 9, units=2, crews=1))
    found = figures(design_of("inspected_pair", {"mtbf": 5, "mttr": 0.1, "standby_failure_rate": 0.2}, 9))
    assert found == close(found | {name: active[name] for name in found.keys() & active.keys()}, 1e-10)


@pytest.mark.parametrize(
    ("scheme", "part", "named"),
    [
        (
            "priority",
            [{"mtbf": 1, "mttr": 1}, {"life": weibull(2), "mttr": 1}],
            "ordinary unit's life that is interrupted",
        ),
        ("inspected_pair", {"life": weibull(2), "repair_time": weibull(2)}, "the life and the repair time"),
    ],
)
def test_what_has_no_exact_model_is_refused_by_name(scheme, part, named):
    with pytest.raises(optalloc.NoExactModel, match=f"{named}.*optalloc simulate"):
        figures(design_of(scheme, part), "availability")


@pytest.mark.parametrize("scheme", ["priority", "inspected_pair"])
@pytest.mark.parametrize("keys", [{"units": 3}, {"required": 2}, {"crews": 2}, {"repair": "deferred"}])
def test_a_pair_is_two_units_and_one_crew(scheme, keys):
    with pytest.raises(optalloc.InputError, match="two units, one of them needed, and one crew"):
        block_of(scheme, {"mtbf": 1, "mttr": 1}, **keys)


def test_an_inspected_pair_needs_a_repair_time_unless_it_replaces_every_unit():
    with pytest.raises(optalloc.InputError, match="needs a repair time"):
        block_of("inspected_pair", {"mtbf": 1})
    found = figures(design_of("inspected_pair", {"mtbf": 1}, repairable=0, replacement_time=0.25))
    assert found["unavailability"] == close(1 / 21, 1e-10)
