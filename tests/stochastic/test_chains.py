import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from exact_chain import ExactChain
from optalloc.model.errors import NoExactModel
from optalloc.stochastic import gth, transient_sparse
from optalloc.stochastic.chains import Chain, check_size, explore


def random_chain(seed, size, decades, extra=2):
    """A ring, so that every state is reached, with random chords, loops and repeats."""
    random = np.random.default_rng(seed)
    sources = np.concatenate((np.arange(size), random.integers(size, size=extra * size)))
    targets = np.concatenate(((np.arange(size) + 1) % size, random.integers(size, size=extra * size)))
    rates = 10 ** random.uniform(-decades, 0, (3, len(sources)))
    return Chain(sources, targets, np.arange(size) >= size - 2), rates


def exact(chain, rates):
    moves = list(zip(chain.sources.tolist(), chain.targets.tolist(), rates.tolist(), strict=True))
    return ExactChain(0, lambda i: [(j, rate) for source, j, rate in moves if source == i], lambda i: chain.down[i])


def ladder(size, up, back):
    steps = np.arange(size - 1)
    chain = Chain(np.append(steps, steps + 1), np.append(steps + 1, steps), np.arange(size) == size - 1)
    return chain, np.append(np.broadcast_to(up, size - 1), np.broadcast_to(back, size - 1)).astype(float)


def side_by_side(first, first_rates, second, second_rates):
    """Two independent chains as one, which is down when either is."""
    grid = np.arange(first.size * second.size).reshape(first.size, second.size)
    sources = np.append(grid[first.sources], grid.T[second.sources])
    targets = np.append(grid[first.targets], grid.T[second.targets])
    rates = np.append(np.repeat(first_rates, second.size), np.repeat(second_rates, first.size))
    return Chain(sources, targets, np.logical_or.outer(first.down, second.down).ravel()), rates


@pytest.mark.parametrize("seed", range(6))
def test_long_run_and_mttf_match_exact_arithmetic(seed):
    chain, rates = random_chain(seed, 4 + 2 * seed, decades=12)
    found, mttf = chain.long_run(rates), chain.mttf(rates)
    for row in range(len(rates)):
        truth = exact(chain, rates[row])
        for name, value in truth.long_run().items():
            assert getattr(found, name)[row] == pytest.approx(value, rel=1e-13, abs=0)
        assert mttf[row] == pytest.approx(truth.mttf(), rel=1e-13, abs=0)


@pytest.mark.parametrize("measure", ["reliability", "availability"])
def test_stiff_transients_keep_their_digits_at_any_time(measure):
    chain, rates = ladder(5, 1e-6, 1.0)
    times = np.array([1e-9, 0.3, 7.0, 1e6, 1.234e17, 1e24, 3e25, 5e26])
    truth = np.array([exact(chain, rates).at(time, measure) for time in times]).T
    assert_allclose(chain.curve(rates, times, measure), truth, rtol=1e-11)
    assert_allclose(chain.at_time(np.tile(rates, (len(times), 1)), times, measure), truth, rtol=1e-11)


@pytest.mark.parametrize("seed", range(3))
def test_transients_with_many_time_scales(seed):
    chain, rates = random_chain(seed, 6, decades=14, extra=1)
    times = chain.mttf(rates)[0] * np.array([1e-12, 1e-4, 1, 30])
    truth = np.array([exact(chain, rates[0]).at(time, "reliability") for time in times]).T
    assert_allclose(chain.curve(rates[0], times, "reliability"), truth, rtol=1e-11)


@pytest.mark.parametrize("size", [60, 700])
def test_a_long_path_is_an_erlang_time(size):
    chain, rates = ladder(size, 1.0, 0.0)
    times = size * np.array([0, 0.2, 0.5, 1, 1.5])
    truth = stats.gamma.cdf(times, size - 1), stats.gamma.sf(times, size - 1)
    assert_allclose(chain.curve(rates, times, "reliability"), truth, rtol=1e-10)
    assert_allclose(chain.at_time(np.tile(rates, (5, 1)), times), truth, rtol=1e-10)


def test_shares_cross_a_valley_deeper_than_a_float():
    half = np.repeat([1e-6, 1e6], 100)
    chain, rates = ladder(201, half, 1.0)
    shares = chain.stationary(rates[None])[0]
    assert_allclose(shares[[0, -1]], 0.5 * (1 - 1e-6), rtol=1e-12)


def test_shares_rise_further_than_a_float():
    chain, rates = ladder(400, 1e3, 1.0)
    assert_allclose(chain.stationary(rates[None])[0, -3:], 0.999 * np.array([1e-6, 1e-3, 1]), rtol=1e-12)
    assert chain.mttf(rates[None, ::-1])[0] == math.inf


def test_zero_rates_give_the_limit_from_the_start():
    chain = Chain([0, 0, 1, 2, 3], [1, 2, 0, 3, 2], [False, True, False, False])
    rates = np.array([[1, 3, 0, 1, 2], [1, 0, 4, 1, 1], [0, 0, 1, 1, 1], [1, 1, 1, 1, 1.0]])
    expected = [[0, 1 / 4, 1 / 2, 1 / 4], [0.8, 0.2, 0, 0], [1, 0, 0, 0], [0, 0, 0.5, 0.5]]
    assert_allclose(chain.stationary(rates), expected, rtol=1e-14)
    assert_allclose(chain.mttf(rates), [math.inf, 1, math.inf, math.inf])


def test_a_start_that_is_down_has_already_failed():
    chain, rates = Chain([0], [1], [True, False]), np.array([2.0])
    assert chain.mttf(rates[None])[0] == 0
    assert_allclose(chain.curve(rates, [1.0], "reliability"), [[1], [0]])
    assert_allclose(chain.curve(rates, [1.0], "availability"), [[math.exp(-2)], [-math.expm1(-2)]])


def test_a_densely_linked_chain_is_the_product_of_its_halves():
    first, second = random_chain(1, 25, decades=8, extra=5), random_chain(2, 20, decades=8, extra=5)
    chain, rates = side_by_side(first[0], first[1][0], second[0], second[1][0])
    assert gth.Elimination(chain.size, chain.sources, chain.targets).core > 100
    truth = np.outer(first[0].stationary(first[1])[0], second[0].stationary(second[1])[0]).ravel()
    assert_allclose(chain.stationary(np.array([rates, 2 * rates])), [truth, truth], rtol=1e-12)


@pytest.mark.parametrize("measure", ["reliability", "availability"])
@pytest.mark.parametrize("pace", [(1e-14, 2e-15), (0.1, 0.7)], ids=["never settles", "settles"])
def test_a_large_stiff_grid_is_the_product_of_its_sides(measure, pace):
    fast, slow = ladder(30, 0.2, 1.0), ladder(25, *pace)
    chain, rates = side_by_side(*fast, *slow)
    times = np.array([0, 10, 1e3, 3e3, 1e7, 1e12, 5e14, 1e15, 3e15, 1e16, 2e21])
    (lost, kept), (also_lost, also_kept) = (side.curve(own, times, measure) for side, own in (fast, slow))
    assert_allclose(chain.curve(rates, times, measure), [lost + kept * also_lost, kept * also_kept], rtol=1e-9)


def test_a_slow_drift_between_two_settled_halves_is_not_missed():
    # The start splits evenly, and one half then drains into the other far too slowly for any short step to show.
    drift = Chain([0, 0, 1], [1, 2, 2], [False, False, True]), np.array([1, 1, 1e-20])
    chain, rates = side_by_side(*drift, *ladder(200, 0.01, 1.0))
    assert_allclose(chain.curve(rates, [1e20], "availability")[1], 0.5 / math.e, rtol=1e-9)


@pytest.mark.parametrize("fast", [1.0, 1e7], ids=["uniformised", "clocked"])
def test_a_fading_beat_is_not_blurred_away(fast, monkeypatch):
    # A cycle of 30 stages, as for regular maintenance, beside a unit that is repaired quickly.
    monkeypatch.setattr(transient_sparse, "_UNIFORM_WORK", 100_000)
    stages, times = np.arange(30), np.array([700.0, 850.0])
    cycle, unit = (Chain(stages, (stages + 1) % 30, stages >= 27), np.ones(30)), ladder(2, 1e-3 * fast, fast)
    (lost, kept), (also_lost, _) = (side.curve(own, times, "availability") for side, own in (cycle, unit))
    assert abs(lost[0] / 0.1 - 1) > 1e-8
    chain, rates = side_by_side(*cycle, *unit)
    found = transient_sparse.Stepper(chain.sources, chain.targets, rates, chain.down).curve(times)
    assert_allclose(found[:, 0], lost + kept * also_lost, rtol=5e-10)


def test_a_state_linked_to_all_others_costs_no_more():
    size = 40_000
    steps = np.arange(1, size)
    chain = Chain(np.concatenate((steps - 1, steps)), np.append(steps, np.ones_like(steps)), np.arange(size) > 2)
    rates = np.append(np.ones(size - 1), np.full(size - 1, 0.25))
    assert chain.long_run(rates[None]).unavailability[0] == pytest.approx(0.8**2, rel=1e-11, abs=0)


def test_sizes_past_the_limits_are_refused(monkeypatch):
    with pytest.raises(NoExactModel, match=r"at least 1e60 states.*optalloc simulate"):
        check_size(2**200)
    with pytest.raises(NoExactModel, match="more than 50,000 states"):
        explore(0, lambda state: [(state + 1, None)])
    monkeypatch.setattr(gth, "MAX_DENSE_STATES", 50)
    chain, rates = random_chain(0, 600, decades=1, extra=6)
    with pytest.raises(NoExactModel, match="densely linked"):
        chain.stationary(rates)
    monkeypatch.setattr(transient_sparse, "_CLOCK_WORK", 1000)
    chain, rates = ladder(600, 1.0, 1.0)
    with pytest.raises(NoExactModel, match="too stiff and too large"):
        chain.curve(rates, [1e9], "reliability")
