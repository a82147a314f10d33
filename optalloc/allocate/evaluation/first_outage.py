"""The time to a system's first outage: its reliability, R(t) and MTTF.

A subsystem's own R(t) is its chance of having had no outage. Combining those through the structure treats a subsystem
as lost for good at its first outage. That is exact in series, and wherever nothing comes back. But where a subsystem
can be repaired while another carries the load, it is only a lower bound, and often a very low one.

So each module of the structure that holds such a subsystem is followed on the joint Markov chain of its members.
Modules stand in series and are independent, so their reliabilities multiply. A module that has no joint chain, or too
large a one, keeps the lower bound, and the caller is told why.
"""

import functools
import math
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np

from optalloc.allocate.evaluation import system, system_curve
from optalloc.allocate.evaluation.grace import unless_late
from optalloc.allocate.evaluation.tested_life import mean_life
from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.model.errors import NoExactModel
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Metrics
from optalloc_solvers.base import Floats
from optalloc_solvers.bdd.diagram import Diagram, Module

if TYPE_CHECKING:
    from optalloc.stochastic.joint_chain import RatedChain

_SAME_FIGURE = 1e-6
"""How closely a subsystem's chain must give its scheme's own figures, some of which are held to six digits."""


class FirstOutage:
    """The first outage of one design of a system. Ask for a figure first, and then whether it `is_exact`."""

    def __init__(self, diagram: Diagram | None, designs: Sequence[Design]) -> None:
        self.diagram, self.designs = diagram, designs
        self.why_bounded: str | None = None
        """Why the reliability is only a lower bound, if it is."""
        self._joint: dict[Module, RatedChain] = {}
        for module in diagram.modules if diagram is not None else ():
            members = [designs[place] for place in module.variables]
            if any(scheme_named(design.scheme).recovers(design) for design in members):
                try:
                    with unless_late("joint chain"):
                        self._joint[module] = chain_of_module(module, members)
                except NoExactModel as error:
                    self._give_up(module, error)

    @property
    def is_exact(self) -> bool:
        return self.why_bounded is None

    def lower_bounds(self, measures: Collection[str]) -> list[str]:
        """Those of the measures that are only lower bounds."""
        return [] if self.is_exact else [name for name in ("reliability", "mttf") if name in measures]

    @property
    def assumptions(self) -> list[str]:
        if not self.is_exact:
            return ["for reliability, a subsystem that has had an outage is lost for the rest of the mission"]
        return ["a subsystem may come back from an outage while others carry the load"] if self._joint else []

    @property
    def caveat(self) -> str:
        """The sentences that go with a lower bound."""
        return (
            "A lower bound on reliability may be far too low: it counts a subsystem as lost from its first "
            f"outage, though it may be back before its backup fails. There is no exact figure, as {self.why_bounded}. "
            "Run `optalloc simulate` for the true one."
        )

    def at_mission(self, fails: Floats, works: Floats) -> tuple[float, float]:
        """The system's unreliability and reliability, given those of each subsystem."""
        joint = self._joint_curves(np.array([self.designs[0].block.mission_time or 0.0]))
        lost, kept = self._combined(fails[:, None], works[:, None], joint)
        return float(lost[0]), float(kept[0])

    def curve(self, times: Floats) -> tuple[Floats, Floats]:
        """`(1 - R(t), R(t))` at each time."""
        return self._curve(times, self._joint_curves(times))

    def _curve(self, times: Floats, joint: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        if not joint:
            return system_curve.curve(self.diagram, self.designs, times, "reliability")
        own = np.zeros((2, len(self.designs), len(times)))
        for place in np.flatnonzero(~self._followed_jointly()).tolist():
            own[:, place] = system_curve.curve(None, [self.designs[place]], times, "reliability")
        return self._combined(own[0], own[1], joint)

    def mttf(self, lives: Floats, most_states: float = math.inf) -> float:
        """The system's MTTF, given each subsystem's own.

        Where nothing is repaired, and only a warm-up or a switchover ends an outage, a lower bound is close enough to
        be worth giving. With repair it would be too low by powers of ten, so this raises `NoExactModel` instead.
        """
        if len(lives) == 1:
            return float(lives[0])
        if np.isinf(lives).all():
            return math.inf
        if any(design.block.uncertain for design in self.designs):
            cause = "with uncertain rates, the expected MTTF of several subsystems is ruled by luck and may be infinite"
            raise NoExactModel(cause, "Use the reliability over a mission, or the MTBF.")
        repaired = ("availability" in scheme_named(d.scheme).measures(d.block, d.units) for d in self.designs)
        if self.why_bounded is not None and any(repaired):
            cause = f"a subsystem may be back from an outage before its backup fails, and {self.why_bounded}"
            raise NoExactModel(cause, "Run `optalloc simulate`.")
        if (states := sum(chain.size for chain, _ in self._joint.values())) > most_states:
            cause = f"it was not asked for, and its joint chain of {states:,} states would take some time"
            raise NoExactModel(cause, "Save the design with --out design.toml, and evaluate that.")
        jointly = self._followed_jointly()
        joint = [float(chain.mttf(rates[None])[0]) for chain, rates in self._joint.values()]
        if len(joint) == 1 and jointly.all():
            return joint[0]
        # It may last for ever if it works with only the subsystems that may, and it never works if they all start down.
        endless, starts = (np.where(jointly, 1.0, each) for each in (np.isinf(lives), lives > 0))
        if system.chances(self.diagram, 1 - endless, endless)[1] > 0 and np.isinf(joint).all():
            return math.inf
        if not (system.chances(self.diagram, 1 - starts, starts)[1] > 0 and all(joint)):
            return 0.0
        scales = np.append(lives[~jointly], joint)
        series = self.diagram is None or len(self._joint) == len(self.diagram.modules) + len(self.diagram.idle)

        def reliability(times: Floats) -> Floats:
            curves = [chain.curve(rates, times, "reliability") for chain, rates in self._joint.values()]
            return self._curve(times, curves)[1]

        return mean_life(reliability, self.designs, scales, series)

    def _give_up(self, module: Module, error: NoExactModel) -> None:
        self._joint.pop(module, None)
        self.why_bounded = self.why_bounded or error.cause

    def _followed_jointly(self) -> np.ndarray:
        jointly = np.zeros(len(self.designs), dtype=bool)
        for module in self._joint:
            jointly[module.variables] = True
        return jointly

    def _joint_curves(self, times: Floats) -> list[tuple[Floats, Floats]]:
        curves = []
        for module, (chain, rates) in list(self._joint.items()):
            try:
                with unless_late("joint chain"):
                    curves.append(chain.curve(rates, times, "reliability"))
            except NoExactModel as error:
                self._give_up(module, error)
        return curves

    def _combined(self, fails: Floats, works: Floats, joint: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        """The rest of the structure, with the joint modules taken as perfect, and then those in series with it."""
        jointly = self._followed_jointly()[:, None]
        lost, kept = system.chances(self.diagram, np.where(jointly, 0.0, fails), np.where(jointly, 1.0, works))
        for own_lost, own_kept in joint:
            lost, kept = lost + kept * own_lost, kept * own_kept
        return np.minimum(lost, 1.0), kept


def first_outage_figures(
    diagram: Diagram | None, designs: Sequence[Design], columns: Metrics, most_states: float = math.inf
) -> tuple[FirstOutage, dict[str, float], NoExactModel | None]:
    """The system's reliability and MTTF, where every subsystem has one in `columns`, and any refusal of the MTTF.

    The MTTF is refused if its joint chains have more than `most_states`.
    """
    first = FirstOutage(diagram if columns.keys() & {"reliability", "mttf"} else None, designs)
    figures = {}
    if "reliability" in columns:
        lost, kept = first.at_mission(columns["unreliability"], columns["reliability"])
        figures = {"reliability": kept, "unreliability": lost}
    if "mttf" in columns:
        try:
            with unless_late("mttf"):
                figures["mttf"] = first.mttf(columns["mttf"], most_states)
        except NoExactModel as error:
            return first, figures, error
    return first, figures, None


def modules_that_recover(diagram: Diagram, blocks: Sequence[ResolvedSubsystem]) -> list[Module]:
    """The modules in which some design of some subsystem can come back from an outage."""
    return [module for module in diagram.modules if any(may_recover(blocks[place]) for place in module.variables)]


def may_recover(block: ResolvedSubsystem) -> bool:
    # Each part is tried with one spare, which is all that a warm-up or a switchover needs.
    lineups = [(kind,) * (block.required + 1) for kind in range(len(block.parts))] or [()]
    return any(scheme_named(name).recovers(Design(block, name, each)) for name in block.schemes for each in lineups)


def chain_of_module(module: Module, members: Sequence[Design]) -> "RatedChain":
    """The joint chain of a module's designs, given in the order of its variables. Raises `NoExactModel`."""
    from optalloc.stochastic.joint_chain import check_members, joint_chain

    if members[0].block.demand is not None:
        raise NoExactModel("a joint chain does not follow capacities against a demand")
    check_members(module)
    return joint_chain(module, [chain_of(design) for design in members])


@functools.lru_cache(maxsize=256)
def chain_of(design: Design) -> "RatedChain":
    """One subsystem's chain, once it is seen to give the scheme's own figures.

    A scheme may allow for more than its chain shows, as for an outage of no length. The check keeps any such feature
    from being dropped in silence.
    """
    from optalloc.stochastic.joint_chain import never_working

    scheme, name = scheme_named(design.scheme), design.block.name
    measures = scheme.measures(design.block, design.units)
    refusal = NoExactModel(f'"{name}" is not a Markov chain of known, constant rates within the size limit')
    if "mttf" not in measures or design.block.uncertain:
        raise refusal
    try:
        chain, rates = scheme.markov_chain(design)
    except NoExactModel:
        # This passes the check only for a subsystem that is not fitted, which is down from the start and for good.
        chain, rates = never_working()
    try:
        pairs = [(chain.mttf(rates[None]), scheme.evaluate([design], "mttf")["mttf"])]
        if "availability" in measures:
            own = scheme.evaluate([design], "availability")["unavailability"]
            pairs.append((chain.long_run(rates[None]).unavailability, own))
    except NoExactModel:
        raise refusal from None
    # A repair of no length is a very fast one in a chain, which leaves a trace of unavailability.
    if not all(math.isclose(ours[0], theirs[0], rel_tol=_SAME_FIGURE, abs_tol=1e-25) for ours, theirs in pairs):
        raise refusal
    return chain, rates
