"""Loads a user's driver from a file beside the config, or from a module.

`shopfloor.Driver` and its two companions come from here. This module is already imported when a
user's file runs, so they are found even if the user has a module named `drivers`.
"""

import os
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

from controller.kernel.messages import Command
from controller.live.device import LinkError
from drivers.custom.device import Driver
from shopfloor.common.model_files import importing_from, is_model_file

__all__ = ["Command", "Driver", "LinkError", "load_module"]

_FILES: dict[str, ModuleType] = {}  # each runs once, so that its drivers can share a connection


def load_module(source: str, folder: Path) -> ModuleType:
    """Run a Python file in `folder` once, or import a module from there or from anywhere."""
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
