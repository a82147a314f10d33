"""The numbers in a problem that may be in doubt, and each one moved by a share."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from optalloc.model.distribution import Distribution, duration
from optalloc.model.overrides import apply_overrides
from optalloc.model.problem import Problem
from optalloc.model.subsystem import Subsystem, key_named
from optalloc.model.units import to_rate, to_time
from optalloc.model.values import RUN_TO_FAILURE
from optalloc.model.wording import capital, cause, label
from optalloc.studies.designs import with_blocks

_TOP_KINDS = {"mission_time": "time", "utilisation": "share", "downtime_cost": "amount", "revenue": "amount"}
_REQUIRE_KINDS = {"reliability": "success", "availability": "success", "mtbf": "time"}
_MOVED_AS = {
    "time": "time",
    "duration": "time",
    "rate": "rate",
    "success": "success",
    "probability": "share",
    "amount": "amount",
}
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

    def moved(self, factor: float) -> Any:
        """A chance of success moves by its complement, and a distribution is stretched."""
        given = self.given
        if isinstance(given, Mapping):
            times = given.keys() & {"mean", "scale", "value", "shift"}
            stretched = {key: to_time(given[key], self.unit_hours) * factor for key in times}
            return {**given, **stretched, **({"mu": given["mu"] + math.log(factor)} if "mu" in given else {})}
        if hasattr(given, "isf"):
            names = [*(given.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
            keys = {"loc": 0.0, "scale": 1.0, **dict(zip(names, given.args, strict=False)), **given.kwds}
            return given.dist(**keys | {key: keys[key] * factor for key in ("loc", "scale")})
        number, by = Decimal(repr(self.size(given))), Decimal(f"{factor:.15g}")
        if self.kind == "success":
            return max(0.0, float(1 - (1 - number) * (2 - by)))
        return min(1.0, float(number * by)) if self.kind == "share" else float(number * by)

    def size(self, value: Any) -> float:
        """In the problem's unit of time. For a distribution, its mean."""
        if isinstance(value, Mapping) or hasattr(value, "isf"):
            return duration(
                Distribution.from_dict(value) if isinstance(value, Mapping) else value, self.unit_hours
            ).mean
        return (to_rate if self.kind == "rate" else to_time)(value, self.unit_hours)

    def alone(self, problem: Problem, factor: float) -> Problem:
        """Its subsystem as a problem by itself."""
        assert self.place is not None
        data = apply_overrides(problem.subsystems[self.place].to_dict(), {self.key: self.moved(factor)})
        return with_blocks(problem, None, subsystems=(Subsystem.from_dict(data),), structure=None)

    def applied(self, problem: Problem, factor: float) -> Problem:
        """As `Problem.replace`, without resolving the subsystems that it does not touch."""
        if self.key.startswith("limits."):
            limits = {**problem.limits, self.key.removeprefix("limits."): self.moved(factor)}
            return with_blocks(problem, problem.blocks, limits=limits)
        if self.place is None:
            return problem.replace({self.key: self.moved(factor)})
        one, blocks, subsystems = self.alone(problem, factor), list(problem.blocks), list(problem.subsystems)
        blocks[self.place], subsystems[self.place] = one.blocks[0], one.subsystems[0]
        return with_blocks(problem, blocks, subsystems=subsystems)


def _in_words(key: str) -> str:
    table, _, rest = key.partition(".")
    if table == "transitions":
        number, _, column = rest.partition(".")
        return f"{'rate' if column == '2' else 'cost'} of transition {int(number) + 1}"
    if table == "defaults":
        return f"default {_in_words(rest)}"
    phrases = {
        "limits": f"{rest} limit",
        "require": f"required {label(rest)}",
        "uses": f"unit {rest}",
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
    found = (Input(key, prefix + key, kind, given, place, problem.unit_hours) for key, kind, given in _walk(data, ""))
    return [each for each in found if each.size(each.given) != (1 if each.kind == "success" else 0)]


def _walk(table: Mapping[str, Any], path: str) -> Iterator[tuple[str, str, Any]]:
    for key, value in table.items():
        here = path + key
        if key in ("require", "economics", "fleet", "defaults"):
            yield from _walk(value, f"{here}.")
        elif key == "parts":
            for part in value:
                yield from _walk(part, f"{here}.{part['name']}.")
        elif key == "transitions":
            yield from _transitions(value, here)
        elif key in _TABLES:
            for name, entry in value.items():
                if isinstance(entry, Mapping) and "coefficient" in entry:
                    yield f"{here}.{name}.coefficient", "amount", entry["coefficient"]
                elif _is_fixed(entry):
                    yield f"{here}.{name}", _TABLES[key], entry
        elif (kind := _kind_of(key, path)) and _is_fixed(value):
            yield here, kind, value


def _kind_of(key: str, path: str) -> str | None:
    if path == "require.":
        return _REQUIRE_KINDS.get(key)
    if path in ("economics.", "fleet.") or (not path and (key in Problem.model_fields or key == "subsystem")):
        return _TOP_KINDS.get(key)
    return _MOVED_AS.get(key_named(key).kind)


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
