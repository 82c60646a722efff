"""Write tables."""

from __future__ import annotations

import csv
import math
import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from datetime import date, datetime
from itertools import chain, count, islice
from pathlib import Path
from typing import Any, cast

from symodels.files.disk import replacing
from symodels.files.workbooks import ESCAPED

#: A header and its rows.
Sheet = tuple[Sequence[str], Iterable[Sequence[Any]]]

#: The rows of a sheet below its header.
SHEET_ROWS = 1_048_575

# Apostrophes that are already there get one more, so that taking one off gives the text back.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")
_NO_XML = re.compile(rf"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|(?={ESCAPED.pattern})_")


def inert(cell: Any) -> Any:
    """A cell that no spreadsheet takes for a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguarded(text: str) -> str:
    """The text that `inert` was given."""
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else text


def is_workbook(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".xlsx"


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Mapping[str, Any]]
) -> None:
    """Write one table, given a mapping for each row."""
    write_table(path, {"table": (header, ([row.get(name) for name in header] for row in rows))})


def write_table(path: str | os.PathLike[str], sheets: Mapping[str, Sheet]) -> None:
    """Write xlsx, TSV or else CSV, by the file's ending. Only xlsx holds more than one sheet."""
    with replacing(path) as scratch:
        if is_workbook(path):
            _write_workbook(scratch, sheets)
            return
        ((header, rows),) = sheets.values()
        with scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            writer = csv.writer(
                file, delimiter="\t" if Path(path).suffix.lower() == ".tsv" else ","
            )
            writer.writerow(map(inert, header))
            writer.writerows([inert(_plain(cell)) for cell in row] for row in rows)


def _plain(cell: Any) -> Any:
    """None for what is missing, and text for whatever is no number and no date."""
    if type(cell) in (float, str, int) or isinstance(cell, numbers.Number | date):
        return cell if cell == cell else None
    return None if cell is None else str(cell)


def _write_workbook(path: Path, sheets: Mapping[str, Sheet]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import WriteOnlyCell

    def typed(sheet: Any, value: Any) -> Any:
        value = _plain(value)
        if value is None or isinstance(value, float):
            return value if value is not None and math.isfinite(value) else None
        if _fits_a_cell(value):
            return value
        value = str(value)
        cell = WriteOnlyCell(sheet, _NO_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", value))
        cell.data_type = "s"
        if inert(value) != value:
            cell.quotePrefix = True  # it stays text even when the cell is edited
        return cell

    book = Workbook(write_only=True)
    for title, (header, rows) in sheets.items():
        left = iter(rows)
        for part in count(1):  # what one sheet cannot hold goes on in the next
            first = list(islice(left, 1))
            if part > 1 and not first:
                break
            with closing(book.create_sheet(title + f" {part}" * (part > 1))) as sheet:
                sheet.freeze_panes = "A2"
                for row in chain([header], first, islice(left, SHEET_ROWS - 1)):
                    sheet.append([typed(sheet, value) for value in row])
    book.save(path)


def _fits_a_cell(value: Any) -> bool:
    """A spreadsheet keeps 15 digits, and dates from 1900 to the millisecond without a zone."""
    if isinstance(value, datetime):
        is_coarse = not (value.microsecond % 1000 or getattr(value, "nanosecond", 0))
        return value.year > 1900 and value.tzinfo is None and is_coarse
    if isinstance(value, date):
        return value.year > 1900
    return isinstance(value, numbers.Real) and -1e15 < cast(float, value) < 1e15
