"""Small parts tables for the tests of the reader."""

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
