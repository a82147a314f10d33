"""A walk on the user's own Markov chain."""

from bisect import bisect_right
from functools import cached_property

import numpy as np

from optalloc.model.blocks import Design
from optalloc.simulation.engine import Purpose, Run
from optalloc.simulation.random_stream import RandomStream


class Chain(Run):
    """State 0 is the start. Its own costs are tallied, in money, as `own_costs`."""

    def __init__(self, design: Design, chance: RandomStream, purpose: Purpose) -> None:
        super().__init__(design, chance, purpose)
        block, self.size = self.block, 1
        levels = dict(zip(block.parameters, design.parameters, strict=True))
        names = list(dict.fromkeys([block.start or "", *(end for move in block.transitions for end in move[:2])]))
        number, down = {name: place for place, name in enumerate(names)}, set(block.down)
        self.works = [name not in down for name in names]
        self.costs = [block.state_costs.get(name, 0.0) for name in names]
        self.moves: list[list[tuple[int, float]]] = [[] for _ in names]
        self.rate_sums: list[list[float]] = [[] for _ in names]
        for source, target, rate, cost in block.transitions:
            if speed := levels[rate] if isinstance(rate, str) else rate:
                sums = self.rate_sums[number[source]]
                sums.append(speed + (sums[-1] if sums else 0.0))
                self.moves[number[source]].append((number[target], cost))
        stays = {state: 1 / sums[-1] for state, sums in enumerate(self.rate_sums) if sums}
        self.shortest = min(stays.values(), default=self.shortest)
        self.long_outage = 4 * max((stay for state, stay in stays.items() if not self.works[state]), default=0.0)
        charges = [4 * stay * self.costs[state] for state, stay in stays.items()]
        if dearest := max(charges + [move.cost for move in block.transitions], default=0.0):
            self.steps = {"own_costs": dearest}

    @classmethod
    def has_life(cls, design: Design) -> bool:
        return True

    @classmethod
    def has_reliability(cls, design: Design) -> bool:
        return design.block.mission_time is not None

    @classmethod
    def is_repaired(cls, design: Design) -> bool:
        return True

    @classmethod
    def has_own_costs(cls) -> bool:
        return True

    def why_no_long_run(self) -> str | None:
        if len(self.endings) < 2:
            return None
        return (
            f'The long run of "{self.block.name}" is left out, since chance decides which states it ends among. '
            "Ask for its availability at given times instead."
        )

    @cached_property
    def endings(self) -> list[int]:
        """A state from each set that the walk can reach and never leave."""
        from scipy.sparse import csgraph, csr_matrix

        links = np.array([(state, to) for state, moves in enumerate(self.moves) for to, _ in moves], dtype=int)
        sources, targets = links.reshape(-1, 2).T
        graph = csr_matrix((np.ones(len(links)), (sources, targets)), shape=(len(self.moves),) * 2)
        sets = csgraph.connected_components(graph, connection="strong")[1]
        left = set(sets[sources[sets[sources] != sets[targets]]].tolist())
        reached = csgraph.breadth_first_order(graph, 0, return_predecessors=False).tolist()
        return list({sets[state]: state for state in reversed(reached) if sets[state] not in left}.values())

    def begin(self) -> None:
        state = self.endings[0] if self.purpose == "long_run" else 0
        self.standing_cost = 0.0 if self.moves[state] else self.costs[state]
        self._enter(state)

    def _enter(self, state: int) -> None:
        self.show(self.works[state])
        if sums := self.rate_sums[state]:
            stay = self.chance.exponential() / sums[-1]
            self.tally["own_costs"] += stay * self.costs[state]
            self.after(stay, self._leave, state)

    def _leave(self, state: int) -> None:
        sums = self.rate_sums[state]
        target, cost = self.moves[state][bisect_right(sums, self.chance.uniform() * sums[-1], hi=len(sums) - 1)]
        self.tally["own_costs"] += cost
        self._enter(target)
