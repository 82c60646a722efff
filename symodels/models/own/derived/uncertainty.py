"""The sections that say what random and fuzzy parameters are, and what becomes of them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import sympy as sp

from symodels.models.own import reading
from symodels.models.own.derived.means import Phi, phi
from symodels.models.own.treatment import Treatment
from symodels.symbolic import cuts
from symodels.symbolic.calculus import diff
from symodels.symbolic.document import Line, Section
from symodels.symbolic.lowering import unevaluated
from symodels.symbolic.nodes import Int, Switch, rewrite, substitute
from symodels.symbolic.printing import Apart, Equalities, Listing, partial


def _spare(taken: Collection[str], *names: str) -> str:
    return next((name for name in names if name not in taken), f"{names[0]}_star")


def _level(taken: Collection[str]) -> sp.Symbol:
    return sp.Symbol(_spare(taken, "alpha", "rho", "omega"), real=True)


def _end(x: sp.Symbol, side: int, level: sp.Expr) -> sp.Expr:
    """The lower (0) or upper (1) end of a fuzzy parameter's cut."""
    return sp.Function(f"{x.name}{'' if '_' in x.name else '_'}{'LU'[side]}")(level)


def parameters(treatment: Treatment, taken: Collection[str]) -> Iterator[Section]:
    """The density of each random parameter, and the cuts of each fuzzy one."""
    if treatment.laws:
        lines, words = [], []
        for x, law in treatment.laws:
            words.append(f"{x} is {law.kind}")
            if law.kind != "certain":
                mean, sd = law.args[0], law.args[-1]
                formula = (
                    Apart(1 / sd) * phi((x - mean) / sd) if law.kind == "normal" else law.density(x)
                )
                density = Equalities(sp.Function(_spare(taken, "f", "g"))(x), formula)
                lo, hi = law.support
                where = [end for end in (lo, x, hi) if not end.is_infinite]
                lines.append(Line(density, where * (len(where) > 1)))
        if any(law.kind == "normal" for _, law in treatment.laws):
            z, u = sp.symbols("z u", real=True)
            bell = Apart(sp.Pow(2 * sp.pi, -sp.S.Half, evaluate=False)) * sp.exp(-(z**2) / 2)
            area = unevaluated(phi(u), u, -sp.oo, z)
            lines.append(Line(Listing(Equalities(phi(z), bell), Equalities(Phi(z), area))))
        note = f"{reading.listed(words)}{', independently' * (len(words) > 1)}."
        yield Section("Random parameters", lines, f"The parameter {note}")
    if treatment.fuzzy:
        level = _level(taken)
        lines = [
            Line(
                Listing(
                    *(
                        Equalities(_end(x, i, level), e)
                        for i, e in enumerate(cuts.cut(numbers, level))
                    )
                )
            )
            for x, numbers in treatment.fuzzy
        ]
        note = (
            "At each level of membership from 0 to 1, a fuzzy parameter lies between two ends. The "
            "model is first derived for single values, and then defuzzified."
        )
        yield Section("Fuzzy parameters", lines, note)


def defuzzified(
    treatment: Treatment,
    objective: sp.Expr,
    name: str,
    decisions: Sequence[sp.Symbol],
    taken: Collection[str],
) -> Iterator[Section]:
    """The number that stands for a fuzzy objective, and its first-order conditions."""
    if not treatment.fuzzy or not treatment.is_fuzzy(f := treatment.averaged(objective)):
        return
    level, stems = _level(taken), [_spare(taken, stem, stem * 2) for stem in "LU"]
    lines = []
    for stem, sign in zip(stems, (-1, 1), strict=True):
        pattern, *others = treatment.patterns_of(f, sign)
        if not others and all(place.is_end for place in pattern):
            ends = (_end(place.symbol, place.kind == "high", level) for place in pattern)
            lines.append(Line(Equalities(sp.Function(stem)(level), sp.Function(name)(*ends))))
    method = treatment.method.replace("-", " ")
    note = f"{stems[0]} and {stems[1]} are the least and the greatest {name} over the cuts."
    note += " A search found them at the ends shown." * bool(lines)
    note += " They are taken as straight between levels 0 and 1." * treatment.linear
    note += f" What is optimised is their {method}."

    def shown(node: sp.Basic) -> sp.Expr | None:
        if isinstance(node, Int):
            return unevaluated(
                substitute(node.args[0], {node.args[1]: level}), level, *node.args[2:]
            )
        return node.args[1] if isinstance(node, Switch) else None

    def crisp(least: sp.Expr, most: sp.Expr) -> sp.Expr:
        return cuts.defuzzified([least], [most], treatment.method, treatment.linear, printed=True)

    def written(expr: sp.Expr) -> sp.Expr:
        number, rest = sp.factor_terms(rewrite(expr, shown)).as_coeff_Mul()
        return rest if number == 1 else Apart(number) * rest

    extremes, goal = [sp.Function(stem)(cuts.ALPHA) for stem in stems], f"{name}_d"
    lines.append(Line(Equalities(sp.Symbol(goal), written(crisp(*extremes)))))
    yield Section("Defuzzified objective", lines, note)
    step, rows = sp.Dummy(), []
    for x in decisions:
        slopes = (sp.Function(f"{stem}_{x.name.replace('_', '')}")(cuts.ALPHA) for stem in stems)
        moved = crisp(*(e + step * slope for e, slope in zip(extremes, slopes, strict=True)))
        slope = substitute(diff(moved, step), {step: sp.S.Zero})
        rows.append(Line(Equalities(partial(goal, x), written(slope), sp.S.Zero)))
    note = (
        f"A subscript on {stems[0]} or {stems[1]} is the derivative of {name} above in that "
        "decision, at the parameters that give the extreme. Where no constraint binds:"
    )
    yield Section("First-order conditions", rows, note)
