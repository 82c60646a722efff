"""Points at which a user's integrals must be split, so that no narrow peak is stepped over."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import sympy as sp

from symodels.models.own.compiled import Compiled, kernel
from symodels.numeric.kernel import Values
from symodels.numeric.runtime import Array
from symodels.numeric.survey import Surveyor
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Switch, depth, free, rewrite, slope, walk
from symodels.symbolic.phase import Phase, t

#: How far past a plan's end its rates are looked over, in lengths of the plan.
_AHEAD = 3
_MOST_POINTS = 100


def peaks(compiled: Compiled, values: Values) -> Array:
    """A mesh for the phases' rates in and beyond a plan; empty if they have no narrow feature."""
    phases = compiled.phases_at(values).values()
    surveyors = [surveyor for phase in phases for surveyor in _surveyors(phase)]
    times = np.ravel([kernel(phase.start, phase.end)(values) for phase in phases])
    if not (surveyors and 0 < (length := np.ptp(times)) < np.inf):
        return np.empty(0)
    lo, hi = times.min(), times.max() + _AHEAD * length
    found = [np.empty(0)]
    for surveyor in surveyors:
        survey = surveyor(values, lo, hi)
        mesh = np.setdiff1d(survey.mesh, survey.corners)
        # Panels also shrink towards a singular end, which graded nodes deal with.
        end = min(hi, survey.usable_until)
        inner = mesh[(mesh > lo + length / 50) & (mesh < end - length / 10)]
        if len(mesh) <= _MOST_POINTS and np.diff(inner).min(initial=np.inf) < length / 8:
            found.append(mesh)
    return np.unique(np.concatenate(found))


@lru_cache(256)
def _surveyors(phase: Phase) -> list[Surveyor]:
    rates = (lower(rate) for rate in (phase.inflow, phase.coefficient))
    # A survey stops where its function is negative, so it is given the square.
    return [Surveyor(rate**2, t) for rate in rates if not depth(rate) and _may_peak(rate)]


def _may_peak(rate: sp.Expr) -> bool:
    """Whether time enters other than through low powers and exponentials of straight lines."""
    smooth = rewrite(rate, lambda n: sp.Add(*n.args[1:]) if isinstance(n, Switch) else None)
    inner = (node.args[0] for node in walk(smooth) if node.is_Function or node.is_Pow)
    periodic = any(t in free(node) for node in smooth.atoms(sp.Function) - smooth.atoms(sp.exp))
    return periodic or any(slope(arg, t) is None for arg in inner)
