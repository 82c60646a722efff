"""Write tables."""

from __future__ import annotations

import csv
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from symodels.errors import InputError
from symodels.files.disk import replacing

#: A header and its rows.
Sheet = tuple[Sequence[str], Iterable[Sequence[Any]]]

_SHEET_ROWS = 1_048_576


def inert(cell: Any) -> Any:
    """A cell that no spreadsheet takes for a formula."""
    dangerous = isinstance(cell, str) and (
        cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    )
    return f"'{cell}" if dangerous else cell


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
        with scratch.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(
                file, delimiter="\t" if Path(path).suffix.lower() == ".tsv" else ","
            )
            writer.writerow(map(inert, header))
            writer.writerows(
                [inert(c) if isinstance(c, str) else c if c == c else None for c in row]
                for row in rows
            )


def _write_workbook(path: Path, sheets: Mapping[str, Sheet]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    def typed(sheet: Any, value: Any) -> Any:
        if not isinstance(value, str):
            return None if isinstance(value, float) and not math.isfinite(value) else value
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        cell.data_type = "s"
        if inert(value) != value:
            cell.quotePrefix = True  # it stays text even when the cell is edited
        return cell

    book = Workbook(write_only=True)
    for title, (header, rows) in sheets.items():
        with closing(book.create_sheet(title)) as sheet:
            sheet.freeze_panes = "A2"
            sheet.append([typed(sheet, name) for name in header])
            for count, row in enumerate(rows, 2):
                if count > _SHEET_ROWS:
                    raise InputError(f"a sheet holds {_SHEET_ROWS:,} rows at most. Write CSV.")
                sheet.append([typed(sheet, value) for value in row])
    book.save(path)
