"""Headed groups of equations, written as text, Markdown or LaTeX."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from symodels.symbolic.printing import escape, latex, text


class Line(NamedTuple):
    """A relation, and the ascending quantities that say where it holds."""

    relation: sp.Basic | None
    where: Sequence[sp.Expr] = ()

    def as_text(self) -> str:
        parts = [text(self.relation)] if self.relation is not None else []
        return "   for ".join(parts + [" <= ".join(map(text, self.where))] * bool(self.where))

    def as_latex(self) -> str:
        parts = [latex(self.relation)] if self.relation is not None else []
        return r", \quad ".join(parts + [r" \le ".join(map(latex, self.where))] * bool(self.where))


class Section(NamedTuple):
    heading: str
    lines: Sequence[Line]
    note: str = ""


def as_text(title: str, sections: Sequence[Section]) -> str:
    blocks = [title]
    for heading, lines, note in sections:
        body = [note] * bool(note) + [line.as_text() for line in lines]
        blocks.append("\n  ".join([heading, *body]))
    return "\n\n".join(blocks) + "\n"


def as_markdown(title: str, sections: Sequence[Section]) -> str:
    def literal(words: str) -> str:
        return re.sub(r"([\\`*_\[\]<>$&#|])", r"\\\1", words)

    blocks = [f"## {literal(title)}"]
    for heading, lines, note in sections:
        blocks += [f"### {literal(heading)}", *[literal(note)] * bool(note)]
        blocks += [f"$$\n{line.as_latex()}\n$$" for line in lines]
    return "\n\n".join(blocks) + "\n"


def as_latex(title: str, sections: Sequence[Section]) -> str:
    """A whole document for pdflatex."""
    blocks = [
        "\\documentclass{article}\n\\usepackage{amsmath}\n\\usepackage[margin=2cm]{geometry}",
        f"\\begin{{document}}\n\\section*{{{escape(title)}}}",
    ]
    for heading, lines, note in sections:
        blocks.append(f"\\subsection*{{{escape(heading)}}}\n{escape(note)}".rstrip())
        blocks += [f"\\[ {line.as_latex()} \\]" for line in lines]
    return "\n".join([*blocks, "\\end{document}\n"])
