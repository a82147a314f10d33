"""For one part, the best way to spread each total number of spares over a tree of sites.

Once a site's stock is chosen, the sites that it supplies no longer affect each other. So every level is tried at each
site that supplies others, and the curves of the sites below it are combined. The backorders of a site that supplies no
other are convex in its own stock, so among such sites marginal analysis is exact. Other curves need not be convex, and
are combined by trying every split. The result is the true least backorders for each total.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from optalloc.inventory.pipelines import EXACT, VARI_METRIC, Pipelines, fill_by_moments, refit
from optalloc.inventory.rules import OPEN
from optalloc_solvers.base import Floats, Ints, checkpoint
from optalloc_solvers.jit import kernel

MAX_CELLS = 6e7
"""The most numbers that one part's search may hold at once. It takes about a second."""
_CELLS_AT_ONCE = 3e6
"""Parts are searched together up to this size, which trades the cost of Python's calls against memory."""
_CLEARLY = 1 - 1e-9

Placer = Callable[[Ints, Ints, Ints], None]
"""Given some rows of a batch and the units for each, it writes their stock into the rows of an array."""
Sites = tuple[Floats, Floats, Ints]
"""The `means`, `shares` and `lengths` of `Pipelines`, for some parts and sites."""
Supplier = tuple[Floats, Ints, int]
"""A site's pipeline in each row, where each row's states begin, and its stock in the first state of a row."""
Spread = tuple[Ints, Ints, Floats, np.ndarray]
"""Some sites' settled stock, and by state the units left for them, and the `curves` and `order` to be filled in."""


class SiteSearch:
    """The search for parts that have no sub-assemblies away from the top site, and the same settled sites.

    `at_top` is the distribution of each part's pipeline at the top site, where that is not just its Poisson count.
    """

    def __init__(self, pipelines: Pipelines, settled: tuple[int, ...], at_top: Floats | None = None) -> None:
        self._pipelines, self._settled, self._at_top = pipelines, np.array(settled), at_top
        self._supplied = pipelines.supply.supplied
        self.settled_total = int(np.maximum(self._settled, 0).sum())
        self._useful = pipelines.lengths[:, self._settled == OPEN].sum(axis=1)
        """More open units than this can lower no backorders."""

    def least_backorders(self, which: Ints, totals: Ints) -> Floats:
        """For the part `which[i]` with `totals[i]` spares, settled ones included."""
        units, found = self._open_units(which, totals), np.empty(len(which))
        for columns, rows, least, _ in self._searches(which, units):
            found[columns] = least[rows, units[columns]]
        return found

    def placements(self, which: Ints, totals: Ints) -> Ints:
        """A row of each site's stock that gives `least_backorders`."""
        units, stock = self._open_units(which, totals), np.empty((len(which), len(self._settled)), np.int64)
        for columns, rows, _, place in self._searches(which, units):
            placed = np.tile(np.maximum(self._settled, 0), (len(columns), 1))
            place(rows, units[columns], placed)
            stock[columns] = placed
        # Units that help nowhere are kept at the highest open site.
        stock[:, np.argmax(self._settled == OPEN)] += totals - stock.sum(axis=1)
        return stock

    def cells(self, which: Ints, totals: Ints) -> Floats:
        """About how many numbers the search for each part holds at once."""
        units, lengths = self._open_units(which, totals), self._pipelines.lengths[which]
        cells, states = np.zeros(len(which)), {0: (np.ones(len(which)), 0)}
        for site, below in enumerate(self._supplied):
            if below or not site:
                rows, depth = states[site]
                is_open = self._settled[site] == OPEN
                levels = np.minimum(units + 1, lengths[:, site]) if is_open else 1
                cells += rows * levels * (3 * units + len(below) * lengths[:, below].max(axis=1, initial=0))
                # The levels along a path add up to no more than the units.
                rows = rows * np.minimum(levels, (units + depth + 1) / (depth + 1))
                states |= dict.fromkeys(below, (rows, depth + int(is_open)))
        return cells

    def _open_units(self, which: Ints, totals: Ints) -> Ints:
        return np.clip(totals - self.settled_total, 0, self._useful[which])

    def _searches(self, which: Ints, units: Ints) -> Iterator[tuple[Ints, Ints, Floats, Placer]]:
        """For each lot of parts of about one size: which entries it answers, their rows in it, and its search."""
        most = np.full(len(self._useful), -1)
        np.maximum.at(most, which, units)
        parts = np.flatnonzero(most >= 0)
        cells = self.cells(parts, most[parts] + self.settled_total)
        order = np.argsort(cells, kind="stable")
        parts, cells = parts[order], cells[order]
        rank = np.empty(len(most), np.int64)
        rank[parts] = np.arange(len(parts))
        entries = np.argsort(rank[which], kind="stable")
        ranks, first = rank[which][entries], 0
        while first < len(parts):
            checkpoint()
            end = first + max(int((cells[first:] * np.arange(1, len(parts) - first + 1) <= _CELLS_AT_ONCE).sum()), 1)
            lot, answered = parts[first:end], slice(*np.searchsorted(ranks, [first, end]))
            least, place = self._below(0, lot, self._top_pipelines(lot), most[lot])
            yield entries[answered], ranks[answered] - first, least, place
            first = end

    def _top_pipelines(self, parts: Ints) -> Floats:
        if self._at_top is not None:
            return self._at_top[parts]
        lengths = self._pipelines.lengths[parts, :1]
        chances = poisson_chances(self._pipelines.means[parts, 0], int(lengths.max()))
        return np.where(np.arange(chances.shape[1]) < lengths, chances, 0.0)

    def _below(self, site: int, parts: Ints, pipeline: Floats, units: Ints) -> tuple[Floats, Placer]:
        """The least backorders at and below `site`, with up to each number of units, for each row's pipeline."""
        lowest, row_of, level_of, starts = self._states(site, pipeline, units)
        width, left = int(units.max()) + 1, units[row_of] - level_of

        ends = [each for each in self._supplied[site] if not self._supplied[each]]
        curves, order = np.full((len(row_of), width), math.inf), np.full((len(row_of), width), -1, np.int16)
        self._spread_over(ends, parts, (pipeline, starts, lowest), (self._settled[ends], left, curves, order))
        curves += (self._pipelines.own[parts[row_of], site] * stop_loss(pipeline)[row_of, lowest + level_of])[:, None]
        branches = []
        for hub in (each for each in self._supplied[site] if self._supplied[each]):
            checkpoint()
            at_hub = self._pipelines_at([hub], parts, (pipeline, starts, lowest))[:, 0]
            theirs, placer = self._below(hub, parts[row_of], at_hub, left)
            split = np.zeros(curves.shape, np.int32)
            _best_splits(curves, theirs, left, split)
            branches.append((split, placer))

        least, chosen = np.full((len(parts), width), math.inf), np.zeros((len(parts), width), np.int64)
        _best_levels(curves, starts, left, least, chosen)

        def place(rows: Ints, given: Ints, stock: Ints) -> None:
            level = chosen[rows, given]
            states, given = starts[rows] + level, given - level
            stock[:, site] += level
            for split, placer in reversed(branches):
                theirs = split[states, given].astype(np.int64)
                placer(states, theirs, stock)
                given = given - theirs
            taken = np.where(np.arange(width) < given[:, None], order[states], -1)
            for number, end in enumerate(ends):
                stock[:, end] += (taken == number).sum(axis=1)

        return least, place

    def _states(self, site: int, pipeline: Floats, units: Ints) -> tuple[int, Ints, Ints, Ints]:
        """A state is a row with one level of stock at this site, which leaves some units for the sites below.

        Returns the lowest level, each state's row and its level above the lowest, and where each row's states begin.
        """
        settled = int(self._settled[site])
        lowest = 0 if settled == OPEN else min(settled, pipeline.shape[1] - 1)
        levels = min(int(units.max()) + 1, pipeline.shape[1]) if settled == OPEN else 1
        row_of, level_of = np.nonzero(np.arange(levels) <= units[:, None])
        return lowest, row_of, level_of, np.searchsorted(row_of, np.arange(len(units) + 1))

    def _pipelines_at(self, sites: list[int], parts: Ints, supplier: Supplier) -> Floats:
        """The pipelines of some sites, by the state of their supplier, the site and the count."""
        found = _supplied_pipelines(supplier, self._of(sites, parts), self._pipelines.model)
        return np.ascontiguousarray(found.swapaxes(1, 2))

    def _spread_over(self, ends: list[int], parts: Ints, supplier: Supplier, spread: Spread) -> None:
        """Do the marginal analysis, in each state of their supplier, of sites that supply no others."""
        # Under VARI-METRIC a supplier's unit may save more than one backorder. Beside a hub, the gains are not known.
        is_alone = bool(ends) and len(ends) == len(self._supplied[self._pipelines.suppliers[ends[0]]])
        may_skip = is_alone and self._pipelines.model != VARI_METRIC
        _spread_by_row(supplier, self._of(ends, parts), self._pipelines.model, spread, may_skip)

    def _of(self, sites: list[int], parts: Ints) -> Sites:
        every, cells = self._pipelines, np.ix_(parts, np.array(sites, np.int64))
        return every.means[cells], every.shares[cells], every.lengths[cells]


def stop_loss(chances: Floats) -> Floats:
    """E max(X - s, 0) for each s along the last axis, summed from the small end."""
    found = np.zeros(chances.shape)
    found[..., -2::-1] = np.cumsum(np.cumsum(chances[..., :0:-1], axis=-1), axis=-1)
    return found


def poisson_chances(means: Floats, length: int) -> Floats:
    found = np.empty((len(means), length))
    _fill_poisson(found, np.ascontiguousarray(means))
    return found


def refitted(chances: Floats, model: int) -> Floats:
    """What METRIC or VARI-METRIC makes of each distribution along the last axis."""
    rows = np.array(chances.reshape(-1, chances.shape[-1]), order="C")
    _refit_rows(rows, model)
    return rows.reshape(chances.shape)


def excess_over(chances: Floats, level: int) -> Floats:
    """The distribution of max(X - level, 0), along the last axis."""
    found = np.zeros(chances.shape)
    found[..., : chances.shape[-1] - level] = chances[..., level:]
    found[..., 0] += chances[..., :level].sum(axis=-1)
    return found


@kernel
def _refit_rows(chances: Floats, model: int) -> None:
    for row in range(len(chances)):
        refit(chances[row], chances.shape[1], model)


@kernel
def _fill_poisson(found: Floats, means: Floats) -> None:
    for row in range(len(means)):
        fill_by_moments(found[row], found.shape[1], means[row], 0.0)


@kernel
def _supplied_pipelines(supplier: Supplier, sites: Sites, model: int) -> Floats:
    """The pipeline of each supplied site, by state, count and site. With the sites last, a step is one long loop.

    Horner's rule, as in `add_share`, passes through every level on its way down, so each costs only one more step.
    """
    (pipeline, starts, lowest), (means, shares, lengths) = supplier, sites
    width, longest = means.shape[1], 1
    for row in range(len(lengths)):
        for site in range(width):
            longest = max(longest, lengths[row, site])
    cells = longest * width
    found, covered, own = np.empty((starts[-1] - starts[0], cells)), np.empty(pipeline.shape[1]), np.empty(longest)
    poisson, share, work, terms = np.empty(cells), np.empty(cells), np.empty(cells), np.zeros(cells + width)
    one_fewer, as_many = terms[:cells], terms[width:]
    for row in range(len(pipeline)):
        total, states = 0.0, starts[row + 1] - starts[row]
        top = lowest + states - 1
        for level in range(len(covered)):
            total += pipeline[row, level]
            covered[level], top = total, max(top, level if pipeline[row, level] else 0)
        for site in range(width):
            fill_by_moments(own, lengths[row, site], means[row, site], 0.0)
            for x in range(longest):
                poisson[x * width + site] = own[x] if x < lengths[row, site] else 0.0
                share[x * width + site], work[x * width + site] = shares[row, site], 0.0
        for level in range(top, lowest - 1, -1):
            chance, within = pipeline[row, level], covered[level]
            if level - lowest < states:
                state = found[starts[row] - starts[0] + level - lowest]
                for cell in range(cells):
                    state[cell] = work[cell] + within * poisson[cell]
                for site in range(0 if model == EXACT else width):
                    refit(state[site::width], longest, model)
            for cell in range(cells):
                as_many[cell] = work[cell] + chance * poisson[cell]
            for cell in range(cells):
                work[cell] = as_many[cell] * (1 - share[cell]) + one_fewer[cell] * share[cell]
    return found.reshape(len(found), longest, width)


@kernel
def _spread_by_row(supplier: Supplier, sites: Sites, model: int, spread: Spread, may_skip: bool) -> None:
    """A row at a time, so that its pipelines stay in the processor's cache."""
    (pipeline, starts, lowest), (settled, left, curves, order) = supplier, spread
    for row in range(len(pipeline)):
        own = (sites[0][row : row + 1], sites[1][row : row + 1], sites[2][row : row + 1])
        chances = _supplied_pipelines((pipeline[row : row + 1], starts[row : row + 2], lowest), own, model)
        first, end = starts[row], starts[row + 1]
        most_saved, tail = np.empty(end - first), 0.0 if may_skip else math.inf
        for level in range(pipeline.shape[1] - 1, lowest - 1, -1):
            if level - lowest < end - first:
                most_saved[level - lowest] = tail
            tail += pipeline[row, level]
        marginal_analysis(chances, (settled, left[first:end], curves[first:end], order[first:end]), most_saved)


@kernel
def marginal_analysis(chances: Floats, spread: Spread, most_saved: Floats) -> None:
    """Give each next unit to the site where it saves most. `order` gets that site, or -1 once no unit helps.

    `chances` is by state, count and site. `most_saved` bounds what one more unit at the supplier would save in each
    state. Once that is less than what the last unit saved here, no higher level there is best for any total, and the
    later states are left as they are.
    """
    settled, left, curves, order = spread
    length, sites = chances.shape[1], chances.shape[2]
    above, excess = np.zeros((length, sites)), np.zeros((length, sites))
    held, gains = np.empty(sites, np.int64), np.empty(sites)
    for state in range(len(chances)):
        for x in range(length - 1, 0, -1):
            for site in range(sites):
                tail = above[x, site] + chances[state, x, site]
                above[x - 1, site], excess[x - 1, site] = tail, excess[x, site] + tail
        for site in range(sites):
            held[site] = min(max(settled[site], 0), length - 1)
            gains[site] = above[0, site] if settled[site] == OPEN else 0.0
        given, gain = 0, 0.0
        for step in range(left[state]):
            best, gain = -1, 0.0
            for site in range(sites):
                if gains[site] > gain:
                    best, gain = site, gains[site]
            if best < 0:
                break
            order[state, step], curves[state, step] = best, gain
            held[best] += 1
            gains[best] = above[held[best], best]
            given = step + 1
        # The gains are added back from the far end, so that small backorders keep their digits.
        total = 0.0
        for site in range(sites):
            total += excess[held[site], site]
        for step in range(left[state], -1, -1):
            if step < given:
                total += curves[state, step]
            curves[state, step] = total
        if most_saved[state] < gain * _CLEARLY:
            break


@kernel
def _best_splits(curves: Floats, theirs: Floats, left: Ints, split: np.ndarray) -> None:
    """Combine another branch's curve into `curves`. `split` gets the units that the branch takes."""
    for state in range(len(curves)):
        for units in range(left[state], -1, -1):
            best = math.inf
            for taken in range(units + 1):
                total = curves[state, units - taken] + theirs[state, taken]
                if total < best:
                    best, split[state, units] = total, taken
            curves[state, units] = best


@kernel
def _best_levels(curves: Floats, starts: Ints, left: Ints, least: Floats, chosen: Ints) -> None:
    """For each row and number of units, the site's own level whose state does best. Ties go to the higher level."""
    for row in range(len(least)):
        for state in range(starts[row], starts[row + 1]):
            level = state - starts[row]
            for units in range(left[state] + 1):
                if curves[state, units] <= least[row, level + units]:
                    least[row, level + units], chosen[row, level + units] = curves[state, units], level
