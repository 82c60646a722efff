"""The computational experiment of Ribeiro and Lourenço, from a seeded generator.

The paper gives neither its instances nor its unit costs. `PROBLEM` assumes a holding cost of 1
and a stock-out cost of 7, which put a typical retailer near the paper's 602 to 621.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from symodels.errors import InputError, excerpt
from symodels.models.vmi.problem import VMI
from symodels.numeric.runtime import Array

if TYPE_CHECKING:
    import pandas as pd

DAYS = 5
PROBLEM = VMI(mean_demand=[50] * DAYS, holding_cost=1, stockout_cost=7)
#: The range of the cost of a visit.
DELIVERY_COSTS = {"low": (5, 50), "high": (10, 200), None: (0, 0)}


def draw(
    size: int,
    seed: int | Sequence[int] = 0,
    delivery: str | None = "high",
    varying_demand: bool = True,
    varying_delivery: bool = True,
) -> dict[str, Array]:
    """Random retailers, as arrays by key. One seed gives the same ones under every option.

    Parameters
    ----------
    size : int
    seed : int
    delivery : {"low", "high", None}
        A visit costs from 5 to 50, from 10 to 200, or nothing, uniformly.
    varying_demand, varying_delivery : bool
        Whether the mean demand and the cost of a visit differ by day.

    Notes
    -----
    A retailer's mean is normal(50, 20), a day's is normal about that with an sd of 2, and
    neither is below 1. The initial stock is uniform from 0 to 50.
    """
    if delivery not in DELIVERY_COSTS:
        raise InputError(f"delivery must be 'low', 'high' or None, not {excerpt(delivery)}.")
    random = np.random.default_rng(seed)
    mean = random.normal(50, 20, (size, 1)).clip(min=1)
    mean = (mean + varying_demand * random.normal(0, 2, (size, DAYS))).clip(min=1)
    stock = random.uniform(0, 50, size)
    fees = random.uniform(*DELIVERY_COSTS[delivery], (size, DAYS))
    fees = fees if varying_delivery else fees[:, :1].repeat(DAYS, axis=1)
    return {"mean_demand": mean, "initial_stock": stock, "delivery_cost": fees}


def retailers(
    size: int,
    seed: int | Sequence[int] = 0,
    delivery: str | None = "high",
    varying_demand: bool = True,
    varying_delivery: bool = True,
) -> pd.DataFrame:
    """`draw` as a table for ``solve_many(PROBLEM, table)``."""
    import pandas as pd

    columns = {"id": np.arange(1, size + 1)}
    for name, values in draw(size, seed, delivery, varying_demand, varying_delivery).items():
        spread = {f"{name}_{day}": column for day, column in enumerate(values.T, 1)}
        columns |= spread if values.ndim == 2 else {name: values}
    return pd.DataFrame(columns)


def run(sizes: Sequence[int] = (10, 50, 100, 200), seed: int = 0) -> pd.DataFrame:
    """Both models on one instance of each size and kind.

    Returns
    -------
    pandas.DataFrame
        A row for each instance. `m1` and `m2` are the total costs of stock and stock-outs under
        the plans of Model 1 and Model 2. `m1_total` and `m2_total` add the visits that those
        plans make, and `m1_visits` and `m2_visits` are their number per retailer.
    """
    import pandas as pd

    rows = []
    for size, delivery, *varying in product(sizes, ("low", "high"), (False, True), (False, True)):
        drawn = draw(size, [seed, size], delivery, *varying)
        names = ("retailers", "delivery", "varying_demand", "varying_delivery")
        row = dict(zip(names, (size, delivery, *varying), strict=True))
        for model, changes in (("m1", drawn | {"delivery_cost": np.zeros(size)}), ("m2", drawn)):
            solved = PROBLEM.solve_arrays(changes, size)
            if solved is None or len(solved.items) < size:
                raise ArithmeticError("a plan of the experiment failed its checks.")
            visit = solved.columns["visit"].reshape(size, DAYS)
            row[model] = cost = (solved.cost - solved.parts["delivery"]).sum()
            row[f"{model}_total"] = cost + drawn["delivery_cost"][visit].sum()
            row[f"{model}_visits"] = visit.sum() / size
        rows.append(row)
    return pd.DataFrame(rows)
