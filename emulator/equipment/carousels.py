"""Carousels: turning, and transfers through their ports.

docs/connect/mailbox.md has the geometry.
"""

from collections.abc import Mapping, Sequence

from controller.kernel.distributions import Uniforms
from drivers.handshakes import wire
from emulator.equipment.floor import Equipment, Floor, Place, Violation, Work, job_number, label
from emulator.equipment.layout import VEHICLE, Carousel


class Turntable(Equipment):
    """A carousel as it stands. A task that is stopped leaves it as it was."""

    def __init__(self, floor: Floor, plan: Carousel, equipment: Mapping[Place, Equipment]) -> None:
        self._floor, self.plan, self._equipment = floor, plan, equipment
        self.place = plan.name, 1
        self._offset = 0

    @property
    def data(self) -> int:
        return self._offset

    def obey(self, opcode: int, args: Sequence[int], luck: Uniforms) -> Work:
        if opcode == wire.OPCODES["turn"]:
            yield from self._turn(args[0], args[1])
        elif opcode in (wire.OPCODES["take"], wire.OPCODES["give"]):
            taking = opcode == wire.OPCODES["take"]
            yield from self._transfer(taking, job_number(args), args[2], args[3], args[4])
        else:
            raise Violation(f"a carousel has no opcode {opcode}")

    def _offset_for(self, slot: int, port: int) -> int:
        plan = self.plan
        if not 1 <= slot <= plan.slots:
            raise Violation(f"{plan.name} has no slot {slot}")
        if port not in plan.ports:
            raise Violation(f"{plan.name} has no port {port}")
        return (plan.ports[port] - (slot - 1)) % plan.slots

    def facing(self, slot: int, port: int) -> Place:
        if self._offset_for(slot, port) != self._offset:
            raise Violation(f"slot {slot} of {self.plan.name} is not at port {port}")
        return self.plan.name, slot

    def _turn(self, slot: int, port: int) -> Work:
        offset, slots = self._offset_for(slot, port), self.plan.slots
        positions = min((offset - self._offset) % slots, (self._offset - offset) % slots)
        yield from self._floor.motion(positions * self.plan.turn, "turning", self.place)
        self._offset = offset

    def _transfer(self, taking: bool, job: int, slot: int, port: int, peer: int) -> Work:
        floor = self._floor
        inside = self.facing(slot, port)
        outside, partners = self._beyond(port, peer)
        source, target = (outside, inside) if taking else (inside, outside)
        floor.expect(job, source)
        if target is not None and target in floor.holders:
            raise Violation(f"{label(target)} is occupied by job {floor.holders[target]}")
        yield from floor.motion(self.plan.transfer, "in a transfer", self.place, *partners, job)
        if target is None:
            floor.leave(job)
        else:
            floor.put(job, target)

    def _beyond(self, port: int, peer: int) -> tuple[Place | None, list[Place]]:
        """The place on the far side of a port, and the equipment that must stand still for it."""
        if port == wire.GATE:
            return None, []
        if port in (wire.LINK_IN, wire.LINK_OUT):
            other = self._linked(port)
            return other.facing(peer, port), [other.place]
        place = (VEHICLE, peer) if port == wire.DOCK else (self.plan.station, port - wire.MACHINE)
        if place not in self._equipment:
            raise Violation(f"there is no {place[0]}.{place[1]}")
        if port == wire.DOCK and (segment := self._equipment[place].data) != self.plan.dock:
            raise Violation(f"{label(place)} is not at the dock: it is on segment {segment}")
        return place, [place]

    def _linked(self, port: int) -> "Turntable":
        for other in self._equipment.values():
            if not isinstance(other, Turntable) or other is self:
                continue
            if other.plan.station == self.plan.station and port in other.plan.ports:
                return other
        raise Violation(f"no carousel stands at port {port} of {self.plan.name}")
