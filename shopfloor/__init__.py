"""Shopfloor: one model simulates a manufacturing cell, dry-runs it, and controls its PLCs."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from shopfloor.common import package_names

# isort: split
from controller.errors import BadInput, Deadlock, ModelError, Refused, ShopfloorError
from controller.kernel.blocks import Create, Delay, GoSub, Hold, Label, ReturnTo
from controller.kernel.distributions import (
    exponential,
    gamma,
    geometric,
    lognormal,
    normal,
    triangular,
    uniform,
    weibull,
)
from controller.kernel.entity import Entity
from controller.kernel.forking import fork
from controller.kernel.model import Model
from controller.kernel.pending import Pending
from controller.kernel.run import Run
from controller.kernel.seizing import QueSeize, Release
from controller.kernel.simulation import Result, simulate
from controller.kernel.snapshot import restore, save

if TYPE_CHECKING:
    from shopfloor.config.custom_drivers import Command as Command
    from shopfloor.config.custom_drivers import Driver as Driver
    from shopfloor.config.custom_drivers import LinkError as LinkError
    from shopfloor.studies.simulation.plants import load_plant as load_plant
    from shopfloor.studies.simulation.plants import simulate_plant as simulate_plant

__all__ = [
    "BadInput",
    "Create",
    "Deadlock",
    "Delay",
    "Entity",
    "GoSub",
    "Hold",
    "Label",
    "Model",
    "ModelError",
    "Pending",
    "QueSeize",
    "Refused",
    "Release",
    "Result",
    "ReturnTo",
    "Run",
    "ShopfloorError",
    "exponential",
    "fork",
    "gamma",
    "geometric",
    "lognormal",
    "normal",
    "restore",
    "save",
    "simulate",
    "triangular",
    "uniform",
    "weibull",
]

# These are loaded on first use, and are not in `__all__` so that a star import does not load them.
# Each has its module, and the package of ours that a user's own module could hide.
_LAZY = {
    **dict.fromkeys(
        ("load_plant", "simulate_plant"), ("shopfloor.studies.simulation.plants", "models")
    ),
    **dict.fromkeys(
        ("Command", "Driver", "LinkError"), ("shopfloor.config.custom_drivers", "drivers")
    ),
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'shopfloor' has no attribute {name!r}")
    module, package = _LAZY[name]
    if module not in sys.modules:
        package_names.require_ours(package)
    return getattr(import_module(module), name)


def __dir__() -> list[str]:
    return sorted([*__all__, *_LAZY])
