"""The parser of formulas. It accepts a short whitelist and never runs its input.

A tree is a tuple: ``("number", 2.0)``, ``("name", "mu")``, or an operator or function
followed by its arguments. Sums and products take any number of arguments.

Model files add ``("call", name, time)``, ``("integral", f, variable, a, b)``, ``sum``, ``if``,
``diff`` and ``mean``, and *tests*: a comparison such as ``("<=", a, b)``, ``and`` and ``or``.
"""

from __future__ import annotations

import math
import re
import unicodedata
from itertools import pairwise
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

#: What model files add. Unlike `FUNCTIONS`, these words may also be the names of parameters.
FORMS = {
    "integral": "integral(f, a, b) or integral(f, x, a, b)",
    "sum": "sum(f, i, a, b)",
    "if": "if(test, a, b) or if(test, a, test, b, c)",
    "diff": "diff(f, x) or diff(f, x, y)",
    "mean": "mean(f)",
}
COMPARISONS = ("<", "<=", ">", ">=", "=")
TESTS = (*COMPARISONS, "and", "or")
_SPELLINGS = {"==": "=", "\u2264": "<=", "\u2a7d": "<=", "\u2265": ">=", "\u2a7e": ">="}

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
_TOKEN = re.compile(rf"{_NUMBER}|{NAME.pattern}|\*\*|[<>=!]=|\S")


def normalise(text: str) -> str:
    """Text with the signs that word processors substitute turned back into typed ones."""
    if text.isascii():
        return text
    text = _SUPERSCRIPT.sub(lambda match: f"^({match[0]})", text)
    return unicodedata.normalize("NFKC", text).translate(_PASTED)


def parse(text: str) -> Tree:
    """The tree of a formula."""
    return _Parser(text).whole()


def parse_model(text: str, *, test: bool = False) -> Tree:
    """The tree of a formula of a model file, or of a `test` such as ``0 <= t1 <= T``."""
    parser = _ModelParser(text)
    return parser.checked(parser.whole(), test)


def unparse(tree: Tree) -> str:
    """Text that parses to the same tree."""
    kind, *args = tree
    if kind in ("number", "name", "pi"):
        return str(args[0]) if args else kind

    def part(arg: Tree, *loose: str) -> str:
        return f"({unparse(arg)})" if arg[0] in (*loose, "add", *TESTS) else unparse(arg)

    if kind == "add":
        return " + ".join(map(part, args))
    if kind == "mul":
        signed = (("/", arg[1]) if arg[0] == "inv" else ("*", arg) for arg in args)
        return "".join(sign + part(arg, "mul") for sign, arg in signed)[1:]
    if kind == "neg":
        return "-" + part(args[0], "mul")
    if kind == "pow":
        return f"{part(args[0], 'mul', 'neg', 'pow')}^{part(args[1], 'mul')}"
    if kind in TESTS:
        return f" {kind} ".join(map(part, args))
    name = args.pop(0) if kind == "call" else kind
    return f"{name}({', '.join(map(unparse, args))})"


class _Parser:
    def __init__(self, text: str) -> None:
        if (size := len(text)) > MAX_LENGTH:
            raise InputError(f"the formula has {size:,} characters; the limit is {MAX_LENGTH:,}.")
        self.text = normalise(text).strip()
        self.tokens = list(_TOKEN.finditer(self.text))
        self.position = 0
        self.nesting = 0

    def whole(self) -> Tree:
        tree = self.expression()
        if self.next:
            self.unexpected()
        return tree

    def expression(self) -> Tree:
        return self.sum()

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
            tree = self.expression()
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
        args = self.arguments()
        least, most = FUNCTIONS[name]
        if not least <= len(args) <= most or (name == "piecewise" and len(args) % 2 == 0):
            usage = _USAGE.get(name, f"{name}(x)" if most == 1 else f"{name}(a, b), up to {most}")
            self.fail(f"{name} has {len(args)} argument{'s' * (len(args) > 1)}; write {usage}")
        return (name, *args)

    def arguments(self) -> list[Tree]:
        args = [self.expression()]
        while self.take(","):
            args.append(self.expression())
        self.close()
        return args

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
        hint += "; group with round brackets" * (self.next in "[]{}")
        self.fail(f"{excerpt(self.next)} at position {at + 1} is not allowed there{hint}")

    def fail(self, reason: str) -> NoReturn:
        raise InputError(f"cannot read the formula {excerpt(self.text)}: {reason}.")


class _ModelParser(_Parser):
    def expression(self) -> Tree:
        options = [self.conjunction()]
        while self.take("or"):
            options.append(self.conjunction())
        return options[0] if len(options) == 1 else ("or", *options)

    def conjunction(self) -> Tree:
        parts = self.comparisons()
        while self.take("and"):
            parts += self.comparisons()
        return parts[0] if len(parts) == 1 else ("and", *parts)

    def comparisons(self) -> list[Tree]:
        sides, signs = [self.sum()], []
        while sign := self.take(*COMPARISONS, *_SPELLINGS):
            signs.append(_SPELLINGS.get(sign, sign))
            sides.append(self.sum())
        return [(sign, *pair) for sign, pair in zip(signs, pairwise(sides), strict=True)] or sides

    def call(self, name: str) -> Tree:
        if name in FUNCTIONS:
            return super().call(name)
        args = self.arguments()
        if name not in FORMS:
            return ("call", name, *args)
        if name == "integral" and len(args) == 3:
            args.insert(1, ("name", "t"))
        count = len(args)
        fits = {"if": count > 1 and count % 2, "diff": 2 <= count <= 5, "mean": count == 1}
        if not fits.get(name, count == 4):
            self.fail(f"{name} has {count} argument{'s' * (count > 1)}; write {FORMS[name]}")
        variables = {"integral": args[1:2], "sum": args[1:2], "diff": args[1:]}.get(name, ())
        if any(variable[0] != "name" for variable in variables):
            self.fail(f"the variable of {name} must be a plain name; write {FORMS[name]}")
        return (name, *args)

    def checked(self, tree: Tree, test: bool) -> Tree:
        """The tree, provided that it has tests exactly where tests belong."""
        kind, *args = tree
        if test and kind not in TESTS:
            self.fail("a comparison is missing, as in t1 <= T")
        if kind in TESTS and not test:
            mend = "leave out the name and '='" if kind == "=" else "write if(test, a, b)"
            self.fail(f"'{kind}' makes a test where a number belongs; {mend}")
        for i, arg in enumerate(args):
            if isinstance(arg, tuple):
                chooses = kind == "if" and i % 2 == 0 and i < len(args) - 1
                self.checked(arg, chooses or kind in ("and", "or"))
        return tree
