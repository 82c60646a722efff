"""Every reference problem matches the results of a separate solver."""

import json

import pytest

from symodels.models import CLASSES

from support import REFERENCE, run

BUILT = tuple(model.split("-")[0] for model in CLASSES)


@pytest.mark.parametrize(
    "path",
    sorted(p for p in REFERENCE.glob("*.toml") if p.name.startswith(BUILT)),
    ids=lambda p: p.stem,
)
def test_matches(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    code, out, _ = run("solve", path, "--json")
    found = json.loads(out)
    assert found["status"] == expected["status"]
    assert code == (expected["status"] == "infeasible")
    if expected["status"] == "infeasible":
        return
    assert found["checks"]["passed"]
    assert found["cost"] == pytest.approx(expected["cost"], rel=1e-7)
    for row, wanted in zip(found["schedule"], expected["schedule"], strict=True):
        for name, value in wanted.items():
            tolerance = {"abs": 0.01} if name == "delivery" else {"rel": 1e-5}
            assert row[name] == pytest.approx(value, **tolerance), name
