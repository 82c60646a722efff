"""What solving a problem returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from symodels.core.answer import Answer
from symodels.files.plain import to_json
from symodels.numeric.checks import Checks

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Result(Answer):
    """A plan with its cost and its checks.

    Attributes
    ----------
    status : str
        ``optimal``, ``partial``, ``inaccurate`` or ``infeasible``. A result whose checks fail
        is always ``inaccurate``.
    cost : float or None
    schedule : pandas.DataFrame
    parts : dict
        The cost by kind.
    checks : Checks
    warnings : list of str
    message : str or None
        Why the status is not ``optimal``.
    certificate : dict or None
        With `certify`: `proved`, `bound`, `gap`, `boxes` and `reason`.
    details : dict
        What only some models report, such as ``profit``. Each is also an attribute.
    """

    model: str
    status: str
    cost: Any
    columns: Mapping[str, Sequence[Any] | np.ndarray[Any, Any]] = field(default_factory=dict)
    parts: Mapping[str, Any] = field(default_factory=dict)
    checks: Checks = field(default_factory=Checks)
    warnings: list[str] = field(default_factory=list)
    message: str | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    problem: Any = None
    method: str | None = None

    @cached_property
    def schedule(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(dict(self.columns))

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The schedule as a list of plain dictionaries."""
        columns = [to_json(column) for column in self.columns.values()]
        return [dict(zip(self.columns, row, strict=True)) for row in zip(*columns, strict=True)]

    def to_dict(self) -> dict[str, Any]:
        """The result as ``--json`` prints it: plain Python values, with None for NaN."""
        fields = {
            "model": self.model,
            "status": self.status,
            **({"message": self.message} if self.status != "optimal" else {}),
            "cost": self.cost,
            "parts": self.parts,
            **self.details,
            "schedule": self.rows,
            "method": self.method,
            "checks": self.checks,
            "warnings": self.warnings,
        }
        if isinstance(self.cost, sp.Float):
            digits = {name: list(map(str, column)) for name, column in self.columns.items()}
            fields["precise"] = {"cost": str(self.cost), **{"schedule": digits}}
        return dict(to_json(fields))

    @property
    def heading(self) -> str:
        return self.model

    @property
    def truncate(self) -> int | None:
        """The order at which the series were cut, if they were."""
        return self.details.get("truncation", {}).get("order")

    @property
    def objective(self) -> tuple[str, float] | None:
        return ("cost", float(self.cost)) if len(next(iter(self.columns.values()), ())) else None

    def named(self) -> dict[str, Any]:
        return self.rows[0]

    def amounts(self) -> dict[str, Any]:
        return {"cost": self.cost, **self.parts, **self.details}

    def summary(self) -> dict[str, Any]:
        amounts = {"cost": self.cost, **{f"  {name}": v for name, v in self.parts.items()}}
        amounts |= {
            name: v for name, v in self.details.items() if isinstance(v, int | float | sp.Float)
        }
        return {name.replace("_", " "): to_json(v) for name, v in amounts.items()}

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        details = to_json(self.details)
        tables = {
            name: rows
            for name, rows in details.items()
            if isinstance(rows, list) and rows and isinstance(rows[0], dict)
        }
        if "figures" in (cut := details.get("truncation", {})):
            tables[f"truncation at order {cut['order']}"] = [
                {n: v if v is None or n == "figure" else f"{v:.7g}" for n, v in row.items()}
                for row in cut["figures"]
            ]
        return tables

    def remarks(self) -> list[str]:
        notes = []
        if (cost := self.details.get("truncation", {}).get("plan_cost")) is not None:
            notes.append(f"in the exact model this plan costs {cost:.7g}")
        if isinstance(self.cost, sp.Float):
            notes.append(f"cost in full: {self.cost!s}")
        if self.details.get("uniqueness", {}).get("holds"):
            notes.append("the paper's conditions for a unique optimum hold")
        return notes + super().remarks()
