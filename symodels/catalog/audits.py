"""Run the claims of the built-in papers, or of a model file."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path
from typing import Any

from symodels.catalog import CLASSES
from symodels.catalog.loading import load_with
from symodels.errors import InputError, excerpt, suggestion
from symodels.files.disk import replacing
from symodels.files.examples import examples
from symodels.proofs.claims import Claim
from symodels.proofs.pages import page_text
from symodels.proofs.verdict import Audit

PAPERS = tuple(CLASSES)


def _paper(model: str) -> Any:
    """A model's module ``claims``, which has ``claims()`` and ``PAGE``."""
    if not isinstance(model, str) or model not in PAPERS:
        raise InputError(
            f"there is no paper for {excerpt(model)}. {suggestion(str(model), PAPERS)} "
            "Your own claims go in a model file."
        )
    return import_module(f"symodels.models.{CLASSES[model][0]}.claims")


def claims_of(model: str) -> list[Claim]:
    return list(_paper(model).claims())


def page(model: str, audit: Audit) -> str:
    return page_text(model, _paper(model).PAGE, audit)


def is_file(model: Any) -> bool:
    """Whether the argument of `verify` is meant as a file or an example."""
    if not isinstance(model, str) or model in PAPERS:
        return isinstance(model, os.PathLike)
    return os.path.exists(model) or Path(model).suffix != "" or model in examples()


def own_problem(file: str | os.PathLike[str], settings: Iterable[str] = ()) -> Any:
    """The problem of a model file. The file of a built-in model has no claims of its own."""
    problem = load_with(os.fspath(file), settings)
    if not hasattr(problem, "verify"):
        raise InputError(
            f'{os.fspath(file)}: only a file with model = "own" has claims. For the paper behind '
            f"this model, verify {problem.model}."
        )
    return problem


def verify(
    model: Any = None,
    claims: str | Iterable[str] | None = None,
    *,
    progress: Callable[[str, int, int], None] | None = None,
) -> Audit:
    """Check the theorems, formulas and tables of a built-in model's paper, or of a model file.

    Parameters
    ----------
    model : str, path or problem, optional
        A built-in model such as ``"rolling-eoq"``, or a file with ``model = "own"``. By default
        all five built-in papers.
    claims : str or list of str, optional
        The ids of the claims to check, such as ``"theorem-2"``. By default all.
    progress : callable, optional
        Called before each claim of a built-in paper with its name, the number done and the
        number in all.

    Examples
    --------
    >>> from symodels import verify
    >>> verify("finite-horizon", "eq-3")["eq-3"].verdict
    'proved'
    """
    if is_file(model):
        model = own_problem(model)
    if hasattr(model, "verify"):
        return model.verify(claims)
    models = list(PAPERS) if model is None else [getattr(model, "model", model)]
    todo = [(name, claim) for name in models for claim in claims_of(name)]
    if claims is not None:
        wanted = [claims] if isinstance(claims, str) else list(claims)
        known = dict.fromkeys(claim.id for _, claim in todo)
        for name in wanted:
            if name not in known:
                raise InputError(
                    f"there is no claim {excerpt(name)}. {suggestion(str(name), known)}"
                )
        todo = [(name, claim) for name, claim in todo if claim.id in wanted]
    verdicts = []
    for done, (name, claim) in enumerate(todo):
        if progress:
            progress(f"{name} {claim.id}", done, len(todo))
        verdicts.append(claim.judge(name))
    return Audit(verdicts)


def write_pages(audit: Audit, folder: Path) -> None:
    """Write the page of each model in an audit."""
    pages = {model: page(model, own) for model, own in audit.by_model().items()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make the folder: {error.strerror}.") from None
    for model, text in pages.items():
        with replacing(folder / f"{model}.md") as scratch:
            scratch.write_text(text, encoding="utf-8", newline="\n")
