"""Lets a study that solves or evaluates many times skip what nobody will read, and what it already knows."""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.model.measures import measure_named
from optalloc.model.result import Result

Found = TypeVar("Found")

_MAX_REMEMBERED = 50_000
"""Past this many entries a memory starts again, which keeps it below a few hundred megabytes."""


class Memory:
    """The figures of designs of some subsystems, which stay the same from one variation of a problem to the next."""

    def __init__(self, blocks: Sequence[ResolvedSubsystem]) -> None:
        self.blocks = frozenset(blocks)
        self.entries: dict[tuple[Design, Hashable], Any] = {}


_WANTED: ContextVar[frozenset[str] | None] = ContextVar("wanted", default=None)
_MEMORY: ContextVar[Memory | None] = ContextVar("memory", default=None)
_EVERYTHING = frozenset({"reliability", "availability", "mttf"})


@contextmanager
def only_figures(names: Collection[str] | None, memory: Memory | None = None) -> Iterator[None]:
    """Inside, a result has the figures of its objective and floors and those of `names`, or all of them with None.

    It has no prices beyond the multipliers, no intervals, and no other advice that takes further solves. Where
    `names` are given it has no words either: no assumptions and no warnings.
    """
    wanted = _WANTED.set(_EVERYTHING if names is None else frozenset(names))
    remembered = _MEMORY.set(memory)
    try:
        yield
    finally:
        _WANTED.reset(wanted)
        _MEMORY.reset(remembered)


def recalled(
    designs: Sequence[Design], what: Hashable, work_out: Callable[[Sequence[Design]], Sequence[Found]]
) -> Sequence[Found]:
    """What `work_out` gives for each design, taken from the study's memory where it is there. Do not change it."""
    if (memory := _MEMORY.get()) is None:
        return work_out(designs)
    found = [memory.entries.get((design, what)) for design in designs]
    places = [place for place, each in enumerate(found) if each is None]
    if len(memory.entries) > _MAX_REMEMBERED:
        memory.entries.clear()
    for place, new in zip(places, work_out([designs[place] for place in places]) if places else (), strict=True):
        found[place] = new
        if designs[place].block in memory.blocks:
            memory.entries[designs[place], what] = new
    return found  # type: ignore[return-value]


def in_full() -> bool:
    """Whether a result is to have everything, as it does outside `only_figures`."""
    return _WANTED.get() is None


def figures_alone() -> bool:
    """Whether a result is wanted only for some of its figures, and not for its words."""
    return (wanted := _WANTED.get()) is not None and wanted is not _EVERYTHING


def measures_wanted(blank: Result) -> frozenset[str] | None:
    """The measures that the schemes must evaluate for a result, or None for all that apply."""
    if (wanted := _WANTED.get()) is None or wanted is _EVERYTHING or blank.problem is None:
        return None
    names = {*wanted, *blank.require, blank.goal} - {None, *blank.problem.resources}
    measures: set[str] = {found.basis if (found := measure_named(name)) else "availability" for name in names}
    if "availability" in measures and blank.problem.economics.restart_basis == "first_failure":
        measures.add("mttf")
    return frozenset(measures) or None
