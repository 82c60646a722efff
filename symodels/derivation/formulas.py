"""A declaration's formulas in plain SymPy, for people to read and to compute with."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import sympy as sp

from symodels.derivation.functions import Functions, Lambdified, read_numbers
from symodels.symbolic import document
from symodels.symbolic.cases import Case
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.document import Line, Section
from symodels.symbolic.gather import gather
from symodels.symbolic.lowering import lower, plain, unevaluated
from symodels.symbolic.nodes import Held, rewrite, substitute
from symodels.symbolic.phase import level, t
from symodels.symbolic.printing import Label, partial


def _equal(left: sp.Expr, right: sp.Expr | int) -> sp.Eq:
    return sp.Eq(left, right, evaluate=False)


@dataclass(frozen=True, eq=False, repr=False)
class Derivation:
    """Everything that follows from a model's phases and cost, as SymPy objects.

    Attributes
    ----------
    odes, levels : tuples of equations
        For each phase, its ODE and the solution. In a case, for each stretch of a phase.
    cost : expression
    decisions : tuple of symbols
    gradient, hessian : matrices
        In the order of `decisions`.
    conditions : tuple of equations
        The first-order conditions, without the factors that cannot vanish.
    symbols : dict
        The symbol of each key and time, by its name in problem files and results.
    values : dict
        The number of each symbol that has one, ready for ``subs``.
    bounds : dict
        The lower and upper bound of each decision that has any.
    implied : tuple of relations
        Constraints that the model does not state, such as the order of its phases.
    """

    general: Declaration
    title: str = "Model"
    name: str = "TC"
    case: Case | None = None
    definitions: Mapping[sp.Expr, sp.Expr] = field(default_factory=dict)
    symbols: Mapping[str, sp.Expr] = field(default_factory=dict)
    values: Mapping[sp.Symbol, float] = field(default_factory=dict)
    note: str = ""
    bounds: Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]] = field(default_factory=dict)
    implied: tuple[sp.Rel, ...] = ()

    @cached_property
    def declaration(self) -> Declaration:
        """The declaration within the case, if there is one."""
        return self.general.transformed(self.case.resolve) if self.case else self.general

    @property
    def decisions(self) -> tuple[sp.Symbol, ...]:
        return self.general.decisions

    @cached_property
    def odes(self) -> sp.Tuple:
        return sp.Tuple(*(self._defined(line.relation) for line in self.stretches[0] if line.where))

    @cached_property
    def levels(self) -> sp.Tuple:
        return sp.Tuple(*(self._defined(line.relation) for line in self.stretches[1]))

    @cached_property
    def cost(self) -> sp.Expr:
        return self._shown(self.declaration.value)

    @cached_property
    def gradient(self) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix([self._shown(entry) for entry in self.declaration.gradient])

    @cached_property
    def conditions(self) -> sp.Tuple:
        return sp.Tuple(*(_equal(self._shown(entry), 0) for entry in self.declaration.conditions))

    @cached_property
    def hessian(self) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix([list(map(self._shown, row)) for row in self.declaration.hessian])

    @property
    def multipliers(self) -> tuple[sp.Symbol, ...]:
        """The symbols in `conditions` that stand for each constraint's multiplier."""
        return tuple(self.declaration.multipliers)

    def concrete(self) -> Declaration:
        """The declaration with each named function's formula written in, ready to compile."""
        bodies = {call.func: (call.args, lower(body)) for call, body in self.definitions.items()}

        def written_in(node: sp.Expr) -> sp.Expr | None:
            if node.func not in bodies:
                return None
            variables, body = bodies[node.func]
            return Held(substitute(body, dict(zip(variables, node.args, strict=True))))

        return self.declaration.transformed(lambda expr: rewrite(expr, written_in))

    def lambdify(self, values: Mapping[Any, Any] | None = None) -> Functions:
        """The derived expressions as functions that SciPy's solvers take.

        Parameters
        ----------
        values : dict, optional
            Numbers by symbol or by name, over those in `values`. A number holds a decision fixed.

        Examples
        --------
        >>> import symodels as sm
        >>> from scipy.optimize import root
        >>> eoq = sm.RollingEOQ(demand=100, order_cost=200, holding_cost=4, cycles=1)
        >>> f = eoq.derive().lambdify({"start": 0})
        >>> x = root(f.conditions, [0.5]).x
        >>> x.round(9).tolist(), round(f.fun(x), 9)
        ([1.0], 400.0)
        """
        numbers = read_numbers(
            {**self.values, **(values or {})}, self.names, self._lambdified.needs
        )
        return Functions(self._lambdified, numbers, self.bounds)

    @cached_property
    def names(self) -> dict[str, sp.Symbol]:
        """The symbol of each name that `lambdify` takes: a key's, a time's, or a symbol's own."""
        ends = sp.Tuple(*self.bounds.values()).free_symbols
        every = (*self._lambdified.needs, *self.decisions, *self.values, *ends)
        keys = {name: x for name, x in self.symbols.items() if x.is_Symbol}
        return keys | {x.name: x for x in sorted(every, key=str)}

    @cached_property
    def _lambdified(self) -> Lambdified:
        return Lambdified(self.concrete(), self.implied)

    def latex(self) -> str:
        """The derivation as a LaTeX document."""
        return document.as_latex(self.title, self.sections())

    def markdown(self) -> str:
        """The derivation as Markdown with mathematics."""
        return document.as_markdown(self.title, self.sections())

    def __repr__(self) -> str:
        return document.as_text(self.title, self.sections())

    def _repr_markdown_(self) -> str:
        return self.markdown()

    def sections(self) -> list[Section]:
        """The derivation as it is printed, where the cost and its gradient go by their names."""
        model, cost = self.declaration, Label(self.name)
        slopes = [self._partial(x) for x in self.decisions]
        hessian, size = model.hessian_with(cost, slopes), len(slopes)
        seconds = [
            (self._partial(self.decisions[i], self.decisions[j]), hessian[i][j])
            for i in range(size)
            for j in range(i, size)
        ]

        def lines(pairs: Sequence[tuple[sp.Expr, sp.Expr]]) -> list[Line]:
            return [Line(_equal(left, self._plain(right))) for left, right in pairs]

        constraints = [
            Line((sp.Eq if c.rel_op == "==" else sp.Le)(self._plain(gap), 0, evaluate=False))
            for c, gap in zip(model.constraints, model.gaps, strict=True)
        ]
        given = [Line(_equal(*pair)) for pair in (*self.definitions.items(), *self.values.items())]
        sections = [
            Section("Symbols", given, legend=self.symbols),
            Section("Order of times", [Line(None, self.case.order)] if self.case else []),
            Section("Inventory equations", self.stretches[0]),
            Section("Levels", self.stretches[1]),
            Section(
                "Profit" if model.maximize else "Cost", lines([(cost, model.value)]), self.note
            ),
            Section("Constraints", constraints),
            Section("Gradient", lines(list(zip(slopes, model.gradient_with(cost), strict=True)))),
            Section(
                "First-order conditions",
                [Line(_equal(self._plain(entry), 0)) for entry in model.conditions_with(cost)],
            ),
            Section("Hessian", lines(seconds)),
        ]
        return [section for section in sections if section.lines or section.note or section.legend]

    def _partial(self, *xs: sp.Symbol) -> Label:
        return partial(self.name, *xs)

    @cached_property
    def stretches(self) -> tuple[list[Line], list[Line]]:
        """The lines that state the ODEs with their boundary values, and those of the levels."""
        odes, levels = list[Line](), list[Line]()
        for name, phase in self.general.phases.items():
            cut = self.case.stretches(phase) if self.case else [(phase.start, phase.end, None)]
            stocks = [self._stock(name, len(levels) + i + 1) for i in range(len(cut))]
            for stock, (lo, hi, case) in zip(stocks, cut, strict=True):
                rate, solution = lower(phase.rate), lower(phase.at(t))
                if case:
                    rate, solution = case.resolve(rate), case.resolve(solution)
                rate = self._plain(rate).xreplace({level: stock(t)})
                odes.append(Line(_equal(sp.Derivative(stock(t), t), rate), (lo, t, hi)))
                levels.append(Line(_equal(stock(t), self._plain(gather(solution))), (lo, t, hi)))
            known = lower(phase.known_level)
            known = self._plain(self.case.resolve(known) if self.case else known)
            odes.append(Line(_equal(stocks[0 if phase.forward else -1](phase.known_time), known)))
        return odes, levels

    def _stock(self, phase: str, number: int) -> sp.FunctionClass:
        return sp.Function(f"I_{number}")

    def _plain(self, expr: sp.Expr) -> sp.Expr:
        return plain(expr, sp.Tuple(*self.definitions.values()).free_symbols)

    def _shown(self, expr: sp.Expr) -> sp.Expr:
        return self._defined(self._plain(expr))

    def _defined(self, expr: sp.Basic) -> sp.Basic:
        """The expression with each named function's formula written in."""
        formulas = {call.func: (call.args, body) for call, body in self.definitions.items()}

        def visit(node: sp.Basic) -> sp.Basic:
            if not node.args or not node.has(*formulas):
                return node
            if isinstance(node, sp.Subs):
                return visit(node.expr).xreplace(dict(zip(node.variables, node.point, strict=True)))
            args = [visit(arg) for arg in node.args]
            if node.func in formulas:
                variables, body = formulas[node.func]
                return body.xreplace(dict(zip(variables, args, strict=True)))
            if isinstance(node, sp.Derivative):
                return sp.diff(*args)
            if isinstance(node, sp.Integral):
                return unevaluated(args[0], *args[1])
            return _equal(*args) if isinstance(node, sp.Eq) else node.func(*args)

        return visit(expr) if formulas else expr
