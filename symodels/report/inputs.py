"""A problem's inputs, as text and typeset."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import sympy as sp

from symodels.core.keys import Key
from symodels.symbolic.document import Line, _for_github, markdown_math, markdown_text
from symodels.symbolic.formula import Formula
from symodels.symbolic.printing import Label, latex, name_latex

if TYPE_CHECKING:
    from symodels.core.problem import Problem
    from symodels.models.own import Model

#: A formula that was typed longer than this is shown as it was typed.
_LONGEST = 600


class Input(NamedTuple):
    """A key or a parameter: its value as typed, and LaTeX for its symbol and its formula."""

    name: str
    typed: str
    symbol: str = ""
    formula: str = ""


def inputs_of(problem: Problem) -> list[Input]:
    """Every key that has a value, defaults included, then the parameters."""
    found = []
    for key in problem.keys:
        if (value := getattr(problem, key.name)) is not None:
            typed = _typed(value) + " (default)" * (key.name not in problem._given)
            formula = _formula(key, problem._read[key.name]) if len(typed) <= _LONGEST else ""
            symbol = key.symbol if "/" in key.symbol else name_latex(key.symbol)
            found.append(Input(key.name, typed, symbol * bool(key.symbol), formula))
    return found + [Input(name, _typed(value)) for name, value in problem.parameters.items()]


def _typed(value: Any) -> str:
    if isinstance(value, tuple | range):
        return ", ".join(map(_typed, value))
    return f"{value:.15g}" if isinstance(value, float) else " ".join(str(value).split())


def _formula(key: Key, read: Any) -> str:
    if not isinstance(read, Formula) or not read.names:
        return ""
    variables = {name: sp.Symbol(name, real=True) for name in getattr(key, "variables", ())}
    if "demand" in variables:
        variables["demand"] = sp.Function("f")(sp.Symbol("t", real=True))
    return Line(read.expression(variables)).as_latex()


def problem_text(problem: Problem) -> str:
    found = inputs_of(problem)
    width = max(len(item.name) for item in found)
    return "\n".join([problem.model, *(f"  {i.name:<{width}}  {i.typed}" for i in found)])


def problem_markdown(problem: Problem) -> str:
    lines = [f"| {problem.model} | symbol | value |", "| :-- | :-- | :-- |"]
    for name, typed, symbol, formula in inputs_of(problem):
        value = f"${_for_github(formula)}$" if formula else markdown_text(typed)
        symbol = symbol and f"${_for_github(symbol)}$"
        lines.append(f"| {markdown_text(name)} | {symbol} | {value} |")
    return "\n".join(lines)


def _range(symbol: sp.Symbol, span: Any) -> str:
    left, right = "[("[span.lo == -sp.oo], "])"[span.hi == sp.oo]
    interval = rf"{latex(symbol)} \in {left}{latex(span.lo)}, {latex(span.hi)}{right}"
    steps = rf" \text{{ in steps of }} {span.step}" if span.step else ""
    return interval + steps


def model_markdown(model: Model) -> str:
    """What a user's model states: its phases, its objective and its constraints."""
    ranges = (_range(symbol, span) for symbol, span in model.box.items())
    goal = "Maximize" if model.declaration.maximize else "Minimize"
    blocks = [f"**{goal}** over {', '.join(f'${_for_github(span)}$' for span in ranges)}"]
    found = model.derive()  # only what is stated is asked for, so no derivative is taken
    stated = {
        "Phases": found._stretches[0],
        "Objective": [Line(sp.Eq(Label(found.name), found.cost, evaluate=False))],
        "Subject to": [Line(constraint) for constraint in model.declaration.constraints],
    }
    for heading, lines in stated.items():
        blocks += [f"*{heading}*", *map(markdown_math, lines)] * bool(lines)
    return "\n\n".join(blocks)
