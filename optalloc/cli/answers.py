"""What the commands print, and what they write with `--out`."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import optalloc
from optalloc.cli.terminal import is_terminal, say
from optalloc.io.sheets import check_destination, labelled
from optalloc.model.errors import InputError
from optalloc.present.tables import fitted

if TYPE_CHECKING:
    import pandas as pd

    from optalloc.model.result import Result
    from optalloc.studies.frontier import Frontier

_SCREEN_ROWS = 60


def check(out: Path | None, suffixes: Sequence[str]) -> None:
    """A file that cannot be written is refused before the work, not after it."""
    if out is not None:
        check_destination(out, suffixes)


def is_page(out: Path) -> bool:
    return out.suffix.lower() == ".html"


def refuse_overwrite(out: Path | None, source: Path | None) -> None:
    """Never write over what was read."""
    if out is not None and source is not None and out.exists() and source.exists() and out.samefile(source):
        raise InputError("--out would replace this input", "Name another file.", file=str(out))


def show(found: Any, json: bool) -> None:
    from optalloc.model.json_text import to_json

    _print(to_json(found.to_dict()) if json else str(found), json)


def result(found: "Result", out: Path | None, json: bool) -> None:
    from optalloc.present.summary import text

    # The file comes first, so that a pipe that closes early does not lose it.
    if saved := out is not None and (bool(found.subsystems) or out.suffix.lower() == ".json"):
        from optalloc.studies.saving import save_result

        save_result(found, out)
    if json:
        # In pieces, since the JSON of a long parts list would take hundreds of megabytes as one text.
        for piece in found._json_pieces():
            print(piece, end="")
        print()
    else:
        print(fitted(text(found, _most_rows(out))))
    if out:
        say(f"Wrote {out}." if saved else f"There is no design, so {out} was not written.")


def curve(found: "Frontier", out: Path | None, json: bool) -> None:
    from optalloc.model.json_text import to_json

    if out and found.points:
        found.save(out)
    _print(to_json(found.to_dict()) if json else found.text(_most_rows(out)), json)
    if out:
        say(f"Wrote {out}." if found.points else f"There is no curve, so {out} was not written.")


def table(frame: "pd.DataFrame", in_words: Callable[["pd.DataFrame"], str], out: Path | None, json: bool) -> None:
    from optalloc.io.export import write_data
    from optalloc.model.json_text import to_json
    from optalloc.model.problem import FORMAT
    from optalloc.present.studies import for_people

    cells = frame.astype(object).where(frame.notna(), None).to_dict("records")
    rows = [{str(key): cell for key, cell in row.items()} for row in cells]
    remarks = {kind: list(frame.attrs.get(kind, ())) for kind in ("notes", "warnings")}
    data = {"format": FORMAT, **remarks, "rows": rows}
    if out and is_page(out):
        optalloc.report(frame, out)
    elif out:
        write_data(
            out,
            lambda: data,
            lambda: {"Rows": rows} | {name: labelled(each, opens=True) for name, each in for_people(frame).items()},
        )
    _print(to_json(data) if json else in_words(frame), json)
    if out:
        say(f"Wrote {out}.")


def times_text(frame: "pd.DataFrame") -> str:
    from optalloc.model.formatting import amount, probability
    from optalloc.present import tables

    names = [name for name in ("reliability", "availability") if name in frame]
    rows = [
        [amount(row["time"]), *(probability(row[name], row[f"un{name}"]) for name in names)]
        for row in frame.to_dict("records")
    ]
    header = [f"Time ({frame.attrs['time_unit']})", *map(str.title, names)]
    return "\n".join([*tables.layout(tables.Table(header, rows, 0)), *frame.attrs["notes"]])


def _print(answer: str, json: bool) -> None:
    print(answer if json else fitted(answer))


def _most_rows(out: Path | None) -> int | None:
    return _SCREEN_ROWS if out or is_terminal(sys.stdout) else None
