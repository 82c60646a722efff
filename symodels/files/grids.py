"""The rows of cells in a text file or a workbook, from the header down."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, repeat
from typing import Any

from symodels.errors import InputError, excerpt, suggestion
from symodels.files.disk import decode_unicode

MAX_ROWS = 1_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 10_000_000
MAX_UNPACKED = 200_000_000

#: The header is looked for among this many rows that are not empty.
_HEAD = 40
_END = "\ufdd0"  # a noncharacter, so no file holds it
_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949)]
#: What text in another code page looks like when it is read as Western European.
_GARBLED = re.compile(r"[¡-ÿ]{4}|[\ufffdƒ†‡‰ŸÐÞðþ¤¦¨¬¯¹]|[£¥³¼½¾¿±¶][a-zà-ÿ]|[a-z]{2}[³¿][a-z]")

Row = tuple[int, list[Any]]


@dataclass(frozen=True)
class Grid:
    """Rows with their line numbers, the header first. A cell is text, a number or a date.

    Attributes
    ----------
    delimiter : str or None
        None for a workbook.
    code_page : str or None
        For a file that is not Unicode and was read as cp1252: the page that it seems to be in.
    """

    rows: list[Row]
    delimiter: str | None = None
    code_page: str | None = None


def folded(name: object) -> str:
    """A header as it is compared: ``' Order  Cost'`` is ``order_cost``."""
    text = unicodedata.normalize("NFKC", str(name)).strip(" \t\n\u200b\ufeff")
    return re.sub(r"[\s_-]+", "_", text).casefold()


def read_text(data: bytes, expected: Collection[str], encoding: str | None) -> Grid:
    """Delimited text. The delimiter and the header are those that show most `expected` names."""
    text, code_page = _decode(data, encoding)
    if "\0" in text:
        raise InputError("it is not a table. Save it as CSV or xlsx.")
    if text.count("\n") > MAX_ROWS + _HEAD:
        raise _too_large()
    delimiters = ",;\t|"
    if declared := re.match(r'"?sep=(.)"?[,;]*\n', text, re.IGNORECASE):
        delimiters, text = declared[1], text[declared.end() - 1 :]
    try:
        start = text[:200_000]
        heads = {d: list(islice(_records(start, d), _HEAD)) for d in delimiters}
        found = {d: _header(head, expected) for d, head in heads.items()}
        delimiter = max(found, key=lambda d: found[d][0])
        if text.count(delimiter) > MAX_CELLS:
            raise _too_large()
        score, at = found[delimiter]
        alone = score[1] == 1 and len(heads[delimiter][at][1]) == 1
        # In a single column, a comma is part of the cell.
        rows = list(_records(f"{text}\n{_END}", "\x1f" if alone else delimiter))
    except csv.Error:
        raise InputError("a cell is far too long; a closing quote may be missing.") from None
    line, last = rows.pop()
    if last != [_END]:
        raise InputError(f"a quote in line {line} is never closed.")
    return Grid(rows[at:], delimiter, code_page)


def _decode(data: bytes, encoding: str | None) -> tuple[str, str | None]:
    code_page = None
    if encoding:
        try:
            text = data.decode(encoding)
        except (LookupError, ValueError):
            raise InputError(
                f"it cannot be read as {excerpt(encoding)}. Give another --encoding, "
                "such as utf-8, cp1252 or cp1250."
            ) from None
    elif (unicode := decode_unicode(data)) is not None:
        text = unicode
    elif re.search("[À-ÿ]", mostly := data.decode(errors="replace")) and mostly.count("\ufffd") < 3:
        line = mostly.count("\n", 0, mostly.find("\ufffd")) + 1
        raise InputError(f"it is UTF-8, but for a byte in line {line}. Type that line again.")
    else:
        text, code_page = data.decode("cp1252", errors="replace"), "cp1252"
        if _GARBLED.search(text):
            from charset_normalizer import from_bytes

            lines = islice((line for line in io.BytesIO(data) if not line.isascii()), 200)
            best = from_bytes(b"".join(lines)[:20_000], cp_isolation=_CODE_PAGES).best()
            code_page = best.encoding if best else "cp1250"
    return re.sub("\r\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a\0"), code_page


def _records(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for record in reader:
        cells = [cell.strip() for cell in record]
        if any(cells) and not cells[0].startswith("```"):
            yield line, cells
        line = reader.line_num + 1


def _header(head: Sequence[Row], expected: Collection[str]) -> tuple[tuple[int, int], int]:
    """The first row with the most expected names, then the most words: its score and place."""
    scores = []
    for _, cells in head:
        words = [c for c in cells[:MAX_COLUMNS] if isinstance(c, str) and re.match(r"[^\W\d]", c)]
        names = {re.sub(r"_\d+$", "", name) for name in map(folded, words)} | {*map(folded, words)}
        scores.append((len(names.intersection(expected)), len(words)))
    best = max(scores, default=(0, 0))
    return best, scores.index(best) if scores else 0


def read_workbook(data: bytes, expected: Collection[str], sheet: str | None) -> Grid:
    """The named sheet of an xlsx file, or else the first that shows most `expected` names."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            return _read_workbook(data, expected, sheet)
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError("it is no readable xlsx workbook. Save it as xlsx or CSV.") from None


def _read_workbook(data: bytes, expected: Collection[str], sheet: str | None) -> Grid:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
            raise InputError(f"it unpacks to more than the limit of {MAX_UNPACKED / 1e6:g} MB.")
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        uncomputed = any(re.search(rb"</f>(<v ?/>|<v></v>)?</c>", part) for part in parts)
    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    names = [page.title for page in book.worksheets if page.sheet_state == "visible"]
    if sheet is not None:
        names = [name for name in book.sheetnames if folded(name) == folded(sheet)]
        if not names:
            raise InputError(
                f"it has no sheet {excerpt(sheet)}. {suggestion(sheet, book.sheetnames)}"
            )
    found = {n: _header(list(islice(_cells(book[n]), _HEAD)), expected) for n in names}
    name = max(found, key=lambda n: (found[n][0][0], found[n][0][1] > 0))
    formulas = load_workbook(io.BytesIO(data), read_only=True)[name] if uncomputed else None
    rows = list(_cells(book[name], formulas))
    return Grid(rows[found[name][1] :])


def _cells(sheet: Any, formulas: Any = None) -> Iterator[Row]:
    """A formula that was never computed comes as its text, so that it is not taken for empty."""
    sheet.reset_dimensions()  # some programs record them wrongly
    written: Iterable[Any] = ()
    if formulas is not None:
        formulas.reset_dimensions()
        written = formulas.iter_rows(values_only=True)
    count, texts = 0, chain(written, repeat(()))
    for line, (row, typed) in enumerate(zip(sheet.iter_rows(), texts, strict=False), 1):
        count += len(row)
        if count > MAX_CELLS or line > MAX_ROWS + 50_000:
            raise _too_large()
        cells = [_value(cell) for cell in row]
        for i, text in enumerate(typed):
            if text is not None and row[i].value is None and row[i].data_type != "str":
                cells[i] = str(text)
        if any(cell != "" for cell in cells):
            yield line, cells


def _value(cell: Any) -> Any:
    value = cell.value
    if value is None or isinstance(value, str):
        return (value or "").strip()
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return value


def _too_large() -> InputError:
    return InputError(
        f"it is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Split the table."
    )


def require_size(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"it has {columns:,} columns; the limit is {MAX_COLUMNS:,}.")
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise _too_large()
