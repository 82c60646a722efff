"""Random claims about random models, each with a brute-force judge that shares no code with ours.

A formula is built twice: for SymPy, and as a Python function of exact fractions. Integrals have
closed forms that are written here by hand. Run this file with a count for a long trial.
"""

import math
import random
import sys
from collections import Counter
from fractions import Fraction as F
from itertools import product
from typing import Any, NamedTuple

import sympy as sp

import symodels as sm

T, a, n = sp.symbols("T a n", positive=True)
x, i = sp.Symbol("x", real=True), sp.Symbol("i", integer=True)
TIMES = [F(k, 8) for k in range(1, 33)]
AMOUNTS = [F(1, 2), F(1), F(7, 4), F(3)]
WHOLES = range(1, 5)
TESTS = {"<": F.__lt__, "<=": F.__le__, ">": F.__gt__, ">=": F.__ge__}


class Diverges(ArithmeticError):
    pass


class Formula(NamedTuple):
    """`value` takes T, a and n. `twin` is another way to write it, which may hold a slip."""

    expr: Any
    value: Any
    twin: Any = None


def same(expr, value):
    return Formula(expr, value, Formula(expr, value))


def place(rng):
    """A breakpoint: a number, the parameter or the integer."""
    c = F(rng.randint(1, 7), 2)
    return rng.choice(
        [same(sp.S(c), lambda *_: c)] * 3 + [same(a, lambda _, a, n: a), same(n, lambda _, a, n: n)]
    )


def leaf(rng):
    c, k = place(rng), rng.randint(-2, 3)
    return rng.choice(
        [
            c,
            same(T, lambda T, *_: T),
            same(1 / T, lambda T, *_: 1 / T),
            same(k * T + c.expr, lambda *p: k * p[0] + c.value(*p)),
            same((T - c.expr) ** 2, lambda *p: (p[0] - c.value(*p)) ** 2),
        ]
    )


def pole(rng, _):
    c, power = place(rng), rng.choice([1, 2])
    shift = rng.choice([1, -1])

    def value(*p):
        return 1 / F(p[0] + shift * c.value(*p)) ** power

    below = (T + shift * c.expr) ** power
    return Formula(1 / sp.expand(below), value, Formula(1 / below, value))


def branch(rng, depth):
    yes, no, c = formula(rng, depth), formula(rng, depth), place(rng)
    index, symbol = rng.choice([(0, T), (0, T), (2, n)])

    def written(test, yes, no):
        def value(*p):
            return (yes if TESTS[test](F(p[index]), F(c.value(*p))) else no).value(*p)

        condition = sp.Rel(symbol, c.expr, test)
        return Formula(sp.Piecewise((yes.expr, condition), (no.expr, True)), value)

    test = rng.choice(["<", "<="])
    twin = rng.choice([written(other, no.twin, yes.twin) for other in (">", ">=")])
    return written(test, yes, no)._replace(twin=twin)


def extreme(rng, depth):
    f, g = formula(rng, depth), formula(rng, depth)
    ours, python, sign = rng.choice([(sp.Max, max, 1), (sp.Min, min, -1)])
    sign *= rng.choice([1, 1, 1, -1])
    u, v = f.twin, g.twin
    twin = Formula(
        (u.expr + v.expr + sign * abs(u.expr - v.expr)) / 2,
        lambda *p: F(u.value(*p) + v.value(*p) + sign * abs(u.value(*p) - v.value(*p))) / 2,
    )
    expr = ours(f.expr, g.expr, evaluate=False)
    return Formula(expr, lambda *p: python(f.value(*p), g.value(*p)), twin)


def size(rng, _):
    c = place(rng)

    def value(*p):
        return abs(p[0] - c.value(*p))

    return Formula(abs(T - c.expr), value, Formula(sp.Max(T - c.expr, c.expr - T), value))


def total(rng, _):
    last = rng.choice([same(sp.S(3), lambda *_: 3), same(n, lambda _, a, n: n)])

    def step(test):
        term = sp.Piecewise((T, sp.Rel(T, i, test)), (2 * T, True))
        return term, lambda T, i: T if TESTS[test](T, F(i)) else 2 * T

    def summed(term, each):
        return Formula(
            sp.Sum(term, (i, 1, last.expr)),
            lambda *p: sum(each(p[0], k) for k in range(1, int(last.value(*p)) + 1)),
        )

    over = (sp.Max(T - i, 0), lambda T, i: max(T - i, 0))
    under = (sp.Min(T, i), min)
    first, second = rng.choice(
        [
            (over, (T - sp.Min(T, i), over[1])),
            (under, (T - sp.Max(T - i, 0), min)),
            (step("<"), step(rng.choice(["<", "<="]))),
        ]
    )
    return summed(*first)._replace(twin=summed(*second))


def integral(rng, _):
    c = place(rng)
    k = c.expr

    def across(T, c):
        if c <= T:
            raise Diverges
        return 1 / F(c - T) - 1 / F(c)

    def twice(T, c):
        return F(T) * across(T, c)

    body, value, closed, naive = rng.choice(
        [
            (
                sp.Max(x - k, 0),
                lambda T, c: F(max(T - c, 0)) ** 2 / 2,
                sp.Max(T - k, 0) ** 2 / 2,
                None,
            ),
            (
                sp.Piecewise((1, x < k), (-1, True)),
                lambda T, c: min(T, c) - max(T - c, 0),
                k - abs(T - k),
                None,
            ),
            (
                sp.Min(T, k + x),
                lambda T, c: T * T - F(max(T - c, 0)) ** 2 / 2,
                T**2 - (T - k) ** 2 / 2,
                lambda T, c: T * T - F(T - c) ** 2 / 2,
            ),
            (1 / (x + k) ** 2, lambda T, c: 1 / F(c) - 1 / F(T + c), T / k / (T + k), None),
            (1 / (x - k) ** 2, across, 1 / (k - T) - 1 / k, lambda T, c: 1 / F(c - T) - 1 / F(c)),
            (T / (x - k) ** 2, twice, T**2 / k / (k - T), lambda T, c: T * T / F(c) / (c - T)),
        ]
    )
    twin = Formula(closed, lambda *p: (naive or value)(p[0], c.value(*p)))
    return Formula(sp.Integral(body, (x, 0, T)), lambda *p: value(p[0], c.value(*p)), twin)


def combined(rng, depth):
    f, g, k = formula(rng, depth), formula(rng, depth), rng.choice([1, 1, 2, -1])

    def join(f, g):
        if multiply:
            return Formula(f.expr * g.expr, lambda *p: f.value(*p) * g.value(*p))
        return Formula(f.expr + k * g.expr, lambda *p: f.value(*p) + k * g.value(*p))

    multiply = rng.random() < 0.2
    return join(f, g)._replace(twin=join(f.twin, g.twin))


def formula(rng, depth):
    if not depth:
        return leaf(rng)
    kind = rng.choice([pole, branch, branch, extreme, size, total, integral, combined, combined])
    return kind(rng, rng.randrange(depth))


def at(f, *point):
    """The value; None where it is undefined, and infinite where an integral diverges."""
    try:
        return f.value(*point)
    except ZeroDivisionError:
        return None
    except Diverges:
        return math.inf


def breaks(kind, f, point, other=None):
    """Whether the claim fails at a point or, for a shape, between it and another time."""
    value = at(f, *point)
    if kind in ("convex", "concave", "pseudoconvex"):
        middle, end = (at(f, time, *point[1:]) for time in ((point[0] + other) / 2, other))
        if None in (value, end) or math.inf in (value, end):
            return math.inf in (value, end) and value != end
        if middle is None:
            return True
        if kind == "pseudoconvex":
            return middle > max(value, end)
        return (middle - F(value + end) / 2) * (1 if kind == "convex" else -1) > 0
    if kind == "equal":
        twin = at(f.twin, *point)
        return None not in (value, twin) and value != twin
    return value is not None and (value <= 0 if kind == "positive" else value < 0)


def confirms(kind, f, found):
    """Whether a counterexample lies in the region and is one."""
    point = {k: F(v).limit_denominator(10**7) for k, v in found.counterexample.items()}
    time, rest = point.get("T", F(1)), (point.get("a", F(1)), point.get("n", F(1)))
    if not (0 < time <= 4 and rest[0] > 0 and rest[1] in WHOLES):
        return False
    if kind in ("equal", "positive", "nonnegative"):
        return breaks(kind, f, (time, *rest))
    if kind == "pseudoconvex":
        value, step = at(f, time, *rest), (point["T'"] - time) / 10**9
        slope = (at(f, time + step, *rest) - value) * 10**9
        return at(f, point["T'"], *rest) < value and slope > -1e-4
    if "T'" in point:
        return breaks(kind, f, (time, *rest), point["T'"])
    return breaks(kind, f, (time - F(1, 10**6), *rest), time + F(1, 10**6))


def trial(seed):
    """A claim's kind and verdict, and whether brute force contradicts that."""
    rng = random.Random(seed)
    kinds = ["equal"] * 3 + ["convex"] * 2 + ["concave", "pseudoconvex", "positive", "nonnegative"]
    kind = rng.choice(kinds)
    while True:
        try:
            f = formula(rng, 2)
        except (ValueError, TypeError):  # SymPy refuses to build some of them
            continue
        if T in f.expr.free_symbols:
            break
    model = sm.Model(minimize=f.expr + n**3, over={T: (0, 4), n: WHOLES})
    if kind == "equal":
        found = sm.check_formula(model, f.twin.expr, f.expr)
    elif kind in ("positive", "nonnegative"):
        relation = (sp.Gt if kind == "positive" else sp.Ge)(f.expr, 0, evaluate=False)
        found = sm.check_inequality(model, relation)
    else:
        found = sm.check_convexity(model, shape=kind)
    if found.verdict == "refuted":
        return kind, found.verdict, not confirms(kind, f, found), f
    wrong = False
    if found.verdict == "proved":
        gaps = [F(1, 4), F(1), F(5, 2)] if kind.endswith(("vex", "cave")) else [0]
        grid = product(TIMES, AMOUNTS, WHOLES, gaps)
        wrong = any(breaks(kind, f, p, p[0] + gap) for *p, gap in grid if p[0] + gap <= 4)
    return kind, found.verdict, wrong, f


if __name__ == "__main__":
    tally = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        kind, verdict, wrong, f = trial(seed)
        tally["contradicted" if wrong else verdict] += 1
        if wrong:
            print(seed, kind, verdict, f.expr, "|", f.twin.expr, flush=True)
    print(dict(tally))
