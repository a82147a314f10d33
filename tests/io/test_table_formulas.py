"""Keys that several columns give together, and columns whose headings are keys but whose cells are something else."""

import pytest

import optalloc
from table_samples import FLEET, doubts, parts, read, refused, stock_rows

LIST = "Part,Qty,MTBF [h],Lead time [d],Cost,{}\nA,2,9000,30,15,{}\nB,3,20000,45,20,{}\n"
PLAIN = [("A", 2, 9000, 720, 15), ("B", 3, 20000, 1080, 20)]


@pytest.mark.parametrize(
    ("more", "key", "formula", "place", "wanted"),
    [
        (("Per", 1, 100), "cost", "Cost / Per", 4, [15, 0.2]),
        (("K factor", 1.5, 2), "mtbf", "MTBF [h] / K factor", 2, [6000, 10000]),
        (("Transit (weeks)", 1, 2), "resupply_time", "Lead time [d] + Transit (weeks)", 3, [888, 1416]),
    ],
)
def test_a_column_that_bears_on_another_is_in_doubt_until_a_formula_reads_it(
    tmp_path, more, key, formula, place, wanted
):
    assert more[0] in doubts(read(tmp_path, LIST.format(*more)))
    problem = read(tmp_path, LIST.format(*more), columns={key: formula})
    assert ([row[place] for row in stock_rows(problem)], problem.warnings) == (wanted, ())
    assert problem.table.columns[-1].role == "in a formula"


def test_a_formula_may_subtract(tmp_path):
    text = "Part,MTBF [h],TAT [d],Cost,On hand,Reserved\nA,900,9,1,6,5\nB,900,9,1,4,\nC,900,9,1,1,3\n"
    problem = read(tmp_path, text, columns={"owned": "On hand - Reserved"})
    assert [part.owned for part in parts(problem)] == [1, 4, 0]
    assert ["row 4" in warning for warning in problem.warnings] == [True]
    sooner = read(tmp_path, LIST.format("Saved (weeks)", 1, 2), columns={"lead_time": "Lead time [d] - Saved (weeks)"})
    assert [part.resupply_time for part in parts(sooner)] == [23 * 24, 31 * 24]


def test_a_term_with_no_unit_is_in_doubt(tmp_path):
    problem = read(tmp_path, LIST.format("Transit", 4, 1), columns={"lead_time": "Lead time [d] + Transit"})
    assert '"Transit": no unit' in doubts(problem)


@pytest.mark.parametrize("title", ["On hand", "Unrestricted", "On order"])
def test_a_fraction_of_stock_is_rounded_down_and_the_column_is_kept(tmp_path, title):
    problem = read(tmp_path, LIST.format(title, 2.5, 1))
    assert [part.owned + part.values.get("on_order", 0) for part in parts(problem)] == [2, 1]
    assert "row 2" in problem.warnings[-1]
    assert "row 2" in str(refused(tmp_path, LIST.format(title, "many", 1)))


@pytest.mark.parametrize(
    ("more", "columns", "fault"),
    [
        (("Per", 0, 1), {"cost": "Cost / Per"}, "no figure to work out cost"),
        (("Per", "", 1), {"cost": "Cost * Per"}, "no figure to work out cost"),
        (("Per", "box", 1), {"cost": "Cost / Per"}, "not a number"),
        (("Per", 4, 1), {"installed": "Qty / Per"}, "not a usable count"),
        (("Per", 4, 1), {"part": "Part * Per"}, "is a name"),
        (("Per", 4, 1), {"cost": "Cost / Pre"}, "there is no column"),
    ],
)
def test_a_formula_that_cannot_be_worked_out(tmp_path, more, columns, fault):
    assert fault in str(refused(tmp_path, LIST.format(*more), columns=columns))


def test_a_heading_may_hold_a_sign(tmp_path):
    problem = read(tmp_path, LIST.format("Cost / Qty", 7, 8), columns={"cost": "Cost / Qty"})
    assert [row[4] for row in stock_rows(problem)] == [7, 8]


def test_a_problem_file_keeps_a_formula(tmp_path, command):
    (path := tmp_path / "parts.csv").write_text(LIST.format("Per", 1, 100))
    command("init", tmp_path / "kept.toml", "--from", path, "--column", "cost=Cost / Per")
    assert [row[4] for row in stock_rows(optalloc.load(tmp_path / "kept.toml", strict=True))] == [15, 0.2]


@pytest.mark.parametrize(
    ("key", "more"),
    [
        ("protection", ("Protection", 65, 67)),
        ("life_limit", ("Life limit", "3000 cycles", 9000)),
        ("duty_cycle", ("Duty cycle", 0.5, 80)),
        ("error_factor", ("EF", 0.5, 0.9)),
        ("scrap_rate", ("Scrap", 3, 0)),
        ("owned", ("Serviceable", "Yes", "No")),
    ],
)
def test_an_optional_column_that_cannot_be_read_is_passed_over_unless_it_is_named(tmp_path, key, more):
    problem = read(tmp_path, LIST.format(*more))
    assert stock_rows(problem) == PLAIN
    assert not any(key in part.given for part in parts(problem))
    assert [more[0] in warning for warning in problem.warnings] == [True]
    assert more[0] in str(refused(tmp_path, LIST.format(*more), columns={key: more[0]}))


def test_optional_columns_that_can_be_read_safely(tmp_path):
    duty = read(tmp_path, LIST.format("Duty cycle", 50, 100))
    assert [row[2] for row in stock_rows(duty)] == [18000, 20000]
    assert "read as percentages" in duty.warnings[0]
    limited = read(tmp_path, LIST.format("Life limit [h]", 5000, "On condition"))
    assert (["life_limit" in part.given for part in parts(limited)], limited.warnings) == ([True, False], ())


@pytest.mark.parametrize("name", ["backorders", "unserved", "spares"])
def test_a_minimized_column_is_a_resource_whatever_its_name(tmp_path, name):
    def least(resource):
        keys = {"minimize": resource, "require.availability": 0.99, "defaults.scheme": "stock"}
        return optalloc.solve(read(tmp_path, LIST.format(resource.title(), 70, 30), keys))

    assert least(name).objective == least("mass").objective > 0


def test_a_sheet_that_may_list_sites_is_not_passed_over_in_silence(tmp_path):
    book = {
        "Parts": [line.split(",") for line in LIST.format("Mass", 1, 2).splitlines()],
        "Bases": [["Base", "Fed from", "Aircraft"], ["North", "Depot", 12]],
    }
    assert "seems to list sites" in read(tmp_path, book).warnings[0]
    assert read(tmp_path, book, FLEET | {"sites_file": False}).warnings == ()


def test_naming_the_parts_sheet_keeps_the_sheet_of_sites(tmp_path):
    book = {
        "Parts": [line.split(",") for line in LIST.format("Mass", 1, 2).splitlines()],
        "Bases": [["Base", "Supplied by", "Transit (d)", "Aircraft"], ["Depot"], ["North", "Depot", 2, 12]],
    }
    assert [site.name for site in read(tmp_path, book, sheet="Parts").sites] == ["Depot", "North"]


def test_the_rates_of_a_safety_instrument(tmp_path):
    text = "Part,λDD (FIT),λDU (FIT),Test interval (y),PTC,MTTR (h),Price\nPT-1,260,50,1,90%,8,2100\n"
    problem = read(
        tmp_path, text, {"maximize": "availability", "limits.cost": 5000, "defaults.overhaul_interval": "9 y"}
    )
    (part,) = problem.to_dict()["subsystem"][0]["parts"]
    assert (part["lambda_du"], part["lambda_dd"], part["test_coverage"]) == ("50.0 FIT", "260.0 FIT", 0.9)
    assert problem.warnings == ()
