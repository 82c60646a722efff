"""Tables 2 to 7 of the discounted model's paper."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import sympy as sp

from symodels.derivation.formulas import Derivation
from symodels.errors import AccuracyWarning, InputError
from symodels.models.discounted import DiscountedEPQ
from symodels.models.discounted import printed as printed_tables
from symodels.models.discounted.formulation import PAPER_CASES, TIMES
from symodels.models.ramp import COPY
from symodels.numeric.kernel import Kernel
from symodels.numeric.runtime import Rule
from symodels.proofs.cells import Figure
from symodels.proofs.claims import Claim
from symodels.proofs.misprints import agrees
from symodels.proofs.tables import (
    Diagnosis,
    Figures,
    Printed,
    PrintedTable,
    misprinted_input,
    read,
    varied,
)
from symodels.symbolic.lowering import lower

_CUT = "with exp(a t^b) cut to 1 + a t^b and exp(-a t^b) to 1 - a t^b"
_NUMERALS = tuple(PAPER_CASES.values())


@cache
def _cases(problem: DiscountedEPQ, truncate: int | None) -> dict[str, dict[str, Any]]:
    """The optimum of each ordering of the times, and of the single run."""
    # A truncated series can turn negative and spoil some cases. Each row has its own status.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        result = (problem.truncated(truncate) if truncate else problem).solve()
    return {row["case"]: row for row in result.cases}


def _best(cases: Mapping[str, dict[str, Any]], labels: Sequence[str]) -> dict[str, Any] | None:
    feasible = [cases[label] for label in labels if cases[label]["status"] == "optimal"]
    return min(feasible, key=lambda row: round(row["cost"], 6), default=None)


@cache
def _formulas(problem: DiscountedEPQ, case: str | None) -> tuple[Derivation, Kernel]:
    derivation = problem.derive(case, truncate=1)
    model = derivation.concrete()
    return derivation, _kernel(model.value, lower(model.outputs["quantity"]), *model.gaps)


@cache
def _kernel(*exprs: sp.Expr) -> Kernel:
    return Kernel(exprs)


def _at(problem: DiscountedEPQ, case: str, cells: Mapping[str, Any]) -> list[float]:
    """Cost, quantity and both imbalances by a case's truncated formulas, in range or not."""
    derivation, kernel = _formulas(problem, case)
    values = {x.name: float(value) for x, value in derivation.values.items()}
    values |= {derivation.symbols[name].name: float(cells[name]) for name in TIMES}
    return list(kernel(values, Rule(2)).tolist())


def _cornered(problem: DiscountedEPQ, case: str) -> dict[str, float]:
    """Cases II and III with one time at mu, the restart at gamma, and only the stock balanced."""
    from scipy.optimize import brentq

    if case not in ("II", "III"):
        return {}
    held, moved = TIMES[:2] if case == "II" else TIMES[1::-1]
    mu, gamma = problem.parameters["mu"], problem.parameters["gamma"]
    times = {held: mu, TIMES[2]: gamma}
    root = brentq(lambda x: _at(problem, case, times | {moved: x})[2], 0, gamma, xtol=1e-13)
    return times | {moved: root}


def _quantity(problem: DiscountedEPQ, row: Mapping[str, Any]) -> float:
    times = {name: row[name] for name in TIMES} | {"restarts": 1.0}
    return float(problem.system.figures({**problem.inputs.values, **times}, Rule(1))[1]["quantity"])


@dataclass(frozen=True)
class _Example:
    number: int

    @property
    def stated(self) -> DiscountedEPQ:
        return DiscountedEPQ.example(f"discounted-example{self.number}")

    @property
    def as_computed(self) -> DiscountedEPQ:
        problem = self.stated
        return problem.replace(k=problem.parameters["b"]) if self.number in (2, 4) else problem

    @property
    def explanation(self) -> str:
        exponent = ", with the demand exponent 2 for 0.01" * (self.number in (2, 4))
        return f"{_CUT}{exponent}, and each cost at the printed times"

    def _rows(
        self, problem: DiscountedEPQ, truncate: int | None, printed: Printed
    ) -> dict[str, Any]:
        cases, found = _cases(problem, truncate), dict[str, Any]()
        for row, cells in printed.items():
            best = _best(cases, _NUMERALS if row == "Optimum" else [row.split()[1]])
            if best is None:
                found[row] = dict.fromkeys(cells, "infeasible")
            else:
                found[row] = best | {"status": "feasible", "quantity": _quantity(problem, best)}
        return found

    def exact(self, printed: Printed) -> Figures:
        return self._rows(self.stated, None, printed)

    def truncated(self, printed: Printed) -> Figures:
        problem = self.as_computed
        found = self._rows(problem, 1, printed)
        for row, cells in printed.items():
            if TIMES[0] in cells:
                cost, quantity, *_ = _at(problem, row.split()[1], cells)
                found[row] |= {"cost": cost} | _cornered(problem, row.split()[1])
                if row == f"Case {printed.get('Optimum', {}).get('case')}":
                    found["Optimum"]["quantity"] = quantity
        return found

    def costs(self, printed: Printed) -> Figures:
        return {
            row: {"cost": _at(self.as_computed, row.split()[1], cells)[0]}
            for row, cells in printed.items()
        }

    @property
    def causes(self) -> list[dict[str, Any]]:
        exponent = {"cause": "parameter", "name": "k", "value": 2}
        return [{"cause": "truncation", "order": 1}, *[exponent] * (self.number in (2, 4))]

    def diagnose(self, printed: Printed, row: str, columns: list[str]) -> Diagnosis | None:
        """Longer series, and then one misprinted input, for a case's optimum."""
        cells, case = printed[row], row.split()[-1]
        if case not in ("IV", "V") or TIMES[0] not in cells:
            return None

        def optimum(problem: DiscountedEPQ, order: int = 1) -> dict[str, Any] | None:
            return _best(_cases(problem, order), [case])

        for order in (1, 2, 3):
            if agrees(cells, optimum(self.as_computed, order)):
                words = f"It is the optimum with the series cut at order {order}, before rounding."
                return Diagnosis(words, [{"cause": "truncation", "order": order}], columns)
        lead = "A series cut at order 2 or 3 does not reproduce it."
        if columns == ["cost"]:
            return Diagnosis(
                f"{lead} Its cost alone is off, which any cost rate could be fitted to."
            )
        found = misprinted_input(self.as_computed, cells, optimum)
        return found._replace(words=f"{lead} {found.words}")

    def remarks(self, printed: Printed) -> list[str]:
        found = []
        for row, cells in printed.items():
            if TIMES[0] in cells:
                _, quantity, *misses = _at(self.as_computed, row.split()[1], cells)
                faults = [
                    f"the {name} balance by {abs(miss):.1f} units"
                    for name, miss in zip(("stock", "backlog"), misses, strict=True)
                    if abs(miss) > 1e-3 * quantity
                ]
                if faults:
                    found.append(f"{row} is no feasible plan: it misses {' and '.join(faults)}.")
        if "Optimum" not in printed:
            return found
        variants = {"As stated": self.stated, "With the exponent 2": self.as_computed}
        for words, problem in list(variants.items())[: 1 + (self.number in (2, 4))]:
            cases = _cases(problem, None)
            best = _best(cases, list(cases))
            assert best
            plan = "one run with no shortage, which the paper does not consider"
            if best["case"] != "single":
                times = ", ".join(f"{best[name]:.4f}" for name in TIMES)
                plan = f"in Case {best['case']}, at the times {times}"
                if best["case"] not in _NUMERALS:
                    plan = f"at the times {times}, an ordering that is none of the paper's six"
            found.append(f"{words}, the exact optimum costs {best['cost']:.2f}: it is {plan}.")
        return found


def _varied(problem: DiscountedEPQ, row: str) -> DiscountedEPQ | None:
    try:
        return varied(problem, row)
    except InputError:
        return None


def _changes(printed: Printed, truncate: int | None = None) -> Figures:
    """The best of the paper's six cases, against Example 1. If truncated, the printed case."""
    problem = DiscountedEPQ.example("discounted-example1").replace(
        demand="piecewise(100 + 5*t, mu, 120, gamma, 220 - 10*t)",
        production="alpha*demand",
        parameters={"alpha": 175 / 120},
    )

    def optimum(problem: DiscountedEPQ | None, case: str = "") -> dict[str, Any] | None:
        labels = [case] if truncate and case in _NUMERALS else _NUMERALS
        best = problem and _best(_cases(problem, truncate), labels)
        return best | {"quantity": _quantity(problem, best)} if problem and best else None

    base, found = optimum(problem), dict[str, dict[str, Figure]]()
    assert base
    for row, cells in printed.items():
        best = optimum(_varied(problem, row), cells["case"])
        if best is None:
            found[row] = dict.fromkeys(cells, "infeasible")
        else:
            changes = {c: 100 * (best[c] / base[c] - 1) for c in (*TIMES, "cost", "quantity")}
            found[row] = {**changes, "case": best["case"]}
    return found


def _rows(text: str) -> Printed:
    """A table of cases. Two kinds of row have columns of their own."""
    rows = dict(read((*TIMES, "cost"), text))
    for label, cells in rows.items():
        names = ("case", "quantity") if label == "Optimum" else ("status",)
        if label == "Optimum" or (len(cells) == 1 and "cost" not in cells):
            rows[label] = dict(zip(names, cells.values(), strict=True))
    return rows


_NOTES = {
    1: f"beta is missing {COPY}, and is taken as 0.8, as in the other examples.",
    3: f"The cost of Case II is missing {COPY}.",
}


def claims() -> Iterator[Claim]:
    for number, (trust_region, lagrange) in printed_tables.EXAMPLES.items():
        example, name = _Example(number), f"table-{number + 1}"
        statement = f"Example {number}: the optimum of each case, by the"
        how = f"{example.explanation} (in Cases II and III, without the backlog balance)"
        table = PrintedTable(
            _rows(trust_region),
            example.exact,
            example.truncated,
            how,
            example.remarks,
            example.causes,
            example.diagnose,
        )
        yield Claim(name, f"{statement} trust-region method.", [table], _NOTES.get(number, ""))
        table = PrintedTable(
            _rows(lagrange), example.exact, example.costs, example.explanation, example.remarks
        )
        yield Claim(f"{name}-lagrange", f"{statement} Lagrange method.", [table])
    table = PrintedTable(
        read(("case", *TIMES, "cost", "quantity"), printed_tables.SENSITIVITY),
        _changes,
        lambda printed: _changes(printed, 1),
        f"{_CUT}, and within the printed case even where its optimum sticks at its boundary",
        causes=[{"cause": "truncation", "order": 1}],
    )
    yield Claim(
        "table-7",
        "The sensitivity of Example 1, as changes in percent, among the paper's six cases and "
        "with the plateau held at 120.",
        [table],
        f"The row labels are garbled {COPY}, and are inferred from the text.",
    )
