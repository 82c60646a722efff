"""The derived expressions in the form that `scipy.optimize` takes."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from symodels.errors import AccuracyWarning, InputError, excerpt, number, suggestion
from symodels.numeric.kernel import Kernel, Values
from symodels.numeric.runtime import FINEST_LEVEL, Array, Rule
from symodels.symbolic.calculus import diff
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.lowering import surveyed
from symodels.symbolic.nodes import free


def require_formulas(model: Declaration) -> None:
    if unknown := sorted({str(call.func) for call in model.value.atoms(AppliedUndef)}):
        raise InputError(
            f"Python needs a formula for {' and '.join(unknown)}. Derive a file or an example."
        )


class Lambdified:
    """A declaration's expressions, each group compiled when it is first asked for.

    Attributes
    ----------
    needs : set of symbols
        Those that need a value, besides the decisions.
    limited : Declaration
        The declaration with its implied constraints too.
    """

    def __init__(self, model: Declaration, implied: tuple[sp.Rel, ...] = ()) -> None:
        require_formulas(model)
        self.model = model
        self.limited = replace(model, constraints=model.constraints + implied) if implied else model
        self.needs = set(free(sp.Tuple(model.value, *self.limited.gaps))) - {*model.decisions}
        self._kernels: dict[str, Kernel] = {}

    def _expressions(self, part: str) -> list[sp.Expr]:
        model, limited = self.model, self.limited
        groups: dict[str, Callable[[], Any]] = {
            "value": lambda: [[model.value, *limited.gaps]],
            "gradient": lambda: [model.gradient],
            "hessian": lambda: model.hessian,
            "conditions": lambda: [model.conditions],
            "jacobian": lambda: limited.jacobian,
            "curvatures": lambda: [
                [diff(entry, x) for entry in row for x in model.decisions]
                for row in limited.jacobian
            ],
        }
        return [surveyed(entry) for row in groups[part]() for entry in row]

    def __call__(self, part: str, values: Values, rule: Rule) -> Array:
        """One group along a first axis. ``value`` is the objective, then each constraint's gap."""
        if part not in self._kernels:
            self._kernels[part] = Kernel(self._expressions(part), part)
        return self._kernels[part].over(values, {}, rule)


def read_numbers(
    given: Mapping[Any, Any], names: Mapping[str, sp.Symbol], needs: Iterable[sp.Symbol]
) -> dict[str, float]:
    """Values by symbol or by name, as floats by the names of their symbols."""
    numbers = {}
    for key, value in given.items():
        if (name := getattr(key, "name", key)) not in names:
            raise InputError(
                f"{excerpt(key)} is not in the formulas. {suggestion(str(key), names)}"
            )
        numbers[names[name].name] = number(value, f"the value of {name}")
    known = {x: name for name, x in list(names.items())[::-1]}
    if missing := sorted(known[x] for x in needs if x.name not in numbers):
        raise InputError(
            f"there is no value for {', '.join(missing)}. Give each one, as in "
            f"lambdify({{{missing[0]!r}: 0}})."
        )
    return numbers


class Functions:
    """A model's objective and its derivatives, as functions of a vector.

    Integrals are refined at each point until the objective and the constraints settle.

    Attributes
    ----------
    decisions : tuple of symbols
        The order of `x`.
    multipliers : tuple of symbols
        What follows the decisions in the argument of `conditions`.
    """

    #: The finest rule of quadrature that is tried. A plot needs less.
    finest = FINEST_LEVEL

    def __init__(
        self,
        lambdified: Lambdified,
        values: dict[str, float],
        bounds: Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]],
    ) -> None:
        self._evaluate, self._values, self._bounds = lambdified, values, bounds
        every = lambdified.model.decisions
        self._free = [i for i, x in enumerate(every) if x.name not in values]
        self._size, self._sign = len(every), -1.0 if lambdified.model.maximize else 1.0
        self._last: tuple[Any, ...] = (None,)
        self.decisions = tuple(every[i] for i in self._free)
        self.multipliers = tuple(lambdified.model.multipliers)

    def _at(self, part: str, x: Any, more: Sequence[sp.Symbol] = ()) -> Array:
        names, x = [s.name for s in (*self.decisions, *more)], np.array(x, float, ndmin=1)
        if len(x) != len(names):
            raise InputError(f"x must hold {', '.join(names)}, but its length is {len(x)}.")
        values = self._values | dict(zip(names, x, strict=True))
        key, last = (x.shape[1:], x[: len(self.decisions)].tobytes()), self._last
        if last[0] != key:
            last = self._last = key, *self._settled(values)
        return last[2].copy() if part == "value" else self._evaluate(part, values, last[1])

    def _settled(self, values: Values) -> tuple[Rule, Array]:
        fine = self._evaluate("value", values, Rule(1))
        for level in range(2, self.finest + 1):
            rough, fine = fine, self._evaluate("value", values, Rule(level))
            with np.errstate(invalid="ignore"):
                if not (np.abs(fine - rough) > 1e-10 * np.abs(fine).max(axis=0)).any():
                    break
        else:
            warnings.warn("The integrals did not settle at this point.", AccuracyWarning, 4)
        return Rule(level), fine

    def fun(self, x: Any) -> Any:
        """What is minimised: the cost, or the profit negated. `x` may have further axes."""
        found = self._sign * self._at("value", x)[0]
        return found if found.ndim else float(found)

    def jac(self, x: Any) -> Array:
        """The gradient of `fun`."""
        return self._sign * self._at("gradient", x)[self._free]

    def hess(self, x: Any) -> Array:
        """The Hessian of `fun`."""
        return self._sign * self._squares("hessian", x)[0]

    def conditions(self, z: Any) -> Array:
        """The first-order conditions, at the decisions and then the multipliers."""
        found = self._at("conditions", z, self.multipliers)
        return np.concatenate([found[self._free], found[self._size :]])

    def _squares(self, part: str, x: Any) -> Array:
        found = self._at(part, x).reshape(-1, self._size, self._size)
        return found[:, self._free][:, :, self._free]

    @cached_property
    def constraints(self) -> list[Any]:
        """A `scipy.optimize.NonlinearConstraint` for each constraint, with its derivatives."""
        from scipy.optimize import NonlinearConstraint

        def constraint(k: int, relation: sp.Rel) -> NonlinearConstraint:
            return NonlinearConstraint(
                lambda x: self._at("value", x)[1 + k : 2 + k],
                0.0 if relation.rel_op == "==" else -np.inf,
                0.0,
                jac=lambda x: self._at("jacobian", x)[k * self._size :][self._free][None],
                hess=lambda x, weight: weight[0] * self._squares("curvatures", x)[k],
            )

        return [constraint(*pair) for pair in enumerate(self._evaluate.limited.constraints)]

    @cached_property
    def bounds(self) -> Any:
        """The decisions' ranges, as `scipy.optimize.Bounds`."""
        from scipy.optimize import Bounds

        def end(expr: sp.Expr) -> float:
            known = {s: self._values.get(s.name, s) for s in expr.free_symbols}
            return number(expr.xreplace(known), f"the bound {expr}", infinite=True)

        pairs = [self._bounds.get(x, (-sp.oo, sp.oo)) for x in self.decisions]
        return Bounds([end(lo) for lo, _ in pairs], [end(hi) for _, hi in pairs])
