"""The former homes of classes, which stored pickles still name."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "symodels.analysis.fitting.season": "symodels.catalog.fitting",
    "symodels.analysis.simulation": "symodels.models.vmi.simulation",
}


class _Finder:
    """Imports a former module as a copy of the names in the present one."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(vars(import_module(MOVED[module.__name__])) | vars(module))


sys.meta_path.append(_Finder())
