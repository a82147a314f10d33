"""A long table is resolved by copying, and must come out just as a short one does."""

import dataclasses
import pickle
import random

import pytest

import optalloc
from optalloc.model import long_list
from table_samples import FLEET, read, refused

HEAD = "Part,Description,Qty,MTBF (d),FIT,Lead time [d],Cost,Weight,On hand,On order,MOQ,Min,Max,Duty cycle,Stock\n"


def rows(count):
    draw = random.Random(5)

    def sometimes(value):
        return value if draw.random() < 0.15 else ""

    for number in range(count):
        life = draw.choice([f"{draw.randint(100, 900)},", f",{draw.randint(0, 9000)}"])
        figures = [draw.randint(1, 4), life, draw.randint(5, 60), draw.randint(1, 90), draw.randint(1, 50) / 10]
        rest = [sometimes(draw.randint(low, high)) for low, high in ((0, 2), (0, 2), (1, 2), (0, 1), (5, 9))]
        yield ",".join(map(str, [f"P{number}", sometimes("seal"), *figures, *rest, sometimes(0.5), sometimes(5)]))


def fields(block):
    own = {field.name: getattr(block, field.name) for field in dataclasses.fields(block) if field.name != "template"}
    return own | {"parts": [dataclasses.astuple(part) for part in block.parts], "supply": block.supply.sites}


@pytest.mark.parametrize("more", [{}, {"time_unit": "days", "uncertainty": True, "fleet.size": 7}])
def test_it_equals_the_ordinary_reading(tmp_path, monkeypatch, more):
    text, keys = HEAD + "\n".join(rows(200)), FLEET | {"limits.cost": 1e5} | more
    short = read(tmp_path, text, keys)
    monkeypatch.setattr(long_list, "SHORTEST", 1)
    long = read(tmp_path, text, keys)
    assert isinstance(long.subsystems, long_list.LongList)
    assert list(map(fields, long.blocks)) == list(map(fields, short.blocks))
    assert long == short == pickle.loads(pickle.dumps(long)) == long.replace({})
    assert long.subsystems == short.subsystems
    assert long.subsystems["P7"] == long.subsystems[7] == long.subsystems[-193] == short.subsystems[7]
    assert optalloc.solve(long).objective == optalloc.solve(short).objective


def test_its_errors_name_their_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(long_list, "SHORTEST", 1)
    said = str(refused(tmp_path, "Part,MTBF (y),Lead time [d],Cost\nA,1,1,1\nB,1e99,1,1\n"))
    assert 'subsystem "B", part "B", row 3 of parts.csv' in said
