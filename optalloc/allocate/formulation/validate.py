"""The checks that need to know the schemes."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.formulation.running_costs import has_costs
from optalloc.allocate.formulation.safety_targets import check_hidden_failures_are_read, check_safety_question
from optalloc.allocate.formulation.stock_questions import check_fill_rate, check_stock_question
from optalloc.allocate.formulation.structure import diagram_of
from optalloc.allocate.formulation.train_checks import check_trains
from optalloc.allocate.templates import one_of_each_template, worth_checking
from optalloc.model.blocks import ResolvedPart, ResolvedSubsystem
from optalloc.model.errors import InputError
from optalloc.model.fitting import check_stock_is_linear
from optalloc.model.keys import ALWAYS_READ
from optalloc.model.long_list import remembered
from optalloc.model.measures import Basis, declared
from optalloc.model.problem import Problem
from optalloc.model.registry import cached_until_registered
from optalloc.schemes import scheme_named, scheme_names
from optalloc.uncertainty.checks import refuse_expected_mttf

_NEEDED_FOR_COST = {
    "per_warm": "Give warm, or remove the cost.",
    "test": "Give test_interval, or remove the cost.",
    "partial_test": "Give partial_test_interval, or remove the cost.",
    "overhaul": "Give overhaul_interval, or remove the cost.",
    "per_crew": "Give crews, which are otherwise unlimited, or remove the cost.",
    "repair_capacity": "Give both crews and repair_rate, or remove the cost.",
}


@contextmanager
def errors_name_file(problem: Problem) -> Iterator[None]:
    """Errors raised inside name the problem's file."""
    try:
        yield
    except InputError as error:
        error.file = error.file or problem.source
        raise


def check_subsystems(problem: Problem) -> None:
    """Raise for a key or cost that cannot apply."""
    idle_defaults = set[str]().union(*(block.inherited for block in one_of_each_template(problem.blocks)))
    for block in worth_checking(problem.blocks):
        try:
            keys = keys_read(block.schemes)[0]
        except InputError as error:
            error.subsystem = block.name
            raise
        if block.costs or block.repair_capacity:
            keys = keys | {f"costs.{key}" for scheme in block.schemes for key in scheme_named(scheme).chargeable(block)}
        for key in sorted(block.given - keys):
            raise block.error(*_misplaced(key, block.schemes), key=key)
        idle_defaults -= keys
        check_hidden_failures_are_read(block)
        for scheme in block.schemes:
            scheme_named(scheme).check(block)
            if scheme_named(scheme).tags.holds_stock:
                check_stock_is_linear(block)
    for key in sorted(idle_defaults):
        if key.startswith("costs."):
            raise InputError(*_misplaced(key, problem.blocks[0].schemes), place=f"defaults.{key}")
    _check_resource_names(problem)
    check_trains(problem)
    if problem.demand is not None:
        from optalloc.allocate.formulation.demand_checks import check_demand

        check_demand(problem)
    check_stock_question(problem)


def _check_resource_names(problem: Problem) -> None:
    """A part that misspells a resource that counts would get it for nothing."""
    counted = [name for name in problem.resources if problem.counts(name)]
    for name in counted:
        for block, part in parts_without(problem, name):
            for other in part.uses:
                if other not in counted and _is_slip(other.casefold(), name.casefold()):
                    remedy = f'Did you mean "{name}"? If not, add {name} = 0.'
                    raise block.error(f'it uses "{other}" but no {name}', remedy, key="uses", part=part)


def parts_without(problem: Problem, resource: str) -> list[tuple[ResolvedSubsystem, ResolvedPart]]:
    """The parts that say nothing of a resource. The caller must not change the list."""

    def work_out() -> list[tuple[ResolvedSubsystem, ResolvedPart]]:
        return [(block, part) for block in problem.blocks for part in block.parts if resource not in part.uses]

    return remembered(problem.blocks, f"without {resource}", work_out)


def _is_slip(one: str, other: str) -> bool:
    """Whether two names differ only in the order of their letters, or by one letter more."""
    extra = Counter(one) - Counter(other) + (Counter(other) - Counter(one))
    return one.isalpha() and other.isalpha() and extra.total() <= 1 and (one == other or min(len(one), len(other)) > 3)


def check_formulation(formulation: Formulation) -> None:
    """Raise unless every design has the figures that the objective and floors need."""
    problem = formulation.problem
    refuse_expected_mttf(problem)
    check_safety_question(problem, formulation.measures)
    if "fill_rate" in formulation.measures:
        check_fill_rate(problem)
    if (goal := formulation.goal) and "lost revenue" in goal.charges and not formulation.revenue:
        raise InputError(f"{goal.name} needs a revenue", "Set revenue under [economics].", place="maximize")
    for name in formulation.measures:
        if declared(name).adds_up and (problem.has_trains or diagram_of(problem) is not None):
            cause = f"{name} is a sum over subsystems in series, and is not modelled with this structure"
            raise InputError(cause, "Put the subsystems in series, with parallel units inside each.", place="structure")
    if problem.demand is not None or "mttf" in formulation.measures:
        from optalloc.allocate.formulation.demand_checks import check_measures

        check_measures(formulation)
    if (
        formulation.money
        and not (formulation.penalty or formulation.shortfall_price)
        and not any(map(has_costs, problem.blocks))
    ):
        remedy = "Set downtime_cost under [economics] and give the subsystems costs, or minimize a resource."
        raise InputError(f"{formulation.objective} has nothing to add up", remedy, place="minimize")
    needs = {need for need in formulation.needs if need != "mttf"}
    for block in one_of_each_template(problem.blocks):
        for name in block.schemes:
            scheme = scheme_named(name)
            if "mtbf" in formulation.measures and (why := scheme.why_no_mtbf(block)):
                raise block.error(*why)
            if block.lineup is not None:
                choices = [[block.parts[index] for index in block.lineup]]
            elif len(block.parts) > 1 and any(part.life is not None for part in block.parts):
                choices = [[part] for part in block.parts]
            else:
                choices = [list(block.parts)]
            for parts in choices:
                if "mttf" in formulation.needs and scheme.tags.needs_lives and any(each.life is None for each in parts):
                    cause = 'it has no time to failure, which restart_basis = "first_failure" needs'
                    raise block.error(cause, "Give its mtbf and mttr, or remove restart_basis.")
                for measure in sorted(needs - scheme.measures(block, parts)):
                    part = parts[0] if len(parts) == 1 else None
                    if measure == "reliability" and any(each.availability is not None for each in parts):
                        raise block.error("it has only an availability", "Give its mtbf, or ask for availability.")
                    raise block.error(*_lacking(measure, name, formulation), part=part)


@cached_until_registered
def keys_read(schemes: tuple[str, ...]) -> tuple[frozenset[str], frozenset[str]]:
    """The subsystem keys and the part keys that any of these schemes reads."""
    models = [scheme_named(name) for name in schemes]
    return ALWAYS_READ.union(*(model.keys for model in models)), ALWAYS_READ.union(
        *(model.part_keys for model in models)
    )


def _misplaced(key: str, schemes: tuple[str, ...]) -> tuple[str, str]:
    scheme = " or ".join(f'"{name}"' for name in schemes)
    if key.startswith("costs."):
        remedy = _NEEDED_FOR_COST.get(key.removeprefix("costs."), "Remove it, or choose a scheme that has such a cost.")
        return f"there is nothing to charge this cost on, with scheme {scheme} as given", remedy
    others = " or ".join(f'"{name}"' for name in scheme_names() if key in scheme_named(name).keys)
    return f"it does not apply to scheme {scheme}", f"Remove it, or use scheme {others}."


def _lacking(measure: Basis, scheme: str, formulation: Formulation) -> tuple[str, str]:
    if measure == "reliability":
        return "its reliability depends on how long it must last", 'Set mission_time, such as mission_time = "30 days".'
    wanted = (
        formulation.objective
        if formulation.money
        else next(name for name in formulation.measures if declared(name).basis == "availability")
    )
    return scheme_named(scheme).why_no_long_run(wanted)


def unbounded(block: ResolvedSubsystem, key: str, formulation: Formulation) -> InputError:
    """The error for an open count whose units cost nothing that the goal counts."""
    fix = "give each part an upkeep" if formulation.money else "limit a resource that each of its parts uses"
    fix += " or a price" * (formulation.worth != 1)
    return block.error(
        "nothing bounds this count, since more units are always better and cost nothing",
        f"Give it a most, as in {key} = {{ max = 4 }}{' or a max_stock' if key == 'stock' else ''}, or {fix}.",
        key=key,
    )
