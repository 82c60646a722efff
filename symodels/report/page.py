"""The report: one HTML file that needs no script and no network."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from functools import partial
from html import escape
from importlib.resources import files
from pathlib import Path

from symodels.analysis.study import Study
from symodels.contract import Solution
from symodels.errors import InputError
from symodels.files.disk import replacing
from symodels.numeric.checks import LIMITS, holds
from symodels.progress import progress
from symodels.report import markup
from symodels.report.canvas import bars_height, data_uri
from symodels.report.markup import paragraph, tag
from symodels.report.mathml import mathml, sections_html
from symodels.report.paper import Authored, claims_html, model_html, opening
from symodels.report.plots import plot_result
from symodels.report.study import change_rows, elasticity_rows
from symodels.report.tornado import plot_tornado
from symodels.version import __version__

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_CHECKS = {
    "residual": "How far the optimality conditions are from holding",
    "curvature": "The least eigenvalue of the Hessian, scaled to a unit diagonal",
    "feasibility": "The worst violation of a constraint",
    "stock_balance": "Units received less units sold and decayed",
    "quadrature_error": "The change of the figures under a finer rule of integration",
}


def write_report(
    result: Solution,
    path: str | os.PathLike[str],
    *,
    title: str | None,
    case: str | int | None,
    vary: str | Iterable[str] | None,
    by: float | Iterable[float],
) -> None:
    """`Answer.report`."""
    problem = result.problem
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report's file must end in .html.")
    derivation = problem.derive(case, truncate=result.truncate)
    study = Study(problem, vary, by)
    authored = isinstance(problem, Authored)
    audit = problem.verify() if authored and problem.claims else None
    with warnings.catch_warnings(), progress("writing the report"):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables have the name in full
        sections = {
            **({"Model": model_html(problem)} if authored else {"Inputs": _inputs(result)}),
            "Plan": _plan(result),
            "Plots": _plots(result),
            **({"Claims": claims_html(audit)} if audit else {}),
            "Checks": _checks(result),
            "Sensitivity": _sensitivity(result, study, asked=vary is not None),
            "Derivation": paragraph("" if authored else f"The formulas of {derivation.title}.")
            + sections_html(derivation.sections()),
        }
    named, source = problem.credits() if authored else ("", "")
    head = opening(result, audit) if authored else _status(result)
    head = f'<div class="source">{paragraph(source)}</div>' * bool(source) + head
    title = title or named or Path(problem.inputs.source or result.heading).name
    page = _page(title, head, sections)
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


def _status(result: Solution) -> str:
    cost = ", {} {:.7g}".format(*result.objective) if result.objective else ""
    head = f"<p>{tag('strong', f'{result.heading}: {result.status}{cost}')}</p>"
    notes = "".join(map(paragraph, [result.message, *result.remarks()]))
    return f'<div class="status{" doubt" * (result.status != "optimal")}">{head}{notes}</div>'


def _inputs(result: Solution) -> str:
    rows = (
        f"<tr>{tag('th', name)}<td>{symbol and mathml(symbol)}</td><td>{tag('code', typed)}"
        f"{formula and f'<div class=equation>{mathml(formula)}</div>'}</td></tr>"
        for name, typed, symbol, formula in result.problem.entries()
    )
    return f'<div class="equation"><table class="inputs">{"".join(rows)}</table></div>'


def _plan(result: Solution) -> str:
    blocks = [*map(_scrolling, markup.plan_tables(result))] or [paragraph("There is no plan.")]
    for name, rows in result.tables().items():
        blocks += [tag("h3", name.capitalize()), _scrolling(markup.table(rows, 1000))]
    return "\n".join(blocks)


def _is_large(result: Solution) -> bool:
    return len(result.rows) > result.problem.most_rows


def _figure(source: str, caption: str) -> str:
    image = f'<img alt="{escape(caption)}" src="{source}">'
    return f"<figure>{image}{tag('figcaption', caption)}</figure>"


def _plots(result: Solution) -> str:
    if not result.objective:
        return paragraph("There is no plan to plot.")
    blocks = []
    for kind, plot in result.problem.plots().items():
        if plot.slow and _is_large(result):
            blocks.append(paragraph(f"The plot of {kind} is left out for a plan this large."))
        else:
            try:
                source = data_uri(partial(plot_result, result, kind), plot.height)
                blocks.append(_figure(source, plot.caption))
            except InputError as error:
                blocks.append(paragraph(f"There is no plot of {kind}: {error}"))
    return "\n".join(blocks)


def _checks(result: Solution) -> str:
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
    if not (rows and result.objective):
        return paragraph("There is no plan to check.")
    words = f"The method was {result.method}. The checks come from the finished plan alone."
    return paragraph(words) + _scrolling(markup.table(rows))


def _sensitivity(result: Solution, study: Study, asked: bool) -> str:
    blocks = [paragraph("This is of the exact model.")] * bool(result.truncate)
    blocks.append(paragraph(study.note))
    if _is_large(result) and not asked:
        words = "A plan this large is solved again only for the inputs that are named with vary."
        blocks.append(paragraph(words))
    elif study.rows:
        heading = "Changes in percent, with one input varied at a time"
        if study.base.figures:
            draw = partial(plot_tornado, study, None)
            source = data_uri(draw, bars_height(len(study.names)))
            blocks.append(_figure(source, "The change in the objective as each input varies."))
        else:
            heading = "One input varied at a time"
        blocks += [tag("h3", heading), _scrolling(markup.table(change_rows(study)))]
    if study.elasticities:
        blocks.append(tag("h3", "Elasticities: percent per percent, at the optimum"))
        blocks.append(_scrolling(markup.table(elasticity_rows(study))))
    return "\n".join(blocks)
