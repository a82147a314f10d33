"""Menus on which a structure's reliability is the true one, though its subsystems come back from their outages.

The usual menus give each subsystem's own reliability, and the structure combines those into a lower bound (see
`evaluation.first_outage`). The true figure belongs to a whole module, and no member's design can be judged alone: one
that fails more often may be the better for being repaired sooner. So every combination of the members' designs that
could be part of the answer is listed, and evaluated on its joint chain. The module is then one menu in a series.
"""

import math

import numpy as np

from optalloc.allocate.evaluation.first_outage import chain_of, chain_of_module
from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.joint import Combinations, Group, through
from optalloc.model.blocks import Design
from optalloc.model.errors import NoExactModel
from optalloc.stochastic.joint_chain import check_members, working_states
from optalloc_solvers.base import Floats, checkpoint
from optalloc_solvers.bdd.diagram import Module
from optalloc_solvers.loss import loss_of

MAX_MEMBER_DESIGNS = 500
"""The most designs of one subsystem that are looked at."""
MAX_COMBINATIONS = 3_000
"""The most combinations of one module's designs that may fit the limits. Each takes a few milliseconds at least."""
MAX_STATES_IN_ALL = 300_000
"""The most states in all the joint chains together, which keeps the listing to some seconds."""


def groups(formulation: Formulation, modules: list[Module]) -> list[Group]:
    """A group for each module, all of whose members but the first always work. Listing may raise `NoExactModel`."""
    if formulation.levels:
        raise NoExactModel("a joint chain is not searched for an MTTF or against a demand")
    chains = JointChains(formulation)
    return [chains.group(module) for module in modules]


class JointChains:
    def __init__(self, formulation: Formulation) -> None:
        self._formulation, self._combinations, self._states = formulation, 0, 0.0

    def group(self, module: Module) -> Group:
        check_members(module)
        return Group(
            module.variables.tolist(),
            lambda combinations: self.rows(module, combinations),
            "subsystems may be repaired while others carry the load",
            unpruned=range(len(module.variables)),
            listed_whole=MAX_MEMBER_DESIGNS,
            most_combinations=MAX_COMBINATIONS,
        )

    def rows(self, module: Module, combinations: Combinations) -> Floats:
        formulation = self._formulation
        table = through(module, formulation, combinations.rows())
        # Floors rule nothing out, since a study or a diagnosis may ask these menus what can be had without them.
        ceilings = formulation.with_objective(formulation.objective, formulation.limits, {}).ceilings
        table[(table > ceilings).any(axis=1)] = math.inf
        listed: dict[int, list[Design]] = {}
        for row in np.flatnonzero(np.isfinite(table[:, 0])).tolist():
            checkpoint()
            picks = zip(combinations.menus, combinations.picks[row].tolist(), strict=True)
            listed[row] = [design for menu, pick in picks if (design := menu.designs[pick])]
            self._states += working_states(module, [chain_of(design)[0] for design in listed[row]])
        self._combinations += len(listed)
        if self._states > MAX_STATES_IN_ALL:
            cause = f"the joint chains of {self._combinations:,} combinations of designs have"
            raise NoExactModel(f"{cause} {min(self._states, 1e15):,.0f} states, and the limit is {MAX_STATES_IN_ALL:,}")
        for row, designs in listed.items():
            chain, rates = chain_of_module(module, designs)
            chances = chain.curve(rates, designs[0].block.mission_time or 0.0, "reliability")
            table[row, formulation.column("reliability")] = loss_of(*chances)
        return table
