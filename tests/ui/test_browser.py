"""Both tasks in real Chromium, from the file to the download. The answers must be the library's and the command's."""

import json
import shlex
import shutil
import threading
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from python_calamine import CalamineWorkbook

import optalloc
from optalloc.io.problem_file import toml_of
from optalloc.ui import solving
from optalloc.ui.server import served

PATIENCE = 240_000
SCRIPT = "<img src=x onerror=alert(1)>"
LIST = f"Item,Wait,On hand\nSeal,30,1\nPump,90,0\n{SCRIPT},45,2\n"
PRICES = "Part,Price\nSeal,40\nPump,2500\n" + f"{SCRIPT},300\n"
LOG = "Part,Date,Quantity\n" + "".join(
    f"{name},2025-{month:02}-11,{1 + month % (2 + place)}\n"
    for place, name in enumerate(("Seal", "Pump", SCRIPT))
    for month in range(1, 13, 1 + place)
)


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("there is no Chromium on PATH")
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser, workspace):
    """Opens the page, and fails if it has a script error, shows a dialog or asks anything of another address."""
    faults = []
    with ExitStack() as stack:

        def open_page(file=None):
            address, server = stack.enter_context(served(file and Path(file)))
            threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
            stack.callback(server.shutdown)
            page = stack.enter_context(browser.new_page())
            page.set_default_timeout(PATIENCE)
            page.on("pageerror", lambda error: faults.append(error))
            page.on("dialog", lambda dialog: faults.append(dialog))
            page.on("request", lambda asked: asked.url.startswith(address) or faults.append(asked.url))
            page.goto(address)
            return page

        yield open_page
    assert faults == []


def settled(page):
    page.wait_for_selector("html:not([aria-busy=true]):not(:has([data-running]))")
    return page


def press(page, name):
    settled(page).get_by_role("button", name=name).first.click()
    settled(page)


def enter(page, label, text):
    field = settled(page).get_by_label(label, exact=True).first
    field.fill(text)
    field.press("Enter")
    settled(page)


def choose(page, label, value):
    settled(page).get_by_label(label, exact=True).first.select_option(value)
    settled(page)


def downloaded(page, name):
    with page.expect_download() as download:
        settled(page).get_by_role("link", name=name).click()
    download.value.save_as(download.value.suggested_filename)
    return Path(download.value.suggested_filename)


def stocks_in(workbook):
    header, *rows = CalamineWorkbook.from_path(workbook).get_sheet_by_name("Design").to_python()
    return {row[header.index("name")]: row[header.index("stock")] for row in rows}


def test_spares_from_a_list_a_log_and_prices(visit, command):
    page = visit()
    page.get_by_role("link", name="Order spares").last.click()
    for role, name, text in (("parts", "list.csv", LIST), ("history", "log.csv", LOG), ("join", "prices.csv", PRICES)):
        Path(name).write_text(text)
        settled(page).set_input_files(f"#upload-{role}", name)
    expect(page.locator("th.guess")).to_contain_text(["Wait"])
    choose(page, "Meaning of Wait", "lead_time")
    choose(page, "Unit of Wait", "days")
    enter(page, "Time the log covers", "1 year")
    expect(page.locator(".read")).to_contain_text("3 parts out")
    expect(page.locator("th.guess")).to_have_count(0)
    enter(page, "Fill rate", "120%")
    press(page, "the order")
    expect(page.get_by_label("Fill rate", exact=True)).to_have_attribute("aria-invalid", "true")
    enter(page, "Fill rate", "97%")
    press(page, "the order")

    files = {"history": "log.csv", "join": "prices.csv", "period": "1 year"}
    best = optalloc.spares(
        "list.csv", fill_rate=0.97, columns={"lead_time": "Wait"}, units={"lead_time": "days"}, **files
    )
    assert stocks_in(downloaded(page, "the workbook")) == {own.name: own.stock for own in best.subsystems}
    expect(page.locator("#curve .legend")).to_contain_text("Today's stock")
    expect(page.locator("#curve .legend")).to_contain_text("Usual rule")
    expect(page.locator("#order")).to_contain_text(SCRIPT)
    assert page.locator("img").count() == 0
    assert "Proven best" in downloaded(page, "the report").read_text("utf-8")

    # A cheaper point, picked from the keyboard, survives a reload. The command that is shown gives the same order.
    page.get_by_label("Point of the curve").press("PageDown")
    settled(page).reload()
    picked = stocks_in(downloaded(page, "the workbook"))
    assert picked["Pump"] < best.subsystems["Pump"].stock
    downloaded(page, "the reading")
    again = json.loads(command(*shlex.split(page.locator("#command").inner_text())[1:], "--json").out)
    assert {own["name"]: own["stock"] for own in again["subsystems"]} == picked


def test_a_system_from_a_blank_to_a_train(visit):
    page = visit()
    page.get_by_role("link", name="Design a system").last.click()
    press(page, "A blank problem")
    enter(page, "Subsystem name", SCRIPT)
    enter(page, "MTBF (h) of Part A", "-5")
    expect(page.get_by_label("MTBF (h) of Part A")).to_have_attribute("aria-invalid", "true")
    enter(page, "MTBF (h) of Part A", "2 months")
    press(page, "Add a subsystem")
    press(page, "Add a part")
    enter(page, "cost of Part 2", "2")
    enter(page, "MTBF (h) of Part 2", "9000")
    for name in (SCRIPT, "Subsystem 2"):
        page.get_by_role("checkbox", name=name).press("Space")
    press(page, "Make a train")
    enter(page, "Copies", "1 or 2")
    expect(page.locator("#diagram")).to_contain_text("Subsystem 2 #2")
    page.get_by_label("Share Subsystem 2").check()
    # A field that is still being typed in is not lost either.
    settled(page).get_by_label("cost", exact=True).fill("7")
    page.reload()
    press(page, "Solve")

    def part(name, mtbf, cost):
        return {"name": name, "mtbf": mtbf, "mttr": 8, "uses": {"cost": cost}}

    units = {"min": 1, "max": 3}
    meant = {
        "maximize": "availability",
        "limits": {"cost": 7},
        "structure": {"train": {"series": [SCRIPT, "Subsystem 2"]}, "copies": [1, 2], "shared": ["Subsystem 2"]},
        "subsystem": [
            {"name": SCRIPT, "units": units, "parts": [part("Part A", 1460, 1), part("Part 2", 9000, 2)]},
            {"name": "Subsystem 2", "units": units, "parts": [part("Part A", 10_000, 1)]},
        ],
    }
    best = optalloc.solve(meant)
    assert optalloc.solve(downloaded(page, "the problem")).subsystems == best.subsystems
    design = optalloc.evaluate(downloaded(page, "this design"))
    assert design.measures["unavailability"] == pytest.approx(best.measures["unavailability"], rel=1e-12, abs=0)
    assert page.locator("img").count() == 0


def test_a_file_keeps_its_comments_and_a_clicked_point_is_compared(visit):
    page = visit("examples/satellite.toml")
    before = optalloc.load("examples/satellite.toml")
    enter(page, "mass", str(before.limits["mass"] + 5))
    press(page, "Solve")
    press(page, "Pin to compare")
    page.locator(".pickable .plot > svg").click(position={"x": 1, "y": 245})
    expect(page.locator("#differences")).to_contain_text("What differs")
    press(page, "Pin to compare")

    edited = downloaded(page, "the problem")
    lines = zip(*(path.read_text().splitlines() for path in (edited, Path("examples/satellite.toml"))), strict=True)
    assert [ours.split()[0] for ours, theirs in lines if ours != theirs] == ["mass"]
    best, leanest = optalloc.solve(edited), optalloc.frontier(edited).points[0]
    shown = page.locator("#pinned tr", has_text="Reliability").locator("td").all_inner_texts()[1:]
    assert list(map(float, shown)) == pytest.approx([best.objective, leanest.objective], abs=1e-6)
    assert optalloc.evaluate(downloaded(page, "this design")).uses == leanest.uses
    assert "Evaluated as given" in downloaded(page, "the report").read_text("utf-8")

    press(page, "Text")
    page.get_by_label("The problem as text").fill("name = ")
    expect(page.locator("#error")).to_contain_text("Line 1: it is not valid TOML")


def test_a_long_search_shows_a_design_and_its_gap_and_can_be_stopped(visit, monkeypatch):
    monkeypatch.setattr(solving, "_FIRST_LOOK", 1.0)
    rng, names = np.random.default_rng(1), [f"r{number}" for number in range(15)]

    def part(name):
        return {"name": name, "reliability": rng.uniform(0.7, 0.9), "uses": {each: rng.uniform(1, 9) for each in names}}

    subsystems = [{"name": f"S{i}", "units": {"max": 4}, "parts": list(map(part, "ABC"))} for i in range(100)]
    Path("hard.toml").write_text(
        toml_of({"maximize": "reliability", "limits": dict.fromkeys(names, 1200), "subsystem": subsystems})
    )
    page = visit("hard.toml")
    page.get_by_role("button", name="Solve").click()
    expect(page.locator("#running")).to_contain_text("gap")
    expect(page.locator("#headline")).to_contain_text("The best so far")
    expect(page.locator("#design")).to_contain_text(" x ")
    page.reload()
    page.get_by_role("button", name="Stop").click()
    expect(settled(page).locator("#verdict")).to_contain_text("It is not proven best")
