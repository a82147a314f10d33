"""The check of a numeric setting of a solve or a study, such as a time limit, in one wording for all of them."""

import math
import numbers
from typing import Any

from optalloc.model.errors import InputError
from optalloc.model.values import shown


def check_setting(name: str, value: Any, least: float = 0, most: float = math.inf, *, whole: bool = False) -> None:
    """Raise unless `value` is a number from `least` to `most`. None passes, as a setting that was left out."""
    kind = numbers.Integral if whole else numbers.Real
    if value is not None and (isinstance(value, bool) or not isinstance(value, kind) or not least <= value <= most):  # type: ignore[operator]
        span = f"of {least:,} or more" if most == math.inf else f"from {least:,} to {most:,}"
        raise InputError(f"{shown(value)} cannot be used", f"Give a {'whole ' * whole}number {span}.", place=name)


def check_cancel(cancel: Any) -> None:
    """Raise unless `cancel` is None or can be asked whether it is set, as a `threading.Event` can."""
    if cancel is not None and (isinstance(cancel, type) or not callable(getattr(cancel, "is_set", None))):
        raise InputError(
            f"{shown(cancel)} cannot be used", "Give a threading.Event, and set it to stop.", place="cancel"
        )
