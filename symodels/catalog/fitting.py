"""`fit`, and the fitted demand that it returns."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from symodels.analysis.fitting.fitted import SeasonFit, fit_season
from symodels.analysis.fitting.history import read_history
from symodels.analysis.fitting.sales import Query
from symodels.analysis.fitting.weekdays import Weekdays, by_weekday
from symodels.catalog.template import problem_text
from symodels.errors import InputError, located
from symodels.files.disk import replacing
from symodels.files.tables import Dialect
from symodels.numeric.runtime import unraised
from symodels.progress import progress
from symodels.report.fitted import fit_html, plot_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(SeasonFit):
    """A ramp fitted to sales, which can be saved as a problem file and plotted."""

    def save(self, path: str | os.PathLike[str], model: str = "finite-horizon") -> None:
        """Write a problem file with this demand, and with its costs left to fill in."""
        text = problem_text(self, model)
        with replacing(path) as scratch:
            scratch.write_text(text, encoding="utf-8")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the sales and the ramp, on new axes unless `ax` is given."""
        return plot_fit(self, ax)

    def _repr_html_(self) -> str:
        return fit_html(self)


def fit(
    table: Any,
    column: str | None = None,
    *,
    start: Any = None,
    end: Any = None,
    per: str = "day",
    by: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | str | Sequence[str] | None = None,
    count: bool = False,
    absent: str | None = None,
    holidays: str = "keep",
    half_life: float | None = None,
    date_column: str | None = None,
    rows: str | int | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Any:
    """Fit a continuous rise, plateau and decline to dated sales.

    Parameters
    ----------
    table : DataFrame, Series, or the name of a CSV, TSV or xlsx file
    column : str
        The sales. By default the only column of amounts; an identifier is never taken.
    start, end : date or str, optional
        The first and the last date to use.
    per : {"day", "week", "month"}
        The unit of `t`, which counts from the first date. Demand is per that unit.
    by : str or list of str, optional
        Columns such as store and product. Gives each group's mean and deviation by weekday
        instead of a ramp, with the id ``store/product``.
    where : mapping, optional
        Keeps the rows that have, in each of these columns, the value or one of a list of values.
    count : bool
        Each row is one unit sold.
    absent : {"zero", "missing"}, optional
        What a date without a figure means. By default 0 in a till log if the shop was open, and
        on a weekday that never has a figure; otherwise it is missing, with a warning.
    holidays : {"keep", "skip"}
        With `by`: whether days of 0 count on a weekday that usually sells.
    half_life : float, optional
        With `by`: the weeks after which a day's weight has halved. By default all weigh the same.
    date_column : str, optional
        By default the column that holds dates.
    rows : {"day", "week", "month"} or a number of days, optional
        How long the sales of one row took. By default the spacing of the dates.
    dates, decimal, encoding, sheet : str, optional
        The order in dates ("dmy", "mdy" or "ymd"), the decimal mark ("point" or "comma"), the
        code page, and the sheet of a workbook.

    Returns
    -------
    Fit, or with `by` a DataFrame that `solve_many` takes for a `VMI` problem. Its `attrs`
    hold the column, the totals and what was left out.

    Examples
    --------
    >>> import pandas as pd
    >>> import symodels as sm
    >>> days = pd.date_range("2025-03-01", periods=9)
    >>> sales = pd.DataFrame({"date": days, "sold": [15, 25, 35, 40, 40, 40, 36, 28, 20]})
    >>> sm.fit(sales, "sold").demand
    'ramp(40 + 10*(t - 3), 3, 6, 40 - 8*(t - 6))'
    """
    query = Query(column, by, where, count, absent, start, end, date_column, rows)
    found = fitted(table, query, Dialect(encoding, decimal, dates, sheet), per, holidays, half_life)
    if isinstance(found, Fit):
        return found
    for note in found.warnings:
        warnings.warn(note, stacklevel=2)
    found.stores.attrs.update(found.totals.to_dict())
    return found.stores


@unraised()
def fitted(
    table: Any, query: Query, dialect: Dialect, per: str, holidays: str, half_life: float | None
) -> Fit | Weekdays:
    if not query.groups and (holidays != "keep" or half_life is not None):
        raise InputError("--holidays and --half-life are for demand by weekday. Give --by too.")
    with progress("fitting"):
        history = read_history(table, query, dialect)
        with located(history.source):
            if query.groups:
                return by_weekday(history, per, holidays, half_life)
            return Fit(**vars(fit_season(history, per)))
