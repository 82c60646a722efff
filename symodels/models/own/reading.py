"""What a user gives to `Model`, checked and put into one form."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symodels.errors import InputError, excerpt, number, suggestion
from symodels.models.own.uncertain import Fuzzy, Random
from symodels.symbolic.nodes import walk
from symodels.symbolic.phase import Clock, brief, expression, level, t

MAX_DECISIONS = 60
_MAX_INTEGER = 10**12


@dataclass(frozen=True)
class Range:
    """The values that a decision may take. `step` is None unless it is an integer."""

    lo: sp.Expr
    hi: sp.Expr
    step: int | None = None

    def as_given(self, symbol: sp.Symbol) -> range | tuple[sp.Expr, sp.Expr]:
        """As `Model` takes it in `over`."""
        if self.step and not symbol.is_integer:
            return range(int(self.lo), int(self.hi) + 1, self.step)
        return self.lo, self.hi

    def signed(self, symbol: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
        """The bounds, narrowed to what the symbol's assumptions allow."""
        lo = sp.Max(self.lo, 0) if symbol.is_nonnegative else self.lo
        return lo, sp.Min(self.hi, 0) if symbol.is_nonpositive else self.hi

    def ends(self, symbol: sp.Symbol, values: Mapping[sp.Symbol, Any]) -> tuple[float, float]:
        """The bounds as numbers, narrowed to what the symbol's assumptions allow."""
        lo, hi = (
            number(sp.S(end.xreplace(values)), f"a bound of {symbol}", infinite=True)
            for end in (self.lo, self.hi)
        )
        stated = f"the range of {symbol}, from {lo:g} to {hi:g},"
        if lo > hi or lo == math.inf or hi == -math.inf:
            raise InputError(f"{stated} is empty. Give the lower bound first.")
        lo = max(lo, 0.0) if symbol.is_nonnegative else lo
        hi = min(hi, 0.0) if symbol.is_nonpositive else hi
        if lo > hi:
            raise InputError(f"{stated} contradicts the sign that its Symbol was declared with.")
        if self.step and max(-lo, hi) > _MAX_INTEGER:
            raise InputError(f"{stated} is too wide for an integer. Keep within {_MAX_INTEGER:g}.")
        return lo, hi

    def integers(self, symbol: sp.Symbol, values: Mapping[sp.Symbol, Any]) -> range:
        lo, hi = self.ends(symbol, values)
        first = math.ceil(lo) + (self.step or 1) * bool(symbol.is_positive and lo == 0)
        if found := range(first, math.floor(hi) + 1, self.step or 1):
            return found
        raise InputError(f"the range of {symbol}, from {lo:g} to {hi:g}, holds no allowed integer.")


def listed(items: Iterable[Any]) -> str:
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def word(given: Any, role: str, choices: tuple[str, ...]) -> str:
    """One of a few words, however it is capitalised and joined."""
    found = "-".join(str(given).lower().replace("_", " ").split())
    if found not in choices:
        raise InputError(f"{role} cannot be {excerpt(given)}. {suggestion(found, choices)}")
    return found


def read_constraints(given: Any) -> list[sp.Rel]:
    """The relations among the constraints. One that SymPy found false becomes ``1 <= 0``."""
    if given is None or given is True or given is sp.true:
        return []
    if given is sp.false:
        return [sp.Le(1, 0, evaluate=False)]
    if isinstance(given, sp.Rel) and given.rel_op != "!=":
        return [given]
    if isinstance(given, sp.And):
        return read_constraints(given.args)
    if isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping):
        return [relation for item in given for relation in read_constraints(item)]
    if given is False:
        raise InputError(
            "a constraint is just False. In Python, a == b compares the two expressions at once; "
            "write sp.Eq(a, b)."
        )
    raise InputError(
        f"the constraint {excerpt(given)} is neither an inequality, such as t1 <= T, nor an "
        "equation, such as sp.Eq(a, b)."
    )


def read_box(
    over: Any, known: Mapping[str, sp.Symbol]
) -> tuple[dict[sp.Symbol, Range], list[sp.Rel]]:
    """Each decision's range, and as constraints the bounds that depend on other decisions."""
    if not isinstance(over, Mapping) or not over:
        raise InputError(
            f"over must give each decision its range, as in {{T: (0, 10)}}, not {excerpt(over)}."
        )
    if len(over) > MAX_DECISIONS:
        raise InputError(f"a model may have {MAX_DECISIONS} decisions, not {len(over)}.")
    box: dict[sp.Symbol, Range] = {}
    for key, given in over.items():
        symbol = known.get(key, sp.Symbol(key)) if isinstance(key, str) else key
        if not isinstance(symbol, sp.Symbol):
            raise InputError(f"a decision must be a SymPy symbol, not {excerpt(key)}.")
        if symbol in (t, level):
            raise InputError(f"{symbol} varies within a phase and is no decision. Use T or t1.")
        if symbol in box:
            raise InputError(f"over gives {symbol} twice.")
        box[symbol] = _read_range(symbol, given)
    constraints = []
    for symbol, span in box.items():
        lo, hi = span.lo, span.hi
        if lo.has(*box):
            constraints.append(lo <= symbol)
            lo = box[lo].lo if lo in box and not box[lo].lo.has(*box) else -sp.oo
        if hi.has(*box):
            constraints.append(symbol <= hi)
            hi = box[hi].hi if hi in box and not box[hi].hi.has(*box) else sp.oo
        box[symbol] = span = Range(lo, hi, span.step)
        if not (lo.free_symbols or hi.free_symbols):
            (span.integers if span.step else span.ends)(symbol, {})
    return box, read_constraints(constraints)


def _read_range(symbol: sp.Symbol, given: Any) -> Range:
    if isinstance(given, range | sp.Range):
        if not given:
            raise InputError(f"the range of {symbol} is empty.")
        ends = sorted((sp.S(given[0]), sp.S(given[-1])))
        return Range(ends[0], ends[1], abs(int(given.step)))
    pair: Any = (given.start, given.end) if isinstance(given, sp.Interval) else given
    pair = pair.tolist() if hasattr(pair, "tolist") else pair
    if not isinstance(pair, tuple | list | sp.Tuple) or len(pair) != 2:
        raise InputError(
            f"the range of {symbol} must be (lower, upper), or range(...) for an integer, not "
            f"{excerpt(given)}."
        )
    lo, hi = (
        far if end is None else expression(end, f"a bound of {symbol}")
        for end, far in zip(pair, (-sp.oo, sp.oo), strict=True)
    )
    return Range(lo, hi, 1 if symbol.is_integer else None)


def by_name(symbols: Iterable[sp.Symbol]) -> dict[str, sp.Symbol]:
    """The symbols in order of name, provided that each name means one of them."""
    named: dict[str, sp.Symbol] = {}
    for symbol in sorted(symbols, key=lambda s: s.name):
        if isinstance(symbol, Clock):
            raise InputError(
                "an integration variable has escaped from its integral, as can happen when doit "
                "or simplify meets a Piecewise rate. Pass the expression as it was built."
            )
        if named.setdefault(symbol.name, symbol) != symbol:
            raise _namesakes(*sorted((named[symbol.name], symbol), key=sp.srepr))
    return named


def _namesakes(first: sp.Symbol, second: sp.Symbol) -> InputError:
    ours = first in (t, level) or second in (t, level)
    mend = (
        f"Use `from symodels import {first}`" if ours else "Create it once and use that throughout"
    )
    return InputError(
        f"two different symbols are named {first.name}: {sp.srepr(first)} and {sp.srepr(second)}. "
        f"SymPy keeps them apart. {mend}, or rename one."
    )


def require_usable(expr: sp.Basic, role: str) -> None:
    """Refuse an expression that is not yet one real number."""
    for symbol in (level, t):
        if symbol in expr.free_symbols:
            raise InputError(
                f"{role} depends on {symbol}, which varies within a phase. Use the phase's "
                "at(time) or integral(...)."
            )
    if expr.has(sp.I, sp.zoo):
        fault = "the imaginary unit I" if expr.has(sp.I) else "a division by zero"
        raise InputError(f"{role} holds {fault}: {brief(expr)}.")


def require_computable(expr: sp.Basic, continuous: Iterable[sp.Symbol]) -> None:
    """Refuse what the search cannot evaluate or differentiate."""
    moving = {*continuous}
    for node in walk(expr):
        if isinstance(node, AppliedUndef):
            raise InputError(
                f"the function {node.func} has no formula, so the model can be derived but not "
                "solved. Write its formula in its place."
            )
        if isinstance(node, sp.Integral | sp.Sum) and sp.Tuple(*node.limits).has(sp.oo, -sp.oo):
            raise InputError(
                f"{brief(node)} has an infinite limit. End it where its terms no longer matter, "
                "or write it in closed form."
            )
        if isinstance(node, sp.floor | sp.ceiling | sp.Mod | sp.frac) and any(
            s in moving or s.is_Dummy for s in node.free_symbols
        ):
            raise InputError(
                f"{brief(node)} has steps without number. Use sp.Piecewise, or an integer "
                "decision n with a constraint such as quantity <= n*capacity."
            )


def read_values(
    given: Any, symbols: Mapping[str, sp.Symbol], *, uncertain: bool = False
) -> tuple[dict[sp.Symbol, Any], list[str]]:
    """The numbers of the model's symbols, as they were given, and the names that are not its.

    With `uncertain`, a value may be fuzzy or random.
    """
    given = dict(given) if hasattr(given, "keys") else given
    if not isinstance(given, dict | None):
        raise InputError(
            f"values must map symbols to numbers, as in {{theta: 0.03}}, not {excerpt(given)}."
        )
    values, unused = dict[sp.Symbol, Any](), []
    for key, value in (given or {}).items():
        if not isinstance(key, str | sp.Symbol):
            raise InputError(f"a value's key must be a symbol or its name, not {excerpt(key)}.")
        name = key if isinstance(key, str) else key.name
        if name not in symbols:
            unused.append(name)
            continue
        symbol = symbols[name]
        if not isinstance(key, str) and key != symbol:
            raise _namesakes(symbol, key)
        if uncertain and isinstance(value, Fuzzy | Random):
            if values.setdefault(symbol, value) != value:
                raise InputError(f"{name} has two values, one by its symbol and one by its name.")
            require_fitting(symbol, value)
            continue
        found = number(value, f"the value of {name}")
        if symbol in values and number(values[symbol], f"the other value of {name}") != found:
            raise InputError(f"{name} has two values, one by its symbol and one by its name.")
        # 0 is let through for a positive symbol, since a rate of 0 is ordinary input.
        wrong = (found < 0 and symbol.is_nonnegative) or (found > 0 and symbol.is_nonpositive)
        if wrong or (symbol.is_integer and not found.is_integer()):
            raise InputError(
                f"{name} = {found:g} contradicts {sp.srepr(symbol)}, on which SymPy may have "
                "relied. Declare it with real=True instead."
            )
        values[symbol] = value
    return values, unused


def require_fitting(symbol: sp.Symbol, value: Fuzzy | Random) -> None:
    """Refuse a fuzzy or random value that reaches where its symbol's assumptions forbid."""
    signs = {sp.sign(end) for end in value.support}
    wrong = (-1 in signs and symbol.is_nonnegative) or (1 in signs and symbol.is_nonpositive)
    if wrong or symbol.is_integer:
        raise InputError(
            f"{symbol} = {value} contradicts {sp.srepr(symbol)}, on which SymPy may have "
            "relied. Declare it with real=True instead."
        )


def require_values(
    needed: Iterable[sp.Symbol], values: Mapping[sp.Symbol, Any], unused: list[str]
) -> None:
    if missing := sorted(symbol.name for symbol in needed if symbol not in values):
        hint = "".join(
            f" '{name}' is not in the model. {suggestion(name, missing)}" for name in unused[:1]
        )
        raise InputError(
            f"{listed(missing)} {'has' if len(missing) == 1 else 'have'} no value. Give one, as in "
            f"solve({{{missing[0]}: 1.5}}), or list it in over as a decision.{hint}"
        )


def decimal(value: Any) -> sp.Expr:
    """A number as the decimal that was typed, which Python's arithmetic may since have blurred."""
    if isinstance(value, int | Fraction) or (isinstance(value, sp.Expr) and not value.is_Float):
        return sp.S(value)
    long = isinstance(value, sp.Float) and value._prec > 53  # noqa: SLF001
    return sp.Rational(str(value) if long else f"{float(value):.15g}")
