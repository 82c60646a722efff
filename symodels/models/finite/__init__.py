"""Teng, Chang, Dye and Hung (2002): a finite horizon, with partial backlogging."""

from symodels.models.finite.problem import FiniteHorizon

__all__ = ["FiniteHorizon"]
