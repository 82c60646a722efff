"""What a user's model states, and what follows from that before any number is known."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
import sympy as sp

from symodels.derivation.formulas import Derivation
from symodels.derivation.script import script
from symodels.errors import InputError, excerpt, suggestion
from symodels.models.own import reading
from symodels.models.own.compiled import Compiled, value_of
from symodels.models.own.deriving import derivation
from symodels.models.own.mesh import peaks
from symodels.models.own.phases import recover, usage
from symodels.models.own.reading import decimal
from symodels.symbolic import truncation
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.phase import Phase, brief, expression, t

Given = Mapping[Any, Any] | None


class Statement:
    """All of `Model` that needs no solver. `Model` describes the arguments."""

    #: Models pickled in format version 1 have none.
    definitions: Mapping[str, sp.Expr] = MappingProxyType({})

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
    ) -> None:
        if (minimize is None) == (maximize is None):
            raise InputError("a model has one objective: give either minimize or maximize.")
        objective = expression(maximize if minimize is None else minimize, "the objective")
        constraints = reading.read_constraints(subject_to)
        if not isinstance(outputs, Mapping | None):
            raise InputError(f"outputs must map names to expressions, not {excerpt(outputs)}.")
        figures = {str(n): expression(e, f"the output {n}") for n, e in (outputs or {}).items()}
        if not isinstance(define, Mapping | None):
            raise InputError(f"define must map names to expressions, not {excerpt(define)}.")
        self.definitions = {
            str(n): expression(e, f"the definition {n}") for n, e in (define or {}).items()
        }
        stated = sp.Tuple(objective, *constraints)
        box, linked = reading.read_box(over, {s.name: s for s in stated.free_symbols})
        constraints = list(dict.fromkeys(constraints + linked))
        ends = [end for span in box.values() for end in (span.lo, span.hi)]
        everything = sp.Tuple(objective, *constraints, *figures.values(), *ends)
        found = recover(everything, phases)
        hidden = (symbol for phase in found.values() for symbol in phase.free_symbols)
        self._symbols = reading.by_name({*everything.free_symbols, *box, *hidden})
        reading.require_usable(objective, "the objective")
        for part in everything[1:]:
            reading.require_usable(part, brief(part))
        if any(phase.rate.has(t) for phase in found.values()):
            reading.by_name({t, *self._symbols.values()})
        for symbol in box:
            if symbol not in sp.Tuple(objective, *constraints).free_symbols:
                others = sorted(s.name for s in stated.free_symbols - {*box})
                raise InputError(
                    f"the decision {symbol} is in neither the objective nor a constraint. "
                    + (suggestion(symbol.name, others) if others else "Leave it out of over.")
                )
        if clash := sorted(figures.keys() & {"value", *(symbol.name for symbol in box)}):
            raise InputError(f"the output '{clash[0]}' needs another name; results use that one.")
        self.box = MappingProxyType(box)
        self.parameters = tuple(sorted(everything.free_symbols - {*box}, key=str))
        self.declaration = Declaration(
            phases=found,
            objective=objective,
            decisions=tuple(symbol for symbol, span in box.items() if not span.step),
            constraints=tuple(constraints),
            outputs=figures,
            maximize=minimize is None,
        )
        self._compiled: dict[tuple[int | None, bool], Compiled] = {}

    @property
    def symbols(self) -> Mapping[str, sp.Symbol]:
        """Every symbol of the model and of its phases, by name."""
        return self._symbols

    def evaluate(self, values: Given, *, truncate: int | None = None) -> float:
        """The objective for a plan of your own. `values` has the decisions and the parameters."""
        given, unused = reading.read_values(values, self._symbols)
        compiled = self.compiled(truncate)
        reading.require_values(self.declaration.objective.free_symbols, given, unused)
        named = {symbol.name: float(value) for symbol, value in given.items()}
        with np.errstate(all="ignore"):
            return value_of(compiled.declaration.objective, named, peaks(compiled, named))

    def derive(self, case: str | int | None = None, *, truncate: int | None = None) -> Derivation:
        """The ODEs, levels, objective, gradient, optimality conditions and Hessian."""
        model = self._variant(truncate, False)
        return derivation(model, self.box, self._usage(), self.definitions, case, truncate)

    def source(self, *, truncate: int | None = None) -> str:
        """A Python module of NumPy functions: the objective, the constraints and derivatives."""
        return script(self.derive(truncate=truncate))

    def compiled(self, truncate: int | None = None, *, exact: bool = False) -> Compiled:
        """The functions that the search calls. With `exact`, decimals count as fractions."""
        key = (None if truncate is None else truncation.read_order(truncate), exact)
        if key not in self._compiled:
            used = self._usage()
            used = {name: _exact(expr) for name, expr in used.items()} if exact else used
            variant = self._variant(*key)
            self._compiled[key] = Compiled(variant, self.box, used, truncated=bool(truncate))
        return self._compiled[key]

    def _usage(self) -> dict[str, sp.Expr]:
        model = self.declaration
        stated = sp.Tuple(model.objective, *model.constraints)
        return {name: usage(stated, phase) for name, phase in model.phases.items()}

    def _variant(self, truncate: int | None, exact: bool) -> Declaration:
        model = self.declaration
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
        return {**vars(self), "box": dict(self.box), "_compiled": {}}

    def __repr__(self) -> str:
        model = self.declaration
        ranges = (
            f"{s}: {'integer ' * bool(span.step)}({brief(span.lo)}, {brief(span.hi)})"
            for s, span in self.box.items()
        )
        lines = [
            f"Model that {'maximizes' if model.maximize else 'minimizes'} over {', '.join(ranges)}",
            *(f"  subject to {brief(constraint)}" for constraint in model.constraints),
            *(
                f"  {name}: {brief(p.start)} to {brief(p.end)}, rate {brief(p.rate)}"
                for name, p in model.phases.items()
            ),
            *([f"  parameters: {', '.join(map(str, self.parameters))}"] if self.parameters else []),
        ]
        return "\n".join(lines)


def _exact(expr: sp.Expr) -> sp.Expr:
    return expr.xreplace({number: decimal(number) for number in expr.atoms(sp.Float)})
