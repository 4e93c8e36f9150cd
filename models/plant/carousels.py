"""Where the ports of each carousel are. docs/connect/mailbox.md gives their meaning to a PLC."""

from dataclasses import dataclass

from models.plant.schema import Plant

DOCK, GATE, LINK_IN, LINK_OUT, MACHINE = 1, 2, 3, 4, 10


@dataclass(frozen=True, slots=True)
class CarouselPlan:
    name: str  # also its device's
    station: str
    slots: int
    ports: dict[int, int]  # the position that each faces
    dock: int | None
    turn: float
    transfer: float


def carousel_plans(plant: Plant) -> dict[str, CarouselPlan]:
    """Every carousel, with its ports spread evenly round it in the order that a job meets them."""
    plans = {}
    for name, station in plant.stations.items():
        if (main := station.carousel) is None:
            continue
        ports = [LINK_IN if main.inbound else DOCK]
        ports += [MACHINE + n for n in range(1, station.machines + 1)]
        ports += [GATE] if plant.transport and plant.transport.home == name else []
        ports += [LINK_OUT] if main.outbound else []
        rings = [("carousel", main.slots, ports, main.dock)]
        if main.inbound:
            rings.append(("in", main.inbound.slots, [DOCK, LINK_IN], main.inbound.dock))
        if main.outbound:
            rings.append(("out", main.outbound.slots, [LINK_OUT, DOCK], main.outbound.dock))
        for suffix, slots, ring, dock in rings:
            facing = {port: n * slots // len(ring) for n, port in enumerate(ring)}
            device = f"{name}-{suffix}"
            plans[device] = CarouselPlan(
                device, name, slots, facing, dock, main.turn, main.transfer
            )
    return plans
