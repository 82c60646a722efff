"""The working form of a derivation's lines, as they are printed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from itertools import pairwise

import sympy as sp
from sympy.core.function import AppliedUndef

from symodels.models.own.derived.chain import Slope
from symodels.models.own.derived.sheet import Sheet
from symodels.models.own.derived.solutions import Radical
from symodels.symbolic import printing
from symodels.symbolic.document import Line
from symodels.symbolic.facts import Facts
from symodels.symbolic.folding import rebuilt, replaced
from symodels.symbolic.lowering import plain
from symodels.symbolic.nodes import Computed, Int, free, walk
from symodels.symbolic.phase import level, t
from symodels.symbolic.printing import Apart, Equalities, Listing, Ranked, latex
from symodels.symbolic.products import exact, is_fraction, size

_MOST_NAMES = 60


class Verbatim(sp.Basic):
    """A formula that is printed as its author wrote it."""


def abbreviate(sheet: Sheet, formulas: list[sp.Basic]) -> dict[sp.Symbol, sp.Expr]:
    """Replace what repeats in `formulas` by names, and return the formula of each name."""
    names: dict[sp.Symbol, sp.Expr] = {}

    def parts(node: sp.Basic) -> Iterator[sp.Expr]:
        fixed = not any(x.is_Dummy or x in (t, level) for x in free(node))
        if fixed and node.args and isinstance(node, sp.Expr):
            yield node
        if not isinstance(
            node, sp.Integral | sp.Sum | Computed | sp.Derivative | sp.Subs | Verbatim
        ):
            for arg in node.args:
                yield from parts(arg)

    def saving(node: sp.Expr, uses: int) -> int:
        if isinstance(node, AppliedUndef | Computed | sp.Integral | sp.Sum) or uses < 2:
            return 0
        return (uses - 1) * (size(node) + 10 * isinstance(node, Int)) - uses - 18

    while len(names) < _MOST_NAMES:
        uses = Counter(node for f in (*formulas, *names.values()) for node in parts(f))
        worth = [
            node
            for node in uses
            if size(node) > (6 if isinstance(node, sp.exp) else 7) and saving(node, uses[node]) > 0
        ]
        if not worth:
            break
        best = max(worth, key=lambda node: (isinstance(node, Int), saving(node, uses[node])))
        # A stand-in that `parts` does not take for a bound variable.
        symbol = sp.Symbol(f" {len(names)} ")
        kept = {node: node for formula in formulas for node in formula.atoms(Verbatim)}
        formulas[:] = [replaced(formula, {**kept, best: symbol}) for formula in formulas]
        names = {name: replaced(formula, {best: symbol}) for name, formula in names.items()}
        names[symbol] = best
    # They are numbered in the order in which a reader meets them.
    final: dict[sp.Basic, sp.Basic] = {}

    def meet(formula: sp.Basic) -> None:
        for node in walk(formula):
            if node in names and node not in final:
                stem = (
                    "J"
                    if isinstance(names[node], Int)
                    else "E"
                    if isinstance(names[node], sp.exp)
                    else "w"
                )
                final[node] = sheet.fresh(stem)
                meet(names[node])

    for formula in formulas:
        meet(formula)
    formulas[:] = [replaced(formula, final) for formula in formulas]
    return {final[name]: replaced(names[name], final) for name in final}


class Typesetter:
    """Turns expressions into plain SymPy whose printed form follows the papers' habits."""

    def __init__(self, sheet: Sheet, slopes: Iterable[Slope], short: Iterable[sp.Symbol]) -> None:
        self._avoid = [sp.Symbol(name) for name in sheet.taken]
        self._taken, self._typed = (
            sheet.taken,
            {abs(exact(n)) for n in sheet.typed if n.is_Float or (n.is_Rational and abs(n.p) > 1)},
        )
        ranks = dict.fromkeys([*sheet.choices], 1) | dict.fromkeys([*sheet.stated, *short], 2)
        ranks |= dict.fromkeys(sheet.rates, 0) | dict.fromkeys(sheet.times, 3)
        self._given = {x.name for f in sheet.stated.values() for x in f.free_symbols}
        self._labels = {x: Ranked(x.name, None, rank) for x, rank in ranks.items()}
        for name, call in sheet.calls.items():
            self._labels[name] = Ranked(name.name, latex(call), 4)
        for slope in slopes:
            name = self._labels[slope.name].latex
            if slope.name in (*sheet.goals, *sheet.decisions):
                spelt = printing.partial(slope.name.name, *slope.by).latex
            else:
                spelt = rf"\partial_{{{' '.join(map(latex, slope.by))}}}{name}"
                spelt = spelt.replace(r"\partial", r"\partial^{2}", len(slope.by) - 1)
            self._labels[slope.symbol] = Ranked(slope.symbol.name, spelt, 30 + len(slope.by))

    def __call__(self, line: Line) -> Line:
        return Line(self._shown(line.relation), tuple(map(self._shown, line.where)))

    def _shown(self, expr: sp.Basic) -> sp.Basic:
        if isinstance(expr, Verbatim):
            return self._shown(expr.args[0])
        if isinstance(expr, Equalities | Listing):
            return expr.func(*map(self._shown, expr.args))
        letters = [t] * (t not in free(expr) and not expr.has(Int, Computed))
        spare = (n for n in "xuvwyzsr" if n not in self._taken)
        letters += [sp.Symbol(name, real=True) for name in (*spare, "x_1", "x_2", "x_3")]

        @cache
        def visit(node: sp.Basic, depth: int) -> sp.Basic:
            if node.is_Rational:
                return self._number(node)
            if not node.args:
                return self._labels.get(node, node)
            if isinstance(node, sp.Derivative | sp.Subs | Computed):
                return node
            if isinstance(node, sp.Integral) and (x := node.limits[0][0]).is_Dummy:
                timeless = not node.function.has(AppliedUndef) and letters[depth] == t
                node = replaced(node, {x: letters[depth + timeless]})
                return rebuilt(node, [visit(arg, depth + 1 + timeless) for arg in node.args])
            if isinstance(node, sp.Sum) and (i := node.limits[0][0]).name in "xuvw":
                names = {x.name for x in node.atoms(sp.Symbol)}
                index = next((n for n in "jiml" if n not in names | self._given), i.name)
                node = replaced(node, {i: sp.Symbol(index, integer=True)})
            if isinstance(node, Radical):
                return sp.Pow(visit(node.args[0], depth), 1 / node.args[1], evaluate=False)
            if node.is_Pow and node.exp.is_Rational and self._number(node.exp).is_Rational:
                return visit(node.base, depth) ** node.exp
            node = _grouped(node) if node.is_Add else node
            node = rebuilt(node, [visit(arg, depth) for arg in node.args])
            return _in_front(node) if node.is_Mul and Apart not in map(type, node.args) else node

        return visit(_plain(expr, self._avoid), 0)

    def _number(self, number: sp.Rational) -> sp.Expr:
        """A fraction as a decimal, if it was typed as one or has a denominator such as 125."""
        ends = 10**12 % number.q == 0 and abs(number.p) < 10**14
        decimal = number.q > 1 and (abs(number) in self._typed or number.q % 5 == 0)
        return sp.Float(number) if ends and decimal else number


def _plain(expr: sp.Basic, avoid: list[sp.Symbol]) -> sp.Basic:
    if isinstance(expr, sp.Expr) and not expr.has(sp.Integral, sp.Derivative):
        return plain(expr, avoid)
    if isinstance(expr, sp.Derivative):
        return expr
    return rebuilt(expr, [_plain(arg, avoid) for arg in expr.args])


def _in_front(product: sp.Expr) -> sp.Expr:
    """A fraction whose numerator holds fractions, with the rest of it as a coefficient."""

    def tall(node: sp.Basic) -> bool:
        stacked = is_fraction(node) or "frac" in getattr(node, "latex", "")
        return stacked or (not isinstance(node, sp.exp | sp.Pow) and any(map(tall, node.args)))

    number, rest = product.as_coeff_Mul()
    high = [f for f in sp.Mul.make_args(rest) if not is_fraction(f) and f.args and tall(f)]
    front = sp.Mul(abs(number), *(f for f in sp.Mul.make_args(rest) if f not in high))
    if not high or not (is_fraction(front) or (number.is_Rational and number.q > 1)):
        return product
    return sp.Mul(-1 if number < 0 else 1, Apart(front), *high)


def _grouped(total: sp.Expr) -> sp.Expr:
    """A sum in which the terms that share a number have it in front of them."""
    groups: dict[sp.Expr, list[sp.Expr]] = {}
    for term in total.args:
        number, rest = term.as_coeff_Mul()
        shared = number.is_Rational and abs(number) != 1 and rest != 1
        groups.setdefault(abs(number) if shared else term * sp.Dummy(), []).append(term)
    found = []
    for number, terms in groups.items():
        if len(terms) == 1 or (number.p == 1 and any(size(term / number) > 2 for term in terms)):
            found += terms
            continue
        sign = -1 if all(term.could_extract_minus_sign() for term in terms) else 1
        inner = sp.Add(*(term / (sign * number) for term in terms))
        found.append(sp.Mul(sign, Apart(number), inner))
    return sp.Add(*found)


def oriented(line: Line, facts: Facts, values: Mapping[sp.Symbol, float]) -> sp.Basic:
    """A line's formula with each difference and logarithm the way round that is positive."""
    numbers = {x: sp.Float(value) for x, value in values.items()}

    @cache
    def visit(node: sp.Basic, facts: Facts) -> sp.Basic:
        if isinstance(node, Verbatim | sp.Derivative | sp.Subs | Computed):
            return node
        if isinstance(node, Int):
            _, x, lo, hi = node.args
            facts = facts.given(x - lo, hi - x)
        node = rebuilt(node, [visit(arg, facts) for arg in node.args])
        if isinstance(node, Int) and node.args[0].as_coeff_Mul()[0] < 0:
            return -Int(-node.args[0], *node.args[1:])
        if isinstance(node, sp.log):
            above, below = sp.fraction(node.args[0])
            return -sp.log(below / above) if below != 1 and facts.shows(below - above) else node

        def sign(total: sp.Expr) -> int:
            if free(total) <= numbers.keys() and size(total) < 12:
                value = total.xreplace(numbers)
                return 1 if value.is_positive else -1 if value.is_negative else 0
            return _likely_sign(total, facts)

        return _signed(node, sign) if node.is_Mul or node.is_Pow else node

    return visit(line.relation, facts.given(*(b - a for a, b in pairwise(line.where))))


def _signed(product: sp.Expr, sign_of: Callable[[sp.Expr], int]) -> sp.Expr:
    number, rest = product.as_coeff_Mul()
    factors, unknown = list(sp.Mul.make_args(rest)), []
    for i, factor in enumerate(factors):
        base, power = factor.as_base_exp()
        if base.is_Add and power.is_Integer:
            sign = sign_of(base)
            if sign < 0:
                factors[i], number = (-base) ** power, number * (-1) ** power
            elif not sign and power.is_odd and size(base) > 5:
                unknown.append(i)
    if number < 0 and unknown:
        i = max(unknown, key=lambda i: size(factors[i]))
        base, power = factors[i].as_base_exp()
        factors[i], number = (-base) ** power, -number
    return sp.Mul(number, *factors)


def _likely_sign(total: sp.Expr, facts: Facts) -> int:
    """The sign that a reader expects of a sum, or 0. It only decides how the sum is written."""
    signs = [-1 if term.could_extract_minus_sign() else 1 for term in total.args]
    if len(set(signs)) == 1:
        return signs[0]
    if size(total) < 12 and not total.has(sp.Function):
        return facts.sign(total)
    if size(total) > 24:
        return 0
    for sign, term in zip(signs, total.args, strict=True):
        if isinstance(power := sign * term, sp.exp) and len(total.atoms(sp.exp)) == 1:
            falls = power.args[0].could_extract_minus_sign()
            return -sign * (len(signs) == 2) if falls else sign
    ones = [sign for sign, term in zip(signs, total.args, strict=True) if term in (1, -1)]
    return ones[0] if ones and len(signs) == 2 and size(total) < 9 else 0
