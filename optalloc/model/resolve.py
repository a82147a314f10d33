"""From subsystems as written to blocks, with the checks that hold for every scheme."""

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from optalloc.model import fitting, registry, safety, use_curves
from optalloc.model.blocks import Counts, Levels, ResolvedPart, ResolvedSubsystem, Span, Template, Transition
from optalloc.model.demand import Demand
from optalloc.model.distribution import duration
from optalloc.model.durations import Duration, exponential
from optalloc.model.errors import InputError, suggest
from optalloc.model.keys import Key
from optalloc.model.rate_spread import resolve_rate
from optalloc.model.site_values import settle_site_values
from optalloc.model.sites import Supply
from optalloc.model.subsystem import Part, Subsystem, key_named
from optalloc.model.units import to_rate, to_time
from optalloc.model.values import MAX_UNITS, RUN_TO_FAILURE, Range, amount

_LIVES = (
    "reliability",
    "unreliability",
    "availability",
    "unavailability",
    "mtbf",
    "failure_rate",
    "life",
    "demand_rate",
)
FAILURE_DATA = frozenset({*_LIVES, "failures", "lambda_du", "pfd"})
"""The keys of a part that say how it fails. It needs one of them."""
_PLAIN_KEYS = frozenset({"name", "scheme", "parts", "units", "required", "mixing"})
_PLAIN_PART_KEYS = frozenset(_LIVES) - {"life", "demand_rate"}
_LABELS_AND_USES = frozenset({"name", "description", "uses"})
_PART_FIELDS = frozenset(field.name for field in dataclasses.fields(ResolvedPart))
_BLOCK_FIELDS = frozenset(field.name for field in dataclasses.fields(ResolvedSubsystem))


@functools.lru_cache(maxsize=1024)
def complement(probability: float) -> float:
    """One minus a probability, as it was written in decimals."""
    return float(1 - Fraction(repr(probability)))


def first_repeat(names: Iterable[str]) -> str | None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            return name
        seen.add(name)
    return None


def _holds_stock(scheme: str | tuple[str, ...]) -> bool:
    return bool(registry.scheme_named(scheme if isinstance(scheme, str) else scheme[0]).tags.holds_stock)


def given_keys(spec: Part | Subsystem) -> dict[str, Any]:
    fields = vars(spec) | spec.model_extra if spec.model_extra else vars(spec)
    return {key: fields[key] for key in sorted(spec.model_fields_set) if fields[key] is not None}


@dataclass(frozen=True)
class Resolver:
    unit_hours: float
    mission_time: float | None
    supply: Supply
    defaults: dict[str, Any]
    uncertainty: bool = False
    demand: Demand | None = None
    _templates: dict[Hashable, Template] = dataclasses.field(default_factory=dict, init=False)

    def block(self, subsystem: Subsystem) -> ResolvedSubsystem:
        try:
            return self._block(given_keys(subsystem))
        except InputError as error:
            error.subsystem = subsystem.name
            raise

    def _block(self, own: dict[str, Any]) -> ResolvedSubsystem:
        keys = self.defaults | own
        if "lineup" in own and "units" not in own:
            keys.pop("units", None)
        if "units" in own and "lineup" not in own:
            keys.pop("lineup", None)
        own_costs = dict(own["costs"]) if "costs" in own else {}
        costs = dict(keys.pop("costs", ()))
        costs = {key: value for key, value in costs.items() if value is not None}
        given = frozenset(own).union(f"costs.{key}" for key in costs if own_costs) - {"costs"}
        inherited = frozenset(keys).union(f"costs.{key}" for key in costs) - given

        parts = tuple(self._part(part) for part in keys.pop("parts", ()))
        if len(parts) > 1 and (repeat := first_repeat(part.name for part in parts)):
            raise InputError(f'two parts are named "{repeat}"', "Give each its own name.")
        if beta := keys.pop("common_cause", None):
            for part in parts:
                part.common_cause = part.common_cause if "common_cause" in part.given else beta
        if self.defaults:
            safety.drop_idle_defaults(keys, own, parts, costs)
        if all_warm := keys.get("warm") == "all":
            keys["warm"] = Range()
        scheme = keys.pop("scheme", "active")
        fitting.settle_leaving_out((scheme,) if isinstance(scheme, str) else scheme, keys)
        if any("obsolete" in part.values for part in parts) and not _holds_stock(scheme):
            parts = fitting.without_unobtainable(parts, keys)
        if "existing" in keys:
            keys["existing"] = fitting.existing_counts(keys["existing"], parts)
        if "today" in keys:
            others = {key: value for key, value in self.defaults.items() if key not in ("today", "units", "lineup")}
            as_today = fitting.as_run_today(own, given_keys(keys["today"]))
            keys["today"] = dataclasses.replace(self, defaults=others)._block(as_today)
        if "lineup" in keys:
            keys["lineup"] = _lineup(keys["lineup"], parts)
        block = ResolvedSubsystem(
            schemes=(scheme,) if isinstance(scheme, str) else scheme,
            parts=parts,
            uncertain=self.uncertainty and any(part.rate_spread for part in parts),
            given=given,
            inherited=inherited,
            mission_time=self.mission_time,
            fleet_size=self.supply.fleet_size,
            utilisation=self.supply.utilisation,
            supply=self.supply,
            demand=self.demand,
            repair_capacity=costs.pop("repair_capacity", None),
            costs=costs,
            all_warm=all_warm,
            **_with_voting(_as_fields(self._numbers(keys), _BLOCK_FIELDS)),
        )
        _check_counts(block)
        block = fitting.within_reach(block) if any(part.most_units < MAX_UNITS for part in parts) else block
        _replace_in_no_time(block)
        block.template = self._template_if_plain(block)
        return block

    def _template_if_plain(self, block: ResolvedSubsystem) -> Template | None:
        """A plain subsystem chooses only its units, and one and the same key is all that says how its parts fail."""
        if not (block.given <= _PLAIN_KEYS and block.inherited <= _PLAIN_KEYS) or block.fitted != "always":
            return None
        # The best way to search the mixes of which several units must work depends on their figures.
        if (block.mixing and block.required > 1) or block.chooses_voting:
            return None
        kinds = {part.given - _LABELS_AND_USES for part in block.parts}
        if len(kinds) != 1 or not (kind := kinds.pop()) <= _PLAIN_PART_KEYS:
            return None
        if any(part.curves or part.mtbf_levels for part in block.parts):
            return None
        alike = (block.given, block.schemes, block.units, block.required, block.mixing, len(block.parts), kind)
        return self._templates.get(alike) or self._templates.setdefault(alike, Template(is_plain=True))

    def _part(self, part: Part) -> ResolvedPart:
        keys = given_keys(part)
        given = frozenset(keys)
        try:
            if len(lives := [key for key in _LIVES if key in keys]) > 1:
                raise InputError(f"it has both {lives[0]} and {lives[1]}", "Keep one.")
            if "mttr" in keys and "repair_time" in keys:
                raise InputError("it has both mttr and repair_time", "Keep one.")
            keys = self._numbers(keys)
            safety.restate(keys)
            if "reliability" in keys:
                keys["unreliability"] = complement(keys["reliability"])
            elif "availability" in keys:
                keys["unavailability"] = complement(keys["availability"])
            elif "unreliability" in keys:
                keys["reliability"] = complement(keys["unreliability"])
            elif "unavailability" in keys:
                keys["availability"] = complement(keys["unavailability"])
            elif "mtbf" in keys:
                use_curves.settle_mtbf(keys)
                keys["life"] = exponential(keys.pop("mtbf"))
            elif "failure_rate" in keys:
                rate = keys.pop("failure_rate")
                keys["life"] = exponential(1 / rate if rate else math.inf)
            elif "demand_rate" in keys:
                _check_demand_rate(keys)
                keys["life"] = life_of_demand(keys["demand_rate"], keys.get("installed", 1), self.supply)
            elif "life" in keys and keys["life"].mean == 0:
                raise InputError("the life is 0", "Give a positive life.", place="life")
            if "at_sites" in keys:
                settle_site_values(keys, self.supply, self.unit_hours)
            resolve_rate(keys, self.uncertainty)
            if "mttr" in keys:
                keys["repair_time"] = exponential(keys.pop("mttr"))
            if use_curves.UseCurve in map(type, keys.get("uses", {}).values()):
                use_curves.settle_uses(keys)
            if "duty_cycle" in keys:
                _apply_duty_cycle(keys)
        except InputError as error:
            error.part = part.name
            raise
        return ResolvedPart(given=given, uses=keys.pop("uses", {}), **_as_fields(keys, _PART_FIELDS))

    def _numbers(self, keys: dict[str, Any]) -> dict[str, Any]:
        done = {}
        for key, value in keys.items():
            try:
                done[key] = self._number(key, value, keys)
            except InputError as error:
                error.place = error.place or key
                raise
        return done

    def _number(self, key: str, value: Any, keys: dict[str, Any]) -> Any:
        match key:
            case "parameters":
                return {name: _levels(levels, self._rate) for name, levels in value.items()}
            case "announced":
                return value if isinstance(value, tuple) else (value,)
            case "fitted":
                return value
            case "down":
                return tuple(value)
            case "transitions":
                return tuple(self._transition(row, keys.get("parameters", {})) for row in value)
        return self._by_kind(key_named(key), value)

    def _by_kind(self, key: Key, value: Any) -> Any:
        if key.kind == "duration":
            return duration(value, self.unit_hours)
        convert: Callable[[Any], Any] = (
            self._time if key.kind == "time" else self._rate if key.kind == "rate" else _same
        )
        if not key.is_decision:
            return convert(value)
        return _counts(value, key.least) if key.kind == "count" else _levels(value, convert)

    def _transition(self, row: tuple[Any, ...], parameters: dict[str, Any]) -> Transition:
        source, target, rate, *cost = row
        if isinstance(rate, str) and rate not in parameters:
            try:
                rate = amount(self._rate(rate))
            except InputError as error:
                if rate.lstrip()[:1] in "+-.0123456789":
                    raise
                remedy = suggest(rate, parameters) if parameters else "Add it to parameters."
                raise InputError(f'"{rate}" is neither a rate nor a parameter', remedy) from error
        return Transition(source, target, rate, sum(cost))

    def _time(self, value: float | str) -> float:
        return math.inf if value == RUN_TO_FAILURE else to_time(value, self.unit_hours)

    def _rate(self, value: float | str) -> float:
        return to_rate(value, self.unit_hours)


def life_of_demand(rate: float, installed: int, supply: Supply) -> Duration:
    """The life at which the whole fleet's positions make this demand, so that every model can start from a life."""
    return exponential(supply.fleet_size * installed * supply.utilisation / rate if rate else math.inf)


def _check_demand_rate(keys: dict[str, Any]) -> None:
    for key in ("duty_cycle", "life_limit", "failures", "exposure"):
        if key in keys:
            cause = "a demand_rate already counts every removal, for whatever cause and however long the part runs"
            raise InputError(cause, f"Remove {key}, or remove demand_rate and say how the part fails.", place=key)


def _apply_duty_cycle(keys: dict[str, Any]) -> None:
    """Restate what is given in the part's own running time in the system's, which is the time that schemes use."""
    duty = keys["duty_cycle"]
    for plain in ("reliability", "availability"):
        if plain in keys and duty < 1:
            remedy = f"Give mtbf, failure_rate or life, or allow for the duty cycle in the {plain} itself."
            raise InputError(f"a plain {plain} has no running time to take a share of", remedy, place="duty_cycle")
    if "life" in keys:
        keys["life"] = keys["life"].stretched(1 / duty)
    if "life_limit" in keys:
        keys["life_limit"] /= duty
    for rate in keys.keys() & {"alone_failure_rate", "lambda_safe"}:
        keys[rate] *= duty


def _same(value: Any) -> Any:
    return value


def _as_fields(keys: dict[str, Any], fields: frozenset[str]) -> dict[str, Any]:
    """A key that has no field of its own is kept in `values`."""
    if keys.keys() <= fields:
        return keys
    others = {key: value for key, value in keys.items() if key not in fields}
    return {key: value for key, value in keys.items() if key in fields} | {"values": others}


def _with_voting(fields: dict[str, Any]) -> dict[str, Any]:
    """The field `required` is the least that is open. Where there is a choice, all of it is kept in `values`."""
    if (votings := fields.get("required")) is None:
        return fields
    if votings.low != votings.high:
        fields["values"] = fields.get("values", {}) | {"required": votings}
    return fields | {"required": votings.low}


def _lineup(names: Iterable[str], parts: tuple[ResolvedPart, ...]) -> tuple[int, ...]:
    index = {part.name: place for place, part in enumerate(parts)}
    for name in names:
        if name not in index:
            raise InputError(f'there is no part "{name}"', suggest(name, index), place="lineup")
    if not (lineup := tuple(index[name] for name in names)):
        raise InputError("the lineup is empty", "Name each unit's part, in order.", place="lineup")
    return lineup


def _in_order(low: float, high: float) -> None:
    if low > high:
        raise InputError(f"min {low:g} is above max {high:g}", "Swap them, or widen the range.")


def _counts(value: Any, least: int) -> Counts:
    if isinstance(value, Range):
        low, high = int(value.min or least), None if value.max is None else int(value.max)
        _in_order(low, math.inf if high is None else high)
        return Counts(low, high)
    if isinstance(value, tuple):
        return Counts(min(value), max(value), tuple(sorted(value)))
    return Counts(value, value)


def _levels(value: Any, convert: Callable[[float | str], float]) -> Levels:
    if not isinstance(value, Range):
        return tuple(sorted({convert(level) for level in value})) if isinstance(value, tuple) else (convert(value),)
    if value.min is None or value.max is None or math.inf in (low := convert(value.min), high := convert(value.max)):
        raise InputError("a continuous range needs two finite ends", "Give both min and max.")
    _in_order(low, high)
    return Span(low, high) if low < high else (low,)


def _replace_in_no_time(block: ResolvedSubsystem) -> None:
    """Age replacement is often posed with costs alone. With no spare unit, that leaves its reliability as it was."""
    most = len(block.lineup) if block.lineup else block.units and block.units.high
    priced = block.pm_interval and block.costs.keys() & {"preventive", "corrective"}
    untimed = block.repair is None and block.pm_time is None and block.repair_of(block.parts) == "none"
    if priced and untimed and most == block.required:
        for part in block.parts:
            part.repair_time = exponential(0.0)


def _check_counts(block: ResolvedSubsystem) -> None:
    most = None if block.units is None else block.units.high
    if block.lineup is not None:
        most = len(block.lineup)
        if block.units is not None and not block.units.within(most, most):
            raise block.error(f"the lineup has {most} units, which units does not allow", "Remove units.", key="units")
    if most is not None and block.required > most:
        raise block.error(
            f"{block.required} units are required, but there are at most {most}",
            "Lower required or raise units, which counts every unit, spares included.",
            key="required",
        )
