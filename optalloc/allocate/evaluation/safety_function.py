"""Which figures of a safety function a result shows, and those that describe its subsystems' architecture."""

from collections.abc import Collection, Sequence

from optalloc.model.blocks import Design, ResolvedPart
from optalloc.schemes.shared import periodic_tests

Figures = dict[str, float]
_OF_TESTS = ("test", "partial_test", "overhaul")
_SUMMED = ("pfd_iec", "pfh", "spurious_trip_rate")


def settle(
    designs: Sequence[Design], figures: Sequence[Figures], system: Figures, asked: Collection[str | None]
) -> None:
    """Change each subsystem's `figures`, and the sums in `system` that are not `asked` for.

    A batch gives all its designs the same figures. Those that mean nothing for a design are taken out here.
    """
    if not any("pfd_iec" in own for own in figures):
        return
    for design, own in zip(designs, figures, strict=True):
        for name in {*_OF_TESTS, *_SUMMED} - _meaningful(design):
            own.pop(name, None)
        if _is_voted(design):
            own["hardware_fault_tolerance"] = len(design.lineup) - design.block.required
            if all("lambda_safe" in part.values for part in design.counts):
                own["safe_failure_fraction"] = min(map(_safe_failure_fraction, design.counts))
    unknown = any("pfd" in part.values and "pfh" not in part.values for design in designs for part in design.counts)
    for name in _SUMMED:
        if name not in asked and ((name == "pfh" and unknown) or not any(name in own for own in figures)):
            system.pop(name, None)


def _is_voted(design: Design) -> bool:
    """Against a demand, the number of units that are needed is no voting."""
    return design.is_fitted and periodic_tests.is_tested(design.block) and design.block.demand is None


def _meaningful(design: Design) -> set[str]:
    names = {name for part in design.counts for name in part.values.keys() & {"pfh"}}
    if any("lambda_safe" in part.values for part in design.counts):
        names.add("spurious_trip_rate")
    names |= periodic_tests.activities(design.block) if design.is_fitted else set()
    if not _is_voted(design):
        return names
    names.add("pfh")
    return names | {"pfd_iec"} if periodic_tests.has_formula(design) else names


def _safe_failure_fraction(part: ResolvedPart) -> float:
    """The share of all its failures that are safe, or dangerous and detected."""
    dangerous, safe = (part.life and part.life.rate) or 0.0, part.values["lambda_safe"]
    return float((safe + part.coverage * dangerous) / (safe + dangerous)) if safe + dangerous else 1.0
