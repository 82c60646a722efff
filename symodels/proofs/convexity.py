"""Checks of inequalities, and of convexity on a region or at stationary points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations, islice, permutations
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from symodels.numeric.runtime import Array
from symodels.proofs.algebra import cleared, reduced, tidy
from symodels.proofs.boxes import SECONDS, Enclosed, enclosed
from symodels.proofs.cases import Part, cases, edges, exact, joined, throughout
from symodels.proofs.domain import obstacle
from symodels.proofs.findings import (
    MOST_EDGES,
    NumericClaim,
    assumptions,
    declined,
    defined,
    equation,
    figure,
    shown,
    size_of,
)
from symodels.proofs.normal import ANCHOR, TooLarge, expanded, normal, terms, times
from symodels.proofs.patience import attempt
from symodels.proofs.region import Region
from symodels.proofs.search import FEW_POINTS, POINTS, Test
from symodels.proofs.signs import POSITIVE, gap, is_strict
from symodels.proofs.verdict import Step, Verdict
from symodels.proofs.zeros import has_root, is_zero
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Switch
from symodels.symbolic.printing import Label, partial, text

Matrix = Sequence[Sequence[sp.Expr]]

_MAX_PROVED_SIZE = 4


def _because(reasons: Sequence[str]) -> str:
    return f"by {', then '.join([*reasons, 'the signs of its terms and factors'])}"


def _rooted(expr: sp.Expr) -> sp.Expr:
    return sp.Add(*filter(has_root, sp.Add.make_args(expr)))


def _rootless(expr: sp.Expr) -> sp.Expr:
    """An expression with the zeros of a sum, and with its square root squared away."""
    rooted = _rooted(expr)
    return expr if rooted in (0, expr) else (expr - rooted) ** 2 - rooted**2


@dataclass(frozen=True, eq=False)
class Positive:
    """An expression is above zero throughout a region, or at least zero unless `strict`."""

    name: sp.Expr
    printed: sp.Expr
    region: Region
    strict: bool = True

    def __call__(self) -> Verdict:
        expr = lower(self.printed).xreplace(self.region.known)
        # Floats in a formula carry rounding of their own, which refutes nothing.
        noise = 1e-10 * expr.has(sp.Float)
        trial = NumericClaim(
            self.region,
            [expr, size_of(expr)],
            Test(lambda v: -v[0] / (v[1] + 1e-300), lambda v: v[0] + noise * v[1], True),
            lambda v, _: f"{text(shown(self.name))} is {figure(v[0])}",
            extra=[gap(r) for r in self.region.relations if not is_strict(r)],
            reported=1,
        )
        reason = obstacle(self.region, self.printed)
        if reason is None and (proof := attempt(lambda: self._argued(expr))):
            return trial.check(proof)
        found = trial.search()
        if found.verdict == "refuted" or reason is not None:
            return declined(found, reason)
        if self.strict and (tight := attempt(lambda: self._zero(expr, trial))):
            return tight
        what = f"{text(shown(self.name))} is {'positive' if self.strict else 'not negative'}"
        proof, witness = enclosed([[expr]], self.region, what, self.strict)
        return trial.check(proof, found) if proof else trial.at(witness) or found

    def _argued(self, expr: sp.Expr) -> Verdict | None:
        reasons: list[str] = []

        def signed(form: sp.Expr, region: Region) -> bool:
            sign, why = region.signs.argue(form)
            reasons.extend(why)
            return sign is not None and sign >= POSITIVE * self.strict

        def holds(part: Part) -> bool:
            form, region = part.exprs[0], part.region
            return (
                signed(form, region)
                or (bool(region.equations) and signed(simplified(form, region), region))
                or (not self.strict and is_zero(form, region))
                or squared(form, region)
            )

        def squared(form: sp.Expr, region: Region) -> bool:
            # a + b >= 0 if a >= 0 and a**2 >= b**2, which gets rid of a root in either.
            rooted = _rooted(form)
            for a, b in permutations((rooted, form - rooted)) if rooted != 0 else ():
                if (region.signs.of(a) or 0) > 0 and signed(a**2 - b**2, region):
                    reasons.insert(0, "comparing squares")
                    return True
            return False

        if not signed(expr, self.region):
            reasons[:] = ["taking each branch in turn"] * expr.has(Switch)
            if not throughout([expr], self.region, holds):
                return None
        claim = (sp.Gt if self.strict else sp.Ge)(shown(self.name), 0, evaluate=False)
        why = _because(list(dict.fromkeys(reasons)))
        steps = [assumptions(self.region, expr), Step(f"Then, {why}:", [claim])]
        steps += defined(self.region, expr)
        return Verdict("proved", "The sign follows from the assumptions.", steps)

    def _zero(self, expr: sp.Expr, trial: NumericClaim) -> Verdict | None:
        """Where a strict inequality is an equality. No precision shows that, but algebra can."""
        always = Test(lambda v: np.ones_like(v[0]), lambda _: -mp.mpf(1))
        branches = list(cases(exact(sp.Tuple(expr)), self.region))
        rims = (
            edge._replace(solved=joined(part.solved, edge.solved))
            for part in branches
            for edge in edges(part.exprs, part.region, [_rootless(part.exprs[0]), *trial.extra])
        )
        for part in chain(branches, islice(rims, 4 * MOST_EDGES)):
            if not part.exprs.has(sp.nan, sp.zoo) and is_zero(part.exprs[0], part.region):
                words = f"{text(shown(self.name))} is exactly 0"
                there = NumericClaim(
                    part.region, part.exprs, always, lambda *_, w=words: w, reported=0
                )
                found = there.search(limit=FEW_POINTS, solved=part.solved)
                if found.verdict == "refuted":
                    return found
        return None


def simplified(expr: sp.Expr, region: Region) -> sp.Expr:
    """An expression less the multiples of the region's equations that shorten it.

    This is the general step from a Hessian to the Hessian at a stationary point.
    """

    expr = region.signs.resolved(expr).xreplace(region.known)
    if not region.equations:
        return expr
    forms = []
    for form in (expanded, normal):
        top, bottom = cleared(form(expr))
        zeros = [cleared(form(zero.xreplace(region.known)))[0] for zero in region.equations]
        rest, used = reduced(top, zeros, region.signs.nonzero)
        if used and not rest.has(ANCHOR):
            forms.append((len(terms(rest)), tidy(rest) / bottom))
            if form is expanded and len(terms(rest)) <= 3:
                break
    return min(forms, key=lambda pair: pair[0])[1] if forms else expr


def determinant(matrix: Matrix) -> sp.Expr:
    """By cofactors, expanded."""
    if len(matrix) == 1:
        return expanded(matrix[0][0])
    minors = ([[*row[:j], *row[j + 1 :]] for row in matrix[1:]] for j in range(len(matrix)))
    pairs = enumerate(zip(matrix[0], minors, strict=True))
    return sp.Add(
        *(times((-1) ** j * expanded(a), determinant(m)) for j, (a, m) in pairs if a != 0)
    )


@dataclass(frozen=True, eq=False)
class Convex:
    """A Hessian is positive semidefinite throughout a region, or definite if `strict`.

    With `normals`, the gradients of equality constraints, only the directions along the
    constraints count. `sign` is -1 if the Hessian is that of a negated objective. Interval
    arithmetic gets so many `seconds`.
    """

    hessian: Matrix
    decisions: Sequence[sp.Symbol]
    region: Region
    name: str = "TC"
    strict: bool = False
    normals: Matrix = ()
    sign: int = 1
    seconds: float = SECONDS

    def __call__(self) -> Verdict:
        # Failing to prove what is false takes far longer than refuting it.
        found = None if self.strict else self.search()
        if found and found.verdict == "refuted":
            return found
        reason = obstacle(self.region, *(entry for row in self.hessian for entry in row))
        if reason is None and (settled := self.settled(found)):
            return settled
        return declined(found or self.search(), reason)

    def settled(self, searched: Verdict | None) -> Verdict | None:
        """A checked proof, or a refutation at a point that the enclosures led to."""
        proof = attempt(self._sylvester)
        proof, witness = (proof, None) if proof else self.enclosed()
        return self.trial().check(proof, searched) if proof else self.trial().at(witness)

    def proof(self) -> Verdict | None:
        return attempt(self._sylvester) or self.enclosed().proof

    def enclosed(self) -> Enclosed:
        what = f"the Hessian is {'positive' if self.sign > 0 else 'negative'} semidefinite"
        return enclosed(self.hessian, self.region, what, self.strict, self.seconds)

    def _sylvester(self) -> Verdict | None:
        """By Sylvester's criterion, on the Hessian reduced by the region's equations."""
        size = len(self.decisions)
        if size > _MAX_PROVED_SIZE:
            return None
        try:
            matrix = [[simplified(entry, self.region) for entry in row] for row in self.hessian]
            minors = self._signed(matrix, [tuple(range(k + 1)) for k in range(size)], POSITIVE)
            kind = "definite"
            if minors is None and not self.strict:
                subsets = [s for k in range(size) for s in combinations(range(size), k + 1)]
                minors, kind = self._signed(matrix, subsets, 0), "semidefinite"
        except TooLarge:
            return None
        if minors is None:
            return None
        x = self.decisions
        entries = [
            equation(partial(self.name, x[i], x[j]), self.sign * matrix[i][j])
            for i in range(size)
            for j in range(i, size)
        ]
        how = ", less multiples of the first-order conditions" * bool(self.region.equations)
        steps = [
            assumptions(self.region, *(entry for row in matrix for entry in row)),
            Step(f"The derived Hessian{how}:", entries),
            *minors,
        ]
        side = "positive" if self.sign > 0 else "negative"
        return Verdict("proved", f"The Hessian is {side} {kind}, by Sylvester's criterion.", steps)

    def _signed(
        self, matrix: Matrix, subsets: Sequence[tuple[int, ...]], least: int
    ) -> list[Step] | None:
        """The steps that sign each of the principal minors, or None."""
        steps = []
        for rows in subsets:
            minor = matrix[rows[0]][rows[0]]
            if len(rows) > 1:
                minor = tidy(determinant([[matrix[i][j] for j in rows] for i in rows]))
            sign, reasons = self.region.signs.argue(minor)
            if sign is None or sign < least:
                return None
            names = ", ".join(self.decisions[i].name for i in rows)
            whose = " of the negated Hessian" * (self.sign < 0)
            size = "positive" if sign == POSITIVE else "not negative"
            words = f"The minor{whose} in {names} is {size}, {_because(reasons)}"
            if len(rows) == 1:
                steps.append(Step(f"{words}."))
            else:
                steps.append(Step(f"{words}:", [equation(Label(f"D_{len(rows)}"), minor)]))
        return steps

    def search(self, limit: int = POINTS) -> Verdict:
        return self.trial().search(limit=limit)

    def trial(self) -> NumericClaim:
        size = len(self.decisions)

        def rough(values: Array) -> Array:
            hessians = values[: size**2].T.reshape(-1, size, size)
            if self.normals:
                normals = values[size**2 :].T.reshape(len(hessians), -1, size)
                along = np.eye(size) - np.linalg.pinv(normals) @ normals
                hessians = along @ hessians @ along
            eigenvalues = np.linalg.eigvalsh(hessians)
            return -eigenvalues[:, 0] / (np.abs(values[: size**2]).max(axis=0) + 1e-300)

        def least(values: list[Any]) -> Any:
            rows = [values[i : i + size] for i in range(0, len(values), size)]
            hessian = mp.matrix(rows[:size])
            if self.normals:
                normals = mp.matrix(rows[size:])
                along = mp.eye(size) - normals.T * (normals * normals.T) ** -1 * normals
                hessian = along * hessian * along
            return min(mp.eigsy(hessian, eigvals_only=True))

        def describe(_: list[Any], value: Any) -> str:
            along = ", along the constraints," * bool(self.normals)
            return f"the Hessian{along} has the eigenvalue {figure(self.sign * value)}"

        exprs = [entry for row in (*self.hessian, *self.normals) for entry in row]
        region = replace(self.region, differentiated=frozenset(self.decisions))
        return NumericClaim(region, exprs, Test(rough, least), describe)
