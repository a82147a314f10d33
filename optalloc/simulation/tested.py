"""Active or standby units whose failures stay hidden until a periodic test."""

import itertools
import math
from collections.abc import Iterator, Sequence

from optalloc.model.blocks import Design, ResolvedPart
from optalloc.model.durations import Duration, exponential
from optalloc.simulation.crews import Crewed, generous
from optalloc.simulation.engine import Purpose, Timer
from optalloc.simulation.random_stream import RandomStream

_PARTIAL, _PROOF, _OVERHAUL, _SHOWN = range(4)
"""The kinds of failure, by what first finds them."""
_INTERVALS = {"partial_test": "partial_test_interval", "test": "test_interval", "overhaul": "overhaul_interval"}
_HAIR = 1e-9
"""A test that is due within this share of its interval of a deeper one is left to that."""

Shares = dict[int, float]
"""Of a part's failure rate, by kind."""


class TestedActive(Crewed):
    """Every good unit runs. Tests take no time.

    Each class of hidden failure is a *mode* of the unit, which fails and is mended by itself. The crews know mode m of
    unit u as their unit m * size + u. Failures that show at once belong to the mode that proof tests find.
    """

    def __init__(self, design: Design, chance: RandomStream, purpose: Purpose) -> None:
        super().__init__(design, chance, purpose)
        self.long_outage += self.period(design) or 0.0
        self.steps |= {name: float(self.size) for name, key in _INTERVALS.items() if key in design.choices}
        self.steps["pfh"] = 1.0
        shares = {part: self._shares(part, count > 1) for part, count in design.counts.items()}
        modes = self.modes({kind for own, shock in shares.values() for kind in own if own[kind] or shock[kind]})

        def of_mode(each: Shares, kinds: set[int]) -> Shares:
            return {kind: each[kind] for kind in sorted(kinds) if each[kind]}

        self.causes = [of_mode(shares[part][0], kinds) for kinds in modes for part in design.units]
        self.shocks = [
            (
                [mode * self.size + unit for unit, own in enumerate(design.units) if own is part],
                causes,
                chance.life(part, sum(causes.values())),
            )
            for mode, kinds in enumerate(modes)
            for part in shares
            if (causes := of_mode(shares[part][1], kinds))
        ]
        self.parts = design.units * len(modes)
        self.life = [chance.life(part, sum(own.values())) for part, own in zip(self.parts, self.causes, strict=True)]
        self.repair *= len(modes)
        self.crews *= len(modes) if self.crews >= self.size else 1
        self.after_failure = {part: design.repair_time(part) for part in shares}
        self.after_test = {
            part: exponential(part.values["mrt"]) if "mrt" in part.values else self.after_failure[part]
            for part in shares
        }
        self.allow_for(*self.after_test.values())
        self.steps["repairing"] = max(self.steps["repairing"], generous(self.after_test.values()))
        self.trips = _Trips(self) if any(part.values.get("lambda_safe") for part in shares) else None

    def modes(self, kinds: set[int]) -> list[set[int]]:
        return [mode for mode in ({_PROOF, _SHOWN}, {_PARTIAL}, {_OVERHAUL}) if mode & kinds or _PROOF in mode]

    def coverage(self, part: ResolvedPart) -> float:
        """The share of a running unit's failures that show."""
        return part.coverage

    def detected_beta(self, part: ResolvedPart) -> float:
        return part.common_cause if part.common_cause_detected is None else part.common_cause_detected

    def kinds(self, part: ResolvedPart, hidden: float, shown: float) -> Shares:
        proof = part.values.get("test_coverage", 1.0)
        partial = part.values.get("partial_test_coverage", 0.0) * (_INTERVALS["partial_test"] in self.design.choices)
        return {
            _PARTIAL: hidden * partial,
            _PROOF: hidden * (proof - partial),
            _OVERHAUL: hidden * (1 - proof),
            _SHOWN: shown,
        }

    def _shares(self, part: ResolvedPart, alike: bool) -> tuple[Shares, Shares]:
        """Those that strike one unit, and those that strike all."""
        shown, beta, detected = self.coverage(part), part.common_cause * alike, self.detected_beta(part) * alike
        own = self.kinds(part, (1 - shown) * (1 - beta), shown * (1 - detected))
        return own, self.kinds(part, (1 - shown) * beta, shown * detected)

    @classmethod
    def is_repaired(cls, design: Design) -> bool:
        return True

    @classmethod
    def period(cls, design: Design) -> float | None:
        return float(design.choices.get("overhaul_interval") or design.level("test_interval"))

    def never_renewed(self, repair: Duration | None) -> bool:
        return False

    def shock_share(self, part: ResolvedPart) -> float:
        """Each mode has shocks of its own."""
        return 0.0

    def begin(self) -> None:
        self.unseen: dict[int, int] = {}
        """The kind of each failure that nobody knows of."""
        self._replacing = 0
        turns = self.size if self.block.values.get("stagger") else 1
        self._gangs = [range(turn, self.size, turns) for turn in range(turns)]
        self._calendars = [self._calendar(1 - (turn + 1) / turns) for turn in range(turns)]
        self._next_depth = [0] * turns
        for turn in range(turns):
            self._book(turn)
        for shock, (_, _, draw) in enumerate(self.shocks):
            self.after(draw(), self._mode_shock, shock)
        if self.trips and self.purpose == "long_run":
            self.trips.begin()
        self.settle()

    def settle(self) -> None:
        """Put each good unit where it belongs."""
        for unit in range(len(self.parts)):
            if unit not in self.broken and unit not in self.running:
                self.run(unit)
        self.show(self.size - len({unit % self.size for unit in self.broken}) >= self.block.required)

    def pick(self, shares: Shares) -> int:
        mark = self.chance.uniform() * sum(shares.values())
        return next((kind for kind, share in shares.items() if (mark := mark - share) < 0), max(shares))

    def failed(self, unit: int) -> None:
        self.note([unit], self.pick(self.causes[unit]))

    def _mode_shock(self, shock: int) -> None:
        units, causes, draw = self.shocks[shock]
        self.after(draw(), self._mode_shock, shock)
        if good := [unit for unit in units if unit not in self.broken]:
            for unit in good:
                self.withdraw(unit)
            self.broken.update(good)
            self.note(good, self.pick(causes))

    def note(self, units: Sequence[int], kind: int) -> None:
        was_up = self.up
        if kind == _SHOWN:
            self.report(units, self.after_failure)
        else:
            self.unseen |= dict.fromkeys(units, kind)
        self.settle()
        self.tally["pfh"] += was_up and not self.up and kind != _SHOWN

    def report(self, units: Sequence[int], times: dict[ResolvedPart, Duration | None]) -> None:
        """Hand failed units to the crews. One with no repair time is replaced in the next instant, with no crew."""
        visits = self.tally["visit"] + bool(units and not self.busy and not self._replacing)
        for unit in units:
            if (time := times[self.parts[unit]]) and time.mean:
                self.repair[unit] = self.chance.time(time)
                self.send(unit)
            else:
                self.tally["corrective"] += 1
                self._replacing += 1
                self.after(0.0, self._replaced, unit, first=True)
        self.tally["visit"] = visits  # All that is found at one instant is one call-out.

    def _replaced(self, unit: int) -> None:
        self._replacing -= 1
        self.broken.remove(unit)
        self.settle()

    def mended(self, unit: int) -> None:
        self.settle()

    def _calendar(self, early: float) -> Iterator[tuple[float, int]]:
        """The time and depth of each test of units whose whole schedule is `early` by that share of an interval."""
        partial, proof, overhaul = (self.design.choices.get(key, math.inf) for key in _INTERVALS.values())
        overhaul = proof if overhaul == math.inf else overhaul

        def within(start: float, end: float, interval: float) -> list[float]:
            times = (start + count * interval for count in itertools.count(1))
            return list(itertools.takewhile(lambda time: time < end - _HAIR * interval, times))

        for cycle in itertools.count():
            start = cycle * overhaul - early * min(proof, overhaul)
            ends = [(time, _PROOF) for time in within(start, start + overhaul, proof)] + [(start + overhaul, _OVERHAUL)]
            for end, depth in ends:
                yield from ((time, _PARTIAL) for time in within(start, end, partial) if time > _HAIR * partial)
                if end > _HAIR * overhaul:
                    yield end, depth
                start = end

    def _book(self, turn: int) -> None:
        time, self._next_depth[turn] = next(self._calendars[turn])
        self.after(time - self.time, self._test, turn)

    def _test(self, turn: int) -> None:
        gang, depth = self._gangs[turn], self._next_depth[turn]
        self._book(turn)
        self.tally["test" if depth else "partial_test"] += len(gang)
        self.tally["overhaul"] += len(gang) * (depth == _OVERHAUL)
        self.inspect(gang, depth)

    def inspect(self, gang: range, depth: int) -> None:
        found = [unit for unit, kind in self.unseen.items() if kind <= depth and unit % self.size in gang]
        for unit in found:
            del self.unseen[unit]
        self.report(sorted(found, key=lambda unit: self.design.lineup[unit % self.size]), self.after_test)


class _Trips:
    """The safe failures of voting channels, which go on regardless of their dangerous ones."""

    def __init__(self, run: TestedActive) -> None:
        self.run, self.parts, self.types = run, run.design.units, list(run.design.counts)
        run.steps["spurious_trip"] = 1.0

    def begin(self) -> None:
        self.voting: set[int] = set()
        self.timers: dict[int, Timer] = {}
        for unit in range(len(self.parts)):
            self._restore(unit)
        for kind in range(len(self.types)):
            self._expect_shock(kind)

    def _wait(self, part: ResolvedPart, share: float) -> float:
        return self.run.chance.at_rate(share * part.values.get("lambda_safe", 0.0))

    def _restore(self, unit: int) -> None:
        self.voting.discard(unit)
        part = self.parts[unit]
        self.timers[unit] = self.run.after(self._wait(part, 1 - self.run.detected_beta(part)), self._fail_alone, unit)

    def _expect_shock(self, kind: int) -> None:
        self.run.after(self._wait(self.types[kind], self.run.detected_beta(self.types[kind])), self._shock, kind)

    def _fail_alone(self, unit: int) -> None:
        self._vote([unit])

    def _shock(self, kind: int) -> None:
        self._expect_shock(kind)
        self._vote(
            [unit for unit, part in enumerate(self.parts) if part is self.types[kind] and unit not in self.voting]
        )

    def _vote(self, units: list[int]) -> None:
        run, before = self.run, len(self.voting)
        self.voting.update(units)
        run.tally["spurious_trip"] += before < run.block.required <= len(self.voting)
        for unit in units:
            run.cancel(self.timers[unit])
            repair = run.after_failure[self.parts[unit]]
            run.after(run.chance.time(repair)() if repair else 0.0, self._restore, unit)


class TestedStandby(TestedActive):
    """A good spare is called by itself, whether or not anyone has seen the failure. Only good units fail."""

    def __init__(self, design: Design, chance: RandomStream, purpose: Purpose) -> None:
        self.only_spares_hide = design.block.hidden_failures == "spares"
        super().__init__(design, chance, purpose)
        self.part = design.units[0]
        self.switch_repair = self.block.switch_repair_time or self.after_failure[self.part]
        self.allow_for(self.switch_repair)

    def modes(self, kinds: set[int]) -> list[set[int]]:
        return [{_PARTIAL, _PROOF, _OVERHAUL, _SHOWN}]

    def coverage(self, part: ResolvedPart) -> float:
        return 1.0 if self.only_spares_hide else part.coverage

    def detected_beta(self, part: ResolvedPart) -> float:
        return part.common_cause if self.only_spares_hide else super().detected_beta(part)

    def begin(self) -> None:
        self.ready: set[int] = set()
        self.stuck: bool = False
        self.wear: Timer | None = None
        self._renew_switch()
        super().begin()
        stalled = [unit for unit in sorted(self.running) if self.befalls(unit, "start_failure")]
        for unit in stalled:
            self._stall(unit)
        if stalled:
            self._call_spares()
            self.settle()

    def settle(self) -> None:
        self.ready -= self.broken
        while len(self.running) < self.block.required and not self.stuck and (spare := self._take_spare()) is not None:
            self.run(spare)
        wanted = self.design.warm + self.block.required - len(self.running) - self.only_spares_hide * len(self.unseen)
        for unit in self._cold()[: max(wanted - len(self.ready), 0)]:
            self.ready.add(unit)
            self.wait(unit)
        while len(self.ready) > max(wanted, 0):
            self.hold(self.ready.pop())
        self.show(len(self.running) == self.block.required)

    def _cold(self) -> list[int]:
        return [
            unit for unit in range(self.size) if not (unit in self.broken or unit in self.running or unit in self.ready)
        ]

    def _take_spare(self) -> int | None:
        return self.ready.pop() if self.ready else next(iter(self._cold()), None)

    def failed(self, unit: int) -> None:
        if unit in self.ready:
            super().note([unit], self.pick(self.kinds(self.part, 1 - self.part.coverage, self.part.coverage)))
        else:
            super().failed(unit)

    def note(self, units: Sequence[int], kind: int) -> None:
        """These were on line, or were struck by a shock."""
        self.ready -= self.broken
        if kind == _SHOWN:
            self.report(units, self.after_failure)
        self._call_spares()
        if self.only_spares_hide:
            super().inspect(range(self.size), _OVERHAUL)
        super().note([] if kind == _SHOWN else units, kind)

    def _call_spares(self) -> None:
        while len(self.running) < self.block.required and not self.stuck and (self.ready or self._cold()):
            if self.worn or self.chance.uniform() < self.part.switch_failure:
                self.stuck = True
                if self.only_spares_hide:
                    self._repair_switch()
            elif (spare := self._take_spare()) is not None:
                self.run(spare)
                if self.befalls(spare, "start_failure"):
                    self._stall(spare)

    def _stall(self, unit: int) -> None:
        self.withdraw(unit)
        self.broken.add(unit)
        if self.only_spares_hide:
            self.report([unit], self.after_failure)
        else:
            self.unseen[unit] = _PROOF

    def inspect(self, gang: range, depth: int) -> None:
        super().inspect(gang, depth)
        if depth >= _PROOF and (self.worn or self.stuck) and not self.switch_in_hand:
            self._repair_switch()
        self.settle()

    def _repair_switch(self) -> None:
        self.stuck = self.switch_in_hand = True
        self.after(self.chance.time(self.switch_repair)() if self.switch_repair else 0.0, self._switch_back, first=True)

    def _switch_back(self, _: int) -> None:
        self._renew_switch()
        self.settle()

    def _renew_switch(self) -> None:
        self.worn = self.stuck = self.switch_in_hand = False
        self.cancel(self.wear)
        self.wear = self.after(self.chance.at_rate(self.block.switch_failure_rate), self._wear_out)

    def _wear_out(self, _: int) -> None:
        self.worn = True
