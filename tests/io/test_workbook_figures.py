"""A figure in a workbook is a number with all its digits, and not the text that the terminal prints."""

import re
from pathlib import Path

import pytest
from python_calamine import CalamineWorkbook

import optalloc
from optalloc.model.formatting import amount, percent, probability, written
from optalloc.present.workbook import tables

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.toml"))


def sheets_of(result, folder):
    optalloc.save_result(result, folder / "result.xlsx")
    book = CalamineWorkbook.from_path(folder / "result.xlsx")
    return {name: book.get_sheet_by_name(name).to_python() for name in tables(result)}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_no_number_is_text(example, tmp_path):
    cells = [cell for rows in sheets_of(optalloc.solve(example), tmp_path).values() for row in rows for cell in row]
    assert [cell for cell in cells if isinstance(cell, str) and re.fullmatch(r"[-+\d,.e]*\d%?", cell)] == []


def test_a_cell_has_every_digit(workspace):
    result = optalloc.solve("examples/water_works.toml")
    header, *rows = sheets_of(result, workspace)["Capacity against demand"]
    unserved = [own["unserved"] for own in result.capacity["subsystems"] if "installed" in own]
    assert [row[header.index("Unserved by it alone")] for row in rows] == unserved


def test_a_cell_shows_the_digits_that_the_terminal_does():
    figures = [amount(1234.567, 5), percent(0.0678), probability(0.99912345), written(1.26e-7, ".2e")]
    assert figures == ["1,234.6", "6.8%", "0.999123", "1.26e-07"]
    assert [each.number_format for each in figures] == ["#,##0.0", "#,##0.0%", "#,##0.000000", "0.00E+00"]
