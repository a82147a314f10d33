"""The reading: what is certain, what is in doubt, and how a draft is saved, edited and confirmed."""

import json
import random
import string

import pandas as pd
import pytest

import optalloc
from optalloc.io.load import load
from optalloc.io.tables.headings import vocabulary
from optalloc.io.tables.keys import GOES_WITH, LIVES, column_keys
from optalloc.model.errors import InputError
from optalloc.model.subsystem import built_in_keys
from table_samples import FLEET, KIT, SERIES, doubts, parts, read, refused, stock_rows, table

CLEAN = {"Part": "A,B", "Qty": "2,3", "MTBF [h]": "9000,20000", "Lead time [d]": "30,45", "Cost": "15,20"}
ROWS = [("A", 2, 9000, 720, 15), ("B", 3, 20000, 1080, 20)]
CHOICE = {"Part": "A,B", "MTBF [h]": "9000,20000", "Cost": "15,20"}
TIMED = SERIES | {"mission_time": 100}


def saved(folder, text, name="list.csv"):
    (path := folder / name).write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize("more", [{}, {"Weight (kg)": "3,4", "Vendor": "X,Y"}, {"MTTR [h]": "2,4"}, {"On hand": "0,0"}])
def test_a_certain_reading_is_quiet(tmp_path, more):
    problem = read(tmp_path, table(CLEAN | more))
    assert (stock_rows(problem), problem.warnings) == (ROWS, ())
    assert (
        problem.table.summary
        == "From the table: 2 rows in, 2 parts out, 3.261 demands a year, 0 spares owned or on order."
    )


@pytest.mark.parametrize(
    ("without", "more", "words"),
    [
        ("", {"Bin": "104,37"}, "not read"),
        ("", {"due_in_qty": "0,2"}, "not read"),
        ("", {"Failure rate (FPMH)": "111,50"}, "not read"),
        ("", {"Price": "1,2"}, "not read"),
        ("", {"Warm spares": "1,1"}, "not read"),
        ("", {"Unrestricted": "1,2"}, "guessed to be owned"),
        ("", {"Protection": "IP65,IP54"}, "cannot be protection"),
        ("", {"TAT [d]": "5,6"}, "only for the parts"),
        ("Qty", {"Quantity": "4,2"}, "guessed to be installed"),
        ("Part", {"Notes": "x,y"}, "guessed to be part"),
        ("Lead time [d]", {"TAT": "30,45"}, "no unit"),
        ("Lead time [d]", {"MTTR [h]": "200,400"}, "back in stock"),
        ("MTBF [h]", {"MTBF": "9000,20000"}, "no unit"),
        ("MTBF [h]", {"Target MTBF (h)": "9000,20000"}, "guessed to be mtbf"),
    ],
)
def test_anything_else_is_in_doubt_until_the_draft_is_confirmed(tmp_path, without, more, words):
    path = saved(tmp_path, table(CLEAN | more, [without]))
    guessed = load(path, FLEET)
    assert len(guessed.warnings) == 1
    assert words in doubts(guessed)
    assert f'"{next(iter(more))}"' in doubts(guessed)
    optalloc.draft(path, question={"defaults": {"scheme": "stock"}}).save(tmp_path / "reading.toml")
    confirmed = load(path, FLEET, reading=tmp_path / "reading.toml", strict=True)
    assert confirmed.subsystems == guessed.subsystems


def test_renaming_a_column_of_numbers_leaves_the_answer_unchanged_or_unconfirmed():
    columns = CLEAN | {"On hand": "1,2", "On order": "3,1", "Duty cycle": "0.5,0.8"}
    frame = pd.DataFrame({title: cells.split(",") for title, cells in columns.items()})
    first, draw = load(frame, FLEET), random.Random(20)
    # A heading that is certain for another key is the user's own word that the column means that key.
    names = [name for spec in column_keys().values() for name in spec.names.partition(";")[2].split(", ") if name]
    words = [
        *{word: 0 for name in (*names, *columns) for word in name.split()},
        "2024",
        "Jan",
        "(d)",
        "#",
        "%",
        "Total",
    ]
    outcomes = {"same": 0, "unconfirmed": 0, "refused": 0, "renamed to another key": 0}
    for _ in range(400):
        old = draw.choice(list(columns)[1:])
        junk = "".join(draw.choices(string.ascii_letters + " _éß量", k=draw.randrange(9)))
        new = draw.choice(
            [junk, draw.choice(names), " ".join(draw.sample(words, 2)), f"{draw.choice(words)} {old}", old.upper()]
        )
        try:
            problem = load(frame.rename(columns={old: new}), FLEET)
        except InputError:
            outcomes["refused"] += 1
            continue
        if not doubts(problem) and problem.subsystems != first.subsystems:
            assert vocabulary().heading(new).certain, (old, new)
            outcomes["renamed to another key"] += 1
        else:
            outcomes["unconfirmed" if doubts(problem) else "same"] += 1
    assert (
        min(outcomes["same"], outcomes["unconfirmed"], outcomes["refused"])
        > 30
        > 3 * outcomes["renamed to another key"]
    )


def test_the_headline_says_so_and_the_totals_come_first(tmp_path):
    result = optalloc.spares(saved(tmp_path, table(CLEAN | {"Bin": "1,7", "Rack": "4,4"})), fleet=10, target=0.99)
    optalloc.save_result(result, tmp_path / "result.json")
    for text in map(str, (result, optalloc.load_result(tmp_path / "result.json"))):
        assert text.startswith("From the table: 2 rows in, 2 parts out, 32.61 demands a year")
        assert "Optimal (proven best) on an unconfirmed reading, with 1 warning" in text
    optalloc.report(result, tmp_path / "report.html", time_limit=0)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ("on an unconfirmed reading" in page, page.count("From the table: ")) == (True, 1)


def test_a_saved_reading_stops_on_a_column_that_is_new_or_missing(tmp_path):
    reading = optalloc.draft(saved(tmp_path, table(CLEAN | {"Bin": "1,7"}))).reading.to_dict()
    moved = table({"Bin": "3,4"} | CLEAN)
    assert stock_rows(read(tmp_path, moved, reading=reading)) == ROWS
    assert '"Bin", which the table lacks' in str(refused(tmp_path, table(CLEAN), reading=reading))
    newer = table(CLEAN | {"Bin": "1,7", "On hand": "1,1"})
    assert '"On hand" is new to the reading' in str(refused(tmp_path, newer, reading=reading))
    assert parts(read(tmp_path, newer, reading=reading, columns={"owned": "On hand"}))[0].owned == 1
    assert "new to the reading" in str(
        refused(tmp_path, moved + "Total,,5,,,35\n".replace("Total,,", ",Total,"), reading=reading)
    )


def test_a_reading_overrules_every_heading(tmp_path):
    reading = optalloc.draft(saved(tmp_path, table(CLEAN))).reading
    reading = reading.with_column("Qty", "owned").with_column("Lead time [d]", "lead_time", "weeks")
    first = parts(load(tmp_path / "list.csv", FLEET, reading=optalloc.Reading.from_toml(reading.to_toml())))[0]
    assert (first.installed, first.owned, first.resupply_time) == (1, 2, 30 * 168)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ({"columns": {"Qty": "ownd"}}, 'Did you mean "owned"'),
        ({"columns": {"Qty": "cost"}}, '"Qty" and "Cost" as cost'),
        ({"columns": {"Qty": {"unit": "h"}}}, "not a key with its unit"),
        ({"units": {"MTBF [h]": "furlongs"}}, "furlongs"),
        ({"formulas": {"owned": "Qty - Gone"}}, "missing column"),
        ({"header": 40}, "row 40"),
        ({"history": {}}, "with a log"),
        ({"colums": {}}, 'Did you mean "columns"'),
    ],
)
def test_a_bad_reading(tmp_path, edit, words):
    reading = optalloc.draft(saved(tmp_path, table(CLEAN))).reading.to_dict()
    edited = reading | {key: reading.get(key, {}) | x if isinstance(x, dict) else x for key, x in edit.items()}
    assert words in str(refused(tmp_path, table(CLEAN), reading=edited))


@pytest.mark.parametrize(
    "text", ["", "x", "a,b\n", "1,2\n3,4\n", "Part,Cost\nA,x\nA,y\n", "Total\nTotal\n", ",,\n,1,\n"]
)
def test_a_draft_never_fails_on_a_file_that_can_be_decoded(tmp_path, text):
    found = optalloc.draft(saved(tmp_path, text))
    assert found.needs
    assert json.loads(json.dumps(found.to_dict()))["needs"] == found.needs
    assert optalloc.Reading.from_toml(found.to_toml()).columns == found.reading.columns


def test_a_draft_offers_what_a_page_needs(tmp_path):
    found = optalloc.draft(saved(tmp_path, "Stores list\n" + table(CLEAN | {"Wait": "3,4"}, ["Lead time [d]"])))
    wait = found.columns[-1]
    assert (wait.heading, wait.samples, wait.key, bool(wait.doubt)) == ("Wait", ["3", "4"], "ignore", True)
    assert ("lead time" in found.needs[0], found.preview(1)) == (True, [["3", "A", "2", "9000", "15", "3"]])
    for unit in found.meanings["lead_time"].units:
        edited = optalloc.draft(tmp_path / "list.csv", found.reading.with_column("Wait", "lead_time", unit))
        assert (edited.needs, edited.doubts, "2 parts out" in edited.summary) == ([], [], True)


def test_a_table_with_no_header(tmp_path):
    text = table(CLEAN).partition("\n")[2]
    reading = optalloc.draft(saved(tmp_path, text)).reading
    assert (reading.header, list(reading.columns)) == (0, list("ABCDE"))
    columns = {"A": "part", "B": "installed", "C": {"key": "mtbf", "unit": "h"}, "D": "lead_time", "E": "cost"}
    problem = read(tmp_path, text, reading={"header": 0, "columns": columns, "units": {"D": "days"}})
    assert (stock_rows(problem), problem.warnings) == (ROWS, ())


def test_two_columns_may_name_a_part(tmp_path):
    text = table({"Kind": "Fan,Fan", "Size": "1,2"} | CLEAN, ["Part"])
    problem = read(tmp_path, text, columns={"part": "Kind + Size"})
    assert ([part.name for part in parts(problem)], problem.warnings) == (["Fan / 1", "Fan / 2"], ())


@pytest.mark.parametrize(
    ("row", "is_part"),
    [
        ("Rack (total),1,3824,45,124", False),
        ("All parts,5,1,1,9", False),
        (",5,,,35", False),
        ("Total pressure probe,1,9,1,1", True),
    ],
)
def test_a_row_that_may_be_a_total_is_in_doubt_and_a_reading_says_which_it_is(tmp_path, row, is_part):
    text, name = table(CLEAN) + row, row.partition(",")[0]
    problem = read(tmp_path, text)
    assert (len(problem.blocks), name in doubts(problem), "row 4" in doubts(problem)) == (2 + is_part, True, True)
    reading = optalloc.draft(tmp_path / "parts.csv").reading
    assert (reading.not_totals if is_part else reading.totals) == [name]
    assert read(tmp_path, text, reading=reading).warnings == ()
    if name:
        turned = reading.replace(totals=reading.not_totals, not_totals=reading.totals)
        assert len(read(tmp_path, text, reading=turned).blocks) == 3 - is_part


def test_a_row_with_the_price_of_all_the_others_is_in_doubt(tmp_path):
    assert '"Rack"' in doubts(read(tmp_path, table(CLEAN) + "C,1,900,9,7\nRack,1,500,45,42\n"))


@pytest.mark.parametrize("title", ["Failure rate (FIT)", "Demand per year"])
def test_a_rate_of_0_is_warned_of(tmp_path, title):
    (warning,) = read(tmp_path, table(CLEAN | {title: "0,50"}, ["MTBF [h]", "Qty"])).warnings
    assert ("row 2" in warning, "never fails" in warning) == (True, True)


def test_a_file_from_the_released_init_keeps_its_meaning(tmp_path):
    """Release 0.2 wrote these lines. Essentiality has become a key since, and it left that column unread."""
    saved(tmp_path, table(CLEAN | {"Essentiality": "1,0", "TAT": "30,45"}, ["Lead time [d]"]))
    lines = [
        'minimize = "cost"\n[defaults]\nscheme = "stock"\n[parts_file]\npath = "list.csv"',
        'columns.part = "Part"\ncolumns.installed = "Qty"\ncolumns.mtbf = "MTBF [h]"  # h\ncolumns.cost = "Cost"',
        '# "Essentiality" is not read (not understood).\n# columns.turnaround = "TAT"  # no unit, so h',
    ]
    first, second = parts(load(saved(tmp_path, "\n".join(lines), "kept.toml")))
    assert (first.resupply_time, "essentiality" in second.given) == (30, False)


def test_each_caller_is_answered_in_its_own_terms():
    frame = pd.DataFrame({"Part": ["A"], "Cnt": [4], "MTBF (h)": [9000], "Lead time [d]": [30], "Mass (kg)": [2.5]})
    with pytest.raises(InputError, match='minimize="spares"'):
        optalloc.spares(frame, target=0.99)
    assert "reading=" in optalloc.spares(frame, target=0.99, minimize="spares").warnings[0]
    assert "parts_file.reading" in load(frame, {"defaults.scheme": "stock"}).warnings[0]
    with pytest.raises(InputError, match="strict"):
        optalloc.spares(frame, target=0.99, minimize="spares", strict=True)
    settled = optalloc.spares(frame, target=0.99, minimize="mass", columns={"installed": "Cnt"}, strict=True)
    assert settled.objective == 2.5 * settled.subsystems[0].stock > 0


def test_a_stated_time_unit_serves_for_bare_figures(tmp_path):
    text = table(CLEAN | {"TAT": "30,45"}, ["Lead time [d]"])
    assert read(tmp_path, text, FLEET | {"time_unit": "days"}).warnings == ()


def test_skipped_rows_raise_nothing_more(tmp_path):
    text = table(CLEAN) + "C,x,0,,ask\nD,1,0,,\nE,,,,\nF,1,9000,1,1\n"
    assert 'skip_rows = ["4-5"] or blanks = { mtbf = "skip" }' in str(refused(tmp_path, text))
    for options in ({"blanks": {"mtbf": "skip"}}, {"skip_rows": "4-6"}, {"skip_rows": ["rows 4-5 and 6"]}):
        assert [part.name for part in parts(read(tmp_path, text, **options))] == ["A", "B", "F"]
    assert "not a row or a range" in str(refused(tmp_path, text, skip_rows="6-4"))


def test_comment_lines(tmp_path):
    head, first, second = table(CLEAN).splitlines(keepends=True)
    text = f"# Columns: part, qty, mtbf, cost\n{head}# rev 3, 2024, by stores, a, b, c\n{first}##\n{second}"
    assert (len((problem := read(tmp_path, text)).blocks), problem.warnings) == (2, ())
    assert len(read(tmp_path, f"# {head}{first}{second}").blocks) == 2
    problem = read(tmp_path, f"{head}{first}#{second}")
    assert parts(problem)[1].name == "#B"
    assert "row 3" in doubts(problem)


@pytest.mark.parametrize("scheme", ["stock", "active", "standby"])
def test_every_declared_key_that_a_scheme_reads_is_a_heading(tmp_path, scheme):
    from optalloc.schemes import scheme_named

    cells = {"time": "9000 h", "rate": "2 fpmh", "probability": "50%", "success": "50%", "count": "1", "amount": "2"}
    others = {*LIVES, *GOES_WITH, "capacity", "lead_time", "pfh"}
    model = scheme_named(scheme)
    keys = [key for key in built_in_keys("part").values() if key.name in model.part_keys - others and key.kind in cells]
    assert len(keys) >= 2
    for key in keys:
        title = key.name.replace("_", " ").capitalize()
        columns = {"Part": "A", "MTBF": "9000", "Resupply time": "9 d", title: cells[key.kind]}
        columns |= {"Local repair time": "1 d"} if key.name == "local_repair" else {}
        problem = read(tmp_path, table(columns), {"defaults.scheme": scheme})
        assert key.name in parts(problem)[0].given


def test_a_heading_stays_a_resource_where_its_key_has_no_use(tmp_path):
    text = table(CHOICE | {"Capacity": "5,8", "Operating hours": "100,200"})
    assert parts(read(tmp_path, text, TIMED))[0].uses == {"cost": 15, "capacity": 5, "operating_hours": 100}
    assert parts(read(tmp_path, text, TIMED | {"demand": 5}))[0].capacity == 5
    assert parts(read(tmp_path, text, TIMED | {"demand": 5, "limits.capacity": 9}))[0].uses["capacity"] == 5


def test_field_data_and_availability_are_lives_only_where_nothing_else_is(tmp_path):
    field_data = {"Failures": "4,10", "Unit hours": "8000,5000"}
    assert [row[2] for row in stock_rows(read(tmp_path, table(CLEAN | field_data, ["MTBF [h]"])))] == [2000, 500]
    assert [row[2] for row in stock_rows(read(tmp_path, table(CLEAN | field_data)))] == [9000, 20000]
    mixed = table(CLEAN | field_data | {"MTBF [h]": "9000,"})
    assert [row[2] for row in stock_rows(read(tmp_path, mixed))] == [9000, 500]
    stated = table(CHOICE | {"Availability": "0.99,98%"}, ["MTBF [h]"])
    assert [part.availability for part in parts(read(tmp_path, stated, {}))] == [0.99, 0.98]


def test_words_and_counts_of_subsystems(tmp_path):
    text = "Subsystem,Part,MTBF,Warm,Existing,Cost\nPumps,A,9000,All,2,1\nPumps,B,9000,,0,1\nFans,C,9000,1,,1\n"
    pumps, fans = read(tmp_path, text, {"defaults.scheme": "standby"}).subsystems
    assert (pumps.warm, pumps.existing, fans.warm, fans.existing) == ("all", {"A": 2}, 1, None)


@pytest.mark.parametrize(
    ("more", "currency"),
    [
        ({"Cost": "15,20"}, None),
        ({"Cost (EUR)": "15,20"}, "EUR"),
        ({"Cost [k$]": "15,20"}, "k$"),
        ({"Cost": "£15,£20"}, "£"),
        ({"Cost": "15,20", "Currency": "NOK,NOK"}, "NOK"),
    ],
)
def test_the_currency_is_noted(tmp_path, more, currency):
    text = table({title: cells for title, cells in CLEAN.items() if title != "Cost"} | more)
    assert read(tmp_path, text).currency == currency
    assert read(tmp_path, text, FLEET | {"currency": "CHF"}).currency == "CHF"


def test_the_users_own_cells_are_kept(tmp_path):
    text = 'Part,MTBF,Cost,Vendor,Bin\nA,9000,"$1,200",X,007\nB,8000,$5,Y,12\nA,9000,"$1,300",Z,3\n'
    kept = read(tmp_path, text, KIT, repeats="last").replace({"limits.cost": 5}).table
    assert (kept.subsystems, kept.rows) == (["A", "B"], [4, 3])
    assert [(column.key, column.cells) for column in kept.columns[2:]] == [
        ("cost", [1300, 5]),
        (None, ["Z", "Y"]),
        (None, ["3", "12"]),
    ]
