"""Series and parallel groups that share nothing with the rest, each built as one variable and opened out afterwards.

The rest of the structure cares only whether such a *bundle* works. So a diagram is built over the bundles, in several
times fewer steps, and each of its nodes is then replaced by a chain with one node for each of the bundle's variables.
"""

from collections import Counter

import numpy as np

from optalloc_solvers.bdd.nodes import FAILED, WORKING, Nodes
from optalloc_solvers.bdd.structure_function import Formula, KOutOfN, kind_of, members_of, parts_of


def bundled(formula: Formula) -> tuple[Formula, dict[int, KOutOfN]]:
    """The formula with each bundle replaced by its own first variable, and the bundles by those variables."""
    parts = parts_of(formula)
    mentions = Counter(member for part in parts for member in members_of(part))
    new: dict[Formula, Formula] = {}
    bundles: dict[int, KOutOfN] = {}
    for part in parts:
        if isinstance(part, KOutOfN):
            members = [new.get(member, member) for member in part.members]
            variables = [member for member in members if isinstance(member, int)]
            if kind_of(part) and len(variables) == len(members) and all(mentions[x] == 1 for x in part.members):
                for variable in variables:
                    bundles.pop(variable, None)
                new[part], bundles[variables[0]] = variables[0], part
            else:
                new[part] = KOutOfN(part.required, members)
    return new.get(formula, formula), bundles


def opened_out(nodes: Nodes, bundles: dict[int, KOutOfN]) -> Nodes:
    """The diagram over the bundles' own variables."""
    if not bundles:
        return nodes
    chains = [_chain(bundles.get(variable, variable)) for variable in nodes.order.tolist()]
    order, if_fails, if_works = np.array([link for chain in chains for link in chain]).T
    lengths = np.array([*map(len, chains), 1])
    first_link = np.cumsum(lengths) - lengths
    sizes = lengths[nodes.level]
    entry = np.cumsum(sizes) - sizes
    old = np.repeat(np.arange(len(sizes)), sizes)[2:]
    link = first_link[nodes.level[old]] + np.arange(2, len(old) + 2) - entry[old]
    leaving = entry[nodes.if_fails[old]], entry[nodes.if_works[old]]
    onward = [
        np.concatenate(([FAILED, WORKING], np.where(to < 0, np.where(to == ~FAILED, *leaving), entry[old] + to)))
        for to in (if_fails[link], if_works[link])
    ]
    level = np.concatenate(([len(order)] * 2, link))
    return Nodes.sorted_from(order, level, onward[0], onward[1], np.arange(len(level)))


def _chain(bundle: Formula) -> list[tuple[int, int, int]]:
    """Each variable, and the next link if it fails and if it works. `~FAILED` and `~WORKING` leave the chain."""
    sizes: dict[Formula, int] = {}
    for group in parts_of(bundle):
        sizes[group] = sum(sizes.get(member, 1) for member in members_of(group))
    links: list[tuple[int, int, int]] = []
    waiting = [(bundle, ~FAILED, ~WORKING)]
    while waiting:
        part, if_fails, if_works = waiting.pop()
        if isinstance(part, int):
            links.append((part, if_fails, if_works))
            continue
        place, in_series = len(links) + sizes[part], kind_of(part) == "series"
        for member in reversed(members_of(part)):
            waiting.append((member, if_fails, if_works))
            place -= sizes.get(member, 1)
            if_fails, if_works = (if_fails, place) if in_series else (place, if_works)
    return links
