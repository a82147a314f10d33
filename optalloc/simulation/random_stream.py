"""Random draws, made in bulk and handed out one at a time."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from optalloc.model import durations
from optalloc.model.blocks import ResolvedPart
from optalloc.model.durations import Duration, Floats
from optalloc_solvers.base import checkpoint

Draw = Callable[[], float]
NO_TIME = durations.Fixed()


class RandomStream:
    """One seeded source for a whole simulation."""

    def __init__(self, seed: int) -> None:
        self.generator = np.random.default_rng(seed)
        self.uniform = _stream(self.generator.random)
        self.exponential = _stream(self.generator.standard_exponential)
        self._streams: dict[Duration, Draw] = {}

    def at_rate(self, rate: float) -> float:
        return self.exponential() / rate if rate else math.inf

    def times(self, duration: Duration, count: int) -> Floats:
        checkpoint()
        match duration:
            case durations.Weibull(scale=math.inf):
                return np.full(count, math.inf)
            case durations.Weibull(shape, scale):
                past = scale * self.generator.weibull(shape, count)
            case durations.Gamma(shape, scale):
                past = self.generator.gamma(shape, scale, count)
            case durations.Lognormal(mu, sigma):
                past = self.generator.lognormal(mu, sigma, count)
            case durations.Scipy(frozen):
                return np.asarray(frozen.rvs(size=count, random_state=self.generator), dtype=float)
            case _:
                return duration.ppf(self.generator.random(count))
        return duration.shift + past

    def lives(self, part: ResolvedPart, count: int, share: float = 1.0) -> Floats:
        """Under that `share` of its hazard. A part with only a `reliability` fails at the start, or never."""
        if part.life is None:
            return np.where(self.generator.random(count) < 1 - (part.reliability or 0.0) ** share, 0.0, math.inf)
        if share == 1:
            return self.times(part.life, count)
        if not share:
            return np.full(count, math.inf)
        hazards = self.generator.standard_exponential(count) / share
        if isinstance(part.life, durations.Weibull):
            return part.life.shift + part.life.scale * hazards ** (1 / part.life.shape)
        return part.life.isf(np.exp(-hazards))

    def time(self, duration: Duration) -> Draw:
        if duration not in self._streams:
            self._streams[duration] = _stream(lambda count: self.times(duration, count))
        return self._streams[duration]

    def life(self, part: ResolvedPart, share: float = 1.0) -> Draw:
        if part.life is not None and share == 1:
            return self.time(part.life)
        return _stream(lambda count: self.lives(part, count, share))


def _stream(bulk: Callable[[int], Floats]) -> Draw:
    # Small lots first, since a large problem has thousands of streams that are hardly used.
    def lots() -> Iterator[list[float]]:
        count = 32
        while True:
            checkpoint()  # Every event makes a draw, so this serves all the loops over events.
            yield bulk(count).tolist()
            count = min(count + count // 2, 4096)

    return itertools.chain.from_iterable(lots()).__next__
