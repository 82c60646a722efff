"""The sheets of an xlsx file as grids.

openpyxl opens the package and knows the formats. The cells are read here, in one pass, because
its own readers give a cell's formula or its value but not both, and build every styled empty cell.
"""

from __future__ import annotations

import io
import re
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from typing import Any
from xml.etree.ElementTree import Element, fromstring, iterparse

from symodels.errors import InputError, excerpt, suggestion
from symodels.files import grids
from symodels.files.grids import Grid, Row, Uncomputed, folded

MAX_UNPACKED = 200_000_000

#: The calculation engine that XlsxWriter names. In manual mode it asks for no calculation.
_XLSXWRITER = "124519"

#: How a workbook spells a character that XML cannot hold, and the underscore of such a spelling.
ESCAPED = re.compile(r"_x(00[01][0-9A-F]|005F|D[89A-F][0-9A-F]{2}|FFF[EF])_")


def read_workbook(
    data: bytes, expected: Collection[str], sheet: str | None, join: bool
) -> tuple[list[Grid], list[str]]:
    """The named sheet, or else the first that shows most `expected` names, with notes.

    With `join`, the other sheets that have its header come too.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            return _chosen(_Book(data), expected, sheet, join)
    except InputError:
        raise
    except Exception:  # whatever the zip and XML readers raise
        raise InputError("it is no readable xlsx workbook. Save it as xlsx or CSV.") from None


def _chosen(
    book: _Book, expected: Collection[str], sheet: str | None, join: bool
) -> tuple[list[Grid], list[str]]:
    names = visible = [name for name in book.parts if name not in book.hidden]
    if sheet is not None:
        names = [name for name in book.parts if folded(name) == folded(sheet)][:1]
        if not names:
            raise InputError(f"it has no sheet {excerpt(sheet)}. {suggestion(sheet, book.parts)}")
    heads = {
        name: list(islice(book.rows(name, _Ranges()), grids.HEAD))
        for name in (book.parts if sheet is None else names)
    }
    found = {name: grids.find_header(head, expected) for name, head in heads.items()}
    best = max(names, key=lambda name: (found[name][0][0], found[name][0][1] > 0))
    headers = {
        name: {folded(cell) for cell in head[found[name][1]][1] if cell != ""}
        for name, head in heads.items()
        if len(head) > found[name][1] + 1
    }
    own = headers.get(best, set())

    def is_alike(name: str) -> bool:  # one month's sheet may have a column of remarks
        shared = len(own & headers[name])
        is_nested = shared == min(len(own), len(headers[name])) > 1
        return (own == headers[name] or is_nested) and found[name][0][0] == found[best][0][0]

    read = [n for n in headers if join and n in visible and is_alike(n)] or [best]
    notes = []
    if len(read) > 1:
        notes.append(
            f"The sheets {grids.listed(read)} have the same header, and were read together. "
            "Give --sheet for one of them."
        )
    if left := [n for n, header in headers.items() if n not in read and (join or header & own)]:
        notes.append(
            f"Left out the sheet{'s' * (len(left) > 1)} {grids.listed(left)}, and read "
            f"{grids.listed(read)}. Give --sheet for another."
        )
    return [book.grid(name, found[name][1]) for name in read], notes


@dataclass
class _Ranges:
    """What a sheet says about blocks of cells, known once all its rows are read."""

    merged: list[str] = field(default_factory=list)
    uncomputed: list[str] = field(default_factory=list)


class _Book:
    def __init__(self, data: bytes) -> None:
        from openpyxl.reader.excel import ExcelReader
        from openpyxl.styles.numbers import builtin_format_code
        from openpyxl.styles.stylesheet import Stylesheet
        from openpyxl.xml.constants import ARC_STYLE

        reader = ExcelReader(io.BytesIO(data), read_only=True, keep_links=False)
        self.archive = reader.archive
        if sum(part.file_size for part in self.archive.infolist()) > MAX_UNPACKED:
            raise InputError(f"it unpacks to more than the limit of {MAX_UNPACKED / 1e6:g} MB.")
        reader.read_manifest()
        reader.read_strings()
        reader.read_workbook()
        self.strings, self.epoch = reader.shared_strings, reader.wb.epoch
        sheets = [pair for pair in reader.parser.find_sheets() if "chartsheet" not in pair[1].Type]
        self.parts = {sheet.name: link.target for sheet, link in sheets}
        self.hidden = {sheet.name for sheet, _ in sheets if sheet.state not in (None, "visible")}
        self.formats: list[str] = []
        if ARC_STYLE in reader.valid_files:
            styles = Stylesheet.from_tree(fromstring(self.archive.read(ARC_STYLE)))
            custom, codes = styles.custom_formats, [xf.numFmtId for xf in styles.cellXfs.xf]
            self.formats = [custom.get(code) or builtin_format_code(code) or "" for code in codes]
        # Programs that cannot calculate store 0 for a formula, and ask for a calculation on load.
        # openpyxl's own record of that flag is true wherever the file leaves it out.
        asked = fromstring(self.archive.read(reader.parser.workbook_part_name)).find("{*}calcPr")
        flags = {} if asked is None else asked.attrib
        self.is_stale = flags.get("fullCalcOnLoad") in ("1", "true") or (
            (flags.get("calcMode"), flags.get("calcId")) == ("manual", _XLSXWRITER)
        )
        self.cells = self.lines = 0

    def rows(self, name: str, ranges: _Ranges) -> Iterator[Row]:
        """The rows that hold anything, each up to its last value."""
        line = 0
        with self.archive.open(self.parts[name]) as part:
            for _, element in iterparse(part):
                tag = element.tag
                if tag.endswith("}mergeCell"):
                    ranges.merged.append(element.get("ref", ""))
                elif tag.endswith("}row"):
                    line = int(float(element.get("r", line + 1)))
                    if cells := self._row(element, tag.removesuffix("row"), ranges):
                        yield line, cells
                    element.clear()

    def _row(self, row: Element, space: str, ranges: _Ranges) -> list[Any]:
        cells: list[Any] = []
        column = 0
        for cell in row:
            place = cell.get("r")
            column = _column(place.rstrip("0123456789")) if place else column + 1
            if len(cell) and (value := self._value(cell, space, ranges)) != "":
                cells += [""] * (column - len(cells))
                cells[column - 1] = value
        return cells

    def _value(self, cell: Element, space: str, ranges: _Ranges) -> Any:
        kind, text = cell.get("t", "n"), (cell.findtext(f"{space}v") or "").strip()
        if kind == "inlineStr":
            runs = [*cell.iterfind(f"{space}is/{space}t"), *cell.iterfind(f"*/{space}r/{space}t")]
            text = "".join(run.text or "" for run in runs)
        formula = cell.find(f"{space}f")
        if formula is not None:
            is_placeholder = self.is_stale and kind != "s" and re.fullmatch(r"(0(\.0*)?)?", text)
            if is_placeholder or (not text and kind not in ("str", "inlineStr")):
                if formula.get("t") == "array" and "ref" in formula.attrib:
                    ranges.uncomputed.append(formula.attrib["ref"])
                return Uncomputed(f"={formula.text or '...'}")
        if not text:
            return ""
        if kind == "n":
            style = int(cell.get("s") or 0)
            return self._number(text, self.formats[style] if style < len(self.formats) else "")
        if kind == "b":
            return text in ("1", "true")
        if kind == "d":
            from openpyxl.utils.datetime import from_ISO8601

            return from_ISO8601(text)
        text = self.strings[int(text)] if kind == "s" else text
        return ESCAPED.sub(lambda found: chr(int(found[1], 16)), text.strip())

    def _number(self, text: str, shown: str) -> Any:
        number = int(text) if text.lstrip("-").isdecimal() else float(text)
        kind = _kind(shown)
        if kind == "padded" and number % 1 == 0:
            return str(int(number)).zfill(len(shown))
        if kind in ("date", "duration"):
            from openpyxl.utils.datetime import from_excel

            try:
                return from_excel(number, self.epoch, timedelta=kind == "duration")
            except (OverflowError, ValueError):
                return "#VALUE!"
        return number

    def grid(self, name: str, header: int) -> Grid:
        ranges, rows = _Ranges(), []
        for row in self.rows(name, ranges):
            rows.append(row)
            self._count(len(row[1]), 1)
        rows = rows[header:]
        for reference in ranges.uncomputed:
            self._spread(reference, rows, across=True)
        merged = {place for ref in ranges.merged for place in self._spread(ref, rows, across=False)}
        return Grid(rows, sheet=name, epoch=self.epoch.date(), merged=frozenset(merged))

    def _spread(self, reference: str, rows: list[Row], across: bool) -> list[tuple[int, int]]:
        """Copy a block's first cell to the others below the header, and give their places.

        Text that is merged across columns is a heading or a remark, and goes only downwards.
        """
        from openpyxl.utils.cell import range_boundaries

        left, top, right, bottom = range_boundaries(reference)
        first = bisect_left(rows, top, key=lambda row: row[0])
        if not 0 < first < len(rows) or rows[first][0] != top or len(rows[first][1]) < left:
            return []
        value = rows[first][1][left - 1]
        if isinstance(value, str) and not across:
            right = left
        places = []
        for line, cells in rows[first : bisect_right(rows, bottom, key=lambda row: row[0])]:
            self._count(max(right - len(cells), right - left + 1), 0)
            cells += [""] * (right - len(cells))
            cells[left - 1 : right] = [value] * (right - left + 1)
            places += [(line, column) for column in range(left - 1, right)]
        return places[1:] if value != "" else []

    def _count(self, cells: int, lines: int) -> None:
        self.cells, self.lines = self.cells + cells, self.lines + lines
        if self.cells > grids.MAX_CELLS or self.lines > grids.MAX_ROWS + 50_000:
            raise grids.too_large()


@cache
def _column(letters: str) -> int:
    from openpyxl.utils.cell import column_index_from_string

    return column_index_from_string(letters.replace("$", ""))


@cache
def _kind(shown: str) -> str:
    """What a number format makes of a number."""
    from openpyxl.styles.numbers import is_date_format, is_timedelta_format

    if is_date_format(shown):
        return "duration" if is_timedelta_format(shown) else "date"
    return "padded" if re.fullmatch("00+", shown) else "number"
