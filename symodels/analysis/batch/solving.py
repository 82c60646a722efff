"""A batch: rows of one structure as arrays, and the rest one by one."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from symodels.analysis.batch.base import Base
from symodels.analysis.batch.items import Changes, Group, Items
from symodels.analysis.batch.outcomes import Outcomes
from symodels.analysis.batch.workers import Workers, workers
from symodels.contract import Solution, Solutions
from symodels.errors import InputError, excerpt, located
from symodels.files.output import SHEET_ROWS
from symodels.files.tables import Dialect, read_table
from symodels.numeric.runtime import unraised
from symodels.progress import progress

# The tasks do not depend on the number of workers, so a row's last bits do not either.
_SINGLE_ROWS = 8
_LEAST_GROUP = 4
_SAMPLED_ROWS = 9

Advance = Callable[[int], None]


@unraised()
def run(
    base: Base,
    source: Any,
    dialect: Dialect,
    ignore: Collection[str],
    jobs: int,
    scheduler: Any,
    shown: bool,
    workbook: str | None = None,
) -> Outcomes:
    """Solve every row, unless the schedules are too long for the `workbook` that will take them."""
    table = read_table(source, ["id", *base.keys, *base.names()], dialect)
    if table.source and not table.size:
        with located(table.source):
            raise InputError("it has a header, but no rows.")
    items = Items(base, table, [ignore] if isinstance(ignore, str) else ignore)
    if workbook:
        _require_room(items, workbook)
    with (
        workers(jobs, scheduler) as pool,
        progress("solving", total=table.size, shown=shown) as advance,
    ):
        solved = _together(items, pool, advance)
        left = np.ones(table.size, bool)
        for part in solved:
            left[part.items] = False
        results = _one_by_one(items, np.flatnonzero(left).tolist(), pool, advance)
    return Outcomes(items, solved, results, list(dict.fromkeys([*table.notes, *pool.notes])))


def _require_room(items: Items, workbook: str) -> None:
    """Judge the length of all schedules by a few rows, spread over the table."""
    size = items.table.size
    sample = np.linspace(0, size - 1, min(size // 50, _SAMPLED_ROWS)).astype(int).tolist()
    results = _one_by_one(items, sample, Workers(), lambda count: None).values()
    lengths = [len(result.rows) for result in results if result.status != "invalid"]
    if lengths and (needed := int(np.median(lengths)) * size) > SHEET_ROWS:
        raise InputError(
            f"{workbook}: the schedules would take about {needed:,} rows, and a sheet holds "
            f"{SHEET_ROWS:,}. Nothing was solved. Write CSV: -o F.csv --schedules G.csv."
        )


def _together(items: Items, pool: Workers, advance: Advance) -> list[Solutions]:
    tasks, size = [], items.table.size
    for positions, problem, numbers in items.groups(_LEAST_GROUP):
        if not problem.batch_rows:
            return []
        least = max(_SINGLE_ROWS, problem.batch_rows // 100)
        shares = min(pool.least_tasks * len(positions) // size, len(positions) // least)
        count = max(-(-len(positions) // problem.batch_rows), shares)
        for rows in np.array_split(np.arange(len(positions)), count):
            tasks.append(Group(positions[rows], problem, {n: v[rows] for n, v in numbers.items()}))
    found = {}
    for place, solved in pool.map(_solve_group, tasks):
        if solved is not None and len(solved.items):
            found[place] = solved
            advance(len(solved.items))
    return [found[place] for place in sorted(found)]


@unraised()
def _solve_group(group: Group) -> Solutions | None:
    try:
        solved = group.problem.solve_arrays(group.numbers, len(group.positions))
    except InputError:
        return None
    return solved and solved.at(group.positions[solved.items])


def _one_by_one(
    items: Items, positions: list[int], pool: Workers, advance: Advance
) -> dict[int, Solution]:
    found: dict[int, Solution | str] = {}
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
    kind, where = items.base.kind, items.table.where
    return {
        i: kind.invalid(f"{where(i)}: {r}") if isinstance(r, str) else r
        for i, r in sorted(found.items())
    }


def _solve_rows(task: tuple[Base, list[tuple[int, Changes]]]) -> dict[int, Solution | str]:
    """Each row's result, or why it has none."""
    base, rows = task
    found: dict[int, Solution | str] = {}
    for position, changes in rows:
        try:
            found[position] = base.problem(*changes).solve().of(None)
        except InputError as error:
            found[position] = str(error)
        except Exception as error:  # one row must not cost the others their results
            found[position] = f"the solver failed on it with {excerpt(error, 200)}."
    return found
