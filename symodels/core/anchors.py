"""What the ODE models' derivatives share: their totals, and the times that inputs fix."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from symodels.core.structure import Structure
from symodels.inputs.checked import Inputs
from symodels.numeric.runtime import Array
from symodels.symbolic.lowering import lower


def totals(structure: Structure) -> tuple[sp.Expr, sp.Expr]:
    """A row's cost and quantity."""
    model = structure.declaration
    return sp.Add(*(lower(sp.S(p)) for p in model.parts.values())), lower(model.outputs["quantity"])


def anchored(
    inputs: Inputs,
    times: Array,
    speeds: Mapping[str, float],
    keys: Sequence[str] = ("horizon", "until", "demand", "production", "decay"),
) -> tuple[Array, Array]:
    """Which times lie on one of the keys or of their breakpoints, and the speed of that."""
    values, found, speed = inputs.values, np.zeros(len(times), bool), np.zeros(len(times))
    for key in reversed(keys):
        formula = inputs.read.get(key)
        if formula is None:
            continue
        names = [key] if key in ("horizon", "until") else []
        names += [inputs.key(key).slot(i) for _, slots in formula.switches for i in slots]
        for name in names:
            here = np.isclose(times, values[name], rtol=1e-11, atol=0)
            found, speed = found | here, np.where(here, speeds.get(name, 0.0), speed)
    return found, speed
