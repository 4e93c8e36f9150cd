"""Two rules for the source that import-linter and ruff cannot check."""

import inspect
from functools import cached_property
from importlib import import_module

import grimp
import pytest

PACKAGES = "shopfloor", "controller", "drivers", "emulator", "models"


@pytest.fixture(scope="module")
def graph():
    return grimp.build_graph(*PACKAGES, cache_dir=None)


def test_no_two_folders_import_each_other(graph):
    """import-linter compares only siblings. This also compares a folder with its subfolders."""

    def folder(module):
        return module if graph.find_children(module) else module.rpartition(".")[0]

    imports = {
        (folder(module), folder(imported))
        for module in graph.modules
        for imported in graph.find_modules_directly_imported_by(module)
    }
    assert ("models.floor", "models.state") in imports
    assert [(a, b) for a, b in imports if a < b and (b, a) in imports] == []


def public_definitions(owner, module):
    """Yield the owner, name and value of each public class, function and property."""
    for name, value in vars(owner).items():
        value = value.fget if isinstance(value, property) else value
        value = value.func if isinstance(value, cached_property) else value
        value = inspect.unwrap(value) if isinstance(value, classmethod | staticmethod) else value
        is_code = inspect.isclass(value) or inspect.isfunction(value)
        if is_code and value.__module__ == module and value.__name__ == name and name[0] != "_":
            yield owner, name, value
            if inspect.isclass(value):
                yield from public_definitions(value, module)


def test_each_public_definition_has_a_docstring(graph):
    """A method that overrides another may share its docstring."""
    modules = [import_module(name) for name in graph.modules if not name.endswith("__main__")]
    missing = [
        f"{module.__name__}: {value.__qualname__}"
        for module in modules
        for owner, name, value in public_definitions(module, module.__name__)
        if (not value.__doc__ or value.__doc__.startswith(f"{name}("))  # made by `dataclass`
        and not any(hasattr(base, name) for base in getattr(owner, "__mro__", ())[1:])
    ]
    assert missing == []
