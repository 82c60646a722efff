"""Parameters that are not one number: fuzzy numbers and random variables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any, ClassVar

import sympy as sp

from symodels.errors import InputError, excerpt, number, suggestion
from symodels.symbolic.chance import Distribution
from symodels.symbolic.rates import brief


@dataclass(frozen=True, init=False, repr=False)
class Fuzzy:
    """A triangular fuzzy number, or with four numbers a trapezoidal one, as a parameter's value.

    Parameters
    ----------
    *numbers : float
        The least possible value, the most plausible one (or the two ends of those), and the
        greatest possible value.

    Examples
    --------
    >>> from symodels import Fuzzy
    >>> Fuzzy(400, 500, 650).cut(0.5)
    (450.0, 575.0)
    """

    numbers: tuple[float, ...]

    def __init__(self, *numbers: float) -> None:
        if len(numbers) not in (3, 4):
            raise InputError(
                "a fuzzy number takes three numbers (lowest, most plausible, highest), or four "
                f"for a trapezoid, not {len(numbers)}."
            )
        found = tuple(number(n, "each part of a fuzzy number") for n in numbers)
        object.__setattr__(self, "numbers", found)
        if any(a > b for a, b in pairwise(found)):
            raise InputError(f"the numbers of {self} must ascend.")

    @property
    def fields(self) -> tuple[str, ...]:
        """What each of the `numbers` is called."""
        return ("low", *(("mode",) if len(self.numbers) == 3 else ("left", "right")), "high")

    @property
    def speeds(self) -> tuple[float, ...]:
        """How fast each of the `numbers` grows with the logarithm of a factor."""
        return self.numbers

    @property
    def support(self) -> tuple[float, float]:
        return self.cut(0)

    @property
    def is_certain(self) -> bool:
        """Whether it has no width at all."""
        return self.numbers[0] == self.numbers[-1]

    def cut(self, level: float) -> tuple[float, float]:
        """The least and the greatest value whose membership is at least `level`."""
        low, left, *_, high = self.numbers
        return low + level * (left - low), high - level * (high - self.numbers[-2])

    def __mul__(self, factor: float) -> Fuzzy:
        return Fuzzy(*sorted(n * factor for n in self.numbers))

    __rmul__ = __mul__

    def to_dict(self) -> dict[str, Any]:
        """The value as a model file holds it."""
        return {"fuzzy": list(self.numbers)}

    def __repr__(self) -> str:
        return f"Fuzzy({_listed(self.numbers)})"

    def __str__(self) -> str:
        return f"fuzzy({_listed(self.numbers)})"


@dataclass(frozen=True, init=False, repr=False)
class Random:
    """A distribution: one of `KINDS`, with numbers or expressions in the order given there."""

    KINDS: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "uniform": ("low", "high"),
        "triangular": ("low", "mode", "high"),
        "beta": ("p", "q"),
        "normal": ("mean", "sd"),
        "exponential": ("mean",),
        "gamma": ("shape", "scale"),
    }

    kind: str
    numbers: tuple[Any, ...]

    def __init__(self, kind: str, *numbers: Any) -> None:
        if kind not in self.KINDS:
            hint = suggestion(str(kind), [*self.KINDS, "fuzzy"])
            raise InputError(f"{excerpt(kind)} is no known distribution. {hint}")
        if len(numbers) != len(fields := self.KINDS[kind]):
            raise InputError(f"{kind} takes [{', '.join(fields)}], not {excerpt(list(numbers))}.")
        found = tuple(
            n if isinstance(n, sp.Expr) and n.free_symbols else number(n, f"the {field} of {kind}")
            for field, n in zip(fields, numbers, strict=True)
        )
        object.__setattr__(self, "kind", kind)
        object.__setattr__(self, "numbers", found)
        self._validate()

    def _validate(self) -> None:
        """Refuse what no values of the symbols that are left could mend."""
        steps = (_settled(b - a) for a, b in combinations(self.numbers, 2))
        if "low" in self.fields and any(step < 0 for step in steps):
            raise InputError(f"the numbers of {self} must ascend: {', '.join(self.fields)}.")
        for field, value in zip(self.fields, map(_settled, self.numbers), strict=True):
            if field in ("p", "q", "shape") and value <= 0:
                raise InputError(f"the {field} of {self} must be more than 0.")
            if (field in ("sd", "scale") or self.kind == "exponential") and value < 0:
                raise InputError(f"the {field} of {self} cannot be negative.")

    @property
    def fields(self) -> tuple[str, ...]:
        """What each of the `numbers` is called."""
        return self.KINDS[self.kind]

    @property
    def is_numeric(self) -> bool:
        return all(isinstance(n, float) for n in self.numbers)

    @property
    def support(self) -> tuple[Any, Any]:
        """The least and the greatest value."""
        return Distribution(self.kind, self.numbers).support

    @property
    def is_certain(self) -> bool:
        """Whether it has no spread at all."""
        return _settled(self.numbers[-1] - (self.numbers[0] if "low" in self.fields else 0)) == 0

    @property
    def speeds(self) -> tuple[float, ...]:
        """How fast each of the `numbers` grows with the logarithm of a factor.

        A beta variable stays between 0 and 1, so its mean is scaled and ``p + q`` is kept.
        """
        first, last = self.numbers[0], self.numbers[-1]
        return {"gamma": (0.0, last), "beta": (first, -first)}.get(self.kind, self.numbers)

    def __mul__(self, factor: float) -> Random:
        pairs = zip(self.numbers, self.speeds, strict=True)
        found = [n * factor if n == speed else n + (factor - 1) * speed for n, speed in pairs]
        return Random(self.kind, *found)

    __rmul__ = __mul__

    def to_dict(self) -> dict[str, Any]:
        """The value as a model file holds it."""
        found = [n if isinstance(n, float) else str(n) for n in self.numbers]
        return {self.kind: found if len(found) > 1 else found[0]}

    def __repr__(self) -> str:
        return f"Random({self.kind!r}, {_listed(self.numbers)})"

    def __str__(self) -> str:
        return f"{self.kind}({_listed(self.numbers)})"


def _settled(value: Any) -> float:
    """The number that a formula comes to, or NaN if that depends on its symbols."""
    if isinstance(value, float):
        return value
    value = sp.expand_mul(value)
    return float(value) if value.is_number and value.is_real else math.nan


def _listed(numbers: tuple[Any, ...]) -> str:
    return ", ".join(f"{n:.15g}" if isinstance(n, float) else brief(n) for n in numbers)


def read_uncertain(table: Mapping[str, Any]) -> Fuzzy | Random:
    """A value such as ``{"uniform": [1, 2]}`` or ``{"fuzzy": [1, 2, 4]}``."""
    if len(table) != 1:
        raise InputError(
            "a table gives one distribution or fuzzy number, as in { uniform = [1, 2] }, not "
            f"{excerpt(dict(table))}."
        )
    [(kind, given)] = table.items()
    kind, numbers = str(kind).strip().lower(), given if isinstance(given, list | tuple) else [given]
    return Fuzzy(*numbers) if kind == "fuzzy" else Random(kind, *numbers)
