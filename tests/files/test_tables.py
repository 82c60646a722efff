"""Tables as people save them, in and out."""

import csv
import io
import math
import zipfile
from datetime import date, datetime

import openpyxl
import pytest

from symodels import InputError
from symodels.files import tables, workbooks
from symodels.files.dates import read_dates
from symodels.files.numerals import readings
from symodels.files.output import write_table
from symodels.files.tables import Dialect, read_table

CLEAN = "id,order_cost,decay\n007,1200.5,0.03\nCrème,80,0.125\n"
GERMAN = "id;order_cost;decay\n007;1.200,5;0,03\nCrème;80;0,125\n"


@pytest.fixture
def read(tmp_path):
    def read(data, **dialect):
        (tmp_path / "t").write_bytes(data.encode() if isinstance(data, str) else data)
        return read_table(tmp_path / "t", ["id", "order_cost", "decay"], Dialect(**dialect))

    return read


def workbook(*sheets, formats=()):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for i, rows in enumerate(sheets):
        sheet = book.create_sheet(f"page {i + 1}")
        for row in rows:
            sheet.append(row)
    for cell, style in formats:
        sheet[cell].number_format = style
    book.save(file)
    return file.getvalue()


CELLS = [["Items"], [], [None, "ID", "Order cost", "decay"], [None, 7, 1200.5, "0,03"], []]
SAVED = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": GERMAN.encode("cp1252"),
    "declared": "sep=;\n" + GERMAN,
    "quoted": CLEAN.replace("1200.5", '"1,200.50"').replace("007", '="007"'),
    "spaced": GERMAN.replace("1.200,5", "1\u202f200,5 €").replace("0,03", "3 %"),
    "title": "Items, by cost, 2025;;\n\nexported today;;\n" + GERMAN.replace("\n", "\n;;\n"),
    "headers": CLEAN.replace("id,order_cost,decay", " ID , Order  Cost,DECAY ,"),
    "total": CLEAN + "\nTotal,1280.5,0.155\n",
    "units": CLEAN.replace("007", ",EUR/order,[1/day]\n007"),
    "joined": CLEAN.replace("Crème", "id,order_cost,decay\nCrème"),
    "xlsx": workbook([["notes"]], [*CELLS, [None, "Crème", 80, 0.125]], formats=[("B4", "000")]),
}


@pytest.mark.parametrize("name", SAVED)
def test_each_way_of_saving_gives_the_clean_values(name, read):
    table = read(SAVED[name])
    assert table.labels(table.find("id")).tolist() == ["007", "Crème"]
    assert table.numbers(table.find("order_cost")).tolist() == [1200.5, 80]
    assert table.numbers(table.find("decay")).tolist() == [0.03, 0.125]
    assert len(table.notes) == (name in ("cp1252", "total", "units"))


@pytest.mark.parametrize(
    ("text", "value"),
    [("1'234.5", 1234.5), ("12,34,567", 1234567), ("\u22122", -2), ("(5)", -5), ("1E+3", 1000)],
)
def test_numbers(text, value):
    assert readings(text)[0] == value


@pytest.mark.parametrize("text", ["1,2,3", "1 2", "10²", "nan", "1.2.2025", "5 kg", "--2", "2-3"])
def test_what_is_no_number(text):
    assert all(map(math.isnan, readings(text)))


def test_a_number_with_two_readings_is_settled_or_refused(read):
    text = "id;decay\na;1.234\n"
    with pytest.raises(InputError, match=r"line 2.*'1.234'.*--decimal"):
        read(text).numbers("decay")
    assert read(text, decimal="point").numbers("decay")[0] == 1.234
    assert read(text, decimal="comma").numbers("decay")[0] == 1234
    assert read(text + "b;2,5").numbers("decay")[0] == 1234
    assert read("decay;order_cost\n1.234;2.5").numbers("decay")[0] == 1.234
    assert read(text.replace(";", ",")).numbers("decay")[0] == 1.234
    assert read("decay\n0,5\n1,250").numbers("decay").tolist() == [0.5, 1.25]
    quoted = read('id,decay\na,"1,234"')
    assert (quoted.numbers("decay")[0], "--decimal" in quoted.notes[0]) == (1234, True)


@pytest.mark.parametrize(("name", "page"), [("Молоко", "cp1251"), ("Łódź", "cp1250")])
def test_another_code_page_is_asked_for_only_if_it_matters(name, page, read):
    data = f"id,decay\n{name},1\n".encode(page)
    assert read(data).numbers("decay")[0] == 1
    with pytest.raises(InputError, match="--encoding"):
        read(data).labels("id")
    assert read(data, encoding=page).labels("id")[0] == name


SPELLINGS = (
    "2025-03-24|2025/3/24|20250324|24.03.2025|24.3.25|24/03/2025|3/24/25|24-Mar-25|24 March 2025|"
    "March 24th, 2025|Mon, 24 Mar 2025|24. März 2025|2025-03-24T23:30:00-05:00|"
    "3/24/2025 1:05 PM|45740|2025-W13|2025-03-24 00:00:00.000"
)


@pytest.mark.parametrize("cell", [*SPELLINGS.split("|"), 45740, datetime(2025, 3, 24, 9)])
def test_dates(cell):
    assert read_dates([cell]) == [date(2025, 3, 24)]


def test_the_order_of_day_and_month_is_settled_or_refused():
    with pytest.raises(InputError, match=r"03/04/2025.*--dates dmy for 3 April.*--dates mdy"):
        read_dates(["03/04/2025", "04/04/2025"])
    assert read_dates(["03/04/2025"], "mdy") == [date(2025, 3, 4)]
    assert read_dates(["03/04/2025", "13/04/2025"])[0] == date(2025, 4, 3)
    assert read_dates(["03/04/2025", "03/14/2025"])[0] == date(2025, 3, 4)
    assert read_dates(["2025-02-30", "24 Mar", "soon"]) == [None] * 3
    with pytest.raises(InputError, match="--dates ymd"):
        read_dates(["25-03-13", "25-03-14"])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("\n\n", "empty"),
        (CLEAN.encode() + b"a\xff,1,1", "a byte in line 4"),
        ("id,decay,decay\n1,2,3", "twice"),
        ('id,decay\n"a,1\nb,2\n', "line 2 is never closed"),
        (b"PK\x03\x04 broken", "no readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR and so on", "not a table"),
        (",".join(f"c{i}" for i in range(2001)), "limit is 2,000"),
        ("id\n" + "1\n" * 1_100_000, "1,000,000 rows"),
    ],
    ids=range(9),
)
def test_what_is_no_table(data, cause, read):
    with pytest.raises(InputError, match=cause):
        read(data)


def test_files_past_the_limits_are_refused(tmp_path, read, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(tables.MAX_BYTES + 1)
    with pytest.raises(InputError, match="50 MB"):
        read_table(tmp_path / "big.csv")
    monkeypatch.setattr(workbooks, "MAX_UNPACKED", 1000)
    with pytest.raises(InputError, match="unpacks"):
        read(SAVED["xlsx"])


@pytest.mark.parametrize("row", ["item A,", "item,", "milk per kg,-"])
def test_an_item_whose_name_has_a_unit_in_it_is_kept(row, read):
    table = read(f"id,order_cost\n{row}\nitem B,150\n")
    assert table.labels(table.find("id")).tolist() == [row.split(",")[0], "item B"]
    assert table.notes == []


def test_sheets_and_formulas_that_were_never_computed(read):
    data = workbook([["decay"], [1]], [["id", "decay"], ["a", "=1+1"]])
    assert read(data, sheet="Page 1").numbers("decay")[0] == 1
    assert read(data).columns["decay"][0] == "=1+1"
    with pytest.raises(InputError, match="Did you mean 'page 2'"):
        read(data, sheet="page2")


def test_written_text_is_never_a_formula(tmp_path):
    texts = ["=1+1", "+1", "-A1", "@SUM(A1)", " =1", "\t=1"]
    for name in ("out.csv", "out.xlsx"):
        write_table(tmp_path / name, {"t": (["=h", "n"], [[text, -1.5] for text in texts])})
    with (tmp_path / "out.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [["'=h", "n"], *([f"'{t}", "-1.5"] for t in texts)]
    assert b"<f>" not in zipfile.ZipFile(tmp_path / "out.xlsx").read("xl/worksheets/sheet1.xml")
    rows = list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values)
    assert rows[1:] == [(text, -1.5) for text in texts]


@pytest.mark.parametrize("name", ["out.csv", "out.xlsx"])
def test_an_interrupted_table_keeps_the_old_file(name, tmp_path):
    def rows():
        yield [1]
        raise KeyboardInterrupt

    (tmp_path / name).write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_table(tmp_path / name, {"t": (["a"], rows())})
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
