"""Whole commands, each in a new process, against the time to import SymPy and SciPy."""

import json
import re
from collections import defaultdict
from pathlib import Path

from measure import Disagreement, Row, agree, duration, faster, memory, within

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
IMPORTS = ("-c", "import sympy, scipy.optimize")
PAPER_EXAMPLES = re.compile(r".*-example\d(-aligned)?|seasonal-model-.|vmi-(equal|delivery)-.*")


def _in_turn(bench, commands):
    """Each command's runs, and the seconds of the imports, which are timed between them."""
    runs, imports = defaultdict(list), []
    for _ in range(bench.size(3, 1)):
        for i, (name, command) in enumerate(commands.items()):
            if i % 3 == 0:
                imports.append(bench.python(*IMPORTS).seconds)
            runs[name].append(bench.python(*command))
    return runs, imports


def _seconds(runs):
    return [run.seconds for run in runs]


def _symodels(*arguments):
    return ("-m", "symodels", *arguments)


def cold(bench):
    orders, ours, theirs = bench.size(1000, 100), [], []
    for _ in range(bench.size(7, 1)):
        command = _symodels("solve", "finite-example1", "--set", f"orders={orders}", "--json")
        ours.append(bench.python(*command))
        theirs.append(bench.python(HERE / "peer_casadi.py", orders))
        agree(*(json.loads(runs[-1].output)["cost"] for runs in (ours, theirs)), 1e-9)
    work = f"`finite-example1`, {orders:,} orders, from a cold process"
    yield faster(work, _seconds(ours), "CasADi, unconstrained", _seconds(theirs), 4)


def commands(bench):
    names = sorted(path.stem for path in (ROOT / "symodels" / "examples").glob("*.toml"))
    names = list(filter(PAPER_EXAMPLES.fullmatch, names))[:: bench.size(1, 4)]
    solves = {f"solve {name}": 3 for name in names}
    targets = {"--help": 0.5, **solves, "sensitivity discounted-example1": 8}
    runs, imports = _in_turn(bench, {line: _symodels(*line.split()) for line in targets})
    for line, target in targets.items():
        if line in solves:
            _check_cost(line.split()[1], runs[line][0].output)
        yield within(f"`symodels {line}`", _seconds(runs[line]), "imports", imports, target)
    yield memory("Any `solve` above", max(r.megabytes for line in solves for r in runs[line]), 300)


def _check_cost(name, output):
    reference = ROOT / "tests" / "reference" / f"{name}.json"
    if "checks passed" not in output:
        raise Disagreement(f"the checks of {name} fail")
    if reference.exists():
        printed = re.search(r"^cost\D*([\d.,]+)", output, re.MULTILINE)[1].replace(",", "")
        agree(float(printed), json.loads(reference.read_text())["cost"], 1e-5)


def gallery(bench):
    page = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    models = re.findall(r"^## (.*?)\n.*?```python\n(.*?)```(.*?)(?=^## |\Z)", page, re.M | re.S)
    models = models[: bench.size(None, 1)]
    scripts = {title: ("-c", f"{code}print(float(result.value))") for title, code, _ in models}
    runs, imports = _in_turn(bench, scripts)
    for title, _, table in models:
        value = float(runs[title][0].output.split()[-1])
        stated = map(float, re.findall(r"\d+\.\d+", table))
        agree(value, min(stated, key=lambda number: abs(number - value)), 1e-6)
        yield within(f"Gallery: {title}", _seconds(runs[title]), "imports", imports, 8)


def audit(bench):
    papers = bench.size((), ("vmi",))
    run = bench.python(*_symodels("verify", *papers, "--json"))
    work = f"`{' '.join(('symodels verify', *papers))}`"
    count = len(json.loads(run.output)["claims"])
    yield Row(
        f"{work}, {count} claims", duration(run.seconds), "", "", "under 120 s", run.seconds < 120
    )
