"""Subsystems with common cause or periodic tests, with units poor enough that a short simulation sees many outages."""

from simulation_samples import FIXED, LIVES, LOGNORMAL, MENDED, STICKY, TANEJA, UNIT, WARM, WEIBULL, alike, each


def mix(scheme, order, parts, **keys):
    """`order` names each unit's part by a letter, as in "AAB"."""
    parts = [{"name": "ABC"[place], **part} for place, part in enumerate(parts)]
    return {"scheme": scheme, "lineup": list(order), "parts": parts, **keys}


BETA = {"common_cause": 0.3}
SEEN = {"coverage": 0.4, "common_cause": 0.3, "common_cause_detected": 0.1}
AGEING = {"dist": "lognormal", "mu": 2.2, "sigma": 0.5}

COMMON_CAUSE = {
    "active, no repair": mix("active", "AAABB", [{"life": WEIBULL}, {"mtbf": 15}], required=2, **BETA),
    "active, own crews": mix("active", "AABBC", MENDED, required=3, **BETA),
    "active, one crew": mix("active", "AABB", MENDED[:2], required=2, crews=1, **BETA),
    "active, two crews": alike("active", 5, UNIT, required=3, crews=2, **BETA),
    "active, deferred": mix("active", "AAABB", MENDED[:2], required=3, repair="deferred", crews=4, **BETA),
    "active, fixed repair": alike("active", 3, {"mtbf": 10, "repair_time": FIXED}, crews=1, **BETA),
    "active, all by the shock": alike("active", 3, UNIT, required=2, common_cause=1),
    "standby, cold": alike("standby", 4, {"mtbf": 10, "switch_failure": 0.2}, required=2, **BETA),
    "standby, no spare": alike("standby", 3, {"mtbf": 40, "mttr": 5}, required=3, **BETA),
    "standby, Weibull": alike("standby", 3, {"life": WEIBULL}, **BETA),
    "standby, lognormal": alike("standby", 2, {"life": AGEING}, **BETA),
    "standby, warm-up and switch": alike("standby", 4, STICKY, warm=1, warmup=3, switchover_time=1, crews=2, **BETA),
    "standby, deferred": alike("standby", 4, WARM, required=2, warm="all", repair="deferred", **BETA),
    "standby, general repair": alike("standby", 3, {"mtbf": 10, "repair_time": LOGNORMAL}, crews=1, **BETA),
    "sequential, no repair": mix("sequential", "ABAB", each(LIVES[:2], switch_failure=0.2), **BETA),
    "sequential, one crew": mix("sequential", "ABAB", [STICKY, MENDED[1]], crews=1, **BETA),
    "sequential, deferred": mix("sequential", "AABA", [STICKY, MENDED[1]], repair="deferred", **BETA),
    "load sharing": alike("load_sharing", 2, {**UNIT, "alone_failure_rate": 0.3}, crews=1, **BETA),
    "priority": alike("priority", 2, WARM, discipline="preemptive_resume", **BETA),
    "inspected pair": alike("inspected_pair", 2, WARM, announced=False, **TANEJA, **BETA),
}

TESTED = {
    "voted": alike("active", 3, UNIT | SEEN, required=2, test_interval=6),
    "diverse, one crew": mix("active", "ABA", each(MENDED[:2], **SEEN), required=2, crews=1, test_interval=5),
    "replaced at once": mix("active", "AAB", each(LIVES[:2], **SEEN), required=2, test_interval=6),
    "one part replaced at once": mix("active", "AAB", each([LIVES[0], MENDED[1]], **SEEN), test_interval=11),
    "standby": alike("standby", 4, WARM | SEEN, required=2, warm=1, crews=2, test_interval=6),
    "standby, only spares hide": alike(
        "standby", 3, WARM | BETA | {"coverage": 0.2}, warm=1, hidden_failures="spares", test_interval=20
    ),
}
