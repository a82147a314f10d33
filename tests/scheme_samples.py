"""A small problem for each scheme, with a decision open, and a table that gives the same parts."""

PUMP = {"name": "A", "mtbf": 2000, "mttr": 40, "uses": {"cost": 3}}
OTHER = {"name": "B", "mtbf": 900, "mttr": 25, "uses": {"cost": 2}}

SUBSYSTEMS = {
    "active": {"units": {"max": 3}, "crews": 1, "parts": [PUMP, OTHER]},
    "standby": {
        "units": {"max": 3},
        "warm": 1,
        "warmup": 2,
        "crews": 1,
        "parts": [PUMP | {"standby_failure_rate": 1e-4, "switch_failure": 0.01}],
    },
    "sequential": {
        "units": {"max": 2},
        "mixing": True,
        "parts": [PUMP | {"switch_failure": 0.02}, OTHER | {"switch_failure": 0.01}],
    },
    "load_sharing": {"units": [1, 2], "parts": [PUMP | {"alone_failure_rate": 1e-3}]},
    "priority": {"lineup": ["A", "B"], "discipline": "preemptive_resume", "parts": [PUMP, OTHER]},
    "inspected_pair": {
        "announced": [True, False],
        "repairable": 0.8,
        "inspection_time": 3,
        "replacement_time": 10,
        "parts": [PUMP],
    },
    "markov": {
        "start": "up",
        "down": ["down"],
        "transitions": [["up", "worn", 1e-3], ["worn", "down", 2e-3], ["down", "up", "mend"]],
        "parameters": {"mend": [0.05, 0.1]},
        "parts": [{"name": "A", "uses": {"cost": 3}}],
    },
    "stock": {"parts": [{"name": "S", "mtbf": 2000, "resupply_time": 300, "installed": 2, "uses": {"cost": 3}}]},
}


def problem_for(scheme):
    subsystem = {"name": "S", "scheme": scheme, **SUBSYSTEMS[scheme]}
    return {"maximize": "availability", "limits": {"cost": 9}, "subsystem": [subsystem]}
