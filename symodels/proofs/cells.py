"""A printed figure against a computed one."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

Figure = float | str | None


#: A number cannot show its trailing zeros, so it counts as having at least so many digits.
_LEAST_DIGITS = 4


def as_printed(value: float) -> str:
    """A figure that was given as a number, with the digits that it is held to."""
    typed = Decimal(str(value) if isinstance(value, int) else f"{value:.12g}")
    decimals = max(-int(typed.as_tuple().exponent), _LEAST_DIGITS - 1 - typed.adjusted(), 0)
    return f"{typed:.{decimals}f}"


def last_digit(printed: str) -> float | None:
    """The size of a unit in the last digit of a printed number; None for a word."""
    try:
        exponent = Decimal(printed).as_tuple().exponent
    except InvalidOperation:
        return None
    return 10.0**exponent if isinstance(exponent, int) else None


@dataclass(frozen=True)
class Cell:
    """One entry of a table. It may be off by one unit in its last digit, rounded or cut.

    Attributes
    ----------
    computed : float or str
        A word, such as ``infeasible``, must be the printed one.
    recomputed : float, str or None
        The figure under an explanation of why the table differs.
    """

    row: str
    column: str
    printed: str
    computed: Figure
    recomputed: Figure = None

    @property
    def tolerance(self) -> float | None:
        return last_digit(self.printed)

    @property
    def matches(self) -> bool:
        return self._agrees(self.computed)

    @property
    def explained(self) -> bool:
        return self._agrees(self.recomputed)

    def _agrees(self, figure: Figure) -> bool:
        if figure is None or isinstance(figure, str) or self.tolerance is None:
            return figure == self.printed
        # The margin keeps a figure that is exactly one unit off from hanging on rounding.
        return bool(abs(figure - float(self.printed)) <= self.tolerance * (1 + 1e-4))

    def _written(self, figure: Figure) -> str:
        if figure is None or isinstance(figure, str):
            return figure or ""
        decimals = len(self.printed.partition(".")[2]) + 1 if self.tolerance else 2
        return f"{round(figure * (1 + 1e-11), decimals) + 0.0:.{decimals}f}"

    def fields(self) -> tuple[str, ...]:
        """Row, column and the three figures as text, with one digit more than is printed."""
        mark = "" if self.recomputed is None or self.explained else " (differs)"
        again = self._written(self.recomputed) + mark
        return self.row, self.column, self.printed, self._written(self.computed), again

    def as_text(self) -> str:
        row, column, printed, computed, again = self.fields()
        place = f"{row}, {column}" if row else column
        return f"{place}: printed {printed}, computed {computed}" + (
            again and f", recomputed {again}"
        )

    def to_dict(self) -> dict[str, Any]:
        again = {"recomputed": self.recomputed, "explained": self.explained}
        return {
            "row": self.row,
            "column": self.column,
            "printed": self.printed,
            "computed": self.computed,
            "tolerance": self.tolerance,
            "matches": self.matches,
            **(again if self.recomputed is not None else {}),
        }
