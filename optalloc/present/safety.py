"""PFDavg and its SIL band, for a result in which some subsystem is tested periodically."""

from typing import TYPE_CHECKING

from optalloc.model.formatting import amount, rounded
from optalloc.model.units import short_name
from optalloc.present.tables import Section, Table

if TYPE_CHECKING:
    from optalloc.model.result import Result, SubsystemResult

_BANDS = (
    (1e-5, "below the SIL 4 band"),
    (1e-4, "in the SIL 4 band"),
    (1e-3, "in the SIL 3 band"),
    (1e-2, "in the SIL 2 band"),
    (1e-1, "in the SIL 1 band"),
)
_MAX_ROWS = 30


def sil_band(pfd: float) -> str:
    """IEC 61508's bands for low demand. Each includes its lower end, so a PFDavg of exactly 0.001 is SIL 2."""
    return next((words for end, words in _BANDS if pfd < end), "too high for any SIL band")


def pfd_of(result: "Result") -> float | None:
    """PFDavg, if some subsystem is tested periodically."""
    return result.measures.get("unavailability") if any(map(_interval, result.subsystems)) else None


def sections(result: "Result") -> list[Section]:
    if (pfd := pfd_of(result)) is None:
        return []
    worst = sorted(result.subsystems, key=lambda own: -own.measures["unavailability"])[:_MAX_ROWS]
    shown = {own.name for own in worst}
    header = ["Subsystem", "Voting", f"Test every ({short_name(result.time_unit)})", "PFDavg"]
    table = Table(header, [_row(own) for own in result.subsystems if own.name in shown], left=2)
    reduction = f"; risk reduction factor {amount(1 / pfd, 3)}" if pfd else ""
    lines = [
        ("PFDavg", f"{pfd:.2e}, {sil_band(pfd)} for low demand{reduction}"),
        ("Note", "The band is a figure, not a certificate. A SIL also sets rules for architecture and development."),
    ]
    if len(shown) < len(result.subsystems):
        lines.append(("Note", f"These are the {len(shown)} worst of {len(result.subsystems):,} subsystems."))
    return [Section("Probability of failure on demand", lines, table if len(result.subsystems) > 1 else None)]


def _interval(own: "SubsystemResult") -> float | None:
    return (own.decisions or {}).get("test_interval")


def _row(own: "SubsystemResult") -> list[str]:
    voting, interval = f"{own.required}oo{own.units}" if own.units else "", _interval(own)
    return [own.name, voting, rounded(interval) if interval else "", f"{own.measures['unavailability']:.2e}"]
