"""The words for keys, costs and a subsystem's design, which messages and every kind of output share."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from optalloc.model.formatting import rounded
from optalloc.model.measures import measure_named
from optalloc.model.subsystem import built_in_keys, key_named

if TYPE_CHECKING:
    from optalloc.model.result import SubsystemResult

_CAUSES = {
    "per_spare": "spares",
    "per_warm": "warm spares",
    "per_crew": "crews",
    "restart": "restarts",
    "visit": "visits",
}


def label(key: str) -> str:
    if measure := measure_named(key):
        return measure.label
    declared = built_in_keys("part").get(key) or built_in_keys("subsystem").get(key)
    return declared.title if declared else key.replace("_", " ")


def cause(key: str) -> str:
    return _CAUSES.get(key, label(key))


def capital(words: str) -> str:
    return words[:1].upper() + words[1:]


def listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def describe(subsystem: "SubsystemResult") -> str:
    """Its units, as in "2 x A + 1 x B, 2 needed"."""
    if subsystem.arrangement:
        return subsystem.arrangement
    if subsystem.lineup and len(subsystem.parts) > 1:
        return " > ".join(subsystem.lineup)
    units = " + ".join(f"{count} x {name}" for name, count in subsystem.parts.items())
    return f"{units}, {subsystem.required} needed" if subsystem.required > 1 else units


def scheme_of(subsystem: "SubsystemResult") -> str:
    """One that is left out has none."""
    return subsystem.scheme.replace("_", " ") * subsystem.is_fitted


def in_words(subsystem: "SubsystemResult", with_scheme: bool = False) -> str:
    """Every decision in one phrase, as in "3 x A, warm 1, crews 2"."""
    if subsystem.stock is not None:
        return f"stock {subsystem.stock}"
    levels = {key: getattr(subsystem, key) for key in ("warm", "crews", "repair_rate", "pm_interval")}
    words = [describe(subsystem), scheme_of(subsystem) * with_scheme]
    words += [
        "run to failure" if level == math.inf else f"{label(key)} {rounded(level)}"
        for key, level in (levels | dict(subsystem.parameters or {})).items()
        if level is not None
    ]
    words += [f"{key_named(key).title} {rounded(level)}" for key, level in (subsystem.decisions or {}).items()]
    words += [] if subsystem.announced is None else ["announced" if subsystem.announced else "unannounced"]
    words += [] if subsystem.copies is None else ["1 copy" if subsystem.copies == 1 else f"{subsystem.copies} copies"]
    return ", ".join(filter(None, words))
