"""Shopfloor: one model simulates a manufacturing cell, dry-runs it, and controls its PLCs."""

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
from controller.kernel.model import Model
from controller.kernel.pending import Pending
from controller.kernel.run import Run
from controller.kernel.seizing import QueSeize, Release
from controller.kernel.simulation import Result, simulate
from controller.kernel.snapshot import fork, restore, save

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
