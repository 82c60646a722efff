"""Check formulas and inequalities of a model of your own."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from typing import Any

import sympy as sp

from symodels.errors import InputError, excerpt
from symodels.models.own import Model
from symodels.models.own.claims.setting import Setting, Values, guarded, require_model
from symodels.numeric.runtime import unraised
from symodels.proofs.convexity import Positive
from symodels.proofs.identities import Condition, Identity
from symodels.proofs.shapes import NO_SLOPES, has_steps
from symodels.proofs.signs import is_strict
from symodels.proofs.verdict import Verdict
from symodels.symbolic.calculus import diff
from symodels.symbolic.gather import gather
from symodels.symbolic.lowering import lower
from symodels.symbolic.phase import brief, expression
from symodels.symbolic.printing import Label, partial


@unraised()
def check_formula(
    model: Model,
    formula: Any,
    derived: Any = None,
    *,
    wrt: Any = (),
    values: Values = None,
    assume: Any = (),
    stationary: bool = False,
    near: Values = None,
) -> Verdict:
    """Is a formula that you derived by hand equal to the derived one?

    Parameters
    ----------
    model : Model
    formula : expression or sympy.Eq
        An equation is checked as the first-order condition in the one symbol of `wrt`.
    derived : expression, optional
        What the formula should equal, such as ``stock.at(t)``. By default the objective.
        A level is compared only at times within its phase.
    wrt : symbol or list of symbols, optional
        Differentiate `derived` in these first.
    values : dict, optional
        A number or a range ``(lower, upper)`` for any symbol. The others stay arbitrary.
    assume : list of relations, optional
        Hypotheses besides the model's bounds and constraints.
    stationary : bool
        Compare the two only where the first-order conditions hold.
    near : dict, optional
        Typical numbers of the parameters. Each keeps the sign of its number, and a search draws
        around them.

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
    stated = objective if derived is None else expression(derived, "derived")
    if not isinstance(formula, sp.Eq):
        formula = expression(formula, "the formula")
    sides = formula.args if isinstance(formula, sp.Eq) else [formula]
    setting = Setting(model, values, assume, *sides, stated, near=near)
    xs = setting.named(wrt)
    if isinstance(formula, sp.Eq) and (len(xs) != 1 or xs[0] in setting.fixed):
        raise InputError(
            "an equation is checked as a first-order condition, so give wrt one decision that "
            "has no fixed value. To compare its sides, pass them as formula and derived."
        )
    name = setting.name if derived is None else "F"
    label = partial(name, *xs) if 0 < len(xs) <= 2 else Label("F" if xs else name)

    def judge() -> Verdict:
        if has_steps(lower(stated), xs):
            return NO_SLOPES
        target = reduce(lambda e, x: gather(diff(e, x)), xs, lower(setting.tied(stated)))
        target = setting.bound(target)
        region = setting.stationary() if stationary else setting.feasible()
        region = replace(region, differentiated=region.differentiated | {*xs})
        if not isinstance(formula, sp.Eq):
            return Identity(label, setting.printed(formula), target, region)()
        printed = sp.Eq(*map(setting.printed, sides), evaluate=False)
        solved = region if stationary else region.solving([target], [*{*xs} - {*region.unknowns}])
        return Condition(label, printed, target, solved)()

    if isinstance(formula, sp.Eq):
        statement = f"The equation is the first-order condition in {xs[0]}"
    else:
        what = "the objective" if derived is None else "the derived expression"
        what = f"the derivative of {what} in {', '.join(map(str, xs))}" if xs else what
        statement = f"The formula equals {what}{' at stationary points' * stationary}"
    return setting.finished(guarded(model, judge), statement)


@unraised()
def check_inequality(
    model: Model,
    relation: Any,
    *,
    values: Values = None,
    assume: Any = (),
    stationary: bool = False,
    near: Values = None,
) -> Verdict:
    """Does an inequality hold for every plan that the model allows?

    Parameters
    ----------
    model : Model
    relation : inequality
        It may hold a level at the time `t`, which then means every time of that phase.
    values, assume, stationary, near
        As for `check_formula`.

    Returns
    -------
    Verdict
        ``proved``; ``refuted``, with a point where it fails; ``supported``; or ``undecided``.

    Examples
    --------
    >>> import sympy as sp
    >>> from symodels import Model, Phase, check_inequality, level
    >>> T, theta = sp.symbols("T theta", positive=True)
    >>> stock = Phase(0, T, rate=-100 - theta*level, end_level=0)
    >>> model = Model(minimize=(200 + stock.integral(level)) / T, over={T: (0, 10)})
    >>> check_inequality(model, stock.at(0) > 100*T).verdict
    'proved'
    """
    if relation is sp.true or relation is sp.false:
        raise InputError(
            f"SymPy has already found the inequality {relation}, from its symbols' assumptions. "
            "To check it here, write it as in sp.Le(a, b, evaluate=False)."
        )
    if not isinstance(relation, sp.Rel) or relation.rel_op in ("==", "!="):
        raise InputError(
            f"the claim must be an inequality, such as t1 <= T, not {excerpt(relation)}."
        )
    setting = Setting(model, values, assume, *relation.args, near=near)

    def judge() -> Verdict:
        size = setting.bound(relation.gts) - setting.bound(relation.lts)
        region = setting.stationary() if stationary else setting.feasible()
        words = "left side less right" if relation.rel_op[0] == ">" else "right side less left"
        name = Label(words, rf"\text{{{words}}}")
        return Positive(name, size, region, is_strict(relation))()

    statement = f"{brief(relation)}{' at stationary points' * stationary}"
    return setting.finished(guarded(model, judge), statement)
