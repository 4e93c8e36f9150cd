"""The section of a device with a custom driver.

A custom driver's code may reach anything, so it has no emulator server, and a dry run never
makes it.
"""

import hashlib
import inspect
import json
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from controller.errors import BadInput, ShopfloorError, unknown
from controller.live.device import Device
from drivers.base.config import ConfigFolder, Machine, TakesProgramNames
from drivers.base.failures import describe_failure
from drivers.base.keys import Milliseconds
from drivers.custom.device import CustomDevice, Driver, make_driver


def _class_name(text: str) -> str:
    source, _, name = text.rpartition(":")
    if not source.strip() or "\0" in source or not name.isidentifier():
        raise ValueError('Give a file or a module, a colon and a class, such as "oven.py:Oven".')
    return text


class Custom(TakesProgramNames):
    """A device that a subclass of `shopfloor.Driver` controls."""

    drives_on_layout = True

    driver: Literal["python"] = Field(description="A custom driver that you write in Python.")
    class_name: Annotated[str, AfterValidator(_class_name)] = Field(
        alias="class",
        description="A file or a module, a colon, and a subclass of shopfloor.Driver, such as"
        ' "oven.py:Oven".',
    )
    options: dict[str, Any] = Field(
        default_factory=dict, description="The keyword arguments for the class's __init__."
    )
    poll_ms: Milliseconds = Field(
        default=100, description="The pause between two checks, in milliseconds."
    )
    timeout_ms: Milliseconds = Field(
        default=5000,
        description="The longest time that a call of the driver may take, in milliseconds.",
    )
    values: list[str] = Field(
        default_factory=list,
        description="The names of the measured values that the class's method `measured` returns.",
    )

    def value_problem(self, name: str) -> str | None:
        if name in self.values:
            return None
        return "Return it from the class's method `measured`, and add its name to `values`."

    def check_files(self, folder: ConfigFolder) -> None:
        self._load_class(folder)

    @property
    def shown_address(self) -> str:
        return self.class_name

    def address_of(self, machine: int) -> str:
        # The address is somewhere in the options. They may hold a password, so they are hashed.
        options = json.dumps(self.options, sort_keys=True, default=str).encode()
        return f"a driver with the options {hashlib.sha256(options).hexdigest()[:8]}"

    def make_device(self, machine: Machine) -> Device:
        kind = self._load_class(machine.folder)
        try:
            driver = make_driver(kind, machine.device, machine.number, self.options)
        except ShopfloorError as error:
            raise BadInput(str(error)) from None
        except Exception as error:
            raise BadInput(f"The driver cannot be made: {describe_failure(error)}") from None
        return CustomDevice(
            driver, self.poll_ms / 1000, self.timeout_ms / 1000, measures=bool(self.values)
        )

    def _load_class(self, folder: ConfigFolder) -> type[Driver]:
        """Run the user's file and check the class, but make no driver."""
        source, _, name = self.class_name.rpartition(":")
        try:
            module = folder.load_module(source)
        except BadInput:
            raise
        except SyntaxError as error:
            raise BadInput(f"{error.filename}: line {error.lineno}: {error.msg}") from None
        except (Exception, SystemExit) as error:
            raise BadInput(f"{source} cannot be loaded: {describe_failure(error)}") from None
        classes = {key: value for key, value in vars(module).items() if _is_driver(value)}
        if name not in classes:
            raise BadInput(f"{source}: {unknown('subclass of shopfloor.Driver', name, classes)}")
        kind: type[Driver] = classes[name]
        for method in ("start", "check", *(["measured"] if self.values else [])):
            if getattr(kind, method) is getattr(Driver, method):
                raise BadInput(f"{source}: {name} lacks a method. Add `{method}(self, command)`.")
        try:
            inspect.signature(kind).bind(**self.options)
        except TypeError as error:
            raise BadInput(f"The `options` do not fit {name}.__init__: {error}.") from None
        return kind


def _is_driver(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Driver) and value is not Driver


DRIVERS = (Custom,)
