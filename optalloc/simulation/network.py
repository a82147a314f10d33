"""The system's structure, read straight from the problem."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optalloc.model.problem import Problem
from optalloc.model.structure import IN, OUT, Structure

_MAX_PROBED = 2_000
"""Up to this many subsystems, a structure is tried with each one down in turn, to see if it is a plain series."""

Rows = NDArray[Any]
Rule = Callable[[Rows], Rows]


class Network:
    """A way through is as good as its worst member, and the system as good as its best way through.

    So one rule turns the subsystems' states into the system's state, and their lives into its life.
    """

    def __init__(self, problem: Problem) -> None:
        self._number = {block.name: place for place, block in enumerate(problem.blocks)}
        self.series = problem.structure is None
        self.size = len(self._number) if problem.structure is None else sum(1 for _ in problem.structure.names())
        self.combine: Rule = _worst if problem.structure is None else self._rule(problem.structure)
        """From a row for each subsystem to one for the system."""
        if not self.series and len(self._number) <= _MAX_PROBED:
            self.series = not self.combine(~np.eye(len(self._number), dtype=bool)).any()

    def _rule(self, structure: Structure) -> Rule:
        """Each part of the structure adds a row to the subsystems' own, so one that is shared is worked out once."""
        steps: list[Callable[[Rows, list[Rows]], Rows]] = []

        def add_step(part: Structure, members: list[int]) -> int:
            steps.append(self._step(part, members))
            return len(self._number) + len(steps) - 1

        def rule(rows: Rows) -> Rows:
            known = list(rows)
            for step in steps:
                known.append(step(rows, known))
            return np.asarray(known[-1])

        structure.fold(self._number.__getitem__, add_step)
        return rule

    def _step(self, part: Structure, members: list[int]) -> Callable[[Rows, list[Rows]], Rows]:
        if part.edges:
            flood = self._flood(part.edges)
            return lambda rows, _: flood(rows)
        if part.paths:
            paths = [[self._number[name] for name in path] for path in part.paths]
            return lambda rows, _: reduce(np.maximum, (_worst(rows[path]) for path in paths))
        if part.of:
            rank = len(members) - (part.required or 1)
            return lambda _, known: np.partition([known[member] for member in members], rank, axis=0)[rank]
        join = np.minimum if part.series else np.maximum
        return lambda _, known: reduce(join, (known[member] for member in members))

    def _flood(self, edges: Sequence[tuple[str, str]]) -> Rule:
        feeds, fed_by = defaultdict(list), defaultdict(list)
        for tail, head in edges:
            feeds[tail].append(head)
            fed_by[head].append(tail)

        def flood(rows: Rows) -> Rows:
            """Spread from "in" until no subsystem is any better reached."""
            reach = {name: rows[self._number[name]] for name in feeds[IN]}
            pending = dict.fromkeys(head for name in reach for head in feeds[name])
            while pending:
                del pending[name := next(iter(pending))]
                if name == OUT or IN in fed_by[name]:
                    continue
                supply = reduce(np.maximum, (reach[tail] for tail in fed_by[name] if tail in reach))
                best = np.minimum(supply, rows[self._number[name]])
                if name not in reach or (best != reach[name]).any():
                    reach[name] = best
                    pending.update(dict.fromkeys(feeds[name]))
            return np.asarray(reduce(np.maximum, (reach[tail] for tail in fed_by[OUT])))

        return flood


def _worst(rows: Rows) -> Rows:
    return np.asarray(rows.min(axis=0))
