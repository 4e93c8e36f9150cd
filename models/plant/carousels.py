"""The carousels of a plant, and the positions of their ports.

A port is a place where a job enters or leaves a carousel. docs/connect/mailbox.md says what each
port number means to a PLC.
"""

from dataclasses import dataclass

from models.plant.schema import Plant

DOCK, GATE, LINK_IN, LINK_OUT, MACHINE = 1, 2, 3, 4, 10


@dataclass(frozen=True, slots=True)
class CarouselPlan:
    """The fixed data of one carousel: the main one of a station, or a transfer carousel."""

    name: str  # also the name of its device
    station: str
    slots: int
    ports: dict[int, int]  # the position that each port faces
    dock: int | None  # the track segment where vehicles stop
    turn: float
    transfer: float


def carousel_plans(plant: Plant) -> dict[str, CarouselPlan]:
    """Return each carousel by name, with its ports spread evenly in the order of a job's visits."""
    plans = {}
    for name, station in plant.stations.items():
        if (main := station.carousel) is None:
            continue
        main_ports = [LINK_IN if main.inbound else DOCK]
        main_ports += [MACHINE + n for n in range(1, station.machines + 1)]
        main_ports += [GATE] if plant.transport and plant.transport.home == name else []
        main_ports += [LINK_OUT] if main.outbound else []
        carousels = [("carousel", main.slots, main_ports, main.dock)]
        if main.inbound:
            carousels.append(("in", main.inbound.slots, [DOCK, LINK_IN], main.inbound.dock))
        if main.outbound:
            carousels.append(("out", main.outbound.slots, [LINK_OUT, DOCK], main.outbound.dock))
        for suffix, slots, ports, dock in carousels:
            positions = {port: n * slots // len(ports) for n, port in enumerate(ports)}
            device = f"{name}-{suffix}"
            plans[device] = CarouselPlan(
                device, name, slots, positions, dock, main.turn, main.transfer
            )
    return plans
