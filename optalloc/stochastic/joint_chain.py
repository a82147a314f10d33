"""The Markov chain of independent subsystems that back each other up, until the first time that the group is down.

A joint state is a state for each member, and one member moves at a time. Only the states in which the group works are
kept, and every move out of them leads to one last state that is never left. The chance of not having reached that
state is the group's true reliability, which lets a member be repaired while the others carry the load.

The group's decision diagram counts the working states below each of its nodes. That gives the size of the chain before
it is built, and numbers the working states in dictionary order with no need to list the others.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optalloc.model.durations import Floats
from optalloc.model.errors import NoExactModel
from optalloc.stochastic.chains import MAX_STATES, Chain
from optalloc_solvers.base import Ints, checkpoint
from optalloc_solvers.bdd.diagram import Module

RatedChain = tuple[Chain, Floats]
"""A chain, and the rate of each of its moves."""

MAX_MEMBERS = 100
"""The work of numbering the moves grows with the square of the members, even where the states are few."""
_MAX_SQUARED = 120
"""A joint chain has few moves from each state, so stepping a vector beats squaring a matrix sooner than usual."""


class _Level(NamedTuple):
    """One member's level of the diagram. Each table has a row for each node and a column for each of its states."""

    onward: Ints
    """The node of the next level. Node 0 means that the group is down."""
    counts: Ints
    """The working joint states that go on from there."""
    offsets: Ints
    """The same, summed over the member's earlier states."""


def never_working() -> RatedChain:
    """The chain of something that is down from the start, and for good."""
    return Chain([], [], [True]), np.empty(0)


def working_states(module: Module, members: Sequence[Chain]) -> float:
    """How many joint states work. `members` are in the order of the module's variables."""
    working = np.array([0.0, 1.0])
    for low, high, chain in reversed(list(zip(module.low, module.high, members, strict=True))):
        down = int(chain.down.sum())
        working = down * working[low] + (chain.size - down) * working[high]
    return float(working[1])


def check_members(module: Module) -> None:
    """Refuse a group that is too large whatever its members are, before their own chains are built."""
    if (count := len(module.variables)) > MAX_MEMBERS:
        raise NoExactModel(f"{count:,} subsystems back each other up, and a joint chain takes at most {MAX_MEMBERS}")


def joint_chain(module: Module, members: Sequence[RatedChain]) -> RatedChain:
    """The chain of a module whose variables behave as `members`. Raises `NoExactModel` past the size limit."""
    check_members(module)
    chains = [chain for chain, _ in members]
    if not (size := working_states(module, chains)) < MAX_STATES:
        count = f"{size + 1:,.0f}" if size < 1e12 else "over a trillion"
        raise NoExactModel(f"their joint chain has {count} states, and the limit is {MAX_STATES:,}")
    levels, failed = _levels(module, chains), int(size)
    start = 1
    for level in levels:
        start = level.onward[start, 0]
    if not start:
        return never_working()

    states, nodes, prefixes = _listed(levels, failed)
    moves, failing = [], np.zeros(failed)
    for member, (chain, rates) in enumerate(members):
        sources, own_moves = _moves_from(states[member], chain, rates)
        # The number of the new joint state differs from the old one's only from this member's level on.
        node, targets = nodes[member][sources], prefixes[member][sources]
        for later in range(member, len(members)):
            checkpoint()
            state = chain.targets[own_moves] if later == member else states[later][sources]
            targets, node = targets + levels[later].offsets[node, state], levels[later].onward[node, state]
        works = node > 0
        failing += np.bincount(sources[~works], rates[own_moves[~works]], failed)
        moves.append((sources[works], targets[works], rates[own_moves[works]]))
    exposed = np.flatnonzero(failing)
    moves.append((exposed, np.full(len(exposed), failed), failing[exposed]))
    sources, targets, rates = map(np.concatenate, zip(*moves, strict=True))
    return Chain(sources, targets, np.arange(failed + 1) == failed, _MAX_SQUARED), rates


def _levels(module: Module, chains: Sequence[Chain]) -> list[_Level]:
    levels, working = [], np.array([0, 1])
    for low, high, chain in reversed(list(zip(module.low, module.high, chains, strict=True))):
        onward = np.where(chain.down, low[:, None], high[:, None])
        counts = working[onward]
        levels.append(_Level(onward, counts, counts.cumsum(axis=1) - counts))
        # Only a node that no joint state reaches can count more, and its count might overflow.
        working = np.minimum(counts.sum(axis=1), MAX_STATES)
    return levels[::-1]


def _listed(levels: Sequence[_Level], size: int) -> tuple[list[Ints], list[Ints], list[Ints]]:
    """For each member and each working joint state: its own state, its node, and the earlier members' offsets."""
    states, nodes, prefixes = [], [], []
    node, prefix = np.ones(size, dtype=np.int64), np.zeros(size, dtype=np.int64)
    for level in levels:
        ends, width = level.counts.cumsum(), level.counts.shape[1]
        before_node = (ends - level.counts.ravel())[node * width]
        state = np.searchsorted(ends, before_node + np.arange(size) - prefix, side="right") - node * width
        states.append(state)
        nodes.append(node)
        prefixes.append(prefix)
        node, prefix = level.onward[node, state], prefix + level.offsets[node, state]
    return states, nodes, prefixes


def _moves_from(states: Ints, chain: Chain, rates: Floats) -> tuple[Ints, Ints]:
    """Each pair of a joint state and a move that one member, which is then in `states`, can make there."""
    live = np.flatnonzero((rates > 0) & (chain.sources != chain.targets))
    live = live[np.argsort(chain.sources[live], kind="stable")]
    firsts = np.searchsorted(chain.sources[live], np.arange(chain.size + 1))
    counts = np.diff(firsts)[states]
    joint = np.repeat(np.arange(len(states)), counts)
    return joint, live[firsts[states][joint] + np.arange(len(joint)) - (counts.cumsum() - counts)[joint]]
