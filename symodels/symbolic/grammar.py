"""The parser of formulas. It accepts a short whitelist and never runs its input.

A tree is a tuple: ``("number", 2.0)``, ``("name", "mu")``, or an operator or function
followed by its arguments. Sums and products take any number of arguments.
"""

from __future__ import annotations

import math
import re
import unicodedata
from typing import Any, NoReturn

from symodels.errors import InputError, excerpt, suggestion

Tree = tuple[Any, ...]

MAX_LENGTH = 10_000
MAX_NESTING = 30
MAX_EXPONENT = 1000

#: The least and most arguments of each function.
FUNCTIONS: dict[str, tuple[int, float]] = {
    **dict.fromkeys(["exp", "log", "sqrt", "sin", "cos", "abs"], (1, 1)),
    **dict.fromkeys(["min", "max"], (2, 20)),
    "ramp": (4, 4),
    "piecewise": (1, math.inf),
}
_USAGE = {"ramp": "ramp(rise, mu, gamma, fall)", "piecewise": "piecewise(f0, t1, f1, t2, f2, ...)"}

DASHES = "\u2212\u2010\u2011\u2012\u2013\u2014"
_PASTED = str.maketrans(
    {
        **dict.fromkeys(DASHES, "-"),
        **dict.fromkeys("\u00d7\u00b7\u22c5\u2217\u2219", "*"),
        **dict.fromkeys("\u00f7\u2215\u2044", "/"),
        **dict.fromkeys("\u200b\u2060\ufeff", ""),
    }
)
_SUPERSCRIPT = re.compile("\u207b?[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(rf"{_NUMBER}|{NAME.pattern}|\*\*|\S")


def normalise(text: str) -> str:
    """Text with the signs that word processors substitute turned back into typed ones."""
    if text.isascii():
        return text
    text = _SUPERSCRIPT.sub(lambda match: f"^({match[0]})", text)
    return unicodedata.normalize("NFKC", text).translate(_PASTED)


def parse(text: str) -> Tree:
    """The tree of a formula."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}.")
    parser = _Parser(normalise(text).strip())
    tree = parser.sum()
    if parser.next:
        parser.unexpected()
    return tree


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = list(_TOKEN.finditer(text))
        self.position = 0
        self.nesting = 0

    @property
    def next(self) -> str:
        return self.tokens[self.position][0] if self.position < len(self.tokens) else ""

    def take(self, *options: str) -> str:
        token = self.next
        if options and token not in options:
            return ""
        self.position += 1
        return token

    def sum(self) -> Tree:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else ("neg", self.product()))
        return terms[0] if len(terms) == 1 else ("add", *terms)

    def product(self) -> Tree:
        factors = [self.signed()]
        while sign := self.take("*", "/"):
            factors.append(self.signed() if sign == "*" else ("inv", self.signed()))
        return factors[0] if len(factors) == 1 else ("mul", *factors)

    def signed(self) -> Tree:
        self.nesting += 1
        if self.nesting > MAX_NESTING + 1:
            self.fail(f"it nests deeper than the limit of {MAX_NESTING} levels")
        if sign := self.take("+", "-"):
            tree = self.signed() if sign == "+" else ("neg", self.signed())
        else:
            tree = self.atom()
            if self.take("^", "**"):
                tree = ("pow", tree, self.signed())
        self.nesting -= 1
        return tree

    def atom(self) -> Tree:
        if self.take("("):
            tree = self.sum()
            self.close()
            return tree
        if re.fullmatch(_NUMBER, self.next):
            if math.isinf(value := float(self.take())):
                self.fail("a number in it is too large")
            return ("number", value)
        if not NAME.fullmatch(self.next):
            self.unexpected()
        name = self.take()
        if self.take("("):
            return self.call(name)
        if name in FUNCTIONS:
            self.fail(f"{name} is a function; write {_USAGE.get(name, name + '(...)')}")
        return ("pi",) if name in ("pi", "\u03c0") else ("name", name)

    def call(self, name: str) -> Tree:
        if name not in FUNCTIONS:
            hint = "Write log." if name == "ln" else suggestion(name, FUNCTIONS)
            self.fail(f"{excerpt(name)} is no function. {hint} A product is {name[:30]}*(...)")
        args = [self.sum()]
        while self.take(","):
            args.append(self.sum())
        self.close()
        least, most = FUNCTIONS[name]
        if not least <= len(args) <= most or (name == "piecewise" and len(args) % 2 == 0):
            usage = _USAGE.get(name, f"{name}(x)" if most == 1 else f"{name}(a, b), up to {most}")
            self.fail(f"{name} has {len(args)} argument{'s' * (len(args) > 1)}; write {usage}")
        return (name, *args)

    def close(self) -> None:
        if not self.next:
            self.fail("a closing ')' is missing")
        if not self.take(")"):
            self.unexpected()

    def unexpected(self) -> NoReturn:
        if not self.next:
            self.fail("it ends too early" if self.text else "it is empty")
        at = self.tokens[self.position].start()
        if self.next == "(" or self.next[0].isalnum():
            mended = f"{self.text[max(0, at - 20) : at].rstrip()}*{self.text[at : at + 20]}"
            self.fail(f"a '*' is missing before {excerpt(self.next)}; write {mended!r}")
        hint = "; write decimals with a point, and no thousands separator" * (self.next == ",")
        self.fail(f"{excerpt(self.next)} at position {at + 1} is not allowed there{hint}")

    def fail(self, reason: str) -> NoReturn:
        raise InputError(f"cannot read the formula {excerpt(self.text)}: {reason}.")
