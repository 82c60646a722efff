"""What a user's model states, and what follows from that before any number is known."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import sympy as sp

from symodels.derivation.formulas import Derivation
from symodels.derivation.script import script
from symodels.errors import InputError, excerpt, suggestion
from symodels.models.own import reading
from symodels.models.own.always import at_all_times
from symodels.models.own.compiled import Compiled, value_of
from symodels.models.own.deriving import derivation
from symodels.models.own.mesh import peaks
from symodels.models.own.naming import Names
from symodels.models.own.phases import recover, usage
from symodels.models.own.reading import decimal
from symodels.models.own.treatment import Treatment, figures, law_of, require_averaged
from symodels.models.own.uncertain import Random
from symodels.models.own.variables import Variables
from symodels.models.own.written import Written
from symodels.numeric.point import Point
from symodels.symbolic import cuts as fuzzy
from symodels.symbolic import truncation
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.phase import Phase, brief, t

Given = Mapping[Any, Any] | None

_MOST_VARIANTS = 32


class _OverCuts(Compiled):
    def cancels(self, point: Point) -> bool:
        """Never, since more digits do not reach inside the integral over the cuts."""
        return False


class Statement:
    """All of `Model` that needs no solver. `Model` describes the arguments."""

    stated: Declaration
    # Older pickles lack these.
    definitions: Mapping[str, sp.Expr] = MappingProxyType({})
    random: Mapping[sp.Symbol, Random] = MappingProxyType({})
    #: By position, the constraint as it was typed, where the declaration's differs.
    origins: Mapping[int, sp.Rel] = MappingProxyType({})
    written: Written | None = None
    follower: Statement | None = None
    treatment = Treatment()

    def __init__(
        self,
        *,
        minimize: Any = None,
        maximize: Any = None,
        over: Mapping[Any, Any] | None = None,
        subject_to: Any = (),
        outputs: Mapping[str, Any] | None = None,
        phases: Sequence[Phase] | None = None,
        define: Mapping[str, Any] | None = None,
        random: Mapping[sp.Symbol, Random] | None = None,
        defuzzify: str = "signed-distance",
        cuts: str = "exact",
        follower: Statement | None = None,
    ) -> None:
        if (minimize is None) == (maximize is None):
            raise InputError("a model has one objective: give either minimize or maximize.")
        if not isinstance(follower, Statement | None):
            raise InputError(f"follower must be a symodels.Model, not {excerpt(follower)}.")
        if follower and follower.follower:
            raise InputError("the follower has a follower of its own. A game has two levels.")
        if follower and follower.stated.outputs:
            raise InputError(
                "the follower has outputs. Give them to the leader, which reports both."
            )
        variables = Variables(random, follower.random if follower else {})
        objective = variables.read(maximize if minimize is None else minimize, "the objective")
        constraints = [variables.plain(c) for c in reading.read_constraints(subject_to)]
        reported = variables.named(outputs, "outputs", "the output")
        self.definitions = variables.named(define, "define", "the definition")
        phases = variables.phases(phases)
        found = recover(sp.Tuple(objective, *constraints, *reported.values()), phases)
        constraints, self.origins = at_all_times(constraints, found, objective)
        theirs = follower.deciding if follower else set()
        known = variables.reached(sp.Tuple(objective, *constraints).free_symbols | theirs)
        box, linked = reading.read_box(over, {s.name: s for s in known})
        constraints = list(dict.fromkeys(constraints + linked))
        self.box, self.follower = MappingProxyType(box), follower
        self.stated = Declaration(
            phases=recover(
                sp.Tuple(objective, *constraints, *reported.values(), *self._ends), phases
            ),
            objective=objective,
            decisions=tuple(symbol for symbol, span in box.items() if not span.step),
            constraints=tuple(constraints),
            outputs=reported,
            maximize=minimize is None,
        )
        used = self._used
        self.random = {x: law for x, law in variables.laws.items() if x in used}
        self._assign(
            Treatment(
                tuple((x, law_of(self.random[x])) for x in sorted(self.random, key=str)),
                method=reading.word(defuzzify, "defuzzify", fuzzy.METHODS),
                linear=reading.word(cuts, "cuts", ("exact", "linear")) == "linear",
            )
        )
        self._validate(variables.reached(self.deciding | theirs))

    def _validate(self, deciding: set[sp.Symbol]) -> None:
        model = self.stated
        reading.require_usable(model.objective, "the objective")
        for part in (*model.constraints, *model.outputs.values(), *self._ends):
            reading.require_usable(part, brief(part))
        if any(phase.rate.has(t) for phase in model.phases.values()):
            reading.by_name({t, *self._symbols.values()})
        for symbol in self.box:
            if self.follower and symbol in self.follower.box:
                raise InputError(f"{symbol} is a decision of both the leader and the follower.")
            if symbol not in deciding:
                others = sorted(s.name for s in deciding - {*self.box})
                raise InputError(
                    f"the decision {symbol} is in neither the objective nor a constraint. "
                    + (suggestion(symbol.name, others) if others else "Leave it out of over.")
                )
        taken = {"value", *(symbol.name for symbol in self.choices)}
        if clash := sorted(
            model.outputs.keys() & (taken | {"follower_value" * bool(self.follower)})
        ):
            raise InputError(f"the output '{clash[0]}' needs another name; results use that one.")

    def _assign(self, treatment: Treatment) -> None:
        """Take a treatment, and with it the symbols that need values."""
        self.treatment = treatment
        self._compiled: dict[tuple[int | None, bool], Compiled] = {}
        self._variants: dict[Treatment, Self] = {}
        if self.follower:
            self.follower = self.follower.under(treatment)
        own = self._used
        own |= sp.Tuple(
            *(arg for x, law in treatment.laws if x in own for arg in law.args)
        ).free_symbols
        own |= {part for x, parts in treatment.fuzzy if x in own for part in parts}
        phases = (phase for player in self.players for phase in player.stated.phases.values())
        self._symbols = reading.by_name(own.union(self.choices, *(p.free_symbols for p in phases)))
        self.parameters = tuple(sorted(own - {*self.choices} - treatment.uncertain, key=str))
        for symbol in treatment.uncertain & sp.Tuple(*self.box, *self._ends).free_symbols:
            raise InputError(
                f"{symbol} is random or fuzzy, so it can be neither a decision nor the bound of "
                "one. State such a limit as a constraint."
            )
        model, random = self.stated, frozenset(symbol for symbol, _ in treatment.laws)
        require_averaged(model.objective, random, "the objective")
        for k, constraint in enumerate(model.constraints if random else ()):
            role = f"the constraint {brief(self.origins.get(k, constraint))}"
            require_averaged(constraint, random, role)
        for name, output in model.outputs.items():
            require_averaged(output, random, f"the output {name}")

    def under(self, treatment: Treatment) -> Self:
        """The same model, with other parameters random or fuzzy."""
        if treatment == self.treatment:
            return self
        if treatment not in self._variants:
            other = copy.copy(self)
            Statement._assign(other, treatment)
            if len(self._variants) >= _MOST_VARIANTS:
                self._variants = {}
            self._variants[treatment] = other
        return self._variants[treatment]

    @property
    def _ends(self) -> list[sp.Expr]:
        return [end for span in self.box.values() for end in (span.lo, span.hi)]

    @property
    def deciding(self) -> set[sp.Symbol]:
        """The symbols of the objective, the constraints and the bounds."""
        model = self.stated
        return set(sp.Tuple(model.objective, *model.constraints, *self._ends).free_symbols)

    @property
    def _used(self) -> set[sp.Symbol]:
        outputs = (e.free_symbols for e in self.stated.outputs.values())
        return set().union(*outputs, *(player.deciding for player in self.players))

    @property
    def players(self) -> list[Statement]:
        """The model, then its follower if it has one."""
        return [self, self.follower] if self.follower else [self]

    @property
    def choices(self) -> dict[sp.Symbol, reading.Range]:
        """The decisions of all `players`."""
        return {x: span for player in self.players for x, span in player.box.items()}

    @property
    def symbols(self) -> Mapping[str, sp.Symbol]:
        """Every symbol of the model and of its phases, by name."""
        return self._symbols

    @cached_property
    def declaration(self) -> Declaration:
        """The model in the form that the built-in ones are written in, its means worked out."""
        return self.variant()

    @cached_property
    def names(self) -> Names:
        """What the user calls the parts of the model, for messages."""
        return Names(self.stated, self.definitions, self.written)

    @property
    def is_treated(self) -> bool:
        """Whether `declaration` differs from what was `stated`."""
        return any(map(self.treatment.touches, figures(self.stated)))

    @property
    def uncovered(self) -> str | None:
        """What the model has that proofs and certificates know nothing of."""
        found = {
            "a follower": self.follower,
            "fuzzy parameters": self.treatment.fuzzy,
            "random parameters": self.treatment.laws,
            "a rate with no closed form": not all(
                p.has_formula for p in self.stated.phases.values()
            ),
        }
        return reading.listed(names) if (names := [n for n, has in found.items() if has]) else None

    def evaluate(self, values: Given, *, truncate: int | None = None) -> float:
        """The objective for a plan of your own. `values` has the decisions and the parameters."""
        given, unused = reading.read_values(values, self._symbols)
        compiled = self.compiled(truncate)
        reading.require_values(compiled.declaration.objective.free_symbols, given, unused)
        named = {symbol.name: float(value) for symbol, value in given.items()}
        with np.errstate(all="ignore"):
            return value_of(compiled.declaration.objective, named, peaks(compiled, named))

    def derive(
        self,
        case: str | int | None = None,
        *,
        truncate: int | None = None,
        values: Mapping[sp.Symbol, float] | None = None,
    ) -> Derivation:
        """The ODEs, levels, objective, gradient, optimality conditions and Hessian.

        `values` are printed with it, and decide its regime and side conditions.
        """
        model, written = self.variant(truncate, printed=True), self.written
        written = None if self.is_treated else written
        return derivation(
            model, self.box, self._usage(), self.definitions, case, truncate, written, values
        )

    def source(self, *, truncate: int | None = None) -> str:
        """A Python module of NumPy functions: the objective, the constraints and derivatives."""
        return script(self.derive(truncate=truncate))

    def compiled(self, truncate: int | None = None, *, exact: bool = False) -> Compiled:
        """The functions that the search calls. With `exact`, decimals count as fractions."""
        key = (None if truncate is None else truncation.read_order(truncate), exact)
        if key not in self._compiled:
            used = self._usage()
            used = {name: _exact(expr) for name, expr in used.items()} if exact else used
            typed = dict(enumerate(self.stated.constraints)) if self.is_treated or truncate else {}
            kind = _OverCuts if self.treatment.fuzzy and not self.treatment.linear else Compiled
            self._compiled[key] = kind(
                self.variant(*key),
                self.box,
                used,
                truncated=bool(truncate),
                origins={**typed, **self.origins},
            )
            self._compiled[key].names = self.names
        return self._compiled[key]

    def _usage(self) -> dict[str, sp.Expr]:
        model, typical = self.stated, self.treatment.typical
        stated = sp.Tuple(model.objective, *model.constraints)
        return {name: typical(usage(stated, phase)) for name, phase in model.phases.items()}

    def variant(
        self, truncate: int | None = None, exact: bool = False, *, printed: bool = False
    ) -> Declaration:
        """The `declaration`, maybe truncated, or with decimals as fractions."""
        model = self.untreated(truncate, exact)
        return self.treatment.declaration(model, printed) if self.is_treated else model

    def untreated(self, truncate: int | None = None, exact: bool = False) -> Declaration:
        """As `variant`, with means and fuzzy parameters as they were stated."""
        model = self.stated
        if exact:
            model = replace(
                model,
                phases={name: phase.changed(_exact) for name, phase in model.phases.items()},
                objective=_exact(model.objective),
                constraints=tuple(
                    c.func(*map(_exact, c.args), evaluate=False) for c in model.constraints
                ),
                outputs={name: _exact(expr) for name, expr in model.outputs.items()},
            )
        if truncate is None:
            return model
        cut = truncation.truncated(model, truncate)
        if (cut.objective, cut.constraints) == (model.objective, model.constraints):
            raise InputError(
                "there is nothing to truncate: no phase of the model has an integrating factor, "
                "or doit or simplify has rewritten it. Leave truncate out."
            )
        return cut

    def __getstate__(self) -> dict[str, Any]:
        kept = {
            name: value
            for name, value in vars(self).items()
            if name not in ("declaration", "names")
        }
        return {**kept, "box": dict(self.box), "_compiled": {}, "_variants": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"stated": state.get("declaration"), "_variants": {}} | state)

    def __repr__(self) -> str:
        model = self.stated
        ranges = (
            f"{s}: {'integer ' * bool(span.step)}({brief(span.lo)}, {brief(span.hi)})"
            for s, span in self.box.items()
        )
        lines = [
            f"Model that {'maximizes' if model.maximize else 'minimizes'} over {', '.join(ranges)}",
            *(f"  subject to {self.names.text(c)}" for c in model.constraints),
            *(
                f"  {name}: {brief(p.start)} to {brief(p.end)}, rate {brief(p.rate)}"
                for name, p in model.phases.items()
            ),
            *(f"  {symbol} is {law}" for symbol, law in self.random.items()),
            *([f"  follower: {str(self.follower).splitlines()[0]}"] if self.follower else []),
            *([f"  parameters: {', '.join(map(str, self.parameters))}"] if self.parameters else []),
        ]
        return "\n".join(lines)


def _exact(expr: sp.Expr) -> sp.Expr:
    return expr.xreplace({number: decimal(number) for number in expr.atoms(sp.Float)})
