"""Small problems for the studies' tests, and costs that misbehave in the process that works them out."""

import os
from dataclasses import dataclass

import optalloc


def series(names=("pump", "valve", "motor"), **keys):
    subsystems = [
        {
            "name": name,
            "parts": [
                {"name": "A", "reliability": first, "uses": {"cost": 2 + number, "weight": 3}},
                {"name": "B", "reliability": second, "uses": {"cost": 4 + number, "weight": 2}},
            ],
        }
        for number, (name, (first, second)) in enumerate(
            zip(names, [(0.8, 0.93), (0.85, 0.94), (0.7, 0.91), (0.75, 0.9), (0.88, 0.97)], strict=False)
        )
    ]
    return optalloc.load({"maximize": "reliability", "limits": {"cost": 25}, "subsystem": subsystems} | keys)


def station(capacity=None):
    """Repairable, for the least total cost."""
    subsystem = {
        "name": "pumps",
        "units": {"min": 1, "max": 4},
        "repair_rate": [0.05, 0.2],
        "crews": 1,
        "costs": {"per_spare": 1.5, "repair_capacity": capacity or {"coefficient": 20}},
        "parts": [{"name": "A", "mtbf": 200}],
    }
    return optalloc.load({"minimize": "total_cost", "economics": {"downtime_cost": 300}, "subsystem": [subsystem]})


def fleet(count=6, **keys):
    parts = {
        f"P{n}": {
            "mtbf": 3000 + 977 * (n % 13),
            "resupply_time": 200 + 90 * (n % 7),
            "uses": {"cost": 50 + 37 * (n % 11)},
        }
        for n in range(count)
    }
    return optalloc.load(
        {
            "maximize": "availability",
            "limits": {"cost": 300 * count},
            "fleet": {"size": 20},
            "defaults": {"scheme": "stock"},
            "subsystem": [{"name": name, "parts": [{"name": name, **part}]} for name, part in parts.items()],
        }
        | keys
    )


@dataclass(frozen=True)
class Fatal:
    """A cost of 20 a unit of rate that ends any process but `parent`: once if there is a `marker` to leave."""

    parent: int
    marker: str | None = None

    def __call__(self, rate):
        if os.getpid() != self.parent and not (self.marker and os.path.exists(self.marker)):
            if self.marker:
                open(self.marker, "w").close()
            os._exit(1)
        return 20 * rate
