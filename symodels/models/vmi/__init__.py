"""Vendor-managed inventory: a week's deliveries, fixed in advance, under random demand."""

from symodels.models.vmi.problem import VMI

__all__ = ["VMI"]
