"""A plan on real days."""

import numpy as np
import pandas as pd
import pytest

import symodels as sm

SHOP = sm.VMI(
    mean_demand=[10, 10], holding_cost=1, stockout_cost=5, initial_stock=2, delivery_cost=[3, 4]
)
SIX_DAYS = sm.VMI(mean_demand=[10] * 6, holding_cost=1, stockout_cost=5)


def test_each_week_starts_as_the_model_assumes():
    played = SHOP.replay([8, 20, 5, 5, 30], [18, 0])
    assert played.days.end_stock.tolist() == [12, 0, 15, 10, 0]
    assert played.weeks.cost.tolist() == [3 + 12 + 40, 3 + 25, 3 + 50]
    assert (played.total, played.cost, played.fill_rate) == (136, 136 / 2.5, 1 - 18 / 68)
    assert played.standard_error == pytest.approx(13.5)
    assert played.parts == {"holding": 37 / 2.5, "stockout": 36, "delivery": 9 / 2.5}
    assert SHOP.replay([[8, 20], [5, 5]], [18, 0]).total == 83


def test_what_is_carried_spoils():
    played = SHOP.replace(decay=0.5, decay_cost=2).replay([8, 2, 5, 5], [18, 0], carry=True)
    assert played.days.end_stock.tolist() == [12, 4, 15, 2.5]
    assert (played.total, played.stock) == (6 + 2 * 33.5, 1.25)


def test_a_delivery_for_every_day():
    assert SHOP.replay([8, 20, 5, 5], [6, 20, 0, 0]).days.cost.tolist() == [3, 4, 15, 25]


def test_planning_again_starts_from_the_stock_on_hand():
    days = SHOP.replay([1, 1, 9, 9], replan=True).days
    again = SHOP.replace(initial_stock=days.end_stock[1]).solve()
    assert days.delivery.tolist() == [*SHOP.solve().columns["delivery"], *again.columns["delivery"]]
    assert days.delivery[2] < days.delivery[0]


def test_sales_drawn_from_the_model_cost_what_it_expects():
    problem = SHOP.replace(decay=0.3, decay_cost=1)
    played = problem.replay(np.random.default_rng(0).exponential(10, 20_000))
    assert abs(played.cost - problem.solve().cost) < 4 * played.standard_error


@pytest.mark.parametrize("labels", [pd.to_datetime, list])
def test_dates_find_their_weekday(labels):
    """From a Friday to a Monday, in a shop that is shut on Sundays."""
    sales = pd.Series([3, 1, 2], labels(["2024-01-08", "2024-01-05", "2024-01-06"]))
    days = SIX_DAYS.replay(sales, [1, 2, 3, 4, 5, 6]).days
    assert days[["week", "delivery", "demand"]].values.tolist() == [[1, 5, 1], [1, 6, 2], [2, 1, 3]]


@pytest.mark.parametrize(
    ("sales", "message"),
    [
        ([], "no figures"),
        ([1, None], "day 2 has no figure"),
        ([1, -2], "0 or more"),
        (["a"], "a number for each day"),
        ([[1, 2]], "of 6 days"),
        (pd.Series([1, 2], pd.to_datetime(["2024-01-01", "2024-01-03"])), "2024-01-02"),
        (pd.Series([1, 2], pd.to_datetime(["2024-01-01", "2024-01-01"])), "more than once"),
        (pd.Series([1, 2], pd.to_datetime(["2024-01-06", "2024-01-07"])), "does not fit"),
        (pd.Series([1, 2], ["1/2/2024", "2/2/2024"]), "not every label is a date"),
    ],
)
def test_sales_in_doubt_are_refused(sales, message):
    with pytest.raises(sm.InputError, match=message):
        SIX_DAYS.replay(sales, [1] * 6)
