"""An emulated cell whose clock and mailboxes a test controls directly."""

import itertools

from drivers.handshakes.wire import OPCODES
from emulator.cell import Cell


class HandCell(Cell):
    def __init__(self, layout, **options):
        self.now = 0.0
        self._beats = itertools.count(1)
        super().__init__(layout, lambda: self.now, **options)

    def send(self, resource, op, *args):
        """Start a command on "mill" or "mill.2"."""
        device, _, machine = resource.partition(".")
        plc = self.plc(device, int(machine or 1))
        boot, accepted = plc.read(17, 2)
        args = [*args, *[0] * (6 - len(args))]
        opcode, beat = OPCODES.get(op, op), next(self._beats) % 65536
        plc.write(0, [accepted + 1, boot, opcode, *args, accepted + 1, 0, beat])
        assert plc.read(18, 1) == [accepted + 1]
        return plc

    def do(self, resource, op, *args):
        """Run a command to its end, and return its result."""
        plc = self.send(resource, op, *args)
        while plc.running:
            self.now = self.next_event_time
        return plc.read(21, 1)[0]
