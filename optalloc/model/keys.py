"""The declaration of a key: what it means, what kind of value it takes, and what a table may call it.

A key is declared once. Its check, its conversion to the problem's unit of time, its table column, its place in a
sensitivity study, its row in a result, the JSON Schema and the reference tables all derive from that declaration.

A key that ships with optalloc is declared on `Part` or `Subsystem` with `declare`, so that editors complete it. A
scheme may also declare keys in its own module, as a `Parameter` or a `Decision`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import Field

from optalloc.model import registry, values
from optalloc.model.distribution import random_time

Owner = Literal["part", "subsystem"]
Kind = Literal["time", "rate", "duration", "probability", "success", "count", "amount", "flag", "word", "other"]
"""A `duration` is a distribution of time. A `success` is a probability near 1, which is varied by its complement."""

ALWAYS_READ = frozenset(
    {"name", "scheme", "parts", "existing", "today", "description", "duty_cycle", "uses", "upkeep", "obsolete"}
)
"""The keys that hold under every scheme, without its naming them."""

_CHECKS: Mapping[str, Callable[[Any], Any]] = {
    "time": values.time,
    "rate": values.rate,
    "duration": random_time,
    "probability": values.probability,
    "success": values.probability,
    "count": values.count,
    "amount": values.amount,
    "flag": values.flag,
    "word": values.label,
}


@dataclass(frozen=True)
class Key:
    name: str
    kind: Kind
    help: str
    """One or more whole sentences, for the manual and for editors."""
    on: Owner = "subsystem"
    default: Any = None
    """What a scheme reads where the key is not given. A time or a rate is in the problem's unit."""
    label: str = ""
    """Its name in output, where that is not just `name` with spaces."""
    headings: str = ""
    """What a table may call it besides `name`, separated by commas, the most telling first."""
    least: int = 0
    """For a count, the least that has a meaning."""
    is_decision: bool = False
    """Whether it also takes a list or a range to choose from."""

    @property
    def title(self) -> str:
        return self.label or self.name.replace("_", " ")

    def check_one(self, value: Any) -> Any:
        """Check a single value of its kind."""
        return values.count(value, self.least) if self.kind == "count" else _CHECKS[self.kind](value)

    def check(self, value: Any) -> Any:
        """Check what a problem gives for it, which for a decision may be a list or a range."""
        return values.choice_of(self.check_one)(value) if self.is_decision else self.check_one(value)


@dataclass(frozen=True)
class Parameter(Key):
    """A given figure of a scheme's own. Read it with `KEY.of(block)` or `KEY.of(part)`."""

    def of(self, owner: Any) -> Any:
        return owner.values.get(self.name, self.default)


@dataclass(frozen=True)
class Decision(Key):
    """A count, time, rate or amount of a subsystem that the optimiser chooses. Read it with `design.level(name)`."""

    is_decision: bool = True


def declare(kind: Kind, help: str, **details: Any) -> Any:
    """An optional field of `Part` or `Subsystem`. The field gives the key its name, and its annotation the check."""
    field: Any = Field(default=None, description=help)
    field.metadata.append(Key("", kind, help, **details))
    return field


@registry.cached_until_registered
def scheme_keys() -> Mapping[str, Key]:
    """The keys that schemes declare in their own modules, by name.

    This loads every scheme, which takes time, so call it only for a key that `Part` and `Subsystem` do not have.
    """
    return {key.name: key for name in registry.scheme_names() for key in registry.scheme_named(name).declares}
