"""Break long formulas into rows of LaTeX that fit a page."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

import sympy as sp

from symodels.symbolic.printing import Equalities, Listing, latex, name_latex, ordered_terms

#: The width of a row, in units of about one letter.
PAGE = 77
_INDENT = 4
_NARROWEST = 24

_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\S")
_FLAT = re.compile(r"\\left\(((?:(?!\\left|\\right|\\frac|\\int|\\sum|\\begin).)*)\\right\)")
_NOT_FACTORS = "le|ge|ne|leq|geq|neq|quad|times|cdot|wedge|vee|right|Bigr|end|in|partial"
_AFTER_WORD = re.compile(rf"(\\mathit\{{\w+\}}) (?=\w|\(|\\(?!(?:{_NOT_FACTORS})\b)[a-zA-Z])")
_BEFORE_WORD = re.compile(
    rf"((?<![\\\w])\w+|\\(?!(?:{_NOT_FACTORS})\b)\w+|[}})]) (?=\\mathit|\\partial_|\\partial\^{{)"
)
_WIDTHS = {
    **dict.fromkeys(["+", "-", r"\cdot", r"\times", r"\wedge", r"\vee"], 2.3),
    **dict.fromkeys(["=", "<", ">", r"\le", r"\leq", r"\ge", r"\geq", r"\neq"], 2.5),
    **dict.fromkeys([r"\left", r"\right", r"\,", r"\Bigl", r"\Bigr", "'"], 0.4),
    **dict.fromkeys([r"\mathit", r"\text", r"\mathrm", r"\operatorname"], 0.0),
    **dict.fromkeys([r"\exp", r"\log", r"\sin", r"\cos", r"\min", r"\max", r"\det"], 3.5),
    **dict.fromkeys([r"\int", r"\sum", r"\prod", r"\quad", r"\sqrt", "&"], 2.2),
    **dict.fromkeys("(),.", 0.8),
    **dict.fromkeys("mw", 1.6),
}


@lru_cache(4096)
def width(source: str) -> float:
    """Roughly how wide LaTeX sets some mathematics."""
    tokens = iter(_TOKEN.findall(source))

    def one(token: str) -> float:
        if token == "{":
            return group("}")
        if token == r"\frac":
            return max(one(next(tokens)), one(next(tokens))) + 0.6
        if token in "^_":
            return 0.7 * one(next(tokens))
        if token == r"\begin":
            one(next(tokens))
            inside = group(r"\end")
            one(next(tokens))
            return inside + 2
        return _WIDTHS.get(token, 1.5 if token.isupper() else 1.05)

    def group(end: str) -> float:
        rows = [0.0]
        for token in tokens:
            if token == end:
                break
            if token == r"\\":
                rows.append(0.0)
            else:
                rows[-1] += one(token)
        return max(rows)

    return group("")


def rows(relation: sp.Basic | None, where: Sequence[sp.Expr] = ()) -> list[str]:
    """A relation, and the ascending quantities that say where it holds, row by row."""
    chunks = list(_chunks(relation, PAGE - _INDENT)) if relation is not None else []
    if where:
        first, *rest = map(latex, where)
        places = [first, *(rf"\le {point}" for point in rest)]
        places = [" ".join(places)] if width(" ".join(places)) < PAGE - 2 * _INDENT else places
        if chunks:
            chunks[-1] += ","
            places[0] = rf"\quad {places[0]}"
        chunks += places
    packed = _packed(chunks, PAGE)
    return list(map(_lean, packed)) if isinstance(relation, Equalities | Listing) else packed


def _lean(row: str) -> str:
    """A row as one would type it: plain brackets round what is flat, and words kept apart."""
    while (shorter := _FLAT.sub(r"(\1)", row)) != row:
        row = shorter
    row = _BEFORE_WORD.sub(r"\1\\,", _AFTER_WORD.sub(r"\1\\,", row))
    return re.sub(r"(?<=[{(])- ", "-", row)


def stacked(lines: Sequence[str]) -> str:
    """Rows as one formula."""
    if len(lines) == 1:
        return lines[0]
    return rf"\begin{{aligned}} {aligned(lines, ' ')} \end{{aligned}}"


def aligned(lines: Sequence[str], space: str) -> str:
    """The body of an alignment in which every row after the first is indented."""
    return "&" + rf" \\{space}&\quad {{}}".join(lines)


def _packed(chunks: Sequence[str], room: float) -> list[str]:
    lines, used = [chunks[0]], width(chunks[0])
    for chunk in chunks[1:]:
        size = width(chunk)
        if used + size <= room:
            lines[-1] += " " + chunk.removeprefix(r"\times ")
            used += size
        else:
            lines.append(chunk)
            used = _INDENT + size
    return lines


def _between(opening: str, chunks: Iterator[str], closing: str = "") -> list[str]:
    found = list(chunks)
    found[0] = f"{opening} {found[0]}".strip()
    found[-1] = f"{found[-1]} {closing}".strip()
    return found


def _bracketed(expr: sp.Expr, room: float, before: str = "", after: str = "") -> list[str]:
    inside = max(room - width(before + after) - 3, _NARROWEST)
    return _between(rf"{before}\Bigl(", _chunks(expr, inside), rf"\Bigr){after}")


def _chunks(expr: sp.Basic, room: float) -> Iterator[str]:
    """LaTeX in pieces no wider than `room`, between any two of which a row may end."""
    whole = latex(expr)
    if width(whole) <= room or not expr.args:
        yield whole
    elif isinstance(expr, Listing):
        for i, item in enumerate(expr.args, 1):
            yield from _between(
                r"\;" * (i > 1), _chunks(item, room - 2), "," * (i < len(expr.args))
            )
    elif isinstance(expr, Equalities):
        yield from _chunks(sp.Eq(*expr.args[:2], evaluate=False), room)
        for side in expr.args[2:]:
            yield from _between("=", _chunks(side, room - 3))
    elif expr.is_Relational:
        sign = {"==": "=", "<=": r"\le", ">=": r"\ge", "!=": r"\ne"}.get(expr.rel_op, expr.rel_op)
        left = list(_chunks(expr.lhs, room))
        # A short left side stays on the row of the first term.
        lead = left.pop() if width(left[-1]) < room / 3 else ""
        yield from left
        yield from _between(f"{lead} {sign}", _chunks(expr.rhs, room - width(lead) - 3))
    elif expr.is_Add:
        for i, term in enumerate(ordered_terms(expr)):
            negative = term.could_extract_minus_sign()
            sign = "-" if negative else "+" * bool(i)
            yield from _between(sign, _factors(-term if negative else term, room - 2))
    elif expr.is_Mul:
        yield from _factors(expr, room)
    elif isinstance(expr, sp.Sum) and len(expr.limits) == 1:
        index, first, last = map(latex, expr.limits[0])
        yield from _bracketed(expr.function, room, rf"\sum_{{{index}={first}}}^{{{last}}}")
    elif isinstance(expr, sp.Integral):
        x, lo, hi = expr.limits[-1]
        body = expr.function if len(expr.limits) == 1 else sp.Integral(*expr.args[:-1])
        sign = rf"\int_{{{latex(lo)}}}^{{{latex(hi)}}}"
        yield from _bracketed(body, room, sign, rf"\, d{latex(x)}")
    elif isinstance(expr, sp.Piecewise):
        yield _cases(expr, room)
    elif expr.is_Pow:
        yield from _bracketed(expr.base, room, after=f"^{{{latex(expr.exp)}}}")
    elif isinstance(expr, sp.Function | sp.Min | sp.Max):
        name = expr.func.__name__
        known = name.lower() in ("exp", "log", "sin", "cos", "min", "max")
        opening = "\\" + name.lower() if known else name_latex(name)
        inside = max(room - 8, _NARROWEST)
        for i, arg in enumerate(expr.args, 1):
            closing = "," if i < len(expr.args) else r"\Bigr)"
            yield from _between(rf"{opening}\Bigl(" * (i == 1), _chunks(arg, inside), closing)
    else:
        yield whole


def _factors(product: sp.Expr, room: float) -> Iterator[str]:
    if product.is_Add:
        yield from _bracketed(product, room)
        return
    if not product.is_Mul or width(latex(product)) <= room:
        yield from _chunks(product, room)
        return
    factors = product.as_ordered_factors()
    long = [factor for factor in factors if width(latex(factor)) > room / 3]
    short = sp.Mul(*(factor for factor in factors if factor not in long))
    front = rf"\left({latex(short)}\right)" if short.is_Add else latex(short)
    front = {"1": "", "-1": "-"}.get(front, front)
    if not long or width(front) > room / 2:
        front, long = "", factors
    for i, factor in enumerate(long):
        before = r"\times" if i else front
        inside = max(room - width(before), _NARROWEST)
        yield from _between(before, _factors(factor, inside))


def _cases(expr: sp.Piecewise, room: float) -> str:
    """Each piece over as many rows as it needs, with its condition on a row of its own."""
    lines = []
    inside = max(room - 2 * _INDENT, _NARROWEST)
    for value, condition in expr.args:
        when = [r"\text{otherwise}"]
        if condition != sp.true:
            when = _between(r"\text{if }", _chunks(condition, inside - 4))
        chunks = [*_between("", _chunks(value, inside), ","), rf"\quad {when[0]}", *when[1:]]
        lines.append(stacked(_packed(chunks, inside + _INDENT)))
    return r"\begin{cases} " + r" \\ ".join(lines) + r" \end{cases}"
