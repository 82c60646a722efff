"""A paper's claim, which holds if each of its checks does."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from symodels.numeric.runtime import unraised
from symodels.proofs.findings import CHECKED
from symodels.proofs.verdict import VERDICTS, Verdict

Check = Callable[[], Verdict]


@dataclass(frozen=True, eq=False)
class Claim:
    """A statement with its checks. The `note` says how the source was read, never what holds.

    A claim that is `ours` is not made by the source, and its statement says so.
    """

    id: str
    statement: str
    checks: Sequence[Check]
    note: str = ""
    ours: bool = False

    @unraised()
    def judge(self, model: str) -> Verdict:
        found = together(self.checks)
        whose = "This is our statement, not the paper's." * self.ours
        statement = " ".join(filter(None, [self.statement, self.note, whose]))
        details = {**found.details, "claimed_by": "symodels" if self.ours else "paper"}
        return replace(found, id=self.id, statement=statement, model=model, details=details)


def together(checks: Sequence[Check]) -> Verdict:
    """The weakest of the verdicts. If all are proofs, their steps are joined."""
    verdicts = []
    for check in checks:
        verdicts.append(check())
        if verdicts[-1].verdict == "refuted":
            return verdicts[-1]
    weakest = max(verdicts, key=lambda found: VERDICTS.index(found.verdict))
    alike = [found for found in verdicts if found.verdict == weakest.verdict]
    said = dict.fromkeys(found.summary.removesuffix(CHECKED).rstrip() for found in alike)
    checked = [CHECKED] * any(found.summary.endswith(CHECKED) for found in alike)
    return replace(
        weakest,
        summary=" ".join(filter(None, [*said, *checked])),
        steps=[step for found in verdicts for step in found.steps],
    )
