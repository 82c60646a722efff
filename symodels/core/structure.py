"""A model compiled once for the shapes of its formulas, whatever their numbers."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy as sp

from symodels.inputs.keys import Function, Key, Number
from symodels.numeric.kernel import Kernel
from symodels.numeric.survey import Survey, Surveyor
from symodels.symbolic.calculus import diff
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.formula import Formula
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Held, substitute
from symodels.symbolic.phase import t

Declare = Callable[[SimpleNamespace], Declaration]


def symbol(name: str) -> sp.Symbol:
    """The symbol for a key, a slot or a time in compiled code."""
    return sp.Symbol(name, real=True)


class Structure:
    """A declaration and the functions compiled from it, each when first needed.

    Attributes
    ----------
    inputs : namespace
        What the declaration is made from: a symbol for each number and time, a Python
        function for each formula, and None for each absent key.
    """

    def __init__(
        self, declare: Declare, keys: Sequence[Key], read: Mapping[str, Any], times: Sequence[str]
    ) -> None:
        self._declare = declare
        self._kernels: dict[Any, Kernel] = {}
        self._surveyors: dict[str, Surveyor] = {}
        self.survey = lru_cache(256)(self._survey)
        inputs: dict[str, Any] = {name: symbol(name) for name in times}
        for key in keys:
            if isinstance(key, Function) and read[key.name] is not None:
                inputs[key.name] = _function(key, read[key.name])
            elif isinstance(key, Number):
                inputs[key.name] = None if read[key.name] is None else symbol(key.name)
        self.inputs = SimpleNamespace(**inputs)

    @cached_property
    def declaration(self) -> Declaration:
        return self._declare(self.inputs)

    def kernel(self, recipe: Callable[..., Sequence[sp.Expr]], *args: Any) -> Kernel:
        """The compiled form of ``recipe(self, *args)``, a list of expressions."""
        if (recipe, args) not in self._kernels:
            expressions = [lower(sp.S(expr)) for expr in recipe(self, *args)]
            self._kernels[recipe, args] = Kernel(expressions, recipe.__name__.strip("_"))
        return self._kernels[recipe, args]

    def surveyor(self, name: str) -> Surveyor:
        if name not in self._surveyors:
            others = [self.inputs.demand(t)] if name == "production" else []
            self._surveyors[name] = Surveyor(self.formula(name, t, *others), t)
        return self._surveyors[name]

    @np.errstate(all="ignore")
    def _survey(
        self, name: str, values: tuple[tuple[str, float], ...], lo: float, hi: float
    ) -> Survey:
        return self.surveyor(name)(dict(values), lo, hi)

    def formula(self, name: str, *args: sp.Expr) -> sp.Expr:
        """A key's formula at the given arguments, in the working form."""
        value = getattr(self.inputs, name)(*args)
        return value.args[0] if isinstance(value, Held) else value


def _function(key: Function, formula: Formula) -> Callable[..., sp.Expr]:
    if formula.is_constant:
        return lambda *_: symbol(key.name)
    variables = [sp.Dummy(name, real=True) for name in key.variables]
    slots = [symbol(key.slot(i)) for i in range(len(formula.slots))]
    template = formula.template(slots, dict(zip(key.variables, variables, strict=True)))
    return partial(_call, template, variables, key.name == "demand")


def _call(template: sp.Expr, variables: list[sp.Dummy], hold: bool, *args: sp.Expr) -> sp.Expr:
    # Demand is held in one piece so that it factors out of the conditions, as f(t) does.
    value = substitute(template, dict(zip(variables, map(sp.S, args), strict=True)))
    return Held(value) if hold else value


def figures(structure: Structure) -> list[sp.Expr]:
    """The cost's parts, then the outputs."""
    model = structure.declaration
    return [*model.parts.values(), *model.outputs.values()]


def derivatives(structure: Structure) -> list[sp.Expr]:
    """The objective, its gradient, and its Hessian row by row."""
    model = structure.declaration
    return [model.value, *model.gradient, *(entry for row in model.hessian for entry in row)]


def jacobian_of(
    structure: Structure, expressions: tuple[sp.Expr, ...], names: tuple[str, ...]
) -> list[sp.Expr]:
    """The derivatives of some expressions in the named symbols, row by row."""
    return [diff(expr, symbol(name)) for expr in expressions for name in names]


def phase_level(structure: Structure, name: str) -> list[sp.Expr]:
    """A phase's start, its end, and its level at `t`."""
    phase = structure.declaration.phases[name]
    return [phase.start, phase.end, phase.at(t)]


def formula_value(structure: Structure, name: str, variables: tuple[str, ...]) -> list[sp.Expr]:
    return [structure.formula(name, *map(symbol, variables))]
