"""A subsystem for each scheme and variant, with units poor enough that a short simulation sees many outages."""

from optalloc import Problem

WEIBULL = {"dist": "weibull", "shape": 2.2, "scale": 11}
EARLY = {"dist": "weibull", "shape": 0.7, "scale": 8}
ERLANG = {"dist": "gamma", "shape": 2, "scale": 5}
LOGNORMAL = {"dist": "lognormal", "mu": 1.3, "sigma": 0.6}
FIXED = {"dist": "fixed", "value": 4}
DELAYED = {"dist": "exponential", "mean": 2, "shift": 3}


def problem(*subsystems, **top):
    named = [{"name": "ABCDEFGH"[place], **subsystem} for place, subsystem in enumerate(subsystems)]
    return Problem.from_dict({"subsystem": named, **top})


def alike(scheme, units, part, **keys):
    return {"scheme": scheme, "units": units, "parts": [{"name": "unit", **part}], **keys}


def lineup(scheme, parts, **keys):
    parts = [{"name": f"unit {place}", **part} for place, part in enumerate(parts)]
    return {"scheme": scheme, "lineup": [part["name"] for part in parts], "parts": parts, **keys}


def each(parts, **keys):
    return [{**part, **keys} for part in parts]


LIVES = [{"mtbf": 10}, {"mtbf": 6}, {"mtbf": 15}]
MENDED = [{"mtbf": 10, "mttr": 8}, {"mtbf": 6, "mttr": 2}, {"mtbf": 15, "mttr": 5}]
UNIT = {"mtbf": 10, "mttr": 5}
WARM = {"mtbf": 10, "mttr": 5, "standby_failure_rate": 0.06}
STICKY = {**WARM, "switch_failure": 0.3}
PAIR = each(MENDED[:2], standby_failure_rate=0.05)
GENERAL_PAIR = [{"mtbf": 10, "repair_time": FIXED}, {"mtbf": 6, "repair_time": LOGNORMAL, "standby_failure_rate": 0.1}]
TANEJA = {"repairable": 0.6, "inspection_time": 1.5, "replacement_time": 3}
GENERAL_TANEJA = {"repairable": 0.6, "inspection_time": FIXED, "replacement_time": DELAYED}
CHAIN = {
    "scheme": "markov",
    "start": "good",
    "down": ["failed", "scrapped"],
    "parameters": {"mend": 0.4},
    "state_costs": {"worn": 2, "failed": 5},
    "transitions": [
        ["good", "worn", 0.2],
        ["worn", "good", 0.1, 3],
        ["worn", "failed", 0.15],
        ["failed", "good", "mend", 10],
        ["failed", "scrapped", 0.1],
        ["scrapped", "good", 0.2, 40],
    ],
}

VARIANTS = {
    "active, no repair": lineup("active", [{"life": WEIBULL}, {"life": EARLY}, {"mtbf": 15}], required=2),
    "active, immediate": lineup("active", MENDED, required=2),
    "active, one crew": lineup("active", MENDED, required=2, crews=1),
    "active, two crews": alike("active", 5, UNIT, required=3, crews=2),
    "active, general times": alike("active", 3, {"life": WEIBULL, "repair_time": LOGNORMAL}, required=2),
    "active, deferred": lineup("active", MENDED, required=2, repair="deferred"),
    "active, deferred, two crews": lineup("active", MENDED, repair="deferred", crews=2),
    "active, deferred, general": alike("active", 2, {"life": WEIBULL, "repair_time": LOGNORMAL}, repair="deferred"),
    "active, one never repaired": lineup("active", [*MENDED[:2], {"mtbf": 40}]),
    "active, deferred, one never repaired": lineup("active", [*MENDED[:2], {"mtbf": 40}], repair="deferred"),
    "active, repair rate": lineup("active", LIVES, crews=2, repair_rate=0.15),
    "active, maintained": alike("active", 3, {"life": WEIBULL, "mttr": 5}, required=2, pm_interval=7, pm_time=2),
    "one unit": alike("active", 1, {"life": WEIBULL, "repair_time": DELAYED}),
    "one unit, instant repair": alike("active", 1, {"life": WEIBULL, "mttr": 0}),
    "one unit, instant maintenance": alike("active", 1, {"life": WEIBULL, "mttr": 3}, pm_interval=7),
    "one unit, planned stops": alike("standby", 1, {"life": WEIBULL, "mttr": 3}, pm_interval=7, pm_time=1),
    "one unit, maintenance only": alike("active", 1, {"life": WEIBULL}, pm_interval=7),
    "standby, cold": alike("standby", 3, {"life": EARLY}),
    "standby, warm": alike("standby", 5, {"mtbf": 10, "standby_failure_rate": 0.06}, required=2, warm=2),
    "standby, warm Weibull": alike("standby", 3, {"life": WEIBULL, "standby_failure_rate": 0.1}, warm=1),
    "standby, pool": alike("standby", 5, WARM, required=2, warm=1, crews=2),
    "standby, Weibull pool": alike(
        "standby", 3, {"life": WEIBULL, "mttr": 9, "standby_failure_rate": 0.1}, warm=1, crews=1
    ),
    "standby, warm-up": alike("standby", 5, WARM, required=2, warm=1, crews=2, warmup=2),
    "standby, Weibull warm-up": alike(
        "standby", 3, {"life": WEIBULL, "mttr": 9, "standby_failure_rate": 0.1}, warm=1, warmup=4
    ),
    "standby, warm-up, all cold": alike("standby", 3, {"life": ERLANG, "mttr": 5}, warmup=2),
    "standby, warm-up, no repair": alike("standby", 4, {"mtbf": 10, "standby_failure_rate": 0.06}, warm=1, warmup=3),
    "standby, deferred": alike("standby", 4, WARM, required=2, warm=1, crews=2, repair="deferred"),
    "standby, deferred warm-up": alike("standby", 4, WARM, warm=1, warmup=3, repair="deferred"),
    "standby, deferred Weibull": alike("standby", 3, {"life": WEIBULL, "repair_time": LOGNORMAL}, repair="deferred"),
    "standby, Gaver's pair": alike("standby", 2, {"life": EARLY, "repair_time": DELAYED}, crews=1),
    "standby, warm pair": alike(
        "standby", 2, {"mtbf": 10, "repair_time": LOGNORMAL, "standby_failure_rate": 0.1}, warm=1, crews=1
    ),
    "switch fails on demand": alike("standby", 3, {"life": WEIBULL, "switch_failure": 0.3}),
    "switch wears out": alike("standby", 3, {"mtbf": 10}, switch_failure_rate=0.05),
    "switch restored": alike("standby", 3, STICKY, warm=1, crews=1),
    "switch restored, cold spares": alike("standby", 4, STICKY, required=2, switch_repair_time=8),
    "switch restored, warm-up": alike("standby", 4, STICKY, warm=1, warmup=3, switch_repair_time=4),
    "switch restored, Weibull": alike("standby", 3, {"life": WEIBULL, "mttr": 8, "switch_failure": 0.3}, crews=1),
    "switch worn and restored": alike("standby", 3, WARM, warm=1, switch_failure_rate=0.05, switch_repair_time=2),
    "switch restored, deferred": alike("standby", 3, STICKY, warm=1, switch_failure_rate=0.03, repair="deferred"),
    "slow switchover": alike("standby", 4, WARM, required=2, warm=1, crews=1, switchover_time=2),
    "slow switchover, warm-up": alike("standby", 4, STICKY, warm=1, warmup=3, switchover_time=2),
    "slow switchover, fixed": alike("standby", 2, UNIT, crews=1, switchover_time=FIXED),
    "slow switchover, deferred": alike("standby", 3, UNIT, repair="deferred", switchover_time=2),
    "pair with maintenance": alike("standby", 2, {"life": WEIBULL, "mttr": 6}, crews=1, pm_interval=6, pm_time=3),
    "pair with instant maintenance": alike(
        "standby", 2, {"life": WEIBULL, "repair_time": DELAYED}, crews=1, pm_interval=8
    ),
    "pair with maintenance, two crews": alike("standby", 2, {"life": WEIBULL, "mttr": 6}, pm_interval=6, pm_time=3),
    "sequential, no repair": lineup("sequential", each(LIVES, switch_failure=0.2, standby_failure_rate=0.04)),
    "sequential, general lives": lineup("sequential", each([{"life": WEIBULL}, {"life": EARLY}], switch_failure=0.2)),
    "sequential, immediate": lineup("sequential", each(MENDED, switch_failure=0.2)),
    "sequential, warm": lineup("sequential", each(MENDED, switch_failure=0.2, standby_failure_rate=0.08)),
    "sequential, one crew": lineup("sequential", each(MENDED, switch_failure=0.2), crews=1),
    "sequential, deferred": lineup("sequential", each(MENDED, switch_failure=0.2), repair="deferred"),
    "sequential, deferred warm": lineup(
        "sequential", each(MENDED, switch_failure=0.3, standby_failure_rate=0.08), repair="deferred"
    ),
    "load sharing, no repair": lineup("load_sharing", each(LIVES[:2], alone_failure_rate=0.3)),
    "load sharing, one crew": lineup("load_sharing", [{**MENDED[0], "alone_failure_rate": 0.4}, MENDED[1]], crews=1),
    "load sharing, deferred": alike("load_sharing", 2, {**UNIT, "alone_failure_rate": 0.3}, repair="deferred"),
    "load sharing, both needed": alike("load_sharing", 2, {**UNIT, "alone_failure_rate": 0.3}, required=2),
    "load sharing, one unit": alike("load_sharing", 1, {**UNIT, "alone_failure_rate": 0.3}),
    "priority, head of line": lineup("priority", PAIR),
    "priority, preemptive": lineup("priority", PAIR, discipline="preemptive_resume"),
    "priority, head of line, general": lineup("priority", GENERAL_PAIR),
    "priority, preemptive, general": lineup("priority", GENERAL_PAIR, discipline="preemptive_resume"),
    "priority, ageing ordinary unit": lineup("priority", [MENDED[0], {"life": ERLANG, "mttr": 4}]),
    "priority, ageing preferred unit": lineup("priority", [{"life": WEIBULL, "mttr": 4}, PAIR[1]]),
    "inspected, announced": alike("inspected_pair", 2, WARM, **TANEJA),
    "inspected, unannounced": alike("inspected_pair", 2, WARM, announced=False, **TANEJA),
    "inspected, no standby rate": alike("inspected_pair", 2, UNIT, **TANEJA),
    "inspected, announced, general": alike("inspected_pair", 2, GENERAL_PAIR[1], **GENERAL_TANEJA),
    "inspected, unannounced, general": alike("inspected_pair", 2, GENERAL_PAIR[1], announced=False, **GENERAL_TANEJA),
    "chain": CHAIN,
}

LEFT_OUT = {
    "active, general times": {"mttf", "reliability", "R(t)"},
    "active, maintained": {"mttf", "reliability", "R(t)"},
    "active, deferred, general": {"A(t)"},
    "standby, deferred Weibull": {"availability", "A(t)"},
    "priority, preemptive, general": {"A(t)"},
}
"""The figures that have no exact model."""


def stock(level, **part):
    return {"scheme": "stock", "stock": level, "parts": [{"name": "spare", **part}]}
