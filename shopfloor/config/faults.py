"""The `[faults]` table: what the emulator is to get wrong. See docs/connect/commissioning.md."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import fields
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.errors import unknown
from emulator.plcs.mailbox import JAM, Plc
from emulator.servers.faults import FATES, Faults
from emulator.servers.quirks import MAX_BITS, MAX_READ, MAX_WRITE, Quirks
from models.files.validation import Section
from models.plant.value_types import Word
from shopfloor.config.devices import ReadBits, ReadRegisters, WriteRegisters
from shopfloor.config.values import Milliseconds, Pause

Share = Annotated[float, Field(ge=0, le=1)]


class FaultEvent(Section):
    after_s: Annotated[float, Field(ge=0, le=1e9)]
    device: str
    machine: Annotated[int, Field(ge=1)] = 1
    fault: Literal["jam", "freeze", "thaw", "warm-restart", "cold-start"]
    code: Annotated[int, Field(ge=1, le=65533)] = JAM

    def strike(self, plc: Plc) -> None:
        match self.fault:
            case "jam":
                plc.jam(self.code)
            case "freeze" | "thaw":
                plc.freeze(self.fault == "freeze")
            case "warm-restart":
                plc.warm_restart()
            case "cold-start":
                plc.cold_start()


class QuirkKeys(Section):
    write_functions: Literal["both", "single", "multiple"] = "both"
    max_read_registers: ReadRegisters = MAX_READ
    max_read_bits: ReadBits = MAX_BITS
    max_write_registers: WriteRegisters = MAX_WRITE
    align_registers: ReadRegisters = 1
    align_bits: ReadBits = 1
    read_bits_from_zero: bool = False
    one_value_per_read: bool = False
    gaps_read_as_zero: bool = False
    refusal: Literal[1, 2, 3, "silence"] | None = None
    write_reply: Literal["echo", "zero", "wrong-address", "acknowledge"] = "echo"
    padding: Annotated[int, Field(ge=0, le=16)] = 0
    transaction_id: Literal["echo", "swapped", "zero"] = "echo"
    reply_unit: Annotated[int, Field(ge=0, le=255)] | None = None
    length_error: Annotated[int, Field(ge=-16, le=16)] = 0
    connect_delay_ms: Pause = 0
    request_gap_ms: Pause = 0
    close_after_reply: bool = False
    close_when_idle_ms: Pause = 0
    outputs: Literal["readable", "write-only", "read-as-zero"] = "readable"
    outputs_late_ms: Pause = 0
    clamp_settings: Word | None = None
    busy_starts: Annotated[int, Field(ge=0, le=1000)] = 0

    @property
    def quirks(self) -> Quirks:
        return Quirks(**{key.name: getattr(self, key.name) for key in fields(Quirks)})


class FaultsTable(QuirkKeys):
    seed: int = 0
    devices: list[str] | None = None  # whose links are faulty; without it, all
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
    def shares(self) -> dict[str, float]:
        return {fate: share for fate in FATES if (share := getattr(self, fate))}

    @model_validator(mode="after")
    def _shares_fit(self) -> Self:
        if sum(self.shares.values()) > 1 + 1e-9:
            raise ValueError("a request has one fate, so the shares must add up to 1 at most")
        return self

    def of_link(self, devices: Collection[str]) -> Faults:
        """For the link that these devices share."""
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

    def problems(self, machines: Mapping[str, int]) -> Iterator[str]:
        for name in self.devices or ():
            if name not in machines:
                yield f"faults.devices: {unknown('device', name, machines)}"
        for it in self.events:
            if it.device not in machines:
                yield f"faults.events: {unknown('device', it.device, machines)}"
            elif it.machine > (most := machines[it.device]):
                yield f"faults.events: {it.device!r} has no machine {it.machine}; give 1 to {most}"
