"""The schemes that a problem may name: those that ship with optalloc, and any that a program registers.

Schemes build on this package, so it cannot import them. `optalloc.catalogue` tells it how to find them instead, and
each is loaded when it is first named.
"""

import functools
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast

from optalloc.model.errors import InputError, suggest

if TYPE_CHECKING:
    from optalloc.schemes.base import Scheme

Function = TypeVar("Function", bound=Callable[..., object])


class Catalogue(NamedTuple):
    names: Callable[[], Iterable[str]]
    """Those that a problem may name without registering them."""
    load: Callable[[str], "Scheme | None"]
    """The scheme of that name as it was written, or None if there is none."""
    extend: Callable[["Scheme"], "Scheme"]
    """Adds what every scheme gains: uncertain failure rates, and units of different sizes."""


_catalogue: Catalogue
_registered: dict[str, "Scheme"] = {}
_forgetters: list[Callable[[], None]] = []


def use(catalogue: Catalogue) -> None:
    global _catalogue
    _catalogue = catalogue


def cached_until_registered(function: Function) -> Function:
    """Like `functools.cache`, for an answer that a newly registered scheme could change."""
    cached = functools.cache(function)
    _forgetters.append(cached.cache_clear)
    return cast(Function, cached)


def forget() -> None:
    for clear in _forgetters:
        clear()


def register(scheme: "Scheme") -> None:
    """Let problems name `scheme`. Registering a name again replaces its scheme, as when a notebook's cell is run again.

    Raises:
        InputError: It is not an instance of `Scheme`, or optalloc already has a scheme of that name.
    """
    if isinstance(scheme, type) or not all(hasattr(scheme, each) for each in ("name", "keys", "part_keys", "tags")):
        remedy = "Subclass Scheme, give it a name, keys and part_keys, and register an instance: register(Voter())."
        raise InputError("this is not a scheme", remedy)
    if scheme.name not in _registered and _catalogue.load(scheme.name) is not None:
        raise InputError(f'there is already a scheme "{scheme.name}"', "Give yours another name.")
    _registered[scheme.name] = scheme
    forget()


@cached_until_registered
def scheme_named(name: str) -> "Scheme":
    scheme = _registered.get(name) or _catalogue.load(name)
    if scheme is None:
        raise InputError(f'there is no scheme "{name}"', suggest(name, scheme_names()), place="scheme")
    return _catalogue.extend(scheme)


@cached_until_registered
def scheme_names() -> list[str]:
    return sorted({*_catalogue.names(), *_registered})
