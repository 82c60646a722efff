"""What generated code calls for a `symbolic.computed.Implied`, over arrays of numbers."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symodels.numeric.kernel import Kernel
from symodels.numeric.runtime import Array, Rule
from symodels.symbolic import flows, rates
from symodels.symbolic.calculus import diff
from symodels.symbolic.computed import KNOWN
from symodels.symbolic.lowering import lower, unevaluated
from symodels.symbolic.nodes import substitute

Which = tuple[int, ...]

#: The steps of an integration at each level of the rule.
_STEPS = (4, 8, 16, 32, 64, 128)
_MANY = 260
_SHARE, _REST = sp.Symbol("share ", real=True), sp.Symbol("rest ", real=True)
#: The derivatives that have been asked of each path. One integration gives all of one order.
_ASKED: defaultdict[str, set[Which]] = defaultdict(set)


def _packed(numbers: tuple[Any, ...]) -> tuple[tuple[int, ...], bytes]:
    """The numbers' common shape, and the numbers as a key. Several kernels ask for one point."""
    arrays = np.broadcast_arrays(*numbers)
    return arrays[0].shape, np.array(arrays, float).tobytes()


def _rows(packed: bytes, count: int) -> Array:
    return np.frombuffer(packed).reshape(count, -1)


def root(key: str, which: Which, rule: Rule, *numbers: Any) -> Array:
    shape, packed = _packed(numbers)
    return _root(key, rule.level, packed)[which[0]].reshape(shape)


@lru_cache(256)
def _newton(key: str) -> Kernel:
    system = KNOWN[key]
    slopes = (diff(f, x) for f in system.formulas for x in system.unknowns)
    return Kernel([*system.formulas, *slopes])


@lru_cache(8)
def _root(key: str, fineness: int, packed: bytes) -> Array:
    system = KNOWN[key]
    size, names = len(system.unknowns), [x.name for x in (*system.others, *system.unknowns)]
    rows = _rows(packed, len(names) + 2 * size)
    others, (x, lo, hi) = rows[: -3 * size], rows[-3 * size :].reshape(3, size, -1).copy()
    found, live = np.full(x.shape, np.nan), np.arange(x.shape[1])
    for _ in range(40):
        values = dict(zip(names, (*others[:, live], *x), strict=True))
        both = _newton(key).over(values, {}, Rule(fineness))
        slopes = both[size:].T.reshape(-1, size, size)
        usable = np.isfinite(both).all(axis=0) & (np.linalg.det(np.nan_to_num(slopes)) != 0)
        live, x = live[usable], x[:, usable]
        step = np.linalg.solve(slopes[usable], both[:size].T[usable, :, None])[..., 0].T
        width = (hi - lo)[:, live]
        moved = (x - step.clip(-width / 4, width / 4)).clip(lo[:, live], hi[:, live])
        done = (np.abs(step) <= 1e-9 * width + 1e-15 * np.abs(x)).all(axis=0)
        found[:, live[done]] = moved[:, done]
        going = ~done & (moved != x).any(axis=0)
        if size == 1:  # the root lies beyond a limit, and it matters which
            found[:, live[~done & ~going]] = (x - np.sign(step) * width)[:, ~done & ~going]
        live, x = live[going], moved[:, going]
        if not len(live):
            break
    return found


def level(key: str, which: Which, rule: Rule, time: Any, since: Any, *numbers: Any) -> Array:
    shape, packed = _packed((time - since, *numbers))
    # Only graded nodes follow a level that nears an equilibrium.
    least = 3 if math.prod(shape) < _MANY else 0
    return _level(key, max(rule.level, least), packed).reshape(shape)


@lru_cache(256)
def _timing(key: str) -> tuple[Kernel, Kernel]:
    """The rate; and the time to a level, with what is NaN if the rate changes sign on the way."""
    rate, x = KNOWN[key].formulas[0], sp.Dummy(real=True)
    along = sp.sqrt(_SHARE * substitute(rate, {rates.level: x}))
    alarm = lower(unevaluated(along, x, flows.KNOWN, rates.level))
    return Kernel([rate]), Kernel([rate, flows.duration(rate, flows.KNOWN, rates.level), alarm])


@lru_cache(16)
def _level(key: str, fineness: int, packed: bytes) -> Array:
    """Newton's method on the time taken, within a bracket. SciPy's cannot start without one."""
    names = [flows.KNOWN.name, *(x.name for x in KNOWN[key].others)]
    rows, (rate, timing) = _rows(packed, 1 + len(names)), _timing(key)
    span, known = rows[:2]
    given = dict(zip(names, rows[1:], strict=True))
    # A stock that runs out at a rate of 0 can still be followed back in time.
    first = rate.over({"level": np.where(known == 0, 1e-30, known)}, given)[0]
    given[_SHARE.name], sign = np.sign(first), np.sign(first * span)
    found = np.where(sign == 0, known, np.nan)
    beside = rate.over({"level": known + sign * 1e-9 * np.abs(first * span)}, given)[0]
    live = np.flatnonzero((np.abs(sign) == 1) & ~np.isnan(beside))
    far = np.abs(first * span)[live]
    lo, hi = np.zeros(len(live)), np.full(len(live), np.inf)
    for _ in range(200):
        if not len(live):
            break
        there = known[live] + sign[live] * far
        values = {name: value[live] for name, value in given.items()} | {"level": there}
        speed, taken, alarm = timing(values, Rule(fineness))
        left = np.abs(span[live]) - np.abs(taken)
        step = np.where(np.isnan(alarm) | (speed * first[live] <= 0), np.nan, left * np.abs(speed))
        lo, hi = np.where(step >= 0, far, lo), np.where(step >= 0, hi, far)
        hit = np.abs(left) <= 1e-9 * np.abs(span[live])
        hit = (hit | (np.abs(step) <= 1e-15 * np.abs(there))) & np.isfinite(step)
        stuck = hi - lo <= 2e-16 * (np.abs(known[live]) + lo) + 1e-30
        found[live[stuck]] = there[stuck]
        found[live[hit]] = (there + sign[live] * step)[hit]
        far = np.where((lo < far + step) & (far + step < hi), far + step, (lo + hi) / 2)
        going = ~(hit | stuck) & (far < 1e40)
        live, far, lo, hi = live[going], far[going], lo[going], hi[going]
    return found


def _order(which: Which) -> int:
    return len(which) - (flows.TOTAL in which)


def path(key: str, which: Which, rule: Rule, *numbers: Any) -> Array:
    _ASKED[key].add(which)
    shape, packed = _packed(numbers)
    # For one plan, the calls cost far more than the arithmetic, so all that may be needed is done.
    most = max(_order(which), 2 if math.prod(shape) < 200 else 0)
    wanted = tuple(sorted(asked for asked in _ASKED[key] if _order(asked) <= most))
    return _path(key, wanted, _STEPS[min(rule.level, 5)], packed)[which].reshape(shape)


@lru_cache(256)
def _equations(key: str, wanted: tuple[Which, ...]) -> tuple[list[Which], Kernel]:
    """The sensitivity equations over the share of the time that has passed."""
    system, t, since = KNOWN[key], rates.t, flows.SINCE
    # Stages of a step overshoot an empty stock, even where the level itself does not.
    now = {t: _SHARE * t + _REST * since}
    rate, *total = ((t - since) * substitute(flows.emptied(f), now) for f in system.formulas)
    found = flows.sensitivity_equations(rate, flows.variables(system), wanted, *total)
    return list(found), Kernel(list(found.values()))


def _graded(s: float) -> float:
    return s**4 * (35 - s * (84 - s * (70 - 20 * s)))


@lru_cache(16)
def _path(key: str, wanted: tuple[Which, ...], steps: int, packed: bytes) -> dict[Which, Array]:
    """Integrate in equal steps, crowded towards both ends, where the rate may be singular.

    With steps that adapt, one level that blows up would stall all the others, and the result
    would not be smooth in the decisions. A finer rule takes more steps, which checks the error.
    """
    from scipy.integrate import solve_ivp

    states, kernel = _equations(key, wanted)
    names = [x.name for x in (rates.t, *flows.variables(KNOWN[key]))]
    rows = _rows(packed, len(names))
    values: dict[str, Any] = {
        name: row[0] if (row == row[0]).all() else row
        for name, row in zip(names, rows, strict=True)
    }
    start = np.zeros((len(states), rows.shape[1]))
    start[0] = rows[2]
    if (1,) in states:
        start[states.index((1,))] = 1
    lost = ~np.isfinite(start)
    labels = [flows.state(which).name for which in states]
    call: Callable[..., Any] = kernel if kernel.depth else lambda v, rule: kernel.plain(v)
    rule = Rule(_STEPS.index(steps))

    def change(s: float, y: Array) -> Array:
        found = np.zeros(start.shape)
        if 0 < s < 1:
            values.update(zip(labels, y.reshape(start.shape), strict=True))
            values.update({_SHARE.name: _graded(s), _REST.name: _graded(1 - s)})
            for row, value in zip(found, call(values, rule), strict=True):
                row[:] = value
            found *= 140 * (s * (1 - s)) ** 3
            if not np.abs(found).max() < 1e100:
                np.logical_or(lost, ~(np.abs(found) < 1e100), out=lost)
                found[lost] = 0
        return found.ravel()

    first = np.where(lost, 0, start).ravel()
    equal = {"first_step": 1 / steps, "max_step": 1 / steps, "atol": 1e200}
    last = solve_ivp(change, (0, 1), first, "DOP853", **equal).y[:, -1].reshape(start.shape)
    return dict(zip(states, np.where(lost | lost[0], np.nan, last), strict=True))
