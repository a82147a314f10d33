"""Simulate a design, and hold the analytic figures to what was seen."""

import itertools
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeVar

from optalloc.allocate.formulation.validate import errors_name_file
from optalloc.allocate.solve import designs_of
from optalloc.model import values
from optalloc.model.blocks import Design
from optalloc.model.errors import InputError
from optalloc.model.problem import Problem
from optalloc.model.result import Result
from optalloc.model.units import to_time
from optalloc.model.written_out import written_out
from optalloc.simulation.analytic import analytic
from optalloc.simulation.experiment import events_for
from optalloc.simulation.intervals import FEW, Figure
from optalloc.simulation.outcome import Estimate, Simulation, Verdict
from optalloc.simulation.registry import model_of
from optalloc.simulation.uncertain import experiment_for

LEAST_EVENTS, MAX_EVENTS = 1_000, 200_000_000
MAX_TIMES = 1_000
_FALSE_ALARM = 1e-4
"""The nominal chance that any figure of a right model is said to disagree."""
_FROM_HOLES = ("availability", "unavailability", "total_cost", "profit")
_OF_STOCK = (*_FROM_HOLES, "backorders", "fill_rate")

Checked = TypeVar("Checked")


def simulate(
    subject: Result | Problem,
    seed: int = 0,
    *,
    events: int | None = None,
    confidence: float = 0.95,
    times: Iterable[float | str] = (),
) -> Simulation:
    """Follow the units and crews of a result's design, or of a problem whose every decision is fixed.

    `events` is about how many to simulate: four times as many halve the intervals. At each of `times` it also estimates
    the system's reliability and point availability. The same arguments give the same figures.
    """
    if not isinstance(subject, Result | Problem):
        raise InputError("only a problem or a result can be simulated", "Give what load or solve returned.")
    problem, designs, originals = written_out(*designs_of(subject))
    seed = _option("seed", _seed, seed)
    events = events_for(designs, None if events is None else _option("events", _events, events))
    confidence = _option("confidence", _confidence, confidence)
    moments = _option("times", lambda given: _times(given, problem.unit_hours), times)
    with errors_name_file(problem):
        found = experiment_for(problem, designs, seed, moments)
        found.carry_out(events)
        groups = [found.system, *found.own, *found.curves.values()]
        if not any(groups):
            cause = found.notes[0].rstrip(".") if found.notes else "there is nothing to simulate"
            raise InputError(cause, "" if found.notes else "Set mission_time, or give repair or resupply times.")
        exact = analytic(subject, problem, designs, found.curves, originals)

    if problem._is_stores_only and exact.system and "availability" not in exact.system:
        for figures, key in itertools.product((found.system, *found.own), ("availability", "unavailability")):
            figures.pop(key, None)  # Nothing was said of the systems.

    tails = ((1 - confidence) / 2, min(1 - confidence, _FALSE_ALARM) / 2 / sum(map(len, groups)))
    stocked = [_is_approximate(design, own) for design, own in zip(designs, found.own, strict=True)]
    modelled = [model_of(design).approximation_in(design) for design in designs]
    each_loose = [_OF_STOCK if why else _FROM_HOLES * stock for why, stock in zip(modelled, stocked, strict=True)]
    loose = {key for keys in each_loose for key in keys}
    notes = [*found.notes, *exact.notes, *dict.fromkeys(filter(None, modelled))]
    known = [exact.system, *(exact.subsystems.get(design.block.name, {}) for design in designs), *exact.curves.values()]
    if not exact.notes and any(own.keys() - figures.keys() for own, figures in zip(groups, known, strict=True)):
        notes.append("A figure with no analytic one beside it has no exact model.")
    if exact.bounded:
        notes.append("The system's analytic reliability is only a lower bound. The simulated one is the true figure.")
    if any(stocked):
        notes.append(
            "The analytic availability of a stock is Sherbrooke's approximation, which takes holes to be independent. "
            "The simulated one is the share of the fleet with no hole."
        )
    if any(own[key].seen < FEW for own in groups for key in ("unreliability", "unavailability", "mttf") if key in own):
        notes.append(f"A figure that rests on fewer than {FEW} failures is a weak check; more events would narrow it.")
    return Simulation(
        measures=_compared(found.system, exact.system, tails, loose, exact.bounded),
        subsystems={
            design.block.name: _compared(own, exact.subsystems.get(design.block.name, {}), tails, keys)
            for design, own, keys in zip(designs, found.own, each_loose, strict=True)
        },
        curves={
            time: _compared(own, exact.curves[time], tails, loose, exact.bounded)
            for time, own in found.curves.items()
            if own
        },
        seed=seed,
        events=events,
        confidence=confidence,
        runs=found.runs,
        horizon=found.horizon,
        notes=tuple(notes),
        name=problem.name,
        time_unit=problem.time_unit,
        currency=problem.currency,
        mission_time=designs[0].block.mission_time,
    )


def _is_approximate(design: Design, figures: Mapping[str, Figure]) -> bool:
    """Whether the scheme's availability is a stock's, which is exact only while no system can have two holes."""
    if not model_of(design).holds_stock or "availability" not in figures:
        return False
    holes, short = (figures[key].value or 0.0 for key in ("backorders", "unavailability"))
    part = design.block.parts[0]
    return part.installed > 1 or "swap_time" in part.values or holes > 1.000001 * design.block.fleet_size * short


def _compared(
    figures: Mapping[str, Figure],
    exact: Mapping[str, float],
    tails: tuple[float, float],
    approximate: Collection[str],
    bounded: bool = False,
) -> dict[str, Estimate]:
    limits = {key: _plain(figure.limits(tails[0])) for key, figure in figures.items()}

    def verdict(key: str) -> Verdict | None:
        if key not in exact:
            return None
        if f"un{key}" in limits and f"un{key}" in exact and exact[f"un{key}"] < 0.5:
            return verdict(f"un{key}")
        if _holds(limits[key], exact[key]):
            return "inside"
        if _holds(figures[key].limits(tails[1]), exact[key]):
            return "near"
        if bounded and key in ("reliability", "unreliability", "mttf"):
            return "approximate" if (exact[key] < limits[key][0]) == (key != "unreliability") else "disagrees"
        return "approximate" if key in approximate else "disagrees"

    return {
        key: Estimate(figure.value, *limits[key], figure.seen, exact.get(key), verdict(key))
        for key, figure in figures.items()
    }


def _plain(limits: tuple[float, float]) -> tuple[float, float]:
    return float(limits[0]), float(limits[1])


def _holds(limits: tuple[float, float], figure: float) -> bool:
    """To within rounding."""
    return limits[0] <= figure <= limits[1] or any(abs(figure - end) < 1e-9 * abs(end) for end in limits)


def _option(name: str, check: Callable[[Any], Checked], given: Any) -> Checked:
    try:
        return check(given)
    except InputError as error:
        error.place = name
        raise


def _seed(given: Any) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or int(given) < 0:
        raise InputError(f"{values.shown(given)} is not a seed", "Give a whole number of 0 or more.")
    return int(given)


def _events(given: Any) -> int:
    if not LEAST_EVENTS <= (events := values.real(given)) <= MAX_EVENTS:
        raise InputError(f"{values.shown(given)} is out of range", f"Give from {LEAST_EVENTS:,} to {MAX_EVENTS:,}.")
    return int(events)


def _confidence(given: Any) -> float:
    if not 0.5 <= (confidence := values.probability(given)) <= 0.999999:
        raise InputError(f"{values.shown(given)} is out of range", "Give from 0.5 to 0.999999, such as 0.95.")
    return confidence


def _times(given: Any, unit_hours: float) -> list[float]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if len(listed) > MAX_TIMES:
        raise InputError(f"there are {len(listed):,} times", f"Give at most {MAX_TIMES:,}.")
    return sorted({to_time(values.time(time), unit_hours) for time in listed})
