"""Headings that mislead. Each list is the plain one in other words, so it must come to the same reading."""

import pytest

import optalloc
from optalloc.io.spares_problem import load_spares, spares_keys
from optalloc.model.errors import InputError

QUANTITIES = [2, 6, 3, 4, 1, 8]
MTBFS = [8000, 40000, 25000, 50000, 12500, 20000]
PRICES = [900, 150, 320, 210, 2400, 45]
STOCK = [3, 0, 5, 2, 1, 7]
PLAIN = {
    "Part": ["Pump", "Valve", "Fan", "Sensor", "Drive", "Filter"],
    "Qty": QUANTITIES,
    "MTBF [h]": MTBFS,
    "Lead time [d]": [30, 45, 21, 60, 90, 14],
    "Unit cost": PRICES,
}


def write(folder, columns, without=()):
    columns = {title: cells for title, cells in (PLAIN | columns).items() if title not in without}
    rows = [columns, *zip(*columns.values(), strict=True)]
    (path := folder / "parts.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
    return path


def load(path, utilisation=1.0, **options):
    return load_spares(spares_keys({"path": path, **options}, 20, utilisation, None, 0.95, None, {}), {}, "keyword")


def messages(path, **options):
    try:
        return " ".join(load(path, **options).warnings)
    except InputError as error:
        return str(error)


def parts_after_hint(path, key, heading, **options):
    """The parts as they are read with the option that a message must offer, and that must end every warning."""
    assert f'columns={{"{key}": "{heading}"}}' in messages(path, **options)
    problem = load(path, columns={key: heading}, **options)
    assert not problem.warnings
    return [block.parts[0] for block in problem.blocks]


@pytest.mark.parametrize("heading", ["Per S/S", "Usage per machine", "Occurrences"])
def test_the_figures_of_a_quantity_count_for_more_than_its_heading(tmp_path, heading):
    path = write(tmp_path, {heading: QUANTITIES}, without=["Qty"])
    assert [part.installed for part in parts_after_hint(path, "installed", heading)] == QUANTITIES


def test_settling_the_stock_leaves_the_warning_about_the_quantity(tmp_path):
    path = write(tmp_path, {"Usage per machine": QUANTITIES, "Qty at depot": STOCK}, without=["Qty"])
    assert '"installed": "Usage per machine"' in messages(path, columns={"owned": "Qty at depot"})


@pytest.mark.parametrize("heading", ["Existing", "Free to issue", "In bin", "Plant 1000", "Stock (Jan)"])
def test_stock_in_hand_is_offered(tmp_path, heading):
    path = write(tmp_path, {heading: STOCK})
    assert [part.owned for part in parts_after_hint(path, "owned", heading)] == STOCK


@pytest.mark.parametrize("heading", ["Fleet failures per year", "Fleet failure rate (per year)"])
@pytest.mark.parametrize(("utilisation", "in_use"), [(1.0, 20), (0.25, 5)])
def test_the_failures_of_a_whole_fleet_are_shared_out(tmp_path, heading, utilisation, in_use):
    failures = [in_use * count * 8760 / mtbf for count, mtbf in zip(QUANTITIES, MTBFS, strict=True)]
    path = write(tmp_path, {heading: failures}, without=["MTBF [h]"])
    parts = parts_after_hint(path, "combined_failure_rate", f"{heading} / {in_use}", utilisation=utilisation)
    assert [part.life.mean for part in parts] == pytest.approx(MTBFS, rel=1e-6, abs=0)


def test_a_formula_cannot_divide_by_zero(tmp_path):
    with pytest.raises(InputError, match="no figure to work out cost"):
        load(write(tmp_path, {}), columns={"cost": "Unit cost / 0"})


def test_a_price_unit_is_not_a_second_price(tmp_path):
    lots = [1, 10, 1, 1, 1, 100]
    prices = [price * lot for price, lot in zip(PRICES, lots, strict=True)]
    path = write(tmp_path, {"Price": prices, "Price unit": lots}, without=["Unit cost"])
    assert [part.uses["cost"] for part in parts_after_hint(path, "cost", "Price / Price unit")] == PRICES


@pytest.mark.parametrize("heading", ["MTBF (000 h)", "MTBF ('000 hrs)", "MTBF (thousands)", "MTBF (000s)"])
def test_an_mtbf_in_thousands(tmp_path, heading):
    path = write(tmp_path, {heading: [mtbf / 1000 for mtbf in MTBFS]}, without=["MTBF [h]"])
    options = {} if " h" in heading else {"units": {"mtbf": "1000 h"}}
    assert 'units={"mtbf": "1000 h"}' in messages(path) if options else not messages(path)
    assert [block.parts[0].life.mean for block in load(path, **options).blocks] == pytest.approx(MTBFS, rel=1e-6, abs=0)


def test_repeated_parts_name_the_column_that_may_hold_their_modes(tmp_path):
    (path := tmp_path / "modes.csv").write_text(
        "Item,Fault,FPMH,Lead time [d],Cost\nPump,Leaks,30,20,900\nPump,Seizes,20,20,900\n", encoding="utf-8"
    )
    assert 'if "Fault" names failure modes' in messages(path)
    assert load(path, repeats="modes").blocks[0].parts[0].life.mean == pytest.approx(20000, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "columns",
    [
        {"Spare part": list("ABCDEF")},
        {"Voltage": [400, 24, 230, 24, 400, 12]},
        {"Shelf life (months)": [12, 24, 12, 36, 12, 6]},
        {"Notes": ["2 suppliers", "", "", "", "", ""]},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_a_column_that_only_describes_a_part_is_quiet(tmp_path, columns):
    assert messages(write(tmp_path, columns)) == ""


def problem_file(table, keys):
    (path := table.with_suffix(".toml")).write_text(
        f'format = 1\nparts_file = "{table.name}"\n{keys}', encoding="utf-8"
    )
    return path


@pytest.mark.parametrize("heading", ["Parent", "Indenture", "Failure mode"])
@pytest.mark.parametrize("scheme", ["active", "stock"])
def test_a_column_that_is_minimized_is_a_resource_whatever_its_heading(tmp_path, heading, scheme):
    def solved(title):
        table = write(tmp_path, {title: [2, 3, 5, 1, 4, 2]}, without=["Qty"])
        name = title.lower().replace(" ", "_")
        keys = f'minimize = "{name}"\nmission_time = 1000\nrequire.reliability = 0.97\ndefaults.scheme = "{scheme}"\n'
        return optalloc.solve(optalloc.load(problem_file(table, keys)))

    result = solved(heading)
    assert result.objective == solved("Mass").objective > 0
    assert not result.warnings


def test_a_life_limit_under_an_hour_is_passed_over_until_its_unit_is_given(tmp_path):
    path = write(tmp_path, {"Life limit": [0.5, 0.25, 0.001, 2, 3, 1]})
    assert 'units={"life_limit": "years"}' in messages(path)
    assert all("life_limit" not in block.parts[0].values for block in load(path).blocks)
    assert load(path, units={"life_limit": "years"}).blocks[0].parts[0].values["life_limit"] == 4380


@pytest.mark.parametrize(
    ("heading", "key", "scheme"),
    [
        ("On order", "on_order", "stock"),
        ("MOQ", "min_order", "stock"),
        ("Duty cycle", "duty_cycle", "stock"),
        ("Existing", "existing", "active"),
    ],
)
def test_the_note_tells_a_key_from_a_resource(tmp_path, heading, key, scheme):
    table = write(tmp_path, {heading: [1] * 6}, without=["Qty"])
    keys = f'minimize = "cost"\nmission_time = 1000\nrequire.reliability = 0.9\ndefaults.scheme = "{scheme}"\n'
    assert f'"{heading}" as the key {key}' in optalloc.load(problem_file(table, keys)).notes[0]
