"""What solving a problem returns."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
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

    def plot(
        self, kind: str | None = None, ax: Axes | None = None, *, cycle: int | None = None
    ) -> Axes:
        """Draw the plan, on new axes unless `ax` is given.

        Parameters
        ----------
        kind : str, optional
            ``"stock"``, the default: stock and backlog over time, with demand and its phases.
            ``"deliveries"``, the default of `vmi`: deliveries and the simulated stock band.
            ``"cost"``: the cost around the optimum, with the case boundaries.
            ``"orders"``: the least cost for each number of orders or visits.
            ``"strategies"``: the policies, cases or visit days compared.
            ``"tornado"``: how the cost moves with each input.
        ax : matplotlib.axes.Axes, optional
        cycle : int, optional
            The cycle that ``"cost"`` shows, counted from 1.
        """
        from symodels.report.plots import plot_result

        return plot_result(self, kind, ax, cycle)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        case: str | int | None = None,
        vary: str | Iterable[str] | None = None,
        by: float | Iterable[float] = (-50, -25, 25, 50),
    ) -> None:
        """Write the inputs, plan, plots, checks, sensitivity and derivation as one HTML file.

        Parameters
        ----------
        path : str or path
        title : str, optional
            By default the name of the problem's file.
        case : str or int, optional
            As in `Problem.derive`.
        vary, by : optional
            As in `Problem.sensitivity`.
        """
        from symodels.report.page import write_report

        write_report(self, path, title=title, case=case, vary=vary, by=by)

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("details", ()):
            return self.details[name]
        raise AttributeError(f"Result has no attribute {name!r}")

    def __repr__(self) -> str:
        from symodels.report.text import result_text

        return result_text(self)

    def _repr_html_(self) -> str:
        from symodels.report.markup import result_html

        return result_html(self)


def to_json(value: Any) -> Any:
    """Plain Python values that JSON can hold, with None for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float | sp.Float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(name): to_json(item) for name, item in value.items()}
    return [to_json(item) for item in value] if isinstance(value, list | tuple) else value
