"""A season's demand from its sales: the rows as rates, the ramp, and how well it fits."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from symodels.analysis.fitting.calendar import UNITS, unit
from symodels.analysis.fitting.history import History, Totals
from symodels.analysis.fitting.ramp import Ramp, Rates, best_ramp
from symodels.analysis.fitting.rates import (
    LEAST_DATES,
    intervals,
    weekly_pattern,
    whole_rows,
)
from symodels.analysis.fitting.sales import figure
from symodels.errors import InputError
from symodels.files.tables import Array

if TYPE_CHECKING:
    import pandas as pd

#: With fewer periods than this, the quality is measured on the rows themselves.
_LEAST_PERIODS = 8


@dataclass(frozen=True, eq=False, repr=False)
class SeasonFit:
    """A ramp fitted to sales.

    Attributes
    ----------
    demand : str
        The formula in `t`, for any model's `demand`.
    mu, gamma, horizon : float
        The start and the end of the plateau, and the end of the last row.
    r_squared, rmse : float
        Of the sales in each unit of time against the formula.
    start : datetime.date
        The day on which t = 0.
    per : str
        The unit of time.
    points : pandas.DataFrame
        The `observed` and `fitted` rates at each `t`, and the `coverage` of its period by rows.
    warnings : list of str
    totals : Totals
        The file's total beside the fitted one, and what was left out.
    """

    column: str
    start: date
    per: str
    horizon: float
    r_squared: float
    rmse: float
    points: pd.DataFrame
    warnings: list[str]
    _ramp: Ramp
    _rows: str
    totals: Totals | None = None

    @property
    def ramp(self) -> Ramp:
        return self._ramp

    @property
    def demand(self) -> str:
        return self._ramp.formula

    @property
    def mu(self) -> float:
        return self._ramp.mu

    @property
    def gamma(self) -> float:
        return self._ramp.gamma

    def to_dict(self) -> dict[str, Any]:
        """The fit as ``--json`` prints it."""
        ramp = self._ramp
        return {
            **{
                n: getattr(self, n)
                for n in ("demand", "mu", "gamma", "horizon", "r_squared", "rmse")
            },
            "plateau": ramp.level,
            "rise": ramp.rise if ramp.up else None,
            "decline": ramp.fall if ramp.down else None,
            "start": self.start.isoformat(),
            "per": self.per,
            **(self.totals.to_dict() if self.totals else {"column": self.column}),
            "warnings": self.warnings,
        }

    def facts(self) -> dict[str, str]:
        def at(t: float) -> str:
            day = np.datetime64(self.start) + np.timedelta64(round(t * UNITS[self.per]), "D")
            return f"{t:.4g} ({day})"

        found = self.to_dict()
        return {
            "demand": self.demand,
            "t": f"{self.per}s from {self.start}, up to the horizon {self.horizon:.6g}",
            "rise": found["rise"] or "none",
            "plateau": f"{found['plateau']:.6g} a {self.per}, from mu = {at(self.mu)} "
            f"to gamma = {at(self.gamma)}",
            "decline": found["decline"] or "none",
            "quality": f"R-squared {self.r_squared:.3f}, RMS error {self.rmse:.4g} a {self.per}",
            "data": f"{self.column}, {self._rows}",
            **(self.totals.facts() if self.totals else {}),
        }

    def __repr__(self) -> str:
        facts = [f"{name:9}{text}" for name, text in self.facts().items()]
        return "\n".join([*facts, *(textwrap.fill(f"warning: {w}", 100) for w in self.warnings)])


def fit_season(history: History, per: str) -> SeasonFit:
    per, notes, step = unit(per, "--per"), list(history.notes), history.step
    known, left_out = ~np.isnan(history.sold[0]), list(history.left_out)
    days, totals = history.days[known], history.sold[0, known]
    if len(days) < LEAST_DATES:
        raise InputError(f"a ramp needs sales on {LEAST_DATES} dates or more, not {len(days)}.")
    if totals.sum() <= 0:
        raise InputError(f"the column {history.column} has no sales in all for those dates.")
    lo, hi, start = intervals(days, step, per)
    pattern = weekly_pattern(days, totals, notes) if step == (1, "D") else np.ones(len(days))
    exposure = (hi - lo) * pattern
    data = Rates(lo, hi, totals / np.where(exposure > 0, exposure, 1), exposure * pattern)
    if step != (1, "D"):
        whole = whole_rows(data, days, step, notes)
        for day, amount in zip(days[~whole], totals[~whole], strict=True):
            left_out.append(f"the part of a period at {day} ({figure(amount)})")
        data, totals, exposure = Rates(*(v[whole] for v in data)), totals[whole], exposure[whole]
    horizon = float(f"{data.hi[-1]:.10g}")
    ramp = best_ramp(data, horizon).rounded(horizon)
    points = _points(ramp, data, totals, exposure)
    weight, observed = points.coverage.to_numpy(), points.observed.to_numpy()
    errors = observed - points.fitted.to_numpy()
    error = float(np.average(errors**2, weights=weight))
    spread = float(
        np.average((observed - np.average(observed, weights=weight)) ** 2, weights=weight)
    )
    floor = (1e-5 * ramp.level) ** 2
    r_squared = 1 - error / spread if spread > floor else float(error <= floor)
    notes += _doubts(ramp, r_squared, errors * np.sqrt(weight), days, per)
    covered = float(np.sum(data.hi - data.lo) / horizon)
    is_gappy = covered < 0.995
    other = f"{'about ' * (step[1] == 'N')}{step[0]} {'months' if step[1] == 'M' else 'days'}"
    length = {(1, "D"): "a day", (7, "D"): "a week", (1, "M"): "a month"}.get(step, other)
    text = f"{len(totals):,} rows of {length} each"
    text += f"; {1 - covered:.0%} of the time is missing" * is_gappy
    fitted = horizon * float(ramp.mean(np.zeros(1), np.array([horizon]))[0])
    account = Totals(history.column, history.total, float(totals.sum()), fitted, left_out)
    cause = "Look at the plot."
    if is_gappy:
        cause = "The curve also covers the dates without a figure."
    elif np.ptp(pattern) and len(days) % 7:
        cause = "The curve is that of an average weekday, and the dates are no whole weeks."
    notes += account.gap(cause)
    return SeasonFit(
        history.column,
        start,
        per,
        horizon,
        r_squared,
        error**0.5,
        points,
        notes,
        ramp,
        text,
        account,
    )


def _points(ramp: Ramp, data: Rates, totals: Array, exposure: Array) -> pd.DataFrame:
    """The sales and the ramp in each unit of time, both over just the days that have rows."""
    import pandas as pd

    width, middle = data.hi - data.lo, (data.lo + data.hi) / 2
    periods = np.unique(np.floor(middle), return_inverse=True)[1]
    if width.max() > 0.99 or periods[-1] + 1 < _LEAST_PERIODS:
        periods, exposure = np.arange(len(width)), width
    fitted = exposure * ramp.mean(data.lo, data.hi)
    time, sold, expected, moment = (
        np.bincount(periods, v) for v in (exposure, totals, fitted, exposure * middle)
    )
    seen = time > 0
    columns = {"t": moment, "observed": sold, "fitted": expected}
    rates = {name: values[seen] / time[seen] for name, values in columns.items()}
    return pd.DataFrame({**rates, "coverage": time[seen] / time.max()})


def _doubts(ramp: Ramp, r_squared: float, errors: Array, days: Array, per: str) -> list[str]:
    doubts = []
    is_long = (days[-1] - days[0]).astype(int) > 500
    mend = "Choose one season with --from and --to." if is_long else "Look at the plot."
    mend += " Days are noisy; try --per week." * (per == "day" and len(errors) > 60 and not is_long)
    if r_squared < 0.5:
        doubts.append(
            f"A ramp describes these sales badly: it explains {max(r_squared, 0):.0%} of their "
            f"variation. {mend}"
        )
    elif r_squared < 0.9 and errors[1:] @ errors[:-1] > max(0.5, 3 / len(errors) ** 0.5) * (
        errors @ errors
    ):
        doubts.append(
            "A ramp describes these sales badly: they stay above or below it for long stretches, "
            f"as with a second peak. {mend}"
        )
    if lacking := [
        name for name, value in (("rise", ramp.up), ("decline", ramp.down)) if not value
    ]:
        doubts.append(f"The sales show no {' and no '.join(lacking)} between these dates.")
    if len(days) < 2 * LEAST_DATES:
        doubts.append(f"Only {len(days)} dates fix the ramp's five numbers; do not rely on them.")
    return doubts
