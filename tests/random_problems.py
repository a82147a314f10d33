"""Seeded random problems over every scheme and every declared key, and what must hold of the answer to each.

A problem starts as a plausible one. Further keys are then drawn from those that its schemes declare, so a new key is
tried with no change here, and a share of its numbers are made extreme or degenerate. For a longer run than the test's:

    python tests/random_problems.py FIRST_SEED COUNT
"""

import contextlib
import json
import math
import random
import signal
import sys
import time
import traceback
import types
from collections import Counter
from unittest import mock

import optalloc
from optalloc.allocate.solve import formulate
from optalloc.model.subsystem import Costs, all_keys
from optalloc.model.values import LARGEST, MAX_UNITS
from optalloc.schemes import scheme_named, scheme_names
from optalloc_solvers import base

TIME_LIMIT = 0.3
ALLOWED_OVERRUN = 1.0
ROUNDING = 1e-9

HUGE, TINY = 0.99 * LARGEST, 1.01 / LARGEST
EXTREME = {
    "time": (0, TINY, 1e-12, 1e-6, 1e-3, 1e7, 1e9, 1e15, HUGE),
    "rate": (0, TINY, 1e-15, 1e-9, 1, 1e3, 1e12, HUGE),
    "probability": (0, 1, 1e-300, 1e-12, 0.5, 1 - 1e-15),
    "count": (0, 1, 2, 12, 60, 900, 20_000, MAX_UNITS),
    "amount": (0, TINY, 1e-9, 0.02, 1, 100, 1e6, 1e12, HUGE),
}
PAIRS = ("load_sharing", "priority", "inspected_pair")
LIVES = ("reliability", "availability", "mtbf", "failure_rate", "life", "failures", "exposure")
CERTIFIED = ("lambda_du", "lambda_dd", "pfd", "pfh")
OF_TESTS = ("coverage", "common_cause_detected", "lambda_safe", "mrt", "test_coverage", "partial_test_coverage")
SCHEDULE = ("test_interval", "partial_test_interval", "overhaul_interval", "stagger", "hidden_failures")
WORDS = {
    "repair": ("none", "immediate", "deferred"),
    "hidden_failures": ("all", "spares"),
    "discipline": ("head_of_line", "preemptive_resume"),
}
CHANCES = ("reliability", "availability", "unreliability", "unavailability", "production_availability", "fill_rate")


class Draw:
    """The problem of one seed."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.extreme_share = self.pick(0, 0.03, 0.1, 0.3)
        self.kind = self.pick("mission", "repaired", "repaired", "repaired", "tested", "capacity", "stock", "stock")
        self.sites = self.draw_sites() if self.kind == "stock" and self.sometimes(0.4) else []
        self.uncertain = self.sometimes(0.02 if self.sites else 0.2)

    def pick(self, *options):
        return self.random.choice(options)

    def sometimes(self, share):
        return self.random.random() < share

    def number(self, kind, low, high):
        if self.sometimes(self.extreme_share):
            return self.pick(*EXTREME[kind])
        if kind == "count":
            return self.random.randint(low, high)
        return float(f"{math.exp(self.random.uniform(math.log(low), math.log(high))):.3g}")

    def success(self):
        return 1 - self.number("probability", 1e-4, 0.4)

    def duration(self, low, high):
        size, shape = self.number("time", low, high), self.number("amount", 0.5, 4)
        drawn = self.pick(
            {"dist": "exponential", "mean": size},
            {"dist": "weibull", "shape": shape, "scale": size},
            {"dist": "gamma", "shape": shape, "scale": size},
            {"dist": "lognormal", "mu": math.log(size or 1), "sigma": shape / 3},
            {"dist": "fixed", "value": size},
        )
        return drawn | ({"shift": self.number("time", low / 5, high / 5)} if self.sometimes(0.15) else {})

    def choice_of(self, one):
        """A decision: one value, a list or a range."""
        low, high = sorted((one(), one()))
        return self.pick(low, sorted({low, high}), {"min": low, "max": high})

    def value(self, key):
        """A value of the kind that a key declares."""
        long = key.name in ("mtbf", "exposure", "life_limit") or key.name.endswith("interval")
        one = {
            "time": lambda: self.number("time", *((200, 20_000) if long else (1, 200))),
            "rate": lambda: self.number("rate", *((0.01, 1) if key.name == "repair_rate" else (1e-6, 1e-3))),
            "duration": lambda: self.duration(1, 50),
            "probability": lambda: self.number("probability", 0.01, 0.9),
            "success": self.success,
            "count": lambda: self.number("count", key.least, 4),
            "amount": lambda: self.number("amount", 1, 10),
            "flag": lambda: self.sometimes(0.5),
            "word": lambda: self.pick(*WORDS[key.name]),
        }[key.kind]
        return self.choice_of(one) if key.is_decision and key.kind != "flag" else one()

    def further(self, on, names, share):
        """Some of the named keys, of those that hold a plain value."""
        keys = [all_keys(on)[name] for name in sorted(names) if name != "parent"]
        return {key.name: self.value(key) for key in keys if key.kind != "other" and self.sometimes(share)}

    def life(self, scheme):
        if self.uncertain and self.sometimes(0.4):
            return {"failures": self.number("count", 0, 9), "exposure": self.number("time", 1e3, 1e5)}
        if self.uncertain and self.sometimes(0.8):
            return {"mtbf": self.number("time", 300, 3e4), "error_factor": max(self.number("amount", 1.2, 10), 1)}
        if scheme == "active" and self.kind == "tested" and self.sometimes(0.4):
            rates = {key: self.number("rate", 1e-6, 1e-3) for key in ("lambda_du", "lambda_dd")}
            return {"pfd": 1 - self.success(), "pfh": rates["lambda_du"]} if self.sometimes(0.1) else rates
        if scheme == "active" and self.kind != "tested" and self.sometimes(0.15):
            return {"reliability" if self.kind == "mission" else "availability": self.success()}
        if self.kind != "tested" and self.sometimes(0.05 if scheme == "stock" else 0.2):
            return {"life": self.duration(300, 3e4)}
        if scheme != "stock" and self.sometimes(0.1):
            return {"mtbf": self.value(all_keys("part")["mtbf"])}
        return self.pick({"mtbf": self.number("time", 300, 3e4)}, {"failure_rate": self.number("rate", 3e-5, 3e-3)})

    def part(self, name, scheme):
        part = {"name": name, "uses": {"cost": self.number("amount", 1, 10), "mass": self.number("count", 1, 5)}}
        if self.sometimes(0.1):
            part["description"] = "<b>a part</b>"
        if scheme == "markov":
            return part
        part |= self.life(scheme)
        if scheme == "stock":
            part |= {"resupply_time": self.number("time", 20, 2000)} if self.sites or self.sometimes(0.95) else {}
        elif (self.kind != "mission" or scheme in PAIRS) and part.keys().isdisjoint(("reliability", "availability")):
            general = self.kind != "tested" and self.sometimes(0.15)
            part |= {"repair_time": self.duration(1, 99)} if general else {"mttr": self.number("time", 1, 99)}
        if self.kind == "capacity" and "capacity" in scheme_named(scheme).part_keys:
            part["capacity"] = self.number("amount", 20, 120)
        if isinstance(part.get("mtbf"), list | dict):
            part["uses"]["cost"] = {"coefficient": self.number("amount", 0.01, 0.1), "exponent": self.pick(0.5, 1, -1)}
        elif scheme != "stock" and self.sometimes(0.08):
            part["uses"]["cost"] = {"by_count": [self.number("amount", 2 * n, 4 * n) for n in range(1, 5)]}
        left = scheme_named(scheme).part_keys - {
            *LIVES,
            *CERTIFIED,
            *part,
            "mttr",
            "repair_time",
            "capacity",
            "error_factor",
        }
        left -= {"failover_failure"} if self.kind == "tested" else set(OF_TESTS)
        left -= {"coverage"} if "lambda_du" in part else set()
        part |= self.further("part", left, 0.08 if scheme == "stock" else 0.15) | self.further(
            "part", ["duty_cycle"], 0.04
        )
        for first, second in (("scrap_rate", "lead_time"), ("local_repair", "local_repair_time")):
            if part.keys() & {first, second}:
                part |= self.further("part", (first, second), 0.95)
        return part

    def chain(self):
        states = [f"s{index}" for index in range(self.pick(2, 3, 5, 30))]
        links = [*zip(states, [*states[1:], states[0]], strict=True), self.random.sample(states, 2)]
        moves = [[*link, self.number("rate", 1e-4, 0.1)] for link in links[self.sometimes(0.1) :]]
        chain = {"start": states[0], "down": states[-1:], "transitions": moves}
        if self.sometimes(0.5):
            moves[-1][2:] = "x", self.number("amount", 1, 99)
            chain["parameters"] = {"x": self.choice_of(lambda: self.number("rate", 1e-3, 1))}
        return chain | ({"state_costs": {states[1]: self.number("amount", 1, 9)}} if self.sometimes(0.3) else {})

    def subsystem(self, name, earlier):
        others = [each for each in scheme_names() if each != "stock"]
        scheme = self.pick("active", "active", "standby", *(others if self.sometimes(0.5) else ()))
        if self.sometimes(0.95 if self.kind == "stock" else 0.01):
            scheme = "stock"
        keys = scheme_named(scheme).keys
        parts = [self.part(f"{name}{kind}", scheme) for kind in range(self.pick(1, 1, 2, 3) if "mixing" in keys else 1)]
        block = {"name": name, "scheme": scheme, "parts": parts}
        settled = {"units", "required", "mixing"} | (set() if self.kind == "tested" else set(SCHEDULE))
        block |= self.further("subsystem", keys - settled, 0.08)
        if scheme == "stock":
            if earlier and self.sometimes(0.25):
                parts[0] |= {"parent": self.pick(*earlier)["name"], "mtbf": self.number("time", 5e4, 5e5)}
                parts[0] = {key: value for key, value in parts[0].items() if key == "mtbf" or key not in LIVES}
            if self.sites and self.sometimes(0.15):
                block["site_stock"] = {self.pick(*self.sites)["name"]: self.number("count", 0, 3)}
            return block
        if scheme == "markov":
            return block | self.chain()
        block |= self.counts(scheme, [part["name"] for part in parts])
        if scheme == "inspected_pair":
            block |= self.further("subsystem", ["inspection_time"], 0.9)
        if self.kind == "tested" and "test_interval" in keys:
            block |= self.further("subsystem", ["test_interval"], 0.85)
            if any("test_coverage" in part for part in parts):
                block |= self.further("subsystem", ["overhaul_interval"], 0.95)
        if "pm_interval" in block:
            block |= self.further("subsystem", ["pm_time"], 0.5)
        if "repair_rate" in block:
            block["parts"] = [{key: part[key] for key in part if key not in ("mttr", "repair_time")} for part in parts]
        if self.kind != "mission" and self.sometimes(0.3):
            charged = self.pick("restart", "per_spare", "corrective", self.pick(*Costs.model_fields))
            amount = self.number("amount", 0.01, 50)
            block["costs"] = {
                charged: {"coefficient": amount, "exponent": 2} if charged == "repair_capacity" else amount
            }
        if scheme == "active" and self.sometimes(0.08):
            block["scheme"] = ["active", "standby"]
        return block

    def counts(self, scheme, names):
        counts = {"mixing": True} if scheme == "priority" or (len(names) > 1 and self.sometimes(0.5)) else {}
        if self.sometimes(0.1):
            return {"lineup": self.random.choices(names, k=2 if scheme in PAIRS else self.pick(1, 2, 3, 8))}
        if scheme not in PAIRS and self.sometimes(0.85):
            needed = self.number("count", 1, 3) if self.kind != "capacity" and self.sometimes(0.3) else 1
            counts["units"] = self.choice_of(lambda: min(needed + self.number("count", 0, 4), MAX_UNITS))
            counts |= {"required": self.pick(needed, needed, [1, needed])} if needed != 1 else {}
            if self.sometimes(0.06):
                counts["units"] = {"min": 0, "max": 3}
        if scheme == "standby" and self.sometimes(0.1):
            counts["warm"] = "all"
        if self.sometimes(0.12):
            counts["existing"] = {names[0]: self.number("count", 1, 2)}
            counts |= {"today": {"crews": 1}} if self.sometimes(0.2) else {}
        return counts

    def draw_sites(self):
        sites = [{"name": "depot"}]
        for index in range(self.pick(1, 2, 4, 12)):
            site = {"name": f"base{index}", "supplied_by": self.pick(sites[0], *sites)["name"]}
            site |= {"transit_time": self.number("time", 5, 200), "size": self.number("count", 1, 9)}
            sites.append(site | ({"min_availability": self.success()} if self.sometimes(0.1) else {}))
        return sites

    def structure(self, names):
        first, *rest = names
        return self.pick(
            {"parallel": names},
            {"series": [first, {"parallel": rest}]},
            {"required": 2, "of": names},
            {"paths": [[name, self.pick(*names)][: self.pick(1, 2)] for name in names]},
            {"edges": [["in", first], [first, "out"], *([a, b] for n in rest for a, b in (("in", n), (n, first)))]},
        )

    def floor(self, measure):
        if measure in CHANCES:
            return self.success()
        return self.number("amount", 0.1, 10) if measure == "unserved" else self.number("time", 100, 2e4)

    def aim(self, size):
        measures = {
            "mission": ("reliability", "reliability", "mttf"),
            "repaired": ("availability", "availability", "reliability", "mtbf", "mttf"),
            "tested": ("availability", "availability", "availability", "mtbf"),
            "capacity": ("availability", "production_availability", "unserved"),
            "stock": ("availability", "availability", "availability", "reliability"),
        }[self.kind]
        money = () if self.kind == "mission" else ("total_cost", "backorders" if self.kind == "stock" else "profit")
        goal = self.pick(self.pick(*measures), self.pick(*measures), "cost", self.pick("mass", *money))
        top = {"minimize" if goal in ("cost", "mass", "total_cost", "backorders", "unserved") else "maximize": goal}
        if goal in ("cost", "mass") or self.sometimes(0.2):
            floors = {self.pick(*measures) for _ in range(self.pick(1, 1, 2))}
            top["require"] = {measure: self.floor(measure) for measure in sorted(floors)}
            top |= {"confidence": self.pick(0.5, 0.9, 0.99)} if self.uncertain and self.sometimes(0.3) else {}
        limited = [name for name in ("cost", "mass") if name != goal and self.sometimes(0.9 if name == "cost" else 0.4)]
        top["limits"] = {name: self.number("amount", 10 * size, 40 * size) for name in limited}
        if goal in ("total_cost", "profit"):
            rates = ["downtime_cost", *["revenue"] * (goal == "profit"), *["unserved_cost"] * (self.kind == "capacity")]
            top["economics"] = {name: self.number("amount", 10, 1e4) for name in rates}
            top["economics"] |= {"restart_basis": "first_failure"} if self.sometimes(0.1) else {}
        return top

    def problem(self):
        blocks = []
        for index in range(self.pick(1, 1, 2, 2, 3, 4) if self.sometimes(0.98) else 40):
            blocks.append(self.subsystem(f"S{index}", blocks))
        top = self.aim(len(blocks)) | {"subsystem": blocks}
        if "reliability" in (top.get("maximize"), *top.get("require", ())) or self.sometimes(0.4):
            top["mission_time"] = self.number("time", 50, 5000)
        if 1 < len(blocks) < 9 and self.sometimes(0.03 if self.kind == "stock" else 0.4):
            top["structure"] = self.structure([block["name"] for block in blocks])
        if self.kind == "capacity":
            curve = [[self.number("amount", 10, 150), self.number("amount", 1, 9)] for _ in range(self.pick(2, 4, 40))]
            top["demand"] = self.pick(curve[0][0], curve)
        if self.sites:
            top |= {"site": self.sites, "pipeline": self.pick("exact", "exact", "metric", "vari_metric")}
        elif self.kind == "stock":
            top["fleet"] = {"size": self.number("count", 1, 30), "utilisation": self.number("probability", 0.1, 1)}
        if any("existing" in block for block in blocks) and self.sometimes(0.3):
            top["sunk"] = self.pick([], ["mass"], ["cost", "mass"])
        for part in (part for block in blocks for part in block["parts"]):
            part |= self.further("part", ("upkeep", "obsolete"), 0.04)
            if self.sites and self.sometimes(0.15):
                part["at_sites"] = {self.sites[-1]["name"]: {"owned": self.number("count", 0, 3)}}
        return top | ({"uncertainty": True, "draws": 1000} if self.uncertain else {})


def random_problem(seed):
    """Many keys do not go together. Those that are refused by name are dropped, so that most problems get further."""
    data = Draw(seed).problem()
    for _ in range(40):
        try:
            formulate(optalloc.Problem.from_dict(data))
            break
        except optalloc.InputError as error:
            blocks = [block for block in data["subsystem"] if block["name"] == error.subsystem]
            parts = [part for block in blocks for part in block["parts"] if error.part in (None, part["name"])]
            key = (error.place or "").partition(".")[0]
            holders = [each for each in (*blocks, *parts) if key in each and key not in (*LIVES, "uses", "parts")]
            if not holders:
                break
            del holders[0][key]
    return data


def numbers_in(data, path=""):
    if isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from numbers_in(value, f"{path}.{key}")
    elif isinstance(data, float):
        yield path, data


def check_figures(result):
    for path, number in numbers_in(result.to_dict()):
        assert not math.isnan(number), f"NaN at {path}"
    for holder in (result, *result.subsystems):
        for name, figure in holder.measures.items():
            assert name not in CHANCES or 0 <= figure <= 1, f"a chance outside 0 to 1: {name} is {figure}"
            assert name == "profit" or figure >= 0, f"a negative figure: {name} is {figure}"


def check_claims(problem, result):
    if result.status not in ("optimal", "feasible"):
        return
    assert result.objective is not None, "a design with no objective"
    assert result.bound is None or not beats(problem, result.objective, result.bound), "the objective beats its bound"
    for name, limit in result.limits.items():
        assert result.uses[name] <= limit * (1 + ROUNDING), f"a broken limit: {name} is {result.uses[name]}"
    for name, floor in () if problem.wants_confidence else result.require.items():
        assert name in result.measures, f"no figure for a floor: {name}"
        reached = result.measures[name]
        met = reached <= floor * (1 + ROUNDING) if name == "unserved" else reached >= floor * (1 - ROUNDING)
        assert met, f"a broken floor: {name} is {reached}, not {floor}"


def beats(problem, value, bound, tolerance=0.0):
    better = value > bound if problem.maximize else value < bound
    return better and not math.isclose(value, bound, rel_tol=tolerance)


def check_against_a_heuristic(problem, result):
    """No design that another method finds may beat the bound, or exist where there is said to be none."""
    try:
        other = optalloc.solve(problem, "greedy", TIME_LIMIT / 3, threads=1)
    except optalloc.InputError:
        return
    if other.status in ("optimal", "feasible"):
        assert result.status != "infeasible", "a design exists, though it was proven that none does"
        assert result.bound is None or not beats(problem, other.objective, result.bound, 1e-7), "a false bound"


def check_output(result):
    again = optalloc.Result.from_dict(json.loads(result.to_json()))
    assert str(result), "nothing is printed"
    assert (again.status, again.objective, again.measures) == (result.status, result.objective, result.measures)
    assert str(again), "nothing is printed of the saved result"


@contextlib.contextmanager
def processor_clock():
    """Time limits are counted in processor time, so that other work on the machine changes nothing."""
    with (
        mock.patch.object(base, "time", types.SimpleNamespace(monotonic=time.process_time)),
        mock.patch.object(base.clock, "_state", (0.0, None)),
    ):
        yield


def outcome_of(data, *, cross_check=False, overrun=3 * ALLOWED_OVERRUN):
    """The status of its answer, or "refused". Anything that must not happen raises.

    The default `overrun` leaves room for a slow machine, and so catches only a stage that ignores the limit.
    """
    with processor_clock():
        began = base.clock.now()
        try:
            problem = optalloc.Problem.from_dict(data)
            result = optalloc.solve(problem, time_limit=TIME_LIMIT, threads=1)
        except optalloc.InputError as error:
            assert error.cause, "a refusal with no cause"
            result = None
        taken = base.clock.now() - began
        assert taken < TIME_LIMIT + overrun, f"an overrun: {taken:.1f} s"
        if result is None:
            return "refused"
        check_figures(result)
        check_claims(problem, result)
        check_output(result)
        if cross_check and taken < TIME_LIMIT / 3:
            check_against_a_heuristic(problem, result)
    return result.status


def long_run(seeds):
    """Print each fault with its seed and place, and then the count of each outcome."""

    def give_up(*_):
        if not base.clock._pauses and base.clock.now() - began > 2 * (TIME_LIMIT + ALLOWED_OVERRUN):  # Not compiling.
            raise TimeoutError("it is still running")

    signal.signal(signal.SIGPROF, give_up)
    counts = Counter()
    for seed in seeds:
        try:
            with processor_clock():
                began = base.clock.now()
                signal.setitimer(signal.ITIMER_PROF, 0.5, 0.5)
                try:
                    counts[outcome_of(random_problem(seed), cross_check=True, overrun=ALLOWED_OVERRUN)] += 1
                finally:
                    signal.setitimer(signal.ITIMER_PROF, 0)
        except Exception as fault:
            counts["fault"] += 1
            frames = [each for each in traceback.extract_tb(fault.__traceback__) if "optalloc" in each.filename]
            places = " < ".join(f"{each.filename.rpartition('/')[2]}:{each.lineno}" for each in frames[:-13:-1])
            print(f"{seed}: {type(fault).__name__}: {str(fault)[:150]} {places}", flush=True)
    print(dict(counts), f"in {time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    long_run(range(first, first + count))
