"""The same parts list, saved in the ways that people save it."""

import datetime
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from optalloc.io.load import load
from optalloc.io.tables import files, xlsx_metadata
from optalloc.io.tables.numbers import parse_number
from optalloc.model.errors import InputError
from table_samples import FLEET, SERIES, parts, read, refused, stock_rows

HEAD = "Part No,Qty,MTBF,Lead time,Unit cost\n"
BODY = "Förder,2,12000,720,1991.5\n00123,1,48000,48,29\n"
ROWS = [line.split(",") for line in (HEAD + BODY).splitlines()]
WANTED = [("Förder", 2, 12000, 720, 1991.5), ("00123", 1, 48000, 48, 29)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(("delimiter", "end"), [(",", "\n"), (";", "\r\n"), ("\t", "\r"), ("|", "\n")])
def test_encodings_delimiters_and_line_ends(tmp_path, encoding, delimiter, end):
    text = (HEAD + BODY).replace(",", delimiter).replace("\n", end)
    assert stock_rows(read(tmp_path, text.encode(encoding))) == WANTED


@pytest.mark.parametrize(
    "text",
    [
        f"Pump station, rev C\n\n{HEAD}\n{BODY},,,,\n",
        f"sep=,\n{HEAD}{BODY}",
        f"```csv\n{HEAD}{BODY}```\n",
        f"{HEAD}{BODY}Total,3,60000,768,2020.5\n",
        f"{HEAD}{BODY}Total for the plant,3,60000,768,2020.5\n",
        f"{HEAD}{BODY},3,,,2020.5\n",
        f"{HEAD}{BODY}\nPrices are from the 2024 list\n",
        HEAD + BODY.replace("\n", "\n" + HEAD, 1),
        "".join(f",{line},\n" for line in (HEAD + BODY).splitlines()),
        (HEAD + BODY).replace(",", ", "),
        "PART_NUMBER,QPA,mttf,LeadTime,PRICE\n" + BODY,
        "Item,Part #,Qty per system,Predicted MTBF,TAT,Price each\n1,Förder,2,12000,720,1991.5\n2,00123,1,48000,48,29",
        HEAD + ",,days,days,€\nFörder,2,500,30,1991.5\n00123,1,2000,2,29\n",
        ",,days,days,\n" + HEAD + "Förder,2,500,30,1991.5\n00123,1,2000,2,29\n",
        "Part,Qty,MTBF,Lead time,Unit,Cost\nFörder,2,12000,30,days,1991.5\n00123,1,48000,48,h,29\n",
        "Item,Qty,MTBF (x1000 h),Turnaround in days,Cost EUR\nFörder,2,12,30,1991.5\n00123,1,48,2,29\n",
        HEAD + 'Förder,2 ea,500 d,30 days,"$1,991.50"\n="00123",1,"48,000 h",48hr,$29\n',
        "Part;Qty;MTBF;Lead time;Cost\nFörder;2;12.000;720;1.991,50 €\n00123;1;48\u00a0000;48;29,- €\n",
        "Part;Qty;MTBF;Lead time;Cost\nFörder;2.0;12'000;720;CHF 1'991.50\n00123;1;4.8E+04;48;29\n",
    ],
)
def test_layouts_names_and_numbers(tmp_path, text):
    assert stock_rows(read(tmp_path, text)) == WANTED


@pytest.mark.parametrize(
    ("title", "cell", "mtbf"),
    [
        ("MTBF [d]", "10", 240),
        ("MTBF Hr", "10", 10),
        ("MTBF_years", "2", 17520),
        ("MTBF\uff08khrs\uff09", "2", 2000),
        ("90% MTBF", "10", 10),
        ("Telcordia MTBF (h)", "10", 10),
        ("MTBF (h)", "2 days", 48),
        ("Failure rate", "0.01", 100),
        ("Failure rate (FIT)", "200", 5e6),
        ("FIT", "200", 5e6),
        ("FIT rate (FITs)", "200", 5e6),
        ("FPMH", "4", 250000),
        ("Failure rate (per million hours)", "4", 250000),
        ("Failure rate (f/10⁶ h)", "4", 250000),
        ("Failure rate (x10^-6/h)", "4", 250000),
        ("Failure rate [1E-9/h]", "200", 5e6),
        ("Failure rate (%/1000 h)", "2", 50000),
        ("Failure rate/yr", "2", 4380),
        ("λ (1/h)", "2.5e-4", 4000),
        ("Failure rate", "3 per year", 2920),
        ("Annual failure rate", "2", 4380),
        ("Annualized failure rate (%)", "2", 438000),
        ("AFR (%)", "2", 438000),
        ("AFR (%)", "2%", 438000),
        ("AFR", "2%", 438000),
        ("MTBUR (FH)", "900", 900),
        ("meanTimeBetweenFailuresDays", "10", 240),
    ],
)
def test_units(tmp_path, title, cell, mtbf):
    (part,) = parts(read(tmp_path, f"Part,{title},Lead time,Cost\nA,{cell},1,1\n"))
    assert part.life.mean == pytest.approx(mtbf, rel=1e-14, abs=0)


@pytest.mark.parametrize("title", ["MTBF (working days)", "MTBF min", "Failure rate (1e-6)"])
def test_a_unit_that_is_not_understood_is_asked_for(tmp_path, title):
    assert "units = {" in str(refused(tmp_path, f"Part,{title},Lead time,Cost\nA,5,1,1\n"))


def test_cycles_are_never_offered_as_a_time(tmp_path):
    said = str(refused(tmp_path, "Part,MTBF (cycles),Lead time [d],Cost\nA,5,1,1\n"))
    assert "not a unit of time" in said
    assert "units = {" not in said


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.integers(0, 10**11), st.sampled_from([",.", ".,", " ,", " .", "'.", "\u202f,"]), st.sampled_from([0, 2, 3]))
def test_a_formatted_number_reads_back(count, marks, places):
    written = f"{count / 10**places:,.{places}f}".translate({ord(","): marks[0], ord("."): marks[1]})
    assert parse_number(written).value(marks[1]) == count / 10**places


@pytest.mark.parametrize(
    "cell", ["1,2,3", "12 34", "1.2.3", "10-20", "~5", "NaN", "inf", "1e999", "2024-01-02", "4:30"]
)
def test_what_is_not_a_number_is_refused(tmp_path, cell):
    assert 'row 2, column "MTBF"' in str(refused(tmp_path, f'{HEAD}A,1,"{cell}",1,1\n'))


def test_other_scripts_in_their_code_page(tmp_path):
    text = HEAD + "".join(f"{name},1,100,1,1\n" for name in ("Фильтр центробежный", "Клапан обратный"))
    problem = read(tmp_path, text.encode("cp1251"))
    assert parts(problem)[0].name == "Фильтр центробежный"
    assert "cp1251" in problem.notes[0]
    assert parts(read(tmp_path, f"{HEAD}Łoże,1,9,1,1".encode("cp1250"), encoding="cp1250"))[0].name == "Łoże"


def test_names_stay_text(tmp_path):
    names = ["00123", "1E5", "=1+1", "NA", "1.10", "Total pressure probe"]
    text = HEAD + "".join(f"{name},{5 if 'Total' in name else 1},9,1,1\n" for name in names)
    assert [part.name for part in parts(read(tmp_path, text))] == names


def test_rows_shifted_or_swallowed_are_refused(tmp_path):
    assert "row 2: there are more cells" in str(refused(tmp_path, f"{HEAD}A,1,12,000,720,5\nB,1,9,1,1\n"))
    hidden = HEAD.replace("\n", ",Remark\n") + "A,1,12,000,720,5,\nB,1,9,1,1,\n"
    assert "row 2: there are more cells" in str(refused(tmp_path, hidden))
    unclosed = HEAD.replace("\n", ",Remark\n") + 'A,1,9,1,1,"ball\nB,1,9,1,1,2" valve\nC,1,9,1,1,\n'
    assert "row 2: a quotation mark" in str(refused(tmp_path, unclosed))


def test_workbook_with_notes_and_formats(tmp_path):
    rows = [
        [],
        ["", *ROWS[0]],
        ["", "Förder", 2, (500, '0" days"'), (datetime.timedelta(days=30), "[h]:mm"), (1991.5, '#,##0.00 "€"')],
        ["", (123, "00000"), "1", "48000 h", 48, 29],
    ]
    problem = read(tmp_path, {"Notes": [["Checked by", "QA"]], "List": rows})
    assert stock_rows(problem) == WANTED
    assert 'sheet "List"' in problem.notes[0]


def test_percentages(tmp_path):
    rows = [["Part", "Reliability (%)", "Cost"], ["A", (0.95, "0%"), 1], ["B", 99.9, 1], ["C", "99.5%", 1]]
    assert [part.reliability for part in parts(read(tmp_path, {"S": rows}, SERIES))] == [0.95, 0.999, 0.995]
    assert "percent" in str(refused(tmp_path, "Part,Reliability %,Cost\nA,0.95,1\n", SERIES))


def test_two_parts_lists_need_a_sheet(tmp_path):
    book = {"Old": [ROWS[0], ROWS[1]], "New": ROWS}
    assert 'sheet = "Old" or sheet = "New"' in str(refused(tmp_path, book))
    assert stock_rows(read(tmp_path, book, sheet="new")) == stock_rows(read(tmp_path, book, sheet=2)) == WANTED
    assert 'no sheet "Newer"' in str(refused(tmp_path, book, sheet="Newer"))


@pytest.mark.parametrize(
    ("result", "cause"), [("#DIV/0!", "spreadsheet error"), ("", "no saved value"), (0, "no saved value")]
)
def test_a_failed_formula_is_not_a_blank(tmp_path, result, cause):
    with xlsxwriter.Workbook(path := tmp_path / "parts.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, [*ROWS[0], "On hand"])
        sheet.write_row(1, 0, ["A", 1, 9, 1, 1])
        sheet.write_formula(1, 5, "=1/0", None, result)
    with pytest.raises(InputError, match=f'row 2, column "On hand".*{cause}'):
        load(path, FLEET)


def test_a_formula_with_a_saved_value_is_read(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "parts.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, [*ROWS[0], "On hand"])
        sheet.write_row(1, 0, ["A", 1, 9, 1, 1])
        sheet.write_formula(1, 5, "=1+2", None, 3)
    assert parts(load(path, FLEET))[0].owned == 3


@pytest.mark.parametrize(
    ("cell", "hours"),
    [
        ((1, '[=1]0" week";0" days"'), 168),
        ((3, '[=1]0" week";0" days"'), 72),
        ((30, '[<10]0" weeks";[<100]0" days";0" h"'), 720),
        ((300, '[<10]0" weeks";[<100]0" days";0" h"'), 300),
        ((2, '0" days";-0" h";0;@'), 48),
        ((1.125, '0.0" days"'), 27),
        ((2000, '0," k h"'), 2000),
    ],
)
def test_the_unit_is_that_of_the_section_of_the_format_that_applies(tmp_path, cell, hours):
    assert parts(read(tmp_path, {"S": [ROWS[0], ["A", 1, 9000, cell, 1]]}))[0].resupply_time == hours


def ods(path, rows):
    """A cell is text, a number, or its attributes."""

    def cell(value):
        if isinstance(value, dict):
            return "<table:table-cell " + " ".join(f'{key}="{x}"' for key, x in value.items()) + "/>"
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return cell({"office:value-type": "float", "office:value": value})

    spaces = " ".join(f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in ("office", "table", "text"))
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="List">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path


def test_an_ods_workbook(tmp_path):
    path = tmp_path / "parts.ods"
    share = {"office:value-type": "percentage", "office:value": 0.5}
    rows = [[*ROWS[0], "Duty cycle (%)"], ["Förder", 2, 6000, 720, 1991.5, share], ["00123", 1, 24000, 48, 29, 50]]
    assert stock_rows(load(ods(path, rows), FLEET)) == WANTED
    with pytest.raises(InputError, match="no saved value"):
        load(ods(path, [ROWS[0], ["A", 1, 9, {"table:formula": "of:=1+2"}, 1]]), FLEET)
    with pytest.raises(InputError, match="than the limit"):
        load(ods(path, [[{"office:value-type": "float", "office:value": 1, "table:number-columns-repeated": 10**9}]]))


def test_an_xls_workbook():
    assert stock_rows(load(Path(__file__).parent / "lists" / "old_workbook.xls", FLEET)) == WANTED


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gb18030", ["水泵", "阀门"]),
        ("gb18030", ["轴承", "电机", "密封圈"]),
        ("cp1255", ["משאבה", "שסתום"]),
        ("cp1255", ["מנוע", "מסנן שמן"]),
        ("cp1250", ["Čerpadlo", "Těsnění"]),
        ("cp1250", ["Hřídel", "Ložisko"]),
        ("cp1254", ["Soğutucu", "Dişli"]),
        ("cp1251", ["Фильтр", "Клапан"]),
        ("cp1251", ["НАСОС", "КЛАПАН"]),  # noqa: RUF001
        ("cp1253", ["Αντλία", "Βαλβίδα"]),
        ("cp932", ["ポンプ", "軸受"]),
        ("cp932", ["ﾎﾟﾝﾌﾟ", "383-1"]),
        ("cp932", ["ﾊﾞﾙﾌﾞ", "ﾓｰﾀｰ", "ﾌｨﾙﾀ"]),
        ("cp932", ["ﾍﾞｱﾘﾝｸﾞ", "軸受"]),
        ("cp932", ["ｾﾝｻ", "ﾌｧﾝ"]),
        ("cp949", ["펌프", "밸브"]),
        ("cp950", ["閥門", "軸承"]),
        ("cp1252", ["Pompe à eau", "Pièce"]),
    ],
)
def test_a_short_list_in_a_code_page(tmp_path, encoding, names):
    raw = ("Part,MTBF [h],Lead time [d],Cost\n" + "".join(f"{name},9000,30,15\n" for name in names)).encode(encoding)
    problem = read(tmp_path, raw)
    assert [part.name for part in parts(problem)] == names
    assert f"guessed to be {encoding}" in problem.warnings[0]
    assert read(tmp_path, raw, encoding=encoding).warnings == ()


def test_text_that_every_likely_code_page_reads_alike_is_quiet(tmp_path):
    text = "Part,MTBF [h],Lead time [d],Cost\nLüfter,9000,30,15\nFörderband 40°,9000,30,15\n"
    assert read(tmp_path, text.encode("cp1252")).warnings == ()


@pytest.mark.parametrize("first", ["Lüfter", "水泵 阀门", "Фильтр"])
def test_one_stray_byte_spoils_nothing_else(tmp_path, first):
    problem = read(tmp_path, f"{HEAD}{first},1,9,1,1\nB@,1,9,1,1\n".encode().replace(b"@", b"\xb0"))
    assert [part.name for part in parts(problem)] == [first, "B°"]
    assert "one byte, on line 3" in problem.warnings[0]


def test_data_frames():
    frame = pd.DataFrame(
        {"Part": ["Förder", "00123"], "Qty": [2, 1], "MTBF": [12e3, 48e3], "Price": [1991.5, 29], "On hand": [None, 3]}
    ).assign(TAT=pd.to_timedelta([30, 2], "D"))
    assert stock_rows(load(frame, FLEET)) == stock_rows(load({"parts_file": frame.set_index("Part")}, FLEET)) == WANTED
    assert [part.owned for part in parts(load(frame, FLEET))] == [0, 3]
    with pytest.raises(InputError, match='DataFrame: row 1, column "MTBF"'):
        load(frame.assign(MTBF=[1, float("nan")]), FLEET)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (HEAD, "no rows"),
        (bytes(range(256)) * 9, "not a text file"),
        (b"PK\x03\x04 cut short", "cannot be read"),
        (b"\xd0\xcf\x11\xe0", "cannot be read"),
        ("a,b\n1,2\n", 'the columns are "a" and "b"'),
    ],
)
def test_files_that_hold_no_table(tmp_path, content, cause):
    error = refused(tmp_path, content)
    assert cause in str(error)
    assert error.file.endswith("parts.csv")


@pytest.mark.parametrize("limit", ["rows", "columns", "cells", "size"])
def test_size_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(files, "LIST_LIMITS", files.LIST_LIMITS._replace(**{limit: 2}))
    assert "than the limit" in str(refused(tmp_path, HEAD + BODY))


def test_the_limit_on_an_unpacked_workbook(tmp_path, monkeypatch):
    monkeypatch.setattr(xlsx_metadata, "MAX_UNPACKED", 2)
    assert "than the limit" in str(refused(tmp_path, {"S": ROWS}))


def test_a_tiny_workbook_with_a_vast_range(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "vast.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "Part")
        sheet.write("XFD1048576", 1)
    with pytest.raises(InputError, match="than the limit"):
        load(path, FLEET)


def test_a_range_that_is_only_claimed_does_no_harm(tmp_path):
    read(tmp_path, {"S": ROWS})
    with zipfile.ZipFile(tmp_path / "parts.xlsx") as old, zipfile.ZipFile(tmp_path / "claims.xlsx", "w") as new:
        for name in old.namelist():
            text = old.read(name).replace(b'"A1:E3"', b'"A1:XFD1048576"')
            new.writestr(name, text.replace(b'uniqueCount="', b'uniqueCount="99999999999'))
    assert stock_rows(load(tmp_path / "claims.xlsx", FLEET)) == WANTED


def test_a_plain_csv_needs_no_heavy_import(tmp_path):
    read(tmp_path, HEAD + BODY)
    script = (
        f"import sys; from optalloc.io.load import load; load(sys.argv[1], {FLEET});"
        "print({'pandas', 'scipy', 'python_calamine'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path / "parts.csv"], text=True) == "set()\n"
