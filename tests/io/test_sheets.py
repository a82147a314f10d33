"""Written spreadsheets, read back by other means."""

import csv
import math
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from optalloc.io.load import load
from optalloc.io.sheets import check_destination, write_sheets
from optalloc.model.errors import InputError
from table_samples import SERIES, parts

NAMES = ["=1+1", "00123", "1E5", "+A", "-B", "@C", "'=D", "'E", '="F"', "{=G}", "http://h", 'Größe, 2"', "_x0041_"]
ROWS = [{"part": name, "reliability": 0.1 + 0.2, "cost": np.int64(3)} for name in NAMES]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".XLSX"])
def test_names_and_digits_come_back(tmp_path, suffix):
    write_sheets(path := tmp_path / f"out{suffix}", {"Parts": ROWS, "Summary": [{"status": "optimal"}]})
    found = [(part.name, part.reliability, part.uses["cost"]) for part in parts(load(path, SERIES))]
    assert found == [(name, 0.1 + 0.2, 3) for name in NAMES]


def test_no_field_of_a_csv_is_a_formula(tmp_path):
    rows = [*ROWS, {"part": "\t=2", "=title": None, "reliability": math.nan, "cost": -math.inf}]
    write_sheets(path := tmp_path / "out.csv", {"Parts": rows})
    header, *found = csv.reader(path.read_text("utf-8-sig").splitlines())
    assert header[3] == "'=title"
    assert [row[0] for row in found[:2]] == ["'=1+1", "00123"]
    assert not any(row[0].strip()[0] in "=+-@" for row in found)
    assert found[-1][1:] == ["", "-inf", ""]


def test_workbooks(tmp_path):
    odd = [{"a": 0.99999999, "b": None, "c": math.nan, "d": math.inf, "e": np.True_, "f": 1 - 2**-53}]
    write_sheets(path := tmp_path / "out.xlsx", {"Parts": ROWS, "a/b": odd, "A:B": []})
    book = CalamineWorkbook.from_path(path)
    assert book.sheet_names == ["Parts", "a b", "A B 2"]
    assert book.get_sheet_by_index(1).to_python()[1] == [0.99999999, "", "", "inf", True, 1 - 2**-53]
    with zipfile.ZipFile(path) as package:
        sheet, styles = package.read("xl/worksheets/sheet1.xml"), package.read("xl/styles.xml")
    assert b"<f" not in sheet
    assert b'state="frozen"' in sheet
    assert re.search(rb'formatCode="0\.0{8,}"', styles)


def test_a_failure_leaves_the_old_file(tmp_path):
    (path := tmp_path / "out.xlsx").write_text("old")
    with pytest.raises(InputError, match="longer than a cell"):
        write_sheets(path, {"S": [{"a": "x" * 40_000}]})
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.xlsx", "old")]


@pytest.mark.parametrize(("name", "words"), [("out.xls", r"\.csv, \.tsv, \.xlsx"), ("no/out.csv", "folder is missing")])
def test_a_bad_destination_is_refused_before_any_work(tmp_path, name, words):
    with pytest.raises(InputError, match=words):
        check_destination(tmp_path / name)


def test_control_characters_scalars_and_reserved_names(tmp_path):
    row = {"a": "x\x01\r<&>", "b": np.float32(0.5), "c": pd.NA, "d": pd.NaT, "e": np.str_("=1")}
    write_sheets(path := tmp_path / "out.xlsx", {"History": [row]})
    book = CalamineWorkbook.from_path(path)
    assert book.sheet_names == ["History 2"]
    assert book.get_sheet_by_index(0).to_python()[1] == ["x\x01\r<&>", 0.5, "", "", "=1"]


@pytest.mark.parametrize(
    ("value", "code"),
    [
        (-2000.5, "#,##0.00"),
        (-0.5, "0.0#####"),
        (3e-7, "0.00E+00"),
        (0.25, "0.0#####"),
        (1 - 3e-7, "0.000000000"),
        (1 - 2**-53, "&quot;&gt;0.99999999999999&quot;"),
        (2.5, "0.0###"),
    ],
)
def test_a_number_is_shown_with_the_digits_that_tell(tmp_path, value, code):
    write_sheets(path := tmp_path / "out.xlsx", {"A": [{"a": value}, {"a": 3.0}]})
    with zipfile.ZipFile(path) as package:
        assert re.findall('formatCode="(.*?)"', package.read("xl/styles.xml").decode()) == [code]
