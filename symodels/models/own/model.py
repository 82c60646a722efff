"""`Model`: an objective built from phases, with its decisions and constraints."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from symodels.analysis.study import Study
from symodels.derivation.formulas import Derivation
from symodels.errors import InputError
from symodels.models.own import reading, treating
from symodels.models.own.display import model_markdown
from symodels.models.own.explaining import explained
from symodels.models.own.problem import ModelProblem
from symodels.models.own.result import ModelResult
from symodels.models.own.statement import Given, Statement

if TYPE_CHECKING:
    import pandas as pd

    from symodels.core.sensitivity import Sensitivity


class Model(Statement):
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
    define : dict of str to expression, optional
        Names for parts of the expressions, which derivations and messages then use.
    phases : list of Phase, optional
        Needed only for phases that the expressions no longer lead back to, as after ``doit``.
    defuzzify : {"signed-distance", "graded-mean", "centroid"}
        How an expression becomes one number when a parameter's value is a `Fuzzy`.
    cuts : {"exact", "linear"}
        Whether its extremes are found at every level of membership, or only at 0 and 1.
    follower : Model, optional
        A second player, who sees this model's decisions and then makes its own.
    random : dict, optional
        Distributions by symbol, as model files give them. In Python, write `sympy.stats`
        variables and ``Expectation`` into the expressions instead.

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

    def solve(
        self,
        values: Given = None,
        *,
        truncate: int | None = None,
        digits: int | None = None,
        certify: bool | float = False,
    ) -> ModelResult:
        """Search the whole box for the optimum, and check it.

        Parameters
        ----------
        values : dict, optional
            The number or the `Fuzzy` of each parameter, by symbol or by name. New numbers
            compile nothing.
        truncate : int, optional
            Solve the approximation in which the series of each integrating factor ends at this
            degree, as many papers do.
        digits : int, optional
            Refine the optimum with mpmath. The result then holds SymPy floats.
        certify : bool or float, optional
            Prove the optimum global by interval branch and bound, within 30 s or within this many
            seconds. The result then has a `certificate`, and holds any better point that was found.
        """
        given, unused = reading.read_values(values, self.symbols, uncertain=True)
        problem = self.bind(given)
        reading.require_values(self.parameters, given, unused)
        result = problem.solve(digits=digits, truncate=truncate, certify=certify)
        if unused:
            result.warnings.append(
                f"The model has no {reading.listed(unused)}, so that was ignored."
            )
        return result

    def bind(self, values: Given = None) -> ModelProblem:
        """The model with numbers for some or all of its parameters, as a problem like any other."""
        given, _ = reading.read_values(values, self.symbols, uncertain=True)
        given = {x: law for x, law in self.random.items() if law.is_numeric} | given
        named = {symbol.name: given[symbol] for symbol in sorted(given, key=str)}
        return ModelProblem(statement=self, parameters=named)

    def evaluate(self, values: Given, *, truncate: int | None = None) -> float:
        """The objective for a plan of your own. `values` has the decisions and the parameters.

        A follower gives its best reply, unless `values` has its decisions too.
        """
        return treating.evaluate(self, values, truncate)

    def derive(
        self,
        case: str | int | None = None,
        *,
        truncate: int | None = None,
        values: Given = None,
    ) -> Derivation:
        """The ODEs, levels, objective, gradient, optimality conditions and Hessian.

        `values` are printed with it, and say which parameters are fuzzy.
        """
        return explained(self, case, truncate, values)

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
        from symodels.core.sensitivity import Sensitivity  # pandas is slow to import

        return Sensitivity.of(Study(self._varied(values), vary, by, truncate))

    def elasticities(self, values: Given = None, vary: Any = None) -> pd.DataFrame:
        """The percent that each figure of the optimum moves per percent of each parameter."""
        return self._varied(values).elasticities(vary)

    def _varied(self, values: Given) -> ModelProblem:
        if not (self.parameters or self.random):
            raise InputError(
                "the model has no parameters to vary. Write a symbol for each number of interest, "
                "and give the numbers as values."
            )
        given, unused = reading.read_values(values, self.symbols, uncertain=True)
        reading.require_values(self.parameters, given, unused)
        return self.bind(values)

    def _repr_markdown_(self) -> str:
        return model_markdown(self)
