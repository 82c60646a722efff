"""What follows from the declared day: its expected figures and their derivatives, compiled."""

from functools import cache, cached_property

import sympy as sp

from symodels.errors import InputError
from symodels.models.vmi.formulation import LEFT, LOST, SYMBOLS, Day, mu, t, theta, u, z
from symodels.numeric.kernel import Kernel
from symodels.symbolic.tails import tail_integral

#: What a day leaves and what it loses. All that is declared is linear in these and the demand,
#: so the same forms hold for the expected values.
left, lost = sp.symbols("left lost", positive=True)


def linear(expr: sp.Expr) -> sp.Expr:
    """An expression of the day as a linear form in `left`, `lost` and `t`."""
    form = sp.expand(sp.S(expr).xreplace({LEFT: left, LOST: lost}).xreplace({z: t + left - lost}))
    if any(form.diff(x).has(left, lost, t) for x in (left, lost, t)):
        raise InputError(f"{expr} is not linear in the stock, the demand, LEFT and LOST.")
    return form


def branches(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """An expression where the demand is met, and where it is not."""
    return expr.xreplace({LEFT: z - t, LOST: 0}), expr.xreplace({LEFT: 0, LOST: t - z})


class DayStep:
    """The derived forms of a `Day`, each compiled when first needed.

    Attributes
    ----------
    parts, cost : expressions
        The cost by kind and in all, as `linear` forms.
    kept : expression
        The share of what is left that the next day has.
    """

    def __init__(self, day: Day) -> None:
        self.day, self.kept = day, linear(day.carried).diff(left)
        if sp.expand(linear(day.carried) - self.kept * left) != 0:
            raise InputError(
                f"the stock that is carried must be a share of LEFT, not {day.carried}."
            )
        self.parts = {name: linear(part) for name, part in day.parts.items()}
        self.cost = sp.Add(*self.parts.values())
        self.loss, self.tables = cache(self._loss), cache(self._tables)
        self.density = cache(self._density)

    @cached_property
    def lasting(self) -> "DayStep":
        """The same day where nothing spoils, as in the paper."""

        def without(expr: sp.Expr) -> sp.Expr:
            return expr.xreplace({theta: 0})

        parts = {name: without(part) for name, part in self.day.parts.items()}
        parts = {name: part for name, part in parts.items() if part != 0}
        return DayStep(self.day._replace(carried=without(self.day.carried), parts=parts))

    @cached_property
    def symbols(self) -> dict[str, sp.Symbol]:
        """By key, the symbols that the week's cost has."""
        used = sp.Tuple(self.cost, self.kept, u)
        return {name: symbol for name, symbol in SYMBOLS.items() if used.has(symbol)}

    @cached_property
    def costs(self) -> Kernel:
        """The `parts`."""
        return Kernel(list(self.parts.values()), "day_costs")

    @cached_property
    def slopes(self) -> Kernel:
        """The cost's derivatives in what is left and in what is lost, and the share `kept`."""
        return Kernel([self.cost.diff(left), self.cost.diff(lost), self.kept], "day_slopes")

    def _loss(self, distribution: str) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """The expected lost sales at the stock `z`, and by Leibniz's rule its two derivatives."""
        missed, density = branches(LOST)[1], self.day.densities[distribution]
        slope = missed.diff(z) * density
        integrals = (tail_integral(f, t, z) for f in (missed * density, slope))
        return next(integrals), next(integrals), -slope.xreplace({t: z})

    def _tables(self, distribution: str) -> Kernel:
        """The expected lost sales, and the chance of losing any."""
        loss, slope, _ = self.loss(distribution)
        return Kernel([loss, -slope], f"{distribution}_loss")

    def _density(self, distribution: str) -> tuple[sp.Expr, Kernel]:
        """The loss's second derivative at the mean, and elsewhere as a multiple of that.

        The multiple takes ``ratio = z/mu`` and ``beyond = ratio - 1``. Written out, a narrow
        density is a quotient of huge numbers.
        """
        density = self.loss(distribution)[2]
        ratio, beyond = sp.symbols("ratio beyond", positive=True)
        exponent = sp.expand_log(sp.log(density.xreplace({z: mu * ratio})), force=True)
        change = exponent.xreplace({sp.log(ratio): sp.log(ratio), ratio: 1 + beyond})
        change = sp.expand(change - exponent.xreplace({ratio: 1}))
        return density.xreplace({z: mu}), Kernel([sp.exp(change)], f"{distribution}_density")

    @cached_property
    def memoryless(self) -> tuple[sp.Expr, sp.Expr]:
        """Of exponential demand: what a stock-out loses, and the rate at which demand ends."""
        loss, slope, bend = self.loss("exponential")
        ratios = sp.cancel(-loss / slope), sp.cancel(-bend / slope)
        if sp.Tuple(*ratios).has(z):
            raise InputError("the density of exponential demand must have no memory.")
        return ratios

    @cached_property
    def chain(self) -> Kernel:
        return Kernel(self.memoryless, "exponential_loss")

    @cached_property
    def next_mass(self) -> Kernel:
        """The chance of a Poisson demand of t + 1, over that of `t`."""
        mass = self.day.densities["poisson"]
        ratio = (mass.xreplace({t: t + 1}) / mass).rewrite(sp.gamma)
        return Kernel([sp.powsimp(sp.cancel(sp.expand_func(ratio)))], "poisson_mass")
