"""The numbers in a problem that may be in doubt, and each one moved by a share."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from optalloc.model.distribution import Distribution, duration
from optalloc.model.overrides import apply_overrides
from optalloc.model.problem import Problem
from optalloc.model.rate_spread import MAX_ERROR_FACTOR
from optalloc.model.subsystem import Subsystem, key_named
from optalloc.model.units import short_name, to_rate, to_time
from optalloc.model.values import RUN_TO_FAILURE
from optalloc.model.wording import capital, cause, label
from optalloc.present import money
from optalloc.studies.variations import Variations

FAMILIES = {
    "failure rates": (
        "mtbf",
        "failure_rate",
        "demand_rate",
        "life",
        "exposure",
        "reliability",
        "unreliability",
        "standby_failure_rate",
        "alone_failure_rate",
        "lambda_du",
        "lambda_dd",
        "pfd",
    ),
    "repair times": ("mttr", "mrt", "repair_time", "local_repair_time"),
    "resupply times": ("resupply_time",),
}
"""The keys of a part that are apt to be wrong in the same direction for all the parts."""
_TOP_KINDS = {
    **dict.fromkeys(("mission_time", "transit_time", "service_life"), "time"),
    **dict.fromkeys(("downtime_cost", "revenue", "unserved_cost", "demand"), "amount"),
    **dict.fromkeys(("utilisation", "discount_rate"), "share"),
    "min_availability": "success",
}
_REQUIRE_KINDS = {
    **dict.fromkeys(("reliability", "availability", "production_availability", "fill_rate"), "success"),
    **dict.fromkeys(("mtbf", "mttf"), "time"),
    "unserved": "amount",
    **dict.fromkeys(("pfd", "pfd_iec"), "share"),
    **dict.fromkeys(("pfh", "spurious_trip_rate"), "rate"),
}
_MOVED_AS = {
    "time": "time",
    "duration": "time",
    "rate": "rate",
    "success": "success",
    "probability": "share",
    "amount": "amount",
}
_FROM_ONE = {"error_factor": "factor", "variance_to_mean": "ratio"}
"""These have no effect at 1, so it is their excess over 1 that moves."""
_WITH_UNIT = re.compile(r"(\d+(?:\.\d+)?(?:e[-+]?\d+)?) *(?!e[-+\d])([a-zA-Z/].*)")
_PERCENTAGES = ("require.fill_rate", "economics.discount_rate")
_MONEY_RATES = ("downtime_cost", "revenue", "upkeep", "running_cost")
_TABLES = {"limits": "amount", "uses": "amount", "costs": "amount", "state_costs": "amount", "parameters": "rate"}


@dataclass(frozen=True)
class Input:
    """`key` is from the subsystem at `place` if there is one, and else from the top of the problem."""

    key: str
    name: str
    """The whole key, as `Problem.replace` takes it."""
    kind: str
    given: Any
    place: int | None
    unit_hours: float

    def title(self, problem: Problem) -> str:
        """In plain words, as in "pump, A: MTBF"."""
        if self.place is None:
            return capital(_in_words(self.key))
        block = problem.blocks[self.place]
        named = [part.name for part in block.parts if self.key.startswith(f"parts.{part.name}.")]
        part = max(named, key=len, default="")
        owner = f"{block.name}, {part}" if part and len(block.parts) > 1 else block.name
        return f"{owner}: {_in_words(self.key.removeprefix(f'parts.{part}.'))}"

    def unit(self, problem: Problem) -> tuple[str, str]:
        """What is written before its value and after it, as in ("$", " per h")."""
        units, (*tables, last) = money.Units.of(problem), self.key.split(".")
        time = short_name(problem.time_unit if self.unit_hours == problem.unit_hours else "years")
        per_time = self.kind == "rate" or last in _MONEY_RATES
        after = f" {time}" if self.kind == "time" else f" per {time}" * per_time
        is_resource = tables[-1:] in (["uses"], ["limits"])
        if last in _MONEY_RATES or (is_resource and money.is_in_currency(units, last)):
            before, _, currency = money.in_currency(units, "0").partition("0")
            return before, currency + after
        return "", after

    def shown_as(self, problem: Problem) -> tuple[str, str, float]:
        """Its `unit` as people know it, which is the one that it was given in, and the factor on its value for that."""
        before, after = self.unit(problem)
        if (
            isinstance(self.given, str)
            and (given := _WITH_UNIT.fullmatch(self.given))
            and self.kind in ("time", "rate")
        ):
            return before, f" {given[2]}", float(given[1]) / self.value
        return ("", "%", 100.0) if self.key in _PERCENTAGES else (before, after, 1.0)

    def moved(self, factor: float) -> Any:
        """A chance of success moves by its complement, and a distribution is stretched."""
        given = self.given
        if self.kind == "levels":
            return [[level * factor, weight] for level, weight in given]
        if isinstance(given, Mapping):
            times = given.keys() & {"mean", "scale", "value", "shift"}
            stretched = {key: to_time(given[key], self.unit_hours) * factor for key in times}
            return {**given, **stretched, **({"mu": given["mu"] + math.log(factor)} if "mu" in given else {})}
        if hasattr(given, "isf"):
            names = [*(given.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
            keys = {"loc": 0.0, "scale": 1.0, **dict(zip(names, given.args, strict=False)), **given.kwds}
            return given.dist(**keys | {key: keys[key] * factor for key in ("loc", "scale")})
        number, by = Fraction(repr(self.size(given))), Fraction(f"{factor:.15g}")
        if self.kind == "success":
            return max(0.0, float(1 - (1 - number) * (2 - by)))
        if self.kind in _FROM_ONE.values():
            return min(float(1 + (number - 1) * by), MAX_ERROR_FACTOR if self.kind == "factor" else math.inf)
        return min(1.0, float(number * by)) if self.kind == "share" else float(number * by)

    def size(self, value: Any) -> float:
        """In the problem's unit of time. For a distribution, its mean, and for a demand curve, its peak."""
        if self.kind == "levels":
            return float(max(level for level, _ in value))
        if isinstance(value, Mapping) or hasattr(value, "isf"):
            return duration(
                Distribution.from_dict(value) if isinstance(value, Mapping) else value, self.unit_hours
            ).mean
        return (to_rate if self.kind == "rate" else to_time)(value, self.unit_hours)

    def alone(self, problem: Problem, factor: float) -> Problem:
        """Its subsystem as a problem by itself."""
        assert self.place is not None
        data = apply_overrides(problem.subsystems[self.place].to_dict(), {self.key: self.moved(factor)})
        return problem.with_blocks(None, subsystems=(Subsystem.from_dict(data),), structure=None)

    @property
    def value(self) -> float:
        return self.size(self.given)

    def value_at(self, factor: float) -> float:
        return self.size(self.moved(factor))

    @property
    def family(self) -> str | None:
        """The key of `FAMILIES` that it belongs to, if any."""
        last = self.key.rpartition(".")[2] if self.place is not None and ".uses." not in self.key else None
        return next((name for name, keys in FAMILIES.items() if last in keys and self.key.startswith("parts.")), None)

    def applied(self, variations: Variations, factor: float) -> Problem:
        """The whole problem, with this input moved."""
        if self.place is None:
            return variations.with_inputs({self.key: self.moved(factor)})
        return variations.with_subsystem_inputs({self.place: {self.key: self.moved(factor)}})


@dataclass(frozen=True)
class Together:
    """All the inputs of one family, moved at once. Its value is the factor on them all."""

    family: str
    members: tuple[Input, ...]
    value: float = 1.0

    @property
    def name(self) -> str:
        return f"all {self.family}"

    def title(self, problem: Problem) -> str:
        return capital(self.name)

    def shown_as(self, problem: Problem) -> tuple[str, str, float]:
        return "", "", 1.0

    def value_at(self, factor: float) -> float:
        return factor

    def applied(self, variations: Variations, factor: float) -> Problem:
        overrides: dict[int, dict[str, Any]] = defaultdict(dict)
        for each in self.members:
            # A higher failure rate is a shorter life, and a chance of success moves by 2 less its factor.
            lives = self.family == "failure rates" and each.kind == "time"
            own = 1 / factor if lives else 2 - factor if each.kind == "success" else factor
            overrides[each.place or 0][each.key] = each.moved(own)
        return variations.with_subsystem_inputs(overrides)


def families_of(problem: Problem) -> list[Together]:
    """The families that have more than one input."""
    members: dict[str | None, list[Input]] = defaultdict(list)
    for place in range(len(problem.blocks)):
        for each in inputs_of(problem, place):
            members[each.family].append(each)
    return [Together(name, tuple(members[name])) for name in FAMILIES if len(members[name]) > 1]


def title_of(problem: Problem, key: str) -> str:
    """Any dotted key in plain words, with the unit of its bare numbers, as in "Cost limit (EUR)"."""
    places = [n for n, block in enumerate(problem.blocks) if key.startswith(f"subsystem.{block.name}.")]
    place = max(places, key=lambda n: len(problem.blocks[n].name), default=None)
    if known := next((each for each in inputs_of(problem, place) if each.name == key), None):
        unit = "".join(known.unit(problem)).strip()
        return known.title(problem) + f" ({unit})" * bool(unit)
    if place is None and key.startswith("subsystem."):
        return key
    own = key if place is None else key.removeprefix(f"subsystem.{problem.blocks[place].name}.")
    return Input(own, key, "amount", None, place, problem.unit_hours).title(problem)


def _in_words(key: str) -> str:
    table, _, rest = key.partition(".")
    if table == "transitions" and rest.partition(".")[0].isdecimal():
        number, _, column = rest.partition(".")
        return f"{'rate' if column == '2' else 'cost'} of transition {int(number) + 1}"
    if table == "defaults":
        return f"default {_in_words(rest)}"
    if table in ("site", "at_sites"):
        site, _, own = rest.rpartition(".")
        return f"{site}: {label(own)}"
    phrases = {
        "limits": f"{rest} limit",
        "require": f"required {label(rest)}",
        "uses": f"unit {rest.removesuffix('.coefficient')}",
        "costs": f"cost of {cause(rest.removesuffix('.coefficient'))}",
        "state_costs": f"cost in state {rest}",
        "parameters": rest,
    }
    return phrases.get(table, label(rest or table))


def inputs_of(problem: Problem, place: int | None) -> list[Input]:
    """Those of one subsystem, or with None those of the whole problem. Counts, decisions and zeros are left out."""
    if place is None:
        prefix, data = "", problem.model_copy(update={"subsystems": (), "structure": None}).to_dict()
    else:
        prefix, data = f"subsystem.{problem.subsystems[place].name}.", problem.subsystems[place].to_dict()
    keys = _walk_top(data) if place is None else _walk(data, "")
    found = (Input(key, prefix + key, kind, given, place, problem.hours_in_unit_of(key)) for key, kind, given in keys)
    moves = (each for each in found if each.value != (1 if each.kind in ("success", *_FROM_ONE.values()) else 0))
    return [each for each in moves if each.kind != "factor" or problem.rates_are_uncertain]


def _walk_top(data: Mapping[str, Any]) -> Iterator[tuple[str, str, Any]]:
    """Each input of the whole problem, as its key, its kind and what was given."""
    for key, value in data.items():
        if key == "limits":
            yield from _walk({key: value}, "")
        elif key == "defaults":
            yield from _walk(value, "defaults.")
        elif key == "demand" and isinstance(value, list | tuple):
            yield key, "levels", value
        elif key == "site":
            for site in value:
                yield from _of_kinds(site, f"site.{site['name']}.", _TOP_KINDS)
        elif key in ("require", "economics", "fleet"):
            yield from _of_kinds(value, f"{key}.", _REQUIRE_KINDS if key == "require" else _TOP_KINDS)
        else:
            yield from _of_kinds({key: value}, "", _TOP_KINDS)


def _of_kinds(table: Mapping[str, Any], path: str, kinds: Mapping[str, str]) -> Iterator[tuple[str, str, Any]]:
    return ((path + key, kinds[key], value) for key, value in table.items() if key in kinds)


def _walk(table: Mapping[str, Any], path: str) -> Iterator[tuple[str, str, Any]]:
    """The same for the keys of a subsystem or a part."""
    for key, value in table.items():
        here = path + key
        if key == "parts":
            for part in value:
                yield from _walk(part, f"{here}.{part['name']}.")
        elif key == "at_sites":
            for site, own in value.items():
                yield from _walk(own, f"{here}.{site}.")
        elif key == "transitions":
            yield from _transitions(value, here)
        elif key in _TABLES:
            for name, entry in value.items():
                if isinstance(entry, Mapping) and (key == "uses" or "coefficient" in entry):
                    yield f"{here}.{name}.coefficient", "amount", entry.get("coefficient", 1.0)
                elif _is_fixed(entry):
                    yield f"{here}.{name}", _TABLES[key], entry
        elif (kind := _FROM_ONE.get(key) or _MOVED_AS.get(key_named(key).kind)) and _is_fixed(value):
            yield here, kind, value


def _transitions(rows: list[list[Any]], path: str) -> Iterator[tuple[str, str, Any]]:
    for number, (_, _, rate, *cost) in enumerate(rows):
        try:
            to_rate(rate)
            yield f"{path}.{number}.2", "rate", rate
        except ValueError:
            pass  # A parameter's name.
        yield from ((f"{path}.{number}.3", "amount", each) for each in cost)


def _is_fixed(value: Any) -> bool:
    if isinstance(value, Mapping):
        return "dist" in value
    return hasattr(value, "isf") or (isinstance(value, int | float | str) and value != RUN_TO_FAILURE)
