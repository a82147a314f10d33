"""What the terminal, the report and the workbook say of each kind of model, and their manners towards matplotlib."""

import re
import threading
import traceback
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from html import unescape
from pathlib import Path

import matplotlib
import matplotlib.style
import pytest
from python_calamine import CalamineWorkbook

import optalloc
from optalloc.model.formatting import time_span
from optalloc.present import scales
from optalloc.present.sections import sections_of
from optalloc.reporting import recommendation
from study_samples import fleet, series, station

ROOT = Path(__file__).parents[2]
FORMATS = ROOT / "tests" / "formats" / "1"


@pytest.fixture
def page(tmp_path):
    """The text of a result's report. No time is allowed for its studies, unless some is asked for."""

    def write(result, time_limit=0):
        optalloc.report(result, tmp_path / "report.html", time_limit=time_limit)
        write.markup = (tmp_path / "report.html").read_text("utf-8").partition("<body>")[2]
        return " ".join(unescape(re.sub("<[^>]*>", " ", write.markup)).split())

    return write


def workbook(result, folder):
    optalloc.save_result(result, folder / "result.xlsx")
    book = CalamineWorkbook.from_path(folder / "result.xlsx")
    return {name: list(map(tuple, book.get_sheet_by_name(name).to_python())) for name in book.sheet_names}


def like_units(count, **keys):
    part = {"name": "X1", "description": "Seal kit", "reliability": 0.9, "uses": {"cost": 1}}
    subsystems = [{"name": f"S{n}", "parts": [part]} for n in range(count)]
    return optalloc.load({"maximize": "reliability", "limits": {"cost": 2 * count}, "subsystem": subsystems} | keys)


def stock_at_sites():
    return optalloc.spares(ROOT / "examples/fleet_parts.csv", sites=ROOT / "examples/fleet_sites.csv", target=0.9)


@pytest.mark.parametrize(
    ("name", "drawn"),
    [
        ("safety", ">SIL 3</text>"),
        ("uncertainty", "5% to 95%"),
        ("upgrade", "<h3>Downtime a year"),
        ("capacity", "Chance that it is met"),
        ("sites", "<h3>Spares held, by site"),
    ],
)
def test_every_section_of_the_terminal_is_in_the_report_and_the_workbook(name, drawn, page, tmp_path):
    result = stock_at_sites() if name == "sites" else optalloc.solve(FORMATS / f"{name}.toml")
    text, book = page(result), workbook(result, tmp_path)
    assert drawn in page.markup and sections_of(result)
    first_cells = {str(row[0]).removesuffix(".0") for rows in book.values() for row in rows}
    for section in sections_of(result):
        assert section.title in text
        for title, words in section.lines:
            assert words in text and (f"{section.title}: {title}", words) in [row[:2] for row in book["Summary"]]
        for row in section.table.rows if section.table else ():
            assert " ".join(filter(None, row)) in text and row[0].replace(",", "") in {
                x.replace(",", "") for x in first_cells
            }


def test_a_figure_in_a_section_is_a_number_in_the_workbook(tmp_path):
    result = optalloc.solve(FORMATS / "safety.toml")
    rows = workbook(result, tmp_path)["Safety function"][1:]
    assert [row[3] for row in rows] == [
        own.measures["unavailability"] for own in result.subsystems if own.name in {row[0] for row in rows}
    ]


def test_optimal_cannot_be_read_without_its_warnings(page, tmp_path):
    result = replace(optalloc.solve(series()), warnings=["The unit was guessed."])
    assert repr(result).startswith("<Result: Optimal (proven best), with 1 warning: ")
    assert re.search(r"with 1 warning: .*\nWarning +The unit was guessed", str(result))
    assert "Proven best, with 1 warning" in page(result) and "Warning. The unit was guessed." in page(result)
    answer, warning = (row[2:] for row in workbook(result, tmp_path)["Summary"][1:3])
    assert "with 1 warning" in answer[1] and warning == ("Warning", "The unit was guessed.")
    with pytest.raises(optalloc.InputError, match="The unit was guessed"):
        optalloc.report(result, tmp_path / "strict.html", strict=True)
    assert not (tmp_path / "strict.html").exists()


def test_the_verdict_says_in_what_sense_a_floor_is_met():
    uncertain = optalloc.load(FORMATS / "uncertainty.toml")
    assert "expected reliability at least 0.97" in recommendation.verdict(optalloc.solve(uncertain))
    confident = optalloc.solve(uncertain, confidence=0.9)
    assert "reliability at least 0.97, with a chance of at least 90%" in recommendation.verdict(confident)
    for words in (recommendation.outcome(confident), repr(confident)):
        promised = float(re.search(r"with a chance of at least ([\d.]+)%", words)[1])
        assert 90 <= promised <= 100 * confident.uncertainty["confidence"]["at_least"] and "expected" not in words
    bounded = optalloc.solve(FORMATS / "lower_bound.toml")
    assert all("lower bound" in words(bounded) for words in (recommendation.verdict, recommendation.badge, repr))
    supplied = optalloc.solve(optalloc.load(ROOT / "examples/water_works.toml").replace({"require.unserved": 0.5}))
    assert "unserved demand at most 0.5" in recommendation.verdict(supplied)


def test_decisions_carry_their_units_and_an_upgrade_says_what_changes(page):
    assert re.search(r"proof test every \w+", page(optalloc.solve(FORMATS / "safety.toml")))
    plant = optalloc.load(ROOT / "examples/plant_upgrade.toml")
    assert re.search("pumps [AB] : remove 1 x old; add 1 x new", page(optalloc.solve(plant)))  # The two sides tie.
    assert "tie : leave it out" in page(optalloc.solve(plant.replace({"limits.cost": 0})))


@pytest.mark.parametrize("count", [2, 7, 13, 70])
def test_the_report_says_what_to_fit_however_many_subsystems_there_are(count, page):
    result = optalloc.solve(like_units(count))
    text = page(result)
    assert len(re.findall(r"[Ff]it 2 x X1 \(Seal kit\)", text)) == count
    assert f"all {count} are equally weak" in text and "card weakest" not in page.markup
    assert "Seal kit" in str(result) and "S0 X1 Seal kit 0.9 1" in text.partition("rests on these inputs")[2]


def test_every_part_to_buy_is_listed_in_the_open(page):
    result = optalloc.solve(fleet(90))
    listing = page(result).rpartition("What to buy")[2]
    assert all(f"{own.name} {own.to_buy} {own.stock}" in listing for own in result.subsystems if own.to_buy)


def test_ties_are_named(page):
    result = optalloc.solve(like_units(3, limits={"cost": 7}))
    one, other = (own.name for own in result.subsystems if own.units == 2)
    text = page(result, time_limit=600)
    assert f"{one} and {other}, equally" in str(result) and f"The weakest links are {one} and {other}" in text
    assert re.search(rf'"{one}: reliability"(,| and) "{other}: reliability"[^.]* tie', text)


def test_money_keeps_its_currency_and_is_shown_a_year(page, tmp_path):
    optalloc.save_result(optalloc.solve(station().replace({"currency": "EUR"})), tmp_path / "saved.json")
    result = optalloc.load_result(tmp_path / "saved.json")
    yearly = result.objective * 8760
    assert f"EUR per h ({yearly:,.0f} EUR a year)" in str(result) and f"a year {yearly:,.0f} EUR" in page(result)
    summary = dict(row[:2] for row in workbook(result, tmp_path)["Summary"])
    assert summary["currency"] == "EUR" and summary["total_cost a year"] == pytest.approx(yearly, abs=0)
    assert f"${result.objective * 365:,.0f} a year" in repr(replace(result, time_unit="days", currency="$"))


@pytest.mark.parametrize(
    ("hours", "words"), [(0.5, "30 minutes"), (47, "47 hours"), (72, "3 days"), (21900, "2.5 years")]
)
def test_a_span_of_time(hours, words):
    assert time_span(hours) == words


@pytest.mark.parametrize(
    "values", [[0.0], [1.0], [0.5, 0.5], [0.0, 1e-320], [1e-9, 1.0000001e-9], [1e-9, 1.0001e-9], [1e-200, 1.0]]
)
def test_a_scale_holds_any_values_in_order(values):
    for scale in (scales.linear(values), scales.nines(values), scales.linear_chances(values)):
        assert scale.ticks and all(0 <= scale.share(value) <= 1 for value in values)
        assert len({scale.label(tick) for tick in scale.ticks}) == len(scale.ticks)


def test_a_report_takes_a_path_and_can_be_cancelled(tmp_path):
    assert optalloc.report(FORMATS / "safety.toml", tmp_path / "a.html", time_limit=600).status == "optimal"
    (cancel := threading.Event()).set()
    optalloc.report(optalloc.solve(series()), tmp_path / "b.html", cancel=cancel)
    assert "cut short" in (tmp_path / "b.html").read_text("utf-8")


def in_any_script():
    part = {"name": "ポンプ", "reliability": 0.9, "uses": {"重量 $x$ वज़न": 1}}
    keys = {"maximize": "reliability", "limits": {"重量 $x$ वज़न": 4}, "subsystem": [{"name": "泵", "parts": [part]}]}
    return optalloc.load(keys)


def test_threads_leave_matplotlib_and_the_warning_filters_alone(tmp_path, monkeypatch):
    curve, touched = optalloc.frontier(in_any_script()), []

    def work(number):
        optalloc.report(in_any_script(), tmp_path / f"{number}.html", time_limit=600)
        curve.save(tmp_path / f"{number}.{('png', 'svg', 'pdf')[number % 3]}")

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for number in range(3):  # Libraries add filters of their own when they are first imported.
            work(number)
        before = dict(matplotlib.rcParams), list(warnings.filters)
        with monkeypatch.context() as patch:
            for method in ("__setitem__", "_set", "_update_raw"):
                patch.setattr(matplotlib.RcParams, method, lambda *called: touched.append(called), raising=False)
            patch.setattr(
                warnings, "_filters_mutated", lambda: touched.append("".join(traceback.format_stack(limit=6)))
            )
            with ThreadPoolExecutor(3) as pool:
                list(pool.map(work, range(3)))
        assert touched == [] and (dict(matplotlib.rcParams), list(warnings.filters)) == before
    assert "泵: reliability</text>" in (tmp_path / "0.html").read_text("utf-8")


@pytest.mark.parametrize(
    "style",
    [
        "dark_background",
        "ggplot",
        "fivethirtyeight",
        {"text.usetex": True, "font.family": "absent", "font.size": 30, "savefig.bbox": "tight"},
    ],
)
def test_a_saved_curve_does_not_depend_on_the_callers_style(style, tmp_path):
    curve = optalloc.frontier(series())
    curve.save(tmp_path / "plain.png")
    with matplotlib.style.context(style):
        curve.save(tmp_path / "styled.png")
    assert (tmp_path / "plain.png").read_bytes() == (tmp_path / "styled.png").read_bytes()


def test_a_design_with_a_chosen_mtbf_is_tried_with_a_common_cause(page):
    def solved(**keys):
        part = {
            "name": "A",
            "mtbf": {"min": 1000, "max": 4000},
            "uses": {"cost": {"coefficient": 0.001, "exponent": 1}},
        }
        top = {"maximize": "reliability", "mission_time": 500, "limits": {"cost": 6}}
        return optalloc.solve(optalloc.load(top | {"subsystem": [{"name": "S", "units": 3, "parts": [part | keys]}]}))

    shocked = re.search(r"With a beta of 5% Reliability [\d.]+ ([\d.]+)", page(solved()))[1]
    assert float(shocked) == pytest.approx(solved(common_cause=0.05).objective, rel=1e-4, abs=0)
