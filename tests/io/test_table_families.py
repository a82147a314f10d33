"""Rows that belong together: a part's failure modes, its sub-assemblies, and the sites that stock it."""

import pandas as pd
import pytest

import optalloc
from optalloc.io.load import load
from optalloc.model.errors import InputError
from table_samples import FLEET, KIT, doubts, parts, read, refused

MODES = "Part,Failure mode,Failure rate (FPMH),{ratio}Qty,Cost\n"
SITES = "Site,Supplied by,Transit time (days),Systems\nDepot,,,\nNorth,Depot,2,6\nSouth,Depot,5,4\n"
WRITTEN_SITES = [
    {"name": "Depot"},
    {"name": "North", "supplied_by": "Depot", "transit_time": 48, "size": 6},
    {"name": "South", "supplied_by": "Depot", "transit_time": 120, "size": 4},
]
PARTS = "Part,Qty,MTBF [h],Lead time [d],Cost\nA,2,9000,30,15\n"


def cells(text):
    return [line.split(",") for line in text.splitlines()]


def fpmh(problem):
    return [pytest.approx(1e6 / part.life.mean, rel=1e-12, abs=0) for part in parts(problem)]


@pytest.mark.parametrize(
    ("ratio", "body", "rate"),
    [
        ("", "A,Sticks,10,2,5\nA,Leaks,30,2,5", 40),
        ("", "A,Sticks,10,2,5\n,Leaks,30,,", 40),
        ("", "A,Sticks,10,2,5\nA,Leaks,10,2,5", 20),
        ("", "A,All modes,40,2,5\nA,Sticks,10,2,5\nA,Leaks,30,2,5", 40),
        ("Mode ratio,", "A,Sticks,40,0.25,2,5\nA,Leaks,40,0.75,2,5", 40),
        ("Mode ratio,", "A,Sticks,40,25%,2,5\n,Leaks,,75%,,", 40),
        ("Mode ratio,", "A,Sticks,10,0.25,2,5\nA,Leaks,30,0.75,2,5", 40),
        ("Alpha,", "A,Sticks,40,25,2,5\nA,Leaks,40,75,2,5", 40),
        ("Alpha,", "A,Sticks,40,0.25,2,5\nA,Leaks,40,0.75,2,5", 40),
    ],
)
def test_failure_modes(tmp_path, ratio, body, rate):
    problem = read(tmp_path, MODES.format(ratio=ratio) + body, KIT)
    assert (fpmh(problem), parts(problem)[0].installed) == ([rate], 2)
    assert "each row one failure mode" in doubts(problem)


def test_modes_under_another_heading_are_offered(tmp_path):
    text = "Part,Defect,MTBF [h],Cost\nA,Sticks,3000,5\nA,Leaks,6000,5\n"
    assert 'repeats = "modes"' in str(refused(tmp_path, text, KIT))
    assert parts(read(tmp_path, text, KIT, repeats="modes"))[0].life.mean == pytest.approx(2000, rel=1e-6, abs=0)


def test_a_mode_that_is_listed_twice_is_not_added(tmp_path):
    assert "listed once" in str(refused(tmp_path, MODES.format(ratio="") + "A,Leaks,10,2,5\nA,Leaks,10,2,5", KIT))


def test_a_combined_rate_is_shared_among_the_units(tmp_path):
    text = "Part,Qty,FIT total,Cost\nA,4,8000,5\n"
    assert fpmh(read(tmp_path, text, KIT, columns={"combined_failure_rate": "FIT total"})) == [2]


def family(title, links, quantity="QPA"):
    rows = zip(("Box", "Card", "Chip", "Fan"), links, (2, 3, 2, 1), (1000, 9000, 90000, 8000), strict=True)
    return f"Part,{title},{quantity},MTBF [h],TAT [d],Cost\n" + "".join(
        f"{a},{b},{c},{d},10,5\n" for a, b, c, d in rows
    )


@pytest.mark.parametrize(
    ("title", "links"),
    [
        ("Parent", ["", "Box", "Card", "-"]),
        ("NHA", ["Aircraft", "Box", "Card", "Aircraft"]),
        ("Indenture level", [1, 2, 3, 1]),
        ("Indenture", "BCDB"),
        ("BOM level", [".1", "..2", "...3", ".1"]),
    ],
)
def test_sub_assemblies(tmp_path, title, links):
    problem = read(tmp_path, family(title, links))
    assert [(part.parent, part.installed) for part in parts(problem)] == [
        (None, 2),
        ("Box", 6),
        ("Card", 12),
        (None, 1),
    ]
    assert problem.warnings == ()


def test_whether_a_quantity_is_for_one_parent(tmp_path):
    def counts(quantity, **options):
        problem = read(tmp_path, family("Parent", ["", "Box", "", ""], quantity).replace("Box,3", "Box,4"), **options)
        return parts(problem)[1].installed, len(problem.warnings)

    assert counts("Qty per system") == counts("Qty", columns={"installed": "Qty"}) == (4, 0)
    assert counts("Qty") == (8, 1)
    assert counts("Qty", columns={"installed_per_parent": "Qty"}) == (8, 0)


def test_doubtful_families(tmp_path):
    text = family("Indenture", [1, 3, 2, 1])
    assert "no part is a sub-assembly" in doubts(read(tmp_path, text))
    assert "one level higher" in str(refused(tmp_path, text, columns={"indenture": "Indenture"}))
    assert "Crad" in read(tmp_path, family("Parent", ["", "Box", "Crad", ""])).warnings[0]
    cycle = family("Parent", ["Card", "Box", "", ""])
    assert "no part is a sub-assembly" in doubts(read(tmp_path, cycle))
    assert "cycle" in str(refused(tmp_path, cycle, columns={"parent": "Parent"}))
    assert "guessed to be indenture" in doubts(read(tmp_path, family("Level", [1, 2, 3, 1])))
    assert "no part is a sub-assembly" in doubts(read(tmp_path, family("Parent", ["", "Bx", "", ""])))
    assert "row 4 between" in read(tmp_path, family("Indenture", [1, 2, 1, 2]), skip_rows=4).warnings[0]
    assemblies = read(tmp_path, family("Parent", ["Engine", "Engine", "Cab", "Cab"]))
    assert ([part.parent for part in parts(assemblies)], assemblies.warnings) == ([None] * 4, ())


def test_sites_from_a_file_a_sheet_or_a_frame(tmp_path):
    (path := tmp_path / "sites.csv").write_text(SITES)
    wanted = read(tmp_path, PARTS, FLEET | {"site": WRITTEN_SITES}).supply.sites
    book = {"Bases": cells(SITES), "Parts": cells(PARTS)}
    for content, sites in (
        (PARTS, path),
        (PARTS, pd.read_csv(path)),
        (book, None),
        (book, "bases"),
        (book, tmp_path / "parts.xlsx"),
    ):
        problem = read(tmp_path, content, FLEET | {"sites_file": sites})
        assert (problem.supply.sites, problem.warnings) == (wanted, ())
        assert "Read 3 sites" in problem.notes[0]
    assert not read(tmp_path, book, FLEET | {"sites_file": False}).sites
    assert read(tmp_path, book, FLEET | {"site.North.size": 9}).supply.sites[1].size == 9


def test_spares_from_spreadsheets_equal_the_problem_file(tmp_path):
    (tmp_path / "sites.csv").write_text(SITES)
    written = optalloc.solve(read(tmp_path, PARTS, FLEET | {"site": WRITTEN_SITES, "limits.cost": 60}))
    assert optalloc.spares(tmp_path / "parts.csv", sites=tmp_path / "sites.csv", budget=60).measures == written.measures


@pytest.mark.parametrize(
    ("sites", "words"),
    [
        (SITES.replace("Supplied by", "Notes"), "who supplies each site"),
        (SITES.replace(",6", ",six"), 'row 3, column "Systems"'),
        (SITES.replace("South,Depot", "South,Depo"), 'Did you mean "Depot"'),
        (SITES.replace("South,", ","), "the site has no name"),
    ],
)
def test_bad_sites(tmp_path, sites, words):
    (path := tmp_path / "sites.csv").write_text(sites)
    assert words in str(refused(tmp_path, PARTS, FLEET | {"sites_file": path}))


def test_doubtful_sites(tmp_path):
    (path := tmp_path / "sites.csv").write_text("Base,Supplier,OST,Aircraft,Sorties\nHub,-,0,0,0\nEast,Hub,3,12,40\n")
    said = doubts(read(tmp_path, PARTS, FLEET | {"sites_file": path}))
    assert ('"Sorties"' in said, '"OST": no unit' in said) == (True, True)
    with pytest.raises(InputError, match="Keep one"):
        load({"sites_file": path, "site": WRITTEN_SITES})


def test_a_lone_count_in_a_table_of_sites_is_their_size(tmp_path):
    (path := tmp_path / "sites.csv").write_text(SITES.replace("Systems", "Turbines"))
    problem = read(tmp_path, PARTS, FLEET | {"sites_file": path})
    assert problem.supply.sites == read(tmp_path, PARTS, FLEET | {"site": WRITTEN_SITES}).supply.sites
    assert ["Turbines" in warning for warning in problem.warnings] == [True]


@pytest.mark.parametrize("depot", ["D", "H", "Y", "Depot"])
@pytest.mark.parametrize("row", ["{},,,", "{},-,-,-", "{}", "{},,0,0"])
def test_a_depot_is_never_taken_for_a_row_of_units(tmp_path, depot, row):
    (path := tmp_path / "sites.csv").write_text(
        SITES.replace("Depot,,,", row).replace("Depot", "{}").replace("{}", depot)
    )
    problem = read(tmp_path, PARTS, FLEET | {"sites_file": path})
    assert ([site.name for site in problem.sites], problem.warnings) == ([depot, "North", "South"], ())


BY_SITE = (
    "Part,Site,Demand per year,Local repair,Local repair time [d],TAT [d],Cost,On hand\n"
    "A,North,16,0.3,5,20,3,1\nA,South,22,0.6,5,20,3,0\nA,Depot,,,,,3,2\nB,south,4,0,,30,7,\n"
)


def test_a_row_for_each_part_and_site(tmp_path):
    problem = read(tmp_path, BY_SITE, FLEET | {"site": WRITTEN_SITES})
    first, second = (own["parts"][0]["at_sites"] for own in problem.to_dict()["subsystem"])
    assert first["South"] == {
        "demand_rate": "22.0 per y",
        "local_repair": 0.6,
        "owned": 0,
    }
    assert (first["Depot"], list(second), problem.warnings) == ({"demand_rate": "0.0 per y", "owned": 2}, ["South"], ())
    assert "4 rows in, 2 parts out, 42 demands a year, 3 spares" in problem.table.summary


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("A,South", "A,Sooth", 'no site "Sooth"'),
        ("A,South", "A,North", "twice at one site"),
        ("A,Depot,,,,", "A,Depot,,,,25", "resupply_time cannot differ by site"),
    ],
)
def test_bad_rows_by_site(tmp_path, old, new, words):
    assert words in str(refused(tmp_path, BY_SITE.replace(old, new), FLEET | {"site": WRITTEN_SITES}))


def test_with_no_sites_their_rows_are_added_up_and_in_doubt(tmp_path):
    problem = read(tmp_path, "Part,Site,Demand per year,TAT [d],Cost,On hand\nA,North,16,20,3,1\nA,South,22,20,3,4\n")
    assert "38 demands a year, 5 spares" in problem.table.summary
    assert "figures were added" in doubts(problem)


def test_stock_by_site_may_be_joined(tmp_path):
    (path := tmp_path / "stock.csv").write_text("Part,Site,On hand\nA,North,2\nA,Depot,1\n")
    problem = read(tmp_path, PARTS, FLEET | {"site": WRITTEN_SITES}, join=path)
    assert problem.to_dict()["subsystem"][0]["parts"][0]["at_sites"] == {"North": {"owned": 2}, "Depot": {"owned": 1}}
    assert (fpmh(problem), problem.warnings) == ([1e6 / 9000], ())
