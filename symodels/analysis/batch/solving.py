"""`solve_many`: rows of one structure as arrays, and the rest one by one."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from symodels.analysis.batch.base import Base
from symodels.analysis.batch.items import Changes, Group, Items
from symodels.analysis.batch.outcomes import Outcomes
from symodels.analysis.batch.plans import Plans
from symodels.analysis.batch.workers import Workers, workers
from symodels.core.problem import Problem
from symodels.core.result import Result
from symodels.core.solved import Solved
from symodels.errors import InputError, excerpt, located
from symodels.files.tables import Dialect, read_table

# The tasks do not depend on the number of workers, so a row is solved the same way anywhere.
_ARRAY_ROWS = 5000
_SINGLE_ROWS = 8
_LEAST_GROUP = 4

Advance = Callable[[int], None]


def solve_many(
    problem: Any,
    table: Any,
    *,
    jobs: int = 1,
    scheduler: Any = None,
    progress: bool = False,
    ignore: Collection[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Plans:
    """Solve a problem once for each row of a table.

    Parameters
    ----------
    problem : problem, or the name of a problem file
        A file may lack keys that the table supplies.
    table : DataFrame, or the name of a CSV, TSV or xlsx file
        Each column is ``id``, a key or a parameter. A list is spread over ``mean_demand_1``,
        ``mean_demand_2``, ... A cell holds a number or a formula; an empty one keeps the
        problem's value.
    jobs : int
        The number of processes.
    scheduler : str or distributed.Client, optional
        A Dask cluster to solve on.
    progress : bool
        Show a progress bar.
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
    outcomes = run(Base.of(problem), table, dialect, ignore, jobs, scheduler, progress)
    for note in outcomes.notes:
        warnings.warn(note, stacklevel=2)
    return Plans.of(outcomes)


def run(
    base: Base,
    source: Any,
    dialect: Dialect,
    ignore: Collection[str],
    jobs: int,
    scheduler: Any,
    progress: bool,
) -> Outcomes:
    table = read_table(source, ["id", *base.keys, *base.names()], dialect)
    if table.source and not table.size:
        with located(table.source):
            raise InputError("it has a header, but no rows.")
    items = Items(base, table, [ignore] if isinstance(ignore, str) else ignore)
    with workers(jobs, scheduler) as pool, _progress(table.size, progress) as advance:
        solved = _together(items, pool, advance)
        left = np.ones(table.size, bool)
        for part in solved:
            left[part.items] = False
        results = _one_by_one(items, np.flatnonzero(left).tolist(), pool, advance)
    return Outcomes(items, solved, results, list(dict.fromkeys([*table.notes, *pool.notes])))


def _together(items: Items, pool: Workers, advance: Advance) -> list[Solved]:
    if items.base.kind._solve_arrays is Problem._solve_arrays:
        return []
    tasks = []
    for positions, problem, numbers in items.groups(_LEAST_GROUP):
        # Only exponential demand is solved across stores; small tasks spread the others evenly.
        is_slow = problem._read.get("distribution", "exponential") != "exponential"
        count = -(-len(positions) // (_SINGLE_ROWS if is_slow else _ARRAY_ROWS))
        for rows in np.array_split(np.arange(len(positions)), count):
            tasks.append(Group(positions[rows], problem, {n: v[rows] for n, v in numbers.items()}))
    found = {}
    for place, solved in pool.map(_solve_group, tasks):
        if solved is not None and len(solved.items):
            found[place] = solved
            advance(len(solved.items))
    return [found[place] for place in sorted(found)]


def _solve_group(group: Group) -> Solved | None:
    try:
        solved = group.problem._solve_arrays(group.numbers, len(group.positions))
    except InputError:
        return None
    return solved and replace(solved, items=group.positions[solved.items])


def _one_by_one(
    items: Items, positions: list[int], pool: Workers, advance: Advance
) -> dict[int, Result]:
    found: dict[int, Result | str] = {}
    rows = []
    for position in positions:
        try:
            rows.append((position, items.changes(position)))
        except InputError as error:
            found[position] = str(error)
            advance(1)
    tasks = [(items.base, rows[i : i + _SINGLE_ROWS]) for i in range(0, len(rows), _SINGLE_ROWS)]
    for _, results in pool.map(_solve_rows, tasks):
        found |= results
        advance(len(results))
    model, where = items.base.kind.model, items.table.where
    return {
        i: Result(model, "invalid", None, message=f"{where(i)}: {r}") if isinstance(r, str) else r
        for i, r in sorted(found.items())
    }


def _solve_rows(task: tuple[Base, list[tuple[int, Changes]]]) -> dict[int, Result | str]:
    """Each row's result, or why it has none."""
    base, rows = task
    found: dict[int, Result | str] = {}
    for position, changes in rows:
        try:
            found[position] = replace(base.problem(*changes).solve(), problem=None)
        except InputError as error:
            found[position] = str(error)
        except Exception as error:  # one row must not cost the others their results
            found[position] = f"the solver failed on it with {excerpt(error, 200)}."
    return found


@contextmanager
def _progress(total: int, shown: bool) -> Iterator[Advance]:
    if not shown:
        yield lambda count: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("solving", total=total)
        yield lambda count: bar.advance(task, count)
