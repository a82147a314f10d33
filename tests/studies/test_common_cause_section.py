"""The report says what a common cause would do to a design that relies on many like units."""

import pytest

from optalloc import evaluate, report
from optalloc.model.formatting import measure
from optalloc.reporting.common_cause import sections
from simulation_samples import WEIBULL, alike, problem

PUMP = {"mtbf": 4000, "mttr": 24}


def plant(**keys):
    pumps, fans = alike("active", 3, PUMP, **keys), alike("standby", 2, PUMP, **keys)
    return evaluate(problem(pumps, fans, require={"availability": 0.9999}))


def test_its_figures_are_those_of_the_same_design_with_a_beta_of_5_percent(tmp_path):
    (section,), shocked = sections(plant()), plant(common_cause=0.05).measures
    assert section.table.rows[0][2] == measure("availability", shocked["availability"], shocked["unavailability"])
    assert "It would no longer meet what is required." in section.points
    report(plant(), tmp_path / "page.html", time_limit=0.1)
    assert "With a beta of 5%" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(
    "subsystem",
    [alike("active", 2, PUMP), alike("active", 3, PUMP, required=3), alike("active", 3, PUMP, common_cause=0)],
)
def test_it_is_left_out_for_a_pair_for_no_spares_and_where_a_beta_is_given(subsystem):
    assert sections(evaluate(problem(subsystem))) == []


def test_it_says_where_there_is_no_model():
    (section,) = sections(evaluate(problem(alike("active", 3, {"life": WEIBULL, "mttr": 2}))))
    assert section.table is None
    assert "no model" in section.notes[-1]
