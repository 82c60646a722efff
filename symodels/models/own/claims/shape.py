"""Check the shape of the objective of a model of your own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp

from symodels.errors import InputError, excerpt, suggestion
from symodels.models.own import Model
from symodels.models.own.claims.instead import with_what_holds
from symodels.models.own.claims.setting import Setting, Values, guarded
from symodels.numeric.runtime import unraised
from symodels.proofs.convexity import Convex
from symodels.proofs.domain import obstacle
from symodels.proofs.findings import declined
from symodels.proofs.shapes import NO_SLOPES, Shape, has_steps
from symodels.proofs.verdict import Verdict
from symodels.symbolic.calculus import diff
from symodels.symbolic.gather import gather
from symodels.symbolic.nodes import free

SHAPES = ("convex", "concave", "pseudoconvex", "pseudoconcave")


@unraised()
def check_convexity(
    model: Model,
    values: Values = None,
    *,
    assume: Any = (),
    stationary: bool = False,
    shape: str | None = None,
    wrt: Any = None,
    near: Values = None,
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
    shape : {"convex", "concave", "pseudoconvex", "pseudoconcave"}, optional
        By default a cost is asked to be convex, and a profit concave.
    wrt : symbol or list of symbols, optional
        The decisions that vary. By default all the continuous ones.
    near : dict, optional
        Typical numbers of the parameters. Each keeps the sign of its number, and a search draws
        around them.

    Returns
    -------
    Verdict
        ``proved``; ``refuted``, with a point; ``supported``; or ``undecided``. Where
        convexity is refuted, `instead` lists what could be proved in its place.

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
    setting = Setting(model, values, assume, near=near)
    maximize = model.declaration.maximize
    shape = SHAPES[maximize] if shape is None else shape
    if shape not in SHAPES:
        raise InputError(f"there is no shape {excerpt(shape)}. {suggestion(str(shape), SHAPES)}")
    xs = _varying(setting, wrt)
    sign, pseudo = (1 if shape.endswith("vex") else -1), shape.startswith("pseudo")

    def judge() -> Verdict:
        if (stationary or pseudo) and has_steps(
            setting.bound(setting.objective), setting.decisions
        ):
            return NO_SLOPES
        if stationary and not pseudo:
            check, reason = _at_stationary_points(setting, xs, sign)
            return declined(check.search(), reason) if reason else check()
        normals = _normals(setting.equalities, xs)
        if any(entry.has(*xs) for row in normals for entry in row):
            summary = (
                "An equality constraint is not linear, so the region is not convex. Ask at "
                "stationary points, which tests the curvature along the constraints."
            )
            return Verdict("undecided", summary)
        value = setting.bound(setting.objective)
        asked = Shape(value, xs, setting.feasible(), setting.name, sign, normals)
        if pseudo:
            return asked.pseudoconvex(setting.stationary() if stationary else None)
        found = asked.convex()
        if has_steps(value, setting.decisions):
            return found
        return (
            with_what_holds(found, setting, asked, local) if found.verdict == "refuted" else found
        )

    def local() -> Convex | None:
        check, reason = _at_stationary_points(setting, xs, sign)
        return None if reason else check

    statement = f"The {'profit' if maximize else 'cost'} is {shape} in {', '.join(map(str, xs))}"
    statement += " at its stationary points" if stationary else " throughout the region"
    return setting.finished(guarded(model, judge), statement)


def _varying(setting: Setting, wrt: Any) -> list[sp.Symbol]:
    xs = setting.decisions if wrt is None else list(dict.fromkeys(setting.named(wrt)))
    for x in xs:
        if x not in setting.decisions:
            known = ", ".join(map(str, setting.decisions)) or "none"
            raise InputError(
                f"{x} is no continuous decision that is free to vary. The model has {known}."
            )
    if not xs:
        raise InputError("no continuous decision is left to vary. Give one a range, not a number.")
    return xs


def _normals(equalities: Sequence[sp.Expr], xs: Sequence[sp.Symbol]) -> list[list[sp.Expr]]:
    return [[gather(diff(zero, x)) for x in xs] for zero in equalities if free(zero) & {*xs}]


def _at_stationary_points(
    setting: Setting, xs: Sequence[sp.Symbol], sign: int
) -> tuple[Convex, str | None]:
    """The check, and why no prover may take it."""
    model, region = setting.declaration(), setting.stationary()
    places = [model.decisions.index(x) for x in xs]
    if model.constraints:
        rows = [[gather(diff(model.conditions[i], x)) for x in xs] for i in places]
    else:
        whole = model.hessian_with(model.value, [0] * len(model.decisions))
        rows = [[whole[i][j] for j in places] for i in places]
    name = "L" if model.constraints else setting.name
    scaled = [[sign * entry for entry in row] for row in rows]
    check = Convex(scaled, xs, region, name, normals=_normals(setting.equalities, xs), sign=sign)
    return check, obstacle(region, model.value, smooth_in=xs)
