"""What to say of a key that is not known.

A key that is spelt alike may mean something else: `availability` is not `reliability`, and a `repair_rate` is not a
`repair_time`. Following such a hint gives a wrong answer with no further message. So a key is suggested only if it
means the same, or if the unknown one is a slip of the fingers for it. Otherwise the nearest keys are listed,
with the caution that they may mean something else.
"""

import difflib
import re
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any, Literal

from optalloc.model.errors import InputError
from optalloc.model.units import hours_in

if TYPE_CHECKING:
    from optalloc.model.keys import Key

KeysOf = Callable[[Literal["part", "subsystem"]], Mapping[str, "Key"]]

_MOST_LISTED, _NEAREST = 8, 4
# Words that qualify a key without changing what it means.
_HARMLESS = frozenset({"proof", "periodic", "mean", "average", "unit", "part", "number", "of", "num", "n"})
_SAME_MEANING = {
    "subsystems": "subsystem",
    "utilization": "utilisation",
    "mission": "mission_time",
    "constraints": "limits",
    "sites": "site",
    "k": "required",
    "beta_factor": "common_cause",
    "turnaround": "resupply_time",
    "turnaround_time": "resupply_time",
    "tat": "resupply_time",
}
_RESOURCES = ("cost", "price", "unit_cost", "weight", "mass", "volume", "power")
_OTHER_FORMS = {
    ("part", "repair_rate"): "A part has a repair time: give mttr, which is 1 / repair_rate.",
    ("part", "mtbr"): "Give mtbf if it is the time between removals, or mttr if it is the time to repair.",
    ("part", "unavailability"): "Give availability, which is 1 minus that.",
    ("part", "unreliability"): "Give reliability, which is 1 minus that.",
    ("part", "shape"): 'Write life = { dist = "weibull", shape = ..., scale = ... }.',
    ("part", "scale"): 'Write life = { dist = "weibull", shape = ..., scale = ... }.',
    **dict.fromkeys((("part", "lambda_su"), ("part", "lambda_sd")), "Give lambda_safe, the sum of the safe rates."),
    ("part", "lambda_d"): "Give lambda_du and lambda_dd, or failure_rate and coverage.",
    ("part", "sff"): "Give lambda_du, lambda_dd and lambda_safe, from which it is worked out.",
    ("subsystem", "voting"): "For 2oo3, write required = 2 and units = 3.",
    ("problem", "sil"): "Write it under [require].",
    ("subsystem", "min_units"): "Write units = { min = ... }.",
    ("subsystem", "max_units"): "Write units = { max = ... }.",
    ("subsystem", "spares"): "Give stock for spares on a shelf, or units, which counts fitted spares with the rest.",
    ("problem", "budget"): "Write it as cost under [limits].",
    ("problem", "objective"): "Write maximize or minimize.",
    ("problem", "reliability"): "Write a floor under [require].",
    ("problem", "availability"): "Write a floor under [require].",
}


def unknown_key(
    name: str, value: Any, known: Collection[str], on: str = "", keys_of: KeysOf | None = None
) -> InputError:
    """The error for `name = value` where only the `known` keys are taken: `on` a problem, subsystem or part.

    `keys_of` gives the declared keys of a part or a subsystem, so that one of the same meaning can be suggested.
    """
    return InputError(f'unknown key "{name}"', _remedy(name[:100], value, known, on, keys_of or (lambda _: {})))


def _remedy(name: str, value: Any, known: Collection[str], on: str, all_keys: KeysOf) -> str:
    plain = "_".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).casefold()))
    declared = all_keys("part") if on == "part" else all_keys("subsystem") if on == "subsystem" else {}
    if (on, plain) in _OTHER_FORMS:
        return _OTHER_FORMS[on, plain]
    if on in ("part", "subsystem") and plain in _RESOURCES:
        return f"Write it in the part's uses, as in uses = {{ {'cost' if plain in _RESOURCES[:3] else plain} = ... }}."
    if same := _same_meaning(plain, known, declared):
        return f'Did you mean "{same}"?'
    stem, _, unit = plain.rpartition("_")
    timed = _same_meaning(stem, known, declared) if hours_in(unit) and unit != "min" else None
    if timed == "mission_time" or (timed and timed in declared and declared[timed].kind in ("time", "duration")):
        # The name gives the unit, which the plain key would lose.
        return f'Write {timed} = "{value if isinstance(value, int | float) else "N"} {unit}".'
    for other in ("part", "subsystem") if on else ():
        if other != on and (same := _same_meaning(plain, all_keys(other), all_keys(other))):
            return f'"{same}" is a key of a {other}, so move it there.'
    slips = [key for key in known if _is_slip(plain, key)]
    if len(slips) == 1:
        return f'Did you mean "{slips[0]}"?'
    if len(known) <= _MOST_LISTED:
        return f"Use one of: {', '.join(known)}." if known else "Remove it."
    nearest = difflib.get_close_matches(plain, known, _NEAREST, cutoff=0.5)
    alike = f"These are spelt alike, but may mean something else: {', '.join(nearest)}. " if nearest else ""
    return f'{alike}"optalloc schema" gives every key and its meaning.'


def _same_meaning(name: str, known: Collection[str], declared: Mapping[str, "Key"]) -> str | None:
    names = {
        heading.replace(" ", ""): key.name
        for key in declared.values()
        for heading in key.headings.split(", ")
        # Some headings, such as FIT, name a unit too, and a few short ones mean something only in a list of stock.
        if heading and not re.match(r"fits?\b|fpmh|min$|max$|minimum$|maximum$|count$|spares$", heading)
    }
    names |= {other.replace("_", ""): key for other, key in _SAME_MEANING.items() if key in known}
    names |= {key.replace("_", ""): key for key in known}
    words = name.split("_")
    return names.get("".join(words)) or names.get("".join(word for word in words if word not in _HARMLESS))


def _is_slip(written: str, key: str) -> bool:
    """Whether one letter is wrong, missing or added, or two have changed places."""
    if sorted(written) == sorted(key) and written[:1] == key[:1]:
        return True
    # One letter is all that tells mttf from mttr.
    if len(written) == len(key) <= 4:
        return False
    changes = difflib.SequenceMatcher(None, written, key).get_opcodes()
    return sum(max(i2 - i1, j2 - j1) for tag, i1, i2, j1, j2 in changes if tag != "equal") == 1
