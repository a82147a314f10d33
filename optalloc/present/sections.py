"""The further sections of a result's output, each from the module that knows its subject."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from optalloc.present import capacity, fault_tree, safety, stock, uncertainty, upgrade
from optalloc.present.tables import Section

if TYPE_CHECKING:
    from optalloc.model.result import Result

_SUBJECTS: Sequence[Callable[["Result"], Sequence[Section]]] = (
    upgrade.sections,
    fault_tree.sections,
    capacity.sections,
    safety.sections,
    stock.sections,
    uncertainty.sections,
)


def sections_of(result: "Result") -> list[Section]:
    return [section for subject in _SUBJECTS for section in subject(result)]
