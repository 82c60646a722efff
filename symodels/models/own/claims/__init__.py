"""Check formulas, convexity and printed solutions of a model of your own."""

from symodels.models.own.claims.formulas import check_convexity, check_formula
from symodels.models.own.claims.solution import check_solution

__all__ = ["check_convexity", "check_formula", "check_solution"]
