"""Layouts in which a figure's meaning lies outside its own cell."""

import pytest
import xlsxwriter

from optalloc.io.load import load
from table_samples import FLEET, doubts, parts, read, refused, stock_rows

HEAD = ["Part No", "Qty", "MTBF", "Lead time", "Unit cost"]


def merged(folder, rows, *areas):
    with xlsxwriter.Workbook(path := folder / "merged.xlsx") as book:
        sheet = book.add_worksheet()
        for area in areas:
            sheet.merge_range(area, "", book.add_format())
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return load(path, FLEET)


@pytest.mark.parametrize(
    ("rows", "areas", "hours"),
    [
        ([["", "", "Days"], HEAD], ["C1:D1"], (24, 24)),
        ([["", "", "Reliability (years)", "Logistics (weeks)"], HEAD], ["D1:E1"], (8760, 168)),
        ([[*HEAD[:2], "Times (d)", "", "Cost"], ["", "", *HEAD[2:4]]], ["A1:A2", "B1:B2", "C1:D1", "E1:E2"], (24, 24)),
        ([["", "", "Times (days)"], [*HEAD[:2], "MTBF (h)", *HEAD[3:]]], ["C1:D1"], (1, 24)),
        ([["Spares for 2027 (draft)"], HEAD], ["A1:E1"], (1, 1)),
    ],
)  # fmt: skip
def test_a_band_gives_its_unit_to_the_columns_under_it(tmp_path, rows, areas, hours):
    problem = merged(tmp_path, [*rows, ["A", 2, 10, 30, 15]], *areas)
    assert stock_rows(problem) == [("A", 2, 10 * hours[0], 30 * hours[1], 15)]


def test_a_band_that_lost_its_merging_is_in_doubt(tmp_path):
    assert "no unit, so read in hours" in doubts(read(tmp_path, f",,Days,,\n{','.join(HEAD)}\nA,1,10,30,15"))


def test_a_merged_figure_holds_for_each_row(tmp_path):
    rows = [[*HEAD, "Min stock"], ["A", 1, 900, 30, 15, 2], ["B", 1, 900, 30, 15], ["C", 1, 900, 30, 15]]
    assert [part.min_stock for part in parts(merged(tmp_path, rows, "F2:F3"))] == [2, 2, 0]


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("Part,Qty,Failures per year,Lead time,Cost\nA,1,2,30,15", ("A", 1, 4380, 30, 15)),
        ("Part,Units per system,MTBF @ 40C,Lead time,Cost\nA,4,900,30,15", ("A", 4, 900, 30, 15)),
        ("Part,Qty,MTBF,Lead,Unit\nNo,,(years),time (days),cost\nA,1,10,30,15", ("A", 1, 87600, 720, 15)),
        ("Part,Qty,FR (%/1000 h),Lead time,Cost\nA,1,2%,30,15", ("A", 1, 50000, 30, 15)),
        ("System,Part,Qty,MTBF,Lead time,Cost\nEngine,A,1,900,30,15\nEngine total,,1,,,15", ("A", 1, 900, 30, 15)),
        ("Part;MTBF;Lead time;Cost\nŁożysko;900;30;15".encode("cp1250"), ("Łożysko", 1, 900, 30, 15)),
    ],
)
def test_these_are_read(tmp_path, text, row):
    assert stock_rows(read(tmp_path, text)) == [row]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Part,MTBF,Lead time,Cost,Currency\nA,900,30,15,USD\nB,900,30,1500,JPY", "more than one currency"),
        ({"S": [HEAD, ["A", 1, 9, 3, (15, '"$"0')], ["B", 1, 9, 3, (1500, "[$¥-411]0")]]}, "unit of the other cells"),
        ("Part,MTBF,Lead time,Cost,Notes\nA,12,500,30,150\nB,900,30,15,", "row 2.*a comma had split"),
        ("Part,Removals per year,Lead time,Cost\nA,2,30,15", "no column gives an MTBF"),
    ],
)
def test_these_are_asked_about(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_a_rate_is_never_read_as_a_time(tmp_path):
    text = "Part,Removals per year,Lead time,Cost\nA,2,30,15"
    assert "without a clear unit" in str(refused(tmp_path, text, columns={"mtbf": "Removals per year"}))


def test_one_currency_format_throughout_says_nothing(tmp_path):
    rows = [[*HEAD[:4], "Cost (EUR)"], ["A", 1, 900, 30, (15, '"$"0')], ["B", 1, 900, 30, (20, "[$$-409]0")]]
    assert [part.uses["cost"] for part in parts(read(tmp_path, {"S": rows}))] == [15, 20]
