"""The bundled problem files."""

from __future__ import annotations

from importlib.resources import files

from symodels.errors import InputError, excerpt, suggestion


def examples() -> dict[str, str]:
    """The text of each bundled problem, by name."""
    found = sorted(
        files("symodels").joinpath("examples").iterdir(), key=lambda file: file.name[:-5]
    )
    return {
        file.name[:-5]: file.read_text("utf-8") for file in found if file.name.endswith(".toml")
    }


def example(name: str) -> str:
    bundled = examples()
    if name.removesuffix(".toml") not in bundled:
        raise InputError(f"there is no example {excerpt(name)}. {suggestion(name, bundled)}")
    return bundled[name.removesuffix(".toml")]
