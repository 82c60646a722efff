"""The command line, and problem files as people save them."""

import csv
import subprocess
import sys

import pytest

import symodels as sm
from symodels.files.disk import replacing
from symodels.files.examples import example, examples

from support import run

TEXT = example("rolling-example2")


def test_solve_prints_a_table_the_parts_and_the_checks():
    code, out, _ = run("solve", "rolling-example2")
    assert code == 0
    for piece in ("optimal", "stockout", "12.3820", "2660.97", "holding", "checks passed"):
        assert piece in out


def test_the_module_runs_and_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "symodels", "--help"],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "solve" in done.stdout) == (0, True)
    assert not {"sympy", "numpy", "pandas"} & set(done.stderr.split())


@pytest.mark.parametrize("name", [n for n, text in examples().items() if '"own"' not in text])
def test_every_example_solves_and_derives(name):
    assert name in run("examples").out
    assert run("solve", name, "--json").json["status"] == "optimal"
    assert "Hessian" in run("derive", name).out


def test_set_changes_keys_and_parameters():
    settings = ["holding_cost=3", "mu=1", "parameters.b=0.02", "decay=0.01*t", "shortage_cost="]
    found = run("solve", "rolling-example1", "--json", *(f"--set={s}" for s in settings)).json
    changes = {"holding_cost": 3, "mu": 1, "b": 0.02, "decay": "0.01*t", "shortage_cost": None}
    assert found == sm.load("rolling-example1").replace(**changes).solve().to_dict()


def test_out_and_plot_write_files(tmp_path):
    table, plot = tmp_path / "plan.csv", tmp_path / "plan.png"
    found = run("solve", "finite-example1", "--json", "--out", table, "--plot", plot).json
    rows = csv.DictReader(table.read_text().splitlines())
    assert [{k: float(v) for k, v in row.items()} for row in rows] == found["schedule"]
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "plan.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


PASTED = TEXT.replace("-0.2*", "\u22120.2 \u00d7 ").replace("cycles", "start = \u22120.0\ncycles")


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        PASTED.encode(),
        TEXT.replace(' "', " \u201c").replace('"', "\u201d").replace(" =", "\u00a0=").encode(),
        ("# caf\u00e9\n" + TEXT.replace("5*", "5\u00d7")).encode("cp1252"),
        (TEXT.replace("0.03", '"θ"') + "[parameters]\nθ = 0.03\n").encode(),
    ],
    ids=range(9),
)
def test_a_file_reads_however_it_was_saved(data, tmp_path):
    (tmp_path / "milk.toml").write_bytes(data)
    assert run("solve", tmp_path / "milk.toml") == run("solve", "rolling-example2")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "no such file"),
        ("", "model is missing"),
        (TEXT.replace("rolling-eoq", "roling"), "model: "),
        (TEXT + "ordr_cost = 1", "Did you mean 'order_cost'"),
        (TEXT + "cycles = 3", "each key once"),
        (TEXT.replace("0.03", "0,03"), "decimals with a point"),
        (TEXT.replace("0.03", "nan"), "decay: nan"),
        (TEXT.replace("0.03", '"k"'), "decay: the parameter 'k'"),
        (TEXT.replace("= 6", "= 10^9"), "cycles = 10^9"),
        (TEXT.replace("5*t", "5t"), "5*t"),
        ("a = " + "[" * 5000, "too deeply"),
        ("#" * 2_000_000, "limit of 1 MB"),
    ],
    ids=range(12),
)
def test_bad_input_gets_one_message_and_exit_code_2(text, cause, tmp_path):
    path = tmp_path / "milk.toml"
    if text is not None:
        path.write_text(text)
    code, out, err = run("solve", path, "--json")
    assert (code, out, err.count("\n"), err.count(str(path))) == (2, "", 1, 1)
    assert cause in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["solve", "rolling-example2", "--method", "trust"], "trust-region"),
        (["solve", "rolling-example2", "--set", "cycles"], "KEY=VALUE"),
        (["solve", "rolling-example2", "--set", "cylces=2"], "'cycles'"),
        (["solve", "rolling-example2", "--out", "no/such/folder.csv"], "cannot write"),
        (["derive", "rolling-eoq", "--case", "9"], "1, 2, 3, 4, 5, 6, 7, 8"),
        (["examples", "finite"], "finite-"),
    ],
)
def test_bad_arguments(arguments, cause):
    code, _, err = run(*arguments)
    assert code == 2
    assert cause in err
