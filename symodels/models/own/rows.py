"""Rows of a batch that differ in their numbers, searched together."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from symodels.contract import Solution
from symodels.errors import AccuracyWarning, InputError
from symodels.models.own import reading, solving
from symodels.numeric.runtime import Array

AT_A_TIME = 100


@dataclass(frozen=True, eq=False)
class ModelRows:
    """Whole results, with the members of `contract.Solutions`."""

    items: Array
    results: list[Solution]
    columns: ClassVar[Mapping[str, Array]] = {}

    @property
    def offsets(self) -> Array:
        return np.zeros(len(self.items) + 1, dtype=int)

    def amounts(self) -> dict[str, Array]:
        found = [result.amounts() for result in self.results]
        names = dict.fromkeys(name for amounts in found for name in amounts)
        return {name: np.array([amounts.get(name) for amounts in found], float) for name in names}

    def notes(self) -> tuple[Array, Mapping[int, str], Mapping[int, list[str]]]:
        results = list(enumerate(self.results))
        return (
            np.array([result.status for result in self.results], object),
            {i: r.message for i, r in results if r.message},
            {i: [w for w in r.warnings if w != r.message] for i, r in results if r.warnings},
        )

    def result(self, i: int) -> Solution:
        return self.results[i]

    def at(self, items: Array) -> ModelRows:
        return replace(self, items=items)


def solve_rows(problem: Any, changes: Mapping[str, Array], size: int) -> ModelRows:
    """`Problem.solve_arrays`. Each row goes through its own `solve`, with the search done ahead."""
    problems, groups = {}, defaultdict(list)
    for i in range(size):
        with suppress(InputError):
            row = problem.replace(parameters={n: v[i].item() for n, v in changes.items()})
            # A file's model depends on the signs of its numbers.
            model = row.as_model()
            given, unused = reading.read_values(row.parameters, model.symbols)
            reading.require_values(model.parameters, given, unused)
            groups[model.compiled()].append(given)
            problems[i] = row
    results = {}
    with solving.searched_ahead(groups), warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the row's status says so
        for i, row in problems.items():
            with suppress(InputError):
                results[i] = row.solve().of(None)
    return ModelRows(np.array([*results], dtype=int), [*results.values()])
