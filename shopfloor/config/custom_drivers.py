"""Finding a driver of the user's own, in a file beside the config or in a module."""

import inspect
import os
import sys
import traceback
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from controller.errors import BadInput, unknown
from controller.kernel.messages import Command
from controller.live.device import LinkError
from drivers.custom.device import Driver
from shopfloor.common.model_files import importing_from, is_model_file

__all__ = ["Command", "Driver", "LinkError", "driver_class", "failure"]

_FILES: dict[str, ModuleType] = {}  # each runs once, so that its drivers can share a connection


def driver_class(text: str, options: dict[str, Any], config: Path) -> type[Driver]:
    """Runs the user's file, but makes no driver."""
    source, _, name = text.rpartition(":")
    try:
        module = _load(source, config.parent)
    except BadInput:
        raise
    except SyntaxError as error:
        raise BadInput(f"{error.filename}: line {error.lineno}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        raise BadInput(f"{source} cannot be loaded: {failure(error)}") from None
    drivers = {key: it for key, it in vars(module).items() if _is_driver(it)}
    if name not in drivers:
        raise BadInput(f"{source}: {unknown('subclass of shopfloor.Driver', name, drivers)}")
    kind: type[Driver] = drivers[name]
    for method in ("start", "check"):
        if getattr(kind, method) is getattr(Driver, method):
            raise BadInput(f"{source}: {name} lacks a method; add `{method}(self, command)`")
    try:
        inspect.signature(kind).bind(**options)
    except TypeError as error:
        raise BadInput(f"`options` do not fit {name}.__init__: {error}") from None
    return kind


def failure(error: BaseException) -> str:
    """What the user's code raised, and where."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = "" if frame.filename.startswith("<") else f" ({frame.filename}: line {frame.lineno})"
    return f"{type(error).__name__}: {error}{place}"


def _is_driver(it: object) -> bool:
    return isinstance(it, type) and issubclass(it, Driver) and it is not Driver


def _load(source: str, folder: Path) -> ModuleType:
    from models.files.text import in_folder, read_text

    if not is_model_file(source):
        with importing_from(os.path.realpath(folder)):
            return import_module(source)
    path = os.path.realpath(in_folder(folder, source))
    if path not in _FILES:
        name = f"__driver_{len(_FILES)}__"
        code = compile(read_text(path), path, "exec", dont_inherit=True)
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = path
        with importing_from(os.path.dirname(path)):
            exec(code, vars(module))
        _FILES[path] = module
    return _FILES[path]
