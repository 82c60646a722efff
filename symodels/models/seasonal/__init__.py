"""Abdul and Murata: one production run that covers a season, with no shortages."""

from symodels.models.seasonal.problem import SeasonalEPQ

__all__ = ["SeasonalEPQ"]
