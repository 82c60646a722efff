"""Solve one problem for each row of a table."""

from symodels.analysis.batch.plans import Plans
from symodels.analysis.batch.solving import solve_many

__all__ = ["Plans", "solve_many"]
