"""The redundancy schemes, one module each, found by name and imported when first used."""

import functools
import importlib
from typing import TYPE_CHECKING

from optalloc.model.blocks import NOT_FITTED
from optalloc.model.errors import InputError, suggest

if TYPE_CHECKING:
    from optalloc.schemes.base import Scheme

_WRAPPERS = (("optalloc.uncertainty.scheme", "with_uncertain_rates"), ("optalloc.capacity.scheme", "with_capacities"))
"""What every scheme gains, innermost first. Like the schemes, these build on this package and are found by name."""


@functools.cache
def scheme_named(name: str) -> "Scheme":
    if name not in (*scheme_names(), NOT_FITTED):
        raise InputError(f'there is no scheme "{name}"', suggest(name, scheme_names()), place="scheme")
    scheme: Scheme = importlib.import_module(f"{__name__}.{name}").SCHEME
    for module, wrapper in _WRAPPERS:
        scheme = getattr(importlib.import_module(module), wrapper)(scheme)
    return scheme


@functools.cache
def scheme_names() -> list[str]:
    """Every module here is a scheme that a problem may name, but for those that serve the schemes."""
    import pkgutil

    others = ("base", "shared", "optimistic", NOT_FITTED)
    return [module.name for module in pkgutil.iter_modules(__path__) if module.name not in others]
