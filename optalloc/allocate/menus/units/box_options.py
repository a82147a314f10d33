"""The options of designs that have continuous decisions: each box of their values, and its corners."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from optalloc.allocate.menus.source import (
    BOX_BOUND,
    DESIGN,
    UNREFINABLE,
    Candidates,
)
from optalloc.allocate.menus.units.boxes import Box, best_within, corners, divisible, split
from optalloc.allocate.menus.units.offers import Offers
from optalloc.model.batch import Batch
from optalloc.model.blocks import Design
from optalloc_solvers.base import Floats, Ints


class BoxOption(NamedTuple):
    box: Box
    row: Floats
    worst: Floats
    """Each column at its worst over the corners."""
    configuration: int
    """A number for its discrete decisions, which all the boxes cut from one design share."""


class BoxOptions:
    def __init__(self, offers: Offers) -> None:
        self._offers = offers
        self.proven = True
        """Whether every box so far has a proven bound, rather than a guess from its corners."""
        self._corners: dict[Design, Floats] = {}
        self._numbers = itertools.count()
        self._configuration_of_design: dict[int, int] = {}

    def add_whole(self, boxes: list[Box]) -> None:
        """Offer boxes that each hold all the values of one design's continuous decisions."""
        self._add(boxes, [next(self._numbers) for _ in boxes])

    def split(self, options: list[BoxOption]) -> None:
        """Offer smaller boxes in place of these. Each leaves the list once its pieces are offered."""
        for piece in self._offers.pieces(len(options)):
            count = piece.stop - piece.start
            smaller = [(each, parent.configuration) for parent in options[:count] for each in split(parent.box)]
            self._add([box for box, _ in smaller], [number for _, number in smaller])
            del options[:count]

    def offer(self, options: list[BoxOption]) -> None:
        if options:
            kinds = np.array([BOX_BOUND if divisible(each.box) else UNREFINABLE for each in options])
            owners = self._offers.owners([each.box.low for each in options])
            self._offers.add_bounding(options, owners, np.array([each.row for each in options]), kinds)

    def describe(self, options: Candidates) -> tuple[Ints, Floats]:
        """See `Source.describe_boxes`."""
        numbers, worst = np.full(len(options.option_id), -1), options.table.copy()
        for row, (kind, option_id) in enumerate(zip(options.kind.tolist(), options.option_id.tolist(), strict=True)):
            if kind == DESIGN:
                numbers[row] = self._configuration_of_design.get(option_id, -1)
            elif isinstance(box := self._offers.bounding[option_id], BoxOption):
                numbers[row], worst[row] = box.configuration, box.worst
        return numbers, worst

    def _add(self, boxes: list[Box], configurations: list[int]) -> None:
        """Offer the boxes, and their corners as designs."""
        if not boxes:
            return
        own = [list(corners(box)) for box in boxes]
        pairs = zip(own, configurations, strict=True)
        if fresh := {corner: number for each, number in pairs for corner in each if corner not in self._corners}:
            first = len(self._offers.designs)
            self._corners.update(zip(fresh, self._offers.add_evaluated(Batch(fresh)), strict=True))
            self._configuration_of_design.update(enumerate(fresh.values(), first))
        rows, proven = best_within(self._offers.formulation, boxes)
        self.proven &= proven
        worst = [functools.reduce(np.maximum, [self._corners[corner] for corner in each]) for each in own]
        self.offer(list(map(BoxOption, boxes, rows, worst, configurations)))
