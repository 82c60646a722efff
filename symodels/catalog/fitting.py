"""`fit`, and the fitted demand that it returns."""

from __future__ import annotations

import os
import warnings
from typing import TYPE_CHECKING, Any

from symodels.analysis.fitting.fitted import SeasonFit, fit_season
from symodels.analysis.fitting.sales import read_sales
from symodels.analysis.fitting.weekdays import by_weekday
from symodels.catalog.template import problem_text
from symodels.errors import located
from symodels.files.disk import replacing
from symodels.files.tables import Dialect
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
    by: str | None = None,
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
        The sales. It may be left out if the table has only that and the dates.
    start, end : date or str, optional
        The first and the last date to use.
    per : {"day", "week", "month"}
        The unit of `t`, which counts from the first date. Demand is per that unit.
    by : str, optional
        A column of stores. Gives each one's mean and deviation by weekday instead of a ramp.
    date_column : str, optional
        By default the column that holds dates.
    rows : {"day", "week", "month"} or a number of days, optional
        How long the sales of one row took. By default the spacing of the dates.
    dates, decimal, encoding, sheet : str, optional
        The order in dates ("dmy", "mdy" or "ymd"), the decimal mark ("point" or "comma"), the
        code page, and the sheet of a workbook.

    Returns
    -------
    Fit, or with `by` a DataFrame that `solve_many` takes for a `VMI` problem.

    Examples
    --------
    >>> import pandas as pd
    >>> import symodels as sm
    >>> days = pd.date_range("2025-03-01", periods=9)
    >>> sales = pd.DataFrame({"date": days, "sold": [15, 25, 35, 40, 40, 40, 36, 28, 20]})
    >>> sm.fit(sales, "sold").demand
    'ramp(40 + 10*(t - 3), 3, 6, 40 - 8*(t - 6))'
    """
    dialect = Dialect(encoding, decimal, dates, sheet)
    sales = read_sales(table, column, by, date_column, start, end, dialect)
    with located(sales.source):
        if by is None:
            return Fit(**vars(fit_season(sales, per, rows)))
        stores, notes = by_weekday(sales, per, rows)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return stores
