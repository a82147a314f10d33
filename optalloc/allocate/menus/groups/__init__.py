"""Which subsystems of a problem must be chosen together. Each kind of group has a module here."""

from typing import NamedTuple

from optalloc.allocate.evaluation.first_outage import modules_that_recover
from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.formulation.structure import diagram_of
from optalloc.allocate.menus.groups import tested_groups
from optalloc.allocate.menus.joint import Group
from optalloc.model.trains import Trains
from optalloc_solvers.base import SolveControl
from optalloc_solvers.bdd.diagram import Diagram


class Grouping(NamedTuple):
    groups: list[Group]
    """No two share a subsystem."""
    structure: Diagram | None
    """The problem's own diagram, in which the leader of a train's group stands for the whole train."""
    diagram: Diagram | None
    """Combines the menus' rows, given what the groups put on the menus of their members."""
    understates_reliability: bool
    """Whether that gives only a lower bound on reliability."""


def grouping(formulation: Formulation, control: SolveControl, *, true_reliability: bool) -> Grouping:
    """With `true_reliability`, the modules whose subsystems come back from their outages are groups too."""
    if (trains := Trains.of(formulation.problem.structure)) is None:
        return _in_modules(formulation, diagram_of(formulation.problem), control, true_reliability)
    from optalloc.allocate.menus.groups.trains import train_groups

    groups, structure, understated = train_groups(formulation, trains, control, true_reliability=true_reliability)
    rest = _in_modules(formulation, structure, control, true_reliability)
    return Grouping([*groups, *rest.groups], structure, rest.diagram, understated or rest.understates_reliability)


def _in_modules(
    formulation: Formulation, structure: Diagram | None, control: SolveControl, true_reliability: bool
) -> Grouping:
    if formulation.levels:
        from optalloc.allocate.formulation.demand_checks import check_searchable

        check_searchable(formulation, structure)
    groups = tested_groups.groups(formulation, structure, control)
    if structure is None or {"reliability", "mttf"}.isdisjoint(formulation.measures):
        return Grouping(groups, structure, structure, False)
    recovering = modules_that_recover(structure, formulation.problem.blocks)
    if not (recovering and true_reliability):
        return Grouping(groups, structure, structure, bool(recovering))
    from optalloc.allocate.menus.groups import whole_modules

    whole = whole_modules.groups(formulation, recovering)
    taken = {member for group in whole for member in group.subsystems}
    others = [group for group in groups if taken.isdisjoint(group.subsystems)]
    return Grouping([*others, *whole], structure, structure.with_members_in_series(recovering), False)
