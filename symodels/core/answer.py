"""What every result shares: its status, its display, its plots and its report."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from symodels.numeric.checks import LIMITS
from symodels.numeric.rigorous.certificate import Certificate
from symodels.numeric.runtime import unraised
from symodels.report.markup import result_html
from symodels.report.plots import plot_result
from symodels.report.text import result_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


if TYPE_CHECKING:
    from symodels.contract import Solution
else:  # the protocol's properties would keep subclasses from having fields of those names
    Solution = object


class Answer(Solution):
    """The base of the results, which are frozen dataclasses. It meets `contract.Solution`.

    A subclass has the contract's attributes, and implements the methods that raise.
    """

    def __post_init__(self) -> None:
        if self.status in ("optimal", "partial", "at_bound") and (failed := self.checks.failed):
            found = (
                f"{name} is {self.checks[name]:.2g} (limit {LIMITS[name]:g})" for name in failed
            )
            reason = f"Do not rely on this plan, since its checks fail: {', '.join(found)}."
            message = f"{reason} {self.message or ''}".strip()
            vars(self).update(
                status="inaccurate", message=message, warnings=[*self.warnings, message]
            )

    def doubted(self, reason: str) -> Self:
        """This result as ``inaccurate``, for a reason that the checks do not see."""
        return self._replace(status="inaccurate", message=reason, warnings=[*self.warnings, reason])

    @property
    def certificate(self) -> Certificate | None:
        """What ``solve(certify=True)`` proved, or None if that was not asked."""
        return vars(self).get("details", {}).get("certificate")

    def certified(self, certificate: Certificate) -> Self:
        """This result with a certificate, which proves nothing of a plan that is in doubt."""
        if certificate.proved and self.status == "inaccurate":
            certificate = Certificate(certificate, proved=False, reason="the plan is inaccurate")
        return self._replace(details={**self.details, "certificate": certificate})

    def of(self, problem: Any) -> Self:
        """This result as that of a problem; with None it is small enough to send or to keep."""
        return self._replace(problem=problem)

    def _replace(self: Any, **changes: Any) -> Any:
        return replace(self, **changes)

    @property
    def heading(self) -> str:
        """The model's name."""
        raise NotImplementedError

    @property
    def objective(self) -> tuple[str, float] | None:
        """The word ``cost`` or ``profit``, and its value; None if there is no plan."""
        raise NotImplementedError

    def named(self) -> dict[str, Any]:
        """What the derived formulas need of the plan, by name."""
        raise NotImplementedError

    def amounts(self) -> dict[str, Any]:
        """The figures of a row of a batch, the objective first."""
        raise NotImplementedError

    def summary(self) -> dict[str, Any]:
        """The same figures under the labels that people read."""
        raise NotImplementedError

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """The tables that only some results have, by heading."""
        return {}

    def remarks(self) -> list[str]:
        """What is said of a result besides its message and its checks."""
        notes = [f"warning: {w}" for w in self.warnings if w != self.message]
        if self.certificate is None:
            return notes
        if self.objective is None:
            return [f"no certificate: {self.certificate.reason}", *notes]
        scope = "in the truncated model, " * bool(self.truncate)
        return [scope + self.certificate.sentence(self.objective[0]), *notes]

    @unraised()
    def plot(
        self, kind: str | None = None, ax: Axes | None = None, *, cycle: int | None = None
    ) -> Axes:
        """Draw the plan, on new axes unless `ax` is given.

        Parameters
        ----------
        kind : str, optional
            By default the first of these that the model has.
            ``"stock"``: the levels over time.
            ``"deliveries"``: deliveries and the simulated stock band.
            ``"cost"``: the cost around the optimum, with the case boundaries.
            ``"orders"``: the least cost for each number of orders or visits.
            ``"strategies"``: the policies, cases or visit days compared.
            ``"tornado"``: how the cost moves with each input.
        ax : matplotlib.axes.Axes, optional
        cycle : int, optional
            The cycle that ``"cost"`` shows, counted from 1.
        """
        if hasattr(kind, "fill_between") and ax is None:
            kind, ax = None, kind
        return plot_result(self, kind, ax, cycle)

    @unraised()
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
            return vars(self)["details"][name]
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __repr__(self) -> str:
        return result_text(self)

    def _repr_html_(self) -> str:
        return result_html(self)
