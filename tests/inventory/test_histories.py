"""Backtests against a stock that is followed unit by unit, and the allowance for a short history."""

import numpy as np
import pandas as pd
import pytest

import optalloc
from optalloc.inventory.replay import Replay
from optalloc.model.history import Issues, Log, Periods


def followed(moments, stock, lead_time, start):
    """The share of the units, asked for one by one at these moments, that found one on the shelf from `start` on."""
    on_hand, due, met = stock, [], []
    for moment in sorted(moments):
        while due and due[0] <= moment:
            on_hand, due = on_hand + 1, due[1:]
        met += [on_hand > 0] * bool(moment >= start)
        on_hand, due = on_hand - 1, [*due, moment + lead_time]
    return np.mean(met)


@pytest.mark.parametrize("seed", range(4))
def test_a_log_is_replayed_as_a_storeman_would(seed):
    rng = np.random.default_rng(seed)
    issues = Issues(rng.integers(3, size=90), rng.integers(100, size=90) * 1.0, rng.integers(1, 6, size=90) * 1.0)
    stock, leads = rng.integers(1, 15, 3), np.array([0.5, 7.0, 30.5])
    replay = Replay(Log(list("abc"), 100.0, issues), leads, 40.0)
    for part, share in enumerate(replay.met(stock) / replay.demanded):
        own = issues.part == part
        moments = np.repeat(issues.time[own], issues.quantity[own].astype(int))
        assert share == pytest.approx(followed(moments, stock[part], leads[part], 40), abs=1e-12)


@pytest.mark.parametrize("lead", [0.4, 1, 2.7])
def test_a_periods_units_are_spread_through_it(lead):
    units = np.random.default_rng(1).integers(0, 3, 12) * 400
    replay = Replay(Periods(["a"], 12.0, units[None] * 1.0), np.array([lead * 1.0]), 4.0)
    moments = np.concatenate([period + np.arange(count) / max(count, 1) for period, count in enumerate(units)])
    stock = int(590 * lead)
    assert replay.met(np.array([stock]))[0] / replay.demanded[0] == pytest.approx(
        followed(moments, stock, lead, 4), abs=0.01
    )


def lumpy_history(parts=1000, months=60):
    """Rare issues whose sizes have a longer tail than the model's."""
    rng = np.random.default_rng(5)
    issued = rng.random((parts, months)) < rng.uniform(0.04, 0.3, (parts, 1))
    units = issued * np.ceil(np.exp(rng.normal(rng.normal(1, 0.6, (parts, 1)), 0.8, issued.shape)))
    table = pd.DataFrame(units, columns=[f"{2020 + month // 12}-{month % 12 + 1:02}" for month in range(months)])
    table.insert(0, "Unit cost", np.ceil(np.exp(rng.normal(3, 1, parts))))
    table.insert(0, "Lead time [months]", 3)
    table.insert(0, "Part", [f"P{number}" for number in range(parts)])
    return table


@pytest.mark.parametrize("uncertainty", [False, True])
def test_a_backtest_plans_on_the_early_history_alone(uncertainty):
    table = lumpy_history(40)
    tested = optalloc.spares(table, fill_rate=0.9, backtest="2 years", uncertainty=uncertainty)
    early = optalloc.spares(table.iloc[:, :-24], fill_rate=0.9, uncertainty=uncertainty)
    assert [own.stock for own in tested.subsystems] == [own.stock for own in early.subsystems]
    assert tested.backtest["demanded"] == table.iloc[:, -24:].to_numpy().sum()
    assert tested.backtest["promised"] == pytest.approx(tested.measures["fill_rate"], abs=1e-12)
    assert optalloc.Result.from_dict(tested.to_dict()).backtest == tested.backtest
    assert optalloc.solve(optalloc.Problem.from_dict(tested.problem.to_dict())).objective == tested.objective


def test_with_uncertainty_the_promise_holds_on_later_demand():
    plain, wide = (
        optalloc.spares(lumpy_history(), fill_rate=0.95, backtest="2 years", uncertainty=allowed).backtest["fill_rate"]
        for allowed in (False, True)
    )
    assert plain < 0.92 < 0.935 < wide < 0.975


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"backtest": "6 years"}, "too little"),
        ({"backtest": "45 days"}, "whole number"),
        ({"backtest": "soon"}, "not a time"),
        ({"confidence": 0.9}, "history of demand"),
    ],
)
def test_what_cannot_be_done_with_a_history_is_refused(keys, words):
    with pytest.raises(optalloc.InputError, match=words):
        optalloc.spares(lumpy_history(5), fill_rate=0.9, **keys)


def test_a_return_in_the_replayed_stretch_is_hidden_from_the_plan():
    table = lumpy_history(4, 24)
    table.iloc[0, -14:] = [-1, 30, -30, *[0] * 11]
    days = pd.to_datetime(table.columns[3:])
    log = table.melt("Part", list(table.columns[3:]), "Date", "Quantity")
    log["Date"] = np.repeat(days.strftime("%Y-%m-%d"), len(table))
    early = log[log["Date"] < "2021"]

    def stocks(parts, **keys):
        return [own.stock for own in optalloc.spares(parts, fill_rate=0.95, **keys).subsystems]

    assert stocks(table, backtest="1 year") == stocks(table.iloc[:, :-12])
    listed = table.iloc[:, :3]
    tested = stocks(listed, history=log, period="700 days", backtest="350 days")
    assert tested == stocks(listed, history=early, period="350 days")


@pytest.mark.parametrize(
    "more",
    [
        {"subsystem": [{"name": "x", "scheme": "active", "parts": [{"name": "a", "mtbf": 900, "mttr": 1}]}]},
        {"structure": {"parallel": ["P0", "P1"]}},
    ],
)
def test_a_backtest_that_would_not_be_replayed_is_refused(more):
    keys = {"parts_file": lumpy_history(2), "defaults": {"scheme": "stock"}, "backtest": "1 year"}
    assert any("first 4 years only" in note for note in optalloc.load(keys).notes)
    with pytest.raises(optalloc.InputError, match="plain list of stocks"):
        optalloc.load(keys | more)


def test_one_issue_of_one_unit_is_no_batch():
    for months in range(20, 30):
        table = lumpy_history(1, months)
        table.iloc[0, 3:] = [1, *[0] * (months - 1)]
        problem = optalloc.load({"parts_file": table, "defaults": {"scheme": "stock"}})
        assert problem.blocks[0].parts[0].values["variance_to_mean"] == 1


def test_the_allowance_for_a_short_history_is_for_the_mean_of_all_ways_of_resupply():
    table = lumpy_history(10)
    mixed = table.assign(**{"Lead time [months]": 11, "Resupply time [months]": 1, "Scrap rate": "20%"})
    plain, mixed = (
        optalloc.load({"parts_file": each, "defaults": {"scheme": "stock"}, "uncertainty": True})
        for each in (table, mixed)
    )
    for ours, theirs in zip(mixed.blocks, plain.blocks, strict=True):
        assert ours.parts[0].values["variance_to_mean"] == pytest.approx(
            theirs.parts[0].values["variance_to_mean"], rel=1e-6, abs=0
        )


def test_a_given_ratio_that_undoes_the_allowance_is_warned_of():
    result = optalloc.spares(lumpy_history(5), fill_rate=0.9, uncertainty=True, blanks={"variance_to_mean": 1})
    assert any("variance_to_mean that is given is kept" in warning for warning in result.warnings)
