"""Abdul and Murata (2011): two production runs around a shortage, at present worth."""

from symodels.models.discounted.problem import DiscountedEPQ

__all__ = ["DiscountedEPQ"]
