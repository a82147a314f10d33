"""The library inside a planning tool: what a growing town's pumping station needs, year by year.

The data are illustrative. Units once bought are kept, so each year's plan starts from the last one's.
"""

from pathlib import Path

import optalloc

station = optalloc.load(Path(__file__).with_name("pumping_station.toml"))
forecast = [  # year, pumps needed on line, cost of an hour down, capital allowed so far
    (2027, 2, 9_000, 260_000),
    (2029, 2, 20_000, 300_000),
    (2031, 3, 26_000, 340_000),
    (2033, 3, 45_000, 420_000),
]

print(f"{'Year':<6}{'Pumps':<7}{'Warm':<6}{'Drives':<8}{'Capital':>8}{'Cost/h':>8}{'Minutes down a year':>21}")
for year, on_line, downtime_cost, capital in forecast:
    station = station.replace(
        {
            "subsystem.Pumps.required": on_line,
            "subsystem.Drives.required": on_line,
            "economics.downtime_cost": downtime_cost,
            "limits.capital": capital,
        }
    )
    plan = optalloc.solve(station)
    if plan.status == "infeasible":
        raise SystemExit(f"{year}: {plan.reason}")
    pumps, drives = plan.subsystems[:2]
    minutes = plan.measures["unavailability"] * 8760 * 60
    print(
        f"{year:<6}{pumps.units:<7}{pumps.warm:<6}{drives.units:<8}"
        f"{plan.uses['capital']:>8,.0f}{plan.objective:>8.2f}{minutes:>21.1f}"
    )
    for given, chosen in zip(station.subsystems, plan.subsystems, strict=True):
        kept = [part for part in given.parts if part.name in chosen.parts]
        units = optalloc.Range(min=chosen.units, max=8)
        station = station.replace({f"subsystem.{given.name}.parts": kept, f"subsystem.{given.name}.units": units})
