"""`solve_many`, for a problem, a problem file or a `Model`."""

import os
import warnings
from collections.abc import Collection
from typing import Any

from symodels.analysis.batch.base import Base
from symodels.analysis.batch.plans import Plans
from symodels.analysis.batch.solving import run
from symodels.catalog.loading import read_keys
from symodels.core.problem import Problem
from symodels.errors import InputError, excerpt, located
from symodels.files.tables import Dialect


def solve_many(
    problem: Any,
    table: Any,
    *,
    jobs: int = 1,
    scheduler: Any = None,
    progress: bool = True,
    ignore: Collection[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Plans:
    """Solve a problem once for each row of a table.

    Parameters
    ----------
    problem : problem, Model, or the name of a problem file
        A file may lack keys that the table supplies. For a `Model` the table has every
        parameter; ``model.bind(values)`` gives some of them.
    table : DataFrame, or the name of a CSV, TSV or xlsx file
        Each column is ``id``, a key or a parameter. A list is spread over ``mean_demand_1``,
        ``mean_demand_2``, ... A cell holds a number or a formula; an empty one keeps the
        problem's value.
    jobs : int
        The number of processes.
    scheduler : str or distributed.Client, optional
        A Dask cluster to solve on.
    progress : bool
        Show progress on a terminal or in a notebook, once the batch has taken two seconds.
    ignore : list of str
        Columns to leave out.
    encoding, decimal, sheet : str, optional
        The file's code page, its decimal mark ("point" or "comma"), and the sheet to read.

    Returns
    -------
    Plans
        A DataFrame with `id`, `status`, `cost` and more, in the table's order. A bad row has
        the status ``invalid`` and a `message`. Its `schedules` holds the plans themselves.

    Examples
    --------
    >>> import symodels as sm
    >>> problem = sm.RollingEOQ(demand=100, order_cost=8, holding_cost=1, cycles=1)
    >>> plans = sm.solve_many(problem, {"id": ["milk", "eggs"], "demand": [100, 400]})
    >>> plans.schedules[["id", "quantity"]].round(6)
         id  quantity
    0  milk      40.0
    1  eggs      80.0
    """
    dialect = Dialect(encoding, decimal, sheet=sheet)
    outcomes = run(base_of(problem), table, dialect, ignore, jobs, scheduler, progress)
    for note in outcomes.notes:
        warnings.warn(note, stacklevel=2)
    return Plans.of(outcomes)


def base_of(problem: Any) -> Base:
    if isinstance(problem, str | os.PathLike):
        kind, keys = read_keys(problem)
        with located(os.fspath(problem)):
            parameters = kind.read_parameters(keys.pop("parameters", None))
        return Base(kind, keys, parameters, os.fspath(problem))
    problem = problem.bind() if hasattr(problem, "bind") else problem
    if not isinstance(problem, Problem):
        raise InputError(f"expected a problem or a problem file, not {excerpt(problem)}.")
    inputs = problem.inputs
    return Base(type(problem), inputs.given, dict(inputs.parameters), inputs.source)
