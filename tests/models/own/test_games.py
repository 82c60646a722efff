"""Leaders and followers, on games whose optima can be worked out by hand."""

import pickle

import pytest
import sympy as sp

from symodels import Fuzzy, InputError, Model
from symodels.models.own.uncertain import Random
from symodels.symbolic.chance import Mean

x, y, z, a = sp.symbols("x y z a", real=True)
n = sp.Symbol("n", integer=True)
LONG = pytest.mark.long


def game(lead, over, follow, theirs, limits=(), their_limits=()):
    follower = Model(minimize=follow, over=theirs, subject_to=their_limits)
    return Model(minimize=lead, over=over, subject_to=limits, follower=follower)


def chain():
    """A maker with the cost 10 sets the price x; a retailer sets y and sells a - 4*y."""
    follower = Model(maximize=(y - x) * (a - 4 * y), over={y: (10, 60)})
    return Model(maximize=(x - 10) * (a - 4 * y), over={x: (10, 45)}, follower=follower)


def test_double_marginalisation():
    result = pickle.loads(pickle.dumps(chain().solve({a: 200}, certify=True)))
    assert result.status == "optimal" and not result.warnings
    assert (result.value, result.follower_value) == pytest.approx((800, 400))
    assert result.to_dict()["decisions"] == pytest.approx({"x": 30, "y": 40})
    assert result.reply_slopes["y"]["x"] == pytest.approx(0.5)
    assert "leader's favourite" in repr(result)
    assert not result.certificate["proved"] and "follower" in result.certificate["reason"]
    assert result.problem.evaluate({x: 20}) == pytest.approx(10 * (200 - 4 * 35))
    slopes = result.problem.elasticities().loc["a"]
    assert slopes.to_dict() == pytest.approx(
        {"value": 2.5, "x": 5 / 6, "y": 15 / 16, "follower_value": 2.5}
    )


def test_the_reply_is_the_global_optimum_and_no_mere_root():
    # The leader would like the valley, near y = 1, which is the deeper only for x < 1.
    result = game(
        (x - 2) ** 2 + (y - 1) ** 2,
        {x: (-3, 3)},
        -x * sp.exp(-((y + 1) ** 2)) - sp.exp(-((y - 1) ** 2)),
        {y: (-2, 2)},
    ).solve()
    assert result.status == "optimal"
    assert result.decisions[x] == pytest.approx(1)
    assert result.decisions[y] == pytest.approx(float(sp.nsolve(sp.tanh(2 * y) - y, 1)))
    assert any("equally good" in warning for warning in result.warnings)


TAKES_PART = (x - 50 + y / 4) * y + sp.Piecewise((400, y > 0), (0, True))
CASES = {
    "constraint": (
        (
            x**2 + (y - 10) ** 2,
            {x: (0, 15)},
            (x + 2 * y - 30) ** 2,
            {y: (0, 20)},
            [y <= x],
            [x + y <= 20],
        ),
        100,
        [10, 10],
    ),
    "corner of the reply": (
        ((x - 2) ** 2 + (y - 5) ** 2, {x: (0, 10)}, (y - x) ** 2, {y: (0, 3)}),
        5,
        [3, 3],
    ),
    "whole reply": (
        ((x - 2.2) ** 2 + 3 * (n - 1) ** 2, {x: (0, 9)}, (n - x) ** 2, {n: (0, 8)}),
        0.49,
        [1.5, 1],
    ),
    "whole plan": (
        ((n - 2.2) ** 2 + 3 * (y - 4) ** 2, {n: (0, 30)}, (y - n) ** 2 + y, {y: (0, 50)}),
        3.99,
        [4, 3.5],
    ),
    "bound set by the leader": (
        ((x - 3) ** 2 + (y - 1) ** 2, {x: (0, 5)}, (y - 4) ** 2, {y: (0, x)}),
        2,
        [2, 2],
    ),
    "taking part": (((10 - x) * y, {x: (10, 45)}, TAKES_PART, {y: (0, 200)}), -800, [30, 40]),
    "linear": (
        (
            x - 4 * y,
            {x: (0, 10)},
            y,
            {y: (0, 10)},
            (),
            [x + y >= 3, y <= 2 * x, 2 * x + y <= 12, 3 * x - 2 * y <= 4],
        ),
        -12,
        [4, 4],
    ),
    "indifferent": (
        ((x - 1) ** 2 + (y - 3) ** 2, {x: (0, 5)}, (y + z - x - 4) ** 2, {y: (0, 9), z: (0, 9)}),
        0,
        [1, 3, 2],
    ),
    "kink": (
        ((x - 3) ** 2 + (y - 1) ** 2, {x: (0, 9)}, (y - x) ** 2 + 4 * sp.Abs(y - 2), {y: (-9, 9)}),
        1,
        [3, 2],
    ),
    "equation": (
        (
            (x - 3) ** 2 + 3 * z,
            {x: (0, 5)},
            y**2 + 2 * z**2,
            {y: (-9, 9), z: (-9, 9)},
            (),
            [sp.Eq(y + z, x)],
        ),
        2.75,
        [2.5, 5 / 3, 5 / 6],
    ),
    "always tied": (
        ((x - 3) ** 2 + y, {x: (1, 5)}, (y**2 - x**2) ** 2, {y: (-9, 9)}),
        -3.25,
        [3.5, -3.5],
    ),
}


@pytest.mark.parametrize(
    "name", [*list(CASES)[:5], *(pytest.param(c, marks=LONG) for c in list(CASES)[5:])]
)
def test_known_games(name):
    parts, value, decisions = CASES[name]
    result = game(*parts).solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(value, abs=1e-8)
    assert [*result.decisions.values()] == pytest.approx(decisions)


@LONG
def test_games_with_random_and_fuzzy_parameters():
    follower = Model(maximize=Mean(10 * sp.Min(y, a)) - x * y, over={y: (0, 200)})
    model = Model(maximize=(x - 3) * y, over={x: (3, 10)}, follower=follower)
    assert model.solve({a: Random("uniform", 0, 100)}).value == pytest.approx(122.5)
    assert chain().solve({a: Fuzzy(180, 200, 240)}).value == pytest.approx(
        chain().solve({a: 205}).value
    )


@pytest.mark.parametrize(
    ("parts", "status", "cause"),
    [
        (((x - 4) ** 2 - y, {x: (0, 9)}, (y - x) ** 2, {y: (0, 3)}), "at_bound", "follower"),
        ((x + y, {x: (0, 1)}, -y * x - y, {y: (0, None)}), "unbounded", "no best reply"),
        ((-x - y, {x: (0, None)}, (y - x) ** 2, {y: (0, None)}), "unbounded", "x grows"),
        ((x + y, {x: (0, 1)}, (y - x) ** 2, {y: (0, 5)}, [y >= 3]), "infeasible", "leader's"),
    ],
)
def test_games_without_a_free_optimum(parts, status, cause):
    result = game(*parts).solve()
    assert result.status == status and cause in result.message


def test_mistakes_are_named():
    with pytest.raises(InputError, match="both the leader and the follower"):
        game(x, {x: (0, 1)}, x, {x: (0, 1)})
    with pytest.raises(InputError, match="two levels"):
        Model(minimize=z * x, over={z: (0, 1)}, follower=chain())
    with pytest.raises(InputError, match="y is a decision"):
        chain().solve({a: 200, y: 3})


def test_a_plan_is_priced_under_the_reply_to_fuzzy_demand():
    assert chain().evaluate({a: Fuzzy(180, 200, 240), x: 20}) == pytest.approx(10 * (205 - 80) / 2)
