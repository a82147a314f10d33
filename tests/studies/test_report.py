import math
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib
import pytest

import optalloc
from optalloc.reporting import trades
from optalloc.reporting.page import report
from study_samples import fleet, series, station

AMPLE = 600
NAMES = ("<script>", "$\\frac{a$ & b", '"><img src=x>', "--></svg>{{7*7}}")
RESOURCE = "<i>$\\x$"


class Page(HTMLParser):
    """The text under each heading, the text in drawings, and every tag and attribute."""

    def __init__(self, markup):
        super().__init__()
        self.tags, self.attributes, self.drawn, self.sections = [], [], [], {"": []}
        self.open, self.heading = None, ""
        # These only say where a line may break.
        self.feed(re.sub(r'<span class="(?:word|long)">([^<]*)</span>|<br>', r"\1", markup))

    def handle_starttag(self, tag, attributes):
        self.open = tag
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        if self.open == "h2" and data.strip():
            self.heading, self.sections[data] = data, []
        elif self.open != "style" and data.strip():
            self.sections[self.heading].append(data.strip())
            self.drawn += [(self.heading, data)] * (self.open == "text")

    def __getitem__(self, heading):
        return " | ".join(self.sections[heading])


@pytest.fixture
def written(tmp_path):
    def write(subject, time_limit=AMPLE, **settings):
        report(subject, tmp_path / "report.html", time_limit=time_limit, **settings)
        return Page((tmp_path / "report.html").read_text("utf-8"))

    return write


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    parts = [{"name": "<b>", "reliability": 0.9, "uses": {RESOURCE: 2}}]
    subsystems = [{"name": name, "parts": parts} for name in NAMES]
    keys = {"name": "</title><script>", "maximize": "reliability", "limits": {RESOURCE: 18}, "subsystem": subsystems}
    path = tmp_path_factory.mktemp("page") / "report.html"
    with matplotlib.rc_context({"text.usetex": True}):
        report(optalloc.load(keys), path, time_limit=AMPLE)
    return path


def check_names_are_text(page):
    assert not {"script", "img", "link", "iframe"} & set(page.tags)
    assert page.sections[""][:2] == ["</title><script>"] * 2
    assert ("Block diagram", "<script>") in page.drawn and ("What another budget buys", RESOURCE) in page.drawn
    for name in NAMES:
        assert all(name in page.sections[title] for title in ("Recommendation", "Design", "Weakest links"))
        assert ("The inputs that matter most", f"{name}: reliability") in page.drawn


def chromium(page, *flags):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("there is no Chromium on PATH")
    quiet = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    command = [program, *(f"--{flag}" for flag in quiet.split()), "--disable-sync"]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command += [f"--user-data-dir={page.parent / 'profile'}", *flags, page.as_uri()]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True).stdout


def test_names_stay_text_and_nothing_is_fetched(hostile):
    page = Page(hostile.read_text("utf-8"))
    check_names_are_text(page)
    assert all(value.startswith("#") for key, value in page.attributes if key.endswith(("href", "src")))
    assert not re.search(r"@import|url\((?!#)", hostile.read_text("utf-8"))


def test_chromium_shows_a_subsystem_named_script_as_text(hostile):
    check_names_are_text(Page(chromium(hostile, "--dump-dom")))


def test_chromium_prints_every_section_on_a_few_pages(hostile):
    if not shutil.which("pdftotext"):
        pytest.skip("there is no pdftotext on PATH")
    chromium(hostile, f"--print-to-pdf={hostile.with_suffix('.pdf')}", "--no-pdf-header-footer")
    text = subprocess.check_output(["pdftotext", hostile.with_suffix(".pdf"), "-"], encoding="utf-8")
    assert all(title in text for title in Page(hostile.read_text("utf-8")).sections)
    assert "<script>: reliability" in text and 2 <= text.count("\f") <= 5


def test_the_figures_are_those_of_direct_solves(written):
    problem = series()
    best, page = optalloc.solve(problem), written(problem)
    assert "the highest reliability of all the designs with cost at most 25" in page["Recommendation"]
    assert "Proven best" in page[""] and f"{best.objective:.6f}".rstrip("0") in page["Recommendation"]
    rows = re.findall(r"[-+]\d+% \| [^|]+ \| (\d+) \| ([\d.]+)", page["What another budget buys"])
    assert int(rows[0][0]) < 25 < int(rows[-1][0])
    for budget, reliability in rows:
        assert float(reliability) == pytest.approx(
            optalloc.solve(series(limits={"cost": int(budget)})).objective, abs=1e-6
        )
    richer = optalloc.solve(series(limits={"cost": 30})).objective
    assert re.search(rf"Cost limit rises to 30 \| [\d.]+ \| {richer:.6f}", page["If the inputs are wrong"])
    assert f"Cost limit falls to 20 | fails, with cost {best.uses['cost']:g}" in page["If the inputs are wrong"]
    for own in best.subsystems:
        perfect = 1 - math.prod(other.measures["reliability"] for other in best.subsystems if other is not own)
        assert f"{own.name} | {1 - perfect / (1 - best.objective):.1%}" in page["Weakest links"]


def test_money_is_broken_down_and_traded_against_running_cost(written):
    best = optalloc.solve(station())
    page = written(best)
    assert "keep 1 repair crew; repair a unit in 20 h on average" in page["Recommendation"]
    assert f"Repair capacity | 8,760 | {1 / best.objective:.1%}" in page["Cost breakdown"]
    assert ("What another budget buys", "Running cost a year") in page.drawn
    assert "does not apply" in page["Weakest links"] and "Downtime costs 300 per h" in page["Assumptions"]


def test_a_long_spares_list_is_summed_up_and_still_there_in_full(written, monkeypatch):
    monkeypatch.setattr(trades, "_MAX_SHOWN", 3)
    page = written(fleet(120))
    bought = sum(own.stock for own in optalloc.solve(fleet(120)).subsystems)
    assert f"Buy {bought} spares" in page["Recommendation"] and "fill rate" in page["Recommendation"]
    assert "Block diagram" not in page.sections and "30 weakest of 120" in page["Every part"]
    assert {f"P{n}" for n in range(120)} <= set(page.sections["Every part"])


def test_an_unproven_design_is_never_called_the_best(written):
    page = written(replace(optalloc.solve(series()), status="feasible", bound=0.99, gap=0.1234, problem=None))
    assert "Not proven best" in page[""] and "better than 0.99, a gap of at most 13%" in page["Recommendation"]
    for title in ("Block diagram", "What another budget buys", "If the inputs are wrong"):
        assert "a saved result does not hold its problem" in page[title]


def test_an_infeasible_problem_says_why_and_shows_what_can_be_had(written):
    page = written(series(require={"reliability": 0.9999}))
    assert "No design can meet the requirements" in page["Finding"] and "Design" not in page.sections
    assert "Required" in page.sections["What another budget buys"]


def test_a_fixed_design_has_no_curve_and_a_design_that_cannot_fail_has_no_weak_link(written):
    units = [{"name": name, "units": 1, "parts": [{"name": "A", "reliability": 1}]} for name in "ab"]
    page = written(optalloc.load({"subsystem": units}))
    assert "evaluated as given" in page["Finding"] and "every decision is fixed" in page["What another budget buys"]
    assert all(
        "does not apply" in page[title] for title in ("Weakest links", "Cost breakdown", "If the inputs are wrong")
    )


def test_studies_that_run_out_of_time_say_so(written):
    page = written(optalloc.solve(series()), time_limit=0)
    assert "cut short" in page["What another budget buys"] and "cut short" in page["If the inputs are wrong"]


def test_the_curve_can_be_drawn_against_another_resource(written):
    assert ("What another budget buys", "Weight") in written(series(), over="weight").drawn


@pytest.mark.parametrize(
    ("subject", "name", "settings", "words"),
    [
        (series(), "plant.toml", {}, "End it in .html"),
        (series(), "missing/report.html", {}, "folder is missing"),
        (series(), "report.html", {"over": "wieght"}, 'Did you mean "weight"'),
        (series(), "report.html", {"time_limit": -1}, "time_limit"),
        (7, "report.html", {}, "neither a problem nor a result"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, subject, name, settings, words):
    with pytest.raises(optalloc.InputError, match=words):
        report(subject, tmp_path / name, **settings)
    assert not list(tmp_path.iterdir())


def test_results_and_curves_show_in_a_notebook_with_names_as_text():
    problem = series(NAMES[:2])
    page = Page(optalloc.solve(problem)._repr_html_())
    assert "script" not in page.tags and set(NAMES[:2]) <= set(page.sections[""])
    curve = optalloc.frontier(problem)
    assert Page(curve._repr_html_()).tags.count("tr") == len(curve.points) + 1
