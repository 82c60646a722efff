"""A model of the user's own, made of the same phases as the built-in ones."""

from symodels.models.own.model import Model
from symodels.models.own.result import ModelResult

__all__ = ["Model", "ModelResult"]
