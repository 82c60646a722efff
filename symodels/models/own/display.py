"""A user's model, typeset."""

from typing import Any

import sympy as sp

from symodels.models.own.statement import Statement
from symodels.symbolic.document import Line, for_github, markdown_math
from symodels.symbolic.printing import Label, latex


def range_latex(symbol: sp.Symbol, span: Any) -> str:
    left, right = "[("[span.lo == -sp.oo], "])"[span.hi == sp.oo]
    interval = rf"{latex(symbol)} \in {left}{latex(span.lo)}, {latex(span.hi)}{right}"
    steps = rf" \text{{ in steps of }} {span.step}" if span.step else ""
    return interval + steps


def model_markdown(model: Statement) -> str:
    """What a user's model states: its phases, its objective and its constraints."""
    ranges = (range_latex(symbol, span) for symbol, span in model.box.items())
    goal = "Maximize" if model.declaration.maximize else "Minimize"
    blocks = [f"**{goal}** over {', '.join(f'${for_github(span)}$' for span in ranges)}"]
    found = model.derive()  # only what is stated is asked for, so no derivative is taken
    stated = {
        "Phases": found.stretches[0],
        "Objective": [Line(sp.Eq(Label(found.name), found.cost, evaluate=False))],
        "Subject to": [Line(constraint) for constraint in model.declaration.constraints],
    }
    for heading, lines in stated.items():
        blocks += [f"*{heading}*", *map(markdown_math, lines)] * bool(lines)
    return "\n\n".join(blocks)
