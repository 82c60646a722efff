"""What the columns of a sales table are for, by their names and their cells."""

from __future__ import annotations

import re
from collections.abc import Collection
from datetime import datetime, time

import numpy as np

from symodels.errors import InputError, excerpt, suggestion
from symodels.files.grids import listed
from symodels.files.tables import Array, Table

_WORDS = {
    "date": "date datum fecha data datetime timestamp",
    "day": "day tag jour dia día giorno dag",
    "week": "week wk woche kw kalenderwoche semaine semana settimana isoweek yearweek yyyyww",
    "month": "month monat mois mes mese maand yearmonth yyyymm",
    "period": "period periode time ds",
    "year": "year yr jahr année annee año ano anno jaar yyyy",
    "shop": "store shop branch site location outlet filiale laden magasin tienda winkel",
    "receipt": "receipt transaction txn invoice ticket bill basket bon beleg rechnung",
    "id": "id no nr num number nummer code key ref index",
    "name": "sku ean upc gtin plu barcode item product article artikel customer order till sheet "
    "hour weekday zip",
    "price": "price preis prix precio cost discount tax vat",
    "quantity": "sold qty quantity units demand pieces pcs count menge anzahl absatz verkauft "
    "quantité cantidad aantal",
}
_DATING = ("date", "day", "week", "month", "period")
_CLOCK = re.compile(r"(?<![\d:])\d\d?:\d\d")


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def says(name: str, *roles: str) -> bool:
    """Whether a word of the name, as in ``StoreID`` or ``week no``, stands for one of the roles."""
    return any(word in _WORDS[role].split() for word in _words(name) for role in roles)


def date_rank(name: str) -> int:
    """The lower, the more the name speaks of dates; 99 if it does not."""
    return next((i for i, role in enumerate(_DATING) if says(name, role)), 99)


def is_called_an_id(name: str) -> bool:
    """True of ``store`` and ``Order No``, but not of ``store 12`` or ``product A``."""
    words = _words(name)
    if "#" in name or (words and says(words[-1], "id")):
        return True
    roles = ("shop", "receipt", "name", "year", "week", "month", "day", "id")
    return bool(words) and all(says(w, *roles) for w in words) and not re.search(r"\d", name)


def is_identifier(table: Table, name: str) -> bool:
    """Whether the column names things or places them in time, so that its sum means nothing."""
    if is_called_an_id(name):
        return True
    if says(name, "quantity") or "sales" in _words(name):
        return False
    cells = table.columns[name][~table.is_empty(name)][:2000]
    texts = [str(cell).removesuffix(".0") for cell in cells.tolist()]
    if not texts or not all(text.isdecimal() and len(text) < 300 for text in texts):
        return False
    steps = np.diff(np.array(texts, float))
    is_counter = len(steps) > 9 and (steps >= 0).all() and np.mean(steps == 1) > 0.3
    is_code = len({*map(len, texts)}) == 1 and len(texts[0]) > 7
    return bool(is_counter or is_code or any(text[0] == "0" and text[1:] for text in texts))


def holds_numbers(table: Table, name: str) -> bool:
    filled = np.flatnonzero(~table.is_empty(name))[:200]
    return bool(len(filled)) and table.is_number(name, filled).mean() > 0.5


def is_label(table: Table, name: str) -> bool:
    return not holds_numbers(table, name) or is_identifier(table, name)


def guess_sales(table: Table, taken: Collection[str], is_series: bool) -> str:
    """The only column of amounts, or the only one whose name speaks of a quantity.

    In a series, with one row a date and one column, sales may well rise like a counter.
    """
    others = [name for name in table.columns if name not in taken]
    if is_series and len(others) == 1 and not is_called_an_id(others[0]):
        return others[0]
    numeric = [name for name in others if holds_numbers(table, name)]
    amounts = [n for n in numeric if not is_identifier(table, n) and not says(n, "price")]
    named = [name for name in amounts if says(name, "quantity")]
    if len(amounts) == 1:
        return amounts[0]
    if len(named) == 1:
        rest = listed([name for name in amounts if name != named[0]])
        table.notes.append(
            f"The sales were taken from the column {named[0]}, not {rest}. --column names another."
        )
        return named[0]
    if amounts:
        raise InputError(f"name the column of sales with --column. {suggestion('', amounts[:50])}")
    if len(others) == 1 and not numeric and says(others[0], "quantity"):
        return others[0]  # its first bad cell will be named
    doubt = f": {excerpt(numeric[0])} looks like an identifier or a price" if numeric else ""
    raise InputError(
        f"no column holds amounts sold{doubt}. If each row is one unit sold, give --count; "
        "otherwise name the column with --column."
    )


def times_of_day(table: Table) -> int:
    """How many times of day, other than midnight, a sample of the rows shows in one column."""
    most = 0
    for cells in table.columns.values():
        sample = cells[:: max(len(cells) // 500, 1)]
        if cells.dtype.kind == "M":
            sample = sample[~np.isnat(sample)].astype("M8[s]").astype(str)
        texts = (str(cell) for cell in sample if isinstance(cell, str | datetime | time))
        times = {found[0] for text in texts if (found := _CLOCK.search(text))}
        most = max(most, len(times - {"00:00", "0:00"}))
    return most


def codes_of(table: Table, names: Collection[str], rows: Array) -> Array:
    """For the rows, a number from 0 for each combination of cells, in order of appearance."""
    import pandas as pd

    codes = np.zeros(len(rows), int)
    for name in names:
        own, distinct = pd.factorize(table.columns[name][rows], use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes
