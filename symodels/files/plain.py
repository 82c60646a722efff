"""Values as JSON can hold them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp


def to_json(value: Any) -> Any:
    """Plain Python values that JSON can hold, with None for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float | sp.Float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(name): to_json(item) for name, item in value.items()}
    return [to_json(item) for item in value] if isinstance(value, list | tuple) else value
