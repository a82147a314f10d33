"""What columns mean, and what is asked when a table does not say."""

import pickle
import shlex

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optalloc.io.tables.findings import Setting, TableError
from optalloc.model.blocks import Counts
from optalloc.model.errors import InputError
from table_samples import FLEET, KIT, SERIES, doubts, parts, read, refused, stock_rows, table

HEAD = "Part,Qty,MTBF,Lead time,Cost\n"
MUDDLED = 'Part,MTBF,90% MTBF,Lead time,Cost\nA,900,800,24,"1,200"\nB,700,600,,5\nA,900,800,24,"1,200"\n'


def test_everything_is_reported_at_once_and_the_options_settle_it(tmp_path):
    error = refused(tmp_path, MUDDLED)
    assert len(error.findings) == 2
    for piece in ('rows 2 and 4, column "Cost"', 'row 3, column "Lead time"'):
        assert piece in str(error)
    for flag in ('--decimal "."', "--blank resupply_time=skip"):
        assert flag in str(TableError(error.findings, dialect="flag"))
    assert "parts_file" not in str(TableError(error.findings, dialect="flag"))
    assert str(pickle.loads(pickle.dumps(error))) == str(error)
    options = {"columns": {"mtbf": "90% mtbf"}, "decimal": ".", "blanks": {"resupply_time": "2 days"}, "repeats": "add"}
    assert stock_rows(read(tmp_path, MUDDLED, **options)) == [("A", 2, 800, 24, 1200), ("B", 1, 600, 48, 5)]


@pytest.mark.parametrize("title", ["90% MTBF", "Cost ($)", "$US", 'Bore 2"', "Maker's MTBF!"])
def test_a_flag_survives_the_shell(title):
    assert shlex.split(Setting("columns", title, "mtbf").spelt("flag")) == ["--column", f"mtbf={title}"]


@pytest.mark.parametrize(
    ("text", "cost"),
    [
        (HEAD + 'A,1,9.5,1,"1,200"', 1200),
        (HEAD + 'A,1,"9,5",1,"1,200"', 1.2),
        (HEAD + 'A,1,9,1,"$1,200"', 1200),
        (HEAD + "A,1,9,1,1.200", 1.2),
        (HEAD.replace(",", ";") + "A;1;1.000.000;1;1.200", 1200),
        (HEAD.replace(",", ";") + "A;1;9;1;1.200", None),
        (HEAD.replace(",", ";") + "A;1;9.5;1,5;1,200", None),
        (HEAD + 'A,1,9,1,"1,200"', None),
        (HEAD.replace(",", ";") + "A;1;13,740;1;1,50\nB;1;23,082;1;2\nC;1;8,404;1;3", None),
    ],
)
def test_the_decimal_mark_comes_from_the_rest_of_the_file(tmp_path, text, cost):
    if cost is None:
        assert "decimal = " in str(refused(tmp_path, text))
    else:
        assert parts(read(tmp_path, text))[0].uses["cost"] == cost


def test_a_reliability_cannot_be_a_thousand(tmp_path):
    assert parts(read(tmp_path, "Part;Reliability;Cost\nA;1,000;2", SERIES))[0].reliability == 1


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("B,1,,1,1", 'row 3, column "MTBF": there is no value'),
        ("B,,9,1,1", 'row 3, column "Qty"'),
        ("B,1.5,9,1,1", 'row 3, column "Qty": "1.5" is not a usable count'),
        ("B,1,0,1,1", 'row 3, column "MTBF": "0" is not above 0'),
        ("B,1,9,1,-5", 'row 3, column "Cost": "-5" is negative'),
        ("B,1,9,1,ask", 'row 3, column "Cost": "ask" is not a number'),
        ("B,1,9,1,2k", 'row 3, column "Cost"'),
        ("B,1,9,3 days,1", 'row 2, column "Lead time": "5" is without a clear unit'),
        (",1,9,1,1", 'row 3, column "Part": the part has no name'),
        ("B,,,,", 'row 3, column "MTBF"'),
    ],
)
def test_a_bad_cell_is_named(tmp_path, row, words):
    assert words in str(refused(tmp_path, f"{HEAD}A,1,9,5,1\n{row}\n"))


def test_rows_can_be_skipped_and_are_then_listed(tmp_path):
    problem = read(tmp_path, f"{HEAD}A,1,9,5,1\nB,1,,1,1\nC,x,x,x,x\n", blanks={"MTBF": "skip"}, skip_rows=[4])
    assert stock_rows(problem) == [("A", 1, 9, 5, 1)]
    assert problem.notes[1] == "Skipped row 4 (as asked); row 3 (no mtbf)."


def test_units_left_unsaid(tmp_path):
    text = f"All times in days\n{HEAD}A,1,9,5,1\n"
    assert "no unit, so read in hours" in doubts(read(tmp_path, text))
    assert stock_rows(read(tmp_path, text, units={"mtbf": "d", "Lead time": "days"})) == [("A", 1, 216, 120, 1)]
    assert "as lead_time (d)" in read(tmp_path, text, FLEET | {"time_unit": "days"}).notes[0]
    assert "no column gives" in str(refused(tmp_path, f"{HEAD}A,1,9,5,1\n", units={"mtfb": "d"}))


@pytest.mark.parametrize(
    ("how", "wanted"), [("first", {"A": 5}), ("last", {"A": 7}), ("separate", {"A (row 2)": 5, "A (row 3)": 7})]
)
def test_repeated_parts(tmp_path, how, wanted):
    text = f"{HEAD}A,1,9,1,5\nA,1,9,1,7\n"
    assert {part.name: part.uses["cost"] for part in parts(read(tmp_path, text, repeats=how))} == wanted
    assert '"A" (rows 2-3)' in str(refused(tmp_path, text, repeats="add"))


@pytest.mark.parametrize(
    ("titles", "first", "second", "times"),
    [
        ("MTTR,Remark", "4,x", "6,x", [4, 6]),
        ("MTTR,Lead time", "4,100", "6,200", [100, 200]),
        ("MTTR,Turnaround", "4,100", "6,200", [100, 200]),
        ("Turnaround,Lead time", "40,100", "NR,200", [40, 200]),
        ("Turnaround,Lead time", "40,", ",200", [40, 200]),
        ("MTTR,Lead time", "40,n/a", "N/R,200", [40, 200]),
        ("Resupply time,Lead time", "40,100", "60,ask", [40, 60]),
        ("Turnaround,Lead time", "40,100", "60,200", [40, 60]),
        ("MTTR,Lead time", "4,100", "NR,200", [4, 200]),
        ("MTTR,Lead time", "4,100", "6,", "row 3"),
        ("Turnaround,Remark", "40,x", "NR,x", "needs a lead time"),
        ("Remark,Maker", "x,x", "x,x", "no column gives a lead time"),
    ],
)
def test_resupply(tmp_path, titles, first, second, times):
    text = f"Part,MTBF,Cost,{titles}\nA,900,1,{first}\nB,900,1,{second}\n"
    if isinstance(times, str):
        assert times in str(refused(tmp_path, text))
    else:
        assert [part.resupply_time for part in parts(read(tmp_path, text))] == times
    assert [part.resupply_time for part in parts(read(tmp_path, text, KIT))] == [None, None]


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({"columns": {"resupply_time": "MTTR"}}, [4, 200]),
        ({"columns": {"resupply_time": "Lead time"}}, [100, 200]),
        ({"ignore": ["Lead time"], "blanks": {"resupply_time": "1 day"}}, [4, 24]),
    ],
)
def test_resupply_as_chosen(tmp_path, options, times):
    text = "Part,MTBF,Cost,MTTR,Lead time\nA,900,1,4,100\nB,900,1,NR,200\n"
    assert [part.resupply_time for part in parts(read(tmp_path, text, **options))] == times


def test_stock_has_a_subsystem_for_each_row(tmp_path):
    text = "Group,Item,MTBF,TAT,Price,On hand,Min,Max stock\nRack,A,9,1,1,2,1,\n,B,9,1,1,,,4\nRack total,,,,2,,,\n"
    problem = read(tmp_path, text)
    assert [block.name for block in problem.blocks] == ["A", "B"]
    assert [(part.owned, part.min_stock, part.max_stock) for part in parts(problem)] == [(2, 1, None), (0, 0, 4)]


def test_a_stock_column_is_a_guess_when_stock_is_to_be_chosen(tmp_path):
    text = "Part,MTBF,TAT,Price,Stock\nA,9,1,1,2\n"
    assert '"Stock": guessed to be owned' in doubts(read(tmp_path, text))
    assert read(tmp_path, text, {"defaults.scheme": "stock"}).blocks[0].stock == Counts(2, 2)


def test_groups_fill_down_and_carry_subsystem_keys(tmp_path):
    text = (
        "Subsystem,Part,Scheme,Required,Max units,Mixing,MTBF,MTTR Hr,Cost,Qty,Lead time\n"
        "Pumps,,,,,,,,,,\n,A,Active,2,5,yes,900,4,1,,\n,B,,,,,800,NR,1,,\nSeals,C,stock,,,,700,,1,3,48\n,D,,,,,600,,1,1,24\n"
    )
    pumps, *seals = read(tmp_path, text, {"defaults.units": {"min": 3, "max": 9}}).blocks
    assert (pumps.name, pumps.schemes, pumps.required, pumps.mixing) == ("Pumps", ("active",), 2, True)
    assert pumps.units == Counts(3, 5)
    assert [part.repair_time and part.repair_time.mean for part in pumps.parts] == [4, None]
    assert [(block.name, block.schemes, block.parts[0].resupply_time) for block in seals] == [
        ("C", ("stock",), 48),
        ("D", ("stock",), 24),
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("subsystem,part,reliabilty,cost\nS,A,0.9,1", "no column gives an MTBF"),
        ("part,mtbf,Preis\nA,100,2", 'no column gives "cost"'),
        ("part,mtbf,mttr,cost\nA,9,1,1\nB,9,,1", 'mttr = "NR"'),
        ("part,mtbf,cost\nA,9,$1\nB,9,$1\nC,9,€1", "row 4"),
        ("part,mtbf,scheme,cost\nA,9,activ,1", 'Did you mean "active"'),
        ("subsystem,part,reliability,required,cost\nS,A,0.9,1,1\nS,B,0.9,2,1", "more than one value of required"),
        ("subsystem,part,reliability,cost\n,A,0.9,1\nS,B,0.9,1", 'row 2, column "subsystem"'),
        ("subsystem,part,reliability,required,units,cost\nS,A,0.9,3,2,1", "row 2 of parts.csv"),
    ],
)
def test_what_may_be_misread_is_refused(tmp_path, text, words):
    assert words in str(refused(tmp_path, text, SERIES))


@pytest.mark.parametrize(
    ("title", "cells", "key"),
    [
        ("Protection", "0.9,1,0.9", "protection"),
        ("Local repair", "0.5,0,0", "local_repair"),
        ("Duty cycle", "0.5,varies,0.7", "duty_cycle"),
        ("Life limit (h)", "5000,7000,see manual", "life_limit"),
    ],
)
def test_an_optional_column_that_would_be_refused_is_left_unread_and_in_doubt(tmp_path, title, cells, key):
    columns = {"Part": "A,B,C", "MTBF (h)": "9,9,9", "TAT (h)": "1,1,1", "Cost": "1,1,1", title: cells}
    problem = read(tmp_path, table(columns))
    assert f'"{title}": not read' in doubts(problem)
    assert all(key not in part.given for part in parts(problem))
    assert "row 3" in str(refused(tmp_path, table(columns | {"On hand": "1,ask,2"})))


def test_lives_of_several_kinds(tmp_path):
    text = "part,MTBF,FIT,Weibull shape,Weibull scale (d),cost\nA,900,,,,1\nB,,1000,,,1\nC,,,2,10,1\nD,5e5,2000,,,1\n"
    first, second, third, fourth = (part.life for part in parts(read(tmp_path, text, SERIES)))
    assert (first.mean, second.mean, fourth.mean) == pytest.approx((900, 1e6, 5e5), rel=1e-6, abs=0)
    assert (third.shape, third.scale) == (2, 240)


def test_other_numeric_columns_are_resources(tmp_path):
    text = "Part,Reliability,Price,Weight (kg),Power W,Year,Maker,Total cost\nA,0.9,1,2,3,2020,X,9\nB,0.9,4,5,6,old,Y,9"
    problem = read(tmp_path, text, {"limits": {"Weight": 9}, "minimize": "price"})
    assert parts(problem)[0].uses == {"price": 1, "Weight": 2, "power": 3}
    assert all(f'"{title}"' in problem.notes[1] for title in ("Year", "Maker", "Total cost"))
    assert 'row 3, column "Year"' in str(refused(tmp_path, text, {"limits.year": 9}))


TITLES = [
    "Part",
    "Group",
    "MTBF",
    "FIT",
    "Qty",
    "TAT",
    "Lead time",
    "MTTR",
    "Cost",
    "Scheme",
    "Shape",
    "Eta",
    "Units",
    "",
]
CELLS = ["", "1", "2", "0", "1,200", "1.5", "NR", "A", "stock", "Total", "3 d", "$4", "5%", "n/a", '"', "1e400", "-"]
OPTIONS = [
    {},
    {"repeats": "add"},
    {"repeats": "separate", "decimal": ","},
    {"blanks": {"mtbf": "skip", "resupply_time": 3}},
    {"blanks": {"cost": "x", "mttr": "NR", "lead_time": 1}},
    {"columns": {"resupply_time": "C", "part": "A"}, "units": {"mtbf": "y"}},
]


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.lists(st.sampled_from(TITLES), max_size=3),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=6, max_size=7), min_size=1, max_size=4),
    st.sampled_from([FLEET, KIT, SERIES]),
    st.sampled_from(OPTIONS),
)
def test_any_table_is_read_or_refused(tmp_path_factory, titles, rows, keys, options):
    header = ["Part", "MTBF", "TAT", "Cost", *titles]
    text = "\n".join(";".join(row[: len(header)]) for row in [header, *rows])
    try:
        problem = read(tmp_path_factory.getbasetemp(), text, keys, **options)
    except InputError as error:
        assert "parts.csv" in str(error)
        assert "Trouble" not in str(error)
    else:
        assert 1 <= len(parts(problem)) <= len(rows)
