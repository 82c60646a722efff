"""The mean over a random variable: an integral against its density, closed where that can be.

Each distribution is a mixture of shifted and stretched standard ones. However small the spread,
quadrature then sees the same density.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import sympy as sp

from symodels.symbolic.lowering import lower, unevaluated
from symodels.symbolic.nodes import (
    Int,
    Node,
    Switch,
    free,
    measure,
    on_side,
    root,
    slope,
    split,
    substitute,
    walk,
)

#: Past this shape a gamma or beta density is a narrow peak, whose factors overflow.
NARROW = 30
_MAX_DEGREE, _MAX_TERMS = 8, 40
_Z = sp.Dummy("z", real=True)

#: For each ``(n, k)``, the coefficient of ``z**n * exp(k*z)``.
Terms = dict[tuple[int, sp.Expr], sp.Expr]


class Mean(Node):
    """``Mean(f)``: the expectation over every random parameter in `f`."""

    integrates = True

    def __new__(cls, f: Any) -> sp.Expr:
        return super().__new__(cls, sp.S(f))

    def _sympystr(self, printer: Any) -> str:
        return f"mean({printer.doprint(self.args[0])})"

    def _latex(self, printer: Any) -> str:
        return rf"\mathrm{{E}}\left[{printer.doprint(self.args[0])}\right]"


class Distribution(NamedTuple):
    """A distribution by name, with its arguments. `narrow` says that its shapes pass `NARROW`."""

    kind: str
    args: tuple[sp.Expr, ...]
    narrow: bool = False

    @property
    def mean(self) -> sp.Expr:
        if self.kind in ("uniform", "triangular"):
            return sp.Add(*self.args) / len(self.args)
        if self.kind == "beta":
            return self.args[0] / sp.Add(*self.args)
        return sp.Mul(*self.args) if self.kind == "gamma" else self.args[0]

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        if self.kind in ("uniform", "triangular", "certain"):
            return self.args[0], self.args[-1]
        if self.kind == "normal":
            return -sp.oo, sp.oo
        return sp.S.Zero, sp.S.One if self.kind == "beta" else sp.oo

    def density(self, x: sp.Expr) -> sp.Expr:
        """The density within the support, as it is printed."""
        if self.kind == "triangular":
            a, m, b = self.args
            return 2 / (b - a) * sp.Min((x - a) / (m - a), (b - x) / (b - m), evaluate=False)
        [(_, shift, scale, standard)] = self.parts()
        return standard.density((x - shift) / scale) / scale

    def parts(self) -> list[tuple[sp.Expr, sp.Expr, sp.Expr, _Standard]]:
        """Each part's probability, its shift and scale, and its standard distribution."""
        one, zero, a, b = sp.S.One, sp.S.Zero, self.args[0], self.args[-1]
        if self.kind == "triangular":
            m = self.args[1]
            ramps = [(m - a, a, m - a), (b - m, b, m - b)]
            return [(w / (b - a), end, way, _Power(2)) for w, end, way in ramps if w != 0]
        if self.kind == "uniform":
            return [(one, a, b - a, _Power(1))]
        if self.kind == "normal":
            return [(one, a, b, _Normal())]
        if self.kind == "beta":
            return [(one, zero, one, _Beta(a, b, self.narrow))]
        return [(one, zero, b, _Gamma(a if self.kind == "gamma" else one, self.narrow))]


Integrand = Callable[[sp.Expr], sp.Expr]


class _Standard:
    """A distribution without shift and scale. A method returns None if it has no closed form."""

    #: The ends of the support that `below` does not see to.
    ends: tuple[int, ...] = ()

    def density(self, z: sp.Expr) -> sp.Expr:
        raise NotImplementedError

    def moment(self, n: int, k: sp.Expr) -> sp.Expr | None:
        """The mean of ``z**n * exp(k*z)``."""
        raise NotImplementedError

    def below(self, n: int, r: sp.Expr) -> sp.Expr | None:
        """What the values below `r` add to the mean of ``z**n``."""
        return None

    def integral(self, f: Integrand, reach: int) -> sp.Expr:
        """The mean as an integral. Endless tails are cut where they hold 1e-17, times `reach`."""
        raise NotImplementedError


def _integral(f: sp.Expr, lo: Any, hi: Any, inner: bool = False) -> sp.Expr:
    return lower(unevaluated(f, _Z, sp.S(lo), sp.S(hi)), inner)


def _peak(f: sp.Expr, powers: Sequence[tuple[sp.Expr, sp.Expr]], rest: Any, *span: Any) -> sp.Expr:
    """The mean under a weight ``exp(rest)`` times each ``(1 + u)**power``, which may be huge."""
    from sympy.codegen.cfunctions import log1p

    weight = sp.exp(sp.Add(*(power * log1p(u) for u, power in powers)) + rest)
    return _integral(f * weight, *span) / _integral(weight, *span)


class _Power(_Standard):
    """The density ``m*z**(m - 1)`` from 0 to 1."""

    ends = (0, 1)

    def __init__(self, m: int) -> None:
        self.m = m

    def density(self, z: sp.Expr) -> sp.Expr:
        return self.m * z ** (self.m - 1)

    def moment(self, n: int, k: sp.Expr) -> sp.Expr:
        if k == 0:
            return self.below(n, sp.S.One)
        return _integral(_Z**n * sp.exp(k * _Z) * self.density(_Z), 0, 1, True)

    def below(self, n: int, r: sp.Expr) -> sp.Expr:
        return self.m * r ** (n + self.m) / (n + self.m)

    def integral(self, f: Integrand, reach: int) -> sp.Expr:
        return _integral(f(_Z) * self.density(_Z), 0, 1)


class _Normal(_Standard):
    def density(self, z: sp.Expr) -> sp.Expr:
        return sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi)

    def moment(self, n: int, k: sp.Expr) -> sp.Expr:
        if n == 0:
            return sp.exp(k**2 / 2)
        return k * self.moment(n - 1, k) + ((n - 1) * self.moment(n - 2, k) if n > 1 else 0)

    def below(self, n: int, r: sp.Expr) -> sp.Expr:
        if n == 0:
            return (1 + sp.erf(r / sp.sqrt(2))) / 2
        return ((n - 1) * self.below(n - 2, r) if n > 1 else 0) - r ** (n - 1) * self.density(r)

    def integral(self, f: Integrand, reach: int) -> sp.Expr:
        end = sp.Rational(9 + 8 * reach, 2)
        return _integral(f(_Z) * self.density(_Z), -end, end)


class _Gamma(_Standard):
    ends = (0,)

    def __init__(self, shape: sp.Expr, narrow: bool) -> None:
        self.shape, self.narrow = shape, narrow

    def density(self, z: sp.Expr) -> sp.Expr:
        return z ** (self.shape - 1) * sp.exp(-z) / sp.gamma(self.shape)

    def moment(self, n: int, k: sp.Expr) -> sp.Expr:
        found = sp.Mul(*(self.shape + j for j in range(n))) * (1 - k) ** (-self.shape - n)
        return found if k.is_nonpositive else Switch(k - 1, found, sp.nan)

    def below(self, n: int, r: sp.Expr) -> sp.Expr | None:
        if self.shape != 1:
            return None
        return (n * self.below(n - 1, r) if n else 1) - r**n * sp.exp(-r)  # type: ignore[operator]

    def integral(self, f: Integrand, reach: int) -> sp.Expr:
        k = self.shape
        room = reach * (9 * sp.sqrt(k) + 35)
        if not self.narrow:
            return _integral(f(_Z) * self.density(_Z), 0, k + room)
        span = sp.Max(-1, -9 * reach / sp.sqrt(k)), room / k
        return _peak(f(k + k * _Z), [(_Z, k - 1)], -k * _Z, *span)


class _Beta(_Standard):
    def __init__(self, p: sp.Expr, q: sp.Expr, narrow: bool) -> None:
        self.p, self.q, self.narrow = p, q, narrow

    def density(self, z: sp.Expr) -> sp.Expr:
        return z ** (self.p - 1) * (1 - z) ** (self.q - 1) / sp.beta(self.p, self.q)

    def moment(self, n: int, k: sp.Expr) -> sp.Expr | None:
        return sp.Mul(*((self.p + j) / (self.p + self.q + j) for j in range(n))) if k == 0 else None

    def integral(self, f: Integrand, reach: int) -> sp.Expr:
        p, q = self.p, self.q
        if self.narrow:
            sd = sp.sqrt(q / p / (p + q))
            span = sp.Max(-1, -9 * sd - 35 / p), sp.Min(q / p, 9 * sd + 35 / p)
            return _peak(f(p / (p + q) * (1 + _Z)), [(_Z, p - 1), (-_Z * p / q, q - 1)], 0, *span)
        # Floats resolve 0 far better than 1, so the half next to 1 is measured from there.
        halves = (f(z) * self.density(z) for z in (_Z, 1 - _Z))
        return sp.Add(*(_integral(half, 0, sp.S.Half) for half in halves))


def average(f: sp.Expr, x: sp.Symbol, law: Distribution, reach: int = 1) -> sp.Expr:
    """The mean of an expression in the working form, when `x` follows the law."""
    constant, f = split(f, x)
    if f == 1 or law.kind == "certain":
        return constant * substitute(f, {x: law.mean})
    closed, rest = [], []
    for term in sp.Add.make_args(f):
        factor, varying = split(term, x)
        if varying.is_Add or varying == 1:
            closed.append(factor * average(varying, x, law, reach))
        elif (found := _closed(varying, x, law)) is not None:
            closed.append(factor * found)
        else:
            rest.append(term)
    for chance, shift, scale, standard in law.parts() if rest else ():

        def at(z: sp.Expr, shift: sp.Expr = shift, scale: sp.Expr = scale) -> sp.Expr:
            return substitute(sp.Add(*rest), {x: shift + scale * z})

        closed.append(chance * standard.integral(at, reach))
    return constant * sp.Add(*closed)


def _closed(f: sp.Expr, x: sp.Symbol, law: Distribution) -> sp.Expr | None:
    """The mean of polynomials times exponentials, or of two polynomials that meet at a kink."""
    if f == x:
        return law.mean
    if isinstance(f, Int) and not any(x in free(end) for end in f.args[2:]):
        smooth = not f.has(Switch) and measure(f.args[0])[0] is None
        inner = _closed(f.args[0], x, law) if smooth else None
        return None if inner is None else lower(unevaluated(inner, *f.args[1:]))
    nodes = walk(f, into_integrals=False)
    guard = next((n.args[0] for n in nodes if isinstance(n, Switch) and x in free(n)), None)
    sides = [f] if guard is None else [on_side(f, guard, side) for side in (-1, 1)]
    if guard is not None and x not in free(guard):
        means = [_closed(side, x, law) for side in sides]
        return None if None in means else Switch(guard, *means)
    if guard is not None and slope(guard, x) is None:
        return None
    total = sp.S.Zero
    for chance, shift, scale, standard in law.parts():
        place = {x: shift + scale * _Z}
        terms = [found for side in sides if (found := _terms(substitute(side, place))) is not None]
        means = [_weighted(found, standard.moment) for found in terms]
        if len(terms) < len(sides) or None in means:
            return None
        mean = means[0]
        if guard is not None:
            mean = _kinked(substitute(guard, place), slope(guard, x), terms, means, standard)
        if mean is None:
            return None
        total += chance * mean
    return total


def _kinked(
    guard: sp.Expr, rising: sp.Expr, terms: list[Terms], means: list[Any], standard: _Standard
) -> sp.Expr | None:
    """The mean of one polynomial where a linear guard is negative, and of another elsewhere."""
    r = root(guard, _Z)
    parts: list[Any] = [
        _weighted(side, lambda n, k: standard.below(n, r) if k == 0 else None) for side in terms
    ]
    if r is None or None in parts:
        return None
    up, down = means[1] + parts[0] - parts[1], means[0] + parts[1] - parts[0]
    ends = [substitute(guard, {_Z: sp.S(end)}) for end in standard.ends]
    if len(ends) == 2:
        return Switch(ends[0], Switch(ends[1], means[0], up), Switch(ends[1], down, means[1]))
    if ends:
        up, down = Switch(ends[0], up, means[1]), Switch(ends[0], means[0], down)
    return up if rising.is_positive else Switch(rising, down, up)


def _weighted(terms: Terms, moment: Callable[[int, sp.Expr], sp.Expr | None]) -> sp.Expr | None:
    moments = [moment(n, k) for n, k in terms]
    if None in moments:
        return None
    return sp.Add(*(c * m for c, m in zip(terms.values(), moments, strict=True)))


def _terms(f: sp.Expr) -> Terms | None:
    zero = sp.S.Zero
    if _Z not in free(f):
        return {(0, zero): f}
    if f == _Z:
        return {(1, zero): sp.S.One}
    if isinstance(f, sp.exp) and (k := slope(f.args[0], _Z)) is not None:
        return {(0, k): substitute(f, {_Z: zero})}
    power = f.is_Pow and f.exp.is_Integer and 0 < f.exp <= _MAX_DEGREE
    total: Terms = {} if f.is_Add else {(0, zero): sp.S.One}
    for arg in [f.base] * int(f.exp) if power else f.args:
        if not (power or f.is_Add or f.is_Mul) or (terms := _terms(arg)) is None:
            return None
        if f.is_Add:
            pairs = [*total.items(), *terms.items()]
        else:
            pairs = [
                ((n + m, k + j), c * d)
                for (n, k), c in total.items()
                for (m, j), d in terms.items()
            ]
        total = {}
        for key, coefficient in pairs:
            total[key] = total.get(key, zero) + coefficient
        if len(total) > _MAX_TERMS:
            return None
    return total
