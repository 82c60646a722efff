"""Where over the cuts of its fuzzy parameters an expression is least and greatest.

A parameter in which it only rises or only falls is at an end of its cut. The others are searched.
What is found becomes a `Pattern`, and so a formula that holds for the plans nearby as well.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np
import sympy as sp

from symodels.models.own.compiled import kernel
from symodels.models.own.scatter import scattered, valleys
from symodels.models.own.statement import Statement
from symodels.models.own.treatment import Treatment, figures
from symodels.numeric.kernel import Kernel
from symodels.numeric.runtime import Array, Rule
from symodels.symbolic import cuts
from symodels.symbolic.calculus import diff
from symodels.symbolic.cuts import Pattern, Place
from symodels.symbolic.nodes import depth, free

Values = Mapping[str, float]

LEVELS = np.linspace(0, 1, 41)
_MOST_PATTERNS, _MOST_INSIDE = 12, 3


@lru_cache(256)
def _with_slopes(f: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> Kernel:
    return Kernel([f, *(diff(f, x) for x in symbols)])


@lru_cache(32)
def _shares(size: int) -> Array:
    """Points of the unit cube, along the last axis: its corners, then some inside."""
    rng = np.random.default_rng(0)
    corners = list(product((0, 1), repeat=size)) if size <= 8 else rng.integers(2, size=(256, size))
    inside = (np.arange(128) + 0.5) / 128
    return np.vstack([corners, np.transpose([rng.permutation(inside) for _ in range(size)])]).T


class Cuts:
    """An expression in the working form at one plan, as a function of its fuzzy parameters.

    Attributes
    ----------
    resolved : bool
        Whether every extreme that `extremes` came upon has a pattern.
    """

    def __init__(self, f: sp.Expr, treatment: Treatment, values: Values) -> None:
        self.f, self.values, self.resolved = f, values, True
        self.parts = {x: parts for x, parts in treatment.fuzzy if x in free(f)}
        self.symbols = tuple(self.parts)
        self.numbers = [[values[part.name] for part in parts] for parts in self.parts.values()]
        self.rule = Rule(2 if depth(f) < 3 else 1)

    def box(self, level: float) -> Array:
        return np.array([cuts.cut(numbers, level) for numbers in self.numbers], float).T

    def placed(self, shares: Array, level: float) -> dict[str, Array]:
        rows = zip(self.symbols, shares, *self.box(level), strict=True)
        return {x.name: lo + share * (hi - lo) for x, share, lo, hi in rows}

    def at(self, shares: Array, level: float) -> Array:
        """The value and the slopes, with each parameter a share of the way through its cut."""
        function = _with_slopes(self.f, self.symbols)
        return function.over(self.placed(shares, level), self.values, self.rule)

    def _directions(self) -> Array:
        """For each parameter 1 if the expression only rises, -1 if it only falls, and else 0."""
        slopes = self.at(_shares(len(self.symbols)), 0)[1:]
        rises, falls = ((sign * slopes > 0).any(axis=1) for sign in (1, -1))
        # Slopes say nothing of a jump.
        kinked = np.array([bool(cuts.kinks(self.f, x)) for x in self.symbols])
        unknown = (rises & falls) | kinked
        return np.where(unknown, 0, np.where(falls, -1, 1))

    def value(self, pattern: Pattern, levels: Array) -> Array:
        """A pattern's value at each level."""
        if all(place.is_end for place in pattern):
            shares = np.array([[place.kind == "high"] for place in pattern], float)
            ends = np.array([self.box(level) for level in levels]).T
            at = ends[:, 0] + shares * (ends[:, 1] - ends[:, 0])
            points = {x.name: row for x, row in zip(self.symbols, at, strict=True)}
            return _with_slopes(self.f, self.symbols).over(points, self.values, self.rule)[0]
        formula = kernel(cuts.candidate(self.f, pattern, self.parts))
        return formula.over({cuts.ALPHA.name: levels}, self.values, self.rule)[0]

    def extremes(self, sign: int, patterns: list[Pattern], levels: Array) -> Array:
        """The least (`sign` -1) or greatest value at each level. `patterns` gains what it lacks."""
        directions, wide = self._directions(), np.ptp(self.box(0), axis=0) > 0
        open_ = np.flatnonzero((directions == 0) & wide)
        shares = np.repeat(((sign * directions > 0) & wide)[:, None] * 1.0, 1, axis=1)
        if len(open_):
            inner = _shares(len(open_))
            shares = np.repeat(shares, inner.shape[1], axis=1)
            shares[open_] = inner
        corners = np.isin(shares, (0, 1)).all(axis=0)
        best = np.full(len(levels), -np.inf)
        for pattern in patterns:
            best = np.fmax(best, sign * self.value(pattern, levels))
        for i, level in enumerate(levels):
            found = np.nan_to_num(sign * self.at(shares, level)[0], nan=-np.inf)
            slack = 1e-11 * np.abs(found[np.isfinite(found)]).max(initial=0)
            for among in (np.where(corners, found, -np.inf), found):
                start, top = shares[:, among.argmax()], among.max()
                if among is found and len(open_) and top >= best[i] - slack:
                    start, top = self._climbed(start, open_, sign, level, top)
                if top > best[i] + slack or not patterns:
                    tried = {p: sign * self.value(p, levels) for p in self._guesses(start, level)}
                    heights = {p: np.nan_to_num(v[i], nan=-np.inf) for p, v in tried.items()}
                    new = max(heights, key=heights.__getitem__)
                    if not patterns or (heights[new] > best[i] and len(patterns) < _MOST_PATTERNS):
                        patterns.append(new)
                        best = np.fmax(best, tried[new])
                    self.resolved &= not top > best[i] + 100 * slack
        return np.where(np.isfinite(best), sign * best, np.nan)

    def _climbed(
        self, start: Array, open_: Array, sign: int, level: float, top: float
    ) -> tuple[Array, float]:
        from scipy.optimize import minimize

        shares, widths, size = start.copy(), np.ptp(self.box(level), axis=0), abs(top) or 1.0

        def negated(moved: Array) -> tuple[float, Array]:
            shares[open_] = moved
            found = -sign * self.at(shares, level) / size
            return float(found[0]), (found[1:] * widths)[open_]

        limits = {"ftol": 1e-14, "gtol": 1e-10, "maxfun": 60}
        bounds = [(0, 1)] * len(open_)
        found = minimize(negated, start[open_], jac=True, bounds=bounds, options=limits)
        height = -size * negated(found.x)[0]
        return (shares, height) if height > top else (start, top)

    def _guesses(self, shares: Array, level: float) -> Iterator[Pattern]:
        """The patterns that may be behind an extreme near these shares, the simplest first."""
        yield tuple(
            Place(x, "high" if share > 0.5 else "low")
            for x, share in zip(self.symbols, shares, strict=True)
        )
        point, options = {**self.values, **self.placed(shares, level)}, []
        for x, share, support, width in zip(
            self.symbols, shares, self.box(0).T, np.ptp(self.box(level), axis=0), strict=True
        ):
            if share in (0, 1):
                options.append([Place(x, "high" if share else "low")])
                continue
            start = round(float((point[x.name] - support[0]) / np.ptp(support)), 2)
            places = []
            for guard in cuts.kinks(self.f, x):
                gap, slope = _with_slopes(guard, (x,))(point, self.rule)
                near = abs(gap) <= 0.02 * abs(slope) * width
                places += [Place(x, "kink", guard, side, start) for side in (-1, 1)] * bool(near)
            options.append([*places, Place(x, "turn", start=start)])
        if 0 < sum(not places[0].is_end for places in options) <= _MOST_INSIDE:
            for pattern in product(*options):
                held = [place.guard for place in pattern if place.kind == "kink"]
                if len(held) == len(set(held)):
                    yield pattern


@np.errstate(all="ignore")
def extended(
    treatment: Treatment,
    fs: Iterable[sp.Expr],
    plans: Sequence[Values],
    earlier: Sequence[Values] = (),
) -> tuple[Treatment, bool]:
    """The treatment with the patterns that the plans need, and whether those are all.

    It keeps what the `earlier` plans need, and no more, since each pattern slows the search.
    """
    found, resolved = (
        {(f, sign): treatment.patterns_of(f, sign) for f, sign, _ in treatment.patterns},
        True,
    )
    levels = np.array([0.0, 1.0]) if treatment.linear else LEVELS
    for f, sign in product(dict.fromkeys(filter(treatment.is_fuzzy, fs)), (-1, 1)):
        patterns = found.setdefault((f, sign), [])
        known, searches = len(patterns), [Cuts(f, treatment, p) for p in (*plans, *earlier)]
        for search in searches[: len(plans)]:
            search.extremes(sign, patterns, levels)
            resolved &= search.resolved
        if len(patterns) > max(known, 1):
            _prune(
                patterns,
                {p: sign * np.ravel([s.value(p, levels) for s in searches]) for p in patterns},
            )
    triples = ((f, sign, pattern) for (f, sign), some in found.items() for pattern in some)
    return replace(treatment, patterns=tuple(triples)), resolved


def _prune(patterns: list[Pattern], heights: Mapping[Pattern, Array]) -> None:
    """Drop each pattern that is nowhere higher than all the others."""
    for pattern in [*patterns]:
        if others := [heights[p] for p in patterns if p != pattern]:
            rest = np.nan_to_num(np.fmax.reduce(others), nan=-np.inf)
            if not (heights[pattern] > rest + 1e-12 * np.abs(heights[pattern])).any():
                patterns.remove(pattern)


def fuzzy_figures(model: Statement, truncate: int | None, exact: bool) -> list[sp.Expr]:
    """What a model defuzzifies, as it is stated and as it is solved."""
    treatment, keys = model.treatment, {(None, False), (truncate, False), (truncate, exact)}
    stated = (player.untreated(*key) for player in model.players for key in sorted(keys, key=str))
    return [treatment.averaged(e) for d in stated for e in figures(d) if treatment.touches(e)]


def promising(model: Statement, given: Mapping[sp.Symbol, float]) -> list[Values]:
    """A few plans near which each player's optimum may lie, by a rough defuzzification."""
    treatment, values = model.treatment, {x.name: value for x, value in given.items()}
    points = scattered(model.choices, given, 256)
    allowed, chosen = np.ones(256, bool), []
    for stated in (player.stated for player in model.players):
        gaps = [c.lts - c.gts for c in stated.constraints if c.rel_op != "=="]
        gaps += [p.start - p.end for p in stated.phases.values()]
        for gap in map(treatment.typical, gaps):
            if all(x.name in values or x.name in points for x in gap.free_symbols):
                holds = allowed & (kernel(gap).over(points, values, Rule(1))[0] <= 0)
                allowed = holds if holds.any() else allowed
    for stated in [model.players[-1].stated]:
        search = Cuts(treatment.averaged(stated.objective), treatment, values)
        size = len(search.symbols)
        spread = search.placed(_shares(size)[:, : min(2**size, 16), None], 0.5) if size else {}
        function = _with_slopes(search.f, search.symbols)
        found = function.over(points | spread, values, Rule(1))[0].reshape(-1, 256)
        merit = (found.min(axis=0) + found.max(axis=0)) * (-1 if stated.maximize else 1)
        usable = np.flatnonzero(np.isfinite(merit) & allowed)
        if len(usable):
            usable = usable[np.argsort(merit[usable], kind="stable")]
            best = usable[valleys(np.transpose([*points.values()])[usable], 4)]
            chosen += list(best[merit[best] <= np.quantile(merit[usable], 0.1)])
    return [
        values | {name: row[i] for name, row in points.items()}
        for i in chosen[: 1 if model.follower else None] or [0]
    ]


def membership(f: sp.Expr, treatment: Treatment, plan: Values) -> dict[str, list[float]]:
    """The ends of an expression's cut at each of some levels."""
    levels = LEVELS[::2]
    search = Cuts(f, treatment, plan)
    with np.errstate(all="ignore"):
        lower, upper = (search.extremes(s, treatment.patterns_of(f, s), levels) for s in (-1, 1))
    return {"level": levels.round(9).tolist(), "lower": lower.tolist(), "upper": upper.tolist()}
