"""Many optimal results held as arrays, so that a batch builds no object per item."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from symodels.core.result import Result
from symodels.numeric.checks import Checks
from symodels.numeric.runtime import Array


@dataclass(frozen=True, eq=False)
class Solved:
    """The items of a batch that were solved together. Each is optimal, and passed its checks.

    Attributes
    ----------
    items : ascending array
        Their positions in the batch. `cost`, `parts`, `checks` and `details` follow this order.
    offsets : array
        The schedule of entry i is rows ``offsets[i]`` to ``offsets[i + 1]`` of the `columns`.
    checks : mapping of arrays
        NaN where a check does not apply.
    warnings : mapping
        By entry, for those that have any.
    """

    model: str
    method: str
    items: Array
    cost: Array
    offsets: Array
    columns: Mapping[str, Array]
    parts: Mapping[str, Array]
    checks: Mapping[str, Array]
    details: Mapping[str, Array] = field(default_factory=dict)
    warnings: Mapping[int, list[str]] = field(default_factory=dict)

    def result(self, i: int) -> Result:
        """Entry i, as solving it alone would give it."""
        rows = slice(self.offsets[i], self.offsets[i + 1])
        return Result(
            self.model,
            "optimal",
            float(self.cost[i]),
            {name: column[rows] for name, column in self.columns.items()},
            {name: float(part[i]) for name, part in self.parts.items()},
            Checks(**{n: None if np.isnan(v[i]) else float(v[i]) for n, v in self.checks.items()}),
            list(self.warnings.get(i, ())),
            details={name: values[i : i + 1].tolist()[0] for name, values in self.details.items()},
            method=self.method,
        )
