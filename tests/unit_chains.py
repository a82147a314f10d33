"""Designs to test, and their exact chains built unit by unit, with nothing lumped."""

import numpy as np

from exact_chain import ExactChain, mp
from optalloc import Problem
from optalloc.schemes import scheme_named


def block_of(scheme, mission_time=None, **keys):
    top = {} if mission_time is None else {"mission_time": mission_time}
    (block,) = Problem.from_dict({**top, "subsystem": [{"name": "S", "scheme": scheme, **keys}]}).blocks
    scheme_named(scheme).check(block)
    return block


def design_of(scheme, units, mission_time=None, **keys):
    """`units` is a list of parts without names; those that are equal are one type."""
    kinds = [unit for at, unit in enumerate(units) if unit not in units[:at]]
    parts = [{"name": f"P{at}", **unit} for at, unit in enumerate(kinds)]
    block = block_of(scheme, mission_time, parts=parts, lineup=[f"P{kinds.index(unit)}" for unit in units], **keys)
    return next(scheme_named(scheme).designs(block, len(units)))


def figures_of(design, measure):
    return {name: float(values[0]) for name, values in scheme_named(design.scheme).evaluate([design], measure).items()}


def curve_of(design, times, measure):
    return np.array(scheme_named(design.scheme).curve(design, np.array(times, dtype=float), measure))


class UnitChain(ExactChain):
    """A state is (running unit or mode, the failed units in order of failure)."""

    def __init__(self, units, crews, start):
        self.units, self.crews = units, crews or len(units)
        super().__init__(start, self.moves_from, self.is_down)

    def failing(self, unit, key="mtbf"):
        return (
            1 / mp.mpf(self.units[unit]["mtbf"])
            if key not in self.units[unit] or key == "mtbf"
            else self.units[unit][key]
        )

    def joined(self, failed, unit):
        queue = (*failed, unit)
        return tuple(sorted(queue[: self.crews])) + queue[self.crews :]

    def repairs(self, state):
        mode, failed = state
        for unit in failed[: self.crews] if self.repairing(mode) else ():
            rest = tuple(other for other in failed if other != unit)
            yield tuple(sorted(rest[: self.crews])) + rest[self.crews :], 1 / mp.mpf(self.units[unit]["mttr"])

    def figures(self):
        def busy(state):
            return len(list(self.repairs(state)))

        return self.long_run(
            repairing=busy,
            corrective=lambda state: sum(rate for _, rate in self.repairs(state)),
            visit=lambda state: 0 if busy(state) else sum(rate for to, rate in self.moves_from(state) if busy(to)),
        )


class ActiveChain(UnitChain):
    def __init__(self, units, required, repair, crews=None):
        self.required, self.repair = required, repair
        super().__init__(units, crews, ("running", ()))

    def is_down(self, state):
        return state[0] == "stopped" or len(self.units) - len(state[1]) < self.required

    def repairing(self, mode):
        return self.repair == "immediate" or mode == "stopped"

    def moves_from(self, state):
        mode, failed = state
        good = [unit for unit in range(len(self.units)) if unit not in failed]
        for unit in good if mode == "running" else ():
            stops = self.repair == "deferred" and len(good) == self.required
            rate = self.failing(unit, "alone_failure_rate" if len(good) == 1 else "mtbf")
            yield ("stopped" if stops else mode, self.joined(failed, unit)), rate
        for rest, rate in self.repairs(state):
            yield (mode if rest else "running", rest), rate


class SequentialChain(UnitChain):
    def __init__(self, units, repair, crews=None):
        self.repair = repair
        super().__init__(units, crews, (0, ()))

    def is_down(self, state):
        return state[0] is None

    def repairing(self, running):
        return self.repair == "immediate" or (self.repair == "deferred" and running is None)

    def moves_from(self, state):
        running, failed = state
        if running is not None:
            rate, after = self.failing(running), self.joined(failed, running)
            for unit, part in enumerate(self.units):
                if unit != running and unit not in failed:
                    yield (running, self.joined(failed, unit)), part.get("standby_failure_rate", 0)
                    if unit > running:
                        sticks = mp.mpf(part.get("switch_failure", 0))
                        yield (unit, after), rate * (1 - sticks)
                        rate *= sticks
            yield (None, after), rate
        for rest, rate in self.repairs(state):
            yield (running if rest else 0, rest), rate
