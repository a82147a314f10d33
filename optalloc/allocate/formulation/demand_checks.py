"""The checks of a problem with a demand or an MTTF, and the subsystems that cannot meet the demand at all."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.formulation.resources import ResourceMatrix
from optalloc.allocate.formulation.safety_targets import tested_in
from optalloc.allocate.formulation.structure import diagram_of
from optalloc.capacity.checks import capacity_warnings, check_capacities, continuous_decisions, is_full_size
from optalloc.capacity.sums import exact, total
from optalloc.model.blocks import ResolvedSubsystem
from optalloc.model.errors import InputError, first_few
from optalloc.model.formatting import amount
from optalloc.model.problem import Problem
from optalloc.model.written_out import with_most_copies
from optalloc.schemes import scheme_named
from optalloc_solvers.base import Floats
from optalloc_solvers.bdd.diagram import Diagram


def check_demand(problem: Problem) -> None:
    """Raise where a demand, or the capacities that are held against it, cannot be modelled."""
    blocks = problem.blocks
    if (demand := blocks[0].demand) is None:
        return
    if not any(part.capacity is not None for block in blocks for part in block.parts):
        remedy = "Give the parts a capacity, in the same unit, or remove the demand."
        raise InputError("no part has a capacity to hold against it", remedy, place="demand")
    for block in blocks:
        check_capacities(block)
    has_trains, problem = problem.has_trains, with_most_copies(problem)
    if (diagram := diagram_of(problem)) is None:
        return
    if not demand.is_constant and not has_trains:
        raise _curve_in_a_structure()
    for index, block in enumerate(problem.blocks):
        alone_down = (np.arange(diagram.size) == index).astype(float)
        if not diagram.probabilities(alone_down, 1 - alone_down)[1]:
            continue
        if not is_full_size(block):
            cause = "the structure has a way around it, and part flows through parallel subsystems are not added up"
            remedy = "Make the parallel units one subsystem, with lineup or mixing = true, or remove the capacities."
            raise block.error(cause, remedy, key="capacity")
        if not demand.is_constant and block.mission_time is not None and _may_recover(block):
            cause = "it may be repaired while another stands in, and that has no reliability against a demand curve"
            raise block.error(cause, "Remove mission_time, or give one level of demand.")
    for module in diagram.modules:
        if len(names := [f'"{block.name}"' for block in tested_in(problem, module)]) > 1:
            raise InputError(
                f"{first_few(names, 3)} are tested and back each other up, and that has no model with a demand",
                "Put their units in one subsystem with a lineup and one test_interval.",
            )


def _curve_in_a_structure() -> InputError:
    remedy = "Give one level of demand, or put the subsystems in series, with parallel units inside each."
    return InputError("a demand curve is modelled only for subsystems in series", remedy, place="structure")


def check_measures(formulation: Formulation) -> None:
    """Raise unless the MTBF and MTTF, where they are asked for, have a meaning for every design."""
    problem, wanted = formulation.problem, formulation.measures
    demand = problem.blocks[0].demand
    for name in [name for name in ("mtbf", "mttf") if name in wanted and demand and not demand.is_constant]:
        cause = f"{name} counts from one shortfall to the next, and a demand curve does not say when the demand changes"
        raise InputError(cause, "Give one level of demand, or use availability or reliability.", place="demand")
    if "mttf" in wanted:
        for block in problem.blocks:
            _check_life(block, several=not problem.is_one_subsystem)


def check_searchable(formulation: Formulation, diagram: Diagram | None) -> None:
    """Raise unless the measures that are sums over levels can be optimised in this structure."""
    problem, wanted = formulation.problem, formulation.measures
    if formulation.levels and diagram is not None:
        if (demand := problem.blocks[0].demand) and not demand.is_constant:
            raise _curve_in_a_structure()
        names = [name for name in formulation.levels.names if name not in ("availability", "reliability")]
        if names != ["mttf"] or formulation.penalty or "mtbf" in wanted:
            what = next((name for name in names if name != "mttf"), "mttf beside total_cost, profit or mtbf")
            remedy = "Use availability or reliability, or put the subsystems in series."
            raise InputError(f"{what} can be optimised only for subsystems in series", remedy, place="structure")
        for index, block in enumerate(problem.blocks):
            alone_down = (np.arange(diagram.size) == index).astype(float)
            if _may_recover(block) and diagram.probabilities(alone_down, 1 - alone_down)[1] > 0:
                cause = "it may be repaired while another stands in, so the system's mttf cannot be optimised"
                raise block.error(cause, 'Use mtbf or availability, or set repair = "none".')


def _may_recover(block: ResolvedSubsystem) -> bool:
    if block.warmup or block.switchover_time:
        return True
    choices = [[part] for part in block.parts] or [[]]
    return any("availability" in scheme_named(name).measures(block, one) for name in block.schemes for one in choices)


def _check_life(block: ResolvedSubsystem, several: bool) -> None:
    for name in block.schemes:
        for parts in [[part] for part in block.parts] or [[]]:
            if "mttf" not in scheme_named(name).measures(block, parts):
                remedy = "Give an mtbf or a life, or ask for reliability."
                raise block.error("it has no time to failure, which mttf needs", remedy, part=next(iter(parts), None))
    if several and block.uncertain:
        cause = "with uncertain rates, the expected mttf of several subsystems is ruled by luck and may be infinite"
        raise block.error(cause, "Use the reliability over a mission, or the MTBF.")
    for key in continuous_decisions(block) if several else ():
        cause = "a continuous range cannot be searched for the mttf of several subsystems"
        raise block.error(cause, "Give a list of values to choose from.", key=key)


def demand_warnings(problem: Problem) -> Iterator[str]:
    yield from capacity_warnings(problem.blocks)
    if (demand := problem.blocks[0].demand) is not None:
        lowest = float(demand.levels[demand.levels > 0][0])
        if short := too_small(problem, problem.limits, lowest):
            which = "the demand" if demand.is_constant else "even the lowest demand"
            yield (
                f"No design ever meets {which} of {amount(lowest)}: {short}. Allow more or larger units, or check that "
                "capacity and demand are in the same unit."
            )


def too_small(problem: Problem, limits: Mapping[str, float], level: float) -> str:
    """In words, the subsystems that cannot reach `level` within their counts and the limits. Empty if all can."""
    matrix, names = ResourceMatrix(problem), list(limits)
    fewest = [min(scheme_named(name).unit_counts(block).low for name in block.open_schemes) for block in problem.blocks]
    least = np.array(
        [matrix.least_uses(block, units, names) for block, units in zip(problem.blocks, fewest, strict=True)]
    )
    spare = np.array([matrix.ceiling(name, limit) for name, limit in limits.items()]) - least.sum(axis=0)
    found = []
    for block, own in zip(problem.blocks, least, strict=True):
        if not block.is_rated:
            continue
        if (most := _most_capacity(block, matrix, np.full(len(names), math.inf), names)) < level:
            found.append(f'"{block.name}" can deliver at most {amount(most)}')
        elif (spare >= 0).all() and (most := _most_capacity(block, matrix, spare + own, names)) < level:
            found.append(f'"{block.name}" can deliver at most {amount(most)} within the limits')
    return first_few(found, 3)


def _most_capacity(block: ResolvedSubsystem, matrix: ResourceMatrix, room: Floats, names: list[str]) -> float:
    """No design that fits in `room` delivers more."""
    sizes = [part.capacity or 0.0 for part in block.parts]
    if block.lineup is not None:
        return total([sizes[kind] for kind in block.lineup])
    highs = [scheme_named(name).unit_counts(block).high for name in block.schemes]
    units = min(max(math.inf if high is None else high for high in highs), matrix.most_units(block, room, names))
    most = float(int(units) * exact(max(sizes)))
    if not matrix.is_linear(block) or not names:
        return most
    each = np.array([matrix.used_by_counts(block, row.tolist(), names) for row in np.eye(len(sizes), dtype=int)])
    fit = np.divide(room, each, out=np.full(each.shape, math.inf), where=each > 0) * (1 + 1e-12)
    if block.mixing and len(sizes) > 1:
        return min(most, float((fit * np.array(sizes)[:, None]).max(axis=0).min()))
    counts = np.minimum(fit.min(axis=1), units).astype(int).tolist()
    return max(float(count * exact(size)) for count, size in zip(counts, sizes, strict=True))
