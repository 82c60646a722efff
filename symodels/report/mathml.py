"""Formulas as MathML, which browsers typeset with no script and no download."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence
from xml.etree.ElementTree import tostring

from latex2mathml.converter import convert_to_element

from symodels.report.markup import paragraph, tag
from symodels.symbolic import layout
from symodels.symbolic.document import Line, Section, with_named_integrals
from symodels.symbolic.printing import latex


def mathml(source: str) -> str:
    """Our own LaTeX as a ``math`` element."""
    # The converter does not know the environment in which `layout.stacked` puts rows.
    source = re.sub(r"(\\begin\{aligned\}|\\\\)\s*&", r"\1", source)
    source = source.replace("begin{aligned}", "begin{array}{l}").replace("{aligned}", "{array}")
    root = convert_to_element(source)
    root.attrib = {"displaystyle": "true"}
    for node in root.iter():
        # The converter leaves entities as text. Writing the tree escapes all text again.
        node.text = node.text and html.unescape(node.text)
    return tostring(root, encoding="unicode", short_empty_elements=False)


def equation(line: Line) -> str:
    """A displayed formula, broken into rows as it is in the LaTeX."""
    rows = "".join(f"<div>{mathml(row)}</div>" for row in layout.rows(*line))
    return f'<div class="equation">{rows}</div>'


def sections_html(sections: Sequence[Section]) -> str:
    blocks = []
    for heading, lines, note, legend in with_named_integrals(sections):
        meanings = ", ".join(
            f"{mathml(latex(symbol))}&nbsp;is {tag('code', name)}"
            for name, symbol in legend.items()
        )
        blocks += [tag("h3", heading), meanings and f"<p>{meanings}.</p>", paragraph(note)]
        short = ' class="short"' * (heading == "Symbols")
        blocks.append(f"<div{short}>{''.join(map(equation, lines))}</div>")
    return "\n".join(filter(None, blocks))
