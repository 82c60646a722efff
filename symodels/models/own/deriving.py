"""The derivation of a user's model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from symodels.derivation.formulas import Derivation
from symodels.models.own import reading
from symodels.models.own.compiled import implied_orders
from symodels.models.own.derived import cases, means, solutions
from symodels.models.own.derived.lines import ode_lines
from symodels.models.own.derived.pages import Pages
from symodels.models.own.derived.sheet import Player, Sheet
from symodels.models.own.derived.typeset import Typesetter, Verbatim
from symodels.models.own.naming import Names, in_time_order
from symodels.models.own.reading import Range
from symodels.models.own.treatment import Treatment
from symodels.models.own.written import Written
from symodels.symbolic import truncation
from symodels.symbolic.closed import Closer
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.document import Line, Section
from symodels.symbolic.facts import Facts
from symodels.symbolic.folding import standard
from symodels.symbolic.lowering import lower, plain
from symodels.symbolic.nodes import Growth, Int, Switch, free, rewrite, substitute
from symodels.symbolic.phase import t
from symodels.symbolic.printing import Equalities, Listing
from symodels.symbolic.products import exact


@dataclass(frozen=True, eq=False, repr=False)
class ModelDerivation(Derivation):
    """A `Derivation` that prints in its user's names, with a section for each regime.

    `cost`, `gradient`, `conditions` and `hessian` hold no names or abbreviations. Their integrals
    are closed where that is possible.

    Attributes
    ----------
    cases : tuple of str
        The conditions of each regime. `derive` takes one of these, or its number from 1.
    solutions : dict of symbol to expression
        The first-order conditions that have a closed form, each solved for its decision.
    before, after : tuples of Section
        What is printed before the definitions, and at the end.
    """

    user: Names = field(kw_only=True)
    box: Mapping[sp.Symbol, Range] = field(kw_only=True)
    #: What must be at most 0 so that the phases that always apply do not run backwards.
    orders: tuple[sp.Expr, ...] = ()
    truncated: bool = False
    treatment: Treatment = field(default_factory=Treatment)
    #: A game's follower. Its objective is one of the user's names, and its constraints come last.
    follower: Player | None = None
    selected: int | None = None
    before: tuple[Section, ...] = ()
    after: tuple[Section, ...] = ()

    def _ranges(self, *, interior: bool) -> Facts:
        facts = Facts()
        for x in self.box:
            lo, hi = (exact(end) for end in self.box[x].signed(x))
            strict = interior and x in self.decisions and lo != hi
            facts = facts.given(x - lo, hi - x, strict=strict)
        return facts

    @cached_property
    def _sheet(self) -> Sheet:
        facts = self._ranges(interior=True)
        facts = facts.given(*(sp.sign(v) * x for x, v in self.values.items() if v))
        pairs = zip(self.general.constraints, self.general.gaps, strict=True)
        limits = [gap for c, gap in pairs if c.rel_op != "==" and gap.is_polynomial()]
        for gap in (*self.orders, *limits):
            facts = facts.given(-exact(gap), strict=not free(gap).isdisjoint(self.decisions))
        crisp = replace(self.treatment, fuzzy=())
        return Sheet(self.user, self._players, self.box, facts, crisp, truncated=self.truncated)

    @property
    def _players(self) -> list[Player]:
        model, other = self.user.model, self.follower
        xs = tuple(x for x in model.decisions if not other or x not in other.decisions)
        count = len(model.constraints) - (len(other.multipliers) if other else 0)
        weights = dict(enumerate(self.general.multipliers[:count]))
        return [Player(sp.Symbol(self.name), xs, model.maximize, weights), *filter(None, [other])]

    @property
    def _regime(self) -> cases.Regime | None:
        """The case that the expressions are for. In a game or with fuzzy numbers they have none."""
        whole = self.selected is None or self.follower or self.treatment.fuzzy
        return None if whole else self._regimes[self.selected or 0]

    @cached_property
    def _regimes(self) -> list[cases.Regime]:
        return cases.regimes(self._sheet, self.values)

    @property
    def cases(self) -> tuple[str, ...]:
        return tuple(map(cases.label, self._regimes)) if len(self._regimes) > 1 else ()

    def within(self, case: str | int) -> ModelDerivation:
        """The derivation of one case, whose conditions `lambdify` adds to the constraints."""
        index = cases.chosen(self._regimes, case)
        found = replace(self, title=f"{self.title}, case {index + 1}", selected=index)
        if not (self.follower or self.treatment.fuzzy):
            regime = self._regimes[index]
            gaps = (regime.working(g if negative else -g) for g, negative in regime.sides)
            limits = (sp.Le(gap, 0, evaluate=False) for gap in gaps)
            found = replace(found, implied=(*self.implied, *limits))
        vars(found).update(_sheet=self._sheet, _regimes=self._regimes)
        return found

    @cached_property
    def declaration(self) -> Declaration:
        if (regime := self._regime) is None:
            return self.general
        return replace(
            self.general,
            objective=regime.working(self._sheet.goal),
            constraints=tuple(
                c.func(*map(regime.working, c.args), evaluate=False)
                for c in self._sheet.constraints
            ),
        )

    @cached_property
    def solutions(self) -> dict[sp.Symbol, sp.Expr]:
        player = self._players[-1]
        several = self.selected is None and len(self._regimes) > 1
        if several or self.treatment.fuzzy or not self._sheet.is_free(player):
            return {}
        regime = self._regimes[self.selected or 0]
        found = solutions.each(regime, player).items()
        whole = {x: plain(solutions.complete(best, x, regime)) for x, best in found}
        return {x: best.rewrite(means.Phi, means.phi, sp.erf) for x, best in whole.items()}

    @cached_property
    def _pages(self) -> list[Section]:
        chosen = {
            i + 1: regime for i, regime in enumerate(self._regimes) if self.selected in (None, i)
        }
        return Pages(
            self._sheet,
            chosen,
            self.values,
            ranges={x: self.box[x].signed(x) for x in self.box},
            note=self.note,
            conditions=not self.treatment.fuzzy,
        ).sections()

    def statement(self) -> dict[str, list[Line]]:
        """The model as it was written, under headings. Nothing is derived for this."""
        sheet, written = self._sheet, self.user.written
        typeset = Typesetter(sheet, (), ())
        names = [
            Equalities(sp.Function(name)(t) if name in sheet.timed else sp.Symbol(name), body)
            for name, body in written.names.items()
        ]
        groups = {
            "Definitions": [Line(Verbatim(standard(chain))) for chain in names],
            "Phases": ode_lines(cases.Regime(sheet, Facts())),
            "Objective": [Line(Equalities(sheet.goal, standard(written.objective)))],
            "Subject to": [Line(Listing(standard(c))) for c in written.constraints],
        }
        return {heading: list(map(typeset, lines)) for heading, lines in groups.items() if lines}

    def sections(self) -> list[Section]:
        """The derivation as it is printed."""
        found = self._pages
        early = ("Values", "Decisions")
        at = max((i for i, section in enumerate(found, 1) if section.heading in early), default=0)
        return [*found[:at], *self.before, *found[at:], *self.after]

    def __repr__(self) -> str:
        return super().__repr__() + self._advice

    def _repr_markdown_(self) -> str:
        return self.markdown() + self._advice

    @property
    def _advice(self) -> str:
        """A last line on the screen, if SymPy would be slow to evaluate the formulas."""
        if not any(r.value(name).has(Int) for r in self._regimes for name in r.needed):
            return ""
        return "\nFor numbers in Python, use lambdify(): evalf is slow on the open integrals.\n"

    def _stock(self, phase: str, number: int) -> sp.FunctionClass:
        return sp.Function(self.user.stocks[phase])

    @cached_property
    def _closer(self) -> Closer:
        return Closer()

    def _plain(self, expr: sp.Expr) -> sp.Expr:
        facts = self._ranges(interior=False)
        if regime := self._regime:
            sides = (
                -guard if negative else guard for guard, negative in regime.sides + regime.assumed
            )
            facts = facts.given(*map(regime.complete, sides), *(-gap for gap in self.orders))
        found = self._closer(expr, facts)
        numbers = {x: sp.Float(value) for x, value in self.values.items()}
        if not any(substitute(rate, numbers).is_zero for rate in found.nonzero):
            return plain(found.expr)

        def limit(node: sp.Basic) -> sp.Expr | None:
            if isinstance(node, Growth) and substitute(node.args[1], numbers).is_zero:
                n, k, z = node.args
                return Switch(-(k**2), node, Growth(n, sp.S.Zero, z))
            return None

        # A closed form would be 0/0 at the model's own values.
        return plain(rewrite(expr, limit))


def derivation(
    model: Declaration,
    box: Mapping[sp.Symbol, Range],
    usage: Mapping[str, sp.Expr],
    definitions: Mapping[str, sp.Expr],
    case: str | int | None,
    truncate: int | None,
    written: Written | None = None,
    values: Mapping[sp.Symbol, float] | None = None,
    stated: Declaration | None = None,
    treatment: Treatment | None = None,
    follower: Player | None = None,
) -> ModelDerivation:
    """A model's derivation. What came from a `treatment` is printed as it was `stated`."""
    model = replace(model, phases=in_time_order(model.phases))
    if truncate:
        named = Declaration(model.phases, sp.S.Zero, (), outputs=definitions)
        definitions, written = truncation.truncated(named, truncate).outputs, None
    user = Names(replace(stated or model, phases=model.phases), definitions, written)
    taken = {*user.taken, *definitions, *model.outputs, *model.phases, *(x.name for x in box)}
    name = next(n for n in _names("TP" if model.maximize else "TC") if n not in taken)
    integers = [symbol for symbol, span in box.items() if span.step]
    notes = [f"Derivatives hold {reading.listed(integers)} fixed."] if integers else []
    notes += [truncation.note(truncate)] if truncate else []
    implied = implied_orders(model, box, usage)
    found = ModelDerivation(
        model,
        name=name,
        note=" ".join(notes),
        values=values or {},
        bounds={x: box[x].signed(x) for x in model.decisions if x in box},
        implied=tuple(sp.Le(gap, 0, evaluate=False) for gap in implied),
        user=user,
        box=dict(box),
        orders=tuple(lower(p.start - p.end) for n, p in model.phases.items() if usage[n] == 1),
        truncated=bool(truncate),
        treatment=treatment or Treatment(),
        follower=follower,
    )
    return found if case is None else found.within(case)


def _names(stem: str) -> Iterable[str]:
    return (stem + "U" * extra for extra in range(100))
