"""The base of the typed constructors: frozen, strict about keys, and failing with `InputError`."""

import inspect
import typing
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from optalloc.model.errors import InputError
from optalloc.model.key_hints import unknown_key
from optalloc.model.values import Range, shown

_WANTED = {"dict_type": "a table", "model_type": "a table", "sequence_str": "a list", "is_instance_of": "a list"}
_FORMS = {"a table": "a table, such as { name = value }", "a list": "a list, in square brackets"}


class _Checked(type(BaseModel)):  # type: ignore[misc]
    # On the metaclass, so that only the outermost constructor translates errors and nested ones run at full speed.
    def __call__(cls, *args: Any, **keys: Any) -> Any:
        try:
            made = super().__call__(*args, **keys)
        except ValidationError as error:
            raise _translate(error.errors(), typing.cast("type[Spec]", cls), keys) from None
        made._finish()
        return made

    def __dir__(cls) -> list[str]:
        """Our own names only. pydantic's would fill `help` with hundreds of lines that a user never needs."""
        return [
            name for name in super().__dir__() if not name.startswith(("_", "model_")) and not hasattr(BaseModel, name)
        ]

    @property
    def __signature__(cls) -> inspect.Signature:
        """The keys as keyword arguments. It would otherwise be that of `__call__` above."""
        return inspect.Signature(
            [
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=_default_of(field))
                for name, field in cls.model_fields.items()
                if field.repr
            ]
        )

    @__signature__.setter
    def __signature__(cls, _: Any) -> None:
        """pydantic sets its own, whose annotations are validators and not readable types."""


def _default_of(field: FieldInfo) -> Any:
    return inspect.Parameter.empty if field.is_required() else field.get_default(call_default_factory=True)


class _Base(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True, defer_build=True)


if typing.TYPE_CHECKING:
    _Root = _Base
else:

    class _Root(_Base, metaclass=_Checked):
        pass


class Spec(_Root):
    @classmethod
    def __pydantic_init_subclass__(cls, **settings: Any) -> None:
        """Each key is described once, in its field. This lists them in the docstring, where `help` shows them."""
        # Python 3.13 takes the indentation off a docstring, and earlier versions leave it on.
        text = inspect.cleandoc(cls.__doc__ or "")
        if "\nRaises:" in text and "\nArgs:" not in text:
            keys = "".join(
                f"    {name}: {field.description}\n" for name, field in cls.model_fields.items() if field.repr
            )
            cls.__doc__ = text.replace("\nRaises:", f"\nArgs:\n{keys}\nRaises:")

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Build from the keys of a problem file."""
        return cls(**{str(key): value for key, value in data.items()})

    def to_dict(self) -> dict[str, Any]:
        """The keys that were given, as a problem file has them."""
        return {key: _plain(value, key) for key, value in self._given().items()}

    def _given(self) -> dict[str, Any]:
        given = self.model_fields_set
        own = {
            field.validation_alias if isinstance(field.validation_alias, str) else key: value
            for key, field in type(self).model_fields.items()
            if key in given and (value := getattr(self, key)) is not None
        }
        return own | {key: value for key, value in (self.model_extra or {}).items() if value is not None}

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        """Only the keys that were given."""
        return ((key, value) for key, value in self if key in self.model_fields_set and value is not None)

    def _finish(self) -> None:
        """Checks that need the whole object."""


def _plain(value: Any, key: object = None) -> Any:
    if isinstance(value, float | int | str):
        return value
    if key == "structure":
        return _plain_and_shared(value, {})
    if isinstance(value, Spec):
        return value.to_dict()
    if isinstance(value, Range):
        return {key: end for key, end in vars(value).items() if end is not None}
    if isinstance(value, Mapping):
        return {key: _plain(item, key) for key, item in value.items()}
    # A `LongList` has its subsystems as plain entries already.
    items = getattr(value, "entries", value) if isinstance(value, Sequence) else value
    return [_plain(item) for item in items] if isinstance(items, list | tuple) else value


def _plain_and_shared(value: Any, copies: dict[int, Any]) -> Any:
    """What stands in several places is copied once. Groups that share groups would otherwise multiply at each level."""
    if id(value) not in copies:
        if isinstance(value, Spec | Mapping):
            keys = value._given() if isinstance(value, Spec) else value
            copies[id(value)] = {key: _plain_and_shared(item, copies) for key, item in keys.items()}
        elif isinstance(value, list | tuple):
            return [_plain_and_shared(item, copies) for item in value]
        else:
            return _plain(value)
    return copies[id(value)]


def _translate(errors: Sequence[ErrorDetails], model: type[Spec], data: Any) -> InputError:
    # A misspelt key also shows as a missing one, and the misspelling is the cause.
    detail = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    names: dict[str, str] = {}
    steps: list[str] = []
    owner = model
    for step in detail["loc"]:
        data = _step_into(data, step)
        if isinstance(step, int) and steps and steps[-1] in ("subsystem", "subsystems", "parts"):
            name = _step_into(data, "name")
            names["part" if steps.pop() == "parts" else "subsystem"] = name if isinstance(name, str) else f"#{step + 1}"
        else:
            steps.append(str(step + 1 if isinstance(step, int) else step))
            owner, model = model, _nested(model, str(step))
    error = _explain(detail, steps, owner)
    error.subsystem, error.part = names.get("subsystem"), names.get("part")
    error.place = ".".join(filter(None, (*steps, error.place))) or None
    return error


def _explain(detail: ErrorDetails, steps: list[str], owner: type[Spec]) -> InputError:
    kind, context = detail["type"], detail.get("ctx", {})
    if isinstance(own := context.get("error"), InputError):
        return own
    if kind == "extra_forbidden":
        key = steps.pop()
        known = [str(field.validation_alias or name) for name, field in owner.model_fields.items()]
        return unknown_key(key, detail["input"], known)
    if kind == "missing":
        return InputError(f'"{steps.pop()}" is missing', "Add it.")
    if kind == "literal_error":
        return InputError(f"{shown(detail['input'])} is not known", f"Use {context['expected']}.".replace("'", '"'))
    if kind in _WANTED:
        return InputError(f"{shown(detail['input'])} is not {_WANTED[kind]}", f"Write it as {_FORMS[_WANTED[kind]]}.")
    return InputError(f"{shown(detail['input'])} cannot be used", f"{detail['msg']}.")


def _step_into(data: Any, step: int | str) -> Any:
    if isinstance(data, Mapping):
        return data.get(step)
    return data[step] if isinstance(step, int) and isinstance(data, list | tuple) and step < len(data) else None


def _nested(model: type[Spec], key: str) -> type[Spec]:
    """The constructor that takes the value of `key`, or `model` itself if none does."""
    pending = [field.annotation for name, field in model.model_fields.items() if key in (name, field.validation_alias)]
    while pending:
        kind = pending.pop()
        if isinstance(kind, type) and issubclass(kind, Spec):
            return kind
        pending.extend(typing.get_args(kind))
    return model
