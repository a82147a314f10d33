"""Every guess is warned of, each hint ends its warning, and no hint names a column of the wrong kind."""

import pandas as pd
import pytest

import optalloc
from export_samples import ways_in
from optalloc.io.load import load
from optalloc.io.spares_problem import load_spares, spares_keys
from optalloc.model.errors import InputError
from optalloc.model.subsystem import built_in_keys
from table_samples import FLEET, KIT, SERIES, parts, read, refused, stock_rows

CLEAN = {"Part": "A,B", "Qty": "2,3", "MTBF [h]": "9000,20000", "Lead time [d]": "30,45", "Cost": "15,20"}
CHOICE = {"Part": "A,B", "MTBF [h]": "9000,20000", "Cost": "15,20"}
TIMED = SERIES | {"mission_time": 100}


def table(columns, without=(), **_):
    kept = {title: cells.split(",") for title, cells in columns.items() if title not in without}
    return "".join(",".join(row) + "\n" for row in [kept, *zip(*kept.values(), strict=True)])


def with_flags(folder, text, overrides=None):
    (path := folder / "parts.csv").write_text(text, encoding="utf-8")
    return load_spares(spares_keys(path, 1, 1.0, None, 0.95, None, {}), overrides or {}, "flag")


@pytest.mark.parametrize(
    ("without", "more", "words"),
    [
        ("Qty", {"Stück": "4,2"}, "--column installed=Stück"),
        ("Qty", {"No.": "4,2"}, '--column installed="No."'),
        ("Qty", {"Total number": "4,2"}, '--column installed="Total number"'),
        ("", {"Shelf": "4,2"}, "--column owned=Shelf"),
        ("", {"Protection": "IP65,IP54"}, "holds no numbers"),
        ("", {"Lager": "0,2"}, "--column owned=Lager"),
        ("", {"Float": "1,2"}, "--column owned=Float"),
        ("", {"Where used": "8,9"}, '"Qty" was read as the number installed'),
        ("", {"UPA": "8,9"}, '"UPA" could be meant'),
        ("", {"MTBUR": "4000,9000"}, "--column mtbf=MTBUR"),
        ("", {"Shop turn (days)": "10,12"}, 'the resupply time is "Lead time [d]" alone'),
        ("", {"Duty (%)": "50,100"}, "may be meant as duty_cycle"),
        ("Lead time [d]", {"TAT": "30,45"}, "--unit turnaround=days"),
        ("Lead time [d]", {"resupply_time": "30,45"}, "it has no unit"),
        ("Lead time [d]", {"MTTR [h]": "2,4"}, "the time to swap one"),
        ("MTBF [h]", {"Failure rate": "0.0001,0.0002"}, 'failure_rate="per year"'),
        ("MTBF [h]", {"AFR": "1.2,0.4"}, "often a percentage"),
        ("MTBF [h]", {"Target MTBF (h)": "9000,20000"}, '"target" was not understood'),
        ("MTBF [h]", {"Total failure rate (FIT)": "9000,20000"}, "combined_failure_rate"),
    ],
)
def test_a_guess_is_warned_of_and_each_hint_ends_the_warning(tmp_path, without, more, words):
    text = table(CLEAN | more, [without])
    (warning,) = with_flags(tmp_path, text).warnings
    assert words in warning
    assert f'"{next(iter(more))}"' in warning
    ways = list(ways_in(warning, {"text": text}))
    assert ways
    for way in ways:
        # A unit that is not the right one may rightly make a figure hard to believe.
        assert [each for each in with_flags(tmp_path, text, way).warnings if "hard to believe" not in each] == [], way


@pytest.mark.parametrize(
    ("columns", "keys", "words"),
    [
        (CLEAN | {"MTBF [h]": "3,20000"}, FLEET, 'row 2, column "MTBF [h]": an MTBF of 3 hours'),
        (CLEAN | {"Lead time [d]": "30,4000"}, FLEET, 'row 3: "B" takes 96,000 hours'),
        (CLEAN | {"Cost": "0,20"}, FLEET, "the price is 0"),
        (CLEAN | {"Part": "Pump,pump"}, FLEET, "differ only in case"),
        (CHOICE | {"MTTR [h]": "3000,8"}, TIMED, '"A" would be down 25% of the time'),
        (CHOICE | {"Stage": "1,1"}, TIMED, "taken as alternatives"),
        (CHOICE | {"Cnt": "2,3"}, TIMED, "looks like a quantity"),
        (CHOICE | {"UPA": "2,3"}, TIMED, "looks like a quantity"),
        (CHOICE | {"Warm spares": "1,1"}, TIMED, "has no effect"),
        (CHOICE | {"Hours to repair": "4,6"}, TIMED, "may be meant as mttr"),
    ],
)
def test_other_warnings(tmp_path, columns, keys, words):
    (warning,) = read(tmp_path, table(columns), keys).warnings
    assert words in warning


@pytest.mark.parametrize(
    "more",
    [
        {"Bin": "104,37"},
        {"Drawing no": "4471,5120"},
        {"Loc code": "0012,0007"},
        {"Reorder point": "3,4"},
        {"Weight (kg)": "3,4", "Vendor": "X,Y"},
        {"Total cost": "30,60"},
        {"MTTR [h]": "2,4"},
        {"Failure rate (FPMH)": "111,50.0"},
        {"Failure rate": "111.1,50"},
        {"Cnt": "0,0"},
        {"Delivery date": "45120,45180"},
    ],
)
def test_a_clean_list_is_quiet(tmp_path, more):
    problem = read(tmp_path, table(CLEAN | more))
    assert problem.warnings == ()
    assert set(problem.resources) <= {"cost", "weight"}
    assert stock_rows(problem) == [("A", 2, 9000, 720, 15), ("B", 3, 20000, 1080, 20)]
    assert [column.heading for column in problem.table.columns] == [*CLEAN, *more]


def test_two_likely_columns_of_stock_are_each_warned_of(tmp_path):
    problem = read(tmp_path, table(CLEAN | {"Unrestricted": "1,2", "Stock balance": "3,2"}))
    assert (len(problem.warnings), parts(problem)[0].owned) == (2, 0)


def test_a_row_of_units_may_repeat_those_of_the_headings(tmp_path):
    head, *rows = table(CLEAN).splitlines(keepends=True)
    assert read(tmp_path, "".join([head, ",,h,days,\n", *rows])).warnings == ()
    assert '"h" was not understood' in read(tmp_path, "".join([head, ",,years,days,\n", *rows])).warnings[0]


def test_a_stated_time_unit_serves_for_bare_figures(tmp_path):
    text = table(CLEAN | {"TAT": "30,45"}, ["Lead time [d]"])
    assert read(tmp_path, text, FLEET | {"time_unit": "days"}).warnings == ()


def test_a_rate_must_agree_with_the_mtbf_to_the_digits_shown(tmp_path):
    assert stock_rows(read(tmp_path, table(CLEAN | {"FR (1/h)": "1.1e-4,5e-5"})))[0][2] == 9000
    assert "each say how a part fails" in str(refused(tmp_path, table(CLEAN | {"FR (1/h)": "1.2e-4,5e-5"})))
    # Here it is the MTBF that has been rounded.
    text = table(CLEAN | {"MTBF (y)": "2,3", "FR (1/y)": "0.4123,0.3125"}, ["MTBF [h]"])
    assert stock_rows(read(tmp_path, text))[1][2] == 8760 * 3.2


@pytest.mark.parametrize(
    ("without", "more", "never"),
    [
        ("MTBF [h]", {"Removals per 1000 FH": "0.1,0.2"}, "mtbf=Removals"),
        ("MTBF [h]", {"Ausfallrate (1/h)": "0.0001,0.0002"}, 'mtbf="Ausfall'),
        ("MTBF [h]", {"Repair loop (days)": "10,20"}, 'mtbf="Repair'),
        ("Cost", {"Row": "1,2", "Bin": "7,3"}, "cost=Row"),
        ("Cost", {"Total value (EUR)": "30,60"}, 'cost="Total'),
        ("Cost", {"Repair cost": "30,60"}, 'cost="Repair'),
        ("Qty", {"Warehouse qty": "4,2"}, "installed="),
        ("Qty", {"Pool qty": "4,2", "Shipset qty": "2,2"}, 'installed="Pool'),
        ("Qty", {"Recommended qty": "4,2"}, "installed="),
        ("Lead time [d]", {"Shelf life (days)": "400,200"}, 'resupply_time="Shelf'),
    ],
)
def test_no_hint_names_a_column_of_another_kind(tmp_path, without, more, never):
    try:
        said = " ".join(with_flags(tmp_path, table(CLEAN | more, [without])).warnings)
    except InputError as error:
        said = str(error)
    assert never not in said
    assert never.replace("=", '="', 1) not in said


def test_each_caller_is_answered_in_its_own_terms(tmp_path):
    frame = pd.DataFrame({"Part": ["A"], "Cnt": [4], "MTBF": [9000], "Lead time [d]": [30], "Mass (kg)": [2.5]})
    with pytest.raises(InputError, match='minimize="spares" or minimize="mass"'):
        optalloc.spares(frame, target=0.99)
    result = optalloc.spares(frame, target=0.99, minimize="spares")
    assert 'columns={"installed": "Cnt"}' in result.warnings[0]
    with pytest.raises(InputError, match="strict"):
        optalloc.spares(frame, target=0.99, minimize="spares", strict=True)
    settled = optalloc.spares(frame, target=0.99, minimize="mass", columns={"installed": "Cnt"}, strict=True)
    fewest = optalloc.spares(frame, target=0.99, minimize="spares", columns={"installed": "Cnt"})
    assert settled.objective == 2.5 * fewest.objective == 2.5 * fewest.subsystems[0].stock > 0
    assert 'parts_file.columns.installed = "Cnt"' in load(frame, {"defaults.scheme": "stock"}).warnings[0]
    with pytest.raises(InputError, match="strict"):
        load(frame, {"defaults.scheme": "stock"}, strict=True)


def test_a_refusal_brings_its_warnings_along(tmp_path):
    said = str(refused(tmp_path, table(CLEAN | {"Stück": "2,3"}, ["Qty", "Cost"])))
    assert 'no column gives "cost"' in said
    assert 'Warning: column "Stück"' in said


def test_skipped_rows_raise_nothing_more(tmp_path):
    text = table(CLEAN) + "C,x,0,,ask\nD,1,0,,\nE,,,,\nF,1,9000,1,1\n"
    assert "--skip-row 4-5 or --blank mtbf=skip" in str(refused(tmp_path, text).with_flags())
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
    assert "skip_rows = [3]" in problem.warnings[0]


@pytest.mark.parametrize("scheme", ["stock", "active", "standby"])
def test_every_declared_key_that_a_scheme_reads_is_a_heading(tmp_path, scheme):
    from optalloc.schemes import scheme_named

    cells = {"time": "9000 h", "rate": "2 fpmh", "probability": "50%", "success": "50%", "count": "1", "amount": "2"}
    others = {"reliability", "availability", "failure_rate", "failures", "exposure", "mtbf", "capacity", "lead_time"}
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
        ("cp1253", ["Αντλία", "Βαλβίδα"]),
        ("cp932", ["ポンプ", "軸受"]),
        ("cp949", ["펌프", "밸브"]),
        ("cp950", ["閥門", "軸承"]),
        ("cp1252", ["Pompe à eau", "Pièce"]),
    ],
)
def test_a_short_list_in_a_code_page(tmp_path, encoding, names):
    raw = ("Part,MTBF,Lead time [d],Cost\n" + "".join(f"{name},9000,30,15\n" for name in names)).encode(encoding)
    problem = read(tmp_path, raw)
    assert [part.name for part in parts(problem)] == names
    assert f'encoding = "{encoding}"' in problem.warnings[0]
    assert read(tmp_path, raw, encoding=encoding).warnings == ()


def test_text_that_every_likely_code_page_reads_alike_is_quiet(tmp_path):
    assert read(tmp_path, table(CLEAN | {"Part": "Lüfter,Förderband 40°"}).encode("cp1252")).warnings == ()


@pytest.mark.parametrize("first", ["Lüfter", "水泵 阀门", "Фильтр"])
def test_one_stray_byte_spoils_nothing_else(tmp_path, first):
    problem = read(tmp_path, table(CLEAN | {"Part": f"{first},B@"}).encode().replace(b"@", b"\xb0"))
    assert [part.name for part in parts(problem)] == [first, "B°"]
    assert "one byte, on line 3" in problem.warnings[0]
