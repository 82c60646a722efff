"""Expressions as text and as LaTeX, in the notation of the papers."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.str import StrPrinter

_ESCAPES = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
}
_SUBSCRIPTED = re.compile(r"([^\W\d_]+)(?:_?(\d+)|_([^\W_]+)|_\{([a-z0-9+,-]+)\})?")


def escape(text: str) -> str:
    """Text that LaTeX typesets as it is."""
    return "".join(_ESCAPES.get(char, char) for char in text)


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
    return rf"\text{{{char}}}" if ord(char) < 0x17F else rf"\text{{[U+{ord(char):04X}]}}"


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


class _Text(StrPrinter):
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


def text(expr: sp.Basic) -> str:
    return str(_Text().doprint(expr))


def latex(expr: sp.Basic) -> str:
    return str(_Latex().doprint(expr))
