"""Describes a mailbox's status for `probe`."""

from drivers.handshakes import wire
from drivers.handshakes.mailbox.decision import unknown_version, wrong_device
from drivers.handshakes.mailbox.status import Status
from drivers.handshakes.observation import Observation

_RESULTS = {wire.DONE: "done", wire.ABORTED: "aborted", wire.INTERRUPTED: "interrupted"}


def observe_mailbox(plc: Status, device_number: int | None) -> Observation:
    """Say what the machine does, or why the status is not that of the expected machine."""
    values = {name: word for name, word in plc._asdict().items() if word is not None}
    values["data"] = list(plc.data)
    del values["heartbeat"]
    if plc.version not in wire.VERSIONS:
        return Observation("no mailbox", values, None, unknown_version(plc))
    if plc.device == 0 or device_number not in (None, plc.device):
        problem = wrong_device(plc, device_number, from_config=True)
        return Observation("wrong device", values, plc.heartbeat, problem)
    if plc.busy:
        names = {opcode: name for name, opcode in wire.OPCODES.items()}
        state = f"busy: {names.get(plc.opcode, f'opcode {plc.opcode}')}"
    else:
        result = _RESULTS.get(plc.result, f"fault {plc.result}")
        state = f"idle, last {result}" if plc.accepted else "idle"
    return Observation(state, values, plc.heartbeat)
