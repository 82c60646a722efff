"""Look for the one input whose misprint would account for all of a paper's figures."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from decimal import Decimal
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from symodels.numeric.runtime import Array
from symodels.proofs.cells import Cell, last_digit

#: Figures as they are printed, and as they are computed, under the same keys.
Printed = Mapping[Any, str]
Figures = Mapping[Any, Any]

_FIRST_STEP, _LONGEST_STEP, _FURTHEST = 0.05, math.log(4), math.log(2000)
_MOST_STEPS = 12
#: A fit counts only if the figures rule out the values that are this factor away.
_PINNED = 1.25
#: Where to start if the figures do not respond near the stated value.
_PROBES = (0.5, 2, 0.1, 10)
#: How often chance may give as short a value among fits that mend several figures, or one.
_CHANCE, _CHANCE_FOR_ONE = 0.25, 0.05


class Misprint(NamedTuple):
    """A value of one input under which every printed figure is right.

    `chance` is how often one of as many arbitrary values as were fitted would be as short,
    and `mended` counts the figures that pin it and were wrong under the stated value.
    """

    name: str
    value: float
    chance: float
    mended: int

    @property
    def is_round(self) -> bool:
        return self.chance <= (_CHANCE if self.mended > 1 else _CHANCE_FOR_ONE)


def agrees(printed: Printed, figures: Figures | None) -> bool:
    """Whether each figure is within a unit in its last printed digit."""
    return figures is not None and not _wrong(printed, figures)


def _wrong(printed: Printed, figures: Figures) -> list[Hashable]:
    return [k for k, text in printed.items() if not Cell("", "", text, figures.get(k)).matches]


def misprints(
    printed: Printed,
    stated: Figures | None,
    inputs: Mapping[str, float],
    figures_at: Callable[[str, float], Figures | None],
) -> list[Misprint]:
    """Solve for each input in turn. The fits come roundest first.

    Parameters
    ----------
    printed : mapping
        One figure can always be fitted, so there must be two.
    stated : mapping or None
        The figures under the stated `inputs`; None where there is no plan.
    figures_at : callable
        The same with one input, by name, at another value.
    """
    if len(printed) < 2 or agrees(printed, stated):
        return []
    found = []
    for name, value in inputs.items():
        fit = _Fit(printed, stated, value, cache(partial(figures_at, name)))
        if (best := fit.roundest()) and (pins := fit.pins(best[0])):
            mended = pins.intersection(_wrong(printed, stated or {}))
            found.append(Misprint(name, *best, len(mended)))
    found = [fit._replace(chance=fit.chance * len(found)) for fit in found]
    return sorted(found, key=lambda fit: (_digits(fit.value), fit.chance))


def convincing(fits: list[Misprint], *, rivals: bool = False) -> list[Misprint]:
    """The round fits; failing those and any `rivals`, a lone one that mends several figures."""
    rounded = [fit for fit in fits if fit.is_round]
    if rounded or rivals:
        return rounded
    return fits if len(fits) == 1 and fits[0].mended > 1 else []


def slip(printed: str, figure: Any) -> str | None:
    """How a slip of the pen would turn a computed figure into the printed one, if one would."""
    digits = [i for i, char in enumerate(printed) if char.isdigit()]
    if not isinstance(figure, float) or last_digit(printed) is None or "e" in printed.lower():
        return None
    number, length = Decimal(printed), len(Decimal(printed).as_tuple().digits)
    guesses = {str(-number): "its sign changed"} if length > 1 else {}
    if length > 2:
        guesses |= {str(number.scaleb(k)): "its decimal point moved" for k in (-2, -1, 1, 2)}
    # A swap among the last digits is no rarer than any other small error.
    for i, j in list(pairwise(digits))[:-2]:
        swapped = printed[:i] + printed[j] + printed[i + 1 : j] + printed[i] + printed[j + 1 :]
        guesses[swapped] = "two digits swapped"
    for text, words in guesses.items():
        if text != printed and Cell("", "", text, figure).matches:
            return f"The printed {printed} is {text} with {words}."
    return None


class _Fit:
    """Secant steps on the misses, in units of their last digits, along the input's logarithm."""

    def __init__(
        self,
        printed: Printed,
        stated: Figures | None,
        value: float,
        figures_at: Callable[[float], Figures | None],
    ) -> None:
        self.printed, self.value = printed, value
        self._stated, self._varied = stated, figures_at
        self.units = {k: unit for k, text in printed.items() if (unit := last_digit(text))}
        self.origin = value or 0.1

    def figures_at(self, value: float) -> Figures | None:
        return self._stated if value == self.value else self._varied(value)

    def misses(self, u: float) -> Array | None:
        figures = self.figures_at(self.origin * math.exp(u)) or {}
        if not all(isinstance(figures.get(key), float | int) for key in self.units):
            return None
        # A whole number has no slope to follow. It is compared at the end.
        found = np.array(
            [
                (figures[key] - float(self.printed[key])) / unit * isinstance(figures[key], float)
                for key, unit in self.units.items()
            ]
        )
        return found if np.isfinite(found).all() else None

    def _starts(self) -> Iterator[float]:
        yield 0.0
        here = self.misses(0.0)
        for factor in _PROBES:
            there = self.misses(math.log(factor))
            if there is not None and (here is None or np.abs(there - here).max() > 1):
                yield math.log(factor)

    def _interval(self) -> tuple[float, float] | None:
        """The logarithms between which every figure should agree."""
        for u in self._starts():
            here, near = self.misses(u), self.misses(u + _FIRST_STEP)
            if here is not None and near is not None and np.abs(near - here).max() > 1e-3:
                return self._descend(u, here, (near - here) / _FIRST_STEP)
        return None

    def _descend(self, u: float, here: Array, slope: Array) -> tuple[float, float] | None:
        moved = _FIRST_STEP
        for count in range(_MOST_STEPS):
            slope = np.where(np.abs(slope) < 1e-9, 1e-9, slope)
            wanted, play = -here / slope, 1 / np.abs(slope)
            lo, hi = float((wanted - play).max()), float((wanted + play).min())
            step = -float(slope @ here / (slope @ slope))
            if lo <= hi and np.abs(here).max() <= 1 and abs(moved) <= _FIRST_STEP:
                return u + lo, u + hi
            if lo <= hi:
                step = (lo + hi) / 2
            elif count and max(abs(step), 0.1 * abs(moved)) < 0.02 * min(lo - hi, 1):
                return None  # the figures ask for values too far apart for a bend to reconcile
            step = math.copysign(min(max(abs(step), 1e-7), _LONGEST_STEP), step)
            for moved in (step, step / 2, step / 4):
                if abs(u + moved) < _FURTHEST and (there := self.misses(u + moved)) is not None:
                    break
            else:
                return None
            # Too short a secant would measure the solver's own noise.
            slope = (there - here) / moved if abs(moved) > 1e-5 else slope
            u, here = u + moved, there
        return None

    def roundest(self) -> tuple[float, float] | None:
        """The shortest value that fits, and how often chance would give one as short."""
        if not self.units:
            return None
        interval = self._interval()
        if interval is None:
            return (0.0, 0.0) if self._vanishes() else None
        lo, hi = sorted(self.origin * math.exp(min(max(u, -30), 30)) for u in interval)
        middle, tried = (lo + hi) / 2, set[float]()
        for digits in range(1, 12):
            value = float(f"{middle:.{digits}g}")
            slack = 0.1 * (hi - lo)
            if lo - slack <= value <= hi + slack and value not in tried and len(tried) < 3:
                tried.add(value)
                if agrees(self.printed, self.figures_at(value)):
                    spacing = 10.0 ** (Decimal(repr(value)).adjusted() + 1 - _digits(value))
                    is_short = _digits(value) <= max(_digits(self.value), 3)
                    return value, min((hi - lo) / spacing, 1.0) if is_short else 1.0
        return None

    def pins(self, value: float) -> set[Hashable]:
        """The figures that hold the input at a value: they are wrong on both sides of it.

        A whole number, or a decision on a bound or a break, fits a whole range and pins nothing.
        """
        sides = (value / _PINNED, value * _PINNED) if value else (self.value / 4,)
        found = [self.figures_at(side) for side in sides]
        wrong = [set(_wrong(self.printed, figures or {})) for figures in found]
        fitted = self.figures_at(value) or {}
        return {key for key in set.intersection(*wrong) if isinstance(fitted.get(key), float)}

    def _vanishes(self) -> bool:
        """Whether the paper left the term out. It is tried only if the figures point that way."""
        here, near = self.misses(0.0), self.misses(_FIRST_STEP)
        if here is None or near is None or not self.value:
            return False
        at_zero = here - (near - here) / math.expm1(_FIRST_STEP)
        hopeful = np.linalg.norm(at_zero) < 0.7 * np.linalg.norm(here)
        return bool(hopeful) and agrees(self.printed, self.figures_at(0.0))


def _digits(value: float) -> int:
    return len(Decimal(f"{value:.12g}").normalize().as_tuple().digits)
