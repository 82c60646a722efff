"""A problem's inputs, as text and typeset."""

from __future__ import annotations

from typing import Any

import sympy as sp

from symodels.contract import Entry, Solvable
from symodels.inputs.checked import Inputs
from symodels.inputs.keys import Key
from symodels.symbolic.document import Line, for_github, markdown_text
from symodels.symbolic.formula import Formula
from symodels.symbolic.printing import name_latex

#: A formula that was typed longer than this is shown as it was typed.
_LONGEST = 600


def entries_of(inputs: Inputs) -> list[Entry]:
    """Every key that has a value, defaults included, then the parameters."""
    found = []
    for key in inputs.keys:
        if (value := inputs.given.get(key.name, key.default)) is not None:
            typed = typed_text(value) + " (default)" * (key.name not in inputs.given)
            formula = _formula(key, inputs.read[key.name]) if len(typed) <= _LONGEST else ""
            symbol = key.symbol if "/" in key.symbol else name_latex(key.symbol)
            found.append(Entry(key.name, typed, symbol * bool(key.symbol), formula))
    return found + [Entry(name, typed_text(value)) for name, value in inputs.parameters.items()]


def typed_text(value: Any) -> str:
    if isinstance(value, tuple | range):
        return ", ".join(map(typed_text, value))
    return f"{value:.15g}" if isinstance(value, float) else " ".join(str(value).split())


def _formula(key: Key, read: Any) -> str:
    if not isinstance(read, Formula) or not read.names:
        return ""
    variables = {name: sp.Symbol(name, real=True) for name in getattr(key, "variables", ())}
    if "demand" in variables:
        variables["demand"] = sp.Function("f")(sp.Symbol("t", real=True))
    return Line(read.expression(variables)).as_latex()


def problem_text(problem: Solvable) -> str:
    found = problem.entries()
    width = max(len(item.name) for item in found) if found else 0
    return "\n".join([problem.model, *(f"  {i.name:<{width}}  {i.typed}" for i in found)])


def problem_markdown(problem: Solvable) -> str:
    lines = [f"| {problem.model} | symbol | value |", "| :-- | :-- | :-- |"]
    for name, typed, symbol, formula in problem.entries():
        value = f"${for_github(formula)}$" if formula else markdown_text(typed)
        symbol = symbol and f"${for_github(symbol)}$"
        lines.append(f"| {markdown_text(name)} | {symbol} | {value} |")
    return "\n".join(lines)
