"""Keeps every module path of a release importable after its code has moved."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# Under `app`: a released path, and the module that now has its code, or the modules that it was split into.
MOVES: dict[str, str] = {
}  # fmt: skip


class _Alias(Loader):
    """The old path is the new module itself, so that classes, and patches to it, are shared."""

    def __init__(self, target: str) -> None:
        self._target = target

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._target)


class _Forwarder(Loader):
    """For a module that was split, or whose path a package has taken: names are looked up when asked for."""

    def __init__(self, targets: list[str], own: Loader | None) -> None:
        self._targets, self._own = targets, own

    def exec_module(self, module: ModuleType) -> None:
        if self._own:
            module.__loader__ = self._own
            self._own.exec_module(module)

        def forwarded(name: str) -> Any:
            path = getattr(module, "__path__", [])
            # `from package import submodule` asks here first, and must not import the whole package for it.
            if not name.startswith("__") and not PathFinder.find_spec(f"{module.__name__}.{name}", path):
                for target in map(import_module, self._targets):
                    if hasattr(target, name):
                        return getattr(target, name)
            if name == "__all__":
                targets = map(import_module, self._targets)
                return [name for held in (module, *targets) for name in vars(held) if name[0] != "_"]
            raise AttributeError(f"module '{module.__name__}' has no attribute '{name}'")

        vars(module)["__getattr__"] = forwarded


class MovedModules(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, _: object = None) -> ModuleSpec | None:
        if not name.startswith("app.") or (moved := MOVES.get(name.removeprefix("app."))) is None:
            return None
        targets = [f"app.{target}" for target in moved.split()]
        if spec := PathFinder.find_spec(name, path):
            spec.loader = _Forwarder(targets, spec.loader)
            return spec
        return ModuleSpec(name, _Alias(targets[0]) if len(targets) == 1 else _Forwarder(targets, None))
