"""Lets a study that solves or evaluates many times skip the figures and the advice that nobody will read."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from optalloc.model.result import Result

_WANTED: ContextVar[frozenset[str] | None] = ContextVar("wanted", default=None)
_SOURCES = {"reliability": "reliability", "mttf": "mttf"}
"""The measure of a scheme that each figure comes from. All the others come from the long run."""


@contextmanager
def only_figures(names: Collection[str] | None) -> Iterator[None]:
    """Inside, a result has the figures of its objective and floors and those of `names`, or all of them with None.

    It has no prices beyond the multipliers, no intervals, and no other advice that takes further solves.
    """
    token = _WANTED.set(frozenset(("reliability", "availability", "mttf") if names is None else names))
    try:
        yield
    finally:
        _WANTED.reset(token)


def in_full() -> bool:
    """Whether a result is to have everything, as it does outside `only_figures`."""
    return _WANTED.get() is None


def measures_wanted(blank: Result) -> frozenset[str] | None:
    """The measures that the schemes must evaluate for a result, or None for all that apply."""
    if (wanted := _WANTED.get()) is None or blank.problem is None:
        return None
    names = {*wanted, *blank.require, blank.goal} - {None, *blank.problem.resources}
    measures = {_SOURCES.get(name or "", "availability") for name in names}
    if "availability" in measures and blank.problem.economics.restart_basis == "first_failure":
        measures.add("mttf")
    return frozenset(measures) or None
