"""The fields of a problem, made from the declarations of its keys."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from optalloc.model import measures
from optalloc.model.economics import Economics
from optalloc.model.errors import InputError
from optalloc.model.keys import Key, Owner
from optalloc.model.problem import Problem, Require
from optalloc.model.registry import scheme_named, scheme_names
from optalloc.model.spec import Spec
from optalloc.model.subsystem import all_keys
from optalloc.model.units import hours_in, short_name
from optalloc.model.wording import capital, label
from optalloc.ui.document import Document
from optalloc.ui.fields import Field, Place, at_the_field, text_of, value_in

_TEXT_KEYS = frozenset({"name", "description", "currency", "time_unit", "capital", "parent"})
_TOP_KEYS = ("name", "mission_time", "currency", "time_unit", "demand", "uncertainty", "confidence")
_WORKED_OUT = ("name", "parts", "uses")
"""These have fields of their own, whatever the scheme."""
_YES_OR_NO = {"": "", "true": "yes", "false": "no"}
_DECISION_HELP = ' To let optalloc choose, write "1 to 4", "up to 4" or "1 or 3".'
_TIME_HELP = ' It may name its unit, as in "30 days".'


@dataclass
class Fields:
    """Those that are shown of one table's keys, and a choice that shows another."""

    title: str
    shown: list[Field]
    more: Field | None


@dataclass
class Card:
    """A subsystem, with a row for each part."""

    place: Place
    name: Field
    own: Fields
    parts: list[list[Field]]
    more_columns: Field
    error: str = ""


def value_typed(place: Place, text: str) -> Any:
    """What the text of the field at `place` stands for."""
    if place[-1] in _TEXT_KEYS and not {"uses", "limits"} & set(place):
        return text.strip() or None
    return value_in(text, _is_decision(place))


def _is_decision(place: Place) -> bool:
    key = _declared(place)
    return key is not None and (key.is_decision or key.name == "scheme")


def _declared(place: Place) -> Key | None:
    match place:
        case ("subsystem", int(), str(key)) | ("defaults", str(key)):
            return all_keys("subsystem").get(key)
        case ("subsystem", int(), "parts", int(), str(key)):
            return all_keys("part").get(key)
    return None


def tables_in(value: Any) -> list[dict[str, Any]]:
    """A list of tables. What is malformed counts as empty here, and the problem's own check names it."""
    return [each if isinstance(each, dict) else {} for each in value] if isinstance(value, list) else []


class Grid:
    """`opened` holds the places of empty fields that the user has asked for. `error` is shown at its field."""

    def __init__(
        self, document: Document, opened: Collection[Place], error: InputError | None, resources: Sequence[str]
    ) -> None:
        self._document, self._opened, self._error = document, opened, error
        self.subsystems = tables_in(document.at(("subsystem",)))
        self.faulty: Field | None = None
        unit = document.at(("time_unit",))
        self._unit = short_name(unit if isinstance(unit, str) and hours_in(unit) else "hours")
        parts = [(place, part) for place, own in enumerate(self.subsystems) for part in tables_in(own.get("parts"))]
        used = [name for _, part in parts if isinstance(part.get("uses"), dict) for name in part["uses"]]
        self.resources = list(dict.fromkeys([*used, *resources, *self._keys_at(("limits",))])) or ["cost"]

    def objective(self) -> Field:
        most = {
            f"maximize {name}": f"The {measures.declared(name).best} {label(name)}"
            for name in measures.objectives("max")
        }
        least = {f"minimize {name}": f"The least {name}" for name in self.resources}
        least |= {f"minimize {name}": f"The lowest {label(name)}" for name in measures.objectives("min")}
        given = [f"{sense} {name}" for sense in ("maximize", "minimize") if (name := self._document.at((sense,)))]
        options = {**most, **least, "": "The figures of a fixed design"}
        field = Field("aim", ("maximize",), "Find", next(iter(given), ""), "The objective.", options)
        return self._checked(field, None, None, "maximize", "minimize")

    def question(self) -> list[Fields]:
        limits = [self._field(("limits", name), name, f"The most {name} that may be used.") for name in self.resources]
        return [
            self._of_spec("", Problem, (), ("name", "mission_time"), _TOP_KEYS),
            Fields("Limits", limits, Field("resource", (), "Add a resource", hint="such as weight")),
            self._of_spec("Targets", Require, ("require",), ("availability", "reliability")),
            self._of_spec("Money", Economics, ("economics",), ("downtime_cost",)),
            self._of_owner("For every subsystem", ("defaults",), (), all_keys("subsystem")),
        ]

    def card(self, index: int) -> Card:
        place, given = ("subsystem", index), self.subsystems[index]
        name = self._declared_field((*place, "name"))
        own = self._of_owner("", place, ("scheme", "units", "required"), self._read_by(given, "subsystem"))
        parts = tables_in(given.get("parts"))
        keys = [key for part in parts for key in part] + self._keys_at((*place, "parts"))
        keys = [key for key in dict.fromkeys(keys) if key not in _WORKED_OUT] or ["mtbf", "mttr"]
        rows = [
            [
                *(self._declared_field((*place, "parts", row, key)) for key in ("name", *keys)),
                *(
                    self._field((*place, "parts", row, "uses", each), each, f"How much {each} one unit takes.")
                    for each in self.resources
                ),
            ]
            for row in range(len(parts))
        ]
        more = _adder((*place, "parts"), "Add a column", self._read_by(given, "part"), keys)
        is_ours = self._error is not None and self._error.subsystem in (name.text, f"#{index + 1}")
        card = Card(place, name, own, rows, more)
        if self._error is not None and is_ours and self.faulty is None:
            card.error, self.faulty = at_the_field(self._error), name
        return card

    def _keys_at(self, place: Place) -> list[str]:
        """The keys of the table there, and those that the user has asked for."""
        table = self._document.at(place)
        asked = [str(each[-1]) for each in self._opened if each[:-1] == place]
        return [*(table if isinstance(table, dict) else ()), *asked]

    def _read_by(self, subsystem: Mapping[str, Any], on: Owner) -> dict[str, Key]:
        """The keys that its schemes read."""
        given = subsystem.get("scheme", self._document.at(("defaults", "scheme"))) or "active"
        schemes = [scheme_named(name) for name in scheme_names() if name == given or name in _listed(given)]
        read = {name for each in schemes for name in (each.part_keys if on == "part" else each.keys)}
        read |= {key.name for each in schemes for key in each.declares}
        # A key that no scheme lists, such as a description or a running cost, is for them all.
        listed = {key for name in scheme_names() for key in (*scheme_named(name).keys, *scheme_named(name).part_keys)}
        return {name: key for name, key in all_keys(on).items() if name in read or name not in listed}

    def _of_spec(
        self, title: str, spec: type[Spec], place: Place, always: Sequence[str], among: Collection[str] | None = None
    ) -> Fields:
        known = {name: own for name, own in spec.model_fields.items() if among is None or name in among}
        keys = [key for key in dict.fromkeys((*always, *self._keys_at(place))) if key in known or place]
        shown = [
            self._field(
                (*place, key),
                capital(label(key)) + self._unit_of(key),
                known[key].description or "" if key in known else "",
            )
            for key in keys
        ]
        others = {name: capital(label(name)) for name in known if name not in keys}
        return Fields(title, shown, Field("show", place, "Add a field", options={"": "Add\u2026", **others}))

    def _unit_of(self, key: str) -> str:
        """That of a bare number, for a key of the whole problem."""
        if key == "mission_time" or measures.has_unit(key, "time"):
            return f" ({self._unit})"
        return f" (per {self._unit})" * (key in ("downtime_cost", "revenue") or measures.has_unit(key, "rate"))

    def _of_owner(self, title: str, place: Place, always: Sequence[str], known: Mapping[str, Key]) -> Fields:
        keys = [key for key in dict.fromkeys((*always, *self._keys_at(place))) if key not in _WORKED_OUT]
        return Fields(title, [self._declared_field((*place, key)) for key in keys], _adder(place, "Add", known, keys))

    def _declared_field(self, place: Place) -> Field:
        if (key := _declared(place)) is None:
            return self._field(place, str(place[-1]), "")
        unit = {"time": f" ({self._unit})", "duration": f" ({self._unit})", "rate": f" (per {self._unit})"}
        advice = _DECISION_HELP * key.is_decision + _TIME_HELP * (key.kind in ("time", "duration"))
        field = self._field(place, capital(key.title) + unit.get(key.kind, ""), key.help + advice)
        if len(place) == 3:
            inherited = self._document.at(("defaults", key.name))
            field.hint = text_of(inherited, _is_decision(place)) or {"units": "any number", "required": "1"}.get(
                key.name, ""
            )
        if key.name == "scheme":
            schemes = ["active", "standby", "active or standby", *scheme_names()]
            options = {"": field.hint or "active", **{name: name.replace("_", " ") for name in schemes}}
            field.options = {field.text: field.text, **options}
        elif key.kind == "flag":
            field.options = {**_YES_OR_NO, **({} if field.text in _YES_OR_NO else {field.text: field.text})}
        return field

    def _field(self, place: Place, title: str, words: str) -> Field:
        field = Field("edit", place, title, text_of(self._document.at(place), _is_decision(place)), words)
        owners = [self._document.at((*place[:end], "name")) or f"#{int(place[end - 1]) + 1}" for end in _ends(place)]
        subsystem, part = (*owners, None, None)[:2]
        return self._checked(field, subsystem, part, ".".join(map(str, place[2 * len(owners) :])))

    def _checked(self, field: Field, subsystem: Any, part: Any, *keys: str) -> Field:
        error = self._error
        if error is None or self.faulty is not None or (error.subsystem, error.part) != (subsystem, part):
            return field
        if any(f"{error.place}.".startswith(f"{key}.") for key in keys):
            field.error, self.faulty = at_the_field(error), field
        return field


def _ends(place: Place) -> Iterator[int]:
    """Where the steps to the subsystem end, and those to the part."""
    return (depth + 1 for depth, step in enumerate(place) if isinstance(step, int))


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _adder(place: Place, title: str, known: Mapping[str, Key], shown: Collection[str]) -> Field:
    """A key whose value is a table or a list is left to the text of the problem."""
    others = {name: capital(key.title) for name, key in known.items() if name not in shown and key.kind != "other"}
    return Field(
        "show", place, title, options={"": f"{title}\u2026", **dict(sorted(others.items(), key=lambda x: x[1]))}
    )
