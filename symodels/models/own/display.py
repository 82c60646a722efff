"""A user's model, typeset."""

from typing import Any

import sympy as sp

from symodels.models.own.deriving import ModelDerivation
from symodels.models.own.statement import Statement
from symodels.symbolic.document import for_github, markdown_math
from symodels.symbolic.printing import latex


def range_latex(symbol: sp.Symbol, span: Any) -> str:
    left, right = "[("[span.lo == -sp.oo], "])"[span.hi == sp.oo]
    interval = rf"{latex(symbol)} \in {left}{latex(span.lo)}, {latex(span.hi)}{right}"
    steps = rf" \text{{ in steps of }} {span.step}" if span.step else ""
    return interval + steps


def model_markdown(model: Statement) -> str:
    """What a user's model states: its phases, its objective and its constraints."""
    ranges = (range_latex(symbol, span) for symbol, span in model.box.items())
    goal = "Maximize" if model.stated.maximize else "Minimize"
    blocks = [f"**{goal}** over {', '.join(f'${for_github(span)}$' for span in ranges)}"]
    found = model.derive()
    assert isinstance(found, ModelDerivation)
    for heading, lines in found.statement().items():
        blocks += [f"*{heading}*", *map(markdown_math, lines)]
    return "\n\n".join(blocks)
