"""Orders of the variables for nested groups that share members, as the gates of a fault tree do.

No one rule is good for every tree, and a bad order makes a diagram hundreds of times larger. These four differ enough
that on each of the Aralia trees one of them is near the best of a dozen.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from optalloc_solvers.base import Floats, Ints
from optalloc_solvers.bdd.structure_function import Formula, Part, members_of

_PULLS = 30
"""The rounds in which members are pulled towards their groups."""
_MAX_WEIGHINGS = 3_000_000
"""Weights are shared out afresh for each variable, so that is done only up to so many variables times members."""


def gate_orders(parts: Sequence[Part]) -> Iterator[list[int]]:
    """`parts` are all groups, each after its members."""
    mentions = Counter(member for part in parts for member in members_of(part))
    yield (most_shared_first := _depth_first(parts[-1], lambda member: -mentions[member]))
    if len(most_shared_first) * mentions.total() <= _MAX_WEIGHINGS:
        yield _heaviest_first(parts)
    sizes: dict[Formula, float] = {}
    for part in parts:
        sizes[part] = sum(sizes.get(member, 1.0) for member in members_of(part))
    yield _pulled_together(parts, _depth_first(parts[-1], lambda member: -sizes.get(member, 1.0)))
    yield _pulled_together(parts, most_shared_first)[::-1]


def _depth_first(top: Formula, key: Callable[[Formula], float]) -> list[int]:
    seen: dict[Formula, None] = {}
    waiting = [top]
    while waiting:
        if (member := waiting.pop()) not in seen:
            seen[member] = None
            waiting += sorted(members_of(member), key=key)[::-1]
    return [member for member in seen if isinstance(member, int)]


def _heaviest_first(parts: Sequence[Part]) -> list[int]:
    """Each group shares its weight among its members. The heaviest variable is taken out, and so on (Minato's rule)."""
    left = {part: list(members_of(part)) for part in reversed(parts)}
    holders: dict[Formula, list[Part]] = {}
    for part, members in left.items():
        for member in members:
            holders.setdefault(member, []).append(part)
    variables, order = [member for member in holders if isinstance(member, int)], []
    while variables:
        weights: dict[Formula, float] = dict.fromkeys(holders, 0.0) | {parts[-1]: 1.0}
        for part, members in left.items():
            share = weights[part] / len(members)
            for member in members:
                weights[member] += share
        order.append(heaviest := max(variables, key=weights.__getitem__))
        variables.remove(heaviest)
        gone: list[Formula] = [heaviest]
        for member in gone:
            for part in holders.pop(member, ()):
                left[part].remove(member)
                if not left[part]:
                    del left[part]
                    gone.append(part)
    return order


def _pulled_together(parts: Sequence[Part], order: list[int]) -> list[int]:
    """Everything moves to the mean of the centres of its groups (FORCE, by Aloul, Markov and Sakallah)."""
    number: dict[Formula, int] = {member: place for place, member in enumerate([*order, *parts])}
    places = list(map(float, range(len(order))))
    for part in parts:
        places.append(sum(places[number[member]] for member in members_of(part)) / len(members_of(part)))
    pairs = [(group, number[member]) for group, part in enumerate(parts) for member in (part, *members_of(part))]
    (groups, members), at = np.array(pairs).T, np.array(places)
    for _ in range(_PULLS):
        pulled = _means(members, _means(groups, at[members])[groups])
        at[np.argsort(pulled, kind="stable")] = np.arange(len(at))
    return [order[place] for place in np.argsort(at[: len(order)])]


def _means(labels: Ints, values: Floats) -> Floats:
    return np.asarray(np.bincount(labels, values) / np.bincount(labels))
