"""Judge the claims of a model file."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from symodels.errors import located
from symodels.models.own import claims as checks
from symodels.models.own import reading
from symodels.models.own.file import causes
from symodels.models.own.file.base import FileBase
from symodels.models.own.file.claims import Stated
from symodels.models.own.file.printed import Cause, Row
from symodels.models.own.file.rows import read_rows
from symodels.models.own.file.series import truncations
from symodels.proofs.cells import Cell
from symodels.proofs.claims import together
from symodels.proofs.misprints import agrees, slip
from symodels.proofs.verdict import Step, Verdict
from symodels.symbolic.chance import Mean

#: So many rows of a table are explained one by one, if no cause explains them all, or as many
#: as are begun in this time.
_EXPLAINED_ROWS, _EXPLAINING_SECONDS = 10, 60.0
#: The time that the rows of a table share for certificates.
_TABLE_SECONDS = 20.0
_NO_CAUSE = (
    "None of the usual causes reproduces the figures: a cut series, another optimum or regime, "
    "a broken constraint, or one misprinted input."
)


def judge(problem: FileBase, claim: Stated) -> Verdict:
    source = problem.inputs.source
    with located(source), located(claim.where):
        problem = problem.unsourced().replace(**claim.changes)
        if claim.kind == "table":
            found = _table(*read_rows(problem, claim, source))
        elif claim.kind == "printed":
            found = _printed(Row(problem, claim.says))
        else:
            found = _general(problem, claim)
    statement = claim.statement or _statement(problem, claim)
    return replace(found, id=claim.id, model=problem.model, source=source, statement=statement)


def _statement(problem: FileBase, claim: Stated) -> str:
    word = "profit" if problem.paper.leader.goal == "maximize" else "cost"
    if claim.kind == "printed":
        figures = (f"{word if x == 'value' else x} = {text}" for x, text in claim.says.items())
        said = f"The optimum has {', '.join(figures)}"
    elif claim.kind == "table":
        said = f"Each row of {claim.says} is an optimum"
    elif claim.kind == "shape":
        continuous = (x for x, span in problem.paper.leader.decisions.items() if not span.integer)
        said = f"The {word} is {claim.says} in {', '.join(claim.among or continuous)}"
    else:
        said = (" = " if claim.kind == "equal" else " and ").join(f.text for f in claim.says)
    conditions = [
        *(f"{name} = {value}" for name, value in claim.changes.items()),
        *(typed.text for typed in claim.assume),
        *(
            f"{x} from {lo.text if lo else '-inf'} to {hi.text if hi else 'inf'}"
            for x, (lo, hi, _) in claim.within.items()
        ),
        *["the file's numbers"] * claim.numbers,
    ]
    said += ", at stationary points" * claim.stationary
    return said + f", with {' and '.join(conditions)}" * bool(conditions) + "."


def _signs(problem: FileBase, claim: Stated) -> dict[str, str]:
    """The parameters that a claim's ranges take to 0 or past it, with their new signs."""
    found = {}
    for name in claim.within.keys() & problem.parameters.keys():
        x, ends = problem.builder.symbols[name], problem.builder.bounds(claim.within[name])
        numbers = [end for end in ends if end is not None and end.is_number]
        if any(end < 0 if x.is_nonnegative else end > 0 for end in numbers):
            found[name] = "real"
        elif any(end.is_zero for end in numbers):
            found[name] = "nonnegative" if x.is_nonnegative else "real"
    return found


def _general(problem: FileBase, claim: Stated) -> Verdict:
    signs = _signs(problem, claim)
    builder = problem.builder_for(signs)
    model = builder.model
    assume = [r for typed in claim.assume for r in builder.relations(typed)]
    said: list[Any] = []
    if claim.kind == "equal":
        said = [builder.expression(typed) for typed in claim.says]
    elif claim.kind == "holds":
        said = [r for typed in claim.says for r in builder.relations(typed)]
    ranges = {}
    for name, span in claim.within.items():
        x, (lo, hi) = builder.symbols[name], builder.bounds(span)
        numeric = all(end is not None and end.is_number for end in (lo, hi))
        if name in signs and all(end is None or end.is_number for end in (lo, hi)):
            ranges[name] = (float(-sp.oo if lo is None else lo), float(sp.oo if hi is None else hi))
        elif numeric and not (x.is_nonnegative and sp.S(lo) < 0):
            ranges[name] = (float(sp.S(lo)), float(sp.S(hi)))
            if x in model.box:  # the range takes the place of the bounds, which still hold
                own = ((model.box[x].lo, x), (x, model.box[x].hi))
                assume += [
                    sp.Le(*pair, evaluate=False)
                    for pair in own
                    if not sp.Tuple(*pair).has(sp.oo, -sp.oo)
                ]
        else:
            pairs = (pair for pair in ((lo, x), (x, hi)) if None not in pair)
            assume += [sp.Le(*pair, evaluate=False) for pair in pairs]
    present = {*model.symbols, *(x.name for x in sp.Tuple(*said, *assume).free_symbols)}
    given: dict[str, Any] = {x: v for x, v in problem.parameters.items() if x in present}
    numbers = {x: v for x, v in given.items() if isinstance(v, float)}
    fixed = {x: v for x, v in numbers.items() if claim.numbers or x in claim.changes}
    if len(numbers) < len(given):
        # What holds for every value of a random or fuzzy parameter needs nothing of its spread.
        averaged = sp.Tuple(*said, *assume, *model.stated.constraints).has(Mean)
        if averaged or claim.kind == "shape" or claim.stationary or claim.numbers:
            return Verdict("undecided", f"The provers do not cover {problem.uncovered}.")
        spans = {x: v.support for x, v in given.items() if x not in numbers}
        numbers |= {x: float(min(hi, lo + 2) + lo) / 2 for x, (lo, hi) in spans.items() if lo >= 0}
        either = {x: (-math.inf, math.inf) for x, (lo, hi) in spans.items() if lo < 0 <= hi}
        ranges = either | ranges
    setting: dict[str, Any] = {
        "values": fixed | {x: span for x, span in ranges.items() if x in present},
        "near": numbers,
        "assume": assume,
        "stationary": claim.stationary,
    }
    if claim.kind == "shape":
        return checks.check_convexity(model, shape=claim.says, wrt=claim.among or None, **setting)
    if claim.kind == "equal":
        return checks.check_formula(model, said[1], said[0], **setting)
    parts: list[Callable[[], Verdict]] = [
        partial(checks.check_formula, model, relation.rhs, relation.lhs, **setting)
        if relation.rel_op == "=="
        else partial(checks.check_inequality, model, relation, **setting)
        for relation in said
    ]
    return together(parts)


def _checked(row: Row) -> Verdict:
    model = row.problem.as_model()
    values = {x: v for x, v in row.problem.parameters.items() if x in model.symbols}
    found = checks.check_solution(model, row.printed, values, best=row.best)
    return replace(found, cells=[replace(cell, row=row.label) for cell in found.cells])


def _printed(row: Row) -> Verdict:
    found = _checked(row)
    if found.verdict != "differs":
        return found
    explained, doubt = _explained(row, found)
    return replace(
        found,
        summary=f"{found.summary} {_words(explained, doubt)}",
        cells=_recomputed(found.cells, explained[0].figures[0]) if explained else found.cells,
        details={
            **found.details,
            "explanations": [cause.fields for cause in explained],
            "finding": f"{_difference(found, row.printed)} {_words(explained, doubt)}",
        },
    )


def _explained(row: Row, found: Verdict) -> tuple[list[Cause], str]:
    explained, doubt = causes.explain(row, found.details.get("feasible"))
    best = row.figures(row.best) or {}
    wrong = [x for x, text in row.printed.items() if not agrees({x: text}, best)]
    hint = slip(row.printed[wrong[0]], best.get(wrong[0])) if len(wrong) == 1 else None
    return explained, hint or doubt


def _difference(found: Verdict, named: Collection[str]) -> str:
    """What differs and what that costs, in short."""
    wrong = [cell.fields() for cell in found.cells if not cell.matches]
    loss = found.details.get("relative_loss")
    if not wrong or loss is None or not found.details.get("feasible"):
        return found.summary
    figures = reading.listed(
        f"{name} = {computed}" + " at the printed plan" * (name not in named)
        for _, name, _, computed, _ in wrong
    )
    cost = f"The printed plan falls {_percent(loss)} short of the optimum."
    if found.details.get("optimal"):
        cost = "The printed plan itself is the optimum."
    return f"The model gives {figures}. {cost}"


def _percent(share: float) -> str:
    return "less than 0.0001%" if share < 1e-6 else f"{float(f'{100 * share:.2g}'):g}%"


def _words(explained: Sequence[Cause], doubt: str) -> str:
    if not explained:
        return f"{_NO_CAUSE} {doubt}".strip()
    first, *others = (cause.words for cause in explained)
    also = f" So they are if {', or if '.join(others)}." * bool(others)
    return f"All the printed figures are reproduced if {first}.{also}"


def _recomputed(cells: Sequence[Cell], figures: Any) -> list[Cell]:
    return [
        replace(cell, recomputed=figures.get(cell.column, figures.get("value"))) for cell in cells
    ]


def _table(rows: list[Row], varied: list[str], notes: list[str]) -> Verdict:
    rows = [replace(row, seconds=min(2.0, _TABLE_SECONDS / len(rows))) for row in rows]
    found = {row: _checked(row) for row in rows}
    off = [row for row in rows if found[row].verdict == "differs"]
    unsure = [row for row in rows if found[row].verdict == "undecided"]
    cells = {row: list(found[row].cells) for row in rows}
    said = {row: found[row].summary for row in (*off, *unsure)}
    details: dict[str, Any] = {}
    if off:
        summary = f"{len(off)} of {len(rows)} rows differ{'s' * (len(off) == 1)}."
        summary += _cost([found[row] for row in off])
        ordered = off + [row for row in rows if row not in off]
        shared = list(truncations(ordered)) if len(rows) > 1 else []
        if len(rows) > 1:
            shared += causes.misprinted(ordered, rivals=bool(shared), fixed=varied)[0]
        fields = [cause.fields for cause in shared]
        for row, figures in zip(ordered, shared[0].figures if shared else (), strict=False):
            cells[row] = _recomputed(cells[row], figures)
        summary += f" {_words(shared, '')}" if shared else ""
        examined, deadline = 0, time.process_time() + _EXPLAINING_SECONDS
        for row in () if shared else off[:_EXPLAINED_ROWS]:
            if time.process_time() > deadline:
                break
            examined += 1
            own, doubt = _explained(row, found[row])
            said[row] += f" {_words(own, doubt)}"
            fields += [cause.fields | {"row": row.label} for cause in own]
            if own:
                cells[row] = _recomputed(cells[row], own[0].figures[0])
                summary += f" For {row.label}, the figures are reproduced if {own[0].words}."
        summary += f" {_NO_CAUSE}" * (not fields)
        if not shared and len(off) > examined:
            summary += f" Only the first {examined} of them were examined one by one."
        details["explanations"] = fields
    elif unsure:
        summary = f"{len(unsure)} of {len(rows)} rows could not be checked; the others match."
    else:
        summary = f"All {len(rows)} rows match to a unit in their last printed digits."
    details["rows"] = [
        {"row": row.label, "verdict": found[row].verdict, **found[row].details} for row in rows
    ]
    steps = [*(Step(f"{row.label}: {words}") for row, words in said.items()), *map(Step, notes)]
    verdict = "differs" if off else "undecided" if unsure else "reproduced"
    every = [cell for row in rows for cell in cells[row]]
    return Verdict(verdict, summary, steps, cells=every, details=details)


def _cost(verdicts: Sequence[Verdict]) -> str:
    """What the differences of a table cost."""
    broken = sum(found.details.get("feasible") is False for found in verdicts)
    losses = [x for found in verdicts if (x := found.details.get("relative_loss")) is not None]
    words = f" {broken} of them break{'s' * (broken == 1)} a constraint." * bool(broken)
    if losses:
        words += f" The worst printed plan falls {_percent(max(losses))} short of its optimum."
    return words
