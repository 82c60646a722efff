"""The best way to round each delivery up or down."""

from __future__ import annotations

import numpy as np

from symodels.models.vmi.patterns import subsets
from symodels.models.vmi.week import Assessment, Week
from symodels.numeric.runtime import Array

#: How many roundings are priced exactly: at first, and where the quadratic model proves poor.
_SHORTLISTS = (6, 512)


def whole_units(week: Week, plans: Array, outcome: Assessment) -> tuple[Array, Array]:
    """Each retailer's whole-number plan, and its cost with the visits.

    The cost's quadratic model ranks all the roundings, and the best are priced exactly.
    """
    r = week.retailers
    floor = np.floor(plans)
    varied = np.flatnonzero((plans > floor).any(axis=0))
    ups = np.zeros((2 ** len(varied), r.days))
    ups[:, varied] = subsets(len(varied))
    options = floor[:, None] + ups
    step = options - plans[:, None]
    fees = ((options > 0) @ r.visit_cost[..., None])[..., 0]
    fees += ~options.any(axis=2) * r.visit_cost.min(axis=1, keepdims=True)
    rise = ((step @ outcome.hessian / 2 + outcome.gradient[:, None]) * step).sum(axis=2)
    model = np.where((step < 1).all(axis=2), outcome.cost[:, None] + fees + rise, np.inf)
    ranked = np.argsort(model, axis=1, kind="stable")
    model = np.take_along_axis(model, ranked, axis=1)

    exact, doubtful, done = np.full(model.shape, np.inf), np.ones(len(r), bool), 0
    for count in _SHORTLISTS:
        items, ranks = np.nonzero(np.isfinite(model[:, done:count]) & doubtful[:, None])
        if not len(items):
            break
        ranks, done = ranks + done, count
        chosen = items, ranked[items, ranks]
        exact[items, ranks] = week.assess(items, options[chosen]).cost + fees[chosen]
        misfit = np.zeros(len(r))
        np.maximum.at(misfit, items, np.abs(exact[items, ranks] - model[items, ranks]))
        runner_up = model[:, count:].min(axis=1, initial=np.inf)
        doubtful = runner_up - 10 * misfit < exact.min(axis=1)
    everyone, best = np.arange(len(r)), exact.argmin(axis=1)
    return options[everyone, ranked[everyone, best]], exact[everyone, best]
