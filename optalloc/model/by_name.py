"""A list of subsystems that can also be indexed by name."""

from typing import Any, TypeVar

from optalloc.model.errors import suggest

Named = TypeVar("Named")


class ByName(list[Named]):
    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, str):
            return super().__getitem__(index)
        names = [getattr(each, "name", None) or "" for each in self]
        if index not in names:
            raise KeyError(f'There is no subsystem "{index}". {suggest(index, names)}')
        return super().__getitem__(names.index(index))
