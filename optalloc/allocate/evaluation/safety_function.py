"""Which figures of a safety function a result shows, and those that describe its subsystems' architecture."""

import math
from collections.abc import Collection, Sequence

from optalloc.allocate.formulation.safety_targets import lacks_pfh, pfd_target
from optalloc.model.blocks import Design, ResolvedPart
from optalloc.model.errors import InputError, NoExactModel, first_few
from optalloc.model.problem import Problem
from optalloc.schemes.shared import periodic_tests
from optalloc_solvers.bdd.diagram import Diagram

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
    unknown = any(lacks_pfh(part) for design in designs for part in design.counts)
    for name in _SUMMED:
        idle = (name == "pfh" and unknown) or not any(name in own for own in figures)
        # A sum that leaves out a subsystem with no figures would be too low.
        if "unavailability" not in system or (idle and name not in asked):
            system.pop(name, None)


def in_structure(diagram: Diagram, designs: Sequence[Design], figures: Sequence[Figures], system: Figures) -> Figures:
    """`pfd_iec` where not all is in series: the formulas where they apply, and the exact figure of the rest."""
    for module in diagram.modules if "unavailability" in system else ():
        _refuse_certified_backups([designs[place] for place in module.variables.tolist()])
    covered = [figures[place] for place in diagram.singles.tolist() if "pfd_iec" in figures[place]]
    if not covered or "unavailability" not in system:
        return {}
    fails, works = 0.0, 1.0
    for own in covered:
        fails, works = fails + works * own["unavailability"], works * own["availability"]
    rest = max(system["unavailability"] - fails, 0.0) / works if works else 0.0
    return {"pfd_iec": math.fsum(own["pfd_iec"] for own in covered) + rest}


def _refuse_certified_backups(members: Sequence[Design]) -> None:
    hidden = [design for design in members if design.is_fitted and periodic_tests.has_safety_figures(design.block)]
    if len(hidden) > 1 and any("pfd" in part.values for design in hidden for part in design.counts):
        names = first_few([f'"{design.block.name}"' for design in hidden], 3)
        raise InputError(
            f"{names} back each other up, and a certified PFD is a mean over time, so their product would be too low",
            "Give lambda_du and test_interval in place of pfd, or give one pfd for the whole group.",
            place="structure",
        )


def check_chosen(problem: Problem, system: Figures) -> None:
    """Outside a series, a search holds only the exact figure. Its answer stands if the standard's holds too."""
    most = pfd_target(problem)
    if most is not None and system.get("unavailability", 1.0) <= most < system.get("pfd_iec", 0.0):
        raise NoExactModel(
            f"the best design by the exact PFDavg has {system['pfd_iec']:.2e} by the formulas of IEC 61508-6, which "
            "misses the target, and a search can hold that figure only for subsystems in series",
            "Put the units that back each other up in one subsystem with a lineup. Or require an availability with "
            "some margin, and read the band of the result.",
        )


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
