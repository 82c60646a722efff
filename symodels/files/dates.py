"""Dates as people type them."""

from __future__ import annotations

import numbers
import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any

from symodels.errors import InputError, excerpt

ORDERS = ("dmy", "mdy", "ymd")

#: English, German, French, Spanish, Italian, Portuguese and Dutch. Any prefix that fits one
#: month only is read as that month.
_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
_TIME = re.compile(
    r"(?:t|,?\s+(?:at\s+)?)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]\.?m\.?)?"
    r"\s*(?:z|utc|gmt|[a-z]{1,3}t)?\s*(?:[+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son)[a-z]*|mo|di|mi|do|fr|sa|so)\b[.,\s]*"
)
EXCEL_ZERO = date(1899, 12, 30)


def read_dates(
    cells: Sequence[Any], order: str | None = None, epoch: date = EXCEL_ZERO
) -> list[date | None]:
    """The date in each cell, or None. One order of day, month and year must suit all cells."""
    found = [_readings(cell, epoch) for cell in cells]
    open_ = [
        (cell, each) for cell, each in zip(cells, found, strict=True) if isinstance(each, dict)
    ]
    if open_ and order is None:
        order = _order(open_)
    return [each.get(order or "") if isinstance(each, dict) else each for each in found]


def _order(cells: list[tuple[Any, dict[str, date]]]) -> str:
    counts = {order: sum(order in each for _, each in cells) for order in ORDERS}
    fitting = [order for order in ORDERS if counts[order] == max(counts.values())]
    if not counts[fitting[0]]:
        return fitting[0]

    def span(order: str) -> timedelta:
        dates = [each[order] for _, each in cells if order in each]
        return max(dates) - min(dates)

    # 13/01/19 is also a day of 2013. That reading counts only if it keeps the dates closer.
    if "ymd" in fitting[1:] and span("ymd") >= min(map(span, fitting[:-1])):
        fitting.remove("ymd")
    if fitting == ["dmy", "mdy"] and all("." in str(cell)[:3] for cell, _ in cells):
        return "dmy"  # no country writes the month first with dots
    for cell, each in cells:
        options = {each[order]: order for order in reversed(fitting) if order in each}
        if len(options) > 1:
            told = [f"--dates {o} for {d.day} {d:%B %Y}" for d, o in reversed(options.items())]
            raise InputError(
                f"the date {excerpt(cell)} is ambiguous, and no other date settles the order "
                f"of day and month. Give {' or '.join(told)}."
            )
    return fitting[0]


def _readings(cell: Any, epoch: date) -> date | dict[str, date] | None:
    """A date, or the dates that it may be by the order of its parts."""
    if isinstance(cell, date):
        return cell.date() if isinstance(cell, datetime) else cell
    if isinstance(cell, numbers.Real):
        cell = f"{cell:.12g}"
    text = _WEEKDAY.sub("", _TIME.sub("", str(cell)[:80].strip().lstrip("'").lower()))
    if re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", text):
        return epoch + timedelta(int(text[:5]))
    if re.fullmatch(r"\d{8}|\d{4}-?w\d\d(-?\d)?", text):
        try:
            return date.fromisoformat(text.upper())
        except ValueError:
            return None
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|[年月日]", " ", text)
    parts, words = re.findall(r"\d+", text), re.findall(r"[^\W\d_]+", text)
    if words:
        return _named(parts, words, text)
    if len(parts) == 2 and 4 in map(len, parts):
        return _date(max(parts, key=len), min(parts, key=len), "1")
    if len(parts) != 3:
        return None
    a, b, c = parts
    if len(a) == 4:
        return _date(a, b, c)
    options = {"dmy": _date(c, b, a), "mdy": _date(c, a, b), "ymd": _date(a, b, c)}
    return {order: day for order, day in options.items() if day}


def month_number(word: str) -> int | None:
    """The month that a name or its start stands for."""
    word = word.lower()
    months = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if len(word) > 2 and any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None


def _named(parts: list[str], words: list[str], text: str) -> date | None:
    month = month_number(words[0])
    if len(words) > 1 or not month or len(parts) not in (1, 2):
        return None
    if len(parts) == 1:  # Mar-19 is how a spreadsheet shows a month; 19 Mar has no year
        has_year = len(parts[0]) == 4 or re.fullmatch(r"\D+-\d\d", text)
        return _date(parts[0], str(month), "1") if has_year else None
    day, year = parts[::-1] if len(parts[0]) == 4 else parts
    return _date(year, str(month), day)


def _date(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or max(len(month), len(day)) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return date(century + int(year), int(month), int(day))
    except ValueError:
        return None
