import pytest

import symodels as sm

#: Stock that decays. With theta = 0 it is the textbook order quantity.
DECAY = """\
model = "own"
minimize = "(A + c*(Q - D*T) + h*integral(stock(t), 0, T))/T"

[parameters]
D = 400
A = 200
c = 15
h = 2
theta = 0.3

[decisions]
T = [0, 5]

[phases.stock]
start = 0
end = "T"
rate = "-D - theta*level"
end_level = 0

[outputs]
Q = "stock(0)"
"""


@pytest.fixture
def saved(tmp_path):
    """Write the model above, with text added and replaced, and give its path."""

    def save(extra="", *swaps, text=DECAY):
        for old, new in swaps:
            assert old in text
            text = text.replace(old, new, 1)
        path = tmp_path / "paper.toml"
        path.write_text(text + extra, encoding="utf-8")
        return path

    return save


@pytest.fixture
def loaded(saved):
    return lambda *args, **keywords: sm.load(saved(*args, **keywords))
