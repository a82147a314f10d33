"""A smaller network that has the same optimum: subsystems that act only together become one, with one exact menu.

Two neighbouring levels of a module are in series if the diagram only ever asks whether both work, and in parallel if it
only asks whether either does. That is read from the diagram, so it is found however the structure was written. Their
menu is every pair of their options that fits the limits and that no other pair beats in every total. The structure is
coherent, so an option that is beaten is never needed. That is not so of the rate of outages, and nothing is merged
where that counts.

A module that is still wide is then sifted, which may bring more such pairs side by side.
"""

from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from optalloc_solvers.base import Floats, Ints, SolveControl
from optalloc_solvers.bdd.diagram import Diagram, Module
from optalloc_solvers.bdd.nodes import Nodes
from optalloc_solvers.bdd.race import WIDE
from optalloc_solvers.bdd.sifting import sifted
from optalloc_solvers.loss import loss_of
from optalloc_solvers.network.additive_form import ROUNDING
from optalloc_solvers.network.problem import Network
from optalloc_solvers.pareto import undominated

_MAX_PAIRS, _MAX_OPTIONS = 20_000, 1_000
"""Two menus stay apart if they make more pairs than the first, or more than the second that are not beaten."""
_SIFTED: WeakKeyDictionary[Module, tuple[Ints, Nodes]] = WeakKeyDictionary()
"""A frontier or a sweep solves on one diagram many times."""


class _Menu(NamedTuple):
    amounts: Floats
    """The cost, and then each use."""
    fails: Floats
    works: Floats
    halves: "tuple[tuple[_Menu, Ints], ...]" = ()
    """The two menus that it was made of, each with its row in each option."""
    variable: int = -1
    """For a menu of the network as it was given, its number."""


class Merged:
    """`network` is the smaller one."""

    def __init__(self, whole: Network, control: SolveControl) -> None:
        self._whole, self._control, diagram = whole, control, whole.diagram
        amounts, start = np.column_stack((whole.cost, whole.uses)), whole.start.tolist()
        self._menus = {
            variable: _Menu(amounts[rows], whole.fails[rows], whole.works[rows], variable=variable)
            for variable, rows in enumerate(map(slice, start, start[1:]))
        }
        least = np.minimum.reduceat(whole.uses, whole.start[:-1]).sum(axis=0)
        self._spare = whole.limits * (1 + ROUNDING) - least
        singles, pieces = diagram.singles.tolist(), list[Nodes]()
        for module in diagram.modules:
            nodes = module.nodes if whole.counts_rate else self._with_pairs_merged(module.nodes)
            if nodes.widths().max() > WIDE:
                nodes = self._sifted(module, nodes)
                nodes = nodes if whole.counts_rate else self._with_pairs_merged(nodes)
            alone, larger = nodes.in_series()
            singles, pieces = singles + alone.tolist(), pieces + larger
        if not whole.counts_rate and any(piece.widths().max() > WIDE for piece in pieces):
            singles = self._in_series(singles)
        number = np.zeros(diagram.size, np.int64)
        number[list(self._menus)] = np.arange(len(self._menus))
        menus = list(self._menus.values())
        amounts, fails, works = (np.concatenate([menu[column] for menu in menus]) for column in range(3))
        self.network = replace(
            whole,
            diagram=Diagram.of(len(menus), number[singles], [x._replace(order=number[x.order]) for x in pieces]),
            start=np.cumsum([0, *(len(menu.fails) for menu in menus)]),
            cost=amounts[:, 0],
            uses=amounts[:, 1:],
            fails=fails,
            works=works,
        )

    def whole_choice(self, choice: Ints) -> Ints:
        """The rows of the network as it was given, for a choice in the smaller one."""
        whole = self._whole.start[:-1].copy()
        waiting = list(zip(self._menus.values(), (choice - self.network.start[:-1]).tolist(), strict=True))
        for menu, row in waiting:
            waiting += [(half, int(rows[row])) for half, rows in menu.halves]
            if not menu.halves:
                whole[menu.variable] += row
        return whole

    def _sifted(self, module: Module, nodes: Nodes) -> Nodes:
        """`nodes` are the module's with some levels merged, and their order says which."""
        if (known := _SIFTED.get(module)) and np.array_equal(known[0], nodes.order):
            return known[1]
        smaller = sifted(nodes, self._control)
        if not self._control.stop:
            _SIFTED[module] = nodes.order, smaller
        return smaller

    def _with_pairs_merged(self, nodes: Nodes) -> Nodes:
        rows, order = nodes.rows(), nodes.order.tolist()
        onward = np.array([nodes.if_fails, nodes.if_works])
        edges_into = np.bincount(nodes.level[onward[:, 2:]].ravel(), minlength=len(order) + 1)
        kept: list[int] = []
        for lower in range(len(order)):
            while kept and edges_into[lower] == len(upper_nodes := onward[0, rows[kept[-1]]]):
                upper = rows[kept[-1]]
                # In series, the lower is asked only once the upper works, and failing it leads where failing that does.
                side = int(nodes.level[upper_nodes[0]] != lower)
                asked, settled = onward[side, upper], onward[1 - side, upper]
                if (nodes.level[asked] != lower).any() or (onward[1 - side, asked] != settled).any():
                    break
                if not self._merge(order[kept[-1]], order[lower], in_series=bool(side)):
                    break
                onward[side, upper] = onward[side, asked]
                np.subtract.at(edges_into, nodes.level[settled], 1)
                lower = kept.pop()
            kept.append(lower)
        if len(kept) == len(order):
            return nodes
        is_kept = np.bincount([*kept, len(order)]) > 0
        return Nodes.sorted_from(nodes.order, nodes.level, onward[0], onward[1], np.flatnonzero(is_kept[nodes.level]))

    def _in_series(self, variables: list[int]) -> list[int]:
        """As few menus as they can be merged into."""
        kept: list[int] = []
        for variable in variables:
            if not (kept and self._merge(kept[-1], variable, in_series=True)):
                kept.append(variable)
        return kept

    def _merge(self, first: int, second: int, in_series: bool) -> bool:
        """Give the first variable the menu of both, unless that is too long."""
        one, two = self._menus[first], self._menus[second]
        if len(one.fails) * len(two.fails) > _MAX_PAIRS or self._control.stop:
            return False
        left, right = np.indices((len(one.fails), len(two.fails))).reshape(2, -1)
        amounts = (one.amounts[:, None] + two.amounts).reshape(len(left), -1)
        if in_series:
            fails, works = one.fails[left] + one.works[left] * two.fails[right], one.works[left] * two.works[right]
        else:
            fails, works = one.fails[left] * two.fails[right], one.works[left] + one.fails[left] * two.works[right]
        within = np.ones(len(left), dtype=bool)
        for used, spare in zip(amounts.T[1:], self._spare, strict=True):
            within &= used - used.min() <= spare
        fits = np.flatnonzero(within)
        kept = fits[undominated(np.column_stack((loss_of(fails, works), amounts)).take(fits, axis=0))]
        if not 0 < len(kept) <= _MAX_OPTIONS:
            return False
        chances = np.minimum(fails[kept], 1.0), np.minimum(works[kept], 1.0)
        self._menus[first] = _Menu(amounts[kept], *chances, ((one, left[kept]), (two, right[kept])))
        del self._menus[second]
        return True
