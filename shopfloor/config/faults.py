"""The `[faults]` section: the faults that the emulator injects.

See docs/connect/commissioning.md.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.errors import unknown
from drivers.base.config import DeviceConfig
from drivers.base.keys import Milliseconds
from drivers.plugins.plc import PlcProtocol
from emulator.plcs.mailbox import JAM, Plc
from emulator.plcs.vda5050.vehicle import Vda5050Vehicle
from emulator.servers.faults import FAULT_KINDS, Faults
from emulator.servers.quirks import Quirks
from models.files.validation import Section

Share = Annotated[float, Field(ge=0, le=1)]


class FaultEvent(Section):
    """A fault that happens to one PLC at a set time."""

    after_s: Annotated[float, Field(ge=0, le=1e9)]
    device: str
    machine: Annotated[int, Field(ge=1)] = 1
    fault: Literal["jam", "freeze", "thaw", "warm-restart", "cold-start"]
    code: Annotated[int, Field(ge=1, le=65533)] = JAM

    def strike(self, plc: Plc | Vda5050Vehicle) -> None:
        """Make the fault happen to this PLC or vehicle."""
        match self.fault:
            case "jam":
                plc.jam(self.code)
            case "freeze" | "thaw":
                plc.freeze(self.fault == "freeze")
            case "warm-restart":
                plc.warm_restart()
            case "cold-start":
                plc.cold_start()


class FaultsTable(Quirks):
    """The quirks, the random faults of the links, and the fault events."""

    seed: int = 0
    devices: list[str] | None = None  # whose links are faulty; by default, all
    ignored: Share = 0
    lost: Share = 0
    late: Share = 0
    short: Share = 0
    garbled: Share = 0
    exception: Share = 0
    dropped: Share = 0
    late_ms: Milliseconds = 300
    exception_code: Annotated[int, Field(ge=1, le=255)] = 4
    echo: bool = False
    one_connection: bool = False
    mailbox_version: Annotated[int, Field(ge=1, le=2)] = 1
    torn: Share = 0
    torn_ms: Annotated[float, Field(ge=0, le=60_000)] = 0
    events: list[FaultEvent] = Field(default_factory=list)

    @property
    def quirks(self) -> Quirks:
        """The keys that describe a device's quirks, without the other keys."""
        return Quirks(**{key: getattr(self, key) for key in Quirks.model_fields})

    @property
    def shares(self) -> dict[str, float]:
        """The share of requests that each kind of fault strikes, where it is not 0."""
        return {kind: share for kind in FAULT_KINDS if (share := getattr(self, kind))}

    @model_validator(mode="after")
    def _shares_fit(self) -> Self:
        if sum(self.shares.values()) > 1 + 1e-9:
            raise ValueError(
                "A request can have only one fault, so the shares must add up to 1 at most."
            )
        return self

    def of_link(self, devices: Collection[str]) -> Faults:
        """Return the faults of the link that these devices share."""
        if self.devices is not None and not {*devices} & {*self.devices}:
            return Faults()
        seed, late_s = f"{self.seed} {min(devices)}", self.late_ms / 1000
        return Faults(
            self.shares,
            late_s,
            self.exception_code,
            self.echo,
            self.one_connection,
            seed,
            quirks=self.quirks,
        )

    def unsupported(self, sections: Mapping[str, DeviceConfig]) -> Iterator[str]:
        """Find the keys that the emulator of a faulty device would ignore."""
        for name, section in sections.items():
            if isinstance(section, PlcProtocol) and (self.devices is None or name in self.devices):
                for key in ("echo", "one_connection", *Quirks.model_fields):
                    if getattr(self, key) != FaultsTable.model_fields[key].default:
                        yield (
                            f"faults.{key}: The emulator cannot do this for the device {name!r},"
                            f" which has the driver {section.driver!r}. Remove the key, or list"
                            " only other devices in `devices`."
                        )

    def problems(self, machines: Mapping[str, int]) -> Iterator[str]:
        """Find the devices and machines that this section names and the model lacks."""
        for name in self.devices or ():
            if name not in machines:
                yield f"faults.devices: {unknown('device', name, machines)}"
        for event in self.events:
            if event.device not in machines:
                yield f"faults.events: {unknown('device', event.device, machines)}"
            elif event.machine > (most := machines[event.device]):
                yield (
                    f"faults.events: The device {event.device!r} has no machine {event.machine}."
                    f" Give 1 to {most}."
                )
