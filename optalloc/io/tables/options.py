"""What a table is read with: the user's options, and what the rest of the problem needs of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from optalloc.model.spec import Spec
from optalloc.model.values import Count, Name

SKIP = "skip"


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int) else value


_Text = Annotated[Name, BeforeValidator(_as_text)]


class TableOptions(Spec):
    """The keys of `parts_file`."""

    path: Any
    sheet: _Text | None = None
    encoding: Name | None = None
    decimal: Literal[".", ","] | None = None
    columns: Mapping[Name, _Text] = Field(default_factory=dict)
    units: Mapping[Name, Name] = Field(default_factory=dict)
    blanks: Mapping[Name, Any] = Field(default_factory=dict)
    repeats: Literal["add", "first", "last", "separate"] | None = None
    ignore: Annotated[Sequence[_Text], BeforeValidator(_as_list)] = ()
    skip_rows: Annotated[Sequence[Count], BeforeValidator(_as_list)] = ()


@dataclass(frozen=True)
class Context:
    """The problem that a table is read for, before it has been validated."""

    data: Mapping[str, Any]
    """Its keys, as a problem file has them."""
    time_unit: str
    defaults: Mapping[str, Any]
    written: Mapping[str, Mapping[str, Any]]
    """Its `[[subsystem]]` entries, by name."""
    resources: Sequence[str]
    """Those that are limited or minimized."""
    other_parts: bool
    """Whether part keys also come from outside the table."""

    @property
    def has_objective(self) -> bool:
        return "maximize" in self.data or "minimize" in self.data

    def wants(self, measure: str) -> bool:
        require = self.data.get("require")
        return self.data.get("maximize") == measure or (isinstance(require, Mapping) and measure in require)

    @property
    def is_kit(self) -> bool:
        """Whether stock is for a mission, with no resupply."""
        return self.wants("reliability") and not self.wants("availability")
