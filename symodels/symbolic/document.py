"""Headed groups of equations, written as text, Markdown or LaTeX."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from types import MappingProxyType
from typing import NamedTuple

import sympy as sp

from symodels.symbolic import layout
from symodels.symbolic.printing import Equalities, Listing, escape, latex, text

#: GitHub reads Markdown before mathematics, so it drops a backslash before punctuation.
_FOR_GITHUB = {
    r"\\": r"\cr ",
    r"\,": r"\thinspace ",
    r"\:": r"\thinspace ",
    r"\;": r"\thinspace ",
    r"\{": r"\lbrace ",
    r"\}": r"\rbrace ",
    r"\operatorname": r"\mathrm",
    "<": r"\lt ",
    ">": r"\gt ",
    "*": r"\ast ",
    "|": r"\vert ",
}
_UNSAFE = re.compile("|".join(map(re.escape, _FOR_GITHUB)))
#: An integral inside one of these depends on its variable, which a name would hide. The lines of
#: a user's model come with their own abbreviations.
_BINDING = (sp.Sum, sp.Derivative, sp.Subs, Equalities, Listing)
_PREAMBLE = r"""\documentclass[fleqn]{article}
\usepackage{amsmath}
\usepackage[margin=2cm]{geometry}
\allowdisplaybreaks
\setlength{\mathindent}{1em}
\raggedright"""


class Line(NamedTuple):
    """A relation, and the ascending quantities that say where it holds."""

    relation: sp.Basic | None
    where: Sequence[sp.Expr] = ()

    def as_text(self) -> str:
        parts = [text(self.relation)] if self.relation is not None else []
        return "   for ".join(parts + [" <= ".join(map(text, self.where))] * bool(self.where))

    def as_latex(self) -> str:
        """One formula for math mode, broken into rows if it is long."""
        return layout.stacked(layout.rows(*self))


class Section(NamedTuple):
    """Lines under a heading. The `legend` gives the symbol of each name."""

    heading: str
    lines: Sequence[Line]
    note: str = ""
    legend: Mapping[str, sp.Expr] = MappingProxyType({})


class _Name(sp.Symbol):
    """The name of an integral, which sorts after the coefficients of a product."""

    __slots__ = ()

    @classmethod
    def class_key(cls) -> tuple[int, int, str]:
        return 5, 0, cls.__name__


def _integrals(expr: sp.Basic) -> Iterator[sp.Integral]:
    """The outermost integrals, in a reproducible order."""
    if isinstance(expr, sp.Integral):
        yield expr
    elif expr.has(sp.Integral) and not isinstance(expr, _BINDING):
        for arg in sp.ordered(expr.args) if expr.is_Add or expr.is_Mul else expr.args:
            yield from _integrals(arg)


def _renamed(expr: sp.Basic, names: Mapping[sp.Integral, sp.Symbol]) -> sp.Basic:
    if isinstance(expr, sp.Integral):
        return names.get(expr, expr)
    if not expr.has(sp.Integral) or isinstance(expr, _BINDING):
        return expr
    args = [_renamed(arg, names) for arg in expr.args]
    if args == list(expr.args):
        return expr
    as_given = expr.is_Relational or isinstance(expr, sp.Min | sp.Max | sp.Piecewise)
    return expr.func(*args, evaluate=False) if as_given else expr.func(*args)


def with_named_integrals(sections: Sequence[Section]) -> list[Section]:
    """Each integral that recurs under a name, defined in the section that first uses it.

    Levels, which hold on a stretch of time, are left written out.
    """

    def formulas(section: Section) -> list[sp.Basic]:
        return [r for r, where in section.lines if r is not None and not where]

    every = [formula for section in sections for formula in formulas(section)]
    uses = Counter(integral for formula in every for integral in _integrals(formula))
    taken = {x.name for formula in every for x in formula.atoms(sp.Symbol)}
    spare = (_Name(f"J_{i}") for i in count(1) if not {f"J_{i}", f"J{i}"} & taken)
    names: dict[sp.Integral, sp.Symbol] = {}
    found = []
    for section in sections:
        new = dict.fromkeys(i for formula in formulas(section) for i in _integrals(formula))
        fresh = {i: next(spare) for i in new if uses[i] > 1 and i not in names}
        names |= fresh
        lines = [
            line if line.relation is None or line.where else Line(_renamed(line.relation, names))
            for line in section.lines
        ]
        lines += [Line(sp.Eq(name, integral, evaluate=False)) for integral, name in fresh.items()]
        found.append(section._replace(lines=lines))
    return found


def as_text(title: str, sections: Sequence[Section]) -> str:
    blocks = [title]
    for heading, lines, note, legend in with_named_integrals(sections):
        meanings = ", ".join(f"{text(symbol)} is {name}" for name, symbol in legend.items())
        body = [*filter(None, [meanings and f"{meanings}.", note]), *map(Line.as_text, lines)]
        blocks.append("\n  ".join([heading, *body]))
    return "\n\n".join(blocks) + "\n"


def markdown_text(words: str) -> str:
    """Text that Markdown shows as it is. An underscore inside a word is safe already."""
    return re.sub(r"([\\`*\[\]<>$&#|~]|(?<![^\W_])_)", r"\\\1", words)


def for_github(source: str) -> str:
    source = _UNSAFE.sub(lambda match: _FOR_GITHUB[match[0]], source)
    # An underscore before a space cannot open emphasis.
    return re.sub(r" +", " ", re.sub(r"(?<![A-Za-z0-9\\])_", "_ ", source)).strip()


def markdown_math(line: Line) -> str:
    """A displayed formula that GitHub and Jupyter both typeset."""
    source = for_github(line.as_latex())
    # A line that starts with a sign and a space would be a list.
    return f"$$\n{'{}' * source.startswith(('- ', '+ '))}{source}\n$$"


def markdown_sections(sections: Sequence[Section], level: int) -> list[str]:
    """The blocks of some sections, with headings of the given level."""
    blocks = []
    for heading, lines, note, legend in with_named_integrals(sections):
        blocks.append(f"{'#' * level} {markdown_text(heading)}")
        if legend:
            rows = (f"| ${for_github(latex(x))}$ | {markdown_text(n)} |" for n, x in legend.items())
            blocks.append("\n".join(["| Symbol | Name |", "| --- | --- |", *rows]))
        blocks += [*[markdown_text(note)] * bool(note), *map(markdown_math, lines)]
    return blocks


def as_markdown(title: str, sections: Sequence[Section]) -> str:
    return "\n\n".join([f"## {markdown_text(title)}", *markdown_sections(sections, 3)]) + "\n"


def as_latex(title: str, sections: Sequence[Section]) -> str:
    """A whole document for pdflatex."""
    blocks = [_PREAMBLE, f"\\begin{{document}}\n\\section*{{{escape(title)}}}"]
    for heading, lines, note, legend in with_named_integrals(sections):
        meanings = ", ".join(f"${latex(x)}$~is \\texttt{{{escape(n)}}}" for n, x in legend.items())
        blocks += [f"\\subsection*{{{escape(heading)}}}", meanings and f"{meanings}.", escape(note)]
        if lines:
            body = " \\\\[1ex]\n".join(layout.aligned(layout.rows(*line), "\n") for line in lines)
            blocks.append(f"\\begin{{align*}}\n{body}\n\\end{{align*}}")
    return "\n".join([*filter(None, blocks), "\\end{document}\n"])
