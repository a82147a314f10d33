"""A walk over things that hold one another, in which each is visited once however many hold it."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


def innermost_first(
    top: Item, inner: Callable[[Item], Iterable[Item]], on_loop: Callable[[list[Item]], Exception] = ValueError
) -> Iterator[Item]:
    """`top` and all that it holds, each after what it holds itself. Items are told apart by identity.

    It does not recurse, so any depth will do. If an item holds itself, `on_loop` is given the items on that loop, and
    what it returns is raised.
    """
    trail, finished = [(top, iter(inner(top)))], {id(top): False}
    while trail:
        for item in trail[-1][1]:
            if id(item) not in finished:
                finished[id(item)] = False
                trail.append((item, iter(inner(item))))
                break
            if not finished[id(item)]:
                first = next(place for place, (outer, _) in enumerate(trail) if outer is item)
                raise on_loop([outer for outer, _ in trail[first:]])
        else:
            item = trail.pop()[0]
            finished[id(item)] = True
            yield item
