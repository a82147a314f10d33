"""What may be fitted in a subsystem besides new units at a flat price: nothing at all, or the units it has today."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from optalloc.model.blocks import Counts, ResolvedPart, ResolvedSubsystem
from optalloc.model.errors import InputError, suggest
from optalloc.model.registry import scheme_named
from optalloc.model.subsystem import key_named
from optalloc.model.values import MAX_UNITS, Range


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


def without_unobtainable(parts: tuple[ResolvedPart, ...], keys: dict[str, Any]) -> tuple[ResolvedPart, ...]:
    """Hold each obsolete part to its existing units, and leave it out if it has none. `keys` are the subsystem's."""
    existing = keys.get("existing") or {}
    for part in (part for part in parts if part.values.get("obsolete")):
        part.obtainable = existing.get(part.name, 0)
    gone = {part.name for part in parts if not part.obtainable}
    if len(gone) == len(parts) > 0 or not gone.isdisjoint(keys.get("lineup", ())):
        name = min(gone.intersection(keys.get("lineup", ())) or gone)
        remedy = f"Give its units in existing, as in existing = {{ {name} = 2 }}, or use a part that can be had."
        raise InputError("it is obsolete, and none exists", remedy, part=name, place="obsolete")
    if gone and existing:
        keys["existing"] = {name: count for name, count in existing.items() if name not in gone}
    return tuple(part for part in parts if part.obtainable)


def within_reach(block: ResolvedSubsystem) -> ResolvedSubsystem:
    """The subsystem with no more units than exist of its obsolete parts, or than its `by_count` lists reach."""

    def too_few(wanted: str, most: int, parts: Sequence[ResolvedPart], part: ResolvedPart | None = None) -> InputError:
        if any(each.most_units == each.obtainable for each in parts):
            remedy = "List a part that can still be had" + ", and set mixing = true" * (not block.mixing) + "."
            return block.error(f"{wanted}, and only {most} can be had", remedy, key="obsolete", part=part)
        return block.error(f"{wanted}, and by_count stops at {most}", "Make by_count longer.", key="uses", part=part)

    for index, part in enumerate(block.parts):
        if block.lineup is not None and block.lineup.count(index) > part.most_units:
            raise too_few(f"the lineup has {block.lineup.count(index)} of them", part.most_units, [part], part)
    if block.lineup is not None or any(part.most_units == MAX_UNITS for part in block.parts):
        return block
    most = (sum if block.mixing else max)(part.most_units for part in block.parts)
    units = block.units or Counts(1, None)
    if (least := max(units.low, block.required)) > most:
        raise too_few(f"at least {least} units are needed", most, block.parts)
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
