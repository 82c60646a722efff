"""A model as its author wrote it, before any name is replaced by its formula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy as sp


class WrittenPhase(NamedTuple):
    """A phase's ODE. The level is `known` at the start if `forward`, and else at the end."""

    start: sp.Expr
    end: sp.Expr
    rate: sp.Expr
    known: sp.Expr
    forward: bool


@dataclass(frozen=True, eq=False)
class Written:
    """Formulas in which names still stand for what they define.

    A name is ``Symbol(name)``, or ``Function(name)(time)`` if its formula holds `t`. A phase's
    level is ``Function(phase)(time)``.

    Attributes
    ----------
    objective : expression
    constraints : tuple of relations
        In the order of the declaration's, which may go on with those that bounds imply.
    names : mapping of str to expression
        The definitions and the outputs, in any order.
    phases : mapping of str to WrittenPhase
    """

    objective: sp.Expr
    constraints: tuple[sp.Rel, ...] = ()
    names: Mapping[str, sp.Expr] = field(default_factory=dict)
    phases: Mapping[str, WrittenPhase] = field(default_factory=dict)
