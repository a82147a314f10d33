"""The redundancy schemes, one module each, found by name and imported when first used."""

import functools
import importlib
from typing import TYPE_CHECKING

from optalloc.model.errors import InputError, suggest

if TYPE_CHECKING:
    from optalloc.schemes.base import Scheme


@functools.cache
def scheme_named(name: str) -> "Scheme":
    if name not in scheme_names():
        raise InputError(f'there is no scheme "{name}"', suggest(name, scheme_names()), place="scheme")
    from optalloc.uncertainty.scheme import with_uncertain_rates

    return with_uncertain_rates(importlib.import_module(f"{__name__}.{name}").SCHEME)


@functools.cache
def scheme_names() -> list[str]:
    """Every module here is a scheme, but for `base` and `shared`."""
    import pkgutil

    return [module.name for module in pkgutil.iter_modules(__path__) if module.name not in ("base", "shared")]
