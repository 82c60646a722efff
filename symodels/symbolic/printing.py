"""Expressions as text and as LaTeX, in the notation of the papers."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.str import StrPrinter

_CACHE_SIZE = 20_000
_ESCAPES = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"
_SUBSCRIPTED = re.compile(r"([^\W\d_]+)(?:_?(\d+)|_([^\W_]+)|_\{([a-z0-9+,-]+)\})?")


def escape(text: str) -> str:
    """Text that LaTeX typesets as it is."""
    return "".join(_ESCAPES.get(c, c) if c.isascii() else f"${_letter(c)}$" for c in text)


def _letter(char: str) -> str:
    """One character of a name in math mode, using only what pdflatex knows."""
    if char.isascii():
        return char if char.isalnum() else rf"\text{{{escape(char)}}}"
    words = unicodedata.name(char, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] == ["GREEK"] and words[-1].lower() in greek_letters_set:
        return (
            str(sp.latex(sp.Symbol(words[-1].title() if char.isupper() else words[-1].lower())))
            + " "
        )
    # LaTeX's default fonts have the common accents, but not every Latin letter.
    base, *accents = list(unicodedata.normalize("NFD", char))
    known = char in "ßæÆøØœŒłŁ" or (base.isascii() and len(accents) == 1 and accents[0] in _ACCENTS)
    return rf"\text{{{char}}}" if known and ord(char) < 0x17F else rf"\text{{[U+{ord(char):04X}]}}"


def _word(word: str) -> str:
    if word.lower() in greek_letters_set and word[1:].islower():
        return str(sp.latex(sp.Symbol(word)))
    letters = "".join(map(_letter, word))
    return letters if len(word) == 1 or word.isdigit() else rf"\mathit{{{letters}}}"


def name_latex(name: str) -> str:
    """A symbol's name. Whatever a user put into it stays text."""
    match = _SUBSCRIPTED.fullmatch(name)
    if not match:
        return _word(name)
    base, digits, word, index = match.groups()
    subscript = index or (_word(digits or word) if digits or word else "")
    return _word(base) + (f"_{{{subscript}}}" if subscript else "")


def _primed(expr: sp.Expr) -> tuple[str, str, sp.Expr] | None:
    """The name, primes and argument of the derivative of a function of one variable."""
    derivative = expr.expr if isinstance(expr, sp.Subs) else expr
    if not isinstance(derivative, sp.Derivative) or len(derivative.expr.args) != 1:
        return None
    at = expr.point[0] if isinstance(expr, sp.Subs) else derivative.expr.args[0]
    return derivative.expr.func.__name__, "'" * derivative.derivative_count, at


def _sign_in_front(term: sp.Expr) -> sp.Expr:
    """``(-a - b)*c`` as ``-(a + b)*c``."""
    if not term.is_Mul:
        return term
    number, rest = term.as_coeff_mul()
    flips = [f.is_Add and all(a.could_extract_minus_sign() for a in f.args) for f in rest]
    if not any(flips) or len(rest) < 2:
        return term
    factors = (-f if flip else f for f, flip in zip(rest, flips, strict=True))
    return sp.Mul(number * (-1) ** sum(flips), *factors)


@lru_cache(_CACHE_SIZE)
def ordered_terms(expr: sp.Expr) -> tuple[sp.Expr, ...]:
    """A sum's terms as they are printed, with a positive one first: ``x - t``, not ``-t + x``."""
    terms = [_sign_in_front(term) for term in expr.as_ordered_terms()]
    terms.sort(key=lambda term: any(isinstance(f, Apart) for f in sp.Mul.make_args(term)))
    first = next((i for i, term in enumerate(terms) if not term.could_extract_minus_sign()), 0)
    return (terms[first], *terms[:first], *terms[first + 1 :])


class Equalities(sp.Basic):
    """Expressions that are all equal, as in ``Q = stock(0) = D*T``."""

    @property
    def lhs(self) -> sp.Expr:
        return self.args[0]

    @property
    def rhs(self) -> sp.Expr:
        return self.args[-1]


class Ascending(sp.Basic):
    """Expressions of which each is at most the next."""


class Apart(sp.Expr):
    """A coefficient that stays in front of its product, and is not multiplied into a sum."""

    is_commutative = True

    @classmethod
    def class_key(cls) -> tuple[int, int, str]:
        return 1, 5, cls.__name__

    def doit(self, **hints: Any) -> sp.Expr:
        return self.args[0].doit(**hints)


class Listing(sp.Basic):
    """Short relations that share a line."""


class _Text(StrPrinter):
    def _print_Equalities(self, expr: Equalities) -> str:
        return str(self.stringify(expr.args, " = "))

    def _print_Ascending(self, expr: Ascending) -> str:
        return str(self.stringify(expr.args, " <= "))

    def _print_Apart(self, expr: Apart) -> str:
        inner = expr.args[0]
        words = (
            f"1/{self._print(1 / inner)}"
            if inner.is_Pow and (inner.exp + 1).is_negative
            else str(self._print(inner))
        )
        return f"({words})" if "/" in words else words

    def _print_Listing(self, expr: Listing) -> str:
        return str(self.stringify(expr.args, ", "))

    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        return list(ordered_terms(expr))

    def _print_Dummy(self, expr: sp.Dummy) -> str:
        return str(expr.name)

    def _print_Float(self, expr: sp.Float) -> str:
        return f"{float(expr):.15g}"

    def _print_Derivative(self, expr: sp.Expr) -> str:
        parts = _primed(expr)
        if parts is None:
            return f"{expr.func.__name__}({self.stringify(expr.args, ', ')})"
        return f"{parts[0]}{parts[1]}({self._print(parts[2])})"

    _print_Subs = _print_Derivative

    def _print_Relational(self, expr: sp.Rel) -> str:
        return f"{self._print(expr.lhs)} {expr.rel_op.replace('==', '=')} {self._print(expr.rhs)}"


class _Latex(LatexPrinter):
    def _print(self, expr: Any, **settings: Any) -> str:
        # Breaking a formula into rows prints its parts again at every level.
        if isinstance(expr, sp.Basic) and expr.args and not settings:
            return latex(expr)
        return str(super()._print(expr, **settings))

    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        return list(ordered_terms(expr))

    def _needs_mul_brackets(self, expr: sp.Expr, first: bool = False, last: bool = False) -> bool:
        # An integral ends at its differential, so what follows it needs no brackets.
        if isinstance(expr, sp.Integral | sp.Subs | sp.Derivative):
            return False
        return bool(super()._needs_mul_brackets(expr, first, last))

    def _print_Equalities(self, expr: Equalities) -> str:
        return " = ".join(map(self._print, expr.args))

    def _print_Ascending(self, expr: Ascending) -> str:
        return r" \le ".join(map(self._print, expr.args))

    def _print_Apart(self, expr: Apart) -> str:
        return self._print(expr.args[0])

    def _print_Listing(self, expr: Listing) -> str:
        return r", \quad ".join(map(self._print, expr.args))

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        return expr.latex if isinstance(expr, Label) else name_latex(expr.name)

    def _print_Float(self, expr: sp.Float) -> str:
        mantissa, _, exponent = f"{float(expr):.15g}".partition("e")
        return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa

    def _print_AppliedUndef(self, expr: sp.Expr, exp: str | None = None) -> str:
        arguments = ", ".join(map(self._print, expr.args))
        return f"{name_latex(expr.func.__name__)}({arguments})" + (f"^{{{exp}}}" if exp else "")

    def _print_Function(self, expr: sp.Expr, exp: str | None = None) -> Any:
        if isinstance(expr, sp.core.function.AppliedUndef):
            return self._print_AppliedUndef(expr, exp)
        return super()._print_Function(expr, exp)

    def _print_Derivative(self, expr: sp.Expr) -> Any:
        parts = _primed(expr)
        if parts is None:
            return getattr(super(), f"_print_{expr.func.__name__}")(expr)
        return f"{name_latex(parts[0])}{parts[1]}({self._print(parts[2])})"

    _print_Subs = _print_Derivative

    def _print_Integral(self, expr: sp.Integral) -> str:
        body = self._print(expr.function)
        body = rf"\left({body}\right)" if expr.function.is_Add else body
        for x, lo, hi in expr.limits:
            body = rf"\int_{{{self._print(lo)}}}^{{{self._print(hi)}}} {body}\, d{self._print(x)}"
        return body


class Label(sp.Symbol):
    """A stand-in with a spelling of its own in LaTeX, such as a partial derivative."""

    __slots__ = ("latex",)

    def __new__(cls, name: str, latex: str | None = None) -> Label:
        label: Label = sp.Symbol.__xnew__(cls, name)
        label.latex = latex or name_latex(name)
        return label

    def __getnewargs_ex__(self) -> tuple[tuple[str, str], dict[str, Any]]:
        return (self.name, self.latex), {}


class Ranked(Label):
    """A label with a place in products: the higher its rank, the later it comes.

    Ordinary symbols have rank 0, sums 10, and functions 20.
    """

    __slots__ = ("rank",)

    def __new__(cls, name: str, latex: str | None = None, rank: int = 0) -> Ranked:
        label: Ranked = super().__new__(cls, name, latex)
        label.rank = rank
        return label

    def __getnewargs_ex__(self) -> tuple[Any, dict[str, Any]]:
        return (self.name, self.latex, self.rank), {}

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), self.latex, self.rank)

    def class_key(self) -> tuple[int, int, str]:
        return 2 + self.rank // 10, self.rank % 10, "Symbol"


def partial(name: str, *xs: sp.Symbol) -> Label:
    """The label of a first or second derivative of what is called `name`."""
    order = str(len(xs)) * (len(xs) > 1)
    top = rf"\partial{'^' * bool(order)}{order} {name_latex(name)}"
    bottom = r" \, ".join(rf"\partial {latex(x)}" for x in xs)
    if len(xs) == 2 and xs[0] == xs[1]:
        bottom = rf"\partial {{{latex(xs[0])}}}^2"
    written = f"d{order}{name}/{' '.join(f'd{x}' for x in xs)}"
    return Label(f"({written})" if len(xs) == 1 else written, rf"\frac{{{top}}}{{{bottom}}}")


def text(expr: sp.Basic) -> str:
    return str(_Text().doprint(expr))


@lru_cache(_CACHE_SIZE, typed=True)
def latex(expr: sp.Basic) -> str:
    return str(LatexPrinter._print(_Latex(), expr))  # noqa: SLF001
