"""Convexity and pseudoconvexity of a function that may have branches, kinks, jumps and poles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import sympy as sp

from symodels.proofs.algebra import cleared, quotient
from symodels.proofs.boxes import SECONDS
from symodels.proofs.cases import Part, cases, each_whole, exact, on_tie, side
from symodels.proofs.chords import Chords
from symodels.proofs.convexity import Convex, Matrix
from symodels.proofs.domain import obstacle
from symodels.proofs.findings import NumericClaim, declined, equation, shown
from symodels.proofs.normal import expanded, times
from symodels.proofs.patience import ARGUING, attempt
from symodels.proofs.region import Region
from symodels.proofs.search import FEW_POINTS
from symodels.proofs.signs import POSITIVE, gap
from symodels.proofs.verdict import Step, Verdict
from symodels.proofs.zeros import is_zero
from symodels.symbolic.calculus import diff
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.gather import gather
from symodels.symbolic.nodes import Comb, Switch, free, slope, walk
from symodels.symbolic.printing import Label, text

#: Beyond so many branches the evidence gives their number, and not each one's Hessian.
_SHOWN_CASES = 4
_LONG_SUM = 6
NO_SLOPES = Verdict("undecided", "What is differentiated has steps without number.")


def is_affine(expr: sp.Expr, xs: Sequence[sp.Symbol]) -> bool:
    slopes = (slope(expr, x) for x in xs)
    return all(k is not None and free(k).isdisjoint(xs) for k in slopes)


def has_steps(expr: sp.Expr, xs: Sequence[sp.Symbol]) -> bool:
    """Whether an expression rounds something that varies, and so has no derivative to speak of."""
    return any(free(n) & {*xs} for n in expr.atoms(sp.floor, sp.ceiling, sp.Mod, sp.frac))


def _is_long(value: sp.Expr) -> bool:
    """Whether gathering like terms would multiply out products of long sums."""
    products = (node.args for node in walk(value) if node.is_Mul)
    lengths = ([len(sp.Add.make_args(f.as_base_exp()[0])) for f in p] for p in products)
    return any(sum(length > _LONG_SUM for length in each) > 1 for each in lengths)


@dataclass(frozen=True, eq=False)
class Shape:
    """A function in the working form, on a region. `sign` is -1 to ask about concavity.

    With `normals`, the gradients of equality constraints, only the directions along them count.
    Interval arithmetic gets so many `seconds` for a Hessian, and all of them unless `symbolic`.
    """

    value: sp.Expr
    decisions: Sequence[sp.Symbol]
    region: Region
    name: str = "TC"
    sign: int = 1
    normals: Matrix = ()
    seconds: float = SECONDS
    symbolic: bool = True

    @property
    def word(self) -> str:
        return "convex" if self.sign > 0 else "concave"

    def convex(self) -> Verdict:
        if has_steps(self.value, self.decisions):
            return declined(self._chords.midpoints().search(), self._obstacle)
        # Failing to prove what is false takes far longer than refuting it.
        found = self.curvature.search()
        if found.verdict == "refuted":
            return found
        if self._obstacle is None and not self.value.has(Switch):
            entries = (entry for row in self.curvature.hessian for entry in row)
            if reason := obstacle(self.region, *entries):
                return declined(found, reason)
            return self._qualified(self.curvature.settled(found)) or found
        chords = self._chords.midpoints()
        apart = chords.search()
        if apart.verdict == "refuted":
            return apart
        if proof := self.proof():
            return chords.check(proof, apart)
        if (
            not self.region.equations
            and (short := self._chords.kinks().search(limit=FEW_POINTS)).counterexample
        ):
            return short
        found = apart if apart.verdict == "undecided" else found
        reason = "The objective may have a kink, a jump or a pole here, so chords were tried too."
        return declined(replace(found, summary=f"{found.summary} {reason}"), self._obstacle)

    def pseudoconvex(self, stationary: Region | None = None) -> Verdict:
        """Uphill in some direction, it never comes down again; and where level, it is least.

        Given the `stationary` points, only the second is asked.
        """
        level = stationary or self._stationary()
        trials = [self.descent(self.region)] * (not stationary) + [self.descent(level, True)]
        found = [trials[0].search()]
        if found[0].verdict == "refuted":
            return found[0]
        if proof := self.ratio_proof() or self.proof():
            return trials[0].check(proof, found[0])
        found += [trial.search() for trial in trials[1:]]
        if not stationary and len(self.decisions) > 1 and not self.normals:
            # Along a level set the curvature must have the right sign.
            found.append(replace(self.curvature, normals=[self._gradient]).search())
            summary = found[-1].summary.replace("along the constraints", "along the level set")
            found[-1] = replace(found[-1], summary=summary)
        refuted = (verdict for verdict in found if verdict.verdict == "refuted")
        return declined(next(refuted, found[0]), self._obstacle)

    def descent(self, first: Region, level: bool = False) -> NumericClaim:
        return self._chords.descent(self._gradient, first, level)

    def proof(self) -> Verdict | None:
        """Of convexity: by the Hessian of each branch, and the seams between them."""
        if self._obstacle is not None:
            return None
        value = sp.Tuple(exact(self.value))

        def one_at_a_time() -> Verdict | None:
            parts = each_whole(value, self.region)
            if value.has(Switch, Comb) and all(self._by_cases(*part[:2]) for part in parts):
                return Verdict("proved", f"It is {self.word} for each value of the integers.")
            return None

        proof = attempt(lambda: self._by_cases(value, self.region), ARGUING + self.seconds)
        return self._qualified(proof or attempt(one_at_a_time))

    def _qualified(self, proof: Verdict | None) -> Verdict | None:
        linear = all(is_affine(gap(r), self.decisions) for r in self.region.relations)
        if proof and proof.verdict == "proved" and not linear:
            note = "A constraint is not linear, so this speaks of segments that stay in the region."
            return replace(proof, steps=[*proof.steps, Step(note)])
        return proof

    def ratio_proof(self) -> Verdict | None:
        """Of pseudoconvexity, as a convex numerator over a positive affine denominator."""
        for below in self._denominators():
            above = gather(sp.Add(*(term * below for term in sp.Add.make_args(self.value))))
            if self._obstacle is None and (proof := replace(self, value=above, name="N").proof()):
                summary = (
                    f"It is a {self.word} numerator N over {text(shown(below))}, which is positive "
                    f"and affine. Such a ratio is pseudo{self.word}."
                )
                steps = [Step("", [equation(Label("N"), Label(self.name) * below)])]
                return Verdict(
                    "proved",
                    summary,
                    [*steps, Step(proof.summary), *proof.steps],
                    details=proof.details,
                )
        return None

    def _denominators(self) -> Iterator[sp.Expr]:
        xs, signs = self.decisions, self.region.interior(self.decisions).signs
        nodes = walk(self.value, into_integrals=False)
        for base in dict.fromkeys(n.base for n in nodes if n.is_Pow and n.exp == -1):
            if free(base) & {*xs} and is_affine(base, xs) and signs.of(base) == POSITIVE:
                yield base

    @property
    def _chords(self) -> Chords:
        return Chords(self.value, self.decisions, self.region, self.sign)

    @cached_property
    def _obstacle(self) -> str | None:
        return obstacle(self.region, self.value, smooth_in=self.decisions)

    @cached_property
    def _gradient(self) -> list[sp.Expr]:
        if _is_long(self.value):
            return [diff(self.value, x) for x in self.decisions]
        return Declaration({}, self.value, tuple(self.decisions)).gradient

    def _stationary(self) -> Region:
        free_to_move = [x for x in self.decisions if x not in self.region.unknowns]
        return self.region.solving(self._gradient, free_to_move)

    @cached_property
    def curvature(self) -> Convex:
        return self._hessian_of(self.value, self.region)

    def _hessian_of(self, value: sp.Expr, region: Region) -> Convex:
        xs = self.decisions
        if _is_long(value):
            hessian = [[diff(diff(value, x), y) for y in xs] for x in xs]
        else:
            hessian = Declaration({}, value, tuple(xs)).hessian
        scaled = [[self.sign * entry for entry in row] for row in hessian]
        return Convex(
            scaled, self.decisions, region, self.name, False, self.normals, self.sign, self.seconds
        )

    def _by_cases(self, exprs: sp.Tuple, region: Region) -> Verdict | None:
        xs = frozenset(self.decisions)
        parts = list(cases(exprs, replace(region, differentiated=xs)))
        proofs = []
        for part in parts:
            value = part.exprs[0]
            # What is left of a branch here hangs on the variable of an integral or a sum.
            hidden = any(n.has(Switch) and free(n) & xs for n in walk(value, into_integrals=False))
            if hidden or value.has(sp.nan, sp.zoo):
                return None
            check = self._hessian_of(value, part.region)
            entries = (entry for row in check.hessian for entry in row)
            if obstacle(part.region, *entries):
                return None
            proof = check.proof() if self.symbolic else check.enclosed().proof
            if proof is None:
                return None
            proofs.append(proof)
        if not exprs.has(Switch):
            return proofs[0]
        if not all(self._continuous(exprs[0], part, region) for part in parts):
            return None
        if not all(self._bends_well(a, b) for a, b in combinations(parts, 2)):
            return None
        if len(parts) == 1:
            return proofs[0]
        summary = (
            f"Each of its {len(parts)} branches is {self.word}. They meet without a jump, and "
            f"where they meet the slope does not {'fall' if self.sign > 0 else 'rise'}."
        )
        steps = [step for proof in proofs for step in (Step(proof.summary), *proof.steps)]
        steps *= len(parts) <= _SHOWN_CASES
        return Verdict("proved", summary, steps)

    def _continuous(self, whole: sp.Expr, part: Part, region: Region) -> bool:
        """Whether a branch's formula is the function's value up to the branch's very edge."""
        for guard, sign in part.decided.items():
            moving = free(guard) & {*self.decisions}
            if sign == 0:
                region = region.solving([guard], [])
            else:
                region = side(region, guard, sign // abs(sign) if moving else sign)
        return is_zero(whole - part.exprs[0], region)

    def _bends_well(self, first: Part, second: Part) -> bool:
        """Whether the slope changes the right way from one branch to a neighbour."""
        xs = self.decisions
        guard = next(g for g, sign in first.decided.items() if second.decided[g] != sign)
        if free(guard).isdisjoint(xs):
            return True
        if first.decided[guard] > 0:
            first, second = second, first
        change = self.sign * (second.exprs[0] - first.exprs[0])
        # Breaks that merely can coincide are a limit of those that do not, unless they are whole.
        signs = [(g, s) for part in (first, second) for g, s in part.decided.items() if g != guard]
        loose = bool(self.region.equations) or any(x.is_integer for g, _ in signs for x in free(g))
        face = self.region
        for other, sign in signs:
            if sign:
                strength = (
                    1 if loose or (abs(sign) < POSITIVE and not free(other) & {*xs}) else POSITIVE
                )
                face = side(face, other, strength * (1 if sign > 0 else -1))
        if not is_affine(guard, xs):
            (a, below_a), (b, below_b) = (cleared(expanded(e)) for e in (change, guard))
            share = (
                quotient(times(a, expanded(below_b)), times(b, expanded(below_a))) if a != 0 else a
            )
            steady = share is not None and free(share).isdisjoint(xs)
            return steady and (face.signs.of(share) in (0, 1, POSITIVE))
        x = next((x for x in xs if face.signs.nonzero(slope(guard, x))), None)
        if x is None:
            return False
        rise = sp.Tuple(diff(change, x) * slope(guard, x))
        return all(
            not part.exprs.has(sp.nan, sp.zoo)
            and (
                part.region.signs.of(part.exprs[0]) in (0, 1, POSITIVE)
                or is_zero(part.exprs[0], part.region)
            )
            for part in on_tie(guard, rise, face)
        )
