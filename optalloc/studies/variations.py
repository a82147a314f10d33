"""Variations of one problem, made and solved without repeating the work on the subsystems that they leave alone.

A variation shares its unchanged subsystems with the original, as the same objects. That is how the menus of designs and
the figures of chosen designs are recognised, and used again.
"""

import contextlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from optalloc.allocate.evaluation.scope import Memory, only_figures
from optalloc.allocate.menus.kept import KeptMenus, reusing
from optalloc.allocate.menus.source import DESIGN
from optalloc.allocate.menus.units.boxes import has_spans
from optalloc.allocate.question import pose
from optalloc.allocate.solve import formulate
from optalloc.model import values
from optalloc.model.economics import Economics
from optalloc.model.errors import InputError
from optalloc.model.overrides import apply_overrides
from optalloc.model.problem import Problem, Require
from optalloc.model.subsystem import Subsystem
from optalloc_solvers.base import SolveControl

FEWEST_SUBSYSTEMS = 3
"""With fewer, keeping the menus saves less than it costs."""
_HEADROOM = 2.0
"""The kept menus are built for limits this many times the original's, so that they serve higher limits too."""
_SHARED_KEYS = frozenset({"subsystem", "limits", "require", "economics"})
"""The keys that can change without a change to how the other subsystems are resolved."""


class Variations:
    def __init__(self, problem: Problem) -> None:
        self.original = problem
        self._memory = Memory(problem.blocks)
        self._kept: KeptMenus | None = None
        self._tried_keeping = False

    @cached_property
    def data(self) -> dict[str, Any]:
        return self.original.to_dict()

    def with_inputs(self, overrides: Mapping[str, Any]) -> Problem:
        """What `Problem.replace` gives."""
        return self._made_from(apply_overrides(self.data, overrides))

    def with_subsystem_inputs(self, overrides: Mapping[int, Mapping[str, Any]]) -> Problem:
        """The same, for keys that start from the subsystem at each place."""
        subsystems = list(self.data["subsystem"])
        for place, own in overrides.items():
            subsystems[place] = apply_overrides(subsystems[place], own)
        return self._made_from({**self.data, "subsystem": subsystems})

    def keep_menus(self, control: SolveControl) -> None:
        """Build the menus that later solves will share, if that has not been tried yet."""
        if not self._tried_keeping and len(self.original.blocks) >= FEWEST_SUBSYSTEMS:
            self._tried_keeping = True
            with contextlib.suppress(InputError):  # Each solve then lists its own designs, and raises if it must.
                self._kept = _kept_menus(self.original, control)

    @contextlib.contextmanager
    def sharing_work(self, figures: Collection[str] | None) -> Iterator[None]:
        """Inside, solves and evaluations share their work, and give only these `figures` besides those they need."""
        with reusing(self._kept), only_figures(figures, self._memory):
            yield

    def _made_from(self, data: dict[str, Any]) -> Problem:
        with contextlib.suppress(InputError):  # The full check below gives the message its place.
            if (problem := self._sharing_subsystems(data)) is not None:
                return problem
        return Problem.from_dict(data)

    def _sharing_subsystems(self, data: Mapping[str, Any]) -> Problem | None:
        original, before, given = self.original, self.data["subsystem"], data.get("subsystem")
        if any(data.get(key) is not self.data.get(key) for key in (data.keys() | self.data.keys()) - _SHARED_KEYS):
            return None
        tables = [data.get(key, {}) for key in ("limits", "require", "economics")]
        if not isinstance(given, Sequence) or len(given) != len(before) or not all(isinstance(t, dict) for t in tables):
            return None
        places = [place for place, (new, old) in enumerate(zip(given, before, strict=True)) if new is not old]
        if not all(isinstance(given[place], dict) for place in places):
            return None
        blocks, subsystems = list(original.blocks), original.subsystems
        if places:
            changed = tuple(Subsystem.from_dict(given[place]) for place in places)
            resolved, subsystems = original.with_blocks(None, subsystems=changed).blocks, list(subsystems)
            # The members of a family of stocks refer to each other, so they are only ever resolved together.
            if any(block.family is not None for block in (*resolved, *(blocks[place] for place in places))):
                return None
            for place, subsystem, block in zip(places, changed, resolved, strict=True):
                subsystems[place], blocks[place] = subsystem, block
        problem = original.with_blocks(
            blocks,
            subsystems=subsystems,
            limits={values.label(name): values.amount(limit) for name, limit in tables[0].items()},
            require=Require.from_dict(tables[1]),
            economics=Economics.from_dict(tables[2]),
        )
        problem._finish()
        return problem


def _kept_menus(problem: Problem, control: SolveControl) -> KeptMenus | None:
    """None where a subsystem's menu is not its own affair, or where it has continuous ranges."""
    formulation = formulate(problem)
    if formulation.levels or any(block.family is not None or has_spans(block) for block in problem.blocks):
        return None
    roomy = replace(formulation, limits={name: _HEADROOM * limit for name, limit in formulation.limits.items()})
    question = pose(roomy, control, true_reliability=False)
    menus = question.menus
    if menus.boxes_made or not (menus.complete and menus.bounded and menus.is_separable):
        return None
    if (menus.options.kind != DESIGN).any():  # The original's own search refines most of what a variation will need.
        question.ask(formulation, 1e-3)
    if control.stop or menus.boxes_made or menus.notes or menus.unexamined or not menus.bounded:
        return None
    return KeptMenus(roomy, menus.options, menus.least, menus.room, menus.source)
