"""Play a plan against the sales of real days."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from symodels.errors import InputError, excerpt
from symodels.models.vmi.retailers import Retailers
from symodels.numeric.runtime import Array

if TYPE_CHECKING:
    import pandas as pd

#: From a week's number and its opening stock to its deliveries and visits.
Planner = Callable[[int, float], tuple[Array, Array]]

_SHAPES = "a number for each day, or a row of them for each week"


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """What a plan would have cost on real days. A week is as many days as the problem has.

    Attributes
    ----------
    cost : float
        The mean cost of a week, visits included, to set beside the result's `cost`.
    standard_error : float
        That of the mean of the whole weeks, were they independent. NaN with fewer than two.
    total : float
        The cost of all the days.
    parts : dict
        `cost` by kind.
    fill_rate : float
        The share of demand that was met.
    stock : float
        What is on hand on the morning after the last day.
    days, weeks : pandas.DataFrame
        The `delivery`, `demand`, `end_stock`, `spoiled`, `lost_sales` and `cost` of each.
    """

    cost: float
    standard_error: float
    total: float
    parts: dict[str, float]
    fill_rate: float
    stock: float
    columns: dict[str, Array]

    @property
    def days(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self.columns)

    @property
    def weeks(self) -> pd.DataFrame:
        ways = dict.fromkeys(self.columns, "sum") | {"date": "first", "end_stock": "last"}
        used = {name: ways[name] for name in self.columns if name not in ("week", "day")}
        weeks = self.days.groupby("week", as_index=False).agg(used | {"day": "size"})
        return weeks.rename(columns={"day": "days", "visit": "visits"})

    def __repr__(self) -> str:
        return (
            f"Replay of {len(self.columns['day']):,} days: cost {self.cost:.6g} a week, "
            f"fill rate {self.fill_rate:.4f}"
        )


def read_sales(sales: Any, r: Retailers) -> dict[str, Array]:
    """The columns `week`, `day` and `demand`, and `date` if the sales have dates."""
    days = r.days
    if hasattr(sales, "columns") and sales.shape[1] == 1 < days:
        sales = sales.iloc[:, 0]
    try:
        demand = np.array(sales.astype(float) if hasattr(sales, "iloc") else sales, float)
    except (TypeError, ValueError):
        raise InputError(f"sales must be {_SHAPES}, not {excerpt(sales)}.") from None
    if demand.ndim not in (1, 2) or demand.shape[1:] not in ((), (days,)):
        raise InputError(
            f"sales must be {_SHAPES} of {days} days, but its shape is {demand.shape}."
        )
    dates = _dates(sales) if demand.ndim == 1 else None
    demand = demand.ravel()
    if np.isnan(demand).all():
        raise InputError("sales has no figures.")
    for i in np.flatnonzero((demand < 0) | np.isinf(demand)):
        where = f"day {i + 1}" if dates is None else dates[i]
        raise InputError(f"sales: {where}: it must be 0 or more, and finite, not {demand[i]:g}.")
    if dates is not None:
        return _by_calendar(dates, demand, r.open[0])
    for i in np.flatnonzero(np.isnan(demand)):
        raise InputError(f"sales: day {i + 1} has no figure. Write 0 for a day without sales.")
    week, day = np.divmod(np.arange(len(demand)), days)
    return {"week": week + 1, "day": day + 1, "demand": demand}


def _dates(sales: Any) -> Array | None:
    if not hasattr(sales, "iloc"):
        return None
    import pandas as pd

    index = sales.index.to_timestamp() if isinstance(sales.index, pd.PeriodIndex) else sales.index
    if index.inferred_type == "string":
        index = pd.to_datetime(index, format="ISO8601", errors="coerce")
    elif index.inferred_type not in ("datetime64", "datetime", "date"):
        return None
    if (index := pd.DatetimeIndex(index)).hasnans:
        raise InputError(
            "sales: not every label is a date such as 2024-01-31. To take the figures in their "
            "order, from the plan's first day on, give sales.to_numpy()."
        )
    return index.tz_localize(None).to_numpy().astype("datetime64[D]")


def _by_calendar(dates: Array, demand: Array, is_open: Array) -> dict[str, Array]:
    """Day 1 is Monday, as `fit` writes it. Only a day that is always shut needs no figure."""
    days = len(is_open)
    distinct, counts = np.unique(dates, return_counts=True)
    for date in distinct[counts > 1]:
        raise InputError(f"sales: {date} comes more than once. Add up each date's sales.")
    step = np.timedelta64(1, "D")
    every = np.arange(distinct[0], distinct[-1] + step, step)
    sold = np.full(len(every), np.nan)
    sold[(dates - every[0]).astype(int)] = demand
    week, day = np.divmod(every.astype(int) + 3, 7)
    used = day < days
    if days > 7 or (sold[~used] > 0).any() or not used.any():
        raise InputError(
            f"sales with dates are matched to a week from Monday, which a plan of {days} days "
            "does not fit. To take the figures in their order, give sales.to_numpy()."
        )
    if len(unknown := every[np.isnan(sold) & np.isin(day, np.flatnonzero(is_open))]):
        raise InputError(
            f"sales has no figure for {len(unknown):,} of its dates, the first being {unknown[0]}. "
            "If nothing could be sold then, give sales.asfreq('D').fillna(0)."
        )
    sold = np.nan_to_num(sold)
    columns = {"date": every, "week": week - week[used][0] + 1, "day": day + 1, "demand": sold}
    return {name: column[used] for name, column in columns.items()}


def replay(r: Retailers, sales: dict[str, Array], planner: Planner, carry: bool) -> Replay:
    """Replay one retailer. `VMI.replay` describes the arguments."""
    week, day, demand = sales["week"] - 1, sales["day"] - 1, sales["demand"]
    delivery, left, lost = np.zeros((3, len(day)))
    visit, stock, kept = np.zeros(len(day), bool), float(r.stock[0]), float(r.kept[0])
    for i in range(len(day)):
        if i == 0 or week[i] != week[i - 1]:
            stock = stock if carry else float(r.stock[0])
            deliveries, visits = planner(int(week[i]), stock)
        delivery[i], visit[i] = deliveries[day[i]], visits[day[i]]
        balance = stock + delivery[i] - demand[i]
        left[i], lost[i] = max(balance, 0), max(-balance, 0)
        stock = kept * left[i]
    parts = r.costs(0, left, lost, demand) | {"delivery": r.visit_cost[0, day] * visit}
    cost, weeks = np.sum(list(parts.values()), axis=0), len(day) / r.days
    whole = np.bincount(week, cost)[np.bincount(week) == r.days]
    columns = {
        **sales,
        "delivery": delivery,
        "visit": visit,
        "end_stock": left,
        "spoiled": (1 - kept) * left,
        "lost_sales": lost,
        "cost": cost,
    }
    return Replay(
        float(cost.sum() / weeks),
        float(whole.std(ddof=1) / math.sqrt(len(whole))) if len(whole) > 1 else math.nan,
        float(cost.sum()),
        {name: float(part.sum() / weeks) for name, part in parts.items()},
        float(1 - lost.sum() / (demand.sum() or 1)),
        float(stock),
        columns,
    )
