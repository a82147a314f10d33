"""The sections that the terminal also shows (upgrades, capacity, safety, stock and uncertainty), with their charts."""

from collections.abc import Callable
from dataclasses import replace

from optalloc.model.formatting import HOURS_A_YEAR, amount, time_span
from optalloc.model.result import Result
from optalloc.model.wording import capital, label
from optalloc.present import capacity, money, safety, stock, summary, uncertainty, upgrade
from optalloc.present.sections import sections_of
from optalloc.reporting import svg
from optalloc.reporting.sections import Bar, Section, split

_MAX_ON_BANDS = 10


def sections(result: Result) -> list[Section]:
    made = {each.title: Section(each.title, table=each.table, lines=each.lines) for each in sections_of(result)}
    illustrated = (
        (upgrade.sections(result)[-1:], _today_and_proposed),
        (capacity.sections(result)[:1], _chance_by_demand),
        (safety.sections(result)[:1], _sil_bands),
        (stock.sections(result)[:1], _stock_by_site),
        (uncertainty.sections(result)[:1], _intervals),
    )
    for found, illustrate in illustrated:
        for each in found:
            made[each.title] = illustrate(result, made[each.title])
    return list(made.values())


def _today_and_proposed(result: Result, section: Section) -> Section:
    if result.baseline is None or not result.subsystems:
        return section
    figures: dict[str, tuple[str, Callable[[float], str]]] = {
        "unavailability": ("Downtime a year", lambda share: time_span(HOURS_A_YEAR * share)),
        "total_cost": (
            "Total cost a year",
            lambda rate: money.in_currency(result, amount(money.yearly(result, rate), 4)),
        ),
    }
    if safety.is_about_safety(result):
        figures["unavailability"] = ("PFDavg", lambda pfd: f"{pfd:.2e}")
    if summary.main_measure(result) == "reliability" and not (result.lower_bounds or result.baseline.lower_bounds):
        figures["unreliability"] = ("Chance of failure", lambda chance: f"{chance:.3g}")
    bars = []
    for key, (title, write) in figures.items():
        both = {"Today": result.baseline.measures.get(key), "Proposal": result.measures.get(key)}
        known = {name: value for name, value in both.items() if value is not None}
        if len(known) == 2 and (longest := max(known.values())) > 0:
            bars.append((title, [Bar(name, value / longest, write(value), "") for name, value in known.items()]))
    return replace(section, bars=bars)


def _chance_by_demand(result: Result, section: Section) -> Section:
    if (found := result.capacity) is None or len(found.get("steps", ())) < 2:
        return section
    # A step's chance holds for every demand above the step before it, up to its own.
    points = list(zip([0.0, *found["steps"]], [*found["short"], found["short"][-1]], strict=True))
    rules = {"Peak demand": found["peak"], "Mean demand": found["mean"]}
    rules = rules if found["levels"] > 1 else {"Demand": found["peak"]}
    chart = svg.curve(points, across_title="Demand", up_title="Chance that it is met", rules=rules, markers=False)
    return replace(section, lead="The chance that the system can deliver each level of demand in full.", chart=chart)


def _sil_bands(result: Result, section: Section) -> Section:
    worst = sorted(result.subsystems, key=lambda own: -own.measures["unavailability"])[:_MAX_ON_BANDS]
    values = [("The whole function", result.measures["unavailability"])]
    values += [("The same by IEC 61508-6", result.measures["pfd_iec"])] if "pfd_iec" in result.measures else []
    values += [(own.name, own.measures["unavailability"]) for own in worst if len(worst) > 1]
    bands = {f"SIL {level}": (10.0 ** -(level + 1), 10.0**-level) for level in (1, 2, 3, 4)}
    return replace(section, chart=svg.on_bands(values, bands, "PFDavg"))


def _stock_by_site(result: Result, section: Section) -> Section:
    sites = result.sites or {}
    splits = {
        f"{title}, by site": {name: own.get(key, 0.0) for name, own in sites.items() if key == "stock" or own["size"]}
        for key, title in (("stock", "Spares held"), ("backorders", "Backorders"))
    }
    return replace(section, bars=[(title, split(each)) for title, each in splits.items() if any(each.values())])


def _intervals(result: Result, section: Section) -> Section:
    found, rows = (result.uncertainty or {}).get("intervals", {}), []
    for name in ("reliability", "availability"):
        if own := found.get(f"un{name}"):
            floor = 1 - result.require[name] if name in result.require else None
            mean = result.measures[f"un{name}"]
            rows.append(svg.Interval(capital(label(name)), own["low"], own["median"], own["high"], mean, floor))
    if not rows:
        return section
    lead = "The failure rates are not known exactly. The true figure lies in this range with a chance of 90%."
    return replace(section, lead=lead, chart=svg.intervals(rows, "On a scale of nines"))
