"""Workbooks as other programs write them, and ids on their way out and back."""

import io
import re
import uuid
import zipfile
from datetime import date

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import symodels as sm
from symodels.analysis.batch import solving
from symodels.files import output
from symodels.files.tables import read_table

from support import run

EOQ = sm.RollingEOQ(demand=100, order_cost=8, holding_cost=1, cycles=1)


@pytest.fixture
def saved(tmp_path):
    def save(rows, style=lambda sheet: None, change=lambda xml: xml):
        book, raw = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        style(book.active)
        book.save(raw)
        with zipfile.ZipFile(raw) as old, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new:
            for name in old.namelist():
                new.writestr(name, change(old.read(name).decode()))
        return tmp_path / "t.xlsx"

    return save


def with_cell(saved, content, is_computed=False, kind=""):
    def change(xml):
        xml = re.sub(r'<c r="B2".*?</c>', f'<c r="B2"{kind}>{content}</c>', xml)
        return xml.replace('fullCalcOnLoad="1"', "") if is_computed else xml

    return saved([["id", "order_cost"], ["a", 1], ["b", 0]], change=change)


@pytest.mark.parametrize(
    ("content", "is_computed"),
    [
        ("<f>B3+5</f><v>0</v>", False),
        ("<f>B3+5</f><v>0.0</v>", False),
        ("<f>B3+5</f>", True),
        ("<f>B3+5</f>\n  <v>\n</v>\n", True),
        ('<f t="shared" si="0"/><v/>', True),
        ('<x:f xmlns:x="http://schemas.openxmlformats.org/spreadsheetml/2006/main">B3</x:f>', True),
    ],
)
def test_a_formula_that_was_never_computed_is_no_value(content, is_computed, saved):
    plans = sm.solve_many(EOQ, with_cell(saved, content, is_computed))
    assert plans.status[0] == "invalid" and "never computed" in plans.message[0]


def test_computed_formulas_give_their_values(saved):
    def cells(*arguments):
        return read_table(with_cell(saved, *arguments)).columns["order_cost"].tolist()

    assert cells("<f>B3</f><v>0</v>", True) == [0, 0]
    assert cells("<f>B3+5</f><v>5</v>") == [5, 0]
    assert cells('<f>""</f><v></v>', True, ' t="str"') == ["", 0]
    assert cells("<f>1/0</f><v>#DIV/0!</v>", True, ' t="e"') == ["#DIV/0!", 0]
    assert cells('<f t="array" ref="B2:B3">C2:C3</f><v>0</v>') == ["=C2:C3"] * 2


def test_a_merged_value_reaches_all_its_cells_but_a_title_stays_one(saved):
    def merge(sheet):
        for cells in ("A1:C1", "B3:C4"):
            sheet.merge_cells(cells)

    rows = [["Items"], ["id", "x", "y"], ["a", 3], ["b"], ["c"]]
    table = read_table(saved(rows, merge))
    assert [table.columns[name].tolist() for name in "xy"] == [[3, 3, ""]] * 2


@pytest.mark.parametrize("cell", [date(2025, 3, 24), (date(2025, 3, 24) - date(1904, 1, 1)).days])
def test_dates_that_count_from_1904(cell, saved):
    path = saved(
        [["date"], [cell]], lambda sheet: setattr(sheet.parent, "epoch", CALENDAR_MAC_1904)
    )
    assert read_table(path).dates("date").tolist() == [date(2025, 3, 24)]


def test_styled_empty_cells_are_no_cells(saved):
    def style(sheet):
        for line in [*range(1, 701), 1_048_576]:
            sheet.cell(line, 16384).font = openpyxl.styles.Font(bold=True)

    table = read_table(saved([["id", "x"], *([i, 1] for i in range(700))], style))
    assert (table.size, list(table.columns), table.notes) == (700, ["id", "x"], [])


def test_a_batch_names_the_sheets_that_it_leaves_out_and_ignores_repeated_columns(saved):
    def copy(sheet):
        sheet.parent.copy_worksheet(sheet).title = "more"

    path = saved([["id", "note", "demand", "note"], ["a", "x", 400, "y"]], copy)
    with pytest.warns(UserWarning, match="Left out the sheet more"):
        plans = sm.solve_many(EOQ, path, ignore=["note"])
    assert plans.schedules.quantity.tolist() == pytest.approx([80])


@pytest.mark.parametrize("name", ["plans.csv", "plans.xlsx"])
@pytest.mark.parametrize(
    "ids",
    [
        ["-north", "'-north", "=1+1", "'t Hoekje", "007", "a\uffff", "a\x01", "a_x0001_"],
        [123456789012345678, 123456789012345679],
        [uuid.UUID(int=1), uuid.UUID(int=2)],
        pd.to_datetime(["2025-01-01 08:00", "2025-01-01 08:30"]).as_unit("ns"),
        pd.date_range("2025-01-01 08:00", periods=2, freq="ns"),
        pd.date_range("2025-01-01 08:00", periods=2, tz="UTC"),
        pd.period_range("2025-01", periods=2, freq="M"),
    ],
    ids=range(7),
)
def test_ids_come_back_as_they_went_in(ids, name, tmp_path):
    plans = sm.solve_many(EOQ, pd.DataFrame({"id": ids}))
    assert plans["id"].tolist() == list(ids) and plans.result(ids[1]).status == "optimal"
    plans.save(tmp_path / name)
    assert read_table(tmp_path / name, ["id", "status"]).labels("id").tolist() == [*map(str, ids)]


@pytest.mark.parametrize("name", ["plans.csv", "plans.xlsx"])
def test_days_as_ids_stay_days(name, tmp_path):
    ids = pd.to_datetime(["2025-01-01", "2025-01-02"]).as_unit("ns")
    sm.solve_many(EOQ, pd.DataFrame({"id": ids})).save(tmp_path / name)
    found = read_table(tmp_path / name, ["id", "status"]).labels("id")
    assert found.tolist() == ["2025-01-01", "2025-01-02"]


def test_schedules_too_long_for_a_sheet_are_refused_before_solving(tmp_path, monkeypatch):
    monkeypatch.setattr(solving, "_together", None)
    (tmp_path / "t.csv").write_text("order_cost\n" + "150\n" * 30_000)
    options = ["--set", "demand=100", "--set", "cycles=40", "-o", tmp_path / "p.xlsx"]
    done = run("batch", "rolling-example2", tmp_path / "t.csv", *options)
    assert done.code == 2 and "about 1,200,000 rows" in done.err


@pytest.mark.parametrize(("count", "lengths"), [(0, [1]), (3, [4]), (7, [4, 4, 2])])
def test_what_a_sheet_cannot_hold_goes_on_in_the_next(count, lengths, tmp_path, monkeypatch):
    monkeypatch.setattr(output, "SHEET_ROWS", 3)
    output.write_table(tmp_path / "t.xlsx", {"t": (["n"], ([i] for i in range(count)))})
    sheets = [list(sheet.values) for sheet in openpyxl.load_workbook(tmp_path / "t.xlsx")]
    assert list(map(len, sheets)) == lengths
    assert [n for rows in sheets for (n,) in rows[1:]] == list(range(count))
