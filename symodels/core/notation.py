"""A problem in its paper's symbols, for derivations."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import sympy as sp

from symodels.derivation.formulas import Derivation
from symodels.inputs.checked import Inputs
from symodels.inputs.keys import Function, Key, Number
from symodels.symbolic.cases import Case
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.document import Section
from symodels.symbolic.formula import Formula, finite_value, parameter
from symodels.symbolic.grammar import Tree
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Held
from symodels.symbolic.phase import t

#: The paper's ramp with unknown flanks, as `Notation` shows demand when a case asks for it.
MU, GAMMA = sp.symbols("mu gamma", positive=True)
RAMP_PIECES = (sp.Function("g")(t), sp.Function("g")(MU), sp.Function("h")(t))


#: Sections of a model's own, made from its declaration.
Remarks = Callable[[Declaration], list[Section]]


@dataclass(frozen=True, eq=False, repr=False)
class Remarked(Derivation):
    """A derivation that prints a model's own sections after the first-order conditions."""

    remarks: Remarks = lambda _: []

    def sections(self) -> list[Section]:
        sections = super().sections()
        at = next((i for i, s in enumerate(sections) if "Hessian" in s.heading), len(sections))
        return [*sections[:at], *self.remarks(self.general), *sections[at:]]


class Notation:
    """The inputs of a declaration under the paper's names.

    With no input `given`, it is the paper's own model, with undefined functions.

    Attributes
    ----------
    inputs : namespace
        What `OdeProblem.declare` takes.
    """

    def __init__(
        self, model: str, keys: Sequence[Key], times: Mapping[str, str], given: Inputs | None
    ) -> None:
        self.model, self.given = model, given
        self.symbols: dict[str, sp.Expr] = {}
        self.definitions: dict[sp.Expr, sp.Expr] = {}
        self.values: dict[sp.Symbol, float] = {}
        formulas = self.given.read.values() if self.given else ()
        self._taken = {name for f in formulas if isinstance(f, Formula) for name in f.parameters}
        inputs = {name: self._symbol(name, paper) for name, paper in times.items()}
        for key in keys:
            if isinstance(key, Number) and key.symbol and key.name not in inputs:
                inputs[key.name] = self._input(key)
        self.inputs = SimpleNamespace(**inputs)
        if self.given:
            known = self.given.parameters
            self.values |= {parameter(n): known[n] for n in sorted(self._taken & known.keys())}

    def _name(self, name: str, paper: str) -> str:
        """The paper's symbol, unless one of the user's parameters is called that."""
        while paper in self._taken:
            paper, name = name, f"{name}_"
        return paper

    def _symbol(self, name: str, paper: str, positive: bool = False) -> sp.Symbol:
        assumptions = {"positive": True} if positive else {"real": True}
        self.symbols[name] = sp.Symbol(self._name(name, paper), **assumptions)
        return self.symbols[name]

    def _input(self, key: Number) -> Any:
        formula = self.given.read[key.name] if self.given else None
        if self.given and formula is None:
            return None
        if isinstance(key, Function) and (not formula.is_constant if formula else key.varies):
            return self._function(key, formula)
        value = self._constant(key, formula)
        return (lambda *_: value) if isinstance(key, Function) else value

    def _constant(self, key: Number, formula: Formula | None) -> sp.Expr:
        if formula is None:
            return self._symbol(key.name, key.symbol, key.least >= 0)
        if formula.parameters:
            return formula.expression()
        value = finite_value(formula.tree, {})
        # A default such as no decay drops its terms, where a symbol would be divided by.
        if value == key.default:
            return sp.Integer(key.default)
        symbol = self._symbol(key.name, key.symbol, value > 0)
        self.values[symbol] = value
        return symbol

    def _function(self, key: Function, formula: Formula | None) -> Callable[..., sp.Expr]:
        variables = {v: t if v == "t" else sp.Symbol(v, real=True) for v in key.variables}
        if formula and key.name != "demand":
            body = formula.expression(variables)
            return lambda *args: body.xreplace(dict(zip(variables.values(), args, strict=True)))
        function = sp.Function(self._name(key.name, key.symbol))
        self.symbols[key.name] = call = function(variables[key.variables[0]])
        if formula:
            self.definitions[call] = formula.expression(variables)
        return lambda first, *_: function(first)

    @property
    def breakpoints(self) -> list[Tree]:
        """The breakpoints of the problem's demand, ascending as far as their values are known."""
        assert self.given
        formula, known = self.given.read["demand"], self.given.parameters
        points = [formula.slots[i] for _, slots in formula.switches for i in slots]
        if "demand" in self.given.numbers:
            points.sort(key=lambda point: finite_value(point, known))
        return points

    @property
    def piece_count(self) -> int:
        return len(self.breakpoints) + 1 if self.given else len(RAMP_PIECES)

    def case(self, label: str, places: Mapping[sp.Expr, int]) -> Case | None:
        """The case with the times in the given pieces of demand; None if demand has one piece."""
        pieces: Sequence[sp.Expr] = RAMP_PIECES
        points: Sequence[sp.Expr] = (MU, GAMMA)
        if self.piece_count == 1:
            return None
        if self.given:
            formula, trees = self.given.read["demand"], self.breakpoints
            ranks = {tree: rank for rank, tree in reversed(list(enumerate(trees)))}
            pieces = [Held(lower(formula.piece(i, {"t": t}, ranks))) for i in range(len(trees) + 1)]
            points = [Formula(tree).expression() for tree in trees]
        return Case(label, self.symbols["demand"].func, pieces, points, places)

    def derivation(
        self,
        declaration: Declaration,
        case: Case | None = None,
        note: str = "",
        remarks: Remarks | None = None,
    ) -> Derivation:
        """The derivation of a declaration that was made from `inputs`."""
        used = lower(declaration.objective).free_symbols.union(
            *(body.free_symbols for body in self.definitions.values()),
            *(phase.rate.free_symbols for phase in declaration.phases.values()),
        )
        kind = partial(Remarked, remarks=remarks) if remarks else Derivation
        return kind(
            declaration,
            title=f"{self.model}, case {case.label}" if case else self.model,
            case=case,
            definitions=self.definitions,
            symbols={n: s for n, s in self.symbols.items() if s in used or not s.is_Symbol},
            values={symbol: value for symbol, value in self.values.items() if symbol in used},
            note=note,
        )
