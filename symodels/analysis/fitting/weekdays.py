"""Each store's demand by weekday, as a batch table for `vmi`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from symodels.analysis.fitting.sales import WEEKDAYS, Sales, spacing, unit, weekday
from symodels.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

#: The least deviation that `vmi` takes, as a share of the mean, with room for rounding.
_LEAST_SPREAD = 1.0001 / 200


def by_weekday(sales: Sales, per: str, rows: str | int | None) -> tuple[pd.DataFrame, list[str]]:
    """The table, with the stores in the order of their first rows, and warnings about it."""
    import pandas as pd

    if unit(per, "--per") != "day":
        raise InputError("--by gives demand for each day of the week. Leave out --per.")
    notes = list(sales.notes)
    if spacing(np.unique(sales.days), rows, notes) != (1, "D"):
        raise InputError(
            "--by needs daily sales, but the dates are further apart. "
            "If each row is one day's sales, give --rows day."
        )
    codes, ids = pd.factorize(sales.stores)
    frame = pd.DataFrame(
        {"store": codes, "day": sales.days.astype(int), "sold": sales.values}
    ).dropna()
    daily = frame.groupby(["store", "day"], as_index=False).sold.sum()
    if len(daily) < len(frame):
        notes.append(f"Rows of one store and date were added up, {len(frame):,} to {len(daily):,}.")
    daily["weekday"] = weekday(daily.day.to_numpy())
    days = range(daily.weekday.max() + 1)
    groups = daily.groupby(["store", "weekday"]).sold
    mean, sd = (
        found.unstack().reindex(index=range(len(ids)), columns=days).to_numpy()
        for found in (groups.mean(), groups.std())
    )

    def note(cells: np.ndarray, text: str) -> None:
        if len(found := np.argwhere(cells)):
            named = ", ".join(f"{ids[i]} on {WEEKDAYS[j]}s" for i, j in found[:4])
            notes.append(f"{text}: {named}{f' and {len(found) - 4} more' * (len(found) > 4)}.")

    if len(days) < 7:
        notes.append(f"No row is for a day after {WEEKDAYS[days[-1]]}, so the week ends there.")
    single, known = np.isnan(sd) & ~np.isnan(mean), (mean > 0) & ~np.isnan(sd)
    with np.errstate(invalid="ignore"):
        share = np.sum(sd, axis=1, where=known) / np.sum(mean, axis=1, where=known)
    sd = np.where(single, np.where(mean > 0, mean * share[:, None], 0.0), sd)
    steady = sd < mean * _LEAST_SPREAD
    note(np.isnan(mean), "With no rows the cells are left empty; write 0 for a closed day")
    note(single & (sd > 0), "With only one row, the deviation is scaled from the other weekdays")
    note(single & np.isnan(sd), "With only one row the deviation is left empty; fill it in")
    note(steady, "Where sales hardly vary, the deviation is raised to 0.5% of the mean")
    note(mean < 0, "Mean sales are negative")
    sd = np.where(steady, mean * _LEAST_SPREAD, sd)
    columns = {
        f"{name}_demand_{day + 1}": values[:, day]
        for name, values in (("mean", mean), ("sd", sd))
        for day in days
    }
    return pd.DataFrame({"id": ids, **columns}), notes
