"""Every reference problem matches the results of a separate solver."""

import json

import pytest

from support import REFERENCE, run


@pytest.mark.parametrize("path", sorted(REFERENCE.glob("*.toml")), ids=lambda path: path.stem)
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
            assert row[name] == (value if value is None else pytest.approx(value, **tolerance)), (
                name
            )
