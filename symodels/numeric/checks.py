"""The checks that every result carries."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from symodels.numeric.runtime import Array

#: The most that each check may be; curvature may be no less than its entry.
LIMITS = {
    "residual": 1e-7,
    "curvature": -1e-7,
    "feasibility": 1e-9,
    "stock_balance": 1e-8,
    "quadrature_error": 1e-9,
}


@dataclass(frozen=True, eq=False)
class Checks(Mapping[str, Any]):
    """Measures of a plan, free of units and computed afresh from the plan alone.

    It also reads as a mapping, which has ``"passed"`` too. A measure that does not apply is None.

    Attributes
    ----------
    residual : float
        How far the optimality conditions are from holding.
    curvature : float
        The least eigenvalue of the Hessian on the free directions, scaled to a unit diagonal.
    feasibility : float
        The worst violation of a constraint.
    stock_balance : float
        Units received less units sold and decayed, relative to the units received.
    quadrature_error : float
        The relative change of the figures under a finer rule of integration.
    """

    residual: float | None = None
    curvature: float | None = None
    feasibility: float | None = None
    stock_balance: float | None = None
    quadrature_error: float | None = None

    @property
    def failed(self) -> list[str]:
        """The names of the checks that fail. NaN fails."""
        return [name for name in LIMITS if not holds(name, getattr(self, name))]

    @property
    def passed(self) -> bool:
        return not self.failed

    def __getitem__(self, name: str) -> Any:
        if name != "passed" and name not in LIMITS:
            raise KeyError(name)
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return iter(["passed", *LIMITS])

    def __len__(self) -> int:
        return len(LIMITS) + 1


def holds(name: str, value: Any) -> Any:
    """Whether a check holds, for one value or an array of them."""
    if value is None:
        return True
    return value >= LIMITS[name] if name == "curvature" else value <= LIMITS[name]


@np.errstate(all="ignore")
def relative(error: Array, size: Any) -> Array:
    """The size of each error against a reference; 0 where there is no error at all."""
    return np.where(error == 0, 0.0, np.abs(error / size))


def worst(errors: Array) -> float:
    """The largest error, NaN if any is."""
    return float(np.maximum.reduce(errors, None, initial=0.0))


def least_curvature(hessians: Array, floor: Any = 0.0) -> Array:
    """The least eigenvalue of each matrix in the last two axes, scaled to a unit diagonal.

    `floor` is added to the diagonal's size, so that a flat direction counts as 0, not as noise.
    """
    size = np.sqrt(np.abs(np.diagonal(hessians, axis1=-2, axis2=-1)) + np.abs(floor))
    size = np.where(size > 0, size, 1.0)
    with np.errstate(all="ignore"):
        scaled = hessians / size[..., :, None] / size[..., None, :]
    finite = np.asarray(np.isfinite(scaled).all(axis=(-2, -1)))
    least = np.linalg.eigvalsh(np.where(finite[..., None, None], scaled, 0.0))[..., 0]
    return np.where(finite, least, math.nan)
