"""Warnings about field data, error factors and the `uncertainty` key."""

from collections import defaultdict
from collections.abc import Hashable, Iterator

from optalloc.model.errors import InputError, first_few
from optalloc.model.problem import Problem
from optalloc.model.rate_spread import UNCERTAINTY_KEYS

_NAMED = 3
"""How many parts a warning names before it counts the rest."""


def rate_warnings(problem: Problem) -> Iterator[str]:
    """Each quotes the key and gives a remedy."""
    # No subsystem that has a template has any of these keys.
    others = [block for block in problem.blocks if block.template is None]
    described = [
        (block, part) for block in others for part in block.parts if not UNCERTAINTY_KEYS.isdisjoint(part.given)
    ]
    if problem.rates_are_uncertain:
        if not described:
            key = "uncertainty" if problem.uncertainty else "confidence"
            yield (
                f'"{key}" has no effect, because every failure rate is taken as known. '
                "Give parts an error_factor, or failures and exposure."
            )
        # In series, independent rates err on the safe side in expectation. In a structure they may be too hopeful.
        if problem.structure is not None and (repeated := repeated_parts(problem)):
            yield (
                f"{first_few(repeated, _NAMED)}: the same uncertain part is in several subsystems, and each is given "
                "its own independent rate. That is too hopeful where they back each other up. Put its units in one "
                "subsystem, or give the parts different names if they are different."
            )
        return

    for key in (key for key in ("draws", "seed") if getattr(problem, key) is not None):
        yield f'"{key}" has no effect, because nothing is drawn. Set uncertainty = true, or remove it.'

    def named(key: str, wanted: bool) -> str:
        least = 1 if key == "error_factor" else 0
        chosen = [(b, p) for b, p in described if key in p.values and (p.values[key] > least) == wanted]
        names = [f'"{b.name}"' if p.name == b.name else f'part "{p.name}" of "{b.name}"' for b, p in chosen]
        return first_few(names, _NAMED)

    if which := named("failures", False):
        yield (
            f'"failures" is 0 for {which}, so the rate is taken as 0.5 / exposure. '
            "Set uncertainty = true to allow for how little is known of it."
        )
    if which := named("error_factor", True):
        yield f'"error_factor" of {which} has no effect. Set uncertainty = true to use it.'


def refuse_expected_mttf(problem: Problem) -> None:
    """Raise if the MTTF is an objective or a floor, and some rate is uncertain."""
    if (problem.objective == "mttf" or problem.require.mttf) and any(block.uncertain for block in problem.blocks):
        raise InputError(
            "with uncertain rates the expected MTTF is ruled by the luckiest rates, and may be infinite",
            "Use the reliability over a mission or the MTBF, or remove uncertainty.",
            place="maximize" if problem.objective == "mttf" else "require.mttf",
        )


def repeated_parts(problem: Problem) -> list[str]:
    """The quoted names of the uncertain parts that several subsystems list with the same data."""
    counts: dict[tuple[str, Hashable, Hashable], int] = defaultdict(int)
    for block in problem.blocks:
        for part in block.parts if block.uncertain else ():
            if part.rate_spread is not None:
                counts[part.name, part.life, part.rate_spread] += 1
    return list(dict.fromkeys(f'"{name}"' for (name, _, _), count in counts.items() if count > 1))
