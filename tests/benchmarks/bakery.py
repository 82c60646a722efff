"""Plans from `fit` and `vmi` against simple rules, on daily sales that the fit has not seen.

    python tests/benchmarks/bakery.py SALES.csv [--share 0.8] [--weeks 14] [--half-life 8]

The file has the columns date, store and demand, and a row for every store and day. The first
`--share` of its whole weeks is fitted, and the next `--weeks` are played by `VMI.replay`.
Each figure is the mean cost of a week, added over the stores.
"""

import argparse
import warnings
from functools import cache

import numpy as np
import pandas as pd

import symodels as sm

HOLDING, STOCKOUT = 1, 7
#: What becomes of leftovers: the share that spoils each night, and whether a week hands them on.
SETTINGS = {"cleared on Sunday": (0, False), "kept": (0, True), "thrown away nightly": (1, False)}


def read(path):
    """A row for each day of the whole weeks, and a column for each store."""
    table = pd.read_csv(path, parse_dates=["date"])
    days = table.pivot(index="date", columns="store", values="demand").asfreq("D")
    days = days.iloc[-days.index[0].day_of_week % 7 :]
    return days.iloc[: len(days) // 7 * 7]


def fitted(days, **options):
    """Each store's means and deviations, as keys of a problem."""
    with warnings.catch_warnings(action="ignore"):
        table = sm.fit(days.stack().rename("demand").reset_index(), by="store", **options)
    means, deviations = (table.filter(like=name).to_numpy() for name in ("mean_", "sd_"))
    return {
        store: {"mean_demand": mean.tolist(), "sd_demand": sd.tolist()}
        for store, mean, sd in zip(table["id"], means, deviations, strict=True)
    }


@cache
def solved(problem):
    return problem.solve().schedule.delivery.to_numpy()


def optimal(problem, past):
    return solved(problem)


def less_stock(deliveries, stock):
    """A simple rule's deliveries, with the first ones cut by what is on hand."""
    return np.diff((np.cumsum(deliveries) - stock).clip(0), prepend=0)


def weekday_mean(problem, past):
    return less_stock(past.reshape(-1, 7).mean(axis=0), problem.initial_stock)


def fitted_mean(problem, past):
    return less_stock(problem.mean_demand, problem.initial_stock)


def quantile(problem, past, weeks=0):
    """The newsvendor's quantile of each weekday's sales, of all weeks or of the last ones."""
    found = np.quantile(past.reshape(-1, 7)[-weeks:], STOCKOUT / (STOCKOUT + HOLDING), axis=0)
    return less_stock(found, problem.initial_stock)


def cost(days, first, weeks, fit, rule, setting, weekly):
    """The cost on the real days, and the cost that the fit expected.

    With `weekly`, each week is fitted to all earlier days and planned from the stock on hand.
    """
    (decay, carry), real, expected = setting, 0.0, 0.0
    for store in days:
        sales, stock = days[store].to_numpy(), 0.0
        for week in range(first, first + weeks) if weekly else [first]:
            problem = sm.VMI(
                **fit(week)[store],
                distribution="gamma",
                holding_cost=HOLDING,
                stockout_cost=STOCKOUT,
                decay=decay,
                initial_stock=stock,
            )
            plan, length = rule(problem, sales[: 7 * week]), 1 if weekly else weeks
            played = problem.replay(sales[7 * week : 7 * (week + length)], plan, carry=carry)
            real, stock = real + played.total, played.stock * carry
            if rule is optimal and not weekly:
                expected += problem.evaluate(plan) * length
    return real / weeks, expected / weeks


def replanned(days, first, weeks, fit):
    """The cost when the first fit stays, and each week is solved from the stock on hand."""
    costs = {"distribution": "gamma", "holding_cost": HOLDING, "stockout_cost": STOCKOUT}
    played = days.iloc[7 * first : 7 * (first + weeks)]
    return sum(sm.VMI(**fit(first)[s], **costs).replay(played[s], replan=True).cost for s in days)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path")
    parser.add_argument("--share", type=float, default=0.8)
    parser.add_argument("--weeks", type=int, default=14)
    parser.add_argument("--half-life", type=float, default=8)
    parser.add_argument("--once", action="store_true", help="leave out the slower weekly plans")
    given = parser.parse_args()
    days = read(given.path)
    first = int(given.share * len(days) / 7)
    weeks = min(given.weeks, len(days) // 7 - first)
    before, after = days.iloc[: 7 * first], days.iloc[7 * first : 7 * (first + weeks)]
    change = after.sum(axis=1).mean() / before.sum(axis=1).mean() - 1
    print(
        f"{first} weeks fitted, {weeks} played from {after.index[0]:%Y-%m-%d}: sales {change:+.1%}"
    )

    def fit(**options):
        return cache(lambda week: fitted(days.iloc[: 7 * week], **options))

    plain, recent = fit(), fit(holidays="skip", half_life=given.half_life)
    for name, weeks_known in (
        ("once", [first] * weeks),
        ("each week", range(first, first + weeks)),
    ):
        level = np.mean(
            [sum(sum(k["mean_demand"]) for k in recent(w).values()) for w in weeks_known]
        )
        print(
            f"against the recent means, fitted {name}: {after.sum().sum() / weeks / level - 1:+.1%}"
        )
    mends = f"--holidays skip --half-life {given.half_life:g}"
    rules = {
        "vmi": (plain, optimal),
        "vmi, --holidays skip": (fit(holidays="skip"), optimal),
        f"vmi, {mends}": (recent, optimal),
        "weekday mean": (plain, weekday_mean),
        f"weekday mean, {mends}": (recent, fitted_mean),
        "quantile of all weeks": (plain, quantile),
        "quantile of the last 12": (plain, lambda problem, past: quantile(problem, past, 12)),
    }
    hindsight = cache(lambda week: fitted(after, holidays="skip"))
    tables = {False: rules | {"vmi, fitted to the played weeks": (hindsight, optimal)}}
    if not given.once:
        tables[True] = {
            name: r for name, r in rules.items() if r[0] is recent or r[1] is not optimal
        }
    for weekly, rows in tables.items():
        print(f"\n| Planned {'each week' if weekly else 'once'} | {' | '.join(SETTINGS)} |")
        for name, (fitting, rule) in rows.items():
            costs = [cost(days, first, weeks, fitting, rule, s, weekly) for s in SETTINGS.values()]
            cells = [f"{real:,.0f}" + f" ({hoped:,.0f})" * bool(hoped) for real, hoped in costs]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
    if not given.once:
        print(f"\nvmi, plain fit, replan=True: {replanned(days, first, weeks, plain):,.0f}")


if __name__ == "__main__":
    main()
