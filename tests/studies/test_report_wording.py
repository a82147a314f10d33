"""A report can go to a buyer or a manager: it says what to do, in their words."""

import datetime
import re
import shutil
import zipfile
from dataclasses import replace
from html import unescape
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright
from python_calamine import CalamineWorkbook

import optalloc
from optalloc.present import assumptions, differences
from optalloc.reporting import actions, budget_curve
from optalloc.studies.running import Deadline
from study_samples import fleet, series

EXAMPLES = Path(__file__).parents[2] / "examples"
SHELF = "Part,MTBF (h),Lead time (days),Unit cost ($),On hand\nSeal,4000,30,40,0\nMotor,9000,60,900,1\n"


@pytest.fixture
def page(tmp_path):
    def write(result, **settings):
        optalloc.report(result, tmp_path / "report.html", **{"time_limit": 0} | settings)
        markup = (tmp_path / "report.html").read_text("utf-8").partition("<body>")[2]
        return " ".join(unescape(re.sub("<[^>]*>", " ", markup)).split())

    return write


@pytest.fixture
def order(tmp_path):
    (tmp_path / "shelf.csv").write_text(SHELF)
    return optalloc.spares(tmp_path / "shelf.csv", fleet=10, target=0.99)


def with_spare_route():
    """The bypass is too dear to fit, and would back up the pump."""
    parts = {"pump": (0.9, 1), "bypass": (0.9, 50), "valve": (0.95, 1)}
    subsystems = [
        {
            "name": name,
            "units": {"min": int(cost == 1), "max": 1},
            "parts": [{"name": "A", "reliability": chance, "uses": {"cost": cost}}],
        }
        for name, (chance, cost) in parts.items()
    ]
    structure = {"series": [{"parallel": ["pump", "bypass"]}, "valve"]}
    return {"maximize": "reliability", "limits": {"cost": 5}, "structure": structure, "subsystem": subsystems}


def test_an_order_gives_the_number_to_buy_of_an_empty_shelf_too(order, page):
    text, (seal, motor) = page(order), order.subsystems
    assert f"Seal {seal.stock} 0 {seal.stock} {40 * seal.stock} Motor {motor.stock - 1} 1 {motor.stock}" in text
    assert f"Total {seal.stock + motor.stock - 1} 1 {seal.stock + motor.stock} {order.objective:,.0f}" in text
    assert "This order has the lowest cost" in text and "This design" not in text
    assert re.search(r"stocking every part to a fill rate of [\d.]+% costs \$[\d,]+", text)


def test_an_order_with_cents_has_them_on_every_line(page, tmp_path):
    (tmp_path / "shelf.csv").write_text(SHELF.replace(",40,", ",0.1,"))
    order = optalloc.spares(tmp_path / "shelf.csv", fleet=10, target=0.99)
    text, motors = page(order), order.subsystems["Motor"].uses["cost"]
    assert f" {motors:,.0f}.00 Total" in text and f"${order.objective:,.2f}" in text


def test_a_stock_beside_other_subsystems_also_starts_with_what_to_buy(order):
    mixed = replace(order, subsystems=[*order.subsystems, optalloc.solve(series()).subsystems[0]])
    said, seal = dict(actions.spelt_out(mixed)), order.subsystems["Seal"].stock
    assert said["Seal"] == f"buy {seal}, and hold {seal} spares in all" and said["Motor"].startswith("buy ")


def test_a_block_that_is_left_out_is_no_weak_link(page):
    result = optalloc.solve(with_spare_route())
    assert list(result.weakest) == ["pump", "valve"]
    # An earlier release saved it among the weakest.
    text = page(replace(result, weakest=["bypass", "pump", "valve"]))
    assert (
        "The weakest link is pump." in text and "bypass" not in text.partition("Weakest links")[2].partition("If ")[0]
    )
    assert "not_fitted" not in text + str(result)


def test_no_chance_is_written_as_a_subtraction(page):
    part = {"name": "A", "reliability": 0.999, "uses": {"cost": 1}}
    problem = {"maximize": "reliability", "limits": {"cost": 16}, "subsystem": [{"name": "pump", "parts": [part]}]}
    text = page(optalloc.solve(problem), time_limit=600)
    assert "48 nines short of 1 by 1e-48" in text and "72 nines" in text and not re.search(r"1 - \d", text)


def test_each_other_budget_says_what_changes():
    best = optalloc.solve(series())
    table = budget_curve.section(best, None, Deadline(None)).table
    others = [row for row in table.rows if row[0] != "Chosen"]
    for _, words, cost, *_ in others:
        other = optalloc.solve(series(limits={"cost": cost.value}))
        moved = [new for old, new in zip(best.subsystems, other.subsystems, strict=True) if old.parts != new.parts]
        assert [piece.partition(":")[0] for piece in words.split("; ")] == [own.name for own in moved]
    assert len(others) >= 3


@pytest.mark.parametrize("count", [6, 120])
def test_the_spares_that_another_budget_changes_are_those_of_its_point(count):
    best = optalloc.solve(fleet(count))
    curve = budget_curve.around(best, None, Deadline(None))
    _, words, cost, *_ = budget_curve.section(best, None, Deadline(None)).table.rows[-1]
    point = curve.frontier.points[[row["cost"] for row in curve.rows].index(cost.value)]
    added = sum(max(new.stock - old.stock, 0) for old, new in zip(best.subsystems, point.subsystems, strict=True))
    assert words.startswith(f"{added} more spares (")


def test_changes_in_words():
    before = {"pump": {"": "2 x A", "crews": "1", "warm": "1"}, "fan": {"": "1 x A"}, "P1": 3, "P2": 1, "P3": 2}
    after = {"pump": {"": "3 x A", "crews": "2", "warm": "1"}, "fan": {"": "1 x B"}, "P1": 4, "P2": 5, "P3": 1}
    said = "pump: 3 x A (was 2), crews 2 (was 1); fan: 1 x B (was 1 x A); "
    said += "5 more spares (4 x P2, 1 x P1); 1 fewer spare (1 x P3)"
    assert differences.changes(before, after, {}) == said
    assert "(1 x P1, 4 x P2)" in differences.changes(before, after, {"P1": 90, "P2": 2})
    mixes = ({"fan": {"": f"{count} x A + 1 x B"}} for count in (2, 1))
    assert differences.changes(*mixes, {}) == "fan: 1 x A + 1 x B (was 2 x A + 1 x B)"


def test_each_assumption_says_which_subsystems_it_is_for():
    part = {"name": "A", "mtbf": 1000}
    schemes = {"pump": "standby", "fan": "active", "valve": "active"}
    subsystems = [{"name": name, "scheme": scheme, "units": 2, "parts": [part]} for name, scheme in schemes.items()]
    shared, pump, others, rest = assumptions.in_sentences(
        optalloc.evaluate({"mission_time": 9, "subsystem": subsystems})
    )
    assert "no repair" in shared and pump.startswith("For pump: cold standby") and "no repair" not in pump
    assert (others, rest) == ("For fan and valve: active units.", "Independent subsystems in series.")


def test_a_report_has_a_date_and_a_revision_that_follows_the_inputs(page):
    def issue(problem, **settings):
        return re.search(r"(\d{4}-\d\d-\d\d) . Revision (\w+)", page(optalloc.solve(problem), **settings)).groups()

    date, code = issue(series())
    assert abs(datetime.date.fromisoformat(date) - datetime.date.today()).days <= 1
    assert issue(series())[1] == code != issue(series(limits={"cost": 25.5}))[1]
    assert issue(series(), revision="B")[1] == "B"


BROKEN_WORDS = """() => {
  const broken = [], walker = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    if (!walker.currentNode.parentElement.closest("td, .bars, .tiles dd")) continue;
    for (const word of walker.currentNode.data.matchAll(/\\S+/g)) {
      const range = document.createRange();
      range.setStart(walker.currentNode, word.index);
      range.setEnd(walker.currentNode, word.index + word[0].length);
      if (new Set([...range.getClientRects()].map(box => box.top)).size > 1) broken.push(word[0]);
    }
  }
  return broken;
}"""


def test_no_word_in_a_table_is_broken_on_a_phone_or_on_paper(page, tmp_path):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("there is no Chromium on PATH")
    page(optalloc.solve(EXAMPLES / "pumping_station.toml"))
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=program).new_page()
        tab.goto((tmp_path / "report.html").as_uri())
        for width, media in ((360, "screen"), (700, "screen"), (680, "print")):
            tab.set_viewport_size({"width": width, "height": 800})
            tab.emulate_media(media=media)
            assert tab.evaluate(BROKEN_WORDS) == [], (width, media)


def test_a_workbook_shows_labels_and_keeps_the_fields_for_programs(order, tmp_path):
    optalloc.save_result(order, path := tmp_path / "order.xlsx")
    book = CalamineWorkbook.from_path(path)
    header, *rows = book.get_sheet_by_name("Summary").to_python()
    cost = order.usual_rule["uses.cost"]
    assert book.sheet_names[0] == "Design" and header == ["item", "value", "Figure", "Value"]
    assert ["usual_rule.uses.cost", cost, "Usual rule: Cost ($)", cost] in rows
    assert [row[2] for row in rows if re.search(r"_|\w\.\w", row[2])] == []
    sheet = zipfile.ZipFile(path).read(f"xl/worksheets/sheet{book.sheet_names.index('Summary') + 1}.xml").decode()
    assert re.findall(r'hidden="(\d)"', sheet) == ["1", "1", "0", "0"]
    # A number with no style of its own would show 15 digits.
    assert [number for number in re.findall(r'<c r="\w+"><v>([^<]*)', sheet) if float(number) % 1] == []


def test_a_percentage_of_the_users_own_is_a_number_in_the_order(tmp_path):
    (tmp_path / "shelf.csv").write_text(
        SHELF.replace("hand", "hand,Discount").replace("0\n", "0,6.8%\n").replace("1\n", "1,\n")
    )
    optalloc.save_result(optalloc.spares(tmp_path / "shelf.csv", fleet=10, target=0.99), tmp_path / "order.xlsx")
    header, seal, *_ = CalamineWorkbook.from_path(tmp_path / "order.xlsx").get_sheet_by_name("Order").to_python()
    assert header[:3] == ["Part", "To buy", "Line cost ($)"] and seal[header.index("Discount")] == 0.068
