"""Verdicts with their evidence, and audits, which are lists of verdicts."""

from __future__ import annotations

import shlex
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import sympy as sp

from symodels.errors import InputError, excerpt, suggestion
from symodels.files.plain import to_json
from symodels.proofs.cells import Cell
from symodels.symbolic.document import Line, markdown_math, markdown_text

VERDICTS = ("proved", "reproduced", "supported", "undecided", "differs", "refuted")
_WIDTH = 100


class Step(NamedTuple):
    """A sentence of an argument, and the relations that it introduces."""

    words: str
    relations: Sequence[sp.Basic] = ()

    def as_text(self) -> str:
        return "\n    ".join([self.words, *(Line(r).as_text() for r in self.relations)]).strip("\n")


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """What a check found.

    Attributes
    ----------
    verdict : str
        ``proved``, ``refuted``, ``supported``, ``undecided``, ``reproduced`` or ``differs``.
    statement : str
        What was claimed.
    summary : str
        The finding in a few sentences. `evidence` adds the steps and the cells that differ.
    counterexample : dict or None
        For ``refuted``, the value of each symbol, by name.
    cells : list
        For a table, each cell's `printed` and `computed` value and its `tolerance`.
    details : dict
        What only some checks report, such as the number of `points` searched. Each is also an
        attribute.
    id, model : str
        Set for the claims of the built-in papers and of model files.
    source : str or None
        The model file.
    """

    verdict: str
    summary: str
    steps: Sequence[Step] = ()
    counterexample: Mapping[str, float] | None = None
    cells: Sequence[Cell] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    statement: str = ""
    id: str = ""
    model: str = ""
    source: str | None = None

    @property
    def evidence(self) -> str:
        """The summary, the steps and the cells that differ, as text."""
        cells = [cell.as_text() for cell in self.cells if not cell.matches]
        return "\n".join([self.summary, *(step.as_text() for step in self.steps), *cells])

    @property
    def rerun(self) -> str:
        """The command that checks a paper's claim again."""
        words = ["symodels", "verify", self.source or self.model, "--claim", self.id]
        return shlex.join(words) if self.model else ""

    def to_dict(self) -> dict[str, Any]:
        """The verdict as ``--json`` prints it."""
        optional = {
            "counterexample": self.counterexample,
            "cells": [cell.to_dict() for cell in self.cells],
            "rerun": self.rerun,
        }
        fields = {
            **({"id": self.id, "model": self.model} if self.id else {}),
            "verdict": self.verdict,
            "statement": self.statement,
            "evidence": self.evidence,
            **self.details,
            **{name: value for name, value in optional.items() if value},
        }
        return dict(to_json(fields))

    def markdown(self, level: int = 3) -> str:
        """The verdict as Markdown with mathematics."""
        heading = f"{self.id}: {self.verdict}" if self.id else self.verdict.capitalize()
        blocks = [
            f"{'#' * level} {markdown_text(heading)}",
            *map(markdown_text, (self.statement, self.summary)),
        ]
        for words, relations in self.steps:
            blocks += [markdown_text(words), *(markdown_math(Line(r)) for r in relations)]
        blocks.append(self._cells_markdown())
        if self.model and "`" not in self.rerun and self.verdict in ("refuted", "differs"):
            blocks.append(f"To rerun: `{self.rerun}`")
        return "\n\n".join(filter(None, blocks)) + "\n"

    def _cells_markdown(self) -> str:
        """The cells that differ, or all of a short table's."""
        shown = [cell for cell in self.cells if not cell.matches or len(self.cells) <= 8]
        again = any(cell.recomputed is not None for cell in shown)
        header = ["Row", "Column", "Printed", "Computed", *["Recomputed"] * again]
        rows = [cell.fields()[: len(header)] for cell in shown]
        return _table(header, rows) if rows else ""

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("details", ()):
            return self.details[name]
        raise AttributeError(f"Verdict has no attribute {name!r}")

    def __repr__(self) -> str:
        head = f"{self.id}: {self.verdict}" if self.id else self.verdict
        lines = [self.statement, *self.evidence.splitlines()]
        return "\n".join([head, *(_wrapped(line, "  ") for line in lines if line)])

    def _repr_markdown_(self) -> str:
        return self.markdown()


@dataclass(frozen=True, eq=False, repr=False)
class Audit:
    """The verdicts on the claims of one or more papers.

    ``audit["theorem-2"]`` is one `Verdict`; with several papers, ``audit[model,
    "theorem-2"]``. An audit can be iterated over.
    """

    claims: Sequence[Verdict]

    def __iter__(self) -> Iterator[Verdict]:
        return iter(self.claims)

    def __len__(self) -> int:
        return len(self.claims)

    def __getitem__(self, key: int | str | tuple[str, str]) -> Verdict:
        if isinstance(key, int):
            return self.claims[key]
        found = [claim for claim in self if key in (claim.id, (claim.model, claim.id))]
        if len(found) > 1:
            raise InputError(f"several papers have a {key}; write [{found[0].model!r}, {key!r}].")
        if not found:
            hint = suggestion(str(key[-1] if isinstance(key, tuple) else key), (c.id for c in self))
            raise InputError(f"there is no claim {excerpt(key)}. {hint}")
        return found[0]

    @property
    def tally(self) -> str:
        """How many claims have each verdict, in words."""
        counts = Counter(claim.verdict for claim in self)
        found = ", ".join(f"{counts[name]} {name}" for name in VERDICTS if counts[name])
        return f"{len(self)} claim{'s' * (len(self) != 1)}: {found}"

    def to_dict(self) -> dict[str, Any]:
        """The audit as ``--json`` prints it."""
        return {"claims": [claim.to_dict() for claim in self]}

    def overview(self) -> str:
        """A Markdown table of the claims and their verdicts."""
        rows = [(claim.id, claim.verdict, claim.statement) for claim in self]
        return _table(["Claim", "Verdict", "Statement"], rows)

    def by_model(self) -> dict[str, Audit]:
        """The audit of each paper."""
        models = dict.fromkeys(claim.model for claim in self)
        return {m: Audit([claim for claim in self if claim.model == m]) for m in models}

    def __repr__(self) -> str:
        blocks = []
        for model, audit in self.by_model().items():
            width = max(len(claim.id) for claim in audit)
            lines = [f"{audit[0].source or model}: {audit.tally}"]
            for claim in audit:
                head = f"  {claim.id:<{width}}  {claim.verdict:<10}  "
                lines.append(head + _wrapped(claim.statement, " " * len(head)).lstrip())
                if claim.verdict not in ("proved", "reproduced"):
                    lines.append(_wrapped(claim.summary, " " * len(head)))
            blocks.append("\n".join(lines))
        return "\n\n".join(blocks)

    def _repr_markdown_(self) -> str:
        return "\n\n".join(
            f"### {markdown_text(audit[0].source or model)}\n\n{audit.tally}.\n\n{audit.overview()}"
            for model, audit in self.by_model().items()
        )


def _wrapped(line: str, indent: str) -> str:
    own = " " * (len(line) - len(line.lstrip()))
    return textwrap.fill(
        line,
        _WIDTH,
        initial_indent=indent,
        subsequent_indent=indent + own + "  " * bool(own),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *([*map(markdown_text, row)] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
