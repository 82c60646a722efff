"""How an optimum moves with its inputs: by solving again, and by exact elasticities."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from symodels.analysis.sensitivity.study import STEPS, Outcome, Study, Subject

if TYPE_CHECKING:
    from symodels.analysis.sensitivity.frame import Sensitivity

__all__ = ["STEPS", "Outcome", "Study", "Subject", "tabulate"]


def tabulate(
    subject: Subject, vary: str | Iterable[str] | None = None, by: float | Iterable[float] = STEPS
) -> Sensitivity:
    """Solve with each input in `vary` changed by each percentage in `by`, one at a time."""
    from symodels.analysis.sensitivity.frame import Sensitivity

    return Sensitivity.of(Study(subject, vary, by))
