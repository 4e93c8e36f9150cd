"""Shopfloor: one model simulates a manufacturing cell, dry-runs it, and controls its PLCs."""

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
    from shopfloor.studies.plants import load_plant as load_plant
    from shopfloor.studies.plants import simulate_plant as simulate_plant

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

# Loaded on first use, and left out of `__all__` so that a star import does not load them.
_OF_PLANTS = ("load_plant", "simulate_plant")
_OF_DRIVERS = ("Command", "Driver", "LinkError")


def __getattr__(name: str) -> Any:
    if name in _OF_DRIVERS:
        if "own_drivers" not in globals():
            package_names.require_ours("drivers")
        import shopfloor.config.custom_drivers

        return getattr(shopfloor.config.custom_drivers, name)
    if name not in _OF_PLANTS:
        raise AttributeError(f"module 'shopfloor' has no attribute {name!r}")
    if "plants" not in globals():
        package_names.require_ours("models")
    import shopfloor.studies.plants

    return getattr(shopfloor.studies.plants, name)


def __dir__() -> list[str]:
    return sorted([*__all__, *_OF_PLANTS, *_OF_DRIVERS])
