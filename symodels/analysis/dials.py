"""The inputs of a problem that a study can scale."""

from functools import cache
from typing import Any, SupportsFloat

import numpy as np

from symodels.contract import Solvable
from symodels.inputs.keys import Count, Daily, Number
from symodels.symbolic.formula import Formula, as_text


class Dials:
    """A problem's numbers, lists and parameters, and on request its formulas and counts.

    Attributes
    ----------
    usual, extra : dict
        Those varied by default and on request, each with its value if that is one number.
    """

    def __init__(self, problem: Solvable) -> None:
        self.problem, inputs = problem, problem.inputs
        self.usual: dict[str, float | None] = {}
        self.extra: dict[str, float | None] = {}
        for key in problem.keys:
            name, read = key.name, inputs.read[key.name]
            if isinstance(read, Formula) and not read.is_constant:
                self.extra[name] = None
            elif isinstance(key, Count) and read is not None:
                self.extra[name] = read
            elif isinstance(key, Number | Daily) and read is not None:
                group = self.usual if name in inputs.given else self.extra
                group[name] = None if isinstance(read, tuple) else inputs.numbers[name][name]
        self._named = {f"parameters.{n}" if n in inputs.read else n: n for n in inputs.parameters}
        self.usual |= {label: _number(inputs.parameters[n]) for label, n in self._named.items()}
        self._handle = cache(self._handle_of)

    def _handle_of(self, label: str) -> tuple[Solvable, str | None]:
        """The problem to vary, and the parameter that does it unless a key does."""
        inputs = self.problem.inputs
        read = inputs.read.get(label)
        if not isinstance(read, Formula) or (not read.names and read.is_constant):
            return self.problem, self._named.get(label)
        scale, given = "scale", inputs.given[label]
        while scale in inputs.parameters:
            scale += "_"
        text = given if isinstance(given, str) else as_text(given, read.variables)
        return self.problem.replace(**{label: f"{scale}*({text})"}, parameters={scale: 1}), scale

    def turned(self, label: str, factor: float) -> Solvable:
        """The problem with one input scaled."""
        base, name = self._handle(label)
        if name is not None:
            value = base.inputs.parameters[name]
            return base.replace(parameters={name: (_number(value) or value) * factor})
        if isinstance(count := base.inputs.read[label], int):
            return base.replace(**{label: round(count * factor, 9)})
        return base.replace(**{label: np.multiply(base.inputs.numbers[label][label], factor)})

    def speeds(self, label: str) -> tuple[Solvable, dict[str, Any] | None]:
        """The problem, and its numbers' derivatives in the input's logarithm; None for a count."""
        base, name = self._handle(label)
        inputs, speeds = base.inputs, dict[str, Any]()
        if name is None:
            return base, None if isinstance(inputs.read[label], int) else inputs.numbers[label]
        for key in base.keys:
            if inputs.read[key.name] is not None:
                speeds |= key.speeds(inputs.read[key.name], inputs.parameters, name)
        return base, speeds


def _number(value: Any) -> float | None:
    """A parameter as a float; None for a fuzzy or a random one, which is scaled as a whole."""
    return float(value) if isinstance(value, SupportsFloat) else None
