"""What was written with format version 1 (commit 2c1eaa8), and its manual's code, still work."""

import json
import pickle
import re
import shlex
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import symodels as sm

from support import run

FOLDER = Path(__file__).parent / "v1"
STORED = json.loads((FOLDER / "results.json").read_text("utf-8"))
_, *_PARTS = re.split(r"^## (\S+\.md)$", (FOLDER / "manual.md").read_text("utf-8"), flags=re.M)
PAGES = dict(zip(_PARTS[::2], _PARTS[1::2], strict=True))


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.S | re.M)


@pytest.mark.parametrize("name", STORED)
def test_a_pickled_result_opens_whole_and_solves_again(name):
    result, stored = unpickled("results")[name], STORED[name]
    assert {field: result.to_dict()[field] for field in stored} == stored
    again = result.problem.solve(truncate=result.truncate).to_dict()
    objective = "value" if name == "own" else "cost"
    assert again[objective] == pytest.approx(stored[objective], rel=1e-12)
    assert again.keys() >= stored.keys() and result.status in repr(result)


def test_other_pickles():
    found = unpickled("others")
    assert found["model"].solve({"theta": 0.03}).value == pytest.approx(STORED["own"]["value"])
    assert found["simulation"].runs == 1000 and len(found["simulation"].days) == 5
    milk = found["plans"].result("milk")
    assert milk.problem.solve().cost == pytest.approx(found["plans"].cost[0])
    assert found["fit"].demand in found["fit"]._repr_html_()
    assert found["verdict"].tally == "1 claim: 1 proved"


def test_generated_python():
    own, rolling = {}, {}
    exec((FOLDER / "generated-own.txt").read_text("utf-8"), own)
    exec((FOLDER / "generated-rolling.txt").read_text("utf-8"), rolling)
    best = STORED["own"]
    assert own["cost"](**best["decisions"], theta=0.03) == pytest.approx([best["value"]])
    row, k = STORED["rolling-example2"]["schedule"][0], sm.load("rolling-example2")
    costs = k.shortage_cost, k.holding_cost, k.decay_cost, k.order_cost
    found = rolling["cost"](row["stockout"], row["end"], *costs, 0.0, k.decay)
    assert found == pytest.approx([row["cost"] / row["end"]])


@pytest.mark.long
@pytest.mark.parametrize("page", PAGES)
def test_the_manual_runs(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "toml"):
        if named := re.match(r"# (\w+\.toml)\n", block):
            Path(named[1]).write_text(block, encoding="utf-8")
    for line in "".join(blocks(page, "sh")).splitlines():
        words = shlex.split(line, comments=True)
        is_slow = "--scheduler" in words or ("verify" in words and "--claim" not in words)
        if words[:1] == ["symodels"] and not is_slow:
            done = run(*(words[1:-2] if ">" in words else words[1:]))
            assert done.code == 0, (line, done.err)
            if ">" in words:
                Path(words[-1]).write_text(done.out, encoding="utf-8")
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), names)
    plt.close("all")
