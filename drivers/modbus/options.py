"""The keys that say which requests a Modbus unit accepts."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drivers.base.keys import Section

MAX_READ_REGISTERS, MAX_READ_BITS, MAX_WRITE_REGISTERS = 125, 2000, 123  # by the standard

ReadRegisters = Annotated[int, Field(ge=1, le=MAX_READ_REGISTERS)]
ReadBits = Annotated[int, Field(ge=1, le=MAX_READ_BITS)]
WriteRegisters = Annotated[int, Field(ge=1, le=MAX_WRITE_REGISTERS)]


class RequestLimits(Section):
    """The limits of a unit's requests. A config states them, and an emulated unit enforces them."""

    max_read_registers: ReadRegisters = Field(
        default=MAX_READ_REGISTERS,
        description="The most registers that the unit accepts in one read.",
    )
    max_read_bits: ReadBits = Field(
        default=MAX_READ_BITS,
        description="The most coils or discrete inputs that the unit accepts in one read.",
    )
    max_write_registers: WriteRegisters = Field(
        default=MAX_WRITE_REGISTERS,
        description="The most registers that the unit accepts in one write.",
    )
    align_registers: ReadRegisters = Field(
        default=1,
        description="A read of registers must be aligned to blocks of this many registers.",
    )
    align_bits: ReadBits = Field(
        default=1,
        description="A read of coils or discrete inputs must be aligned to blocks of this many"
        " bits.",
    )
    read_bits_from_zero: bool = Field(
        default=False,
        description="With true, a read of coils or discrete inputs must start at address 0.",
    )
    one_value_per_read: bool = Field(
        default=False,
        description="With true, each tag and each word of a mailbox needs its own read.",
    )

    @property
    def widens_reads(self) -> bool:
        """Whether a read may include places that belong to no tag and no mailbox."""
        return self.read_bits_from_zero or self.align_bits > 1 or self.align_registers > 1


class Options(RequestLimits):
    """What the config says about a unit. All devices on the unit must say the same."""

    write_functions: Literal["auto", "single", "multiple"] = Field(
        default="auto",
        description='The Modbus functions that write: "single" is 5 and 6, and "multiple" is 15'
        ' and 16. With "auto", the link learns them.',
    )
    check_write_echo: bool = Field(
        default=True,
        description="With true, the reply to a write must repeat the address, and the value or the"
        " count.",
    )

    @model_validator(mode="after")
    def _blocks_fit_a_read(self) -> Self:
        for kind in ("registers", "bits"):
            if getattr(self, f"align_{kind}") > getattr(self, f"max_read_{kind}"):
                raise ValueError(
                    f"A block of `align_{kind}` is longer than `max_read_{kind}`. Lower the first"
                    " key, or raise the second."
                )
        return self
