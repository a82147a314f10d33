"""Keys that several columns give together, and columns whose headings are keys but whose cells are something else."""

import pytest

import optalloc
from table_samples import FLEET, parts, read, refused, stock_rows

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
def test_a_column_that_bears_on_another_is_warned_of_with_its_formula(tmp_path, more, key, formula, place, wanted):
    (warning,) = read(tmp_path, LIST.format(*more)).warnings
    assert f'"{formula}"' in warning
    problem = read(tmp_path, LIST.format(*more), columns={key: formula})
    assert ([row[place] for row in stock_rows(problem)], problem.warnings) == (wanted, ())
    assert problem.table.columns[-1].role.endswith(f" of {key}")


def test_a_factor_of_one_is_quiet(tmp_path):
    assert read(tmp_path, LIST.format("Per", 1, 1)).warnings == ()


@pytest.mark.parametrize(
    ("more", "columns", "fault"),
    [
        (("Per", 0, 1), {"cost": "Cost / Per"}, "no figure to work out cost"),
        (("Per", "", 1), {"cost": "Cost * Per"}, "no figure to work out cost"),
        (("Per", "box", 1), {"cost": "Cost / Per"}, "not a number"),
        (("Per", 4, 1), {"installed": "Qty / Per"}, "not a usable count"),
        (("Transit", 4, 1), {"lead_time": "Lead time [d] + Transit"}, "has no unit"),
        (("Per", 4, 1), {"part": "Part + Per"}, "is a name"),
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
        ("on_order", ("On order", 2.5, 1)),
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


@pytest.mark.parametrize("more", [("Protection", 1, 0), ("Local repair", 0.5, 0.2)])
def test_a_column_that_the_model_would_refuse_is_passed_over(tmp_path, more):
    result = optalloc.solve(read(tmp_path, LIST.format(*more)))
    assert (result.status, [more[0] in warning for warning in result.warnings]) == ("optimal", [True])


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


def test_a_column_of_codes_is_judged_by_its_figures_too(tmp_path):
    text = "Part,MTBF [h],Lead time [d],Cost,Line\nA,9000,30,15,{}\nB,9000,30,15,{}\nC,9000,30,15,{}\n"
    assert "columns.installed" in read(tmp_path, text.format(12, 2, 4)).warnings[0]
    assert read(tmp_path, text.format(1, 1, 2)).warnings == read(tmp_path, text.format(104, 221, 37)).warnings == ()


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
    text = "Tag,λSU (FIT),λDD (FIT),λDU (FIT),Test interval (y),PTC,MTTR (h),Price\nPT-1,90,260,50,1,90%,8,2100\n"
    keys = {"maximize": "availability", "limits.cost": 5000}
    offered = refused(tmp_path, text, keys).findings[0].settings
    assert [way.value for way in offered] == ["λDU (FIT)"]
    warnings = read(tmp_path, text, keys, columns={"failure_rate": "λDU (FIT)"}).warnings
    assert ["λDD" in warnings[0], "PTC" in warnings[1], len(warnings)] == [True, True, 2]


@pytest.mark.parametrize(
    ("kinds", "added"),
    [
        (["λS", "λDD", "λDU"], [0, 1, 2]),
        (["Lambda S", "Lambda D", "Lambda DU"], [0, 1]),
        (["Safe", "Dangerous detected", "Dangerous undetected"], [0, 1, 2]),
    ],
)
def test_each_kind_of_failure_is_added_once_for_spares(tmp_path, kinds, added):
    titles = [f"{kind} (FIT)" for kind in kinds]
    error = refused(tmp_path, f"Part,{','.join(titles)},Lead time [d],Cost\nA,90,260,50,30,15\n")
    assert [way.value for way in error.findings[0].settings] == [" + ".join(titles[place] for place in added)]
