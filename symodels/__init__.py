"""Symbolic-first inventory models: write a model once, and derive, check and solve it."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from symodels.errors import AccuracyWarning, InputError

if TYPE_CHECKING:
    from symodels.core.result import Result
    from symodels.files.problems import load
    from symodels.models.finite import FiniteHorizon
    from symodels.models.rolling import RollingEOQ
    from symodels.symbolic.phase import Phase, level, t

__version__ = "0.1.0"

# Names are imported on first use, so that `symodels --help` need not wait for SymPy.
_HOMES = {
    "DiscountedEPQ": "models.discounted",
    "Model": "models.own",
    "SeasonalEPQ": "models.seasonal",
    "VMI": "models.vmi",
    "check_convexity": "proofs",
    "check_formula": "proofs",
    "check_solution": "proofs",
    "fit": "analysis.fitting",
    "solve_many": "analysis.batch",
    "verify": "proofs",
    "FiniteHorizon": "models.finite",
    "Phase": "symbolic.phase",
    "Result": "core.result",
    "RollingEOQ": "models.rolling",
    "level": "symbolic.phase",
    "load": "files.problems",
    "t": "symbolic.phase",
}
__all__ = [
    "AccuracyWarning",
    "FiniteHorizon",
    "InputError",
    "Phase",
    "Result",
    "RollingEOQ",
    "level",
    "load",
    "t",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'symodels' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"symodels.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
