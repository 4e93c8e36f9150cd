"""Detecting a user's module that hides one of our top-level packages, whose names are common."""

import os
import sys
from importlib.util import find_spec

PRIVATE = ("controller", "drivers", "emulator", "models")
HOME = os.path.realpath(os.path.join(os.path.realpath(__file__), *[os.pardir] * 3))


def require_ours(*names: str) -> None:
    """Raise an ImportError if one of these packages is missing, or is hidden by another module."""
    for name in names:
        spec = find_spec(name)
        if spec is None:
            raise ImportError(f"Shopfloor's package {name!r} is missing. Reinstall Shopfloor.")
        found = spec.origin or next(iter(spec.submodule_search_locations or ()), name)
        if os.path.realpath(found) != os.path.realpath(os.path.join(HOME, name, "__init__.py")):
            raise ImportError(
                f"{found} hides Shopfloor's own {name!r} package. Rename your module, move this"
                " script to another folder, or use the `shopfloor` command."
            )


def _leave_working_folder() -> None:
    """Stop `python -m shopfloor` from importing from the working folder, like the command."""
    if sys.argv[:1] != ["-m"] or sys.flags.safe_path:
        return
    typed = sys.orig_argv[-len(sys.argv)]
    module = typed.partition("m")[2] if typed.startswith("-") else typed
    if module == "shopfloor" and os.path.realpath(sys.path[0]) != HOME:
        del sys.path[0]


_leave_working_folder()
require_ours("controller")
