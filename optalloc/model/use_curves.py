"""Uses that are not simply so much a unit: price breaks, a switch bought once, and the cost of a better MTBF."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

from optalloc.model import values
from optalloc.model.blocks import Curve, Levels, Span
from optalloc.model.errors import InputError
from optalloc.model.spec import Spec


def _amounts(given: Any) -> tuple[float, ...]:
    if not isinstance(given, list | tuple | np.ndarray) or not len(given):
        remedy = "List what 1, 2, 3... units use in all, as in [90, 180, 240]."
        raise InputError(f"{values.shown(given)} is not a list of amounts", remedy)
    return tuple(map(values.amount, given))


class UseCurve(Spec):
    """What n units of a part use of one resource: `by_count[n] * coefficient * mtbf ** exponent`.

    Raises:
        InputError: If an amount is negative or is not a number.

    Example:
        >>> UseCurve(by_count=[90, 180, 240]).to_dict()
        {'by_count': [90.0, 180.0, 240.0]}
    """

    by_count: Annotated[Sequence[float], PlainValidator(_amounts)] | None = Field(
        default=None,
        description="What 1, 2, 3... units use in all. It may fall as the count rises, and its length is the most "
        "units of the part that can be fitted. If it is left out, n units count as n.",
    )
    coefficient: values.Amount = Field(default=1.0, description="A factor on the whole.")
    exponent: values.Real = Field(
        default=0.0, description="The power of the part's MTBF, in the problem's unit of time."
    )


def _use(given: Any) -> Any:
    if type(given) is float or not isinstance(given, Mapping | UseCurve):
        return values.amount(given)
    if not given:
        raise InputError("the table is empty", "Give an amount, or by_count, coefficient and exponent.")
    return given if isinstance(given, UseCurve) else UseCurve.from_dict(given)


Use = Annotated[float | UseCurve | Mapping[str, Any], PlainValidator(_use)]


def settle_mtbf(keys: dict[str, Any]) -> None:
    """Give a part's resolved `keys` one MTBF. Where it is a decision, that is the highest, and the rest is kept too."""
    levels: Levels = keys["mtbf"]
    keys["mtbf"] = levels.high if isinstance(levels, Span) else levels[-1]
    if isinstance(levels, Span) or len(levels) > 1:
        keys["mtbf_levels"], keys["chosen_mtbf"] = levels, keys["mtbf"]


def settle_uses(keys: dict[str, Any]) -> None:
    """Move the curves among a part's resolved `keys` to `curves`, and leave in `uses` what one unit uses."""
    uses, curves = dict(keys["uses"]), {}
    for name, given in keys["uses"].items():
        if not isinstance(given, UseCurve):
            continue
        try:
            curve = _resolved(given, keys)
        except InputError as error:
            error.place = f"uses.{name}"
            raise
        uses[name] = curve.amount(1, keys.get("chosen_mtbf"))
        if curve.by_count or curve.exponent:
            curves[name] = curve
    keys["uses"], keys["curves"] = uses, curves or None


def _resolved(given: UseCurve, keys: Mapping[str, Any]) -> Curve:
    """A fixed MTBF goes into the coefficient, so that an exponent remains only where the MTBF is to be chosen."""
    curve = Curve(tuple(given.by_count or ()), given.coefficient, given.exponent)
    if not curve.exponent:
        return curve
    if "life" not in keys or keys["life"].mean == math.inf:
        raise InputError("the exponent is on the MTBF, and this part has none", "Give its mtbf, or remove exponent.")
    levels = keys.get("mtbf_levels", (keys["life"].mean,))
    for mtbf in (levels.low, levels.high) if isinstance(levels, Span) else levels:
        if abs(curve.exponent * math.log(mtbf)) > math.log(values.LARGEST):
            cause = f"an MTBF of {mtbf:g} to the power {curve.exponent:g} is not a usable number"
            raise InputError(cause, "Check the exponent, which is on the MTBF in the problem's unit of time.")
    if "mtbf_levels" in keys:
        return curve
    return Curve(curve.by_count, curve.coefficient * levels[0] ** curve.exponent, 0.0)
