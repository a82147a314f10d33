"""Results saved as JSON or as spreadsheets, and opened again."""

import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from optalloc.io.atomic import write_text
from optalloc.io.decoding import decode
from optalloc.io.order_workbook import Curve, order_sheets
from optalloc.io.sheets import DATA, Rows, check_destination, labelled, write_sheets
from optalloc.model.errors import InputError
from optalloc.model.json_text import to_json
from optalloc.model.result import Result
from optalloc.model.saved_problem import MOST_PLAIN
from optalloc.present import summary, workbook
from optalloc.present.tables import Table

_LARGEST_RESULT = 1_000_000_000


def write_data(path: str | os.PathLike[str], data: Callable[[], Any], sheets: Callable[[], Mapping[str, Rows]]) -> None:
    """Write `data` as JSON or `sheets` as a table, by the suffix. Only the one that is needed is made."""
    if check_destination(path, DATA) == ".json":
        write_text(path, to_json(data()) + "\n")
    else:
        write_sheets(path, sheets())


def write_result(result: Result, path: str | os.PathLike[str], curve_of: Curve) -> None:
    """What `optalloc.save_result` writes. `curve_of` is called only for a workbook of spares."""
    if check_destination(path, (*DATA, ".toml")) == ".toml":
        from optalloc.allocate.evaluation.saved_designs import fixed_keys
        from optalloc.io.problem_file import toml_of

        write_text(path, toml_of(fixed_keys(result)))
        return

    def sheets() -> dict[str, Rows]:
        if check_destination(path, DATA) != ".xlsx":
            return {"Design": summary.records(result)}
        more = order_sheets(result, curve_of)
        # Programs read the first sheet, so the design stays there, although a workbook opens at its order.
        order = {"Order": more.pop("Order")} if more else {}
        more |= {name: labelled(table) for name, table in workbook.tables(result).items() if name not in more}
        return {"Design": summary.records(result), **order, "Summary": _overview(result), **more}

    if check_destination(path, DATA) == ".json":
        write_text(path, result.to_json() + "\n")
    else:
        write_sheets(path, sheets())


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open a result that was saved as JSON, with its problem, so that it can be simulated and reported.

    Args:
        path: A file that `save_result` or `--json` wrote, in this release or an earlier one.

    Returns:
        The result as it was saved.

    Raises:
        InputError: The file cannot be read, or is not a saved result.

    Example:
        >>> optalloc.save_result(optalloc.solve("examples/satellite.toml"), "best.json")
        >>> optalloc.load_result("best.json").status
        'optimal'
    """
    from optalloc.allocate.evaluation.saved_designs import reopened

    try:
        if os.path.getsize(path) > _LARGEST_RESULT:
            raise InputError("it is larger than 1 GB", "Give a result saved as JSON.")
        result = Result.from_dict(json.loads(decode(Path(path).read_bytes())[0]))
        return reopened(result) if len(result.subsystems) <= MOST_PLAIN else result
    except InputError as error:
        error.file = str(path)
        raise
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"cannot read it ({error})", "Give a result saved as JSON.", file=str(path)) from error


def _overview(result: Result) -> Rows:
    lines = workbook.overview(result)
    fields = [{"item": line.item, "value": line.value} for line in lines]
    return labelled(Table(["Figure", "Value"], [[line.label, line.shown] for line in lines]), fields, opens=True)
