"""A model file as a problem like any other, which can also be audited and shown as typed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from symodels.contract import Entry
from symodels.derivation.formulas import Derivation
from symodels.errors import InputError, excerpt, located, suggestion
from symodels.models.own.file import display
from symodels.models.own.file.base import FileBase
from symodels.progress import progress
from symodels.proofs.verdict import Audit


class FileProblem(FileBase):
    """What `load` returns for ``model = "own"``. Each key or table of the file is an attribute.

    Examples
    --------
    >>> import symodels as sm
    >>> problem = sm.load("price-and-quality")
    >>> round(problem.replace(K=150).solve().decisions["T"], 4)
    4.6493
    """

    def verify(self, claims: str | Iterable[str] | None = None) -> Audit:
        """Judge the file's claims, or those with the given ids, and explain what differs."""
        from symodels.models.own.file.audit import judge  # solving needs no prover

        stated = self.paper.claims
        wanted = [claims] if isinstance(claims, str) else [*(stated if claims is None else claims)]
        with located(self.inputs.source):
            if not stated:
                raise InputError(
                    "it has no claims. Add a table such as [claims.example-1], with a line such "
                    'as printed = { T = "1.7437" }.'
                )
            for name in (name for name in wanted if name not in stated):
                hint = suggestion(str(name), stated)
                raise InputError(f"there is no claim {excerpt(name)}. {hint}")
        verdicts, todo = [], [claim for claim in stated.values() if claim.id in wanted]
        with progress("verifying", total=len(todo)) as advance:
            for claim in todo:
                verdicts.append(judge(self, claim))
                advance()
        return Audit(verdicts)

    def derive(self, case: str | int | None = None, *, truncate: int | None = None) -> Derivation:
        found = super().derive(case, truncate=truncate)
        title = self.paper.title and self.paper.title + found.title.removeprefix("Model")
        return replace(found, title=title or found.title)

    def credits(self) -> tuple[str, str]:
        """The title and the source, as reports show them."""
        return self.paper.title, self.paper.source

    def as_typed(self) -> dict[str, list[Entry]]:
        """The file's formulas under headings, each as typed and typeset."""
        return display.groups(self.paper)

    def entries(self) -> list[Entry]:
        stated = (entry for group in self.as_typed().values() for entry in group)
        return [*stated, *display.numbers(self.parameters)]

    def _repr_markdown_(self) -> str:
        return display.markdown(self.paper, self.parameters)
