"""What solving a model of one's own returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import sympy as sp

from symodels.core.answer import Answer
from symodels.errors import InputError
from symodels.files.plain import to_json
from symodels.models.own.compiled import Compiled, kernel, level_of, value_of
from symodels.models.own.reading import by_name, require_usable, require_values
from symodels.numeric.checks import Checks
from symodels.numeric.point import Point
from symodels.numeric.runtime import Array, Rule, unraised
from symodels.symbolic.phase import Phase, brief, expression

if TYPE_CHECKING:
    import pandas as pd


#: The columns that sensitivity tables and batches have of their own.
_COLUMNS = ("id", "parameter", "change", "setting", "status", "case", "message", "warnings")
_MOST_ROWS = 8
_UNCERTIFIED = "the best found, not proved global: certify=True or --certify looks for a proof"


class BySymbol(dict[sp.Symbol, Any]):
    """A dictionary keyed by symbols, which also answers to their names."""

    def __missing__(self, key: Any) -> Any:
        for symbol, value in self.items():
            if symbol.name == key:
                return value
        raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        return any(key in (symbol, symbol.name) for symbol in self)

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


class Optimum(NamedTuple):
    """A local optimum, or the best point of a regime."""

    value: float
    decisions: BySymbol
    regime: str | None

    def to_dict(self) -> dict[str, Any]:
        return {**self._asdict(), "decisions": to_json(self.decisions)}


@dataclass(frozen=True, eq=False, repr=False)
class ModelResult(Answer):
    """The optimum of a `Model`, with its checks.

    Attributes
    ----------
    status : str
        ``optimal``; ``at_bound`` if only the box holds the optimum in; ``unbounded``;
        ``infeasible``; or ``inaccurate`` if the checks fail.
    value : float or None
        The cost or the profit.
    decisions, parameters, outputs : dict
        By symbol or by name.
    multipliers : dict
        For each constraint, how fast the objective improves as it is relaxed.
    regime : str or None
        The conditions that select the objective's formula at the optimum.
    regimes : list of Optimum
        The best point of each regime, best first.
    local_optima : list of Optimum
        The other local optima that were found, best first.
    checks : Checks
    warnings : list of str
    message : str or None
        Why the status is not ``optimal``.
    certificate : dict or None
        With `certify`: `proved`, `bound`, `gap`, `boxes` and `reason`.
    details : dict
        What only some results have. Each is also an attribute.
    """

    status: str
    value: Any = None
    decisions: BySymbol = field(default_factory=BySymbol)
    parameters: BySymbol = field(default_factory=BySymbol)
    outputs: Mapping[str, Any] = field(default_factory=dict)
    multipliers: Mapping[sp.Rel, float] = field(default_factory=dict)
    regime: str | None = None
    regimes: list[Optimum] = field(default_factory=list)
    local_optima: list[Optimum] = field(default_factory=list)
    checks: Checks = field(default_factory=Checks)
    warnings: list[str] = field(default_factory=list)
    message: str | None = None
    model: Any = None
    truncate: int | None = None
    point: Point | None = None
    problem: Any = None
    details: Mapping[str, Any] = field(default_factory=dict)

    heading, method = "own", "search"
    columns: ClassVar[Mapping[str, Any]] = {}
    rows: ClassVar[list[dict[str, Any]]] = []

    @property
    def objective(self) -> tuple[str, float] | None:
        goal = "profit" if self.model and self.model.declaration.maximize else "cost"
        return None if self.value is None else (goal, float(self.value))

    def named(self) -> dict[str, float]:
        if self.value is None:
            raise InputError(f"the result is {self.status} and has no plan. {self.message}")
        return {s.name: float(value) for s, value in (self.parameters | self.decisions).items()}

    @property
    def _figures(self) -> dict[Any, Any]:
        numbers = {name: v for name, v in self.details.items() if isinstance(v, float)}
        return {**self.decisions, **self.outputs, **numbers}

    def amounts(self) -> dict[str, Any]:
        figures = {"value": self.value, **self._figures}.items()
        return {str(name) + "_" * (str(name) in _COLUMNS): value for name, value in figures}

    def summary(self) -> dict[str, Any]:
        assert self.objective
        figures = self._figures
        goal = self.objective[0] + " (objective)" * (self.objective[0] in map(str, figures))
        return _cells({goal: self.value, **figures})

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        def rows(optima: list[Optimum]) -> list[dict[str, Any]]:
            found = ({"regime": o.regime, "value": o.value, **o.decisions} for o in optima)
            return [_cells(row) for row in found][:_MOST_ROWS]

        held = [(self._text(c), weight) for c, weight in self.multipliers.items() if weight]
        tables = {
            "active constraints": [_cells({"constraint": c, "multiplier": m}) for c, m in held],
            "best in each regime": rows(self.regimes) * (len(self.regimes) > 1),
            "other local optima": rows(self.local_optima),
        }
        return {heading: table for heading, table in tables.items() if table}

    def _text(self, constraint: sp.Rel) -> str:
        return str(self.model.names.text(constraint)) if self.model else brief(constraint)

    def remarks(self) -> list[str]:
        unasked = self.certificate is None and self.value is not None
        return [_UNCERTIFIED] * unasked + super().remarks()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"details": {}} | state)
        if "problem" not in state and self.model:  # format version 1
            vars(self)["problem"] = self.model.bind(self.parameters)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "point": None}

    @property
    def _mesh(self) -> Array:
        return self.point.piece.rule.mesh if self.point else np.empty(0)

    @unraised()
    def evaluate(self, expr: Any) -> float:
        """An expression at the optimum, such as the order quantity ``stock.at(0)``."""
        expr, values = expression(expr, "what is evaluated"), self.named()
        symbols, known = _usable_symbols(expr), self.parameters | self.decisions
        by_name({*symbols, *known})
        require_values(symbols, known, [])
        return value_of(expr, values, self._mesh)

    def curves(self, points: int = 200) -> Iterator[tuple[str, Array, Array]]:
        """Each phase that applies, with times across it and its levels then."""
        compiled: Compiled = self.model.compiled(self.truncate)
        plans: list[Mapping[str, float]] = [self.named(), *compiled.terms(self.named())]
        phases: list[tuple[str, Phase, Mapping[str, float]]] = []
        for values in plans:
            once = {name for name, _, plan in phases if plan is plans[0]}
            phases += [
                (n, p, values) for n, p in compiled.phases_at(values).items() if n not in once
            ]
        if not phases:
            raise InputError(
                "no phase is known to this model, or a symbol of each has no value. After doit or "
                "simplify, pass them as Model(..., phases=[...])."
            )
        for name, phase, values in phases:
            start, end = kernel(phase.start, phase.end)(values, Rule(2))
            if start < end:
                times = np.linspace(start, end, points)
                found = level_of(phase).over({"t": times}, values, Rule(2, self._mesh))
                yield name, times, found[0]

    @unraised()
    def levels(self, points: int = 200) -> pd.DataFrame:
        """The levels at the optimum, with the columns ``phase``, ``t`` and ``level``."""
        import pandas as pd

        curves = self.curves(points)
        frames = [pd.DataFrame({"phase": name, "t": x, "level": y}) for name, x, y in curves]
        return pd.concat(frames, ignore_index=True)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain Python values that JSON can hold."""
        fields = {
            "status": self.status,
            **({"message": self.message} if self.status != "optimal" else {}),
            "value": self.value,
            "decisions": self.decisions,
            "parameters": self.parameters,
            "outputs": self.outputs,
            "multipliers": [
                {"constraint": self._text(constraint), "multiplier": multiplier}
                for constraint, multiplier in self.multipliers.items()
            ],
            "regime": self.regime,
            "regimes": [optimum.to_dict() for optimum in self.regimes],
            "local_optima": [optimum.to_dict() for optimum in self.local_optima],
            **self.details,
            "checks": self.checks,
            "warnings": self.warnings,
        }
        if isinstance(self.value, sp.Float):
            digits = {symbol: str(value) for symbol, value in self.decisions.items()}
            fields["precise"] = {"value": str(self.value), "decisions": digits}
        return dict(to_json(fields))


def _cells(row: Mapping[Any, Any]) -> dict[str, str]:
    cells = {str(name): v for name, v in row.items() if v is not None}
    return {name: f"{v:.7g}" if isinstance(v, float) else str(v) for name, v in cells.items()}


@lru_cache(256)
def _usable_symbols(expr: sp.Expr) -> frozenset[sp.Symbol]:
    """Cached, since SymPy rebuilds every integral to find its symbols."""
    require_usable(expr, "the expression")
    return frozenset(expr.free_symbols)
