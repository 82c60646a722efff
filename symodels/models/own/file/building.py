"""The trees of a model file as SymPy expressions, phases and a `Model`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import sympy as sp

from symodels.errors import InputError, located
from symodels.models.own import reading
from symodels.models.own.file.names import FileNames
from symodels.models.own.file.paper import TypedPlayer
from symodels.models.own.file.values import Span, Typed
from symodels.models.own.model import Model
from symodels.models.own.uncertain import Random
from symodels.models.own.written import Written, WrittenPhase
from symodels.symbolic.chance import Mean
from symodels.symbolic.formula import SYMPY, finite_value, subtrees
from symodels.symbolic.grammar import MAX_EXPONENT, Tree
from symodels.symbolic.phase import Phase, PhaseIntegral, level, t

_RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "=": sp.Eq}
_MOST_BITS = 20_000


@dataclass(frozen=True)
class Bindings:
    """What `t` is in a formula's own text and in the definitions that it uses.

    In the `rate` of a phase, that phase at `t` is ``level``. Within an integral, `host` collects
    the first phase that is read at the variable, with the symbol that stands for its level.
    """

    time: sp.Expr = t
    clock: sp.Expr = t
    rate: str = ""
    variable: sp.Expr | None = None
    host: dict[str, sp.Dummy] = field(default_factory=dict, compare=False)


class Builder:
    """A paper in SymPy, for parameters of the given signs and whatever their values.

    Attributes
    ----------
    symbols : dict
        The symbol of each parameter, decision and variable.
    """

    def __init__(self, names: FileNames, signs: Mapping[str, str]) -> None:
        self.names, self.paper = names, names.paper
        self.symbols = {"t": t, "level": level}
        for name, sign in signs.items():
            self.symbols[name] = _symbol(name, sign, name in names.counts)
        for name, kind in names.variables.items():
            self.symbols[name] = _symbol(name, "real", kind == "sum")
        decisions = self.paper.decisions
        self.symbols |= {x: _symbol(x, "real", span.integer) for x, span in decisions.items()}
        for _ in range(3):  # a bound may be another decision, whose sign comes first
            self._phases: dict[str, Phase] = {}
            self._known: dict[tuple[Any, ...], sp.Expr] = {}
            signed = {x: self._signed(x, span) for x, span in decisions.items()}
            if signed.items() <= self.symbols.items():
                break
            self.symbols |= signed
        self._phases, self._known = {}, {}

    def _signed(self, name: str, span: Span) -> sp.Symbol:
        lo = self.expression(span.lo) if span.lo else -sp.oo
        # SymPy would settle the test of a fixed charge, x > 0, for a positive symbol.
        reaches_zero = span.integer or name in self.names.tested
        if lo.is_positive or (lo.is_nonnegative and not reaches_zero):
            hi = self.expression(span.hi) if span.hi else sp.oo
            return _symbol(name, "nonnegative" if hi.is_zero else "positive", span.integer)
        return _symbol(name, "nonnegative" if lo.is_nonnegative else "real", span.integer)

    def expression(self, typed: Typed, scope: Bindings | None = None) -> sp.Expr:
        try:
            found = self._visit(typed.tree, scope or Bindings())
            if found.has(sp.I, sp.zoo, sp.nan, sp.oo, -sp.oo):
                raise InputError("it divides by 0, or takes a root or logarithm below 0.")
        except _Located:
            raise
        except InputError as error:
            raise _Located(f"{typed.where}: {error}") from None
        return found

    def relations(self, typed: Typed) -> list[sp.Rel]:
        """The comparisons that ``and`` joins, each as it was typed."""
        kind, *args = typed.tree
        if kind == "and":
            return [r for arg in args for r in self.relations(typed._replace(tree=arg))]
        left, right = (self.expression(typed._replace(tree=side)) for side in args)
        return [_RELATIONS[kind](left, right, evaluate=False)]

    def phase(self, name: str) -> Phase:
        if name not in self._phases:
            stretch = self.paper.phases[name]
            start, end, known = map(self.expression, (stretch.start, stretch.end, stretch.known))
            rate = self.expression(stretch.rate, Bindings(rate=name))
            side = {"start_level" if stretch.forward else "end_level": known}
            try:
                self._phases[name] = Phase(start, end, rate, name=name, **side)
            except InputError as error:
                raise _Located(f"phases.{name}: {error}") from None
        return self._phases[name]

    def _visit(self, tree: Tree, scope: Bindings) -> Any:
        kind, *args = tree
        if kind == "number":
            return SYMPY[kind](args[0])
        if kind == "name":
            if args[0] in self.names.formulas:
                return self._definition(args[0], scope.clock, scope)
            return scope.time if args[0] == "t" else self.symbols[args[0]]
        if kind == "call":
            return self._call(args[0], self._visit(args[1], scope), scope)
        if kind in ("integral", "sum", "diff", "ramp"):
            return getattr(self, f"_{kind}")(scope, *args)
        parts = [self._visit(arg, scope) for arg in args]
        if kind == "piecewise":
            return _steps(scope.time, parts)
        if kind == "if":
            return sp.Piecewise(*zip(parts[1::2], parts[:-1:2], strict=True), (parts[-1], True))
        if kind == "mean":
            return Mean(parts[0])
        if kind in ("and", "or"):
            return (sp.And if kind == "and" else sp.Or)(*parts)
        return _operation(kind, parts)

    def _definition(self, name: str, time: sp.Expr, scope: Bindings) -> sp.Expr:
        extent = self.names.of(name, scope.rate)
        inner = replace(scope, time=time, clock=time) if extent.timed else Bindings(rate=scope.rate)
        if (name, inner) not in self._known:
            self._known[name, inner] = self.expression(self.names.formulas[name], inner)
        return self._known[name, inner]

    def _call(self, name: str, time: sp.Expr, scope: Bindings) -> sp.Expr:
        if name not in self.paper.phases:
            return self._definition(name, time, scope)
        if name == scope.rate:
            if time != t:
                raise InputError(f"the rate of {name} may use its level only at the time t.")
            return level
        if time == scope.variable and name == next(iter(scope.host), name):
            return scope.host.setdefault(name, sp.Dummy("level", real=True))
        if (name, time) not in self._known:
            self._known[name, time] = self.phase(name).at(time)
        return self._known[name, time]

    def _integral(self, scope: Bindings, body: Tree, variable: Tree, *ends: Tree) -> sp.Expr:
        lo, hi = (self._visit(end, scope) for end in ends)
        name = variable[1]
        u = sp.Dummy("u" if name == "t" else name, real=True)
        inner = Bindings(u if name == "t" else scope.time, u, scope.rate, u)
        f = self._visit(body, inner)
        if name != "t":
            f = f.xreplace({self.symbols[name]: u})
        for host, stock in inner.host.items():
            if f.free_symbols.isdisjoint({t, level}):
                # The phase knows how best to integrate a power or a function of its level.
                return self.phase(host).integral(f.xreplace({u: t, stock: level}), lo, hi)
            f = f.xreplace({stock: self.phase(host).at(u)})
        return sp.S.Zero if lo == hi or f == 0 else PhaseIntegral(f, (u, lo, hi))

    def _sum(self, scope: Bindings, body: Tree, index: Tree, *ends: Tree) -> sp.Expr:
        f, i, lo, hi = (self._visit(part, scope) for part in (body, index, *ends))
        # The constructor would merge nested sums, and fold a Piecewise out of its integral.
        total = sp.Expr.__new__(sp.Sum, f, sp.Tuple(i, lo, hi))
        total.is_commutative = True
        return total

    def _diff(self, scope: Bindings, body: Tree, *variables: Tree) -> sp.Expr:
        names = [name for _, name in variables]
        if "t" not in names or scope == Bindings():
            f = self._visit(body, replace(scope, variable=None))
            return sp.Derivative(f, *(self.symbols[name] for name in names), evaluate=False)
        now = sp.Dummy("t", real=True)
        f = self._visit(body, Bindings(now, now, scope.rate))
        xs = (now if name == "t" else self.symbols[name] for name in names)
        return sp.Subs(sp.Derivative(f, *xs, evaluate=False), now, scope.time)

    def _ramp(self, scope: Bindings, *args: Tree) -> sp.Expr:
        rise, mu, gamma, fall = (self._visit(arg, scope) for arg in args)
        plateau = self._visit(args[0], replace(scope, time=mu, clock=mu))
        return _steps(scope.time, [rise, mu, plateau, gamma, fall])

    def bounds(self, span: Span) -> tuple[sp.Expr | None, sp.Expr | None]:
        lo, hi = (self.expression(end) if end else None for end in span[:2])
        return lo, hi

    def _arguments(self, player: TypedPlayer) -> dict[str, Any]:
        over = {self.symbols[x]: self.bounds(span) for x, span in player.decisions.items()}
        for x, ends in over.items():
            with located(f"{self.names.places[x.name]}.{x}"):
                if all(end is None or end.is_number for end in ends):
                    reading.read_box({x: ends}, {})
        return {
            player.goal: self.expression(player.objective),
            "over": over,
            "subject_to": [r for typed in player.constraints for r in self.relations(typed)],
        }

    @cached_property
    def model(self) -> Model:
        paper = self.paper
        phases = [self.phase(name) for name in paper.phases]
        named = {
            name: self._definition(name, t, Bindings())
            for name in (*paper.definitions, *paper.outputs)
        }
        define = {name: expr for name, expr in named.items() if self.stands_alone(name)}
        follower = None
        if paper.follower:
            follower = Model(**self._arguments(paper.follower), define=define, phases=phases)
            follower.written = self._written(paper.follower)
        laws = {}
        for name, (kind, formulas) in paper.laws.items():
            args = [self.expression(typed) for typed in formulas]
            with located(f"parameters.{name}"):
                laws[self.symbols[name]] = Random(kind, *args)
        model = Model(
            **self._arguments(paper.leader),
            outputs={name: named[name] for name in paper.outputs},
            define=define,
            phases=phases,
            follower=follower,
            random=laws,
            **paper.options,
        )
        model.written = self._written(paper.leader)
        return model

    def _written(self, player: TypedPlayer) -> Written | None:
        """A derivative of a name that is left standing would be 0."""
        stated = (*self.paper.formulas.values(), player.objective, *player.constraints)
        ends = (part for phase in self.paper.phases.values() for part in phase[:4])
        nodes = (node for typed in (*stated, *ends) for node in subtrees(typed.tree))
        return None if any(node[0] == "diff" for node in nodes) else Writer(self).written(player)

    def stands_alone(self, name: str) -> bool:
        """Whether a definition is a function of the time at most."""
        return self.names.of(name).loose.keys().isdisjoint(["level", *self.names.variables])


class Writer(Builder):
    """The same paper with its definitions and levels left as names, for people to read."""

    def __init__(self, builder: Builder) -> None:
        self.names, self.paper, self.symbols = builder.names, builder.paper, builder.symbols
        self._known = {}

    def _definition(self, name: str, time: sp.Expr, scope: Bindings) -> sp.Expr:
        reads_own_level = "level" in self.names.of(name, scope.rate).loose
        if reads_own_level or name not in self.names.places or not self.stands_alone(name):
            return super()._definition(name, time, scope)
        return sp.Function(name)(time) if self.names.of(name).timed else sp.Symbol(name)

    def _call(self, name: str, time: sp.Expr, scope: Bindings) -> sp.Expr:
        if name in self.paper.phases and name != scope.rate:
            return sp.Function(name)(time)
        return super()._call(name, time, scope)

    def written(self, player: TypedPlayer) -> Written:
        paper, write = self.paper, self.expression
        named = {**paper.definitions, **paper.outputs}
        return Written(
            write(player.objective),
            tuple(r for typed in player.constraints for r in self.relations(typed)),
            {name: write(typed) for name, typed in named.items() if self.stands_alone(name)},
            {
                name: WrittenPhase(
                    write(start),
                    write(end),
                    write(rate, Bindings(rate=name)),
                    write(known),
                    forward,
                )
                for name, (start, end, rate, known, forward) in paper.phases.items()
            },
        )


class _Located(InputError):
    """An error that already names the innermost key."""


def _symbol(name: str, sign: str, whole: bool) -> sp.Symbol:
    return sp.Symbol(name, **{sign: True}, **({"integer": True} if whole else {}))


def _steps(time: sp.Expr, parts: list[sp.Expr]) -> sp.Expr:
    tests = (_operation("<", [time, point]) for point in parts[1::2])
    return sp.Piecewise(*zip(parts[:-1:2], tests, strict=True), (parts[-1], True))


def _operation(kind: str, parts: list[sp.Expr]) -> Any:
    """One step of arithmetic, refused where SymPy would compute with enormous numbers."""
    if kind in ("pow", "exp"):
        _check_power(*(parts if kind == "pow" else [sp.E, *parts]))
    if kind not in _RELATIONS and all(part.is_number and part.is_Atom for part in parts):
        finite_value((kind, *(("number", _float(part)) for part in parts)), {})
    try:
        found = {**SYMPY, **_RELATIONS}[kind](*parts)
    except (TypeError, ValueError):
        raise InputError("it divides by 0, or takes a root or logarithm below 0.") from None
    if kind == "abs" and found.has(sp.re, sp.im, sp.conjugate):
        return sp.Max(parts[0], -parts[0])  # SymPy cannot tell that an integral is real
    if kind not in _RELATIONS and _bits(found) > _MOST_BITS:
        raise InputError("a constant in the formula has too many digits.")
    return found


def _float(number: sp.Expr) -> float:
    return float(number) if number.is_real else math.nan


def _bits(expr: sp.Expr) -> int:
    factors = (factor.as_base_exp()[0] for factor in sp.Mul.make_args(expr))
    return max((max(abs(x.p), x.q).bit_length() for x in factors if x.is_Rational), default=0)


def _check_power(base: sp.Expr, exponent: sp.Expr) -> None:
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(base))
    inner = max((abs(p) for b, p in powers if p.is_Rational and b != sp.E), default=1)
    for term in sp.Add.make_args(exponent):
        number, rest = term.as_coeff_Mul()
        if number.is_Rational and (rest.has(sp.log) or (rest == 1 and base != sp.E)):
            if abs(number) * inner > MAX_EXPONENT:
                power = _float(abs(number) * inner)
                raise InputError(f"an exponent of {power:.6g} is past the limit of {MAX_EXPONENT}.")
            if abs(number) * _bits(base) > _MOST_BITS:
                raise InputError("a constant in the formula has too many digits.")
