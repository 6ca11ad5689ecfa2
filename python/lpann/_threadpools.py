"""Lets threadpoolctl limit lpann's threads. Importing it here would slow `import lpann`."""

import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from lpann import _native

MODULE = "threadpoolctl"


def enlist() -> None:
    """Registers now, or else as soon as something imports threadpoolctl."""
    if (module := sys.modules.get(MODULE)) is not None:
        _register(module)
    else:
        sys.meta_path.insert(0, _Finder())


def _register(threadpoolctl: Any) -> None:
    if not hasattr(threadpoolctl, "register"):  # before 3.2
        return

    class Controller(threadpoolctl.LibController):  # type: ignore[misc]
        user_api = internal_api = "lpann"
        filename_prefixes = (os.path.basename(_native.__file__).lower(),)

        def set_additional_attributes(self) -> None:
            # Another package's extension may have the same name.
            self.filepath = os.path.realpath(_native.__file__)

        def get_num_threads(self) -> int:
            return _native.default_threads()

        def set_num_threads(self, num_threads: int) -> None:
            _native.set_default_threads(max(num_threads, 0))

        def get_version(self) -> str:
            return _native.VERSION

    threadpoolctl.register(Controller)


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != MODULE:
            return None
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in later)), None)
        if spec is not None and spec.loader is not None:
            spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    """The module's own loader, which then registers."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        _register(module)
