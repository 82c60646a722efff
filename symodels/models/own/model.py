"""`Model`: an objective built from phases, with its decisions and constraints."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from symodels.errors import AccuracyWarning, InputError, excerpt, suggestion
from symodels.models.own import reading, solving
from symodels.models.own.compiled import Compiled, kernel
from symodels.models.own.mesh import peaks
from symodels.models.own.phases import recover, usage
from symodels.models.own.result import BySymbol, ModelResult
from symodels.numeric.checks import holds
from symodels.numeric.precise import MAX_DIGITS, Careful
from symodels.numeric.runtime import FINEST_LEVEL, Array, Rule
from symodels.numeric.script import script
from symodels.symbolic import truncation
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.derivation import Derivation
from symodels.symbolic.phase import Phase, brief, expression, t

if TYPE_CHECKING:
    import pandas as pd

    from symodels.analysis.sensitivity.frame import Sensitivity

Given = Mapping[Any, Any] | None
_NO_MESH = np.empty(0)


class Model:
    """An inventory model of your own.

    Parameters
    ----------
    minimize, maximize : expression
        The cost or the profit. Give exactly one. It may hold `sympy.Piecewise`, `Min` and `Max`.
    over : dict
        Each decision's ``(lower, upper)``, where None is no bound. A ``range``, or a symbol
        declared with ``integer=True``, makes an integer decision.
    subject_to : list of relations, optional
        Inequalities and `sympy.Eq`. No phase may end before it starts; that is implied.
    outputs : dict of str to expression, optional
        Other figures to report, such as the order quantity.
    phases : list of Phase, optional
        Needed only for phases that the expressions no longer lead back to, as after ``doit``.

    Attributes
    ----------
    declaration : Declaration
        The model in the form that the built-in ones are written in.
    box : mapping of symbol to Range
    parameters : tuple of symbols
        Those that `solve` needs values for.

    Examples
    --------
    >>> import sympy as sp
    >>> from symodels import Model, Phase, level
    >>> T, h = sp.symbols("T h", positive=True)
    >>> stock = Phase(0, T, rate=-100, end_level=0)
    >>> model = Model(minimize=(200 + h*stock.integral(level)) / T, over={T: (0, 10)})
    >>> result = model.solve({h: 4})
    >>> result.status, round(result.value, 9), round(result.decisions[T], 9)
    ('optimal', 400.0, 1.0)
    """

    def __init__(
        self,
        *,
        minimize: Any = None,
        maximize: Any = None,
        over: Mapping[Any, Any] | None = None,
        subject_to: Any = (),
        outputs: Mapping[str, Any] | None = None,
        phases: Sequence[Phase] | None = None,
    ) -> None:
        if (minimize is None) == (maximize is None):
            raise InputError("a model has one objective: give either minimize or maximize.")
        objective = expression(maximize if minimize is None else minimize, "the objective")
        constraints = reading.read_constraints(subject_to)
        if not isinstance(outputs, Mapping | None):
            raise InputError(f"outputs must map names to expressions, not {excerpt(outputs)}.")
        figures = {str(n): expression(e, f"the output {n}") for n, e in (outputs or {}).items()}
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

    def solve(
        self, values: Given = None, *, truncate: int | None = None, digits: int | None = None
    ) -> ModelResult:
        """Search the whole box for the optimum, and check it.

        Parameters
        ----------
        values : dict, optional
            The number of each parameter, by symbol or by name. New numbers compile nothing.
        truncate : int, optional
            Solve the approximation in which the series of each integrating factor ends at this
            degree, as many papers do.
        digits : int, optional
            Refine the optimum with mpmath. The result then holds SymPy floats.
        """
        if digits is not None and not (
            isinstance(digits, numbers.Integral) and 0 < digits <= MAX_DIGITS
        ):
            raise InputError(f"digits must be from 1 to {MAX_DIGITS}, not {excerpt(digits)}.")
        result = self._solve(values, truncate, digits)
        if result.status == "inaccurate":
            warnings.warn(str(result.message), AccuracyWarning, stacklevel=2)
        return result

    def _solve(self, values: Given, truncate: int | None, digits: int | None = None) -> ModelResult:
        given, unused = reading.read_values(values, self._symbols)
        for symbol in given.keys() & self.box.keys():
            raise InputError(
                f"{symbol} is a decision, so it takes no value. To fix it, give it a range of one "
                "number in over; to price a plan, use evaluate."
            )
        compiled = self.compiled(truncate, exact=bool(digits))
        reading.require_values(self.parameters, given, unused)
        result = solving.solve(compiled, given)
        notes = (
            [f"The model has no {reading.listed(unused)}, so that was ignored."] if unused else []
        )
        parameters = BySymbol({symbol: float(value) for symbol, value in given.items()})
        notes += [truncation.note(truncate)] if truncate else []
        result = replace(
            result,
            model=self,
            truncate=truncate,
            parameters=parameters,
            warnings=[*result.warnings, *notes],
        )
        if result.value is None:
            return result
        outputs = {name: result.evaluate(e) for name, e in compiled.declaration.outputs.items()}
        result = replace(result, outputs=outputs)
        if digits and result.status != "inaccurate":
            return solving.refined(compiled, result, given, digits)
        return result

    def evaluate(self, values: Given, *, truncate: int | None = None) -> float:
        """The objective for a plan of your own. `values` has the decisions and the parameters."""
        given, unused = reading.read_values(values, self._symbols)
        compiled = self.compiled(truncate)
        reading.require_values(self.declaration.objective.free_symbols, given, unused)
        named = {symbol.name: float(value) for symbol, value in given.items()}
        with np.errstate(all="ignore"):
            return self._number(compiled.declaration.objective, named, peaks(compiled, named))

    @staticmethod
    def _number(expr: sp.Expr, values: Mapping[str, float], mesh: Array = _NO_MESH) -> float:
        """An expression's value, with the quadrature refined until it settles."""
        reading.require_computable(expr, ())
        compiled = kernel(expr)
        function = Careful(compiled.expressions)
        last = function(values, Rule(1, mesh))[0]
        for level in range(2, FINEST_LEVEL + 1 if compiled.depth < 3 else 4):
            value = function(values, Rule(level, mesh))[0]
            if holds("quadrature_error", abs(value - last) / max(abs(value), 1e-3)):
                break
            last = value
        else:
            if np.isfinite(value):
                message = f"The integrals of {brief(expr)} did not settle."
                warnings.warn(message, AccuracyWarning, stacklevel=3)
        return float(value)

    def derive(self, *, truncate: int | None = None) -> Derivation:
        """The ODEs, levels, objective, gradient, optimality conditions and Hessian."""
        model = self._variant(truncate, False)
        name = next(n for n in _names("TP" if model.maximize else "TC") if n not in self._symbols)
        integers = [symbol for symbol, span in self.box.items() if span.step]
        notes = [f"Derivatives hold {reading.listed(integers)} fixed."] if integers else []
        notes += [truncation.note(truncate)] if truncate else []
        return Derivation(model, name=name, note=" ".join(notes))

    def sensitivity(
        self,
        values: Given = None,
        vary: Any = None,
        by: float | Iterable[float] = (-50, -25, 25, 50),
        *,
        truncate: int | None = None,
    ) -> Sensitivity:
        """Solve again with each parameter changed in turn.

        Parameters
        ----------
        values : dict
            The base values, as for `solve`.
        vary : symbol, name or list of them, optional
            By default every parameter.
        by : numbers
            The changes, in percent.

        Returns
        -------
        Sensitivity
            A DataFrame, with ``elasticities`` and ``tornado()``.
        """
        from symodels.analysis.sensitivity import tabulate
        from symodels.analysis.sensitivity.own import subject

        return tabulate(subject(self, self.solve(values, truncate=truncate)), vary, by)

    def elasticities(self, values: Given = None, vary: Any = None) -> pd.DataFrame:
        """The percent that each figure of the optimum moves per percent of each parameter."""
        from symodels.analysis.sensitivity import Study
        from symodels.analysis.sensitivity.frame import elasticity_table
        from symodels.analysis.sensitivity.own import subject

        study = Study(subject(self, self.solve(values)), vary)
        if not study.elasticities:
            raise InputError(f"there is no optimum to differentiate. {study.base.message}")
        return elasticity_table(study)

    def source(self, *, truncate: int | None = None) -> str:
        """A Python module of NumPy functions: the objective, the constraints and derivatives."""
        return script(self.derive(truncate=truncate))

    def compiled(self, truncate: int | None = None, *, exact: bool = False) -> Compiled:
        """The functions that the search calls. With `exact`, decimals count as fractions."""
        key = (None if truncate is None else truncation.read_order(truncate), exact)
        if key not in self._compiled:
            model = self.declaration
            stated = sp.Tuple(model.objective, *model.constraints)
            used = {name: usage(stated, phase) for name, phase in model.phases.items()}
            used = {name: _exact(expr) for name, expr in used.items()} if exact else used
            variant = self._variant(*key)
            self._compiled[key] = Compiled(variant, self.box, used, truncated=bool(truncate))
        return self._compiled[key]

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

    def _repr_markdown_(self) -> str:
        from symodels.report.inputs import model_markdown

        return model_markdown(self)


def _exact(expr: sp.Expr) -> sp.Expr:
    return expr.xreplace({number: solving.decimal(number) for number in expr.atoms(sp.Float)})


def _names(stem: str) -> Iterable[str]:
    return (stem + "U" * extra for extra in range(100))
