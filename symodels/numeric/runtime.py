"""What generated code calls: quadrature over arrays, and functions that do not cancel."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_GAUSS_NODES = (10, 14, 32)
#: The nodes between two neighbours of a graded rule, in a running integral.
_CELL_NODES = (5, 6, 9)
FINEST_LEVEL = 5


@contextmanager
def unraised() -> Iterator[None]:
    """Keep a caller's ``numpy.errstate(all="raise")`` out of code that underflows by design."""
    raised = [kind for kind, action in np.geterr().items() if action == "raise"]
    with np.errstate(**dict.fromkeys(raised, "ignore")):  # type: ignore[arg-type]
        yield


def growth(n: int, k: Any, z: Any) -> Any:
    """``exp(k*z)`` integrated `n` times from 0, accurate for any `k`."""
    if n == 1 and not isinstance(k, np.ndarray):
        return np.expm1(k * z) / k if abs(k) > 1e-150 else z * 1.0
    if n == 1 and np.count_nonzero(np.abs(k) > 1e-150) == k.size:
        return np.expm1(k * z) / k
    x = k * z
    if not (isinstance(x, np.ndarray) and x.ndim):
        return z**n * (_series(n, float(x)) if abs(x) < 1 else _remainder(n, x))
    small = np.abs(x) < 1
    if (count := np.count_nonzero(small)) == small.size:
        return z**n * _series(n, x)
    ratio = _remainder(n, x)
    if count:
        ratio[small] = _series(n, x[small])
    return z**n * ratio


def _remainder(n: int, x: Any) -> Any:
    """What ``exp(x)`` has beyond the first `n` terms of its series, over ``x**n``."""
    ratio = np.expm1(x) / x
    for j in range(1, n):
        ratio = (ratio - 1 / math.factorial(j)) / x
    return ratio


def _series(n: int, x: Any) -> Any:
    """`_remainder` by its own series, for `x` within 1 of 0."""
    terms = _inverse_factorials(n)
    if isinstance(x, np.ndarray) and x.size < 200:
        powers = np.empty((len(terms), x.size))
        powers[-1], powers[:-1] = 1.0, x.ravel()
        np.multiply.accumulate(powers[::-1], out=powers[::-1])
        return terms.dot(powers).reshape(x.shape)
    last, *others = terms.tolist()
    total = last + 0.0 * x
    for term in others:
        total *= x
        total += term
    return total


@cache
def _inverse_factorials(n: int) -> Array:
    return np.array([1 / math.factorial(j) for j in range(n + 17, n - 1, -1)])


def primitive(q: Any, z: Any) -> Any:
    """A primitive of ``z**(q - 1)``."""
    if np.ndim(q) == 0:
        if q > 0 and np.size(z) > 500 and not z.all():
            # A power of 0 takes NumPy several times as long as any other.
            return np.power(z, q, out=np.zeros(z.shape), where=z != 0) / q
        return np.power(z, q) / q if q != 0 else np.log(z)
    if np.all(q):
        return np.power(z, q) / q
    return np.where(q == 0, np.log(z), np.power(z, q) / q)


def choose(test: Array, chosen: Callable[[], Any], otherwise: Callable[[], Any]) -> Array:
    """`numpy.where`, without computing a branch that no point takes."""
    count = np.count_nonzero(test)
    if 0 < count < test.size:
        return np.where(test, chosen(), otherwise())
    value = (chosen if count else otherwise)()
    return value if np.shape(value) == test.shape else np.where(test, value, value)


@cache
def unit_rule(level: int, graded: bool) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]: Gauss-Legendre, or tanh-sinh for singular ends."""
    if not graded and level < len(_GAUSS_NODES):
        return _gauss(_GAUSS_NODES[level])
    step = (1 / 4, 1 / 6, 1 / 10, 1 / 16, 1 / 28, 1 / 48)[level]
    # Floats resolve 0 far better than 1, and a finer rule must see what a coarser one cut off.
    tau = step * np.arange(-round(min(4.25 + level / 2, 5.75) / step), round(3.1 / step) + 1)
    odds = np.exp(np.pi * np.sinh(tau))
    return odds / (1 + odds), step * np.pi * np.cosh(tau) * odds / (1 + odds) ** 2


@dataclass(frozen=True, eq=False)
class Rule:
    """How integrals are computed.

    Attributes
    ----------
    level : int
        From 0 to `FINEST_LEVEL`; each level has more nodes than the one before.
    mesh : ascending array
        Points at which every integral is split, besides its own breakpoints.
    running : bool
        Whether an inner integral up to the outer variable may be summed from node to node, which
        is ten times as quick. The finer levels never do so, and so they can check it.
    """

    #: The names of the values that `given` takes, if the rule differs from item to item.
    needs: ClassVar[tuple[str, ...]] = ()

    level: int = 0
    mesh: Array = field(default_factory=lambda: np.empty(0))
    running: bool = field(default=False, kw_only=True)

    @property
    def runs(self) -> bool:
        return self.running and self.level < len(_CELL_NODES)

    def finer(self) -> Rule:
        return Rule(self.level + 1, self.mesh, running=self.running)

    def given(self, *values: Any) -> Rule:
        """The rule for the items that have these values."""
        return self

    def integrate(
        self,
        integrands: Callable[[Array], Sequence[Array]],
        lo: Any,
        hi: Any,
        ndim: int,
        cuts: Sequence[Any] = (),
        powers: Sequence[Any] = (),
        moving: Literal["lo", "hi", None] = None,
    ) -> list[Array]:
        """Integrate several functions at once, over arrays of limits.

        The nodes run along a new first axis, in front of the `ndim` axes of the caller, so
        that the caller's arrays broadcast against them at any depth of nesting. The nodes are
        graded unless all the integrands' `powers` are whole numbers. `moving` names the limit
        that is the outer variable, if each integrand is a function of it times one of its own.
        """
        graded = bool(powers) and any(np.any((p < 0) | (p != np.round(p))) for p in powers)
        if moving and graded and self.runs and all(np.all(p >= 0) for p in powers):
            nodes, fixed, sign = (lo, hi, -1) if moving == "lo" else (hi, lo, 1)
            if found := _running(integrands, nodes, fixed, cuts, self.level):
                return [sign * total for total in found]
        edges = self._edges(lo, hi, ndim, cuts) if len(cuts) or len(self.mesh) else None
        left, width = (lo, hi - lo) if edges is None else (edges[:-1], edges[1:] - edges[:-1])
        nodes, weights = unit_rule(self.level, graded)
        column = (-1,) + (1,) * (ndim + (edges is not None))
        x = left + width * nodes.reshape(column)
        is_gauss = len(nodes) in _GAUSS_NODES and not graded
        if is_gauss and edges is None and np.count_nonzero(width) == np.size(width):
            return [width * _mean(values, weights) for values in integrands(x)]
        w = width * weights.reshape(column)
        if not is_gauss:
            w = np.where((x == left) | (x == left + width), 0.0, w)
        if edges is not None:
            x, w = x.reshape(-1, *x.shape[2:]), w.reshape(-1, *w.shape[2:])
        return [_weighted(values, w) for values in integrands(x)]

    def _search(self, x: Any, side: Literal["left", "right"]) -> Array:
        return self.mesh.searchsorted(x, side)

    def _edges(self, lo: Any, hi: Any, ndim: int, cuts: Sequence[Any]) -> Array | None:
        """The ends of the panels along a first axis, or None if no interval needs splitting."""
        low, high = np.minimum(lo, hi), np.maximum(lo, hi)
        inside, most = [], 0
        for cut in cuts:
            within = (low < cut) & (cut < high)
            if np.count_nonzero(within):
                inside.append(np.where(within, cut, high))
        shapes = {(1,) * ndim, low.shape, *(cut.shape for cut in inside)}
        if len(self.mesh):
            first = self._search(low, "right")
            count = np.where(high > low, self._search(high, "left") - first, 0)
            most = int(count.max(initial=0))
            shapes.add(count.shape)
        if not (inside or most):
            return None
        edges = np.empty((len(inside) + most + 2, *np.broadcast_shapes(*shapes)))
        edges[0], edges[-1] = low, high
        if most:
            j = np.arange(most).reshape(-1, *(1,) * (edges.ndim - 1))
            edges[1 : most + 1] = np.where(j < count, self.mesh.take(first + j, mode="clip"), high)
        for row, cut in enumerate(inside, most + 1):
            edges[row] = cut
        if inside and len(edges) > 3:
            edges.sort(axis=0)
            edges = edges[: (edges < high).sum(axis=0).max() + 1]
        backward = hi < lo
        return np.where(backward, edges[::-1], edges) if np.count_nonzero(backward) else edges


@cache
def _gauss(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _running(
    integrands: Callable[[Array], Sequence[Array]],
    x: Array,
    fixed: Any,
    cuts: Sequence[Any],
    level: int,
) -> list[Array] | None:
    """The integrals from `fixed` to each of an outer rule's nodes `x`, summed cell by cell.

    None unless the nodes set off from `fixed` and close in on each cut, and all stays finite.
    """
    slack, each = 1e-12 * np.abs(x[-1] - x[0]), len(unit_rule(level, True)[0])
    forward = np.all(np.abs(x[0] - fixed) <= slack)
    if len(x) % each or not (forward or np.all(np.abs(x[-1] - fixed) <= slack)):
        return None
    # The panels' nodes take turns along the axis.
    order = np.arange(len(x)).reshape(each, -1).T.ravel()[:: 1 if forward else -1]
    back = np.argsort(order)
    start = x[np.append(order[0], order[:-1])[back]]
    width, (nodes, weights) = x - start, _gauss(_CELL_NODES[level])
    for cut in cuts:
        if np.any(((cut - start) * (x - cut) > 0) & (np.abs(width) > slack)):
            return None
    # Each node's own factor shows in the integrand's value at one point that all nodes share.
    points = start + width * np.append(nodes, 0.0).reshape(-1, *(1,) * x.ndim)
    points[-1] = 0.47 * x[0] + 0.53 * x[-1]
    found = []
    for values in integrands(points):
        cells = np.where(width == 0, 0.0, width * _mean(values[:-1], weights) / values[-1])
        total = np.cumsum(cells[order], axis=0)[back]
        found.append(np.where(total == 0, 0.0, total * values[-1]))
    return found if all(np.isfinite(total).all() for total in found) else None


def _mean(values: Array, weights: Array) -> Array:
    # BLAS is the quicker to call, but on a large array it would start threads.
    if values.ndim < 3 and values.size < 2000:
        return weights.dot(values)
    return np.einsum("i,i...->...", weights, values)


def _weighted(values: Array, weights: Array) -> Array:
    total = np.einsum("i...,i...->...", values, weights)
    if not math.isfinite(total.sum()):
        # A singular end may be sampled by an empty panel or by a node that rounds onto it.
        total = np.where(weights == 0, 0.0, values * weights).sum(axis=0)
    return total
