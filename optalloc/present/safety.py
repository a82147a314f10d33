"""A safety function in its own terms: PFDavg and its band, risk reduction, PFH, and years between spurious trips."""

import math
from typing import TYPE_CHECKING

from optalloc.model.formatting import HOURS_A_YEAR, Figure, amount, share_of_whole, time_span, written
from optalloc.model.safety import LEVELS, pfd_allowed, sil_of_pfd, sil_of_pfh
from optalloc.model.units import hours_in
from optalloc.model.wording import listed
from optalloc.present.tables import Section, Table

if TYPE_CHECKING:
    from optalloc.model.result import Result, SubsystemResult

NOT_CHECKED = (
    "The band is a figure, not a certificate. Not checked: the architectural constraints of IEC 61508-2 and IEC 61511 "
    "(HFT and SFF are only shown), systematic capability, software, and the source of the failure data."
)
_SECOND_HAND = "The formulas of IEC 61508-6 annex B are taken at second hand, and not from the standard itself."
_MAX_ROWS = 30
INTERVALS = ("partial_test_interval", "test_interval", "overhaul_interval")
"""The decisions that are written by `interval`."""


def sil_band(pfd: float) -> str:
    return _band(sil_of_pfd(pfd))


def _band(level: int) -> str:
    return (
        "too high for any SIL band"
        if not level
        else f"in the SIL {level} band"
        if level in LEVELS
        else "below the SIL 4 band"
    )


def pfd_of(result: "Result") -> float | None:
    """The exact PFDavg, if some subsystem is tested periodically or is a certified device."""
    is_safety = any(map(_is_tested, result.subsystems)) or any(
        "pfd" in part.values for design in result._designs for part in design.block.parts
    )
    return result.measures.get("unavailability") if is_safety else None


def is_about_safety(result: "Result") -> bool:
    """Whether it is to speak of PFD and not of hours down. Tested plant keeps both.

    That is a standby pool, or a system with a demand or with a price on its downtime.
    """
    is_plant = result.costs.get("downtime") or result.capacity or any(own.warm is not None for own in result.subsystems)
    return pfd_of(result) is not None and not is_plant


def replaces(result: "Result", name: str) -> bool:
    """Whether `facts` stands in for a measure's usual line. The times between outages that nobody sees say little."""
    if name in ("availability", "mttf", "mtbf", "mttr"):
        asked = name != "availability" and name in (result.goal, *result.require)
        return not asked and is_about_safety(result)
    return name in ("pfd_iec", "pfh", "spurious_trip_rate") and pfd_of(result) is not None


def worse_pfd(result: "Result") -> float:
    """The figure that settles the band."""
    return max(result.measures["unavailability"], result.measures.get("pfd_iec", 0.0))


def targets(result: "Result") -> dict[str, str]:
    """The floors that are a safety function's, each in words, as in "SIL 3". One may stand for two."""
    found = {}
    if (floor := result.require.get("availability")) is not None:
        found["availability"] = _pfd_target(1 - floor)
    if (most := result.require.get("pfd_iec")) is not None and _pfd_target(most) != found.get("availability"):
        found["pfd_iec"] = f"{_pfd_target(most)} by IEC 61508-6"
    if (most := result.require.get("pfh")) is not None:
        found["pfh"] = f"PFH at most {per_hour(result, most)}"
    if (most := result.require.get("spurious_trip_rate")) is not None:
        found["spurious_trip_rate"] = f"at least {time_between(result, most)} between spurious trips"
    return found


def _pfd_target(most: float) -> str:
    level = next((sil for sil in LEVELS if math.isclose(most, pfd_allowed(sil), rel_tol=1e-10)), None)
    return f"SIL {level}" if level else f"PFDavg at most {most:.2e}"


def per_hour(result: "Result", rate: float) -> str:
    return f"{rate / _hours(result):.2e} per h"


def years_between(result: "Result", rate: float) -> str:
    return amount(_hours(result) / HOURS_A_YEAR / rate if rate else math.inf, 3)


def time_between(result: "Result", rate: float) -> str:
    """In years, as a safety requirements specification gives it."""
    return f"{years_between(result, rate)} years"


def risk_reduction(pfd: float) -> str:
    """Rounded down, as it is a claim."""
    return "infinite" if pfd < 1e-300 else amount(math.floor(1 / pfd) if pfd < 0.01 else math.floor(10 / pfd) / 10)


def facts(result: "Result") -> list[tuple[str, str]]:
    """The function's figures, each against its target."""
    if (exact := pfd_of(result)) is None:
        return []
    measures, asked, worse = result.measures, targets(result), worse_pfd(result)
    expected = " (expected)" * bool(result.uncertainty)
    pfd = f"{exact:.2e}{expected}"
    if "pfd_iec" in measures:
        pfd = f"{exact:.2e} exact, {measures['pfd_iec']:.2e} by the formulas of IEC 61508-6{expected}"
    band = f"{sil_band(worse)} for low demand" + ", by the worse of the two" * ("pfd_iec" in measures)
    required = listed([asked[key] for key in ("availability", "pfd_iec") if key in asked])
    lines = [
        ("PFDavg", pfd),
        ("Risk reduction", f"{risk_reduction(worse)}, {band}" + f"; {required} required" * bool(required)),
    ]
    if _shows_pfh(result):
        band = f"{_band(sil_of_pfh(measures['pfh'] / _hours(result)))} for high demand"
        allowed = f"; {per_hour(result, result.require['pfh'])} allowed" if "pfh" in asked else ""
        lines.append(("PFH", f"{per_hour(result, measures['pfh'])} undetected{expected}, {band}{allowed}"))
    if (rate := measures.get("spurious_trip_rate")) is not None:
        often = f"one in {time_between(result, rate)} ({per_hour(result, rate)})" if rate else "none"
        most = result.require.get("spurious_trip_rate")
        lines.append(("Spurious trips", often + (f"; one in {time_between(result, most)} allowed" if most else "")))
    return lines


def in_sentences(result: "Result") -> list[str]:
    worse, standard = worse_pfd(result), result.measures.get("pfd_iec")
    also = ", which" if standard is None else f" exactly, and {standard:.2e} by the formulas of IEC 61508-6. The worse"
    sentences = [
        f"Its PFDavg is {result.measures['unavailability']:.2e}{also} is {sil_band(worse)} for low demand, "
        f"a risk reduction of {risk_reduction(worse)}."
    ]
    if rate := result.measures.get("spurious_trip_rate"):
        sentences.append(f"On average it trips without cause once in {time_between(result, rate)}.")
    return sentences


def headline_figures(result: "Result") -> list[tuple[str, str, str]]:
    """A title, a figure and a remark for each."""
    if pfd_of(result) is None:
        return []
    worse, asked, measures = worse_pfd(result), targets(result), result.measures
    source = "by IEC 61508-6, " if worse > measures["unavailability"] else ""
    required = f"{asked['availability']} required" if "availability" in asked else ""
    found = [("PFDavg", f"{worse:.2e}", source + sil_band(worse)), ("Risk reduction", risk_reduction(worse), required)]
    if "pfh" in measures and "pfh" in (result.goal, *asked):
        found.append(("PFH", per_hour(result, measures["pfh"]), asked.get("pfh", "")))
    if rate := measures.get("spurious_trip_rate"):
        most = result.require.get("spurious_trip_rate")
        least = f"at least {time_between(result, most)} required" if most else "on average"
        found.append(("Between spurious trips", time_between(result, rate), least))
    return found


def sections(result: "Result") -> list[Section]:
    if pfd_of(result) is None:
        return []
    worst = sorted(result.subsystems, key=lambda own: -own.measures["unavailability"])[:_MAX_ROWS]
    shown = (
        [own for own in result.subsystems if own in worst] if len(worst) < len(result.subsystems) else result.subsystems
    )
    rows = [_row(result, own) for own in shown]
    header = [title for title in rows[0] if any(row[title] for row in rows)]
    lines = [("Note", NOT_CHECKED)]
    if "pfd_iec" in result.measures:
        exact = [own.name for own in shown if "pfd_iec" not in own.measures and own.is_fitted]
        instead = f" They do not cover {listed(exact)}, whose exact PFDavg is added in their place." * bool(exact)
        if result.problem and result.problem.structure is not None:
            instead += " Any subsystems that back each other up count together, by their exact PFDavg."
        lines.append(("Note", _SECOND_HAND + instead))
    elif any(map(_is_tested, shown)):
        cover = "subsystems in series, each of like active units that are tested together"
        lines.append(
            ("Note", f"The band rests on the exact figure alone. The formulas of IEC 61508-6 cover only {cover}.")
        )
    if len(shown) < len(result.subsystems):
        lines.append(("Note", f"These are the {len(shown)} worst of {len(result.subsystems):,} subsystems."))
    table = Table(header, [[row[title] for title in header] for row in rows], left=1 + ("Voting" in header))
    return [Section("Safety function", lines, table)]


def _shows_pfh(result: "Result") -> bool:
    """It leaves out detected failures, as a safety function trips on them. For plant that would mislead."""
    return "pfh" in result.measures and (is_about_safety(result) or "pfh" in (result.goal, *result.require))


def _hours(result: "Result") -> float:
    return hours_in(result.time_unit) or 1.0


def _is_tested(own: "SubsystemResult") -> bool:
    return bool(own.decisions and "test_interval" in own.decisions)


def interval(result: "Result", time: float) -> str:
    """A time between tests, in the unit in which people set one. An uneven one keeps its hours, to be set by."""
    hours = time * _hours(result)
    for unit, size in (("year", HOURS_A_YEAR), ("month", HOURS_A_YEAR / 12), ("week", 168), ("day", 24)):
        if (count := round(hours / size, 9)) >= 1 and count.is_integer():
            return f"{count:,.0f} {unit}{'s' * (count > 1)}"
    return f"{amount(hours)} h" + f" ({time_span(hours)})" * (hours > 48)


def _row(result: "Result", own: "SubsystemResult") -> dict[str, str]:
    figures, hours = own.measures, _hours(result)
    trips = figures.get("spurious_trip_rate")
    return {
        "Subsystem": own.name,
        "Voting": f"{own.required}oo{own.units}" if own.units else "",
        "HFT": amount(figures["hardware_fault_tolerance"]) if "hardware_fault_tolerance" in figures else "",
        "SFF": _fraction(figures["safe_failure_fraction"]) if "safe_failure_fraction" in figures else "",
        "PFDavg": written(figures["unavailability"], ".2e"),
        "By IEC 61508-6": written(figures["pfd_iec"], ".2e") if "pfd_iec" in figures else "",
        "PFH (per h)": written(figures["pfh"] / hours, ".2e") if "pfh" in figures and _shows_pfh(result) else "",
        "Years between trips": "" if trips is None else years_between(result, trips),
    }


def _fraction(share: float) -> str:
    """Rounded down, since the standard's limits are at round figures."""
    return Figure(share_of_whole(math.floor(1000 * share + 1e-9) / 1000), share)
