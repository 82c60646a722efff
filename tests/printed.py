"""Evaluate a derivation as a reader would: from its printed lines and nothing else."""

import math

import sympy as sp
from scipy.integrate import quad
from sympy.core.function import AppliedUndef

from symodels.symbolic import sealed
from symodels.symbolic.printing import Apart, Equalities, Listing


class Reader:
    """The lines that hold in one case, at the numbers given by name."""

    def __init__(self, sections, case, numbers):
        self.numbers, self.chains, self.functions = dict(numbers), {}, {}
        self.solved, self.conditions, self.cases = [], [], []
        for heading, lines, *_ in sections:
            if heading.startswith("Case ") and heading.split(":")[0] != f"Case {case}":
                continue
            if heading in (
                "Values",
                "At the values given",
                "Random parameters",
                "Inventory equations",
            ):
                continue
            for relation, where in lines:
                if heading == f"Case {case}" and isinstance(relation, Listing):
                    self.cases += relation.args
                elif isinstance(relation, Equalities):
                    self._note(heading.lower(), relation, where)
        self._known = {}

    def _note(self, heading, chain, where):
        if "first-order" in heading and chain.rhs == 0:
            self.conditions += chain.args[:-1]
        elif isinstance(chain.lhs, AppliedUndef):
            self.functions.setdefault(chain.lhs.func.__name__, []).append((chain.rhs, where))
        elif chain.lhs.name in self.numbers or "stationary" in heading:
            self.solved.append((heading, chain.lhs.name, chain.rhs))
        else:
            assert self.chains.setdefault(chain.lhs.name, chain) == chain, "one name, two formulas"

    def __getitem__(self, name):
        if name in self.numbers:
            return self.numbers[name]
        if name not in self._known:
            self._known[name] = self.value(self.chains[name].rhs)
        return self._known[name]

    def value(self, node, **bound):
        if node.is_Symbol:
            return bound[node.name] if node.name in bound else self[node.name]
        if node in (sp.true, sp.false):
            return bool(node)
        if not node.args:
            return float(node)
        if isinstance(node, sp.Piecewise | sealed.Piecewise):
            return next(
                self.value(v, **bound) for v, test in node.args if self.value(test, **bound)
            )
        if isinstance(node, sp.Integral | sp.Sum):
            x, lo, hi = node.limits[0]
            lo, hi = self.value(lo, **bound), self.value(hi, **bound)

            def f(at):
                return self.value(node.function, **{**bound, x.name: at})

            if isinstance(node, sp.Sum):
                return sum(map(f, range(round(lo), round(hi) + 1)))
            return quad(f, lo, hi, epsabs=0, epsrel=1e-8)[0]
        args = [self.value(arg, **bound) for arg in node.args]
        if isinstance(node, AppliedUndef):
            for formula, where in self.functions[node.func.__name__]:
                if not where or args[0] <= self.value(where[-1], **bound):
                    return self.value(formula, **{**bound, "t": args[0]})
            return self.value(formula, **{**bound, "t": args[0]})
        quick = {sp.Add: sum, sp.Mul: math.prod, Apart: sum, sp.Pow: lambda a: a[0] ** a[1]}
        if node.func in quick:
            return quick[node.func](args)
        if hasattr(math, node.func.__name__):
            return getattr(math, node.func.__name__)(*args)
        found = node.func(*args).rewrite(sp.erf)
        return bool(found) if found in (sp.true, sp.false) else float(found)
