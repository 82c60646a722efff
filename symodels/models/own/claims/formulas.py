"""Check formulas and convexity of a model of your own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from symodels.errors import InputError
from symodels.models.own import Model
from symodels.models.own.claims.setting import Setting, require_model
from symodels.proofs.convexity import Convex
from symodels.proofs.findings import figure, searched
from symodels.proofs.identities import Condition, Identity
from symodels.proofs.region import Region
from symodels.proofs.search import Test
from symodels.proofs.verdict import Verdict
from symodels.symbolic.calculus import diff
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.gather import gather
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Impulse, Int, Switch, free, substitute, walk
from symodels.symbolic.phase import expression
from symodels.symbolic.printing import Label, partial

Values = Mapping[Any, Any] | None


def _name(model: Model) -> str:
    return "TP" if model.declaration.maximize else "TC"


def check_formula(
    model: Model,
    formula: Any,
    derived: Any = None,
    *,
    wrt: Any = (),
    values: Values = None,
    assume: Any = (),
    stationary: bool = False,
) -> Verdict:
    """Is a formula that you derived by hand equal to the derived one?

    Parameters
    ----------
    model : Model
    formula : expression or sympy.Eq
        An equation is checked as the first-order condition in the one symbol of `wrt`.
    derived : expression, optional
        What the formula should equal, such as ``stock.at(t)``. By default the objective.
    wrt : symbol or list of symbols, optional
        Differentiate `derived` in these first.
    values : dict, optional
        A number or a range ``(lower, upper)`` for any symbol. The others stay arbitrary.
    assume : list of relations, optional
        Hypotheses besides the model's bounds and constraints.
    stationary : bool
        Compare the two only where the first-order conditions hold.

    Returns
    -------
    Verdict
        ``proved``; ``refuted``, with a point where they differ; ``supported``; or ``undecided``.

    Examples
    --------
    >>> import sympy as sp
    >>> from symodels import Model, Phase, check_formula, level
    >>> T, A, h, D = sp.symbols("T A h D", positive=True)
    >>> stock = Phase(0, T, rate=-D, end_level=0)
    >>> model = Model(minimize=(A + h*stock.integral(level)) / T, over={T: (0, 10)})
    >>> check_formula(model, h*D/2 - A/T**2, wrt=T).verdict
    'proved'
    >>> check_formula(model, h*D - A/T**2, wrt=T).verdict
    'refuted'
    """
    objective = require_model(model).declaration.objective
    target = objective if derived is None else expression(derived, "derived")
    if not isinstance(formula, sp.Eq):
        formula = expression(formula, "the formula")
    setting = Setting(model, values, assume, formula, target)
    xs = setting.named(wrt)
    name = _name(model) if derived is None else "F"
    label = partial(name, *xs) if 0 < len(xs) <= 2 else Label("F" if xs else name)
    target = setting.bound(reduce(lambda e, x: gather(diff(e, x)), xs, lower(target)))
    region = setting.stationary() if stationary else setting.feasible()

    def mine(expr: sp.Expr) -> sp.Expr:
        return setting.bound(expr) if free(expr) & setting.fixed.keys() else expr

    if isinstance(formula, sp.Eq):
        if len(xs) != 1 or xs[0] in setting.fixed:
            raise InputError(
                "an equation is checked as a first-order condition, so give wrt one decision that "
                "has no fixed value. To compare its sides, pass them as formula and derived."
            )
        sides = sp.Eq(mine(formula.lhs), mine(formula.rhs), evaluate=False)
        solved = region if stationary else region.solving([target], [*{*xs} - {*region.unknowns}])
        found = Condition(label, sides, target, solved)()
        statement = f"The equation is the first-order condition in {xs[0]}"
    else:
        found = Identity(label, mine(formula), target, region)()
        what = "the objective" if derived is None else "the derived expression"
        what = f"the derivative of {what} in {', '.join(map(str, xs))}" if xs else what
        statement = f"The formula equals {what}{' at stationary points' * stationary}"
    return _finished(found, statement, setting)


def _finished(found: Verdict, statement: str, setting: Setting) -> Verdict:
    point = found.counterexample
    if point is not None:
        point = {**point, **{x.name: float(value) for x, value in setting.fixed.items()}}
    return replace(found, statement=f"{statement}{setting.numbers()}.", counterexample=point)


def check_convexity(
    model: Model, values: Values = None, *, assume: Any = (), stationary: bool = False
) -> Verdict:
    """Is the cost convex, or the profit concave, in the continuous decisions?

    Parameters
    ----------
    model : Model
    values : dict, optional
        A number or a range ``(lower, upper)`` for any symbol. A range for a decision replaces its
        bounds, and a number holds it fixed. The other parameters stay arbitrary.
    assume : list of relations, optional
        Hypotheses besides the model's bounds and constraints.
    stationary : bool
        Ask only about the points where the first-order conditions hold.

    Returns
    -------
    Verdict
        ``proved``; ``refuted``, with a point; ``supported``; or ``undecided``.

    Examples
    --------
    >>> import sympy as sp
    >>> from symodels import Model, Phase, check_convexity, level
    >>> T, A, h, theta = sp.symbols("T A h theta", positive=True)
    >>> stock = Phase(0, T, rate=-100 - theta*level, end_level=0)
    >>> model = Model(minimize=(A + h*stock.integral(level)) / T, over={T: (0, 10)})
    >>> check_convexity(model).verdict
    'proved'
    """
    setting = Setting(model, values, assume)
    if not setting.decisions:
        raise InputError("no continuous decision is left to vary. Give one a range, not a number.")
    declaration = setting.declaration()
    sign = -1 if declaration.maximize else 1
    statement = "The profit is concave" if sign < 0 else "The cost is convex"
    statement += f" in {', '.join(map(str, setting.decisions))}"
    if stationary:
        found = _at_stationary_points(declaration, setting.stationary(), _name(model), sign)
        return _finished(found, f"{statement} at its stationary points", setting)
    found = _on_region(declaration, setting.feasible(), _name(model), sign)
    return _finished(found, f"{statement} throughout the region", setting)


def _scaled(sign: int, matrix: Sequence[Sequence[sp.Expr]]) -> list[list[sp.Expr]]:
    return [[sign * entry for entry in row] for row in matrix]


def _at_stationary_points(model: Declaration, region: Region, name: str, sign: int) -> Verdict:
    x = model.decisions
    if not model.constraints:
        hessian = _scaled(sign, model.hessian_with(model.value, [0] * len(x)))
        return Convex(hessian, x, region, name, sign=sign)()
    hessian = [[gather(diff(row, y)) for y in x] for row in model.conditions[: len(x)]]
    return Convex(_scaled(sign, hessian), x, region, "L", normals=model.jacobian, sign=sign)()


def _on_region(model: Declaration, region: Region, name: str, sign: int) -> Verdict:
    x = model.decisions
    if any(entry.has(*x) for row in model.jacobian for entry in row):
        summary = (
            "An equality constraint is not linear, so the region is not convex. Ask with "
            "stationary=True, which tests the curvature along the constraints."
        )
        return Verdict("undecided", summary)
    check = Convex(_scaled(sign, model.hessian), x, region, name, normals=model.jacobian, sign=sign)
    if _is_smooth(model, region):
        return check()
    # The Hessian does not see a kink, a jump or a pole, so it proves nothing here.
    found = check.search()
    chords = _chords(sign * model.value, x, region, sign) if found.verdict != "refuted" else found
    if chords.verdict == "refuted":
        return chords
    reason = "The objective may have a kink, a jump or a pole here, so chords were tried as well."
    return replace(found, summary=f"{found.summary} {reason}")


def _is_smooth(model: Declaration, region: Region) -> bool:
    signs, x = region.signs, {*model.decisions}
    for node in walk(signs.resolved(sp.Tuple(model.value, *model.gradient)), into_integrals=False):
        if x.isdisjoint(free(node)):
            continue
        pole = node.is_Pow and not node.exp.is_nonnegative and not signs.of(node.base)
        stepped = isinstance(node, sp.floor | sp.ceiling | sp.Mod | sp.frac | sp.tan | sp.cot)
        inside = isinstance(node, Int) and node.has(sp.floor, sp.ceiling, Impulse)
        if pole or stepped or inside or isinstance(node, Switch):
            return False
    return True


def _chords(value: sp.Expr, x: Sequence[sp.Symbol], region: Region, sign: int) -> Verdict:
    """Look for two points at whose middle the objective is worse than their average."""
    other = {y: sp.Symbol(f"{y.name}'", **y.assumptions0) for y in x}
    middle = {y: (y + twin) / 2 for y, twin in other.items()}
    moved = (
        r.func(*(substitute(side, at) for side in r.args), evaluate=False)
        for at in (other, middle)
        for r in region.relations
    )
    region = region.assuming(*moved)
    region = replace(region, ranges={**region.ranges, **{other[y]: region.ranges[y] for y in x}})
    region = region.solving(
        [substitute(e, other) for e in region.equations], [other.get(y, y) for y in region.unknowns]
    )
    test = Test(
        lambda v: (v[0] - v[1]) / (np.abs(v[0]) + np.abs(v[1]) + 1e-300),
        lambda v: v[1] - v[0] + 1e-12 * abs(v[0]),
    )

    def describe(values: list[Any], _: Any) -> str:
        return (
            f"the objective is {figure(sign * values[0])} halfway between the plain and the primed "
            f"point, and averages {figure(sign * values[1])} at the two"
        )

    ends = (value + substitute(value, other)) / 2
    return searched(region, [substitute(value, middle), ends], test, describe)
