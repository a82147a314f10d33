import runpy
from pathlib import Path

import pytest

VALIDATION = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "contributing" / "make_validation.py"))
PROBLEMS, SOURCES, matches = (VALIDATION[name] for name in ("PROBLEMS", "SOURCES", "matches"))


@pytest.mark.parametrize("folder", SOURCES)
def test_every_known_figure_is_met_to_its_last_digit(folder):
    figures = VALIDATION["figures"](folder)
    assert [figure for figure in figures if not matches(figure.ours, figure.right or figure.paper)] == []
    assert [figure for figure in figures if figure.verdict and matches(figure.ours, figure.paper)] == []
    assert all(figure.note for figure in figures if figure.verdict == "misprint")
    files = {path.name for path in (PROBLEMS / folder).glob("*.toml")} - {"answers.toml"}
    assert {figure.file for figure in figures} == files


def test_the_66_optima_of_fyffe_are_proven():
    optima = VALIDATION["fyffe_optima"]()
    assert len({optimum[:2] for optimum in optima}) == 66
    for optimum in optima:
        assert optimum.result.status == "optimal"
        assert optimum.result.objective == pytest.approx(optimum.known, rel=1e-12, abs=0)
        assert not optimum.published or matches(optimum.result.objective, optimum.published)


def test_printed_digits_set_the_tolerance():
    assert matches(1.875, "1.88") and matches(331_864, "3.32e5") and matches(0.96898, "0.9690")
    assert not matches(1280.6, "1280") and not matches(0.9691, "0.9690") and not matches(331_400, "3.32e5")


def test_the_validation_page_is_current():
    assert {path.name for path in PROBLEMS.iterdir() if path.is_dir()} == {*SOURCES, "fyffe"}
    assert VALIDATION["PAGE"].read_text(encoding="utf-8") == VALIDATION["page"](), "run make_validation.py"
