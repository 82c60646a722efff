"""The report: one HTML file that needs no script and no network."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from symodels import __version__
from symodels.analysis.sensitivity import Study
from symodels.analysis.sensitivity.problems import subject_of
from symodels.errors import InputError
from symodels.files.disk import replacing
from symodels.numeric.checks import LIMITS, holds
from symodels.report import markup
from symodels.report.canvas import HEIGHT, bars_height, data_uri
from symodels.report.inputs import inputs_of
from symodels.report.markup import paragraph, tag
from symodels.report.mathml import mathml, sections_html
from symodels.report.plots import KINDS, plot_result
from symodels.report.study import change_rows, elasticity_rows
from symodels.report.text import detail_tables, remarks_of
from symodels.report.tornado import plot_tornado

if TYPE_CHECKING:
    from symodels.core.result import Result

#: Past these sizes the report leaves out what takes many more solutions, unless it is asked for.
MOST_ROWS, MOST_DAYS = 200, 7

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CAPTIONS = {
    "stock": "Stock and backlog over time. Demand is on the right-hand scale.",
    "deliveries": "Each day's delivery, and the stock that is left in 20,000 simulated weeks.",
    "cost": "The cost around the plan.",
    "orders": "The least cost for each number of orders.",
    "strategies": "The best plan of each strategy, against the cheapest.",
}
_CHECKS = {
    "residual": "How far the optimality conditions are from holding",
    "curvature": "The least eigenvalue of the Hessian, scaled to a unit diagonal",
    "feasibility": "The worst violation of a constraint",
    "stock_balance": "Units received less units sold and decayed",
    "quadrature_error": "The change of the figures under a finer rule of integration",
}


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    *,
    title: str | None,
    case: str | int | None,
    vary: str | Iterable[str] | None,
    by: float | Iterable[float],
) -> None:
    """`Result.report`."""
    problem = result.problem
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report's file must end in .html.")
    order = result.details.get("truncation", {}).get("order")
    derivation = problem.derive(case, truncate=order) if order else problem.derive(case)
    study = Study(subject_of(problem), vary, by)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have the name in full
        sections = {
            "Inputs": _inputs(result),
            "Plan": _plan(result),
            "Plots": _plots(result),
            "Checks": _checks(result),
            "Sensitivity": _sensitivity(result, study, asked=vary is not None),
            "Derivation": paragraph(f"The formulas of {derivation.title}.")
            + sections_html(derivation.sections()),
        }
    page = _page(title or Path(problem._source or result.model).name, _status(result), sections)
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _page(title: str, status: str, sections: dict[str, str]) -> str:
    links = "".join(f'<a href="#{name.lower()}">{name}</a>' for name in sections)
    body = "\n".join(
        f'<section id="{name.lower()}"><h2>{name}</h2>\n{content}\n</section>'
        for name, content in sections.items()
    )
    style = files("symodels.report").joinpath("page.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{tag('title', title)}\n<style>\n{style}</style>\n</head>\n<body><main>\n"
        f"{tag('h1', title)}\n{status}\n<nav>{links}</nav>\n{body}\n"
        f"<footer>Written by symodels {__version__}.</footer>\n</main></body>\n</html>\n"
    )


def _scrolling(table: str) -> str:
    return f'<div class="scroll">{table}</div>'


def _status(result: Result) -> str:
    cost = f", cost {float(result.cost):.7g}" if result.rows else ""
    head = f"<p>{tag('strong', f'{result.model}: {result.status}{cost}')}</p>"
    notes = "".join(map(paragraph, [result.message, *remarks_of(result)]))
    return f'<div class="status{" doubt" * (result.status != "optimal")}">{head}{notes}</div>'


def _inputs(result: Result) -> str:
    rows = (
        f"<tr>{tag('th', name)}<td>{symbol and mathml(symbol)}</td><td>{tag('code', typed)}"
        f"{formula and f'<div class=equation>{mathml(formula)}</div>'}</td></tr>"
        for name, typed, symbol, formula in inputs_of(result.problem)
    )
    return f'<div class="equation"><table class="inputs">{"".join(rows)}</table></div>'


def _plan(result: Result) -> str:
    blocks = [*map(_scrolling, markup.plan_tables(result))] or [paragraph("There is no plan.")]
    for name, rows in detail_tables(result).items():
        blocks += [tag("h3", name.capitalize()), _scrolling(markup.table(rows, 1000))]
    return "\n".join(blocks)


def _is_large(result: Result) -> bool:
    return len(result.rows) > (MOST_DAYS if result.model == "vmi" else MOST_ROWS)


def _figure(source: str, caption: str) -> str:
    image = f'<img alt="{escape(caption)}" src="{source}">'
    return f"<figure>{image}{tag('figcaption', caption)}</figure>"


def _plots(result: Result) -> str:
    if not result.rows:
        return paragraph("There is no plan to plot.")
    blocks = []
    if result.model == "vmi" and not _is_large(result):  # two plots need the patterns
        listed = {"patterns": result.problem.solve("enumerate").patterns}
        result = replace(result, details={**result.details, **listed})
    for kind in KINDS[result.model]:
        if kind in ("orders", "strategies") and _is_large(result):
            blocks.append(paragraph(f"The plot of {kind} is left out for a plan this large."))
        elif kind in _CAPTIONS:
            height = 2.2 if (result.model, kind) == ("rolling-eoq", "strategies") else HEIGHT
            try:
                source = data_uri(partial(plot_result, result, kind), height)
                blocks.append(_figure(source, _CAPTIONS[kind]))
            except InputError as error:
                blocks.append(paragraph(f"There is no plot of {kind}: {error}"))
    return "\n".join(blocks)


def _checks(result: Result) -> str:
    rows = [
        {
            "check": name.replace("_", " "),
            "value": f"{value + 0.0:.2g}",
            "limit": f"{'at least' if name == 'curvature' else 'at most'} {limit:g}",
            "holds": "yes" if holds(name, value) else "NO",
            "message": _CHECKS[name],
        }
        for name, limit in LIMITS.items()
        if (value := result.checks[name]) is not None
    ]
    if not (rows and result.rows):
        return paragraph("There is no plan to check.")
    words = f"The method was {result.method}. The checks come from the finished plan alone."
    return paragraph(words) + _scrolling(markup.table(rows))


def _sensitivity(result: Result, study: Study, asked: bool) -> str:
    blocks = [paragraph("This is of the exact model.")] * ("truncation" in result.details)
    if _is_large(result) and not asked:
        words = "A plan this large is solved again only for the inputs that are named with vary."
        blocks.append(paragraph(words))
    elif study.rows:
        heading = "Changes in percent, with one input varied at a time"
        if study.base.figures:
            draw = partial(plot_tornado, study, None)
            source = data_uri(draw, bars_height(len(study.names)))
            blocks.append(_figure(source, "The change in cost as each input varies."))
        else:
            heading = "One input varied at a time"
        blocks += [tag("h3", heading), _scrolling(markup.table(change_rows(study)))]
    if study.elasticities:
        blocks.append(tag("h3", "Elasticities: percent per percent, at the optimum"))
        blocks.append(_scrolling(markup.table(elasticity_rows(study))))
    return "\n".join(blocks)
