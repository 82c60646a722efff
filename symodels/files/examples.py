"""The bundled problem files and sample tables."""

from __future__ import annotations

import re
from importlib.resources import files

from symodels.errors import InputError, excerpt, suggestion

#: Made-up tables to try `fit` and `batch` on.
TABLES = {
    "items": "A table of six items, for batch with rolling-example2.",
    "sales": "A table of one season's daily sales, for fit.",
    "store-sales": "A table of three stores' daily sales, for fit --by store.",
}


def examples() -> dict[str, str]:
    """The text of each bundled problem, by name."""
    found = sorted(
        files("symodels").joinpath("examples").iterdir(), key=lambda file: file.name[:-5]
    )
    return {
        file.name[:-5]: file.read_text("utf-8") for file in found if file.name.endswith(".toml")
    }


def example(name: str) -> str:
    """The text of a bundled problem or table."""
    if (table := name.removesuffix(".csv")) in TABLES:
        return files("symodels").joinpath("examples", f"{table}.csv").read_text("utf-8")
    bundled = examples()
    if name.removesuffix(".toml") not in bundled:
        hint = suggestion(name, [*bundled, *TABLES])
        raise InputError(f"there is no example {excerpt(name)}. {hint}")
    return bundled[name.removesuffix(".toml")]


def described(text: str) -> str:
    """What an example is: the title of a model file, or else the first line."""
    title = re.search(r'^title = "(.*)"$', text, re.MULTILINE)
    return f"{title[1]}." if title else text.splitlines()[0].lstrip("# ")
