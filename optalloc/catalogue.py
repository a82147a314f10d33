"""Where schemes are found. The package hands this to `model.registry` when it is imported.

Nothing is imported until a scheme is named, so that a command loads only what it runs.
"""

import importlib
from typing import TYPE_CHECKING

from optalloc.model.registry import Catalogue

if TYPE_CHECKING:
    from optalloc.schemes.base import Scheme

_SHIPPED = ("active", "inspected_pair", "load_sharing", "markov", "priority", "sequential", "standby", "stock")
_UNLISTED = ("not_fitted",)
"""A scheme that no problem names."""


def _names() -> list[str]:
    return [*_SHIPPED, *_added()]


def _load(name: str) -> "Scheme | None":
    return _scheme_in(name) if name in (*_SHIPPED, *_UNLISTED) else _added().get(name)


def _added() -> dict[str, "Scheme"]:
    """Those of any other module in the folder `schemes` that has a `SCHEME`. A module without one is a helper."""
    import pkgutil

    from optalloc import schemes

    modules = (module.name for module in pkgutil.iter_modules(schemes.__path__))
    return {name: scheme for name in modules if name not in (*_SHIPPED, *_UNLISTED) and (scheme := _scheme_in(name))}


def _scheme_in(module: str) -> "Scheme | None":
    return getattr(importlib.import_module(f"optalloc.schemes.{module}"), "SCHEME", None)


def _extend(scheme: "Scheme") -> "Scheme":
    from optalloc.capacity.scheme import with_capacities
    from optalloc.uncertainty.scheme import with_uncertain_rates

    return with_capacities(with_uncertain_rates(scheme))


CATALOGUE = Catalogue(_names, _load, _extend)
