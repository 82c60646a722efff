"""The week's cost as functions for SciPy, and the method that gives them to it."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from symodels.derivation.functions import Functions, Lambdified
from symodels.errors import InputError
from symodels.models.vmi.formulation import SYMBOLS
from symodels.models.vmi.patterns import Priced, subsets
from symodels.models.vmi.retailers import Retailers
from symodels.models.vmi.step import DayStep
from symodels.models.vmi.week import Week
from symodels.numeric.kernel import Kernel, Values
from symodels.numeric.runtime import Array, Rule
from symodels.symbolic.declaration import Declaration


class Chained(Lambdified):
    """The day's derived functions, chained over the week as the default method does."""

    def __init__(
        self,
        step: DayStep,
        distribution: str,
        demands: Sequence[tuple[sp.Expr, sp.Expr]],
        decisions: tuple[sp.Symbol, ...],
    ) -> None:
        keys = [step.symbols.get(name, sp.S.Zero) for name in SYMBOLS]
        numbers = [*(mean for mean, _ in demands), *(sd for _, sd in demands), *keys]
        super().__init__(Declaration({}, sp.Add(*sp.Tuple(*numbers).free_symbols), decisions))
        self._numbers, self._whole = Kernel(numbers), distribution == "poisson"

        @lru_cache(8)
        def week(*numbers: float) -> Week:
            mean, sd = np.reshape(numbers[: -len(keys)], (2, 1, -1))
            scalars = np.reshape(numbers[-len(keys) :], (-1, 1))
            r = Retailers(step, distribution, mean, sd, 0 * mean, *scalars)
            if min(numbers) < 0 or r.decay[0] > 1 or r.out_of_reach.any():
                raise InputError("these numbers are negative, or past the limits of the model.")
            return Week(r, level=2)

        self._week = week

    def __call__(self, part: str, values: Values, rule: Rule) -> Array:
        if self._whole and part != "value":
            raise InputError("with Poisson demand the cost is piecewise linear, and has no slopes.")
        x = np.array(np.broadcast_arrays(*(values[w.name] for w in self.model.decisions)), float)
        plans = x.reshape(len(x), -1).T
        week, below = self._week(*self._numbers(values)), plans.clip(max=0)
        at = week.assess(np.zeros(len(plans), int), plans - below, slopes=not self._whole)
        cost, gradient = at.cost + np.where(below.any(axis=1), np.nan, 0), at.gradient
        if not self._whole:  # a search may step below 0, where the cost goes on as a parabola
            gradient = at.gradient + (at.hessian @ below[..., None])[..., 0]
            cost = at.cost + ((gradient + at.gradient) * below).sum(axis=1) / 2
        found = {"value": cost, "hessian": at.hessian}.get(part, gradient)
        return found.reshape(len(plans), -1).T.reshape(-1, *x.shape[1:])


def by_scipy(f: Functions, r: Retailers) -> Priced:
    """The best of all patterns of visits, each minimised by `scipy.optimize.minimize`."""
    from scipy.optimize import minimize, root

    unit, fees = r.mean.max() or 1.0, r.visit_cost[0]
    size = unit * r.unit[0]

    def best(visits: Array) -> tuple[float, Array]:
        found = minimize(
            lambda y: (f.fun(unit * y) / size, f.jac(unit * y) * unit / size),
            1.0 * visits,
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, None if visit else 0) for visit in visits],
            options={"ftol": 1e-14, "gtol": 1e-9},
        )
        return found.fun * size + fees @ visits, unit * found.x

    patterns = subsets(r.days)[1:] if fees.any() else np.ones((1, r.days), bool)
    cost, plan = min(map(best, patterns), key=lambda pair: pair[0])
    # The method judges steps by the cost, which stops changing before the gradient is zero.
    free = np.eye(r.days)[plan > 0]
    if len(free):
        sharp = root(lambda w: free @ f.jac(w @ free), free @ plan, tol=1e-13).x @ free
        plan = sharp if sharp.min() >= 0 and np.abs(sharp - plan).max() < 1e-2 * unit else plan
    return Priced(np.zeros(1, int), r.visits(plan[None]), plan[None], np.array([cost]))
