"""Whatever a table or a problem file holds, it is read or refused with an `InputError`.

Sound files are damaged at random, from fixed seeds. Set OPTALLOC_FUZZ_RUNS for a longer run.
"""

import contextlib
import io
import os
import random
import re
import zipfile
from pathlib import Path

from export_samples import EXPORTS
from optalloc.io.load import all_warnings, load
from optalloc.io.tables.keys import column_keys
from optalloc.model.errors import InputError
from optalloc.model.problem import Problem
from optalloc.model.subsystem import built_in_keys
from optalloc.present.reading import Checked
from table_samples import FLEET, KIT, SERIES, read

RUNS = int(os.environ.get("OPTALLOC_FUZZ_RUNS", 200))
ROOT = Path(__file__).parents[2]
SITES = "Site,Supplied by,Transit time (days),Systems,Utilisation\nDepot,,,,\nNorth,Depot,2,6,50%\nSouth,Depot,5,4,\n"
TABLES = [
    *(export["text"] for export in EXPORTS.values()),
    *(path.read_text("utf-8") for path in sorted((ROOT / "tests/io/lists").glob("*.csv"))),
    "Part,Parent,QPA,MTBF,TAT [d],Lead time [d],Scrap rate,Cost\nA,,2,900,9,30,0.1,5\nB,A,3,9000,9,30,,2\n",
    "Subsystem,Part,Scheme,MTBF,MTTR,Warm,Units,Cost\nS,A,standby,900,4,all,3,5\n,B,,800,NR,,,2\n",
]
TITLES = [*column_keys(), "", "Level", "Cnt", "AFR", "FIT total", "Currency", "Unit", "Hours", "#", "%", "Min"]
CELLS = [
    *("", "0", "1", "2", "-1", "0.5", "1,200", "1.200", "1e99", "1e-99", "1e400", "nan", "9" * 400, "5%", "3 d", "$4"),
    *("NR", "A", "all", "stock", "standby", "Total", "n/a", '"', "# x", "\x00", "٣", "²", "2 FIT", "EUR", "..2", "yes"),
]
OPTIONS = [
    *({"repeats": how} for how in ("add", "modes", "last", "separate")),
    *({"blanks": {key: value}} for key in ("mtbf", "cost", "installed", "lead_time") for value in ("skip", 1, "x")),
    *({"columns": {key: letter}} for key in column_keys() for letter in "BD"),
    *({"units": {key: unit}} for key in ("mtbf", "failure_rate", "cost") for unit in ("days", "% per year")),
    *({"skip_rows": "2-3"}, {"decimal": ","}, {"ignore": "C"}, {"encoding": "utf-16"}, {"encoding": "rot13"}),
]
VALUES = ["0", "-1", "1e400", "nan", "inf", '""', '"x"', '"3 d"', "[]", "[[]]", "[1, 2]", "{}", "{ min = 3, max = 1 }"]
VALUES += ["true", "1979-05-27", "0.5", "99999999999999999999", '"all"', "{ a = 1 }", '["a"]', '[{ name = "a" }]']
KEYS = [*built_in_keys("part"), *built_in_keys("subsystem"), *Problem.model_fields, "site", "parts_file", "sites_file"]


def damaged_table(draw, text):
    mark = ";" if text.count(";") > text.count(",") else ","
    rows = [line.split(mark) for line in text.splitlines()]
    for _ in range(draw.choice([0, 1, 1, 2, 4])):
        row, harm = draw.choice(rows), draw.randrange(5)
        if harm == 0:
            rows[0][draw.randrange(len(rows[0]))] = draw.choice(TITLES)
        elif harm == 1:
            row[draw.randrange(len(row))] = draw.choice(CELLS)
        elif harm == 2:
            rows.insert(draw.randrange(len(rows) + 1), list(row))
        else:
            few = draw.sample(CELLS[:6] if harm == 3 else CELLS, 2)
            for each in rows:
                each.append(draw.choice(TITLES) if each is rows[0] else draw.choice(few))
    return "\n".join(map(mark.join, rows))


def damaged_bytes(draw, raw):
    place = draw.randrange(len(raw))
    return raw[:place] + draw.randbytes(draw.randrange(3)) + raw[place + draw.choice([0, 1, 5, len(raw)]) :]


def read_or_refused(work):
    """Whether it was read. Any other exception fails the test."""
    with contextlib.suppress(InputError):
        problem = work()
        return bool(str(Checked([], problem, all_warnings(problem))))
    return False


def test_text_tables(tmp_path):
    sound = 0
    for seed in range(RUNS):
        draw = random.Random(seed)
        raw = damaged_table(draw, draw.choice(TABLES)).encode(draw.choice(["utf-8", "cp1252"]), errors="replace")
        raw = damaged_bytes(draw, raw) if draw.random() < 0.15 else raw
        keys = draw.choice([FLEET, FLEET, KIT, SERIES, {"defaults.scheme": "stock"}, {"demand": 3}])
        if draw.random() < 0.15:
            (sites := tmp_path / "sites.csv").write_text(damaged_table(draw, SITES), encoding="utf-8")
            keys = keys | {"sites_file": sites}
        options = draw.choice(OPTIONS[: draw.choice([16, len(OPTIONS)])]) if draw.random() < 0.4 else {}
        sound += read_or_refused(lambda: read(tmp_path, raw, keys, **options))  # noqa: B023
    assert 0.05 * RUNS < sound < 0.95 * RUNS


def test_workbooks(tmp_path):
    rows = [["Part", "MTBF", "Lead time", "Cost"], ["A", 9000, (30, '0" days"'), (15, '"$"0')]]
    read(tmp_path, {"Parts": rows, "Sites": [line.split(",") for line in SITES.splitlines()]})
    with zipfile.ZipFile(path := tmp_path / "parts.xlsx") as book:
        members = {name: book.read(name) for name in book.namelist()}
    sound = 0
    for seed in range(RUNS // 4):
        draw = random.Random(seed)
        harmed = draw.choice(list(members))
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as book:
            for name, raw in members.items():
                book.writestr(name, damaged_bytes(draw, raw) if name == harmed else raw)
        path.write_bytes(damaged_bytes(draw, packed.getvalue()) if seed % 5 == 0 else packed.getvalue())
        sound += read_or_refused(lambda: load(path, FLEET))
    assert 0 < sound < RUNS // 4


def test_problem_files(tmp_path):
    files = sorted([*ROOT.glob("examples/*.toml"), *ROOT.glob("problems/[prt]*/*.toml")])
    texts = [text for path in files if "[[subsystem]]" in (text := path.read_text("utf-8"))]
    sound = 0
    for seed in range(RUNS):
        draw = random.Random(seed)
        text = draw.choice(texts)
        entry = draw.choice(list(re.finditer(r'(\w+) = ("[^"]*"|[\w.+-]+|\[[^][]*\]|\{[^{}]*\})', text)))
        key, value = draw.choice(KEYS), draw.choice(VALUES)
        between = ", " if text[: entry.start()].endswith(" ") else "\n"
        written = draw.choice([f"{entry[1]} = {value}", f"{key} = {entry[2]}", f"{key} = {value}{between}{entry[0]}"])
        raw = (text[: entry.start()] + written + text[entry.end() :]).encode()
        (path := tmp_path / "problem.toml").write_bytes(damaged_bytes(draw, raw) if seed % 7 == 0 else raw)
        sound += read_or_refused(lambda: load(path))
    assert 0 < sound < RUNS
