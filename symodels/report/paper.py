"""What a report adds for a user's own paper: the findings, the model as typed, and its claims."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Protocol, runtime_checkable

from symodels.contract import Entry, Solution
from symodels.proofs.verdict import Audit, Verdict
from symodels.report import markup
from symodels.report.markup import paragraph, tag
from symodels.report.mathml import equation, mathml
from symodels.symbolic.document import Line

_FAILED = ("refuted", "differs")
_SEARCHED = "The plan is the best that a search of the ranges found, and it passes its checks."
_VERBS = {"refuted": "is refuted", "differs": "differs"}


@runtime_checkable
class Authored(Protocol):
    """A problem that a user typed as a paper, perhaps with its `claims`."""

    def credits(self) -> tuple[str, str]: ...
    def as_typed(self) -> dict[str, list[Entry]]: ...
    def verify(self, claims: str | Iterable[str] | None = None) -> Audit: ...


def opening(result: Solution, audit: Audit | None) -> str:
    """The optimum, how sure it is, and which claims fail and why."""
    blocks = [paragraph(_optimum(result)), paragraph(_sureness(result))]
    said = [note for note in result.warnings if note != result.message]
    blocks += [f"<p>{tag('small', note)}</p>" for note in said]
    boxes = [(result.status != "optimal", "".join(blocks))]
    if audit:
        failed = [(i, claim) for i, claim in enumerate(audit, 1) if claim.verdict in _FAILED]
        items = "".join(
            f'<li><a href="#claim-{i}">{tag("strong", claim.id)}</a> {_VERBS[claim.verdict]}. '
            f"{tag('span', _why(claim))}</li>"
            for i, claim in failed
        )
        boxes.append((bool(failed), paragraph(_tally(audit)) + (items and f"<ul>{items}</ul>")))
    return "\n".join(f'<div class="status{" doubt" * bad}">{text}</div>' for bad, text in boxes)


def _optimum(result: Solution) -> str:
    if not result.objective:
        return f"The model has no optimum: it is {result.status}."
    word, value = result.objective
    *others, last = (f"{name} = {figure}" for name, figure in list(result.summary().items())[1:])
    plan = f"{', '.join(others)} and {last}" if others else last
    best = "greatest" if word == "profit" else "least"
    found = " that was found" * (result.status != "optimal")
    return f"The {best} {word}{found} is {value:.7g}, with {plan}."


def _sureness(result: Solution) -> str:
    if result.status != "optimal":
        return f"The status is {result.status}. " * bool(result.objective) + (result.message or "")
    assert result.objective
    certificate = result.certificate
    if certificate is None:
        return f"{_SEARCHED} No proof was asked for; solve with certify to look for one."
    sentence = certificate.sentence(result.objective[0]).rstrip(".")
    sentence = sentence.replace("proved global", "proved to be the global optimum")
    sentence = sentence.replace("the best found, not", "not")
    scope = "In the truncated model, it" if result.truncate else "It"
    return f"{scope} is {sentence}." + f" {_SEARCHED}" * (not certificate.proved)


def _tally(audit: Audit) -> str:
    verdicts = [claim.verdict for claim in audit]
    groups = {
        ("holds", "hold"): ("proved", "reproduced"),
        ("is supported but not proved", "are supported but not proved"): ("supported",),
        ("is undecided", "are undecided"): ("undecided",),
        ("fails", "fail"): _FAILED,
    }
    counts = {words: sum(v in kinds for v in verdicts) for words, kinds in groups.items()}
    if len(verdicts) == 1:
        return f"The one claim {next(words[0] for words, n in counts.items() if n)}."
    *others, last = (f"{n} {words[n > 1]}" for words, n in counts.items() if n)
    listed = f"{', '.join(others)} and {last}" if others else f"all {last}"
    return f"Of {len(verdicts)} claims, {listed}."


def _why(claim: Verdict) -> str:
    return f"It says: {claim.statement} {claim.details.get('finding', claim.summary)}"


def model_html(problem: Any) -> str:
    """Each formula typeset above its text, and then the parameters."""
    blocks, groups = [], problem.as_typed()
    for heading, entries in groups.items():
        items = "".join(
            f'<div class="equation">{formula and mathml(formula)}'
            f'<div class="typed">{tag("code", f"{name}: {typed}")}</div></div>'
            for name, typed, _, formula in entries
        )
        short = ' class="short"' * heading.lower().endswith("decisions")
        blocks += [tag("h3", heading), f"<div{short}>{items}</div>"]
    if numbers := problem.entries()[sum(map(len, groups.values())) :]:
        items = "".join(
            f'<div class="equation">{mathml(symbol)} = {tag("span", typed)}</div>'
            for _, typed, symbol, _ in numbers
        )
        blocks += [tag("h3", "Parameters"), f'<div class="short">{items}</div>']
    return "\n".join(blocks)


def claims_html(audit: Audit) -> str:
    return "\n".join(_claim(claim, i) for i, claim in enumerate(audit, 1))


def _claim(claim: Verdict, number: int) -> str:
    style = "fails" if claim.verdict in _FAILED else claim.verdict
    badge = f'<span class="verdict {style}">{claim.verdict}</span>'
    blocks = [f'<h3 id="claim-{number}">{tag("span", claim.id)} {badge}</h3>']
    blocks += [f"<blockquote>{paragraph(claim.statement)}</blockquote>", paragraph(claim.summary)]
    for words, relations in claim.steps:
        blocks += [paragraph(words), *(equation(Line(relation)) for relation in relations)]
    rows = []
    for cell in claim.cells:
        row, column, printed, computed, again = cell.fields()
        fields = {"row": row, "figure": column, "printed": printed, "computed": computed}
        rows.append(fields | {"matches": "yes" if cell.matches else "NO", "with the cause": again})
    if rows:
        rows = [{name: row[name] for name in row if any(r[name] for r in rows)} for row in rows]
        blocks.append(f'<div class="scroll">{markup.table(rows)}</div>')
    return "\n".join(blocks)
