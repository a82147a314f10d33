"""The probabilities of basic events, as the failure data of parts."""

import math
from typing import Any, NamedTuple

from optalloc.io.fault_trees.definitions import Definition, Definitions, only
from optalloc.io.fault_trees.xml_file import Element
from optalloc.model.values import shown

NO_MISSION = 'Give mission_time, as with --set mission_time="1 y", or to init and check as --mission.'
_PER_HOUR = {"hours-1": 1.0, "years-1": 1 / 8760, "fit": 1e-9}
_HOURS = {"hours": 1.0, "years": 8760.0}
_PLAIN = {"bool": 1.0, "int": 1.0, "float": 1.0, "demands": 1.0}


class _Value(NamedTuple):
    """What an expression comes to once its parameters are followed."""

    element: Element
    scope: tuple[str, ...]
    unit: str | None


class Laws:
    def __init__(self, definitions: Definitions, mission_hours: float | None) -> None:
        self._definitions, self._mission_hours = definitions, mission_hours
        self._values: dict[Definition, _Value] = {}
        self.timed_groups: dict[str, None] = {}
        """The names of the common-cause groups whose probabilities were worked out at the mission time."""
        self.converted_units = False
        """Whether a rate and its time were in different units, which some tools multiply as they stand."""

    def of_event(self, event: Definition) -> dict[str, Any]:
        """Its `unreliability` or its `failure_rate`, or nothing if the model gives none."""
        if event.group is not None:
            total, beta = self._of_group(event.group)
            return {"unreliability": (1 - beta) * total}
        if (body := event.body) is None:
            return {}
        probability, rate = self._law(body, event)
        return {"unreliability": probability} if rate is None else {"failure_rate": f"{rate!r} /h"}

    def of_common_cause(self, group: Definition) -> dict[str, Any]:
        total, beta = self._of_group(group)
        return {"unreliability": beta * total}

    def _of_group(self, group: Definition) -> tuple[float, float]:
        """Each member's whole probability, and the beta factor. The format splits the probability, not the rate."""
        factor = only(group.element, "factor", "factors")
        factor = only(factor) if factor.tag == "factors" else factor
        total, rate = self._law(only(only(group.element, "distribution")), group)
        if rate is not None:
            if self._mission_hours is None:
                raise group.element.error(f'"{group.name}" needs the mission time', NO_MISSION)
            total, self.timed_groups[group.name] = -math.expm1(-rate * self._mission_hours), None
        return total, _probability(self._followed(only(factor), group.scope), group)

    def _law(self, body: Element, owner: Definition) -> tuple[float, float | None]:
        """A probability; or where that depends on the mission time, a rate per hour."""
        law = self._followed(body, owner.scope)
        if law.element.tag != "exponential":
            return _probability(law, owner), None
        if len(law.element.children) != 2:
            raise law.element.error(f'the <exponential> of "{owner.name}" needs a rate and a time', "Give just those.")
        rate, time = (self._followed(child, law.scope) for child in law.element.children)
        per_hour, hours = _scale(rate, _PER_HOUR, "a rate", owner), _scale(time, _HOURS, "a time", owner)
        is_mission = time.element.tag == "system-mission-time"
        # With no unit of its own, each is in the unit of the other. The mission time is in hours unless it says not.
        hours = hours or (1 / per_hour if rate.unit == "years-1" and per_hour and not is_mission else 1.0)
        per_hour = per_hour or 1 / hours
        self.converted_units |= not math.isclose(per_hour * hours, 1.0)
        per_hour *= _number(rate, owner)
        return (0.0, per_hour) if is_mission else (-math.expm1(-per_hour * hours * _number(time, owner)), None)

    def _followed(self, element: Element, scope: tuple[str, ...]) -> _Value:
        trail: dict[Definition, Element] = {}
        value = None
        while value is None and element.tag == "parameter":
            parameter = self._definitions.meant_by(element, scope)
            if parameter in trail:
                raise element.error(f'parameter "{parameter.name}" is defined by itself', "Break the loop.")
            trail[parameter], value = element, self._values.get(parameter)
            element, scope = parameter.body or element, parameter.scope
        value = value or _Value(element, scope, element.attributes.get("unit"))
        for parameter, reference in reversed(trail.items()):
            value = self._values[parameter] = _with_unit(value, parameter.element)
            value = _with_unit(value, reference)
        return value


def _with_unit(value: _Value, element: Element) -> _Value:
    unit = element.attributes.get("unit", value.unit)
    if value.unit not in (None, unit):
        raise element.error(f'"{element.needed("name")}" is in both {unit} and {value.unit}', "Keep one unit.")
    return value._replace(unit=unit)


def _scale(value: _Value, units: dict[str, float], what: str, owner: Definition) -> float | None:
    if value.unit is not None and value.unit not in units and value.unit not in ("float", "int"):
        cause = f'"{owner.name}" needs {what} here, and this is in {value.unit}'
        raise value.element.error(cause, f"Use one of: {', '.join(units)}.")
    return units.get(value.unit or "")


def _number(value: _Value, owner: Definition) -> float:
    element = value.element
    if element.tag not in ("float", "int"):
        raise element.error(f'"{owner.name}" needs a number here, and not <{element.tag}>', "Give a <float>.")
    try:
        number = float(element.needed("value").replace("_", " "))
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        cause = f'{shown(element.attributes.get("value", ""))} in "{owner.name}" is not a number of 0 or more'
        raise element.error(cause, "Write one such as 1.5e-4.")
    return number


def _probability(value: _Value, owner: Definition) -> float:
    _scale(value, _PLAIN, "a probability", owner)
    if (number := _number(value, owner)) > 1:
        raise value.element.error(f'{number:g} in "{owner.name}" is not a probability', "Give a number from 0 to 1.")
    return number
