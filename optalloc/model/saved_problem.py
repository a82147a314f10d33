"""The problem inside a saved result, which lets that result be simulated and reported in full.

A small problem is saved as the keys of its problem file. A long one is saved as those keys in compact JSON, compressed
and in base64, since laying out every part of a long parts list would take longer than solving it.
"""

import base64
import json
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

from optalloc.model.errors import InputError
from optalloc.model.json_text import compact
from optalloc.model.long_list import LongList
from optalloc.model.problem import Problem
from optalloc.model.spec import Spec
from optalloc.model.values import Range

MOST_PLAIN = 1000
"""A problem with more subsystems than this is compressed."""
_LARGEST_TEXT = 400_000_000
_OF_THE_READING = ("source", "notes", "warnings")
"""They tell how the problem was read. The result has its own copy of the last two."""
_PACKED = "zlib_base64"


def problem_keys(problem: Problem) -> dict[str, Any]:
    """The keys of a problem file that means the same, and needs no table beside it."""
    return {key: value for key, value in problem.to_dict().items() if key not in _OF_THE_READING}


def saved(problem: Problem) -> dict[str, Any] | None:
    """As plain JSON. None if it holds a Python function or a SciPy distribution, which a file cannot."""
    try:
        if len(problem.subsystems) <= MOST_PLAIN:
            return dict(json.loads(json.dumps(problem_keys(problem), default=_given_keys)))
        packer = zlib.compressobj(1)
        packed = b"".join([packer.compress(piece.encode()) for piece in _text_in_pieces(problem)]) + packer.flush()
    except TypeError:
        return None
    return {_PACKED: base64.b64encode(packed).decode()}


def opened(data: Any) -> Problem:
    """The problem that `saved` gave."""
    if isinstance(data, Mapping) and _PACKED in data:
        try:
            unpacker = zlib.decompressobj()
            data = json.loads(unpacker.decompress(base64.b64decode(data[_PACKED]), _LARGEST_TEXT))
        except (ValueError, TypeError, RecursionError, zlib.error):
            data = None
    if not isinstance(data, Mapping):
        raise InputError("the problem saved in it is damaged", "Solve the problem again, and save its result.")
    return Problem.from_dict(data)


def _text_in_pieces(problem: Problem) -> Iterator[str]:
    """The JSON of a long problem, which is never held whole."""
    subsystems, keys = problem.subsystems, problem_keys(problem.model_copy(update={"subsystems": ()}))
    keys.pop("subsystem", None)
    yield json.dumps(keys | {"subsystem": []}, default=_given_keys).removesuffix("]}")
    for first in range(0, len(subsystems), MOST_PLAIN):
        lot = slice(first, first + MOST_PLAIN)
        # A `LongList` has its subsystems as plain entries, and would build each one if it were asked for them.
        if isinstance(subsystems, LongList):
            text = compact([subsystems.entries_at(lot)], "")
        else:
            text = json.dumps(list(subsystems[lot]), default=_given_keys)
        yield "," * bool(first) + text[1:-1]
    yield "]}"


def _given_keys(value: Any) -> Any:
    """One level of `Spec.to_dict`. The encoder does the rest, several times as fast."""
    if isinstance(value, Range):
        return {key: end for key, end in vars(value).items() if end is not None}
    if not isinstance(value, Spec):
        raise TypeError(type(value).__name__)
    fields = vars(value) | value.model_extra if value.model_extra else vars(value)
    return {key: fields[key] for key in sorted(value.model_fields_set) if fields[key] is not None}
