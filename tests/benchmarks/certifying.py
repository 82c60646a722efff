"""Certificates from a cold process, against the time to import SymPy and SciPy."""

import json

from measure import Disagreement, memory, within
from starting import _in_turn, _seconds, _symodels

#: Each example, and how many times the imports it may take.
TARGETS = {
    **dict.fromkeys(["price-and-quality", "trade-credit", "fresh-period", "two-warehouses"], 10),
    **dict.fromkeys(["impatient-customers", "decay-as-a-decision", "expiry-and-credit"], 10),
    **dict.fromkeys(["warehouses-and-inflation", "weibull-and-adverts"], 30),
    **dict.fromkeys(["carbon-and-preservation", "discounted-example1"], 30),
}


def certificates(bench):
    names = list(TARGETS)[: bench.size(None, 1)]
    commands = {name: _symodels("solve", name, "--certify", "--json") for name in names}
    runs, imports = _in_turn(bench, commands)
    for name in names:
        found = json.loads(runs[name][0].output)["certificate"]
        if not found["proved"]:
            raise Disagreement(f"{name} is not proved: {found['reason']}")
        work = f"`solve {name} --certify`, {found['boxes']:,} boxes"
        yield within(work, _seconds(runs[name]), "imports", imports, TARGETS[name])
    yield memory("Any certificate above", max(r.megabytes for n in names for r in runs[n]), 1000)
