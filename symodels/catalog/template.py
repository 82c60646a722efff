"""The problem file for a fitted demand."""

from __future__ import annotations

import textwrap

from symodels.analysis.fitting.fitted import SeasonFit
from symodels.errors import InputError, excerpt, suggestion

_MEANINGS = {
    "order_cost": "of placing one order",
    "setup_cost": "of starting one production run",
    "production": 'units made in a {per}: a number, or a formula such as "1.5*demand"',
    "holding_cost": "of keeping one unit for one {per}",
    "shortage_cost": "of owing one unit for one {per}",
    "decay": "the share of the stock that spoils in a {per}",
    "decay_cost": "of one spoilt unit",
    "unit_cost": "of one unit",
    "discount": "the interest rate for a {per}, net of inflation",
}
#: For each model, the keys that it needs and the most useful others.
_KEYS = {
    "finite-horizon": ("order_cost holding_cost", "decay unit_cost shortage_cost"),
    "rolling-eoq": ("order_cost holding_cost", "decay decay_cost shortage_cost"),
    "seasonal-epq": ("production setup_cost holding_cost", "decay decay_cost"),
    "discounted-epq": (
        "production setup_cost holding_cost shortage_cost",
        "decay unit_cost discount",
    ),
}


def required_keys(model: str) -> list[str]:
    if model not in _KEYS:
        raise InputError(f"--model: {excerpt(model)} takes no ramp. {suggestion(model, _KEYS)}")
    return _KEYS[model][0].split()


def problem_text(fit: SeasonFit, model: str) -> str:
    """The costs are comments without values, so the file cannot be solved until they are given."""

    def comment(text: str) -> list[str]:
        printable = "".join(c if c.isprintable() else " " for c in text)
        return textwrap.wrap(printable, 100, initial_indent="# ", subsequent_indent="# ")

    def blanks(names: list[str]) -> list[str]:
        return [f"# {name + ' =':22}# {_MEANINGS[name].format(per=fit.per)}" for name in names]

    needed = required_keys(model)
    lines = [
        *comment(f"Demand fitted to {fit.column}, with R-squared {fit.r_squared:.3f}."),
        *comment(f"t counts {fit.per}s from {fit.start}, and demand is per {fit.per}."),
        *(line for warning in fit.warnings for line in comment(f"Warning: {warning}")),
        f'model = "{model}"',
        f'demand = "{fit.demand}"',
        f"{'until' if model == 'rolling-eoq' else 'horizon'} = {fit.horizon:.12g}",
        "",
        "# Fill these in: remove the first # and put a number after the = sign.",
        *comment(
            f"A unit is what {fit.column} counts. If that is money, it is stock that sells for 1."
        ),
        *blanks(needed),
        "",
        "# Optional:",
        *blanks(_KEYS[model][1].split()),
    ]
    return "\n".join(lines) + "\n"
