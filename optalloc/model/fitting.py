"""What may be fitted in a subsystem besides new units at a flat price: nothing at all, or the units it has today."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from optalloc.model.blocks import Counts, ResolvedPart, ResolvedSubsystem
from optalloc.model.errors import InputError, suggest
from optalloc.model.registry import scheme_named
from optalloc.model.subsystem import key_named
from optalloc.model.values import Range


def settle_leaving_out(schemes: tuple[str, ...], keys: dict[str, Any]) -> None:
    """Where `units` allows 0, move that to `fitted` in `keys`, so that no scheme ever sees a count of 0."""
    units = keys.get("units")
    others: Range | tuple[int, ...] | None
    if isinstance(units, Range) and not units.min and 0 in (units.min, units.max):
        others = None if units.max == 0 else Range(None, units.max)
    elif isinstance(units, tuple) and 0 in units:
        others = tuple(count for count in units if count) or None
    elif units == 0:
        others = None
    else:
        return
    if others is None:
        del keys["units"]
    else:
        keys["units"] = others
    if any("units" in scheme_named(name).keys for name in schemes):
        keys["fitted"] = "never" if others is None else "optional"


def existing_counts(given: Mapping[str, int], parts: tuple[ResolvedPart, ...]) -> tuple[int, ...]:
    """How many units of each part are there today."""
    known = {part.name: part for part in parts}
    for name, count in given.items():
        if name not in known:
            remedy = suggest(name, known) if known else "List the types of unit in parts."
            raise InputError(f'there is no part "{name}"', remedy, place="existing")
        if count and known[name].mtbf_levels:
            remedy = "List today's unit as a part of its own, with its one MTBF."
            raise InputError(f'"{name}" exists, so its MTBF cannot be chosen', remedy, place="existing")
        if count > (most := known[name].most_units):
            cause = f'there are {count} units of "{name}", and its by_count stops at {most}'
            raise InputError(cause, "Make by_count longer.", place="existing")
    return tuple(given.get(part.name, 0) for part in parts)


def as_run_today(keys: Mapping[str, Any], today: Mapping[str, Any]) -> dict[str, Any]:
    """A subsystem's own `keys`, with those that `today` gives in their place."""
    for key, value in today.items():
        if key in ("name", "parts", "units", "existing", "today"):
            remedy = "Give today's units in existing, and here only settings such as scheme, crews or warm."
            raise InputError(f"{key} is not one of today's settings", remedy, place=f"today.{key}")
        chosen = key == "scheme" or key_named(key).is_decision
        levels = value.values() if key == "parameters" else [value] * chosen
        if any(isinstance(level, Range | tuple) for level in levels):
            raise InputError("today it has only one value", "Give that value.", place=f"today.{key}")
    merged = {key: value for key, value in keys.items() if key not in ("today", "units", "lineup")} | dict(today)
    if "parameters" in today:
        merged["parameters"] = {**keys.get("parameters", {}), **today["parameters"]}
    return merged


def as_of_today(block: ResolvedSubsystem) -> ResolvedSubsystem:
    """The subsystem with today's settings. It takes the place of the problem's own wherever designs are evaluated."""
    return block if block.today is None else replace(block.today, origin=block)


def within_price_lists(block: ResolvedSubsystem) -> ResolvedSubsystem:
    """The subsystem with no more units than its parts' `by_count` lists reach."""
    for index, part in enumerate(block.parts):
        if block.lineup is not None and block.lineup.count(index) > part.most_units:
            cause = f"the lineup has {block.lineup.count(index)} of them, and by_count stops at {part.most_units}"
            raise block.error(cause, "Make by_count longer.", key="uses", part=part)
    if not all(part.curves and any(curve.by_count for curve in part.curves.values()) for part in block.parts):
        return block
    if block.lineup is not None:
        return block
    most = (sum if block.mixing else max)(part.most_units for part in block.parts)
    units = block.units or Counts(1, None)
    if (least := max(units.low, block.required)) > most:
        cause = f"at least {least} units are needed, and by_count stops at {most}"
        raise block.error(cause, "Make by_count longer.", key="uses")
    listed = units.listed and tuple(units.within(0, most))
    return replace(block, units=Counts(units.low, listed[-1] if listed else min(units.high or most, most), listed))


def check_stock_is_linear(block: ResolvedSubsystem) -> None:
    """Spares for a shelf are bought at one price each, and have keys of their own for what is there today."""
    if block.existing is not None or block.today is not None:
        key = "today" if block.existing is None else "existing"
        raise block.error("it is for fitted units, not for a stock", "Give the part's owned instead.", key=key)
    for part in block.parts:
        if part.mtbf_levels:
            remedy = "Give one MTBF, and compare others with `optalloc sweep`."
            raise block.error("a stocked part's MTBF cannot be chosen", remedy, key="mtbf", part=part)
        if part.curves:
            remedy = "Give what one spare uses."
            raise block.error("by_count is for fitted units, not for a stock", remedy, key="uses", part=part)
