"""The rows of cells of a table from its header down, and how delimited text gives them."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import islice
from typing import Any

from symodels.errors import InputError, excerpt
from symodels.files.dates import EXCEL_ZERO
from symodels.files.disk import decode_unicode

MAX_ROWS = 1_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 10_000_000

#: The header is looked for among this many rows that are not empty.
HEAD = 40
_END = "\ufdd0"  # a noncharacter, so no file holds it
_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949)]
#: What text in another code page looks like when it is read as Western European.
_GARBLED = re.compile(r"[¡-ÿ]{4}|[\ufffdƒ†‡‰ŸÐÞðþ¤¦¨¬¯¹]|[£¥³¼½¾¿±¶][a-zà-ÿ]|[a-z]{2}[³¿][a-z]")

#: A header of periods, such as 2025-03, 202503 or 03/2025.
_PERIOD = re.compile(
    r"(19|20)\d\d(-w?\d\d?|/\d\d?|[0-5]\d$)|\d\d?([./-]\d\d?)?[./-](19|20)\d\d$", re.I
)

Row = tuple[int, list[Any]]


class Uncomputed(str):
    """The text of a spreadsheet formula whose value was never stored."""

    @property
    def complaint(self) -> str:
        return (
            f"the formula {excerpt(str(self))} was never computed. Open the workbook in a "
            "spreadsheet, recalculate and save it, or type the value."
        )


@dataclass(frozen=True)
class Grid:
    """Rows with their line numbers, the header first. A cell is text, a number or a date.

    Attributes
    ----------
    delimiter : str or None
        None for a workbook.
    code_page : str or None
        For a file that is not Unicode and was read as cp1252: the page that it seems to be in.
    epoch : date
        The day that a spreadsheet's serial number 0 stands for.
    merged : set
        The line and the column of each cell that got its value from a merged block.
    """

    rows: list[Row]
    delimiter: str | None = None
    code_page: str | None = None
    sheet: str | None = None
    epoch: date = EXCEL_ZERO
    merged: frozenset[tuple[int, int]] = frozenset()


def folded(name: object) -> str:
    """A header as it is compared: ``' Order  Cost'`` is ``order_cost``."""
    text = unicodedata.normalize("NFKC", str(name)).strip(" \t\n\u200b\ufeff")
    return re.sub(r"[\s_-]+", "_", text).casefold()


def listed(names: Sequence[str], most: int = 4) -> str:
    """Names as a message lists them: ``a, b and c``, or ``a, b, c, d and 9 more``."""
    shown = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most + 1 else [*names]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def read_text(data: bytes, expected: Collection[str], encoding: str | None) -> Grid:
    """Delimited text. The delimiter and the header are those that show most `expected` names."""
    text, code_page = _decode(data, encoding)
    if "\0" in text:
        raise InputError("it is not a table. Save it as CSV or xlsx.")
    if text.count("\n") > MAX_ROWS + HEAD:
        raise too_large()
    delimiters = ",;\t|"
    if declared := re.match(r'"?sep=(.)"?[,;]*\n', text, re.IGNORECASE):
        delimiters, text = declared[1], text[declared.end() - 1 :]
    try:
        start = text[:200_000]
        heads = {d: list(islice(_records(start, d), HEAD)) for d in delimiters}
        found = {d: find_header(head, expected) for d, head in heads.items()}
        delimiter = max(found, key=lambda d: found[d][0])
        if text.count(delimiter) > MAX_CELLS:
            raise too_large()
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


def find_header(head: Sequence[Row], expected: Collection[str]) -> tuple[tuple[int, int], int]:
    """The first row with most expected names, then most words or dates: its score and place."""
    scores = []
    for _, cells in head:
        words = [c for c in cells[:MAX_COLUMNS] if isinstance(c, str) and re.match(r"[^\W\d]", c)]
        names = {re.sub(r"_\d+$", "", name) for name in map(folded, words)} | {*map(folded, words)}
        dated = {c for c in cells[:MAX_COLUMNS] if isinstance(c, date) or _PERIOD.match(str(c))}
        across = len(dated) * (len(dated) > max(2, len(words)))
        scores.append((len(names.intersection(expected)), len(words) + across))
    best = max(scores, default=(0, 0))
    return best, scores.index(best) if scores else 0


def too_large() -> InputError:
    return InputError(
        f"it is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Split the table."
    )


def require_size(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"it has {columns:,} columns; the limit is {MAX_COLUMNS:,}.")
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise too_large()
