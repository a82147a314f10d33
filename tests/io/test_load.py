"""Problem files, mappings and overrides."""

import pytest

from optalloc.io.load import load
from optalloc.model.blocks import Counts
from optalloc.model.errors import InputError
from optalloc.model.subsystem import Part, Subsystem
from table_samples import parts

PLAIN = 'name = "Förderband"\n[[subsystem]]\nname = "S"\nparts = [{ name = "A", reliability = 0.9 }]\n'
TABLE = "subsystem,part,MTBF (d),Lead time,cost\nPumps,A,10,5,1\n,B,20,6,2\nFans,C,30,7,3\n"


@pytest.fixture
def written(tmp_path):
    def write(content):
        (tmp_path / "parts.csv").write_text(TABLE)
        (tmp_path / "problem.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "problem.toml"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_problem_files_as_editors_save_them(written, encoding, end):
    problem = load(path := written(PLAIN.replace("\n", end).encode(encoding)))
    assert (problem.name, problem.format, problem.source) == ("Förderband", 1, str(path))
    assert bool(problem.notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('name = "x"\nmaximize = reliability\n', "line 2: it is not valid TOML"),
        ("name = \u201cx\u201d", "U+201C"),
        ('parts_file = "C:\\data\\parts.csv"', "single quotes"),
        ("x = " + "[" * 5000, "nested"),
        ("x = " + "9" * 5000, "not valid TOML"),
        (bytes(range(256)), "not a text file"),
        ("", "no subsystems"),
        ("format = 2\nnovelty = 1", "format 2 is not known"),
        ('source = "x"\n' + PLAIN, 'unknown key "source"'),
        ('notes = ["x"]\n' + PLAIN, 'unknown key "notes"'),
        ('part_file = "parts.csv"', 'Did you mean "parts_file"'),
        ("parts_file = 3", "not a path"),
        ('parts_file = { path = "parts.csv", sheat = "x" }', 'Did you mean "sheet"'),
        ('parts_file = "parts.csv"\ntime_unit = "dais"', 'Did you mean "days"'),
        ('parts_file = "parts.csv"\nlimits = 3', "not a table"),
        ('parts_file = "parts.csv"\n[subsystem]\nname = "x"', "[[subsystem]]"),
    ],
)
def test_errors_name_the_file(written, content, words):
    with pytest.raises(InputError) as caught:
        load(path := written(content))
    assert words in str(caught.value)
    assert caught.value.file == str(path)


def test_what_is_not_a_file(written, tmp_path):
    with pytest.raises(InputError, match=r'part\.csv: there is no such file\. Did you mean "parts\.csv"'):
        load(written('parts_file = "part.csv"'))
    with pytest.raises(InputError, match="it is a folder"):
        load(tmp_path)
    with pytest.raises(InputError, match="not a problem"):
        load(3)


def test_a_written_subsystem_adds_to_its_rows(written):
    text = """parts_file = "parts.csv"
        [[subsystem]]
        name = "Extra"
        parts = [{ name = "E", mtbf = 1 }]
        [[subsystem]]
        name = "Pumps"
        units = 3
        parts = [{ name = "A", failure_rate = 0.5, uses = { weight = 7 } }, { name = "Z", mtbf = 5 }]"""
    problem = load(written(text))
    assert [block.name for block in problem.blocks] == ["Pumps", "Fans", "Extra"]
    assert problem.blocks[0].units == Counts(3, 3)
    assert [(part.name, part.life.mean) for part in problem.blocks[0].parts] == [("A", 2), ("B", 480), ("Z", 5)]
    assert parts(problem)[0].uses == {"cost": 1, "weight": 7}


def test_a_written_subsystem_can_make_a_group_stock(written):
    problem = load(written('parts_file = "parts.csv"\n[[subsystem]]\nname = "Pumps"\nscheme = "stock"'))
    assert [(block.name, *block.schemes) for block in problem.blocks] == [
        ("A", "stock"),
        ("B", "stock"),
        ("Fans", "active"),
    ]


def test_overrides_reach_rows_and_come_before_the_table(written):
    overrides = {
        "subsystem.B.parts.B.mtbf": 99,
        "parts_file": "parts.csv",
        "parts_file.units.resupply_time": "weeks",
        "defaults.scheme": "stock",
        "time_unit": "days",
    }
    problem = load(written('parts_file = "missing.csv"'), overrides)
    assert [(part.life.mean, part.resupply_time) for part in parts(problem)] == [(10, 35), (99, 42), (30, 49)]


def test_units_in_a_table_outlast_a_change_of_time_unit(written):
    problem = load(written('parts_file = "parts.csv"'))
    assert parts(problem)[0].life.mean == 240
    assert parts(problem.replace({"time_unit": "days"}))[0].life.mean == 10


def test_a_mapping_may_hold_typed_objects_and_is_not_changed():
    data = {"subsystems": [Subsystem(name="S", parts=[Part(name="A", mtbf=5)])]}
    assert parts(load(data, {"subsystem.S.parts.A.mtbf": 6}))[0].life.mean == 6
    assert parts(load(data))[0].life.mean == 5
