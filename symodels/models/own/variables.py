"""The random variables in a user's expressions, as plain symbols with distributions."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import sympy as sp

from symodels.errors import InputError, excerpt
from symodels.models.own.reading import require_fitting
from symodels.models.own.uncertain import Random
from symodels.symbolic.chance import Mean
from symodels.symbolic.phase import Phase, brief, expression


class Variables:
    """Reads expressions, and gathers the `laws` of the `sympy.stats` variables in them."""

    def __init__(self, *declared: Any) -> None:
        self.laws: dict[sp.Symbol, Random] = {}
        for table in filter(None, declared):
            pairs = table.items() if isinstance(table, Mapping) else [(None, None)]
            for symbol, law in pairs:
                if not (isinstance(symbol, sp.Symbol) and isinstance(law, Random)):
                    raise InputError(f"random must map symbols to laws, not {excerpt(table)}.")
                self._add(symbol, law)

    def _add(self, symbol: sp.Symbol, law: Random) -> None:
        require_fitting(symbol, law)
        if self.laws.setdefault(symbol, law) != law:
            raise InputError(f"two different random variables are named {symbol}. Rename one.")
        for other, known in self.laws.items():
            if sp.Tuple(*known.numbers).has(*self.laws):
                raise _dependent(other)

    def reached(self, symbols: set[sp.Symbol]) -> set[sp.Symbol]:
        """The symbols, and those in the distributions of any of them."""
        numbers = (n for symbol, law in self.laws.items() if symbol in symbols for n in law.numbers)
        return symbols | set(sp.Tuple(*numbers).free_symbols)

    def read(self, value: Any, role: str) -> sp.Expr:
        return self.plain(expression(value, role))

    def named(self, given: Any, key: str, role: str) -> dict[str, sp.Expr]:
        if not isinstance(given, Mapping | None):
            raise InputError(f"{key} must map names to expressions, not {excerpt(given)}.")
        return {str(name): self.read(e, f"{role} {name}") for name, e in (given or {}).items()}

    def phases(self, given: Any) -> Any:
        listed = [given] if isinstance(given, Phase) else given
        if "sympy.stats" not in sys.modules or not isinstance(listed, list | tuple):
            return given
        return [p.changed(self.plain) if isinstance(p, Phase) else p for p in listed]

    def plain(self, expr: Any) -> Any:
        """The expression or relation with symbols for its variables, and `Mean` for their means."""
        if "sympy.stats" not in sys.modules:  # then it has none, and importing that is slow
            return expr
        from sympy.stats.rv import RandomSymbol

        if not (found := expr.atoms(RandomSymbol)):
            return expr
        if isinstance(expr, sp.Rel):
            return expr.func(*map(self.plain, expr.args), evaluate=False)
        symbols = {variable: sp.Symbol(variable.symbol.name, real=True) for variable in found}
        for variable, symbol in symbols.items():
            self._add(symbol, _distribution(variable))
        return expr.xreplace(self._means(expr) | symbols)

    def _means(self, expr: sp.Expr) -> dict[sp.Basic, sp.Expr]:
        from sympy import stats

        def mean(f: sp.Basic) -> sp.Expr:
            return Mean(self.plain(f))

        means = {}
        for node in expr.atoms(
            stats.Expectation, stats.Variance, stats.Covariance, stats.Probability
        ):
            if len(node.args) > 1 + isinstance(node, stats.Covariance):
                raise InputError(f"{brief(node)} has a condition. Write it as a ratio of means.")
            first, last = node.args[0], node.args[-1]
            if isinstance(node, stats.Probability):
                means[node] = Mean(sp.Piecewise((1, self.plain(first)), (0, True)))
            elif isinstance(node, stats.Expectation):
                means[node] = mean(first)
            else:
                means[node] = mean((first - mean(first)) * (last - mean(last)))
        return means


def _dependent(name: Any) -> InputError:
    return InputError(
        f"the distribution of {name} depends on a random parameter. They must be independent: "
        "write it as a formula in independent ones."
    )


def _distribution(variable: Any) -> Random:
    law = getattr(variable.pspace, "distribution", None)
    kind = type(law).__name__.removesuffix("Distribution").lower()
    if kind == "compound" or (law is not None and law.has(type(variable))):
        raise _dependent(variable)
    if law is None or kind not in Random.KINDS:
        raise InputError(
            f"the distribution of {variable} is not supported. Use Uniform, Triangular, Beta, "
            "Normal, Exponential or Gamma, or a formula in those, such as exp of a Normal."
        )
    if kind == "triangular":
        return Random(kind, law.a, law.c, law.b)
    return Random(kind, *([1 / law.rate] if kind == "exponential" else law.args))
