"""Loading a block model from a user's Python file, and locating errors in that file."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType

from controller.errors import BadInput, ShopfloorError
from controller.kernel.model import Model
from shopfloor.common import package_names

_MODULE = "__model__"  # not "__main__", so the file can also be a script


def is_model_file(path: str | os.PathLike[str]) -> bool:
    """Return whether the path names a Python file, and therefore a block model."""
    return os.fspath(path).lower().endswith(".py")


def load_model(path: str | os.PathLike[str]) -> Model:
    """Run the file, and return its `model`, or else the only Model that it defines."""
    return model_from_source(read_model_file(path), os.fspath(path))


def read_model_file(path: str | os.PathLike[str]) -> str:
    """Return the source text of a block model."""
    from models.files.text import read_text

    return read_text(path)


def model_from_source(source: str, path: str = "model.py") -> Model:
    """Run the source text, and return its model.

    Errors name the text as `path`. The text may import the modules in the folder of `path`.
    """
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = path
    try:
        with importing_from(os.path.dirname(os.path.realpath(path))):
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        model = _the_model(vars(module))
        model.program  # noqa: B018  (compiling it finds unknown labels and resources)
    except SyntaxError as error:
        raise BadInput(f"{error.filename or path}: line {error.lineno}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        raise BadInput(f"{_line_of(error) or path}: {_cause(error)}") from None
    return model


def explain(error: BaseException) -> str:
    """Return the error's message, after the line of the user's model that caused it, if any."""
    line = _line_of(error)
    return f"{line}: {error}" if line else str(error)


def _the_model(names: dict[str, object]) -> Model:
    if isinstance(model := names.get("model"), Model):
        return model
    found = {value: name for name, value in names.items() if isinstance(value, Model)}
    if not found:
        raise BadInput(
            'The file defines no block model. Write model = Model("name") at its top level.'
        )
    if len(found) > 1:
        raise BadInput(
            f"The file defines the models {', '.join(found.values())}. Name one of them `model`."
        )
    return next(iter(found))


def _cause(error: BaseException) -> str:
    if isinstance(error, SystemExit):
        return (
            'The file exits while it is loaded. Put its script under `if __name__ == "__main__":`.'
        )
    return str(error) if isinstance(error, ShopfloorError) else f"{type(error).__name__}: {error}"


def _line_of(error: BaseException) -> str | None:
    """Return the traceback's innermost line in the model, or in a module in the model's folder."""
    if error.__cause__ and (line := _line_of(error.__cause__)):
        return line
    if (path := getattr(sys.modules.get(_MODULE), "__file__", None)) is None:
        return None
    folder = os.path.dirname(os.path.realpath(path))
    for frame, number in reversed(list(traceback.walk_tb(error.__traceback__))):
        file, module = frame.f_code.co_filename, frame.f_globals.get("__name__", "")
        beside = file.startswith(os.path.join(folder, module.partition(".")[0]))
        if module == _MODULE or (module and beside and folder != package_names.HOME):
            return f"{file}: line {number}"
    return None


class _UserModuleFinder:
    """An import finder for the user's modules that have the same names as our packages."""

    def __init__(self, folder: str) -> None:
        specs = {name: PathFinder.find_spec(name, [folder]) for name in package_names.PRIVATE}
        self.specs = {
            name: spec for name, spec in specs.items() if spec and folder != package_names.HOME
        }
        for spec in self.specs.values():
            if spec.origin is None:  # a plain folder would look itself up again, and find ours
                spec.submodule_search_locations = [os.path.join(folder, spec.name)]

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """Return the spec of the user's module with this name, or None to let Python search on."""
        return self.specs.get(name)

    def take_loaded(self) -> dict[str, ModuleType]:
        """Remove the loaded modules with these names from `sys.modules`, and return them."""
        names = [name for name in sys.modules if name.partition(".")[0] in self.specs]
        return {name: sys.modules.pop(name) for name in names}


@contextmanager
def importing_from(folder: str) -> Iterator[None]:
    """Let a user's file import from its folder, also modules with our names, such as `drivers`."""
    if folder not in sys.path:
        sys.path.append(folder)  # last, or a model called queue.py would hide Python's
    finder = _UserModuleFinder(folder)
    if finder.specs:
        # The user's module will hide `models`, so the plant functions cannot be loaded later.
        import_module("shopfloor.studies.simulation.plants")
    ours = finder.take_loaded()
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        finder.take_loaded()
        sys.modules.update(ours)
