"""The one reader of tables: CSV, TSV, xlsx and DataFrames."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, datetime, time
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symodels.errors import InputError, excerpt, located, suggestion
from symodels.files import grids
from symodels.files.dates import EXCEL_ZERO, ORDERS, read_dates
from symodels.files.disk import read_bytes
from symodels.files.grids import Uncomputed, folded
from symodels.files.headers import holds_units, numbered, require_distinct
from symodels.files.numerals import readings
from symodels.files.output import unguarded
from symodels.files.workbooks import read_workbook

MAX_BYTES = 50_000_000

Array = NDArray[Any]
_TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?:?|gesamt:?", re.IGNORECASE)
_MARKS = {".": 0, "point": 0, "dot": 0, ",": 1, "comma": 1}


@dataclass(frozen=True)
class Dialect:
    """What a file may leave ambiguous. Each is a keyword in Python and a flag of the commands."""

    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, *_MARKS):
            raise InputError(f"--decimal takes point or comma, not {excerpt(self.decimal)}.")
        if self.dates not in (None, *ORDERS):
            raise InputError(f"--dates takes dmy, mdy or ymd, not {excerpt(self.dates)}.")


@dataclass
class Table:
    """Named columns of cells. A column is an array of numbers, or of objects with "" for empty.

    Attributes
    ----------
    lines : array or None
        Each row's line in its file.
    faults : dict
        Why a row cannot be read, by position.
    notes : list of str
        What the reader assumed.
    sheets, origins : array or None
        Each row's sheet and its position there, in a table that was put together.
    merged : dict or None
        For a column, which cells got their value from a merged block.
    """

    columns: dict[str, Array]
    size: int
    dialect: Dialect = field(default_factory=Dialect)
    source: str | None = None
    lines: Array | None = None
    index: Any = None
    delimiter: str | None = ","
    code_page: str | None = None
    faults: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    epoch: date = EXCEL_ZERO
    sheets: Array | None = None
    origins: Array | None = None
    merged: dict[str, Array] | None = None

    def where(self, position: int) -> str:
        sheet = "" if self.sheets is None else f"sheet {self.sheets[position]}, "
        line = "" if self.lines is None else f" ({sheet}line {self.lines[position]})"
        return f"row {(position if self.origins is None else self.origins[position]) + 1}{line}"

    def find(self, name: str) -> str:
        """The column of that name, whatever its letter case and spaces."""
        found = [c for c in self.columns if c == name] or [
            c for c in self.columns if folded(c) == folded(name)
        ]
        if len(found) > 1:
            raise InputError(f"the columns {' and '.join(map(excerpt, found))} have one name.")
        if not found:
            self.require_legible(self.columns)
            hint = suggestion(name, list(self.columns)[:50])
            raise InputError(f"there is no column {excerpt(name)}. {hint}")
        return found[0]

    def require_legible(self, texts: Iterable[Any]) -> None:
        """Say so if any of the texts depends on a code page that had to be guessed."""
        foreign = (text for text in texts if isinstance(text, str) and not text.isascii())
        if not self.code_page or (text := next(foreign, None)) is None:
            return
        if self.code_page != "cp1252":
            raise InputError(
                f"it is not Unicode, and {excerpt(text)} shows that its code page is not Western "
                f"European. Give --encoding, perhaps {self.code_page}, or save it as UTF-8."
            )
        self.notes.append(
            f"The file is not Unicode and was read as cp1252. If {excerpt(text)} is misspelt, "
            "give its code page with --encoding."
        )

    def labels(self, name: str) -> Array:
        """A column of names. From a file they are text, exactly as typed."""
        cells = self.columns[name]
        if self.source is None:
            return cells
        for i in (i for i, cell in enumerate(cells) if isinstance(cell, Uncomputed)):
            raise InputError(f"{self.where(i)}: {name}: {cells[i].complaint}")
        texts = list(map(_label, cells))
        if self.delimiter:
            texts = list(map(unguarded, texts))
        self.require_legible(texts)
        return np.array(texts, object)

    def numbers(self, name: str) -> Array:
        """A column as floats, with NaN for each cell that is no number."""
        point, comma = self._readings(name)
        if self.dialect.decimal:
            return (point, comma)[_MARKS[self.dialect.decimal]]
        unsure = (point != comma) & ~np.isnan(point) & ~np.isnan(comma)
        if unsure.any() and self._uses_comma(name, int(unsure.argmax())):
            point, comma = comma, point
        return np.where(np.isnan(point), comma, point)

    def is_number(self, name: str, rows: Array) -> Array:
        """Whether each of these rows' cells is a number, with either decimal mark."""
        return ~np.isnan(np.fmax(*self._readings(name, rows)))

    def _readings(self, name: str, rows: Array | slice = slice(None)) -> Array:
        cells = self.columns[name][rows]
        if cells.dtype.kind in "iuf":
            return np.broadcast_to(cells.astype(float), (2, len(cells)))
        texts = {text: readings(text) for text in {c for c in cells if isinstance(c, str)}}
        pairs = [texts[c] if isinstance(c, str) else (_number(c),) * 2 for c in cells]
        return np.array(pairs, float).reshape(-1, 2).T

    def _uses_comma(self, name: str, position: int) -> bool:
        """Settle a cell such as 1.234 by its column, by the other columns, or by the delimiter."""
        cell = self.columns[name][position]
        if self.delimiter == "," and "." in cell:
            others = []
        else:
            others = [self._readings(c, slice(2000)) for c in self.columns if folded(c) != "id"]
        for evidence in ([self._readings(name)], others):
            valid = ~np.isnan(np.hstack([np.empty((2, 0)), *evidence]))
            point, comma = (valid[0] & ~valid[1]).any(), (valid[1] & ~valid[0]).any()
            if point != comma:
                return bool(comma)
            if point:
                break
        as_point, as_comma = readings(cell)
        if self.delimiter != "," or point:
            raise InputError(
                f"{self.where(position)}: {excerpt(cell)} in the column {name} is ambiguous. Give "
                f"--decimal point for {as_point:g} or --decimal comma for {as_comma:g}."
            )
        if "," in cell:
            self.notes.append(
                f"{excerpt(cell)} in the column {name} was read as {as_point:g}. "
                f"If it means {as_comma:g}, give --decimal comma."
            )
        return False

    def dates(self, name: str) -> Array:
        """A column as days, with NaT for each cell that is no date."""
        cells = self.columns[name]
        if cells.dtype.kind == "M":
            return cells.astype("datetime64[D]")
        places: dict[Any, int] = {}
        codes = [places.setdefault(cell, len(places)) for cell in cells.tolist()]
        with located(f"column {name}"):
            found = read_dates(list(places), self.dialect.dates, self.epoch)
        return np.array(found, "datetime64[D]")[codes]

    def is_empty(self, name: str) -> Array:
        cells = self.columns[name]
        if cells.dtype.kind == "O":
            return np.array([isinstance(cell, str) and not cell for cell in cells], bool)
        return cells != cells


def _label(cell: Any) -> str:
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()  # a workbook stores a date as its midnight
    text = str(cell).replace("\xa0", " ")
    return re.sub(r'^="(.*)"$', r"\1", text) if text[:1] == "=" else text


def _number(cell: Any) -> float:
    if isinstance(cell, bool) or not isinstance(cell, numbers.Real | Decimal):
        return np.nan
    try:
        return float(cell)
    except OverflowError:
        return np.inf


def read_table(
    table: Any, expected: Iterable[str] = (), dialect: Dialect | None = None, *, join: bool = False
) -> Table:
    """Read a file, a DataFrame or whatever makes one.

    The `expected` column names help to tell the header from a title above it. With `join`, a
    workbook's sheets that have one header are one table, with their names in a column `sheet`.
    """
    dialect = dialect or Dialect()
    if not isinstance(table, str | os.PathLike):
        return _from_frame(table, dialect)
    source, names = os.fspath(table), {folded(name) for name in expected}
    with located(source):
        data = read_bytes(Path(source), MAX_BYTES)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("it is an old or encrypted Excel file. Save it as xlsx or CSV.")
        if not data.startswith(b"PK\x03\x04"):
            return _from_grid(
                grids.read_text(data, names, dialect.encoding), source, dialect, names
            )
        sheets, notes = read_workbook(data, names, dialect.sheet, join)
        parts = {str(grid.sheet): _from_grid(grid, source, dialect, names) for grid in sheets}
        whole = _joined(parts) if len(parts) > 1 else parts.popitem()[1]
        whole.notes[:0] = notes
        return whole


def _joined(parts: dict[str, Table]) -> Table:
    tables = list(parts.values())
    first, sizes = tables[0], [table.size for table in tables]
    names: dict[str, str] = {}
    for name in (name for table in tables for name in table.columns):
        names.setdefault(folded(name), name)
    grids.require_size(sum(sizes), len(names))
    whole = Table({}, sum(sizes), first.dialect, first.source, delimiter=None, epoch=first.epoch)
    whole.lines = np.concatenate([np.asarray(table.lines) for table in tables])
    whole.sheets = np.repeat(np.array(list(parts), object), sizes)
    whole.origins = np.concatenate([np.arange(size) for size in sizes])
    whole.columns = {name: np.full(whole.size, "", object) for name in names.values()}
    whole.merged = {}
    for (sheet, table), end in zip(parts.items(), np.cumsum(sizes), strict=True):
        rows = slice(end - table.size, end)
        for name, cells in table.columns.items():
            whole.columns[names[folded(name)]][rows] = cells
        for name, flags in (table.merged or {}).items():
            whole.merged.setdefault(names[folded(name)], np.zeros(whole.size, bool))[rows] = flags
        whole.notes += [f"Sheet {sheet}: {note}" for note in table.notes]
    if "sheet" not in names:
        whole.columns["sheet"] = whole.sheets
    return whole


def _from_grid(grid: grids.Grid, source: str, dialect: Dialect, expected: set[str]) -> Table:
    if not grid.rows:
        raise InputError("it is empty. A table has a header, and a row below it for each entry.")
    first = grid.rows[0][1]
    rows = [row for row in grid.rows[1:] if row[1] != first]  # joined files repeat the header
    header = [" ".join(unguarded(_label(cell)).replace("\ufeff", "").split()) for cell in first]
    while header and not header[-1]:
        header.pop()
    width, notes = len(header), []
    if len(rows) > 1 and holds_units(header, rows[0][1]):
        notes.append(f"Line {rows.pop(0)[0]} holds units, and was left out. Nothing is converted.")
    if len(rows) > 2 and _TOTAL.fullmatch(str(next(c for c in rows[-1][1] if c != ""))):
        notes.append(f"Line {rows.pop()[0]} is a total, and was left out.")
    grids.require_size(len(rows), width)
    is_indexed = rows and width and not header[0] and "date" not in map(folded, header)
    if is_indexed and "date" in expected and re.match(r"\d{4}-\d\d", str(rows[0][1][0])):
        header[0] = "date"  # as pandas saves a table whose index has no name
    header = numbered(header, expected, notes)
    cells = np.full((len(rows), width), "", object)
    table = Table({}, len(rows), dialect, source, np.array([line for line, _ in rows], int))
    table.delimiter, table.code_page, table.notes = grid.delimiter, grid.code_page, notes
    table.epoch, beyond = grid.epoch, []
    for i, (_, row) in enumerate(rows):
        cells[i, : len(row)] = row[:width]
        if len(row) > width and any(cell != "" for cell in row[width:]):
            beyond.append(i)
    if grid.delimiter:
        hint = f"Put quotes around a cell that holds {grid.delimiter!r}."
        table.faults = dict.fromkeys(beyond, f"it has more cells than the header has names. {hint}")
    elif beyond:
        line = rows[beyond[0]][0]
        notes.append(f"Cells to the right of the header, first in line {line}, were left out.")
    table.merged = {
        header[j]: np.array([(line, j) in grid.merged for line, _ in rows], bool)
        for j in {j for _, j in grid.merged if j < width and header[j]}
    }
    for j, name in enumerate(header):
        if name:
            table.columns[name] = cells[:, j]
        elif (cells[:, j] != "").any():
            table.notes.append(f"Column {j + 1} has no name, and was left out.")
    return table


def _from_frame(data: Any, dialect: Dialect) -> Table:
    import pandas as pd

    try:
        frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(data)
    except (TypeError, ValueError):
        raise InputError(f"expected a DataFrame or a file's name, not {excerpt(data)}.") from None
    named = [(str(name).strip(), column) for name, column in frame.items()]
    require_distinct([name for name, _ in named])
    is_dated = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    for level, name in enumerate(frame.index.names):
        if (name or is_dated) and str(name or "date") not in dict(named):
            named.append((str(name or "date"), frame.index.get_level_values(level).to_series()))
    columns = {}
    for name, column in named:
        is_id = folded(name) == "id"  # an id comes back as it went in
        if isinstance(column.dtype, pd.PeriodDtype) and not is_id:
            column = column.dt.start_time
        if isinstance(column.dtype, pd.DatetimeTZDtype) and not is_id:
            column = column.dt.tz_localize(None)
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufM":
            columns[name] = column.to_numpy()
        else:
            columns[name] = np.where(column.isna(), "", column.to_numpy(object))
    return Table(columns, len(frame), dialect, index=frame.index)
