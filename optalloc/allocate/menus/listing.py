"""Which source lists each subsystem's designs, and the listing of all of them with none left out."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from optalloc.allocate.formulation.objective import Formulation
from optalloc.allocate.menus.source import DESIGN, Candidates, Source, joined, refined
from optalloc.allocate.templates import first_of_template
from optalloc.model.blocks import ResolvedSubsystem
from optalloc.model.errors import NoExactModel
from optalloc.schemes import scheme_named
from optalloc_solvers.base import Floats, SolveControl, Stopped

MakeSource = Callable[[Formulation, str, list[int], SolveControl], Source]
"""From a scheme's name, and the subsystems whose designs of that scheme are wanted."""


def sources_for(formulation: Formulation, control: SolveControl, among: Iterable[int], *, prune: bool) -> list[Source]:
    """A source for each scheme and way of listing. Only with `prune` may they leave out dominated designs."""
    owners: dict[tuple[MakeSource, str], list[int]] = defaultdict(list)
    places = list(among)
    blocks = [formulation.problem.blocks[owner] for owner in places]

    @functools.cache
    def lists_of(first: int) -> list[list[int]]:
        block = blocks[first]
        return [owners[_way_to_list(formulation, block, scheme, prune), scheme] for scheme in block.open_schemes]

    for owner, first in zip(places, first_of_template(blocks), strict=True):
        for theirs in lists_of(first):
            theirs.append(owner)
    return [make(formulation, scheme, theirs, control) for (make, scheme), theirs in owners.items()]


def _way_to_list(formulation: Formulation, block: ResolvedSubsystem, scheme: str, prune: bool) -> MakeSource:
    """The source that the scheme prefers, if that takes this subsystem. Each is imported only when it is wanted."""
    # A scheme's own source knows its chances, but not its R(t).
    preferred = None if "mttf" in formulation.measures else scheme_named(scheme).candidate_source(block)
    if preferred == "stock_levels":
        from optalloc.allocate.menus.stock import stock_levels

        return stock_levels.source
    if preferred == "stock_networks":
        from optalloc.allocate.menus.stock import stock_networks

        return stock_networks.source
    if preferred == "active_mixes" and prune:
        from optalloc.allocate.menus.units import active_mixes

        if active_mixes.takes(formulation, block):
            return active_mixes.source
    if preferred == "sized_mixes" and prune:
        from optalloc.allocate.menus.units import sized_mixes

        if sized_mixes.takes(formulation, block):
            return sized_mixes.SizedMixSource
    from optalloc.allocate.menus.units import enumerated

    return enumerated.EnumeratedSource if prune else enumerated.EveryMixSource


def room_of(formulation: Formulation, source: Source) -> tuple[Floats, Floats]:
    """For each subsystem and resource: the least that it can use, and the most that the others leave it."""
    least = np.full((len(formulation.problem.blocks), len(formulation.resources)), math.inf)
    np.minimum.at(least, *source.least_uses())
    limits = formulation.ceilings[formulation.first_resource :] * (1 + 1e-13)
    return least, limits - least.sum(axis=0) + least


def listed_whole(
    formulation: Formulation, source: Source, room: Floats, most: int, control: SolveControl
) -> Candidates:
    """Every design of a source that fits in `room`, in order of subsystem. The source must not prune.

    Raises:
        NoExactModel: A subsystem has more than `most`, or some cannot be examined.
        Stopped: The control said to stop first.
    """
    blocks, pieces = formulation.problem.blocks, [Candidates.none(formulation.width), *source.first(room)]
    while True:
        options = joined(pieces)
        options = options.take(fitting(formulation, options, room))
        if len(over := np.flatnonzero(np.bincount(options.owner[options.kind == DESIGN]) > most)):
            remedy = "Narrow its units and its other decisions."
            raise NoExactModel(f'"{blocks[over[0]].name}" has more than {most:,} designs', remedy)
        if (options.kind == DESIGN).all():
            return options.take(np.argsort(options.owner, kind="stable"))
        if why := control.stop:
            raise Stopped(why)
        if not options.refinable.any():
            reasons = (reason for each in source.walk() for reason in each.unexamined)
            raise NoExactModel(next(reasons, "some designs cannot be listed").rstrip("."), "Give units a max.")
        pieces = refined(source, options, options.refinable)


def fitting(formulation: Formulation, options: Candidates, room: Floats) -> np.ndarray:
    """The rows of the options that leave enough of every resource for the other subsystems."""
    fits = np.ones(len(options.owner), dtype=bool)
    for used, most in zip(options.table.T[formulation.first_resource :], room.T, strict=True):
        fits &= used <= most.take(options.owner)
    return np.flatnonzero(fits)
