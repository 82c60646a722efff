"""The sections of a user's derivation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy as sp

from symodels.models.own.derived.cases import Regime
from symodels.models.own.derived.chain import Slope
from symodels.models.own.derived.lines import (
    level_lines,
    ode_lines,
    sensitivities,
    value_line,
    verbatim,
)
from symodels.models.own.derived.sheet import Sheet
from symodels.models.own.derived.typeset import Typesetter, Verbatim, abbreviate, oriented
from symodels.models.own.derived.worked import CHAIN_RULE, Worked
from symodels.models.own.naming import mentioned
from symodels.symbolic.document import Line, Section
from symodels.symbolic.nodes import Switch, free, walk
from symodels.symbolic.phase import t
from symodels.symbolic.printing import Ascending, Equalities, Listing

#: With more cases than this, only their conditions and objectives are printed.
MOST_PRINTED = 8


class Pages:
    """The sections for some cases of a model. What holds in all of them is printed once."""

    def __init__(
        self,
        sheet: Sheet,
        cases: Mapping[int, Regime],
        values: Mapping[sp.Symbol, float],
        *,
        ranges: Mapping[sp.Symbol, tuple[sp.Expr, sp.Expr]],
        note: str,
        conditions: bool,
    ) -> None:
        self.sheet, self.cases, self.values, self.note = sheet, cases, values, note
        self.whole = next(iter(cases.values())) if len(cases) == 1 else Regime(sheet, sheet.facts)
        self.ranges = ranges
        self.heading = "Profit" if sheet.players[0].maximize else "Cost"
        self.heading = self.heading if len(sheet.players) == 1 else "Objectives"
        few = len(cases) <= MOST_PRINTED
        self.worked = {i: Worked(r, conditions=conditions) for i, r in cases.items() if few}

    def sections(self) -> list[Section]:
        shared, own = self._statement(), list[list[Section]]()
        if len(self.cases) == 1:
            [worked] = self.worked.values()
            shared += worked.sections
        else:
            shared += self._cases(shared, own)
        every = [line for group in (shared, *own) for section in group for line in section.lines]
        last = [*sensitivities(every), self._assumptions(), *self._limits()]
        return self._finished(shared, own, last)

    def _statement(self) -> list[Section]:
        """The model up to its objective, as far as that is the same in every case."""
        sheet, whole = self.sheet, self.whole
        odes = ode_lines(whole)
        names = [n for regime in self.cases.values() for n in regime.needed]
        names = sheet.reached([*sheet.own, *sheet.rates, *names, sheet.goal])
        used = set().union(
            *(mentioned(line.relation) for line in odes), *map(mentioned, sheet.timed.values())
        )
        early = sheet.reached(map(sp.Symbol, used))
        names = list(dict.fromkeys([*early, *names]))
        early = [n for n in early if not sheet.has_leaves(n)]
        early += [
            n
            for n in names
            if n in sheet.own
            and n not in early
            and n not in (*sheet.outputs, *sheet.goals)
            and not sheet.has_leaves(n)
            and (not whole.varies(n) or sheet.is_random(n))
        ]

        scores = [
            n for n in names if n not in (*sheet.own, *sheet.goals) and not sheet.has_leaves(n)
        ]
        early = list(dict.fromkeys([*early, *sheet.reached(scores)]))

        def lines(chosen: Sequence[sp.Symbol]) -> list[Line]:
            return [line for n in chosen for line in self._agreed(n)]

        timed = [
            Line(Equalities(sp.Function(n)(t), Verbatim(whole.stated(f))))
            for n, f in sheet.timed.items()
        ]
        levels = [w.levels for w in self.worked.values()] or [[]]
        later = [n for n in names if n not in early and n not in sheet.goals]
        numbers = [Equalities(x, sp.Float(v)) for x, v in self.values.items()]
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
            Section(self.heading, lines([*later, *sheet.goals]), self.note),
            Section(
                "Constraints",
                [Line(Listing(verbatim(whole.stated(c)))) for c in sheet.constraints],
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

    def _cases(self, statement: list[Section], own: list[list[Section]]) -> list[Section]:
        """The derivatives that the cases share. Each case's sections are added to `own`."""
        if not self.worked:
            note = f"There are {len(self.cases)} cases. Select one to see its derivatives."
            for i, regime in self.cases.items():
                lines = [value_line(regime, n) for n in regime.needed if not self._agreed(n)]
                own.append([Section(f"Case {i}", [Line(Listing(*regime.conditions)), *lines])])
            return [Section("Cases", [], note)]
        first, *others = self.worked.values()
        common = [line for line in first.inner if all(line in other.inner for other in others)]
        printed = {*common, *(line for section in statement for line in section.lines)}
        for i, worked in self.worked.items():
            opening = [Line(Listing(*worked.regime.conditions)), *worked.levels, *worked.values]
            own.append([Section(f"Case {i}", [line for line in opening if line not in printed])])
            for heading, body, note, _ in worked.sections:
                words = heading if heading == "Hessian" else heading.lower()
                left = [line for line in body if line not in printed]
                own[-1].append(Section(f"Case {i}: {words}", left, note * (note != CHAIN_RULE)))
        return [Section("Derivatives that hold in every case", common, CHAIN_RULE)]

    def _assumptions(self) -> Section:
        cases = self.cases.values()
        assumed = [r.inequality(side) for r in cases for side in r.assumed]
        timeless = [e for r in cases for e in r.positive if t not in free(e)]
        found = [*assumed, *(sp.Gt(e, 0, evaluate=False) for e in timeless)]
        varying = {t, *(x for x, _ in self.sheet.treatment.laws)}
        nonzero = dict.fromkeys(e for r in cases for e in r.nonzero if varying.isdisjoint(free(e)))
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
            equal = Listing(*(Equalities(*pair) for pair in rule.items()))
            note = (
                "The values given make a denominator 0, so the formulas above hold as limits. "
                "The levels and integrals are then:"
            )
            found = [Line(equal), *level_lines(regime, rule)]
            for name in filter(self.sheet.is_leaf, regime.needed):
                found.append(Line(Equalities(name, regime.limit(self.sheet.stated[name], rule))))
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
        facts = {
            line: regime.facts
            for regime, group in zip(self.cases.values(), own, strict=False)
            for section in group
            for line in section.lines
        }
        formulas = [oriented(x, facts.get(x, self.whole.facts), self.values) for x in distinct]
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
                        add(Line(Equalities(name, short[name])))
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
