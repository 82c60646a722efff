"""Check formulas, inequalities, shapes and printed solutions of a model of your own."""

from symodels.models.own.claims.formulas import check_formula, check_inequality
from symodels.models.own.claims.shape import check_convexity
from symodels.models.own.claims.solution import check_solution

__all__ = ["check_convexity", "check_formula", "check_inequality", "check_solution"]
