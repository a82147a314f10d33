"""The errors that bad input raises."""

import difflib
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """Input that cannot be used: where it is, what is wrong, and what to do instead.

    Args:
        cause: What is wrong.
        remedy: What to do instead.
        file: The file that holds the fault, if any.
        subsystem: The subsystem that holds it.
        part: The part that holds it.
        place: Its key, or its row and column.

    Example:
        >>> try:
        ...     optalloc.Part(name="A", reliability=95)
        ... except optalloc.InputError as error:
        ...     print(error.place, error.cause)
        reliability 95 is not a probability
    """

    def __init__(
        self,
        cause: str,
        remedy: str = "",
        *,
        file: str | None = None,
        subsystem: str | None = None,
        part: str | None = None,
        place: str | None = None,
    ) -> None:
        super().__init__(cause)
        self.cause, self.remedy = cause, remedy
        self.file, self.subsystem, self.part, self.place = file, subsystem, part, place

    def __str__(self) -> str:
        inside = [
            self.subsystem is not None and f'subsystem "{self.subsystem}"',
            self.part is not None and f'part "{self.part}"',
            self.place,
        ]
        where = [self.file, ", ".join(step for step in inside if step)]
        text = ": ".join(piece for piece in (*where, self.cause) if piece)
        return f"{text}. {self.remedy}" if self.remedy else text


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest match, or else the names that exist."""
    names = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold(), names, n=1)
    if near:
        return f'Did you mean "{names[near[0]]}"?'
    return f"Use one of: {first_few(list(names.values()), 30)}." if names else "Remove it."


def first_few(names: Sequence[str], most: int) -> str:
    """As in "A, B and 7 more"."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


class NoExactModel(InputError):
    """A design that makes sense and can be simulated, but has no exact model or is past a size limit.

    It takes the same arguments as `InputError`.

    Example:
        >>> issubclass(optalloc.NoExactModel, optalloc.InputError)
        True
    """


def refuse_warnings(warnings: Sequence[str], file: str | None = None) -> None:
    """Turn warnings into an error, as `strict` asks."""
    if warnings:
        cause = "strict mode allows no warning, and there " + (
            "is one" if len(warnings) == 1 else f"are {len(warnings)}"
        )
        raise InputError(
            cause, "".join(["Settle each, or run without strict.", *(f"\n- {w}" for w in warnings)]), file=file
        )
