"""What solving a problem returns."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from symodels.numeric.checks import LIMITS, Checks

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Result:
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

    def __post_init__(self) -> None:
        if self.status in ("optimal", "partial") and (failed := self.checks.failed):
            found = (
                f"{name} is {self.checks[name]:.2g} (limit {LIMITS[name]:g})" for name in failed
            )
            reason = f"Do not rely on this plan, since its checks fail: {', '.join(found)}."
            message = f"{reason} {self.message or ''}".strip()
            vars(self).update(
                status="inaccurate", message=message, warnings=[*self.warnings, message]
            )

    def doubted(self, reason: str) -> Result:
        """This result as ``inaccurate``, for a reason that the checks do not see."""
        return replace(self, status="inaccurate", message=reason, warnings=[*self.warnings, reason])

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

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the stock and the backlog over time, on new axes unless `ax` is given."""
        from symodels.report.plots import plot_result

        return plot_result(self, ax)

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("details", ()):
            return self.details[name]
        raise AttributeError(f"Result has no attribute {name!r}")

    def __repr__(self) -> str:
        from symodels.report.text import result_text

        return result_text(self)


def to_json(value: Any) -> Any:
    """Plain Python values that JSON can hold, with None for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float | sp.Float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(name): to_json(item) for name, item in value.items()}
    return [to_json(item) for item in value] if isinstance(value, list | tuple) else value
