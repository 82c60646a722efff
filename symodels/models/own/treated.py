"""The result of a model with random or fuzzy parameters, a follower, or a level without formula."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

from symodels.errors import InputError
from symodels.models.own.branches import ReplyBranch
from symodels.models.own.extremes import extended
from symodels.models.own.result import ModelResult
from symodels.models.own.treatment import require_averaged
from symodels.models.own.variables import Variables
from symodels.numeric.runtime import Array


@dataclass(frozen=True, eq=False, repr=False)
class TreatedResult(ModelResult):
    """A `ModelResult` whose `details` may have these.

    Attributes
    ----------
    follower_value : float
    reply_slopes : dict
        For each of the follower's decisions, its slope in each of the leader's.
    membership : dict
        The objective's ``lower`` and ``upper`` end at each ``level`` of membership.
    linear_shortcut : dict
        The ``value`` and the ``decisions`` that ``cuts="linear"`` gives.
    """

    branch: ReplyBranch | None = None

    @classmethod
    def made(cls, result: ModelResult, branch: ReplyBranch | None) -> TreatedResult:
        return cls(**{f.name: getattr(result, f.name) for f in fields(result)}, branch=branch)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "branch": None}

    def evaluate(self, expr: Any) -> float:
        """An expression at the optimum. It may hold means, and is defuzzified if it is fuzzy."""
        treatment = self.model.treatment
        expr = Variables(self.model.random).read(expr, "what is evaluated")
        require_averaged(expr, frozenset(x for x, _ in treatment.laws), "the expression")
        if treatment.fuzzy and treatment.touches(expr):
            treatment = extended(treatment, [treatment.averaged(expr)], [self.named()])[0]
        return super().evaluate(treatment.expression(expr))

    def curves(self, points: int = 200) -> Iterator[tuple[str, Array, Array]]:
        seen, refusals = set[int](), []
        for player in self.model.players:
            phases, before = player.stated.phases, {*seen}
            try:
                for name, x, y in ModelResult.curves(replace(self, model=player), points):
                    if phases[name].serial not in before:
                        seen.add(phases[name].serial)
                        yield name, x, y
            except InputError as error:
                refusals.append(error)
        if len(refusals) == len(self.model.players):
            raise refusals[0]

    def tables(self) -> dict[str, list[dict[str, Any]]]:
        details, found = self.details, {}
        if ends := details.get("membership"):
            rows = list(zip(*ends.values(), strict=True))[::5]
            found["membership of the objective"] = [dict(zip(ends, r, strict=True)) for r in rows]
        if short := details.get("linear_shortcut"):
            found["with linear cuts"] = [{"value": short["value"], **short["decisions"]}]
        if slopes := {y: row for y, row in details.get("reply_slopes", {}).items() if row}:
            found["slopes of the reply"] = [
                {"decision": y, **{f"per unit of {x}": slope for x, slope in row.items()}}
                for y, row in slopes.items()
            ]
        shown = {
            heading: [
                {n: f"{v:.7g}" if isinstance(v, float) else str(v) for n, v in row.items()}
                for row in rows
            ]
            for heading, rows in found.items()
        }
        return shown | super().tables()

    def remarks(self) -> list[str]:
        found = super().remarks()
        if self.model.uncovered and self.certificate is None and self.value is not None:
            found[0] = "the best found, not proved global"  # and no certificate can be had
        return [*found, *filter(None, [self.details.get("tie_break")])]
