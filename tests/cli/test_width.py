"""On a terminal, output fits its width and breaks no number. Piped, it stays whole."""

import re
import sys

import pytest

from optalloc.cli import terminal
from optalloc.present.tables import Table, columns_taken, fitted_to, layout, wrapped

COMMANDS = [
    "solve examples/pumping_station.toml",
    "solve examples/data_centre.toml",
    "sensitivity examples/controller_pair.toml",
    "simulate examples/controller_pair.toml --events 20000",
    "frontier examples/satellite.toml",
    "spares examples/parts.csv --fleet 40 --target 0.95",
]


def numbers(text):
    return set(re.findall(r"(?:1 - )?\d[\d,.]*(?:e[-+]\d+)?", text))


@pytest.mark.parametrize("line", COMMANDS)
def test_80_columns_hold_every_number_whole(line, command, monkeypatch):
    piped = command(*line.split()).out
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(terminal, "is_terminal", lambda stream: stream is sys.stdout)
    shown = command(*line.split()).out
    assert max(map(len, shown.splitlines())) <= 80
    assert numbers(shown) == numbers(piped)


def test_a_chance_near_one_is_not_split():
    assert wrapped("it reaches 12 nines here", 14) == ["it reaches", "12 nines here"]


def test_wide_characters_line_up():
    lines = layout(Table(["Part", "Stock"], [["水泵", "3"], ["valve", "12"]]))
    assert {columns_taken(line) for line in lines} == {12}


def test_a_folded_table_names_its_rows_in_every_block():
    table = Table(["Part", *"ABCDEF"], [["pump", *["1,000,000"] * 6]])
    with fitted_to(40):
        assert [line.split()[0] for line in layout(table) if "1,000" in line] == ["pump", "pump"]


def test_the_list_of_commands_is_not_cut_short(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert "..." not in command("--help").out.partition("Commands")[2]


def test_the_names_of_groups_go_above_them_before_a_table_is_folded():
    rows = [["a subsystem with a long name", "MTTF", "1,000", "1,001"], ["", "MTBF", "2,000", "2,002"]]
    with fitted_to(30):
        lines = layout(Table(["", "Measure", "Simulated", "Analytic"], rows, 2))
    assert [" ".join(line.split()) for line in lines[2:]] == [rows[0][0], "MTTF 1,000 1,001", "MTBF 2,000 2,002"]
