"""One rule that integrates R(t) for every design of a system, with a proven bound on its error.

The rule is the trapezoid rule in log t: MTTF is about the sum of h * t[k] * R(t[k]), where t[k] = t[0] * exp(h * k).

For any life at all, the sum is within a share h / (1 - exp(-h)) - 1, about h / 2, of the integral. That follows from
R(t) never rising. It is enough to state a gap, but not to prove an optimum.

For smooth lives the error falls exponentially in 1 / h. By Poisson's summation formula, it is at most the sum over
m != 0 of |E[T ** (1 + 2 pi i m / h)]|, where T is the system's life. Let T scale in proportion with finitely many
independent times, as it does where nothing is repaired. Turning those times by an angle a in the complex plane gives

    |E[T ** (1 + i w)]| <= exp(-a |w|) * G * E[T]

where G is the product of the factors by which the turn can enlarge each time's density and mean. Like units with
constant rates and repair also qualify, as their time to an outage is a sum of one exponential time for each state that
is up (Keilson's theorem for birth and death chains).

The sum is cut off at both ends. The *hopeful* weights count what was cut off at its most, and the others at its least,
so a poor guess at the span of times can widen the gap but cannot make a bound false.
"""

import heapq
import itertools
import math
from collections.abc import Mapping

import numpy as np

from optalloc.allocate.formulation.resources import ResourceMatrix
from optalloc.model.blocks import Design, ResolvedPart, ResolvedSubsystem
from optalloc.model.durations import Duration, Gamma, Lognormal, Weibull
from optalloc.model.errors import InputError, NoExactModel
from optalloc.model.formatting import percent
from optalloc.model.problem import Problem
from optalloc.model.trains import Trains
from optalloc.schemes import scheme_named
from optalloc_solvers.base import Floats
from optalloc_solvers.loss import loss_of

_WANTED_ERROR = 1e-11
"""Well inside the gap at which an optimum counts as proven."""
_STEPS = 0.4 * 0.9 ** np.arange(36)
"""The steps h that are tried. The last, about 0.01, is used where no error can be proven small."""
_ANGLES = np.geomspace(0.005, 1.5, 60)
_FAR = 1e6
"""The hopeful weights hold the last R(t) for this many times as long, which only a life far out of range notices."""
_MAX_GROWN = 200
"""The most units that one subsystem is given, in the guess at how long the system can last."""
_MAX_MIXED, _MIXES_TRIED = 10, 3
"""With a common cause, that guess also tries so many of the most even mixes, of up to so many units."""
_SMOOTH_KEYS = frozenset(
    {"name", "description", "uses", "capacity", "mtbf", "failure_rate", "life", "mttr", "repair_time", "duty_cycle"}
    | {"failures", "exposure", "error_factor", "scheme", "parts", "required", "units", "mixing", "lineup", "repair"}
    | {"crews", "repair_rate", "warm", "existing", "today"}
)
"""These keys keep the sharp bound. Each of the next two sets keeps it under a further condition."""
_CONSTANT_RATE_KEYS = frozenset({"standby_failure_rate", "alone_failure_rate"})
_UNREPAIRED_KEYS = frozenset({"switch_failure", "common_cause"})


class LifeQuadrature:
    """The `times` at which every design's reliability is taken, and the weights that turn those into an MTTF."""

    def __init__(self, problem: Problem, limits: Mapping[str, float], floor: float | None) -> None:
        self._blocks, trains = problem.blocks, Trains.of(problem.structure)
        self._copies = {block: trains.most_copies(block.name) if trains else 1 for block in self._blocks}
        self._rough = next((block for block in self._blocks if not _is_smooth(block)), None)
        self._per_unit = {block: _log_growth(block) for block in self._blocks if self._rough is None}
        self._most_units = dict.fromkeys(self._blocks, 1)
        """Of the designs seen so far. A bounding option stands for the rest, and needs no integral."""
        scale, grown = _likely_life(problem, limits, floor if problem.maximize != "mttf" else None)
        expected = {block: min(_most_allowed(block), 2 * units + 8) for block, units in grown.items()}
        self._step = next((h for h in _STEPS.tolist() if self._error(h, expected) <= _WANTED_ERROR), _STEPS[-1])
        lives = {part.life for block in self._blocks for part in block.parts if part.life and part.life.mean < math.inf}
        constant = all(life.rate is not None for life in lives)
        early = (1e-3 if self._rough else 1e-7 if constant else 1e-10) / sum(self._copies.values())
        late = max([200.0, *(4 * float(life.isf(1e-25)) / life.mean for life in lives)])
        first = early * min(scale, floor or math.inf)
        count = math.ceil(math.log(min(late, 1e12) * max(scale, floor or 0.0) / first) / self._step)
        self.times: Floats = np.append(0.0, first * np.exp(self._step * np.arange(count + 1)))

    @property
    def error(self) -> float:
        """The most by which the rule can miss, as a share of the MTTF, for any choice of the designs seen so far."""
        return self._error(self._step, self._most_units)

    def weights(self, hopeful: bool) -> Floats:
        weights: Floats = self._step * self.times
        earlier = weights[1] / math.expm1(self._step)
        if not hopeful:
            weights[1] += earlier
            return weights / (1 + self.error)
        weights[0], weights[-1] = earlier, _FAR * self.times[-1]
        return weights / (1 - self.error)

    def losses(self, design: Design) -> Floats:
        """-log R(t) at each of `times`."""
        block = design.block if design.block in self._most_units else self._named(design.block.name)
        self._most_units[block] = max(self._most_units[block], len(design.lineup))
        try:
            losses = loss_of(*scheme_named(design.scheme).curve(design, self.times, "reliability"))
        except NoExactModel as error:
            error.subsystem = block.name
            raise
        return np.maximum.accumulate(losses)  # Rounding must not let it fall.

    @property
    def note(self) -> str:
        rule = f"Designs were compared by integrating R(t) over {len(self.times):,} times"
        if self.error < 1e-9:
            most = 10.0 ** math.ceil(math.log10(max(self.error, 1e-12)))
            return f"{rule}. The rule's error is proven to be below {most:g} of the MTTF, and the bound allows for it."
        why = f'R(t) of "{self._rough.name}" is not known to be smooth' if self._rough else "the lives are very regular"
        return (
            f"{rule}. Since {why}, the rule's error is proven only to be below {percent(self.error)}, and the bound "
            "allows for that. The MTTF shown is worked out afresh, to full accuracy."
        )

    def _named(self, name: str) -> ResolvedSubsystem:
        return next(block for block in self._blocks if block.name == name)

    def _error(self, step: float, units: Mapping[ResolvedSubsystem, int]) -> float:
        for_any_life = step / -math.expm1(-step) - 1
        if self._rough is not None:
            return for_any_life
        densities = sum(count * self._copies[block] * self._per_unit[block][0] for block, count in units.items())
        stretch = np.max([growth[1] for growth in self._per_unit.values()], axis=0)
        turn = _ANGLES * 2 * math.pi / step
        logs = densities + stretch - turn - np.log(-np.expm1(-turn))
        return min(for_any_life, 2 * math.exp(min(float(logs.min()), 0.0)))


def _is_smooth(block: ResolvedSubsystem) -> bool:
    """Whether the sharp bound is proven for every design of a subsystem."""
    constant = all(part.life is not None and part.life.rate is not None for part in block.parts)
    if not block.parts or not all(_is_analytic(part.life) for part in block.parts):
        return False
    for name in block.schemes:
        scheme = scheme_named(name)
        keys = ((block.given | block.inherited) & scheme.keys).union(*(p.given & scheme.part_keys for p in block.parts))
        further = keys - _SMOOTH_KEYS - (_CONSTANT_RATE_KEYS if constant else set())
        if not scheme.tags.needs_lives or scheme.tags.holds_stock or "units" not in scheme.keys or scheme.tags.one_crew:
            return False
        if block.repair_of(block.parts) != "immediate" or _most_allowed(block) <= block.required:
            if further - (_UNREPAIRED_KEYS if constant else {"switch_failure"}):
                return False
            continue
        alike = len(set(block.lineup)) == 1 if block.lineup else not block.mixing or len(block.parts) == 1
        timed = all(block.repair_rate or _is_memoryless(part) for part in block.parts)
        if further or scheme.tags.ordered or not (constant and alike and timed):
            return False
    return True


def _is_analytic(life: Duration | None) -> bool:
    return isinstance(life, Weibull | Gamma | Lognormal) and not life.shift


def _is_memoryless(part: ResolvedPart) -> bool:
    return part.repair_time is None or part.repair_time.rate is not None


def _log_growth(block: ResolvedSubsystem) -> Floats:
    """At each of `_ANGLES`, the logs of the most that the turn enlarges one unit's density, and stretches its life."""
    found = []
    for part in block.parts:
        match part.life:
            case Weibull(shape=shape):
                turned = np.minimum(shape * _ANGLES, math.pi / 2)
                density = np.where(turned < math.pi / 2, -np.log(np.cos(turned)), math.inf)
                found.append((density, density / shape))
            case Gamma(shape=shape):
                found.append((-shape * np.log(np.cos(_ANGLES)), -np.log(np.cos(_ANGLES))))
            case Lognormal(sigma=sigma):
                found.append(((_ANGLES / sigma) ** 2 / 2, 0 * _ANGLES))
    return np.asarray(np.max(found, axis=0))


def _most_allowed(block: ResolvedSubsystem) -> int:
    highs = [scheme_named(name).unit_counts(block).high for name in block.schemes]
    return max(10**9 if high is None else high for high in highs)


def _likely_life(
    problem: Problem, limits: Mapping[str, float], enough: float | None
) -> tuple[float, dict[ResolvedSubsystem, int]]:
    """A generous guess at the best system's MTTF, and each subsystem's count of units at that guess.

    The shortest-lived subsystem is given one more unit, of its best part at the use of its lightest, until the limits
    are spent or it lasts long `enough`. In a structure the weakest need not matter, so each takes all that is spare.
    """
    matrix, names, blocks = ResourceMatrix(problem), list(limits), problem.blocks
    units = {
        block: max(min(scheme_named(name).unit_counts(block).low for name in block.schemes), 1) for block in blocks
    }
    spare = np.array([matrix.ceiling(name, limit) for name, limit in limits.items()])
    spare -= sum(matrix.least_uses(block, count, names) for block, count in units.items())
    queue = [(_longest_life(block, units[block]), index) for index, block in enumerate(blocks)]
    heapq.heapify(queue)
    while queue[0][0] < (enough or math.inf):
        index = queue[0][1]
        block, count = blocks[index], units[blocks[index]]
        added = matrix.least_uses(block, count + 1, names) - matrix.least_uses(block, count, names)
        if count >= min(_most_allowed(block), _MAX_GROWN) or (added > spare).any():
            break
        spare, units[block] = spare - added, count + 1
        heapq.heapreplace(queue, (max(queue[0][0], _longest_life(block, count + 1)), index))
    finite = [life for life, _ in queue if life < math.inf]
    if not finite or (problem.structure is not None and len(finite) < len(blocks)):
        remedy = "Give every part a failure rate above 0, or ask for reliability."
        raise InputError("some design may never fail, so its mttf cannot be compared", remedy)
    if problem.structure is None and queue[0][0] > 0:
        return queue[0][0], units
    return max(finite) * (1 if problem.structure is None else 10) or 1.0, units


def _longest_life(block: ResolvedSubsystem, units: int) -> float:
    """The longest MTTF among a few designs with that many units, or 0 if none has one."""
    longest = 0.0
    for name in block.schemes:
        scheme = scheme_named(name)
        if not scheme.unit_counts(block).within(units, units):
            continue
        designs = list(itertools.islice(scheme.designs(block, units), 2000))
        tried = [design for design in designs if len(set(design.lineup)) <= 1] or designs
        tried = tried[:: len(tried) // 20 + 1]
        if units <= _MAX_MIXED and any(part.common_cause or part.common_cause_detected for part in block.parts):
            # A shock caps the life of like units, so a mix of parts may last thousands of times as long.
            tried += heapq.nsmallest(_MIXES_TRIED, designs, key=lambda design: max(design.counts.values(), default=0))
        try:
            lives = scheme.evaluate(tried, "mttf")["mttf"] if tried else np.zeros(1)
        except NoExactModel:
            lives = np.array([part.life.mean for part in block.parts if part.life is not None] or [0.0])
        longest = max(longest, float(lives.max()))
    return longest
