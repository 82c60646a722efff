"""Problems from files, by their key ``model``."""

import os
from collections.abc import Iterable
from importlib import import_module
from typing import Any

from symodels.catalog import CLASSES
from symodels.core.problem import Problem, build
from symodels.errors import InputError, excerpt, located, suggestion
from symodels.files.problems import read_file, read_settings
from symodels.inputs.keys import Interwoven

_KINDS = {**CLASSES, "own": ("own.file", "FileProblem")}


def load(file: str | os.PathLike[str]) -> Problem[Any]:
    """Read a problem file, or the bundled example of that name.

    Examples
    --------
    >>> import symodels as sm
    >>> sm.load("rolling-example2").cycles
    6
    """
    return build(*read_keys(file), os.fspath(file))


def read_keys(file: str | os.PathLike[str]) -> tuple[type[Problem[Any]], dict[str, Any]]:
    """A problem file's model and its other keys, which are not yet checked."""
    name = os.fspath(file)
    keys = read_file(name)
    with located(name):
        if "model" not in keys:
            own = keys.keys() & {"minimize", "maximize", "decisions"}
            mend = 'the line model = "own" at the top' if own else f"one of: {', '.join(_KINDS)}"
            raise InputError(f"the key model is missing. Add {mend}.")
        with located("model"):
            kind = model_class(keys.pop("model"))
        return kind, keys


def model_class(name: Any) -> type[Problem[Any]]:
    word = str(name).strip().lower()
    if word not in _KINDS:
        raise InputError(f"{excerpt(name)} is not known. {suggestion(word, _KINDS)}")
    package, kind = _KINDS[word]
    return getattr(import_module(f"symodels.models.{package}"), kind)


def load_with(file: str, settings: Iterable[str]) -> Problem[Any]:
    """A problem file with ``KEY=VALUE`` settings, which may supply keys that the file lacks."""
    kind, keys = read_keys(file)
    changes = read_settings(settings)
    if isinstance(kind, Interwoven):
        with located(file):
            return build(kind, kind.changed(keys, changes), file)
    lacking = {key.name: changes.get(key.name) for key in kind.keys}
    return build(kind, lacking | keys, file).replace(**changes)
