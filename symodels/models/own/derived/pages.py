"""The sections of a user's derivation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import sympy as sp

from symodels.models.own.derived import solutions
from symodels.models.own.derived.cases import Regime
from symodels.models.own.derived.chain import Chain as Slopes
from symodels.models.own.derived.chain import Slope
from symodels.models.own.derived.sheet import Sheet
from symodels.models.own.derived.typeset import Typesetter, Verbatim, abbreviate, oriented
from symodels.models.own.naming import mentioned
from symodels.symbolic.chance import Mean
from symodels.symbolic.compact import compact, shortest
from symodels.symbolic.document import Line, Section
from symodels.symbolic.flows import KNOWN, SINCE, Level
from symodels.symbolic.folding import replaced
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Computed, Int, Switch, free, substitute, walk
from symodels.symbolic.phase import level, t
from symodels.symbolic.printing import Ascending, Chain, Listing
from symodels.symbolic.products import exact, size

#: With more cases than this, only their conditions and objectives are printed.
MOST_PRINTED = 8
_SHORTHAND = "By the chain rule, through the names above, each as a function of the decisions."


def value_line(regime: Regime, name: sp.Symbol) -> Line:
    """A name, its formula as written, and its closed form if that says more."""
    sheet = regime.sheet
    stated, value = regime.stated(sheet.stated[name]), regime.value(name)
    if stated == value or not (stated.has(sp.Integral, sp.Sum, Mean) or sheet.opened(stated) != stated):
        return Line(Chain(name, _verbatim(stated) if _is_same(stated, value) else value))
    if isinstance(value, Computed):
        return Line(Chain(name, stated) if name not in sheet.calls else None)
    if name in sheet.calls:
        return Line(Chain(name, value))
    if value.has(Int) and sheet.opened(stated) == stated and size(value) >= size(stated) - 4:
        return Line(Chain(name, _verbatim(stated)))
    if name == sheet.goal and size(value) < 40:
        value = min(value, shortest(value), key=size)
    return Line(Chain(name, _verbatim(stated), value))


def _is_same(stated: sp.Expr, value: sp.Expr) -> bool:
    return value == lower(stated) or not lower(stated).has(Switch, Int)


def _verbatim(stated: sp.Basic) -> sp.Basic:
    """A formula that is kept as it was written, unless it is long enough to need abbreviations."""
    return Verbatim(stated) if size(stated) < 70 else stated


def ode_lines(regime: Regime) -> list[Line]:
    lines = []
    for name, (start, end, rate, known, forward) in regime.sheet.phases.items():
        stock = sp.Function(name)
        rate = replaced(regime.stated(rate), {level: stock(t)})
        boundary = Chain(stock(start if forward else end), regime.stated(known))
        lines.append(
            Line(
                Listing(Chain(sp.Derivative(stock(t), t), Verbatim(rate)), boundary),
                (start, t, end),
            )
        )
    return lines


def level_lines(regime: Regime, rule: Mapping[sp.Symbol, sp.Expr] | None = None) -> list[Line]:
    lines = []
    for name in regime.sheet.phases:
        for lo, hi, facts in regime.stretches(name):
            call = sp.Function(name)(t)
            found = regime.limit(call, rule, facts) if rule else compact(regime.closed(call, facts))
            if isinstance(found, Level):
                lines.append(Line(_implicit(regime, found, call), (lo, t, hi)))
            elif not isinstance(found, Computed):
                lines.append(Line(Chain(call, found), (lo, t, hi)))
    return lines


def _implicit(regime: Regime, stock: Level, call: sp.Expr) -> Chain:
    """The time that passes between the known level and another, which fixes the latter."""
    rate, known = substitute(stock.rate, stock.values), stock.values[KNOWN]
    rate, passed, x = exact(rate), t - stock.values[SINCE], sp.Dummy(real=True)
    if rate.could_extract_minus_sign():
        rate, passed = -rate, -passed
    integrand = regime.closed(1 / substitute(rate, {level: x}), regime.facts.given(x))
    return Chain(Int(integrand, x, known, call), passed)


class Worked:
    """The lines of one regime, by the part of the derivation that they belong to."""

    def __init__(self, regime: Regime, multipliers: Sequence[sp.Symbol], maximize: bool) -> None:
        self.regime, self.sheet = regime, regime.sheet
        sheet, chain = regime.sheet, Slopes(regime)
        goal, xs = sheet.goal, sheet.decisions
        gaps = chain.gaps
        self.names = regime.needed
        gradient = [chain.of(goal, x) for x in xs]
        for i, x in enumerate(xs):
            for y in xs[i:]:
                chain.of(goal, x, y)
        for weight, gap in zip(multipliers, gaps, strict=True):
            signed = -weight if maximize else weight
            gradient = [
                g + signed * chain.tidy(chain.total(gap, x), goal)
                for g, x in zip(gradient, xs, strict=True)
            ]
        conditions = [Line(Chain(entry, sp.S.Zero)) for entry in gradient]
        if not gaps and xs:
            conditions = [Line(Chain(*gradient, sp.S.Zero))]
        for c, weight, gap in zip(sheet.constraints, multipliers, gaps, strict=True):
            if c.rel_op != "==":
                least = sp.Ge(weight, 0, evaluate=False)
                conditions.append(Line(Listing(Chain(weight * gap, sp.S.Zero), least)))
            else:
                conditions.append(Line(Chain(gap, sp.S.Zero)))
        self.slopes = chain.pruned(gradient)

        def derivatives(order: int, own: bool) -> list[Line]:
            found = [s for s in self.slopes if len(s.by) == order and (s.name == goal) == own]
            found.sort(key=lambda s: (self.names.index(s.name), [xs.index(x) for x in s.by]))
            return [Line(Chain(s.symbol, self.slopes[s])) for s in found]

        self.parts = {
            "levels": level_lines(regime),
            "values": [value_line(regime, name) for name in self.names],
            "slopes": derivatives(1, False),
            "gradient": derivatives(1, True),
            "conditions": conditions,
            "solved": self._solved(),
            "together": [Line(Chain(*pair)) for pair in self._together.items()],
            "curvatures": derivatives(2, False),
            "hessian": derivatives(2, True),
        }

    @cached_property
    def _together(self) -> dict[sp.Symbol, sp.Expr]:
        return solutions.together(self.regime) if is_free(self.sheet) else {}

    def _solved(self) -> list[Line]:
        if not is_free(self.sheet) or (self._together and len(self.sheet.decisions) == 1):
            return []
        found = solutions.each(self.regime)
        made = [
            n
            for n in self.sheet.stated
            if n not in self.names and n in free(sp.Tuple(*found.values()))
        ]
        return [
            Line(Chain(*pair))
            for pair in (*((n, self.sheet.stated[n]) for n in made), *found.items())
        ]


def is_free(sheet: Sheet) -> bool:
    """Whether the optimum can be a stationary point, which an equality constraint rules out."""
    return bool(sheet.decisions) and all(c.rel_op != "==" for c in sheet.constraints)


class Pages:
    """The sections for some cases of a model. What holds in all of them is printed once."""

    def __init__(
        self,
        sheet: Sheet,
        cases: Mapping[int, Regime],
        multipliers: Sequence[sp.Symbol],
        values: Mapping[sp.Symbol, float],
        *,
        ranges: Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]],
        maximize: bool,
        note: str,
    ) -> None:
        self.sheet, self.cases, self.values, self.note = sheet, cases, values, note
        self.whole = next(iter(cases.values())) if len(cases) == 1 else Regime(sheet, sheet.facts)
        self.ranges = ranges
        self.heading = "Profit" if maximize else "Cost"
        few = len(cases) <= MOST_PRINTED
        self.worked = {i: Worked(r, multipliers, maximize) for i, r in cases.items() if few}

    def sections(self) -> list[Section]:
        shared, own = self._statement(), list[list[Section]]()
        if len(self.cases) == 1:
            [worked] = self.worked.values()
            shared += self._calculus(worked.parts, "")
        else:
            shared += self._cases(shared, own)
        return self._finished(shared, own, [self._assumptions(), *self._limits()])

    def _statement(self) -> list[Section]:
        """The model up to its objective, as far as that is the same in every case."""
        sheet, whole = self.sheet, self.whole
        odes = ode_lines(whole)
        names = [n for w in self.worked.values() for n in w.names]
        names = sheet.reached([*sheet.own, *sheet.rates, *names, sheet.goal])
        used = set().union(
            *(mentioned(line.relation) for line in odes), *map(mentioned, sheet.timed.values())
        )
        early = sheet.reached(map(sp.Symbol, used))
        early = [n for n in early if not sheet.has_leaves(n)]
        early += [
            n
            for n in names
            if n in sheet.own
            and n not in early
            and n not in sheet.outputs
            and not sheet.has_leaves(n)
            and not whole.varies(n)
        ]

        def lines(chosen: Sequence[sp.Symbol]) -> list[Line]:
            return [line for n in chosen for line in self._agreed(n)]

        timed = [
            Line(Chain(sp.Function(n)(t), Verbatim(whole.stated(f))))
            for n, f in sheet.timed.items()
        ]
        levels = [w.parts["levels"] for w in self.worked.values()] or [[]]
        later = [n for n in names if n not in early and n != sheet.goal]
        numbers = [Chain(x, sp.Float(v)) for x, v in self.values.items()]
        ends = ([lo, x, hi] for x, (lo, hi) in self.ranges.items())
        spans = [Verbatim(Ascending(*(e for e in row if not e.is_infinite))) for row in ends]
        title = f"Case {next(iter(self.cases))}"
        return [
            Section("Values", [Line(Listing(*numbers))] * bool(numbers)),
            Section("Decisions", [Line(Listing(*spans))] * bool(spans)),
            Section(title, [Line(Listing(*whole.conditions))] * bool(whole.sides)),
            Section("Definitions", lines(early) + timed),
            Section("Inventory equations", odes),
            Section(
                "Levels", [line for line in levels[0] if all(line in other for other in levels)]
            ),
            Section(self.heading, lines([*later, sheet.goal]), self.note),
            Section(
                "Constraints",
                [Line(Listing(_verbatim(whole.stated(c)))) for c in sheet.constraints],
            ),
        ]

    def _agreed(self, name: sp.Symbol) -> list[Line]:
        """The line of a name, unless the cases differ in it."""
        users = [regime for regime in self.cases.values() if name in regime.needed]
        lines = {value_line(regime, name) for regime in users or [self.whole]}
        some = 0 < len(users) < len(self.cases)
        return (
            list(lines)
            if len(lines) == 1 and not (some and _switches(self.whole.value(name)))
            else []
        )

    def _calculus(self, parts: Mapping[str, list[Line]], case: str) -> list[Section]:
        def heading(words: str) -> str:
            return (
                f"{case}: {words[0].lower() + words[1:] if words != 'Hessian' else words}"
                if case
                else words
            )

        slack = " while no constraint binds" * bool(self.sheet.constraints)
        return [
            Section(
                heading("Gradient"),
                parts["slopes"] + parts["gradient"],
                _SHORTHAND * bool(parts["slopes"] and not case),
            ),
            Section(heading("First-order conditions"), parts["conditions"]),
            Section(
                heading("Solved conditions"),
                parts["solved"],
                f"Each solves the condition in one decision for given values of the others{slack}. "
                "Its right side does not vary with that decision.",
            ),
            Section(
                heading("Stationary point"),
                parts["together"],
                f"This solves the conditions{slack}. It is a candidate only if it lies within "
                + ("the case." if case or self.whole.sides else "the decisions' ranges."),
            ),
            Section(heading("Hessian"), parts["curvatures"] + parts["hessian"]),
        ]

    def _cases(self, statement: list[Section], own: list[list[Section]]) -> list[Section]:
        """The derivatives that the cases share. Each case's sections are added to `own`."""
        if not self.worked:
            note = f"There are {len(self.cases)} cases. Select one to see its derivatives."
            for i, regime in self.cases.items():
                lines = [value_line(regime, n) for n in regime.needed if not self._agreed(n)]
                own.append([Section(f"Case {i}", [Line(Listing(*regime.conditions)), *lines])])
            return [Section("Cases", [], note)]
        every = [worked.parts for worked in self.worked.values()]
        common = [
            line
            for part in ("slopes", "curvatures")
            for line in every[0][part]
            if all(line in other[part] for other in every)
        ]
        printed = {*common, *(line for section in statement for line in section.lines)}
        for i, worked in self.worked.items():
            parts = {k: [x for x in lines if x not in printed] for k, lines in worked.parts.items()}
            first = [Line(Listing(*worked.regime.conditions)), *parts["levels"], *parts["values"]]
            own.append([Section(f"Case {i}", first), *self._calculus(parts, f"Case {i}")])
        return [Section("Derivatives that hold in every case", common, _SHORTHAND)]

    def _assumptions(self) -> Section:
        cases = self.cases.values()
        assumed = [r.inequality(side) for r in cases for side in r.assumed]
        timeless = [e for r in cases for e in r.positive if t not in free(e)]
        found = [*assumed, *(sp.Gt(e, 0, evaluate=False) for e in timeless)]
        nonzero = {e: r for r in cases for e in r.nonzero if t not in free(e)}
        for e in nonzero:
            if -e not in nonzero or not e.could_extract_minus_sign():
                found.append(sp.Ne(*self.whole.inequality((e, True)).args, evaluate=False))
        words = ["The formulas hold within the decisions' ranges"]
        words += [", for parameters with the signs of their values"] * bool(self.values)
        note = "".join(words) + (", and where:" if found else ".")
        lines = [Line(Listing(*dict.fromkeys(found)))] * bool(found)
        return Section("Assumptions", lines, note if found else "")

    def _limits(self) -> list[Section]:
        """The levels and integrals once more, if the values make a closed form 0/0."""
        for regime in self.cases.values():
            if not (rule := regime.degenerate(self.values)):
                continue
            equal = Listing(*(Chain(*pair) for pair in rule.items()))
            note = (
                "The values given make a denominator 0, so the formulas above hold as limits. "
                "The levels and integrals are then:"
            )
            found = [Line(equal), *level_lines(regime, rule)]
            for name in filter(self.sheet.is_leaf, regime.needed):
                found.append(Line(Chain(name, regime.limit(self.sheet.stated[name], rule))))
            if len(self.cases) > 1:
                found = found[:1]
                note = note.replace(" The levels and integrals are then:", "")
            return [Section("At the values given", found, note)]
        return []

    def _finished(
        self, shared: list[Section], own: list[list[Section]], last: list[Section]
    ) -> list[Section]:
        """The sections with abbreviations, each defined where a reader first needs it."""
        lines = [line for group in (shared, *own, last) for s in group for line in s.lines]
        fixed = {line for s in (*shared, *last) if s.heading in _AS_WRITTEN for line in s.lines}
        distinct = [line for line in dict.fromkeys(lines) if line not in {*fixed, Line(None)}]
        formulas = [oriented(line, self.sheet.facts) for line in distinct]
        short = abbreviate(self.sheet, formulas)
        shorter = {
            line: line._replace(relation=f) for line, f in zip(distinct, formulas, strict=True)
        }
        slopes: list[Slope] = [s for worked in self.worked.values() for s in worked.slopes]
        typeset = Typesetter(self.sheet, slopes, short)

        def finished(section: Section, defined: set[sp.Symbol]) -> Section:
            found = []

            def add(line: Line) -> None:
                for name in sorted(free(line.relation) & short.keys(), key=list(short).index):
                    if name not in defined:
                        defined.add(name)
                        add(Line(Chain(name, short[name])))
                found.append(typeset(line))

            for line in filter(lambda line: line.relation is not None, section.lines):
                add(shorter.get(line, line))
            return section._replace(lines=found)

        defined: set[sp.Symbol] = set()
        opening = [finished(section, defined) for section in shared]
        for group in (*own, last):
            local = set(defined)
            opening += [finished(section, local) for section in group]
        return [s for s in opening if s.lines or s.heading == "Cases"]


_AS_WRITTEN = (
    "Values",
    "Decisions",
    "Definitions",
    "Inventory equations",
    "Constraints",
    "Assumptions",
)


def _switches(expr: sp.Expr) -> bool:
    return any(isinstance(node, Switch) for node in walk(expr, into_integrals=False))
