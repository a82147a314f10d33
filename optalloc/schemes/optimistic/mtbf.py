"""The best that a design's figures can be when its parts' MTBFs are shorter than they are, by up to a known ratio.

It is tempting to say that a shorter MTBF can only do harm. That is false of some figures (a plant that is mostly down
has fewer outages if its units fail sooner), and unproven for some schemes. So the figures are taken at the longest
MTBFs of a range, and then relaxed by one of three arguments, each of which closes as the range does.

- *Monotone.* Units that fail independently form a coherent system, and like units with exponential times form a birth
  and death chain. In both, the chance of being down rises with every failure rate. A common cause keeps this, since
  it leaves all of a part's units failed whatever their state was, and adds no state to the chain.
- *Product form.* In the same models each long-run figure is a sum of terms, or a ratio of two sums, in which every term
  has at most one factor for each of the n units. If no rate rises by more than a ratio r, no factor falls by more than
  r, and so no figure falls by more than r ** n.
- *Likelihood ratio,* for the reliability of any scheme. If the failure rates rise by d in all, the chance of any
  history of a mission of length T is multiplied by at least exp(-d T). So is the chance of an outage.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from optalloc.model.blocks import Design

if TYPE_CHECKING:
    from optalloc.model.measures import Basis
    from optalloc.schemes.base import Metrics

Effect = Literal["monotone", "likelihood_ratio"]
"""Which argument holds. With `monotone`, the product form gives the figures other than the chances."""

_PLAIN_PART = frozenset(
    {"name", "description", "uses", "reliability", "mtbf", "failure_rate", "life", "mttr", "repair_time"}
    | {"duty_cycle", "error_factor", "failures", "exposure", "capacity", "upkeep", "obsolete"}
)
_PLAIN_SUBSYSTEM = frozenset(
    {"name", "scheme", "parts", "required", "units", "mixing", "lineup", "repair", "crews", "repair_rate"}
    | {"existing", "today", "fitted"}
)
_CHANCES = ("reliability", "unreliability", "availability", "unavailability", "mttf")


def is_plain(design: Design, also: frozenset[str] = frozenset()) -> bool:
    """Whether it has only keys that these arguments allow for. Any other key rules them out."""
    block = design.block
    keys = {key for key in block.given | block.inherited if not key.startswith("costs.")}
    return (
        block.demand is None
        and keys - also <= _PLAIN_SUBSYSTEM
        and all(part.given - also <= _PLAIN_PART for part in design.counts)
    )


def of_any_scheme(design: Design, measure: "Basis") -> Effect | None:
    """An uncertain rate has no upper end, so the likelihood ratio has no lower one."""
    return "likelihood_ratio" if measure == "reliability" and not design.block.uncertain else None


def of_active_units(design: Design, measure: "Basis") -> Effect | None:
    if not is_plain(design, frozenset({"common_cause"})):
        return of_any_scheme(design, measure)
    own_crews = design.repair == "immediate" and (design.crews is None or design.crews >= len(design.lineup))
    mended = all(design.repair_time(part) is not None for part in design.counts)
    independent = (own_crews and mended) if measure == "availability" else design.repair != "immediate"
    return "monotone" if independent or _is_birth_and_death(design) else of_any_scheme(design, measure)


def of_standby_pool(design: Design, measure: "Basis") -> Effect | None:
    shocks = ["common_cause"] * (design.repair != "deferred")
    plain = is_plain(design, frozenset({"warm", "standby_failure_rate", *shocks}))
    return "monotone" if plain and _is_birth_and_death(design) else of_any_scheme(design, measure)


def _is_birth_and_death(design: Design) -> bool:
    """Deferred repair counts too: its cycle is a pure birth process, and then a repair that no MTBF affects."""
    if len(counts := design.counts) > 1:
        return False
    (part,) = counts
    repair = design.repair_time(part)
    return repair is None or bool(repair.rate)


def relaxed(
    figures: "Metrics", effects: Sequence[Effect], lows: Sequence[Design], highs: Sequence[Design]
) -> "Metrics":
    """Bounds for MTBFs anywhere from those of `lows` to those of `highs`, from `figures` for those of `highs`."""
    ratios, added = np.array([_rise(low, high) for low, high in zip(lows, highs, strict=True)]).T
    by_terms = ratios ** -np.array([float(len(design.lineup)) for design in lows])
    bounds = {name: figure if name in _CHANCES else figure * by_terms for name, figure in figures.items()}
    if "unreliability" in figures:
        exponents = np.where(np.array(effects) == "monotone", 0.0, added * (lows[0].block.mission_time or 0.0))
        bounds["unreliability"] = figures["unreliability"] * np.exp(-exponents)
        bounds["reliability"] = figures["reliability"] - figures["unreliability"] * np.expm1(-exponents)
    return bounds


def _rise(low: Design, high: Design) -> tuple[float, float]:
    """The greatest ratio by which a failure rate can rise, and the most that all of them can rise by together."""
    ratio, added = 1.0, 0.0
    for index in set(low.lineup):
        part, longest = low.block.parts[index], high.block.parts[index].life
        if part.mtbf_levels and part.life and longest:
            ratio = max(ratio, longest.mean / part.life.mean)
            # A common cause is one more source of failures, beside the units themselves.
            sources = low.lineup.count(index) + bool(part.common_cause)
            added += sources * (1 / part.life.mean - 1 / longest.mean)
    return ratio, added
