"""Emulated carousels, which turn, and transfer jobs through their ports.

docs/connect/mailbox.md has the geometry.
"""

from collections.abc import Mapping, Sequence

from controller.kernel.distributions import Uniforms
from drivers.handshakes import wire
from emulator.equipment.floor import Equipment, Floor, Place, Violation, Work, job_number, label
from emulator.equipment.layout import VEHICLE, Carousel


class Turntable(Equipment):
    """Emulates one carousel. A task that is stopped leaves the carousel unchanged."""

    def __init__(self, floor: Floor, plan: Carousel, equipment: Mapping[Place, Equipment]) -> None:
        self._floor, self.plan, self._equipment = floor, plan, equipment
        self.place = plan.name, 1
        self._offset = 0

    @property
    def data(self) -> int:
        return self._offset

    def execute(self, opcode: int, args: Sequence[int], rng: Uniforms) -> Work:
        if opcode == wire.OPCODES["turn"]:
            yield from self._turn(args[0], args[1])
        elif opcode in (wire.OPCODES["take"], wire.OPCODES["give"]):
            taking = opcode == wire.OPCODES["take"]
            yield from self._transfer(taking, job_number(args), args[2], args[3], args[4])
        else:
            raise Violation(f"A carousel has no opcode {opcode}.")

    def _offset_for(self, slot: int, port: int) -> int:
        plan = self.plan
        if not 1 <= slot <= plan.slots:
            raise Violation(f"The carousel {plan.name} has no slot {slot}.")
        if port not in plan.ports:
            raise Violation(f"The carousel {plan.name} has no port {port}.")
        return (plan.ports[port] - (slot - 1)) % plan.slots

    def slot_at_port(self, slot: int, port: int) -> Place:
        """Return a slot's place. Raises `Violation` unless the slot faces the port."""
        if self._offset_for(slot, port) != self._offset:
            raise Violation(
                f"Slot {slot} of {self.plan.name} is not at port {port}. The carousel must turn "
                "before a transfer."
            )
        return self.plan.name, slot

    def _turn(self, slot: int, port: int) -> Work:
        offset, slots = self._offset_for(slot, port), self.plan.slots
        positions = min((offset - self._offset) % slots, (self._offset - offset) % slots)
        yield from self._floor.motion(positions * self.plan.turn, "turning", self.place)
        self._offset = offset

    def _transfer(self, taking: bool, job: int, slot: int, port: int, peer: int) -> Work:
        floor = self._floor
        inside = self.slot_at_port(slot, port)
        outside, partners = self._far_side(port, peer)
        source, target = (outside, inside) if taking else (inside, outside)
        floor.require_at(job, source)
        if target is not None and target in floor.occupants:
            raise Violation(
                f"{label(target)} is occupied by job {floor.occupants[target]}, and holds only "
                "one job."
            )
        yield from floor.motion(self.plan.transfer, "in a transfer", self.place, *partners, job)
        if target is None:
            floor.leave(job)
        else:
            floor.put(job, target)

    def _far_side(self, port: int, peer: int) -> tuple[Place | None, list[Place]]:
        """Return the place beyond a port, and the equipment that must stand still meanwhile."""
        if port == wire.GATE:
            return None, []
        if port in (wire.LINK_IN, wire.LINK_OUT):
            other = self._linked(port)
            return other.slot_at_port(peer, port), [other.place]
        place = (VEHICLE, peer) if port == wire.DOCK else (self.plan.station, port - wire.MACHINE)
        if place not in self._equipment:
            raise Violation(f"The cell has no {place[0]}.{place[1]}.")
        if port == wire.DOCK and (segment := self._equipment[place].data) != self.plan.dock:
            raise Violation(
                f"{label(place)} is not at the dock, where a transfer needs it. The vehicle is on "
                f"segment {segment}."
            )
        return place, [place]

    def _linked(self, port: int) -> "Turntable":
        for other in self._equipment.values():
            if not isinstance(other, Turntable) or other is self:
                continue
            if other.plan.station == self.plan.station and port in other.plan.ports:
                return other
        raise Violation(f"No carousel stands at port {port} of {self.plan.name}.")
