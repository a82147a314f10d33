"""Demand from columns of periods and from logs, and columns from joined files."""

import datetime
import statistics

import pandas as pd
import pytest

import optalloc
from optalloc.io.tables.dates import days_of
from optalloc.model.units import to_rate
from table_samples import doubts, parts, read, refused, table

STORES = {"minimize": "cost", "require.fill_rate": 0.9, "defaults.scheme": "stock", "time_unit": "years"}
ITEMS = {"Part": "A,007", "Lead time (months)": "2,3", "Cost": "3,8"}
SITES = [{"name": "D"}, *({"name": name, "supplied_by": "D", "transit_time": "2 d", "size": 3} for name in "EW")]
DEMANDS = [[0, 1], [9, 1], [1, 1], [2, 1]]
LOG = "Date,Part,Quantity\n2023-01-18,A,3\n2023-06-01,007,1\n2024-02-10,A,1\n"


def demand(problem):
    """Each part's units a year, and its ratio of variance to mean."""
    found = [own["parts"][0] for own in problem.to_dict()["subsystem"]]
    return [
        pytest.approx((to_rate(part["demand_rate"], 8760), part["variance_to_mean"]), rel=1e-11, abs=0)
        for part in found
    ]


def logged(folder, log, load=read, keys=STORES, **options):
    (path := folder / "log.csv").write_text(log, encoding="utf-8")
    return load(folder, table(ITEMS), keys, history=path, **{"period": "2 years"} | options)


@pytest.mark.parametrize(
    ("titles", "a_year"),
    [
        ("NOV99 DEC99 JAN00 FEB00", 12),
        ("2024-11 2024-12 2025-01 2025-02", 12),
        ("202411 202412 202501 202502", 12),
        ("11/2024 12/2024 01/2025 02/2025", 12),
        ("Nov Dec Jan Feb", 12),
        ("Usage_Okt-24 Usage_Nov-24 Usage_Dez-24 Usage_Jan-25", 12),
        ("01/01/2024 01/02/2024 01/03/2024 01/04/2024", 12),
        ("1/31/2024 2/29/2024 3/31/2024 4/30/2024", 12),
        ("2024Q3 2024Q4 2025Q1 2025Q2", 4),
        ("2024-W51 2024-W52 2025-W01 2025-W02", 365 / 7),
        ("W0 W1 W2 W3", 365 / 7),
        ("2024-01-01 2024-01-15 2024-01-29 2024-02-12", 365 / 14),
        ("2019 2020 2021 2022", 1),
        ("1Q24 2Q24 3Q24 4Q24", 4),
        ("2023H1 2023H2 2024H1 2024H2", 2),
        ("2019/20 2020/21 2021/22 2022/23", 1),
        ("Year1 Year2 Year3 Year4", 1),
        ("M-4 M-3 M-2 M-1", 12),
        ("2020-W52 2020-W53 2021-W01 2021-W02", 365 / 7),
        ("w/c1.1.2024 w/c8.1.2024 w/c15.1.2024 w/c22.1.2024", 365 / 7),
        ("FY19 FY20 FY21 FY22", 1),
    ],
)
def test_columns_of_periods(tmp_path, titles, a_year):
    problem = read(tmp_path, table(ITEMS | dict(zip(titles.split(), DEMANDS, strict=True))), STORES)
    assert demand(problem) == [(3 * a_year, statistics.variance([0, 9, 1, 2]) / 3), (a_year, 1)]
    assert problem.warnings == ()


def test_periods_are_put_in_order_and_a_gap_is_in_doubt(tmp_path):
    latest_first = table(ITEMS | dict(zip(["2022", "2021", "2020", "2019"], DEMANDS, strict=True)))
    planned = read(tmp_path, latest_first, STORES | {"backtest": "1 y"})
    assert demand(planned)[0] == (4, statistics.variance([9, 1, 2]) / 4)
    assert "missing or repeated" in doubts(read(tmp_path, latest_first.replace("2019", "2017"), STORES))


@pytest.mark.parametrize("titles", ["May 2024-01 2024-02 2024-03", "Jan Feb Mar Jul", "M1 M2 M3 M10", "W1 Wk1 W2 Wk2"])
def test_a_column_that_only_looks_like_another_period_is_in_doubt(tmp_path, titles):
    assert doubts(read(tmp_path, table(ITEMS | dict(zip(titles.split(), DEMANDS, strict=True))), STORES))


def test_any_range_of_columns_may_be_the_history(tmp_path):
    text = table(ITEMS | dict(zip("PQRS", DEMANDS, strict=True)))
    assert "length of the history's periods" in str(refused(tmp_path, text, STORES, columns={"history": "P .. S"}))
    problem = read(tmp_path, text, STORES, columns={"history": "P .. S"}, units={"history": "3 months"})
    assert (demand(problem)[1], problem.warnings) == ((4, 1), ())


@pytest.mark.parametrize(("other", "rate", "words"), [(0, 3, "no record"), (1, 2, "no demand")])
def test_a_blank_period(tmp_path, other, rate, words):
    problem = read(tmp_path, table(ITEMS | {"2020": [3, other], "2021": ["", 1], "2022": [3, 1]}), STORES)
    assert (demand(problem)[0], words in doubts(problem)) == ((rate, 1 if other == 0 else 1.5), True)


def test_a_log(tmp_path):
    problem = logged(tmp_path, LOG)
    assert (demand(problem), problem.warnings) == ([(2, 2.5), (0.5, 1)], ())
    assert demand(logged(tmp_path, "Date,Part\n2023-01-18,A\n2023-01-19,a\n2023-03-01,7\n")) == [(1, 1), (0.5, 1)]
    filled = logged(tmp_path, LOG.replace("A,3", "A,") + "\nEnd of report\n", blanks={"quantity": 3})
    assert filled.subsystems == problem.subsystems
    unbounded = logged(tmp_path, LOG, period=None)
    assert (demand(unbounded)[1], "389 days" in unbounded.warnings[0]) == ((365 / 389, 1), True)
    assert "longer than the period" in logged(tmp_path, LOG, period="6 months").warnings[0]
    assert '"Z"' in logged(tmp_path, LOG + "2024-02-10,Z,1\n").warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        *(
            "2023-01-18",
            "2023/1/18",
            "20230118",
            "18.01.2023",
            "18/1/23",
            "1/18/2023 4:05 PM",
            "18-Jan-23",
            "18JAN2023",
        ),
        *("January 18th, 2023", "Wed, 18 Jan 2023 10:00:00 GMT", "2023-01-18T23:10:05.123+02:00", "18. Januar 2023"),
        *(
            "18 de enero de 2023",
            "2023年1月18日",
            "44944",
            "44944.5",
            "1674036000",
            "2023-Jan-18",
            "18JAN2023:10:00:00",
        ),
    ],
)
def test_dates_in_any_common_spelling(text):
    found = days_of(text)
    assert found.get("dmy", found.get("mdy")) == datetime.date(2023, 1, 18).toordinal()


def test_the_order_of_day_and_month_is_asked_for_unless_a_date_shows_it(tmp_path):
    log = "Date,Part\n01/02/2023,A\n03/02/2023,007\n"
    assert 'dates = "dmy"' in str(logged(tmp_path, log, refused))
    for order, span in (("dmy", "3 days"), ("mdy", "60 days")):
        assert span in logged(tmp_path, log, dates=order, period=None).warnings[0]
    assert "13 days" in logged(tmp_path, log + "13/02/2023,A\n", period=None).warnings[0]
    assert "in the order of the others" in str(logged(tmp_path, log + "13/02/2023,A\n02/14/2023,A\n", refused))


def test_returns_cancel_earlier_issues_and_fractions_count_as_they_are(tmp_path):
    log = LOG + "2024-03-01,A,-2\n2023-01-01,007,-5\n2024-03-01,007,0.5\n"
    problem = logged(tmp_path, log)
    assert demand(problem) == [(1, 2), (0.75, 1)]
    assert ["fractions" in problem.warnings[0], "returns" in problem.warnings[1]] == [True, True]
    assert demand(logged(tmp_path, log, returns="ignore"))[0] == (2, 2.5)


@pytest.mark.parametrize(
    ("log", "words"),
    [
        (LOG.replace("2023-06-01", "soon"), 'log.csv, row 3, column "Date": "soon" is not a date'),
        (LOG.replace("A,3", "A,"), "there is no value"),
        (LOG.replace("A,3", "A,lots"), "not a number"),
        (LOG.replace("A,", "A,-"), "Quantity * -1"),
        ("Part,Quantity\nA,3\n", "no column gives the date"),
        ("Date,Part\n2023-01-18,Z\n", "is in the list"),
        ("Date,Part\n", "no rows"),
    ],
)
def test_a_bad_log(tmp_path, log, words):
    assert words in str(logged(tmp_path, log, refused))


def test_flags_reach_the_log_and_a_reading_keeps_some_of_its_rows(tmp_path):
    log = "When,Code,Kind,Moved\n2023-01-18,A,Issue,-3\n2023-02-01,A,Receipt,9\n2023-06-01,007,issue,-1\n"
    problem = logged(tmp_path, log, columns={"quantity": "Moved * -1"}, returns="ignore")
    assert demand(problem) == [(1.5, 3), (0.5, 1)]
    assert all(title in doubts(problem) for title in ("When", "Code", "Kind"))
    reading = optalloc.draft(tmp_path / "parts.csv", history=tmp_path / "log.csv").reading
    kept = reading.history.replace(only={"Kind": "Issue"}, formulas={"quantity": "Moved * -1"})
    confirmed = logged(tmp_path, log, reading=optalloc.Reading.from_toml(reading.replace(history=kept).to_toml()))
    assert (demand(confirmed), confirmed.warnings) == ([(1.5, 3), (0.5, 1)], ())


@pytest.mark.parametrize(
    ("title", "labels", "a_year"), [("Week", "1 2 3 4", 365 / 7), ("Month", "Nov-24 Dec-24 Jan-25 Feb-25", 12)]
)
def test_a_row_for_each_part_and_period(tmp_path, title, labels, a_year):
    rows = [
        f"{x},{part},{n}\n"
        for x, both in zip(labels.split(), DEMANDS, strict=True)
        for part, n in zip("A7", both, strict=True)
        if n
    ]
    problem = logged(tmp_path, "".join([f"{title},Part,Qty\n", *rows]), period=None)
    assert demand(problem) == [(3 * a_year, statistics.variance([0, 9, 1, 2]) / 3), (a_year, 1)]
    if title == "Month":
        assert "evenly spaced" in logged(tmp_path, "".join(["Date,Part,Qty\n", *rows])).warnings[0]


def test_a_log_with_sites(tmp_path):
    log = "Date,Part,Site\n2023-01-18,A,E\n2023-02-18,A,E\n2023-03-18,A,W\n2023-03-18,007,W\n"
    problem = logged(tmp_path, log, keys={"defaults.scheme": "stock", "site": SITES})
    shares = problem.blocks[0].parts[0].values["at_sites"].rate_shares
    assert (shares["E"], problem.warnings) == (pytest.approx(2 / 3, rel=1e-12, abs=0), ())
    assert "2 demands a year" in problem.table.summary


def test_joined_files(tmp_path):
    (prices := tmp_path / "prices.csv").write_text("Item;Price\n7;8,5\nZ;1\nA;3\n")
    times = pd.DataFrame({"Ref": ["A", "007"], "Wait": [2, 3]})
    text = "Part,Demand per year\nA,4\n007,2\n"
    options = {"join": [prices, times], "columns": {"lead_time": "Wait", "part": "Ref"}, "units": {"lead_time": "y"}}
    problem = read(tmp_path, text, STORES, **options)
    assert [(x.parts[0].uses["cost"], x.parts[0].resupply_time) for x in problem.blocks] == [(3, 2), (8.5, 3)]
    assert ['prices.csv: the list does not have its "Z"' in warning for warning in problem.warnings] == [True]
    assert 'no value for "C" in prices.csv' in str(refused(tmp_path, text + "C,1\n", STORES, **options))
    prices.write_text("Item,Price\n007,8\nA,3\nA,4\n")
    assert "prices.csv: a part is listed more than once" in str(refused(tmp_path, text, STORES, **options))


MONTHS = table(ITEMS | {"Jan": "0,1", "Feb": "9,1", "Mar": "3,1"})


def joined(folder, text, load=read, **options):
    (path := folder / "more.csv").write_text(text)
    return load(folder, MONTHS, STORES, join=path, **options)


def test_a_history_counts_once_beside_stock_that_is_joined_by_site(tmp_path):
    problem = joined(tmp_path, "Part,Site,On hand\nA,E,1\nA,W,2\n007,E,4\n")
    assert demand(problem) == [(48, 21 / 4), (12, 1)]
    assert [part.owned for part in parts(problem)] == [3, 4]


def test_two_like_orders_in_a_joined_file_are_not_taken_for_one(tmp_path):
    orders = "Part,On order\nA,5\n007,1\nA,5\n"
    assert 'repeats = "add"' in str(joined(tmp_path, orders, refused))
    for how, ordered in (("add", 10), ("first", 5)):
        assert [part.values["on_order"] for part in parts(joined(tmp_path, orders, repeats=how))] == [ordered, 1]
    assert joined(tmp_path, "Part,Weight\nA,5\n007,1\nA,5\n").warnings == ()
    reserved = "Part,On hand,Reserved\nA,5,1\n007,1,0\nA,5,2\n"
    said = str(joined(tmp_path, reserved, refused, columns={"owned": "On hand - Reserved"}, repeats="add"))
    assert "more than once" in said


def test_a_row_with_no_record_gets_half_a_unit_in_the_whole_history(tmp_path):
    assert demand(read(tmp_path, MONTHS.replace("1,1,1", ",,"), STORES))[1] == (2, 1)


def test_a_row_that_is_the_sum_of_the_others_is_in_doubt_whatever_its_name(tmp_path):
    assert '"Stores" (row 4)' in doubts(read(tmp_path, MONTHS + "Stores,5,11,1,10,4\n", STORES))


@pytest.mark.parametrize("title", ["Total 2023", "2023", "YTD"])
def test_a_total_among_the_periods_is_no_part_of_their_range(tmp_path, title):
    text = table(ITEMS | {"Nov-23": "0,1", "Dec-23": "9,1", title: "9,2", "Jan-24": "3,1"})
    problem = read(tmp_path, text, STORES, columns={"history": "Nov-23 .. Jan-24"})
    assert (demand(problem)[1], title in doubts(problem)) == ((12, 1), True)
    (tmp_path / "parts.csv").write_text(table(ITEMS | {"Nov-23": "0,1", "Dec-23": "9,1", "Jan-24": "3,1"}))
    reading = optalloc.draft(tmp_path / "parts.csv").reading
    assert "new to the reading" in str(refused(tmp_path, text, STORES, reading=reading))


@pytest.mark.parametrize("cells", [["5", "none due"], ["5 due in May", ""], ["(5)", "(2)"]])
def test_numbers_among_words_are_not_passed_over_in_silence(tmp_path, cells):
    assert "Inbound" in doubts(read(tmp_path, table(ITEMS | {"Annual demand": "4,2", "Inbound": cells}), STORES))


def test_a_month_with_its_year_in_another_column(tmp_path):
    log = "Part,Year,Month,Qty\nA,2023,11,4\nA,2023,12,4\nA,2024,1,4\n007,2024,2,1\n"
    assert demand(logged(tmp_path, log, period=None)) == [(36, 4 / 3), (3, 1)]
    named = log.replace(",11,", ",November,").replace(",12,", ",Dec,").replace(",1,", ",Jan,").replace(",2,", ",Feb,")
    assert demand(logged(tmp_path, named, period=None)) == [(36, 4 / 3), (3, 1)]
    with_no_year = "Part,Month,Qty\nA,11,4\nA,12,4\nA,1,4\n007,2,1\n"
    assert "periods with no row (8)" in logged(tmp_path, with_no_year, period=None).warnings[1]


def test_odd_rows_of_a_log(tmp_path):
    assert demand(logged(tmp_path, LOG + "2024-03-01,A,1-\n"))[0] == (1.5, 3)
    assert "Status" in doubts(logged(tmp_path, "Date,Part,Status\n2023-01-18,A,\n2023-01-19,A,Cancelled\n"))
    (log := tmp_path / "log.csv").write_text("Part,Date\nA,5 Jan 2024\n#4 bolt,Feb 5 2024\n#4 bolt,Mar 5 2024\n")
    problem = read(tmp_path, table(ITEMS | {"Part": "A,#4 bolt"}), STORES, history=log, period="1 y")
    assert demand(problem) == [(1, 1), (2, 1)]
    assert list(logged(tmp_path, "Part,Used\nA,3\n", refused).columns)[-1] == "Used"


def test_a_return_cancels_an_issue_of_its_own_site(tmp_path):
    log = "Date,Part,Site,Qty\n2023-01-18,A,E,1\n2023-02-18,A,W,1\n2023-03-18,A,E,-1\n2023-03-18,007,W,1\n"
    problem = logged(tmp_path, log, keys={"defaults.scheme": "stock", "site": SITES})
    assert parts(problem)[0].values["at_sites"].rate_shares["W"] == 1


def test_local_repair_at_one_site_is_not_that_of_the_others(tmp_path):
    text = "Part,Site,MTBF (h),TAT (d),Local repair,Local repair time (d)\nA,E,900,30,0.5,3\n"
    repairs = (
        parts(read(tmp_path, text, {"defaults.scheme": "stock", "site": SITES}))[0].values["at_sites"].local_repair
    )
    assert (repairs["E"][0], repairs["W"][0]) == (0.5, 0)


def test_money_is_not_taken_for_units(tmp_path):
    assert "not a plain number" in str(refused(tmp_path, MONTHS.replace(",9,", ",$9,"), STORES))
    assert "not a plain number" in str(logged(tmp_path, LOG.replace("A,3", "A,$3"), refused))
    assert "Jan ($)" in doubts(read(tmp_path, MONTHS.replace("Jan", "Jan ($)"), STORES))
    assert "Price/100" in doubts(read(tmp_path, MONTHS.replace("Cost", "Price/100"), STORES))


@pytest.mark.parametrize(("band", "is_doubted"), [("Stock at month end", True), ("Demand", False), ("2024", False)])
def test_a_band_over_the_periods_may_say_that_they_are_not_demand(tmp_path, band, is_doubted):
    assert bool(doubts(read(tmp_path, f",,,{band},,\n{MONTHS}", STORES))) == is_doubted


def test_a_log_that_is_far_shorter_than_its_period_or_has_lost_its_quantity(tmp_path):
    assert "far shorter" in logged(tmp_path, "Date,Part\n" + "2023-01-18,A\n2023-02-20,007\n" * 15).warnings[0]
    assert "Store" in doubts(logged(tmp_path, LOG.replace("Quantity", "Store")))
