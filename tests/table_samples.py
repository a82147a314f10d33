"""Small parts tables for the tests of the reader."""

import re

import pytest
import xlsxwriter

from optalloc.io.load import load
from optalloc.model.errors import InputError

FLEET = {"maximize": "availability", "limits.cost": 1000, "defaults.scheme": "stock"}
KIT = {"maximize": "reliability", "mission_time": 100, "limits.cost": 1000, "defaults.scheme": "stock"}
SERIES = {"maximize": "reliability", "limits.cost": 1000}


def read(folder, content, keys=FLEET, **options):
    """Load text, bytes or `{sheet: rows}`. A workbook's cell may be `(value, number format)`."""
    path = folder / ("parts.xlsx" if isinstance(content, dict) else "parts.csv")
    if isinstance(content, dict):
        with xlsxwriter.Workbook(path) as book:
            for name, rows in content.items():
                sheet = book.add_worksheet(name)
                for row, cells in enumerate(rows):
                    for column, cell in enumerate(cells):
                        value, code = cell if isinstance(cell, tuple) else (cell, "General")
                        write = sheet.write_string if value and isinstance(value, str) else sheet.write
                        write(row, column, value, book.add_format({"num_format": code}))
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load({"parts_file": {"path": path, **options}}, keys)


def refused(folder, content, keys=FLEET, **options):
    with pytest.raises(InputError) as caught:
        read(folder, content, keys, **options)
    return caught.value


def parts(problem):
    return [part for block in problem.blocks for part in block.parts]


def stock_rows(problem):
    return [
        (
            part.name,
            part.installed,
            pytest.approx(part.life.mean, rel=1e-12, abs=0),
            part.resupply_time,
            part.uses["cost"],
        )
        for part in parts(problem)
    ]


def doubts(problem):
    """What the one warning of an unconfirmed reading asks the user to check, or nothing."""
    found = [warning for warning in problem.warnings if warning.startswith("Unconfirmed reading")]
    assert len(found) <= 1
    return " ".join(re.findall(r"check (.*?)\. The whole table", "".join(found)))


def table(columns, without=()):
    """The text of a table, from the cells of each column as text with commas or as a list."""
    kept = {title: cells.split(",") if isinstance(cells, str) else cells for title, cells in columns.items()}
    kept = {title: cells for title, cells in kept.items() if title not in without}
    return "".join(",".join(map(str, row)) + "\n" for row in [kept, *zip(*kept.values(), strict=True)])
