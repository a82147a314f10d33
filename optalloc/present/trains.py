"""The copies of each train, in the field's words."""

from typing import TYPE_CHECKING

from optalloc.model.wording import listed

if TYPE_CHECKING:
    from optalloc.model.records import TrainCopies
    from optalloc.model.result import Result


def facts(result: "Result") -> list[tuple[str, str]]:
    return [("Train", f"{train['name']}: {in_words(train)}") for train in result.trains or ()]


def in_words(train: "TrainCopies") -> str:
    """As in "N+1 (2oo3), 3 copies of which 2 must work, sharing feed"."""
    copies, required = train["copies"], train["required"]
    count = f"{copies} copies of which {'all' if required == copies else required} must work"
    shared = f", sharing {listed(train['shared'])}" if train["shared"] and copies > 1 else ""
    return f"{train['arrangement']}, {count if copies > 1 else 'one copy'}{shared}"
