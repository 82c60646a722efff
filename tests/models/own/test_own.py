"""Users' own models: the gallery, the docs, and what a result offers."""

import json
import math
import pickle
import re
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy.optimize import minimize_scalar

from symodels import AccuracyWarning, InputError, Model, Phase, level, t
from symodels.numeric import precise

from support import integrate

DOCS = Path(__file__).parents[3] / "docs"
t1, T, theta, W, b = sp.symbols("t1 T theta W b", positive=True)
n = sp.Symbol("n", integer=True)
STOCK = Phase(0, t1, rate=-100 - theta * level, end_level=0)
SHORT = Phase(t1, T, rate=-100, start_level=0)
COST = (200 + 2 * STOCK.integral(level) - 10 * SHORT.integral(level)) / T
BOX = {t1: (0, 10), T: (0, 10)}
MODEL = Model(minimize=COST, over=BOX, subject_to=[t1 <= T])
#: The EOQ with backorders, which is the optimum without decay.
BEST_T, BEST_COST = math.sqrt(2 * 200 * 12 / 2000), math.sqrt(2 * 200 * 100 * 20 / 12)


def blocks(page):
    return re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def least(f, lo, hi):
    found = minimize_scalar(f, bounds=(lo, hi), method="bounded", options={"xatol": 1e-10})
    return found.x, found.fun


GALLERY = [
    {"result": ({"p": 8.211162, "T": 3.723825}, 104.126866)},
    {"result": ({"T": 0.229420}, 1411.897125), "longer": ({"T": 0.222692}, 712.526478)},
    {"result": ({"T": 0.690752, "x": 210.0223}, 1019.324395)},
    {"result": ({"t1": 0.374951, "T": 0.605716}, 747.347921)},
    {"result": ({"p": 36.197816, "t1": 1.929917, "T": 2.240690}, 677.468445)},
]


@pytest.mark.parametrize("index", range(len(GALLERY)))
def test_the_gallery_reaches_the_optima_of_a_separate_solver(index):
    code, names = blocks("gallery.md")[index], {}
    exec(code, names)
    assert len([line for line in code.splitlines() if line]) <= 20
    for name, (decisions, value) in GALLERY[index].items():
        result = names[name]
        assert (result.status, result.warnings) == ("optimal", [])
        assert result.value == pytest.approx(value, rel=1e-8)
        assert result.to_dict()["decisions"] == pytest.approx(decisions, rel=1e-5)
    assert "Hessian" in names["model"].derive().latex()


def test_the_manual_runs():
    names = {}
    for code in blocks("own-model.md"):
        exec(code, names)
    assert names["result"].status == "optimal"


@pytest.mark.parametrize(
    ("cost", "box", "values"),
    [
        (COST, BOX, {theta: 0}),
        (COST, {t1: (0, T), "T": (0, None)}, {"theta": 1e-13}),
        (COST, {t1: (0, 1e8), T: (0, 1e8)}, {theta: 1e-13}),
        (COST, {t1: (0, W), T: (0, 2 * W)}, {theta: 0, W: 5}),
        (COST.subs(theta, 0), BOX, None),
        (COST.doit(), BOX, {theta: 1e-13}),
    ],
    ids=["plain", "linked", "wide", "parameters", "subs", "cancelling"],
)
def test_however_it_is_written_the_optimum_is_the_textbook_one(cost, box, values):
    result = Model(minimize=cost, over=box).solve(values)
    assert (result.status, result.warnings) == ("optimal", [])
    assert result.value == pytest.approx(BEST_COST, rel=1e-11)
    assert result.decisions[T] == result.decisions["T"] == pytest.approx(BEST_T, rel=1e-10)


@pytest.mark.parametrize("change", [sp.Basic.subs, sp.Basic.xreplace])
def test_phases_follow_a_substitution(change):
    derived = Model(minimize=change(COST, {theta: sp.S(3)}), over=BOX).derive()
    stock = derived.odes[0].lhs.expr
    assert [ode.rhs for ode in derived.odes] == [-100 - 3 * stock, -100]


def test_closed_integrals_need_their_phases_for_a_plot():
    closed = COST.subs(theta, 0).doit()
    with pytest.raises(InputError, match="phases="):
        Model(minimize=closed, over=BOX).solve().levels()
    levels = Model(minimize=closed, over=BOX, phases=[SHORT]).solve().levels()
    assert levels.level.min() == pytest.approx(-100 * BEST_T / 6)


@pytest.mark.parametrize("sign", [1, -1])
def test_multipliers_are_shadow_prices_and_meet_the_printed_conditions(sign):
    room = STOCK.at(0) <= W
    goal = {"minimize": COST} if sign == 1 else {"maximize": -COST}
    model = Model(**goal, over=BOX, subject_to=[t1 <= T, room])
    result, less, more = (model.solve({theta: 0.2, W: 50 + d}) for d in (0, -1e-3, 1e-3))
    assert result.multipliers[room] == pytest.approx(sign * (less.value - more.value) / 2e-3)
    assert result.multipliers[room] > 0 == result.multipliers[t1 <= T]
    d = model.derive()
    point = result.decisions | result.parameters
    point |= dict(zip(d.multipliers, result.multipliers.values(), strict=True))
    assert [float(c.lhs.subs(point)) for c in d.conditions] == pytest.approx([0] * 4, abs=1e-8)


def test_elasticities_agree_with_solving_again():
    model = Model(
        minimize=COST, over=BOX, subject_to=STOCK.at(0) <= W, outputs={"owed": SHORT.at(T)}
    )
    values = {theta: 0.2, W: 50}
    table = model.sensitivity(values, by=[-0.01, 0.01]).set_index(["change", "parameter"])
    for figure, slopes in model.elasticities(values).items():
        change = table[f"{figure}_change"]
        assert dict(slopes) == pytest.approx(dict((change[0.01] - change[-0.01]) / 0.02), rel=1e-5)


def test_truncation_solves_the_papers_approximation():
    stock = Phase(0, T, rate=-100 - theta * level, end_level=0)
    model = Model(minimize=(200 + 2 * stock.integral(level)) / T, over={T: (0, 10)})
    _, value = least(lambda x: 200 / x + 200 * (x / 2 + 0.5 * x**2 / 6), 0.1, 5)
    assert model.solve({theta: 0.5}, truncate=1).value == pytest.approx(value, rel=1e-12)
    assert not model.derive(truncate=1).cost.has(sp.exp)


def test_more_digits():
    result = MODEL.solve({theta: 0}, digits=40)
    assert abs(result.decisions[T] - sp.sqrt(sp.Rational(12, 5))) < 1e-39
    assert result.to_dict()["precise"]["value"] == str(sp.sqrt(sp.Rational(200000, 3)).n(40))


def test_the_generated_source_runs():
    module, result = {}, MODEL.solve({theta: 0.1})
    exec(MODEL.source(), module)
    point = (*result.decisions.values(), 0.1)
    assert module["cost"](*point) == pytest.approx([result.value])
    assert module["constraints"](*point) == pytest.approx([point[0] - point[1]])


def test_a_result_prints_plots_and_pickles():
    from matplotlib.figure import Figure

    odd = sp.Symbol("<b>$x", positive=True)
    model = Model(minimize=COST.subs(T, odd), over={t1: (0, 9), odd: (0, 9)})
    result = pickle.loads(pickle.dumps(model.solve({theta: 0})))
    assert "258.1989" in repr(result)
    assert "<b>" not in result._repr_html_()
    assert json.loads(json.dumps(result.to_dict()))["checks"]["passed"]
    ax = result.plot(Figure().subplots())
    ax.figure.draw_without_rendering()
    assert [line.get_ydata()[0] for line in ax.lines] == pytest.approx([100 * BEST_T * 5 / 6, 0])


def test_new_values_compile_nothing(monkeypatch):
    MODEL.solve({theta: 0.1})
    monkeypatch.setattr("symodels.numeric.kernel.source", None)
    assert MODEL.solve({theta: 0.2}).status == "optimal"


@pytest.mark.parametrize("power", [0, 0.1, 0.6])
def test_demand_that_is_a_power_of_the_level(power):
    stock = Phase(0, T, rate=-20 * level**b, end_level=0)
    profit = (3 * stock.integral(20 * level**b) - 50 - stock.integral(level)) / T
    result = Model(maximize=profit, over={T: (0, 50)}).solve({b: power})

    def loss(length):
        bought = (20 * (1 - power) * length) ** (1 / (1 - power))
        return (50 + bought ** (2 - power) / (20 * (2 - power)) - 3 * bought) / length

    assert result.status == "optimal"
    assert result.value == pytest.approx(-least(loss, 0.01, 50)[1], rel=1e-10)


def test_a_holding_cost_that_jumps_with_the_level():
    stock = Phase(0, T, rate=-1000 - 0.1 * level, end_level=0)
    holding = stock.integral(sp.Piecewise((4 * level, level > 150), (2 * level, True)))
    result = Model(minimize=(200 + holding) / T, over={T: (0, 5)}).solve()

    def cost(length):
        def held(left):
            return 1e4 * (math.expm1(0.1 * left) / 0.1 - left)

        return (200 + 4 * held(length) - 2 * held(10 * math.log(1.015))) / length

    assert (result.decisions[T], result.value) == pytest.approx(least(cost, 0.15, 5), rel=1e-6)


def test_a_stock_that_is_constrained_to_run_out():
    stock = Phase(0, T, rate=-20 * sp.sqrt(level), start_level=W)
    cost = (500 + stock.integral(level)) / T
    box = {T: (0, 9), W: (0, 5000)}
    result = Model(minimize=cost, over=box, subject_to=[sp.Eq(stock.at(T), 0)]).solve()
    # An order of (10 T)**2 lasts T, and 100 T**3 / 3 is held meanwhile.
    best = 7.5 ** (1 / 3)
    assert result.status == "optimal"
    assert result.decisions == pytest.approx({T: best, W: 100 * best**2}, rel=1e-9)
    assert result.value == pytest.approx(500 / best + 100 * best**2 / 3, rel=1e-10)


def test_simplifying_a_cost_leaves_its_conditions_within_the_integrals():
    stock = Phase(0, T, rate=-sp.Piecewise((100, t < 1), (50, True)), end_level=0)
    cost = sp.simplify((200 + stock.integral(level)) / T)
    assert cost.free_symbols == {T}
    # Past T = 1 the stock held is 25 T**2 + 25.
    result = Model(minimize=cost, over={T: (0, 9)}).solve()
    assert (result.decisions[T], result.value) == pytest.approx((3, 150))


def test_a_condition_on_a_level_whose_rate_is_piecewise():
    stock = Phase(0, T, rate=-sp.Piecewise((100, t < 1), (50, True)), end_level=0)
    price = sp.Piecewise((3, stock.at(0) < 200), (1, True))
    result = Model(minimize=price + T / 10 + 1 / T / 10, over={T: (0, 9)}).solve()
    assert result.decisions[T] == pytest.approx(3)


def test_a_narrow_peak_of_demand_is_not_stepped_over():
    stock = Phase(0, T, rate=-100 - 3000 * sp.exp(-(((t - 0.4) / 0.004) ** 2)), end_level=0)
    result = Model(minimize=(200 + 2 * stock.integral(level)) / T, over={T: (0, 10)}).solve()
    fixed = 200 + 2 * 0.4 * 3000 * 0.004 * math.sqrt(math.pi)
    assert result.value == pytest.approx(2 * math.sqrt(100 * fixed), rel=1e-9)


def test_a_sum_over_an_integer_number_of_cycles():
    i = sp.Symbol("i", integer=True)
    cycle = Phase((i - 1) * 10 / n, i * 10 / n, rate=-20 - 3 * t, end_level=0)
    result = Model(
        minimize=sp.Sum(50 + cycle.integral(level), (i, 1, n)), over={n: (1, 40)}
    ).solve()

    def cost(count):
        starts = np.arange(count) * 10 / count
        held = (integrate(lambda x, a=a: (x - a) * (20 + 3 * x), a, a + 10 / count) for a in starts)
        return 50 * count + sum(held)

    best = min(range(1, 15), key=cost)
    assert (result.decisions[n], result.value) == (best, pytest.approx(cost(best)))
    assert result.levels().t.max() == pytest.approx(10)


def test_a_phase_binds_only_the_regime_that_reads_it():
    late = Phase(W, T, rate=-100, end_level=0)
    cost = 200 / T + 100 * T + sp.Piecewise((late.integral(level) / T, T >= W), (0, True))
    result = Model(minimize=cost, over={T: (0, 10)}).solve({W: 3})
    assert (result.regime, result.decisions[T]) == ("T < W", pytest.approx(math.sqrt(2)))


def test_a_phase_that_would_run_backwards_is_held_and_reported():
    result = Model(minimize=COST - 500 * t1 / T, over=BOX).solve({theta: 0})
    assert result.decisions[t1] == pytest.approx(result.decisions[T])
    assert "t1 <= T was imposed" in result.warnings[0]


def test_decimals_that_sympy_has_rounded_away_are_not_trusted():
    cost = (200 + 200 * (sp.exp(1e-8 * T) - 1 - 1e-8 * T) / 1e-16) / T
    with pytest.warns(AccuracyWarning, match="cancel"):
        assert Model(minimize=cost, over={T: (0, 5)}).solve().status == "inaccurate"


def test_weibull_decay_to_many_digits():
    stock = Phase(0, T, rate=-1 - level / (2 * sp.sqrt(t)), end_level=0)
    model = Model(minimize=stock.integral(level), over={T: (0, 9)})
    with mp.workdps(25):
        # The inner integral of exp(sqrt(x)) is 2*(sqrt(x) - 1)*exp(sqrt(x)).
        exact = mp.quad(lambda u: 2 * u * (2 * mp.exp(2 - u) - 2 * (u - 1)), [0, 2])
        assert abs(precise.evaluate(model.declaration.value, {"T": 4}) / exact - 1) < 1e-22


OTHER_T = sp.Symbol("T")


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: MODEL.solve(), "theta has no value"),
        (lambda: MODEL.solve({"thta": 1}), "Did you mean 'theta'"),
        (lambda: MODEL.solve({theta: "1"}), "finite number"),
        (lambda: MODEL.solve({theta: -1}), "contradicts"),
        (lambda: MODEL.solve({theta: 1, T: 1}), "T is a decision"),
        (lambda: MODEL.solve({sp.Symbol("theta"): 1}), "two different symbols are named theta"),
        (lambda: MODEL.solve({theta: 1}, truncate=0), "whole number"),
        (lambda: Model(minimize=COST, over={t1: (0, 1), OTHER_T: (0, 1)}), "named T"),
        (lambda: Phase(0, T, rate=-sp.Symbol("t"), end_level=0), "from symodels import t"),
        (lambda: STOCK.integral(sp.Symbol("level")), "from symodels import level"),
        (lambda: Phase(3, 1, rate=-1, end_level=0), "out of order"),
        (lambda: Model(minimize=COST, over=BOX, subject_to=[t1 >= T]).solve({theta: 0}), "order"),
        (lambda: Phase(0, T, rate=-t - sp.Min(level, 2), end_level=0), "switches on the level"),
        (lambda: Phase(0, T, sp.Piecewise((-t, level > 2), (-2, True)), end_level=0), "switches"),
        (lambda: Model(minimize=COST, maximize=COST, over=BOX), "either"),
        (lambda: Model(minimize=T * level, over={T: (0, 1)}), "depends on level"),
        (lambda: Model(minimize=COST, over=BOX, subject_to=[t1 == T]), "sp.Eq"),
        (lambda: Model(minimize=T, over={T: (2, 1)}), "lower bound first"),
        (lambda: Model(minimize=T, over={T: 5}), "lower, upper"),
        (lambda: Model(minimize=T, over=BOX), "t1 is in neither"),
        (lambda: Model(minimize=n, over={n: (1, None)}), "too wide"),
        (lambda: Model(minimize=sp.ceiling(T), over={T: (0, 5)}).solve(), "integer decision"),
        (lambda: Model(minimize=sp.Function("f")(T), over={T: (0, 5)}).solve(), "no formula"),
        (lambda: Model(minimize=sp.log(T - 6), over={T: (0, 5)}).solve(), "undefined"),
    ],
)
def test_mistakes_are_named(attempt, cause):
    with pytest.raises(InputError, match=cause):
        attempt()
