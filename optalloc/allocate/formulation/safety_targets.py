"""The targets of a safety function as floors and ceilings, and the questions about one that have no answer."""

import functools
from collections.abc import Callable, Collection, Iterator

from optalloc.allocate.templates import one_of_each_template
from optalloc.model.blocks import ResolvedPart, ResolvedSubsystem
from optalloc.model.errors import InputError, first_few
from optalloc.model.formatting import measure
from optalloc.model.measures import declared
from optalloc.model.problem import Problem
from optalloc.model.safety import pfd_allowed
from optalloc.model.units import short_name
from optalloc.schemes import scheme_named
from optalloc.schemes.shared.periodic_tests import has_safety_figures, is_tested
from optalloc_solvers.bdd.module import Module

MEASURES = ("pfd_iec", "pfh", "spurious_trip_rate")


def pfd_target(problem: Problem) -> float | None:
    """The most that `sil` and `pfd` allow."""
    sil, pfd = problem.require.sil, problem.require.pfd
    return min((most for most in (pfd, pfd_allowed(int(sil)) if sil else None) if most is not None), default=None)


def as_floors(floors: dict[str, float], most: float, *, in_series: bool) -> dict[str, float]:
    """A `pfd_target` must hold by the exact figure, and also by the standard's wherever that adds up."""
    floors = {name: floor for name, floor in floors.items() if name not in ("sil", "pfd")}
    if most < 1:
        floors["availability"] = max(1 - most, floors.get("availability", 0.0))
    if most < 1 and in_series:
        floors["pfd_iec"] = min(most, floors.get("pfd_iec", 1.0))
    return floors


def as_asked(problem: Problem, name: str, reached: float, floor: float) -> tuple[str, str, Callable[[float], str]]:
    """A floor as the user put it: its name, whether the "least" or the "most" is best, and how to write its figures.

    A safety figure that only just misses its `floor` gets the digits that show it.
    """
    if name == "availability" and (problem.require.sil or problem.require.pfd):
        return "PFDavg", "least", lambda availability: f"{1 - availability:{_apart(1 - reached, 1 - floor)}}"
    if name == "pfd_iec":
        return declared(name).label, "least", lambda pfd: f"{pfd:{_apart(reached, floor)}}"
    if name in MEASURES:
        return name, "least", lambda rate: f"{rate:{_apart(reached, floor)}} per {short_name(problem.time_unit)}"
    return declared(name).label, "least" if declared(name).sense == "min" else "most", functools.partial(measure, name)


def _apart(one: float, other: float) -> str:
    """The shortest format, of three digits or more, in which two figures differ."""
    forms = (f".{places}e" for places in range(2, 12))
    return next((form for form in forms if format(one, form) != format(other, form)), ".2e")


def check_hidden_failures_are_read(block: ResolvedSubsystem) -> None:
    """A scheme with no tests would take undetected failures to show at once, which is far too hopeful."""
    for part in (part for part in block.parts if "lambda_du" in part.given and part.coverage < 1):
        for name in (name for name in block.schemes if "lambda_du" not in scheme_named(name).part_keys):
            remedy = 'Use scheme "active" or "standby" with a test_interval, or give failure_rate if they do show.'
            raise block.error(
                f'scheme "{name}" takes every failure to show at once', remedy, key="lambda_du", part=part
            )


def check_safety_question(problem: Problem, measures: Collection[str]) -> None:
    """Raise unless the figures of a safety function that are asked for mean something."""
    written = [name for name in ("sil", "pfd") if getattr(problem.require, name) is not None]
    for name in (*written, *(name for name in MEASURES if name in measures)):
        place = "minimize" if name == problem.minimize else f"require.{name}"
        if not any(map(has_safety_figures, problem.blocks)):
            cause = "this is a figure of a safety function, and no subsystem is tested"
            raise InputError(cause, 'Give test_interval, such as "1 y", or ask for availability.', place=place)
        if problem.demand is not None:
            raise InputError("a safety function has no demand in units of output", "Remove demand.", place=place)
        if problem.has_trains:
            cause = "the standard's formulas do not cover copies of a train, so its targets cannot be held"
            remedy = "Put the units that vote in one subsystem, or require an availability of 1 less the PFD."
            raise InputError(cause, remedy, place=place)
        if name == "spurious_trip_rate" and not has_safe_failures(problem):
            raise InputError("no part has safe failures", "Give the parts a lambda_safe.", place=place)
        for block in problem.blocks if name == "pfh" else ():
            for part in filter(lacks_pfh, block.parts):
                key = "pfd" if "pfd" in part.values else "availability"
                raise block.error("it says nothing of the PFH", "Give its certified pfd and pfh.", key=key, part=part)


def tested_in(problem: Problem, module: Module) -> list[ResolvedSubsystem]:
    """The subsystems with proof tests in a piece of the structure that no series cut divides."""
    return [problem.blocks[place] for place in module.variables if is_tested(problem.blocks[place])]


def lacks_pfh(part: ResolvedPart) -> bool:
    """A plain chance of being down does not say how often it fails unseen."""
    return part.availability is not None and "pfh" not in part.values


def has_safe_failures(problem: Problem) -> bool:
    return any("lambda_safe" in part.values for block in problem.blocks for part in block.parts)


def safety_warnings(problem: Problem) -> Iterator[str]:
    if not any(map(has_safety_figures, one_of_each_template(problem.blocks))):
        return
    blocks = [block for block in problem.blocks if has_safety_figures(block)]
    silent = [f'part "{p.name}" of "{b.name}"' for b in blocks for p in b.parts if "lambda_safe" not in p.values]
    if silent and has_safe_failures(problem):
        yield (
            f"No lambda_safe is given for {first_few(silent, 2)}, so it counts as never tripping. If that is right, "
            "write lambda_safe = 0."
        )
