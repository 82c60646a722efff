"""Planners' sales files: nothing is dropped or invented without a word."""

import statistics
from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

import symodels as sm
from symodels.analysis.fitting.history import read_history
from symodels.analysis.fitting.sales import Query

from support import run

MONDAY = date(2025, 9, 1)
DAYS = [MONDAY + timedelta(i) for i in range(28)]
SEASON = [10, 30, 50, 70, 80, 80, 80, 80, 74, 62, 50, 38]
MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
COSTS = 'model = "vmi"\ndistribution = "gamma"\nholding_cost = 1\nstockout_cost = 7\n'


@pytest.fixture
def file(tmp_path):
    def write(header, rows):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "sales.csv").write_text("\n".join(lines), "utf-8")
        return tmp_path / "sales.csv"

    return write


def workbook(folder, sheets, merged=()):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    book.save(folder / "sales.xlsx")
    return folder / "sales.xlsx"


def fit(path, options=""):
    done = run("fit", path, *options.split(), "--json")
    assert done.code == 0, done.err
    return done.json | {"said": " ".join(done.json["warnings"])}


def means(found):
    return {row["id"]: [row[f"mean_demand_{d}"] for d in range(1, 8)] for row in found["rows"]}


def history(path, **query):
    return read_history(path, Query(**query))


def till_log(stamp):
    """Bread sells 10 a day, and pie 6 a day in every other week."""
    for i, day in enumerate(DAYS):
        yield from ([*stamp(day, 2 * i + k), "bread", 5] for k in (0, 1))
        yield from [[*stamp(day, 2 * i), "pie", 6]] * (i // 7 % 2 == 0)


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("date,time", lambda day, n: [day, f"{8 + n % 2}:15"]),
        ("when", lambda day, n: [f"{day}T{10 + n % 2}:15:00"]),
        ("date,InvoiceNo", lambda day, n: [day, 7000 + n]),
        ("date", lambda day, n: [day]),
    ],
)
def test_in_a_till_log_an_item_without_a_row_sold_nothing(header, stamp, file):
    path = file(f"{header},item,qty", till_log(stamp))
    found = fit(path, "--by item")
    assert means(found) == {"bread": [10] * 7, "pie": [3] * 7}
    assert (found["column"], found["file_total"], found["fitted_total"]) == ("qty", 364, 364)
    assert history(path, where="item=pie").sold.tolist() == [([6] * 7 + [0] * 7) * 2]
    found = fit(path, "--by item --absent missing")
    assert means(found)["pie"] == [6] * 7 and "fitted total is 448" in found["said"]


def test_another_shops_sales_do_not_show_that_a_shop_was_open(file):
    rows = [[f"{day} 09:30", shop, "tea", 4] for day in DAYS for shop in "ab"]
    rows += [[f"{DAYS[i]} 11:00", "b", "jam", 3] for i in (0, 14)]
    del rows[2 * 7 + 1]
    found = fit(file("date,store,item,qty", rows), "--by store --by item")
    assert (means(found)["b/tea"], means(found)["b/jam"]) == ([4] * 7, [2, 0, 0, 0, 0, 0, 0])
    assert "b/tea 1 of 28 (first 2025-09-08)" in found["said"]


@pytest.mark.parametrize("blank", [True, False])
def test_elsewhere_absent_dates_are_counted_and_the_gap_is_a_warning(blank, file):
    rows = [[day, 6 if i % 3 == 0 else ""] for i, day in enumerate(DAYS) if blank or i % 3 == 0]
    path = file("date,sold", rows)
    found = fit(path, "--rows day")
    assert "18 of 28" in found["said"] and "--absent zero" in found["said"]
    assert (found["file_total"], found["fitted_total"]) == pytest.approx((60, 168))
    assert "fitted total is 168" in found["said"]
    assert history(path, absent="zero").sold.tolist() == [([6, 0, 0] * 10)[:28]]
    assert "--absent" not in fit(path, "--absent missing")["said"]


def test_absent_weeks_and_months(file):
    path = file("year,week,sold", [[2025, week, 5] for week in (1, 3, 5, 9)])
    assert history(path, absent="zero").sold.tolist() == [[5, 0, 5, 0, 5, 0, 0, 0, 5]]
    path = file("date,sold", [[f"2025-{m:02}-28", 5] for m in (1, 2, 4)])
    assert "1 of 4 (first 2025-03-01)" in history(path).notes[0]


def test_the_time_before_the_first_sale_is_left_out_but_a_slow_seller_keeps_its_zeros(file):
    sold = {
        "late": [0] * 14 + [30] * 14,
        "slow": [0] * 20 + [8] + [0] * 6 + [8],
        "bursts": ([0] * 7 + [4] * 7) * 2,
        "ended": [8] * 14 + [0] * 14,
    }
    path = file(
        "date,item,sold", [[d, n, v[i]] for n, v in sold.items() for i, d in enumerate(DAYS)]
    )
    found = fit(path, "--by item")
    assert means(found) == {
        "late": [30] * 7,
        "slow": [0] * 6 + [4],
        "bursts": [2] * 7,
        "ended": [4] * 7,
    }
    assert "first sale (late on 2025-09-15)" in found["said"]
    assert "seem to have ended: ended on 2025-09-14" in found["said"]
    assert found["left_out"] == ["14 dates of 0 before the first sale"]
    assert fit(path, "--where item=late")["start"] == "2025-09-15"
    assert history(path, where="item=late", start="2025").sold.tolist() == [sold["late"]]


def test_a_weekday_that_is_always_shut_has_no_demand(file):
    path = file("date,store,sold", [[day, "a", 70] for day in DAYS if day.weekday() != 6])
    assert means(fit(path, "--by store")) == {"a": [70] * 6 + [0]}
    assert history(path).sold.tolist() == [(([70] * 6 + [0]) * 4)[:27]]
    assert np.isnan(history(path, absent="missing").sold).sum() == 3


def test_whatever_by_writes_runs_in_a_batch_under_its_own_ids(file, tmp_path):
    rows = [[day, "-north", 9] for day in DAYS[:5]] + [[DAYS[-1], "one day", 4]]
    rows += [[day, "'=returns", -1 if day.weekday() else 2] for day in DAYS]
    rows += [[day, name, sold] for day in DAYS for name, sold in (("007", 0), ("blank", ""))]
    stores, costs = tmp_path / "stores.csv", tmp_path / "costs.toml"
    costs.write_text(COSTS)
    rows = [[day, name.replace("'", "''"), sold] for day, name, sold in rows]
    assert "Left out blank" in fit(file("date,store,sold", rows), f"--by store -o {stores}")["said"]
    results = run("batch", costs, stores, "--json").json["results"]
    ids = ["-north", "one day", "'=returns", "007"]
    assert [(r["id"], r["status"]) for r in results] == [(name, "optimal") for name in ids]


@pytest.fixture
def chain(file):
    sold = {("east", "tea"): 1, ("east", "jam"): 20, ("west", "tea"): 300, ("west", "jam"): 4000}
    return file("date,store,product,sold", [[d, *key, v] for d in DAYS for key, v in sold.items()])


def test_several_groups_and_conditions(chain):
    found = means(fit(chain, "--by store --by product"))
    assert {name: week[0] for name, week in found.items()} == {
        "east/tea": 1,
        "east/jam": 20,
        "west/tea": 300,
        "west/jam": 4000,
    }
    found = fit(chain, "--where product=Tea")
    assert (found["plateau"], found["used_total"], found["file_total"]) == (301, 8428, 120988)
    assert found["left_out"] == ["56 rows by --where (112,560)"]
    either = ["store=east", "product=tea", "product=jam"]
    assert history(chain, where=either).sold[0, 0] == 21
    assert history(chain, where={"store": "east", "product": ["tea", "jam"]}).sold[0, 0] == 21
    assert "added up over store and product" in history(chain).notes[0]


def test_the_text_names_the_column_the_totals_and_what_was_left_out(chain):
    for options in ([], ["--by", "product"]):
        out = run("fit", chain, "--where", "store=east", *options).out
        assert "data     sold" in out and "left out 56 rows by --where (120,400)" in out
        assert "total    120,988 in the file, 588 used, 588 fitted" in out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--where store=eats", "Did you mean 'east'"),
        ("--where store", "COLUMN=VALUE"),
        ("--where shop=east", "no column 'shop'"),
        ("--absent none", "zero or missing"),
        ("--count --column sold", "Give one"),
        ("--half-life 8", "Give --by"),
        ("--by store --half-life 0", "1 week or more"),
        ("--by store --holidays drop", "keep or skip"),
    ],
)
def test_bad_options(options, cause, chain):
    done = run("fit", chain, *options.split())
    assert done.code == 2 and cause in done.err


def test_rows_of_totals_and_dates_that_lack_a_store(file):
    rows = [[d, *row] for d in DAYS for row in (["a", 2], ["b", 3], ["Total", 5])]
    found = history(file("date,store,sold", rows))
    assert (found.sold[0, 0], found.total) == (5, 140) and "'Total'" in found.notes[0]
    rows = [[d, *row] for d in DAYS for row in (["a", 2], ["Total 0%", 3])]
    found = history(file("date,item,sold", rows[1:]))
    assert found.sold[0, 1] == 5 and "fewer rows than others" in found.notes[0]


@pytest.mark.parametrize(
    ("name", "first"), [("receipt", 1), ("Order No", 1), ("x", 1), ("x", 40012345), ("price", 2)]
)
def test_an_identifier_is_never_taken_for_sales(name, first, file):
    rows = [[day, first + 3 * i + k, "roll"] for i, day in enumerate(DAYS) for k in range(3)]
    path = file(f"date,{name},item", rows)
    done = run("fit", path, "--by", "item")
    assert done.code == 2 and "--count" in done.err
    assert means(fit(path, "--by item --count")) == {"roll": [3] * 7}


def test_a_guess_among_amounts_is_named(file):
    found = history(file("date,revenue,units sold", [[day, 9.5, 2] for day in DAYS]))
    assert found.column == "units sold" and "not revenue" in found.notes[0]
    with pytest.raises(sm.InputError, match="--column"):
        history(file("date,tea,jam", [[day, 9, 2] for day in DAYS]))


WEEKS = [date.fromisocalendar(2020, 45, 1) + timedelta(7 * i) for i in range(12)]
FIRSTS = [date(2024 + (m > 12), (m - 1) % 12 + 1, 1) for m in range(7, 19)]


@pytest.mark.parametrize(
    ("header", "form", "days"),
    [
        ("Year,Week", "%G,%V", WEEKS),
        ("KW,Jahr", "KW %V,%G", WEEKS),
        ("week", "%G-%V", WEEKS),
        ("period", "%G%V", WEEKS),
        ("x", "%G W%V", WEEKS),
        ("year,month", "%Y,%m", FIRSTS),
        ("year,month", "%Y.0,%m.0", FIRSTS),
        ("month,year", "%b,%Y", FIRSTS),
        ("period", "%Y%m", FIRSTS),
        ("month", "%m/%Y", FIRSTS),
        ("year,month,day", "%Y,%m,%d", DAYS[:12]),
        ("month,day", "%Y-%m,%d", DAYS[:12]),
    ],
)
def test_dates_in_parts(header, form, days, file):
    rows = [[day.strftime(form), sold] for day, sold in zip(days, SEASON, strict=True)]
    found = history(file(f"{header},sold", rows))
    assert (found.days.tolist(), found.sold.tolist(), found.notes) == (days, [SEASON], [])
    if header.startswith(("year", "Year")):
        named = history(file(f"{header},sold", rows), date_column=header.split(",")[-1])
        assert named.days.tolist() == days


def test_twelve_periods_of_one_year_name_the_doubt(file):
    rows = [[f"2025-{i:02}", sold] for i, sold in enumerate(SEASON, 1)]
    found = fit(file("week,sold", rows))
    assert found["horizon"] == 84 and "as a year and a week" in found["said"]
    assert "--rows week" in history(file("period,sold", rows)).notes[0]
    assert history(file("period,sold", rows), rows="week").days[1] == np.datetime64("2025-01-06")
    unnamed = history(file("ym,sold", [[202501 + i, sold] for i, sold in enumerate(SEASON)]))
    assert unnamed.sold.tolist() == [SEASON] and "from the column ym" in unnamed.notes[0]
    with pytest.raises(sm.InputError, match=r"'53 2025'.*ISO"):
        history(file("year,week,sold", [[2025, week, 1] for week in range(48, 54)]))


@pytest.mark.parametrize(
    ("labels", "first", "step"),
    [
        (MONTHS, "2001-01-01", (1, "M")),
        (MONTHS[6:] + MONTHS[:6], "2001-07-01", (1, "M")),
        ([f"{day:%b-%y}" for day in FIRSTS], "2024-07-01", (1, "M")),
        ([f"{day:%Y%m}" for day in FIRSTS], "2024-07-01", (1, "M")),
        ([f"Week {i}" for i in range(2, 14)], "2001-01-08", (7, "D")),
        ([str(day) for day in DAYS[:12]], "2025-09-01", (1, "D")),
    ],
)
def test_periods_across_the_columns(labels, first, step, file):
    rows = [["A", *SEASON, sum(SEASON)], ["B", *[1] * 12, 12]]
    found = history(file(f"Sales\nsku,{','.join(labels)},Total", rows), where="sku=A")
    assert (str(found.days[0]), found.step, found.sold.tolist()) == (first, step, [SEASON])
    assert found.total == sum(SEASON) + 12
    assert ("no year" in "".join(found.notes)) == first.startswith("2001")


def test_the_newest_month_may_come_first(file):
    months = (MONTHS[6:] + MONTHS[:6])[::-1]
    assert history(file(",".join(months), [SEASON[::-1]])).sold.tolist() == [SEASON]
    rows = zip(months, SEASON[::-1], strict=True)
    assert history(file("month,sold", rows)).sold.tolist() == [SEASON]


def test_names_that_are_spelt_alike(file):
    names = ["caf\u00e9", "cafe\u0301", "Caf\u00e9."]
    found = history(file("date,store,sold", [[MONDAY, name, 1] for name in names]), by="store")
    assert found.sold.tolist() == [[2], [1]] and "spelt alike" in found.notes[0]


def test_a_series_is_sales_even_if_it_rises_like_a_counter(tmp_path):
    sales = pd.Series(range(1, 29), pd.DatetimeIndex(DAYS), name="product 7")
    sales.to_csv(tmp_path / "s.csv")
    for source in (sales, tmp_path / "s.csv"):
        assert history(source).sold.tolist() == [list(range(1, 29))]


def test_a_row_a_year(file):
    path = file(f"year,{','.join(MONTHS)}", [[1969, *[1] * 12], [1970, *SEASON]])
    found = fit(path, "--from 1970 --per month")
    assert (found["start"], found["horizon"], found["mu"]) == ("1970-01-01", 12, pytest.approx(4))


@pytest.mark.parametrize(
    ("end", "last"),
    [
        ("1970-01-01", "1970-01-01"),
        ("197001", "1970-01-31"),
        ("Jan 1970", "1970-01-31"),
        ("01/1970", "1970-01-31"),
        ("1970-W02", "1970-01-11"),
        ("5 Jan 1970", "1970-01-05"),
        (date(1970, 1, 5), "1970-01-05"),
        (1969, "1969-12-31"),
    ],
)
def test_the_last_date(end, last):
    sales = pd.Series(1, pd.date_range("1969-12-01", periods=99))
    assert str(history(sales, end=end).days[-1]) == last


def test_sheets_with_one_header_are_read_together(tmp_path):
    rows = [[day, i] for i, day in enumerate(DAYS, 1)]
    sheets = {
        "early": [["date", "sold"], *rows[:14], ["Total", 105]],
        "late": [["Title"], ["Sold", "Date", "remark"], *([n, day] for day, n in rows[14:])],
        "prices": [["item", "price"], ["tea", 3]],
    }
    path = workbook(tmp_path, sheets)
    found = history(path, column="sold")
    assert found.sold.tolist() == [list(range(1, 29))]
    assert "early and late" in found.notes[0] and "Left out the sheet prices" in found.notes[1]
    assert fit(path, "--sheet late")["horizon"] == 14
    assert history(path, by="sheet").ids.tolist() == ["early", "late"]
    sheets["late"][3][0] = "two"
    with pytest.raises(sm.InputError, match=r"row 2 \(sheet late, line 4\)"):
        history(workbook(tmp_path, sheets), column="sold")


def test_a_sheets_name_gives_the_month_of_its_days(tmp_path):
    days = {"Feb 2025": 28, "March 2025": 31}
    sheets = {name: [["day", "sold"], *([i + 1, n] for i in range(n))] for name, n in days.items()}
    found = history(workbook(tmp_path, sheets))
    assert (str(found.days[0]), found.sold.tolist()) == ("2025-02-01", [[28] * 28 + [31] * 31])


def test_a_summary_beside_the_data(tmp_path):
    rows = [["date", "sold", None, "date", "sold"], *([day, 4] for day in DAYS)]
    rows[1] += [None, "September", 112]
    found = history(workbook(tmp_path, {"a": rows}), column="sold")
    assert found.sold.tolist() == [[4] * 28] and "stands apart" in found.notes[0]


def test_merged_names_reach_every_row_and_merged_amounts_are_refused(tmp_path):
    rows = [["store", "date", "sold"], *(["a" * (day == MONDAY), day, 4] for day in DAYS)]
    found = history(workbook(tmp_path, {"a": rows}, ["A2:A29"]), by="store")
    assert (found.ids.tolist(), found.sold.tolist()) == (["a"], [[4] * 28])
    with pytest.raises(sm.InputError, match=r"line 8.*merged"):
        history(workbook(tmp_path, {"a": rows}, ["C7:C8"]))


def test_holidays_and_drift_are_named_and_can_be_followed():
    sold = np.random.default_rng(0).poisson(np.repeat([200, 120], 84)).astype(float)
    sold[[7, 147]] = 0
    sales = pd.DataFrame({"date": pd.date_range(MONDAY, periods=168), "store": "a", "sold": sold})
    with pytest.warns(UserWarning) as seen:
        plain = sm.fit(sales, by="store")
    assert "--holidays skip" in str(seen[0].message) and "--half-life" in str(seen[1].message)
    assert plain.mean_demand_1[0] == pytest.approx(statistics.mean(sold[::7]))
    assert plain.attrs["fitted_total"] == pytest.approx(sold.sum())
    with pytest.warns(UserWarning, match="--half-life follows"):
        recent = sm.fit(sales, by="store", holidays="skip", half_life=3)
    mondays = pd.Series(sold[::7]).replace(0, np.nan).ewm(halflife=3)
    assert recent.mean_demand_1[0] == pytest.approx(mondays.mean().iloc[-1])
    assert recent.sd_demand_1[0] == pytest.approx(mondays.std().iloc[-1])


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_zeros_of_slow_sellers_are_no_holidays_no_late_start_and_no_drift():
    rates = np.geomspace(0.03, 3, 100)
    sold = np.random.default_rng(0).poisson(rates, (280, 100))
    wide = pd.DataFrame(sold, pd.date_range(MONDAY, periods=280, name="date"))
    sales = wide.rename_axis(columns="item").stack().rename("sold").reset_index()
    found = sm.fit(sales, by="item", holidays="skip")
    assert found.filter(like="mean_").mean(axis=1).tolist() == pytest.approx(sold.mean(axis=0))
