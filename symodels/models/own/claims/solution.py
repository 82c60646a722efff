"""Check a printed solution of a model of your own."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from symodels.errors import AccuracyWarning, InputError, excerpt, number, suggestion
from symodels.models.own import Model, treating
from symodels.models.own.claims.plans import Plan, completed, jumps, violations
from symodels.models.own.claims.setting import require_model
from symodels.models.own.compiled import value_of
from symodels.models.own.result import ModelResult
from symodels.models.own.statement import Statement
from symodels.numeric.runtime import unraised
from symodels.proofs.cells import Cell, as_printed, last_digit
from symodels.proofs.findings import figure
from symodels.proofs.verdict import Verdict


def _as_printed(value: Any, role: str) -> str:
    if isinstance(value, str):
        printed = value.strip()
        if last_digit(printed) is None or not math.isfinite(float(printed)):
            raise InputError(f"{role} must be a number such as '0.2290', not {excerpt(value)}.")
        return printed
    found = number(value, role)
    return as_printed(int(value) if isinstance(value, numbers.Integral) else found)


def _read(model: Model, solution: Any, value: Any) -> dict[str, str]:
    if not isinstance(solution, Mapping):
        raise InputError(
            f"the solution must map decisions to numbers, as in {{T: 0.229}}, not "
            f"{excerpt(solution)}."
        )
    names = [*(x.name for x in model.choices), *model.stated.outputs, "value"]
    names += ["follower_value"] * bool(model.follower)
    printed = {} if value is None else {"value": _as_printed(value, "value")}
    for key, given in solution.items():
        name = str(key)
        if name not in names:
            raise InputError(
                f"'{name}' is no decision or output; parameters go in values. "
                + suggestion(name, names)
            )
        if name in printed:
            raise InputError(f"the solution gives {name} twice.")
        printed[name] = _as_printed(given, f"the solution's {name}")
    if not printed:
        raise InputError(f"the solution is empty. Give any of {', '.join(names)}.")
    return {name: printed[name] for name in names if name in printed}


@unraised()
def check_solution(
    model: Model,
    solution: Mapping[Any, Any],
    values: Mapping[Any, Any] | None = None,
    *,
    value: float | str | None = None,
    certify: bool | float = False,
    best: ModelResult | None = None,
) -> Verdict:
    """Is a printed solution feasible and optimal, and what does it really cost?

    Parameters
    ----------
    model : Model
    solution : dict
        Any of the decisions, the outputs and ``"value"``, as printed. The tolerance is a unit in
        the last digit. A string such as ``"0.20"`` keeps its digits; a number counts as having at
        least four. Decisions that are left out take their best values.
    values : dict, optional
        The number of each parameter, as for `Model.solve`.
    value : float or str, optional
        The printed cost or profit.
    certify : bool or float
        Compare with an optimum that is proved global, as by `Model.solve`.
    best : ModelResult, optional
        The model's result for these values, if it is at hand.

    Returns
    -------
    Verdict
        ``reproduced`` or ``differs``; ``undecided`` if the model has no reliable optimum. It also
        has `feasible`, `optimal`, the solution's real `value`, the `best_value`, the
        `best_decisions`, and the `loss` and `relative_loss` against them.

    Examples
    --------
    >>> import sympy as sp
    >>> from symodels import Model, check_solution
    >>> T = sp.Symbol("T", positive=True)
    >>> found = check_solution(Model(minimize=200/T + 200*T, over={T: (0, 10)}), {T: 1.25})
    >>> found.verdict, found.feasible, found.optimal, round(found.value, 6)
    ('differs', True, False, 410.0)
    """
    printed = _read(require_model(model), solution, value)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the verdict says so itself
        if best is None:
            best = model.solve(values, certify=certify)
        return _Comparison(model, printed, best).verdict()


def _share(part: float, whole: float) -> str:
    percent = 100 * abs(part / whole) if whole else math.inf
    if not math.isfinite(percent):
        return ""
    return " (under 0.0001%)" if percent < 1e-4 else f" ({percent:.{2 if percent < 99 else 4}g}%)"


@dataclass(frozen=True, eq=False)
class _Comparison:
    """Printed figures, by name, beside a model's result."""

    model: Model
    printed: Mapping[str, str]
    best: ModelResult

    @property
    def word(self) -> str:
        return "profit" if self.model.declaration.maximize else "cost"

    @property
    def reliable(self) -> bool:
        return self.best.status in ("optimal", "at_bound")

    @cached_property
    def ordinary(self) -> bool:
        """Whether the declaration and the parameters' numbers are the whole of the problem."""
        return not self.best.problem.uncovered

    @cached_property
    def given(self) -> Plan:
        return {
            x.name: float(self.printed[x.name]) for x in self.model.box if x.name in self.printed
        }

    @cached_property
    def replies(self) -> list[str]:
        """The follower's decisions that are printed."""
        named = (x.name for x in self.model.choices if x not in self.model.box)
        return [name for name in named if name in self.printed]

    @cached_property
    def optimum(self) -> Plan:
        """The best plan; of several that are equally good, the printed one."""
        value = float(self.best.value)
        rivals = (o for o in self.best.local_optima if abs(o.value - value) <= 1e-9 * abs(value))
        plans = [self.best.decisions, *(rival.decisions for rival in rivals)]
        named = [{x.name: float(v) for x, v in plan.items()} for plan in plans]
        return next((plan for plan in named if self._is_printed(plan)), named[0])

    def _is_printed(self, plan: Plan) -> bool:
        whole = (x.name for x, span in self.model.box.items() if span.step)
        exact = all(self.given.get(x, plan[x]) == plan[x] for x in whole)
        return exact and all(Cell("", x, self.printed[x], plan[x]).matches for x in self.given)

    @cached_property
    def plan(self) -> Plan | None:
        """The printed plan, with the best values of the decisions that it leaves out."""
        if len(self.given) == len(self.model.box):
            return self.given
        outputs = self.printed.keys() & {*self.model.declaration.outputs, *self.replies}
        cells = (self._cell(name, self.optimum) for name in outputs if not self.given)
        if self.reliable and self._is_printed(self.optimum) and all(c.matches for c in cells):
            return self.optimum | self.given
        return completed(self.model, self.best, self.printed) if self.ordinary else None

    def _point(self, plan: Plan) -> Plan:
        return {x.name: float(v) for x, v in self.best.parameters.items()} | plan

    def cost(self, plan: Plan) -> float:
        if self.ordinary:
            return value_of(self.model.declaration.objective, self._point(plan))
        try:
            return float(self.best.problem.evaluate({x.name: plan[x.name] for x in self.model.box}))
        except InputError:  # as when the plan leaves the follower no reply
            return math.nan

    def _treated(self, plan: Plan) -> tuple[Statement, Plan]:
        """The model in plain formulas at a plan, and the value of each of their symbols."""
        if self.ordinary:
            return self.model, self._point(plan)
        own = {x.name: plan[x.name] for x in self.model.box}
        model, given = treating.at_plan(self.model, {**self.best.problem.parameters, **own})
        return model, {x.name: float(value) for x, value in given.items()}

    def _violations(self, plan: Plan) -> list[str]:
        # Rounding moves a follower's reply too, which `violations` makes no allowance for.
        if not self.ordinary and self.reliable and self._is_printed(self.optimum):
            return []
        try:
            model, point = self._treated(plan)
        except InputError:
            return []  # the objective is then reported as undefined
        return violations(model, self.printed, point)

    def _is_another(self, plan: Plan) -> bool:
        """Whether a plan has a cost, and is not the one whose outputs the result holds."""
        own = {x.name: float(value) for x, value in self.best.decisions.items()}
        return not plan.items() <= own.items() and math.isfinite(self.cost(plan))

    def _cell(self, name: str, plan: Plan) -> Cell:
        if name in plan:
            found = plan[name]
        elif name == "value":
            found = self.cost(plan)
        elif name in self.model.stated.outputs and (self.ordinary or self._is_another(plan)):
            model, point = self._treated(plan)
            found = value_of(model.declaration.outputs[name], point)
        else:
            found = float({**self.best.amounts(), **self.best.outputs}[name])
        return Cell("", self.word if name == "value" else name, self.printed[name], found)

    def verdict(self) -> Verdict:
        plan, best = self.plan, self.best
        real = None if plan is None else self.cost(plan)
        faults = []
        if plan is not None and real is not None:
            faults = self._violations(plan)
            faults += ["the objective is undefined there"] * (not math.isfinite(real))
        details: dict[str, Any] = {
            "feasible": None if plan is None else not faults,
            "optimal": False,
            "value": real,
        }
        details |= dict.fromkeys(("best_value", "best_decisions", "loss", "relative_loss"))
        said = [self._feasibility(real, faults)]
        cells: list[Cell] = []
        if self.reliable:
            verdict, cells = self._against_optimum(real, bool(faults), details, said)
        else:
            settled = bool(faults) or best.status == "unbounded"
            details["optimal"] = False if settled else None
            said.append(f"Solving the model ends as {best.status}: {best.message}")
            verdict = "differs" if settled else "undecided"
        summary = " ".join(filter(None, said))
        return Verdict(verdict, summary, cells=cells, details=details, statement=self._statement())

    def _statement(self) -> str:
        figures = ", ".join(f"{x} = {text}" for x, text in self.printed.items() if x != "value")
        claimed = self.printed.get("value")
        if not figures:
            return f"The optimal {self.word} is {claimed}."
        return f"{figures} is the optimum" + (
            f", with the {self.word} {claimed}." if claimed else "."
        )

    def _feasibility(self, real: float | None, faults: list[str]) -> str:
        if real is None:
            return "No feasible plan with those figures was found." * self.ordinary
        if faults:
            there = f" The {self.word} formula gives {figure(real, 9)} there."
            return f"It is not feasible: {'; '.join(faults)}." + there * math.isfinite(real)
        rest = [x.name for x in self.model.box if x.name not in self.given]
        if self.printed.keys() == {"value"}:
            return ""
        best = f" with the best {' and '.join(rest)} for it" * bool(rest)
        return f"It is feasible, and{best} its {self.word} is {figure(real, 9)}."

    def _against_optimum(
        self, real: float | None, faulty: bool, details: dict[str, Any], said: list[str]
    ) -> tuple[str, list[Cell]]:
        plan, optimum, value = self.plan, self.optimum, float(self.best.value)
        loss = None if real is None or faulty else real - value
        loss = loss and (-loss if self.model.declaration.maximize else loss)
        tiny = 1e-9 * abs(value)
        same = plan is not None and not faulty and self._is_printed(optimum)
        same = same and (bool(self.given) or plan == optimum)
        across = bool(same and plan and (loss or 0) > tiny and jumps(self.cost, plan, optimum))
        same = same and not (across and not self._only_rounded())
        # Only a tie with a plan far away makes a second optimum; near one, all costs are close.
        far = any(abs(v - optimum[x]) > 0.01 * abs(v) for x, v in self.given.items())
        tied = not same and far and loss is not None and loss <= tiny
        astray = same and not all(self._cell(name, optimum).matches for name in self.replies)
        same = same and not astray
        details |= {
            "optimal": same or tied,
            "best_value": value,
            "best_decisions": {x.name: self.best.decisions[x] for x in self.model.choices},
            "loss": loss,
            "relative_loss": loss / abs(value) if loss is not None and value else None,
        }
        where = ", ".join(f"{x} = {figure(v, 9)}" for x, v in optimum.items())
        if same:
            said.append("It is the optimum, to its printed digits." * (len(said[0]) > 0))
        elif astray:
            said.append("The leader's plan is the best, but the printed reply is not the best.")
        elif tied:
            how = "as good as" if (loss or 0) >= -tiny else "better than"
            said.append(f"It is {how} the optimum that was found, at {where}.")
        else:
            gain = f", which is better by {figure(loss, 4)}{_share(loss, value)}" if loss else ""
            gain *= (loss or 0) > 0
            said.append(
                f"The optimum is at {where}, with the {self.word} {figure(value, 9)}{gain}."
            )
            slight = loss is not None and 0 <= loss <= 1e-4 * abs(value)
            said.append("So the plan is as good as optimal; only its digits are off." * slight)
        if across:
            said.append(f"The {self.word} jumps between the printed plan and the optimum.")
        said.append(f"{self.best.message}" * (self.best.status == "at_bound"))
        cells = [] if tied else [self._cell(x, optimum) for x in self.given]
        for name in self.printed:
            if name not in self.given:
                cells.append(self._figure(name, same, tied, said))
        said.append(self._certainty())
        right = details["optimal"] and all(cell.matches for cell in cells)
        return "reproduced" if right else "differs", cells

    def _only_rounded(self) -> bool:
        """Whether the optimum's own value is printed, beside its decisions rightly rounded."""
        pairs = ((abs(v - self.optimum[x]), self.printed[x]) for x, v in self.given.items())
        rounded = all(miss < 0.999 * (last_digit(text) or 0) for miss, text in pairs)
        return rounded and "value" in self.printed and self._cell("value", self.optimum).matches

    def _figure(self, name: str, same: bool, tied: bool, said: list[str]) -> Cell:
        """An output or the value. It may come from the decisions before or after rounding."""
        at_best = self._cell(name, self.optimum)
        own = self._cell(name, self.plan) if self.plan and self.given else at_best
        cell = own if tied or name == "value" else at_best
        if same and not cell.matches:
            cell = next((other for other in (own, at_best) if other.matches), at_best)
        words = f"The printed {cell.column}, {cell.printed}, "
        found = float(cell.computed or 0)
        if cell.matches:
            said.append(f"{words}matches.")
        else:
            off = _share(float(cell.printed) - found, found)
            said.append(f"{words}does not match {figure(found)}{off}.")
            said.append("That slip does not touch the plan." * (same and bool(self.given)))
        return cell

    def _certainty(self) -> str:
        """What the certificate's bound says of the optimum, and of the printed value."""
        certificate = self.best.details.get("certificate")
        if certificate is None or (bound := certificate.bound) is None:
            return ""
        sign = -1 if self.model.declaration.maximize else 1
        side = "above" if sign < 0 else "below"
        words = f"no feasible plan has a {self.word} {side} {figure(bound, 9)}"
        claimed = self.printed.get("value")
        if claimed and sign * (bound - float(claimed)) > (last_digit(claimed) or 0):
            words += f", so none reaches the printed {claimed}"
        if certificate.proved:
            return f"The optimum is proved global: {words}."
        return f"The optimum is the best found; it is proved that {words}."
