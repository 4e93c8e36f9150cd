"""The numbers on the wire, shared with the emulator.

See docs/connect/mailbox.md.
"""

import json
from collections.abc import Iterable, Sequence
from typing import Any

VERSIONS = (1, 2)  # of the mailbox
MAILBOX_WORDS = 32
MAX_ARGS = 6
HEARTBEAT_TIMEOUT_S = 5.0  # a PLC starts nothing once the controller has been silent this long

# Offsets that the controller writes
SEQUENCE = 0
BOOT_SEEN = 1
OPCODE = 2
ARGS = 3
SEQUENCE_AGAIN = 9
ABORT = 10
HEARTBEAT = 11
COMMANDER = 12  # this and the next two are in version 2 only
DEVICE_MEANT = 13
COMMAND_CHECK = 14

# Offsets that the PLC writes
VERSION = 16
BOOT = 17
ACCEPTED = 18
FINISHED = 19
ACCEPTED_OPCODE = 20
RESULT = 21
PLC_HEARTBEAT = 22
DATA = 23
DEVICE = 29  # this and the next two are data in version 1
ACCEPTED_COMMANDER = 30
STATUS_CHECK = 31

PLC_WORDS = MAILBOX_WORDS - VERSION
STATUS_FIELDS = ("version", "boot", "accepted", "finished", "opcode", "result", "heartbeat")
VERSION_2_FIELDS = ("commander", "device", "check")  # the names of words 12 to 14 over MQTT
VERSION_2_STATUS_FIELDS = ("device", "commander", "check")  # and of words 29 to 31

# Results. Any other is the machine's own fault code.
DONE = 0
REWORK = 65532  # this and the next are verdicts, where a step provides for them
SCRAP = 65533
ABORTED = 65534
INTERRUPTED = 65535

NO_OP = 0
OPCODES = {
    "process": 1, "setup": 2, "add": 3, "turn": 10, "take": 11, "give": 12, "move": 20, "drive": 21,
    "load": 22, "unload": 23,
}  # fmt: skip

# A carousel's ports. Machine n is at MACHINE + n.
DOCK, GATE, LINK_IN, LINK_OUT, MACHINE = 1, 2, 3, 4, 10


def successor(sequence: int) -> int:
    """Return the next sequence: 1 to 65535, and then 1 again. Only a cold start gives 0."""
    return sequence % 65535 + 1


def check_word(words: Iterable[int]) -> int:
    """Compute a check that any one changed word changes. A PLC needs 32-bit numbers for it."""
    check = 1
    for word in words:
        check = (check * 251 + word) % 65536
    return check


def command_check(words: Sequence[int]) -> int:
    """Compute word 14 from the words from 0 on, without the abort and the heartbeat."""
    return check_word((*words[:ABORT], *words[COMMANDER:COMMAND_CHECK]))


def status_check(words: Sequence[int]) -> int:
    """Compute word 31 from the words from 16 on, without the heartbeat."""
    heartbeat = PLC_HEARTBEAT - VERSION
    return check_word((*words[:heartbeat], *words[heartbeat + 1 : STATUS_CHECK - VERSION]))


def mailbox_address(base: int, machine: int) -> int:
    """Return the address of a machine's mailbox. Machine 1 is at `base`."""
    return base + MAILBOX_WORDS * (machine - 1)


def are_words(values: Iterable[object]) -> bool:
    """Return whether all values are whole numbers from 0 to 65535."""
    return all(type(value) is int and 0 <= value <= 65535 for value in values)


def json_object(payload: bytes) -> dict[str, Any] | None:
    """Parse a JSON object, and return None for anything else."""
    try:
        found = json.loads(payload)
    except (ValueError, RecursionError):
        return None
    return found if isinstance(found, dict) else None
