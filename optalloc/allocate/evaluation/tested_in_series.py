"""How pessimistic it is to combine tested subsystems in series by their means.

Tests on one calendar leave such subsystems most likely to be down at the same moments. Their outages then overlap a
little more than the product of their mean availabilities allows for, so the system is down a little less.

The difference is bounded. A piece of n units is down with a chance that grows no faster than the n-th power of the time
since its test, so that its peak is at most c = n + 1 times its mean. If S(t) adds up the pieces' chances of being down,
the system's is at least 1 - exp(-S(t)). That is concave, and S(t) is at most c times its mean, which is no less than
the unavailability U by the means. So the true mean is at least (1 - exp(-c U)) / c. It is also at least that of the
worst piece.

With partial tests or overhauls, the n powers are shared among the times since three kinds of test. A short last
interval can halve the mean of each, so c is taken as 8 (1 + n / 3) ** 3. That also serves for staggered tests.
Where the subsystems of a piece keep different calendars, their factors multiply: two single units in parallel, of which
one is tested far more often than the other, peak at 4 times their mean, and not 3.

Tests take no time in the model. A unit in repair after a test was already down before it, so repairs add no peak.

The MTBF by the means is short of the true one, M, by at most s, the longest time in which the tests of a piece come
round. Write A_j(t) for the chance that piece j is up, and A for the mean of their product. A system that is up stays up
for a further s with a chance of at least 1 - s / M, and in that time each piece passes through its worst moment. So the
product of the least values of the A_j is at least (1 - s / M) A. An outage of one piece is the system's if the others
are up, and so 1 / M is at least 1 - s / M times the rate by the means.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from optalloc.allocate.evaluation import system, tested_together
from optalloc.allocate.formulation.objective import Formulation
from optalloc.model.blocks import Design, ResolvedSubsystem, Span
from optalloc.model.errors import NoExactModel
from optalloc.model.problem import Problem
from optalloc.model.trains import Trains
from optalloc.model.values import MAX_UNITS
from optalloc.model.wording import label
from optalloc.schemes import scheme_named
from optalloc.schemes.shared import periodic_tests, proof_schedule
from optalloc_solvers.base import Floats
from optalloc_solvers.bdd.diagram import Diagram

_MOST_FOLLOWED = 12
"""The true figure is worked out for up to so many tested subsystems."""
_QUADRATURE_ERROR = 1e-9
UNDERSTATED = ("availability", "mtbf")


def tested_pieces(blocks: Sequence[ResolvedSubsystem], diagram: Diagram | None) -> list[list[int]]:
    """The tested subsystems of each piece of the series that has any, if there are several such pieces."""
    tested = {place for place, block in enumerate(blocks) if block.values and periodic_tests.is_tested(block)}
    if len(tested) < 2:
        return []
    pieces = [[place] for place in (sorted(tested) if diagram is None else diagram.singles.tolist())]
    pieces += [module.variables.tolist() for module in (diagram.modules if diagram else ())]
    pieces = [own for piece in pieces if (own := [place for place in piece if place in tested])]
    return pieces if len(pieces) > 1 else []


def possible_pieces(problem: Problem, diagram: Diagram | None) -> list[list[int]]:
    """The same for a problem whose copies of trains are still open. No design has more pieces, or larger ones."""
    blocks, trains = problem.blocks, Trains.of(problem.structure)
    pieces = tested_pieces(blocks, diagram)
    # The copies of a train are in series if they are all required.
    if trains is None or not (
        pieces or any(train.required in train.copies and train.required > 1 for train in trains.all)
    ):
        return pieces
    # The diagram does not show which subsystems are in one train, so each piece is taken to hold them all.
    tested = [place for place, block in enumerate(blocks) if periodic_tests.is_tested(block)]
    count = sum(trains.most_copies(blocks[place].name) for place in tested)
    return [tested] * count if count > 1 else []


def findings(
    diagram: Diagram | None,
    designs: Sequence[Design],
    means: Mapping[str, Floats],
    floors_met: Mapping[str, float],
    *,
    with_figures: bool,
) -> tuple[list[str], list[str]]:
    """A result's notes on it, and its warnings. `means` has each subsystem's own long-run figures.

    With long repairs the means can overstate the MTBF a little, so a floor that they only just meet may be missed.
    """
    if not tested_pieces([design.block for design in designs], diagram):
        return [], []
    said = "Tested subsystems in series are combined by their means, which as a rule is slightly pessimistic"
    if not (with_figures and (true := true_figures(diagram, designs, means))):
        return [f"{said} if they are tested at the same times."], []
    figures = f"the unavailability (PFDavg) is {true['unavailability']:.6g}"
    figures += f" and the MTBF is {true['mtbf']:.6g}" if "mtbf" in true else ""
    warnings = [
        f"The floor on {label(name)} is met when the tested subsystems in series are combined by their means, but is "
        "just missed if their tests start together. Raise it a little to be sure."
        for name, floor in floors_met.items()
        if name in true and true[name] < floor * (1 - _QUADRATURE_ERROR)
    ]
    return [f"{said}: if their tests start together, {figures}."], warnings


def true_figures(diagram: Diagram | None, designs: Sequence[Design], means: Mapping[str, Floats]) -> dict[str, float]:
    """The system's, averaged over the calendar of all its tests. There are none if that is too long or has no model."""
    tested = {place: design for place, design in enumerate(designs) if periodic_tests.INTERVAL in design.choices}
    if len(tested) > _MOST_FOLLOWED or any(design.block.uncertain or design.block.demand for design in designs):
        return {}
    try:
        schedules = frozenset(map(proof_schedule.schedule_of, tested.values()))
        times = tested_together.calendar("", schedules, sum(map(periodic_tests.fastest_rate, tested.values())))
        steady = np.array([means.get(name, np.zeros(len(designs))) for name in tested_together.FIGURES])
        curves = np.repeat(steady[:, :, None], len(times.weights), axis=2)
        for place, design in tested.items():
            curves[:, place] = tested_together.over_calendar(design, times)
    except NoExactModel:
        return {}
    fails, works, outages = curves
    lost, kept = np.array(system.chances(diagram, fails, works)) @ times.weights
    frequency = (system.importances(diagram, fails, works) * outages).sum(axis=0) @ times.weights
    mtbf = {"mtbf": float(kept / frequency)} if "frequency" in means and frequency else {}
    return {"unavailability": float(lost), "availability": float(kept), **mtbf}


def peak_ratio(members: Iterable[tuple[ResolvedSubsystem, int]]) -> float:
    """The most times its mean that a piece's chance of being down can be, given its tested subsystems and units."""
    on_calendar: Counter[object] = Counter()
    ratio = 1.0
    for block, units in members:
        intervals = block.values[periodic_tests.INTERVAL]
        if any(block.values.get(key) for key in periodic_tests.FURTHER_KEYS):
            ratio *= 8 * (1 + units / 3) ** 3
        else:
            on_calendar[intervals if not isinstance(intervals, Span) and len(intervals) == 1 else block] += units
    return math.prod((1.0 + units for units in on_calendar.values()), start=ratio)


def eased_floor(floor: float, peaks: Sequence[float]) -> float:
    """The least availability by the means of a design that truly meets `floor`. `peaks` are by `peak_ratio`."""
    peak, allowed = max(peaks), 1 - floor
    by_worst_piece = floor ** (len(peaks) + 1)
    return max(by_worst_piece, 1 + math.log1p(-peak * allowed) / peak) if peak * allowed < 1 else by_worst_piece


def longest_cycle(blocks: Sequence[ResolvedSubsystem]) -> float:
    """The longest time in which the tests of a piece with these tested subsystems can come round."""
    given = [block.values[key] for block in blocks for key in proof_schedule.INTERVALS[1:] if key in block.values]
    ends = [(levels.high,) if isinstance(levels, Span) else levels for levels in given]
    periods = {period for levels in ends for period in levels if period < math.inf}
    if len(blocks) == 1:
        return max(periods)
    shortest = min(periods)
    ratios = {period: Fraction(period / shortest).limit_denominator(tested_together.MAX_TESTS) for period in periods}
    are_steps = not any(isinstance(levels, Span) for levels in given)
    if are_steps and all(math.isclose(ratio * shortest, period) for period, ratio in ratios.items()):
        return shortest * math.lcm(*(ratio.numerator for ratio in ratios.values()))
    return math.inf


def eased_floors(
    floors: Mapping[str, float],
    blocks: Sequence[ResolvedSubsystem],
    pieces: Sequence[Sequence[int]],
    most_units: Callable[[int], int],
) -> dict[str, float]:
    """Floors that a design meets by the means if it truly meets `floors`. One that falls to 0 is left out."""
    eased = dict(floors)
    if "availability" in floors:
        peaks = [peak_ratio((blocks[place], most_units(place)) for place in piece) for piece in pieces]
        eased["availability"] = eased_floor(floors["availability"], peaks)
    if "mtbf" in floors:
        eased["mtbf"] -= max(longest_cycle([blocks[place] for place in piece]) for piece in pieces)
    return {name: floor for name, floor in eased.items() if name not in UNDERSTATED or floor > 0}


def with_eased_floors(formulation: Formulation, diagram: Diagram | None, room: Floats) -> Formulation | None:
    """The question that every design which truly meets the floors would pass, if that is not the same question."""
    blocks, floors = formulation.problem.blocks, formulation.floors
    if floors.keys().isdisjoint(UNDERSTATED) or not (pieces := possible_pieces(formulation.problem, diagram)):
        return None
    trains = Trains.of(formulation.problem.structure)

    def most_units(place: int) -> int:
        asked = max(scheme_named(name).unit_counts(blocks[place]).high or MAX_UNITS for name in blocks[place].schemes)
        most = min(asked, formulation.resource_matrix.most_units(blocks[place], room[place], formulation.resources))
        # With no end to the units, the best there can be leaves only the common cause, which acts as one unit does.
        return (most if most < MAX_UNITS else 1) * (trains.most_copies(blocks[place].name) if trains else 1)

    eased = eased_floors(floors, blocks, pieces, most_units)
    return formulation.with_objective(formulation.objective, formulation.limits, eased)
