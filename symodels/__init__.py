"""Symbolic-first inventory models: write a model once, and derive, check and solve it."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from symodels import moved  # noqa: F401
from symodels.errors import AccuracyWarning, InputError
from symodels.version import __version__ as __version__

if TYPE_CHECKING:
    from symodels.catalog.audits import verify
    from symodels.catalog.batches import solve_many
    from symodels.catalog.fitting import fit
    from symodels.catalog.loading import load
    from symodels.core.result import Result
    from symodels.models.discounted import DiscountedEPQ
    from symodels.models.finite import FiniteHorizon
    from symodels.models.own import Model
    from symodels.models.own.claims import (
        check_convexity,
        check_formula,
        check_inequality,
        check_solution,
    )
    from symodels.models.own.uncertain import Fuzzy
    from symodels.models.rolling import RollingEOQ
    from symodels.models.seasonal import SeasonalEPQ
    from symodels.models.vmi import VMI
    from symodels.symbolic.phase import Phase, level, t


# Names are imported on first use, so that `symodels --help` need not wait for SymPy.
_HOMES = {
    "DiscountedEPQ": "models.discounted",
    "FiniteHorizon": "models.finite",
    "Fuzzy": "models.own.uncertain",
    "Model": "models.own",
    "Phase": "symbolic.phase",
    "Result": "core.result",
    "RollingEOQ": "models.rolling",
    "SeasonalEPQ": "models.seasonal",
    "VMI": "models.vmi",
    "check_convexity": "models.own.claims",
    "check_formula": "models.own.claims",
    "check_inequality": "models.own.claims",
    "check_solution": "models.own.claims",
    "fit": "catalog.fitting",
    "level": "symbolic.phase",
    "load": "catalog.loading",
    "solve_many": "catalog.batches",
    "t": "symbolic.phase",
    "verify": "catalog.audits",
}
__all__ = [
    "VMI",
    "AccuracyWarning",
    "DiscountedEPQ",
    "FiniteHorizon",
    "Fuzzy",
    "InputError",
    "Model",
    "Phase",
    "Result",
    "RollingEOQ",
    "SeasonalEPQ",
    "check_convexity",
    "check_formula",
    "check_inequality",
    "check_solution",
    "fit",
    "level",
    "load",
    "solve_many",
    "t",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'symodels' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"symodels.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
