"""A model file typeset, with every term where its author put it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from symodels.contract import Entry
from symodels.models.own.file.paper import Paper, TypedPhase, TypedPlayer
from symodels.models.own.file.values import Span, Typed
from symodels.report.inputs import typed_text
from symodels.symbolic import layout
from symodels.symbolic.document import for_github, markdown_text
from symodels.symbolic.grammar import Tree, unparse
from symodels.symbolic.printing import name_latex

_SIGNS = {"<": "<", "<=": r"\leq", ">": ">", ">=": r"\geq", "=": "="}
_WRAPPED = {
    "sqrt": r"\sqrt{{{}}}",
    "abs": r"\left|{}\right|",
    "mean": r"\mathrm{{E}}\left[{}\right]",
}
#: The characters of typed text in a row, and in a formula that is still typeset.
_ROW, _LONGEST = 110, 1500


def typeset(tree: Tree) -> str:
    """A formula as LaTeX. Names stay text."""
    kind, *args = tree
    if kind == "number":
        digits, _, power = f"{args[0]:.15g}".partition("e")
        return digits + (rf" \cdot 10^{{{int(power)}}}" if power else "")
    if kind == "name":
        return name_latex(args[0])
    if kind == "call":
        return name_latex(args[0]) + _brackets(typeset(args[1]))
    if kind == "add":
        return " ".join(_terms(args))
    if kind == "mul":
        return _product(args)
    if kind in ("integral", "sum", "diff", "if"):
        return _form(kind, args)
    if kind == "neg":
        return "- " + _tight(args[0], "add", "neg")
    if kind == "pow":
        plain = args[0][0] in ("name", "call", "pi") or typeset(args[0]).replace(".", "").isdigit()
        base = typeset(args[0]) if plain else _brackets(typeset(args[0]))
        return f"{{{base}}}^{{{typeset(args[1])}}}"
    if kind in ("and", "or"):
        return rf" \text{{ {kind} }} ".join(_tight(arg, "and", "or") for arg in args)
    parts = [typeset(arg) for arg in args]
    if kind in _SIGNS:
        return f" {_SIGNS[kind]} ".join(parts)
    if kind in _WRAPPED:
        return _WRAPPED[kind].format(*parts)
    return r"\pi" if kind == "pi" else rf"\operatorname{{{kind}}}{_brackets(', '.join(parts))}"


def _brackets(inner: str) -> str:
    tall = any(mark in inner for mark in (r"\frac", r"\int", r"\sum", r"\begin", r"\left"))
    return rf"\left({inner}\right)" if tall else f"({inner})"


def _tight(tree: Tree, *loose: str) -> str:
    return _brackets(typeset(tree)) if tree[0] in loose else typeset(tree)


def _terms(args: list[Tree]) -> list[str]:
    return [
        typeset(arg) if arg[0] == "neg" or not i else "+ " + _tight(arg, "add")
        for i, arg in enumerate(args)
    ]


def _product(args: list[Tree]) -> str:
    def joined(factors: list[Tree]) -> str:
        if len(factors) == 1:
            return typeset(factors[0])
        parts = []
        for i, factor in enumerate(factors):
            reaching = ("integral", "sum", "if") if i < len(factors) - 1 else ()
            part = _tight(factor, "add", *reaching, *["neg"] * bool(i))
            parts.append(part if not i else (r"\cdot " if part[0].isdigit() else r"\, ") + part)
        return " ".join(parts)

    last = max((i for i, arg in enumerate(args) if arg[0] == "inv"), default=None)
    if last is None:
        return joined(args)
    if last < len(args) - 1:
        return joined([("mul", *args[: last + 1]), *args[last + 1 :]])
    over = [arg for arg in args if arg[0] != "inv"]
    under = [arg[1] for arg in args if arg[0] == "inv"]
    return rf"\frac{{{joined(over)}}}{{{joined(under)}}}"


def _form(kind: str, args: list[Tree]) -> str:
    if kind == "if":
        pairs = zip(args[1::2], args[:-1:2], strict=True)
        rows = [rf"{typeset(value)} & \text{{if }} {typeset(test)}" for value, test in pairs]
        rows.append(rf"{typeset(args[-1])} & \text{{otherwise}}")
        return r"\begin{cases} " + r" \\ ".join(rows) + r" \end{cases}"
    body, (x, *rest) = _tight(args[0], "add", "neg"), map(typeset, args[1:])
    if kind == "integral":
        return rf"\int_{{{rest[0]}}}^{{{rest[1]}}} {body} \, d{x}"
    if kind == "sum":
        return rf"\sum_{{{x} = {rest[0]}}}^{{{rest[1]}}} {body}"
    order = f"^{{{1 + len(rest)}}}" * bool(rest)
    under = " ".join(rf"\partial {name}" for name in (x, *rest))
    return rf"\frac{{\partial{order}}}{{{under}}} {_tight(args[0], 'add', 'neg', 'mul')}"


def _equation(left: str, typed: Typed) -> str:
    """A long sum, or a long sum over a short divisor, is broken into rows."""
    tree, right = typed.tree, ""
    if len(typed.text) > _LONGEST:
        return ""
    if len(typed.text) <= _ROW:
        return f"{left} {typeset(tree)}"
    if tree[0] == "mul" and len(tree) == 3 and (tree[1][0], tree[2][0]) == ("add", "inv"):
        left, right, tree = rf"{left} \frac{{1}}{{{typeset(tree[2][1])}}} \Big[", r" \Big]", tree[1]
    terms = list(tree[1:]) if tree[0] == "add" else [tree]
    rows, used = [left], 0
    for term, written in zip(terms, _terms(terms), strict=True):
        size = len(unparse(term))
        if used and used + size > _ROW:
            rows.append("")
            used = 0
        rows[-1] += f" {written}"
        used += size
    return layout.stacked([*rows[:-1], rows[-1] + right])


def _range(name: str, span: Span) -> Entry:
    lo, hi, integer = span
    typed = f"{'integer, ' * integer}{lo.text if lo else '-inf'} to {hi.text if hi else 'inf'}"
    left = rf"{typeset(lo.tree)} \leq" if lo else r"-\infty <"
    right = rf"\leq {typeset(hi.tree)}" if hi else r"< \infty"
    whole = r", \text{ whole}" * integer
    return Entry(name, typed, "", f"{left} {name_latex(name)} {right}{whole}")


def _phase(name: str, phase: TypedPhase) -> Entry:
    start, end, rate, known, forward = phase
    own = ("call", name, ("name", "t"))

    def named(tree: Any) -> Any:
        if tree == ("name", "level") or not isinstance(tree, tuple):
            return own if isinstance(tree, tuple) else tree
        return tuple(map(named, tree))

    ode = _equation(rf"\frac{{d}}{{dt}} {typeset(own)} =", rate._replace(tree=named(rate.tree)))
    at = ("call", name, (start if forward else end).tree)
    ode = ode and (
        rf"{ode}, \quad {typeset(start.tree)} \leq t \leq {typeset(end.tree)}, "
        rf"\quad {typeset(at)} = {typeset(known.tree)}"
    )
    side = "start" if forward else "end"
    typed = f"{start.text} to {end.text}, rate {rate.text}, {side}_level {known.text}"
    return Entry(name, typed, "", ode)


def _player(player: TypedPlayer, whose: str) -> dict[str, list[Entry]]:
    goal = _equation(rf"\text{{{player.goal}}} \quad", player.objective)
    return {
        f"{whose}objective": [Entry(player.goal, player.objective.text, "", goal)],
        f"{whose}decisions": [_range(name, span) for name, span in player.decisions.items()],
        f"{whose}constraints": [
            Entry("subject_to", typed.text, "", _equation("", typed))
            for typed in player.constraints
        ],
    }


def groups(paper: Paper) -> dict[str, list[Entry]]:
    def defined(formulas: Mapping[str, Typed]) -> list[Entry]:
        return [
            Entry(name, typed.text, "", _equation(f"{name_latex(name)} =", typed))
            for name, typed in formulas.items()
        ]

    found = {
        **_player(paper.leader, ""),
        **(_player(paper.follower, "the follower's ") if paper.follower else {}),
        "phases": [_phase(name, phase) for name, phase in paper.phases.items()],
        "definitions": defined(paper.definitions),
        "outputs": defined(paper.outputs),
        "distributions": [
            Entry(name, f"{kind}({', '.join(typed.text for typed in formulas)})")
            for name, (kind, formulas) in paper.laws.items()
        ],
        "fuzzy numbers": [Entry(key, word) for key, word in paper.options.items()],
    }
    return {heading.capitalize(): entries for heading, entries in found.items() if entries}


def numbers(parameters: Mapping[str, Any]) -> list[Entry]:
    return [Entry(name, typed_text(value), name_latex(name)) for name, value in parameters.items()]


def markdown(paper: Paper, parameters: Mapping[str, Any]) -> str:
    blocks = [f"**{markdown_text(paper.title)}**"] * bool(paper.title)
    blocks += [markdown_text(paper.source)] * bool(paper.source)
    for heading, entries in groups(paper).items():
        blocks.append(f"*{heading}*")
        blocks += [
            f"$$\n{for_github(formula)}\n$$" if formula else markdown_text(f"{name}: {typed}")
            for name, typed, _, formula in entries
        ]
    values = (f"${for_github(x.symbol)}$ = {markdown_text(x.typed)}" for x in numbers(parameters))
    return "\n\n".join(blocks + ["*Parameters*", ", ".join(values)] * bool(parameters))
