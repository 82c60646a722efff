"""Abdul and Murata (2011): one cycle after another, with no known horizon."""

from symodels.models.rolling.problem import RollingEOQ

__all__ = ["RollingEOQ"]
