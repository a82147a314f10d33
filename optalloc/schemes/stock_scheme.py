"""What a scheme has besides, if it chooses spares for a shelf and not units to fit."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

from optalloc.model.blocks import Design, ResolvedSubsystem
from optalloc.model.result import Result
from optalloc.schemes import scheme_named
from optalloc.schemes.base import Scheme, Tags


class StockScheme(Scheme):
    """Its decision is `Design.stock`, and it has no outages to count.

    Parts lists run to tens of thousands of rows, so it promises that rows which fill the same columns have the same
    measures, warnings, assumptions and source of candidates. One row then answers for all: see `allocate.templates`.
    """

    tags = Tags(holds_stock=True, averages_rates=True)

    @abstractmethod
    def sets_bought(self, design: Design) -> int:
        """How many times the design's part is charged to the resources."""

    @abstractmethod
    def figures_pass(self, blocks: Sequence[ResolvedSubsystem]) -> bool:
        """Whether `check` is sure to pass all these rows of a long list, as it has passed one of each template."""

    @abstractmethod
    def reported_in_columns(self, designs: Sequence[Design]) -> dict[str, list[Any]]:
        """The fields of `SubsystemResult` that may differ between rows of one template."""

    @abstractmethod
    def completed(self, result: Result) -> Result:
        """A result that has designs of this scheme, with whatever they give only when taken together."""

    def chargeable(self, block: ResolvedSubsystem) -> set[str]:
        return {"per_spare"}

    def why_no_mtbf(self, block: ResolvedSubsystem) -> tuple[str, str]:
        return "a stock has no MTBF", "Use availability or reliability instead."

    def recovers(self, design: Design) -> bool:
        return False


def stock_scheme(name: str) -> StockScheme | None:
    """The scheme of that name, if it holds stock."""
    scheme = scheme_named(name)
    return scheme if isinstance(scheme, StockScheme) else None
