"""Menus on which a structure's reliability is the true one, though its subsystems come back from their outages.

The usual menus give each subsystem's own reliability, and the structure combines those into a lower bound (see
`evaluation.first_outage`). The true figure belongs to a whole module, and no member's design can be judged alone: one
that fails more often may be the better for being repaired sooner. So every combination of the members' designs that
could be part of the answer is listed, and evaluated on its joint chain. The module is then one menu in a series.
"""

import contextlib
import itertools
import math
from collections.abc import Sequence

import numpy as np

from optalloc.allocate.evaluation.first_outage import chain_of, chain_of_module, modules_that_recover
from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.rows import tabulate
from optalloc.allocate.menus.source import DESIGN, Candidates, joined
from optalloc.allocate.menus.table import Menus
from optalloc.allocate.search.solvers import totals
from optalloc.model.blocks import Design
from optalloc.model.errors import NoExactModel
from optalloc.model.values import MAX_UNITS
from optalloc.schemes import scheme_named
from optalloc.stochastic.joint_chain import check_members, working_states
from optalloc_solvers.base import Floats, Ints, Stopped, checkpoint
from optalloc_solvers.bdd.diagram import Diagram, Module
from optalloc_solvers.loss import loss_of

MAX_MEMBER_DESIGNS = 500
"""The most designs of one subsystem that are looked at."""
MAX_COMBINATIONS = 3_000
"""The most combinations of one module's designs that may fit the limits. Each takes a few milliseconds at least."""
MAX_STATES_IN_ALL = 300_000
"""The most states in all the joint chains together, which keeps the listing to some seconds."""
_ROUNDING = 1 + 1e-9


class WholeModuleMenus(Menus):
    """The same menus, but each module that recovers is listed whole on the menu of its first member.

    The other members' menus hold one row that adds nothing, and `diagram` has all the members in series.
    """

    def __init__(self, menus: Menus, best_known: float = math.inf) -> None:
        """Leaves out what cannot beat the minimised value `best_known`. Raises `NoExactModel` past a size limit."""
        if menus.formulation.levels:
            raise NoExactModel("a joint chain is not searched for an MTTF or against a demand")
        vars(self).update(vars(menus))
        assert menus.diagram is not None
        formulation, self.understates_reliability = menus.formulation, False
        self._modules = modules_that_recover(menus.diagram, formulation.problem.blocks)
        self.diagram = menus.diagram.with_members_in_series(self._modules)
        # Floors prune nothing, since a study or a diagnosis may ask these menus what can be had without them.
        ceilings = np.where(np.arange(formulation.width) < len(formulation.measures), math.inf, formulation.ceilings)
        if formulation.objective != "reliability":
            column = formulation.column(formulation.objective)
            ceilings[column] = min(ceilings[column], best_known)

        listed = [_Listing(formulation, menus.diagram, each, ceilings, menus.least) for each in self._modules]
        if (states := sum(listing.states for listing in listed)) > MAX_STATES_IN_ALL:
            count = sum(len(listing.designs) for listing in listed)
            cause = f"the joint chains of {count:,} combinations of designs have {min(states, 1e15):,.0f} states"
            raise NoExactModel(f"{cause}, and the limit is {MAX_STATES_IN_ALL:,}")
        self._combinations = [listing.designs for listing in listed]
        members = np.concatenate([module.variables for module in self._modules])
        options = joined([menus.options.take(~np.isin(menus.options.owner, members)), *(e.options() for e in listed)])
        self.options = options.take(np.argsort(options.owner, kind="stable"))
        self._room = self._room.copy()
        self._room[members] = math.inf

    def designs(self, refs: Ints) -> list[Design]:
        chosen: dict[int, Design] = {}
        for module, combinations in zip(self._modules, self._combinations, strict=True):
            chosen.update(zip(module.variables.tolist(), combinations[refs[module.variables[0]]], strict=True))
        others = [owner for owner in range(self.size) if owner not in chosen]
        chosen.update(zip(others, super().designs(refs[others]), strict=True))
        return [chosen[owner] for owner in range(self.size)]


def with_true_reliability_if_possible(menus: Menus) -> Menus:
    """Menus of whole modules where they are needed and can be listed, and otherwise the same ones."""
    if menus.understates_reliability:
        with contextlib.suppress(NoExactModel, Stopped):
            return WholeModuleMenus(menus)
    return menus


class _Listing:
    """The combinations of one module's designs that keep to the `ceilings`, and the states of their joint chains."""

    def __init__(
        self, formulation: Formulation, diagram: Diagram, module: Module, ceilings: Floats, least: Floats
    ) -> None:
        check_members(module)
        self._formulation, self._module, first = formulation, module, formulation.first_resource
        spare = ceilings[first:] * _ROUNDING - least.sum(axis=0)
        members = [_designs_that_fit(formulation, owner, spare + least[owner]) for owner in module.variables.tolist()]
        extras = [table[:, first:] - least[owner] for owner, (_, table) in zip(module.variables, members, strict=True)]
        self.designs: list[list[Design]] = []
        self._rows: list[Floats] = []
        self.states = 0.0
        chosen = np.zeros((diagram.size, formulation.width))
        for combination in _combinations_within(extras, spare):
            checkpoint()
            chosen[module.variables] = [table[row] for (_, table), row in zip(members, combination, strict=True)]
            row = np.fmin(totals(formulation, diagram, chosen), 1e100)
            if (row <= ceilings * _ROUNDING).all():
                self._rows.append(row)
                self.designs.append([own[place] for (own, _), place in zip(members, combination, strict=True)])
                self.states += working_states(module, [chain_of(design)[0] for design in self.designs[-1]])

    def options(self) -> Candidates:
        """A row for each combination, with its true reliability, and an empty row for each member but the first."""
        formulation, (first, *others) = self._formulation, self._module.variables.tolist()
        table = np.array([*self._rows, *np.zeros((len(others), formulation.width))])
        for row, designs in zip(table, self.designs, strict=False):
            chain, rates = chain_of_module(self._module, designs)
            chances = chain.curve(rates, designs[0].block.mission_time or 0.0, "reliability")
            row[formulation.column("reliability")] = loss_of(*chances)
        owners = np.array([first] * len(self.designs) + others)
        return Candidates.of(owners, table, DESIGN, np.arange(len(owners)))


def _designs_that_fit(formulation: Formulation, owner: int, room: Floats) -> tuple[list[Design], Floats]:
    """Every design of one subsystem that uses no more than `room`, and its row of the formulation's columns."""
    block, seen = formulation.problem.blocks[owner], 0
    found: list[Design] = []
    tables = [np.empty((0, formulation.width))]
    for scheme in map(scheme_named, block.open_schemes):
        counts = scheme.unit_counts(block)
        for units in counts.within(0, MAX_UNITS):
            designs = list(itertools.islice(scheme.designs(block, units), MAX_MEMBER_DESIGNS + 1))
            if (seen := seen + max(len(designs), 1)) > MAX_MEMBER_DESIGNS:
                raise NoExactModel(f'"{block.name}" has more than {MAX_MEMBER_DESIGNS} designs')
            if any(map(scheme.spans, designs)):
                raise NoExactModel(f'"{block.name}" has a continuous range')
            if not designs:
                continue
            table = tabulate(formulation, designs)
            if len(fitting := np.flatnonzero((table[:, formulation.first_resource :] <= room).all(axis=1))):
                found += [designs[row] for row in fitting.tolist()]
                tables.append(table[fitting])
            elif counts.high is None:
                break
    return found, np.concatenate(tables)


def _combinations_within(extras: Sequence[Floats], spare: Floats) -> Ints:
    """Each choice of one row from every table of `extras` whose sum is within `spare`. No entry is negative."""
    chosen, used = np.empty((1, 0), dtype=np.int64), np.zeros((1, len(spare)))
    for extra in extras:
        before, row = np.nonzero((used[:, None] + extra <= spare).all(axis=2))
        if len(row) > MAX_COMBINATIONS:
            raise NoExactModel(f"their designs make more than {MAX_COMBINATIONS:,} combinations")
        chosen, used = np.column_stack((chosen[before], row)), used[before] + extra[row]
    return chosen
