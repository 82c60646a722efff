"""What can be proved in place of a convexity that is refuted."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

import sympy as sp

from symodels.errors import AccuracyWarning, InputError
from symodels.models.own.claims.setting import Setting
from symodels.proofs.convexity import Convex
from symodels.proofs.patience import attempt
from symodels.proofs.shapes import Shape
from symodels.proofs.verdict import Verdict
from symodels.symbolic.nodes import substitute

#: The processor time that each weaker statement gets, in seconds.
_SECONDS = 2.0
#: The half-widths of the boxes around the optimum, relative to it, widest first.
_REACHES = (0.3, 0.1, 0.02)


def with_what_holds(
    refuted: Verdict, setting: Setting, shape: Shape, local: Callable[[], Convex | None]
) -> Verdict:
    """The verdict, with the weaker statements that are proved. `local` is the one of these
    that asks at stationary points.
    """
    quick = replace(shape, seconds=0.0)
    found = [*_weaker(quick, local), *_around_optimum(setting, shape)]
    words = f" What does hold, by proof: it is {'; it is '.join(found)}." if found else ""
    details = {**refuted.details, "instead": found}
    return replace(refuted, summary=refuted.summary + words, details=details)


def _proved(check: Convex | Shape, prover: Callable[[], Verdict | None]) -> bool:
    curvature = check if isinstance(check, Convex) else check.curvature
    searched = attempt(lambda: curvature.search(limit=300), _SECONDS)
    return bool(searched and searched.verdict == "supported" and attempt(prover, _SECONDS))


def _weaker(shape: Shape, local: Callable[[], Convex | None]) -> Iterator[str]:
    proof = attempt(shape.ratio_proof, _SECONDS)
    if proof and shape.descent(shape.region).check(proof).verdict == "proved":
        yield f"pseudo{shape.word}, so a point where its slopes are 0 is best in these decisions"
        return
    if len(shape.decisions) > 1 and not shape.normals:
        singles = (replace(shape, decisions=[x]) for x in shape.decisions)
        if names := [str(one.decisions[0]) for one in singles if _proved(one, one.proof)]:
            yield f"{shape.word} in {' and in '.join(names)}, with the other decisions held"
    if (check := local()) and _proved(check, replace(check, seconds=0.0).proof):
        yield f"{shape.word} at its stationary points"


def _around_optimum(setting: Setting, shape: Shape) -> Iterator[str]:
    model, numbers = setting.model, {**setting.typical, **setting.fixed}
    if not numbers.keys() >= {*model.parameters} or numbers.keys() & model.box.keys():
        return
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            best = model.solve({x: numbers[x] for x in model.parameters})
    except InputError:
        return
    if best.status not in ("optimal", "at_bound"):
        return
    held = {x: float(v) for x, v in best.decisions.items() if x not in shape.decisions}
    for reach in _REACHES:
        box = {}
        for x in shape.decisions:
            centre, (lo, hi) = float(best.decisions[x]), model.box[x].ends(x, numbers)
            half = reach * (abs(centre) or min(hi - lo, 1.0))
            box[x] = (
                max(lo, float(f"{centre - half:.3g}")),
                min(hi, float(f"{centre + half:.3g}")),
            )
        if not all(lo < hi and lo <= best.decisions[x] <= hi for x, (lo, hi) in box.items()):
            return
        try:
            near = Setting(model, {**numbers, **held, **box}, ())
        except InputError:
            return
        normals = [[substitute(sp.S(e), near.fixed) for e in row] for row in shape.normals]
        there = replace(
            shape,
            value=near.bound(near.objective),
            region=near.feasible(),
            normals=normals,
            seconds=_SECONDS,
            symbolic=False,
        )
        if _proved(there, there.proof):
            where = ", ".join(f"{x} in [{lo:g}, {hi:g}]" for x, (lo, hi) in box.items())
            where += "".join(f", {x} = {value:.7g}" for x, value in held.items())
            given = ", for the given numbers" * bool(setting.typical)
            yield f"{shape.word} on the box {where} around the optimum{given}"
            return
