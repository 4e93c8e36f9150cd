"""Turn carousels, and move jobs onto and off them.

A station has a main carousel, and may have an inbound and an outbound transfer carousel. Jobs pass
through ports: the dock, the gate, a machine, or the link to another carousel. The command "give"
moves a job off the carousel, and "take" moves a job onto it. Before either command, the carousel
turns until the job's slot faces the port.

The mover is the job or the vehicle that makes a transfer. It seizes all carousels of the transfer
at once, and waits for nothing else until it releases them. So transfers cannot deadlock.
"""

from collections.abc import Callable

from controller.kernel.blocks import GoSub, Label
from controller.kernel.entity import Entity
from controller.kernel.messages import words
from controller.kernel.model import Model
from controller.kernel.parameters import Parameter
from controller.kernel.pending import Pending
from controller.kernel.seizing import QueSeize, Release
from models.floor import places
from models.floor.steps import Steps, when
from models.plant.carousels import DOCK, GATE, LINK_IN, LINK_OUT, MACHINE, CarouselPlan
from models.state.floor import Carousel, Floor, FloorRun, Job, Vehicle
from models.state.updates import trace

TRANSFER = "transfer a job"  # the subroutine that moves a job through one port
TRANSFER_SLOTS = "transfer slots"  # where a job waits for slots of the transfer carousels


def resources(plans: dict[str, CarouselPlan]) -> dict[str, int]:
    """Return the resources to seize: each carousel's drive, and the transfer carousels' slots."""
    transfer_slots = {
        _slots_resource(name): plan.slots for name, plan in plans.items() if not _is_main(plan)
    }
    return dict.fromkeys(plans, 1) | transfer_slots


def _is_main(plan: CarouselPlan) -> bool:
    return MACHINE + 1 in plan.ports


def _slots_resource(carousel: str) -> str:
    return f"a slot of {carousel}"


def at_dock(floor: Floor, station: str | None, side: str) -> Carousel:
    """Return the carousel that a vehicle meets on the "in" or "out" side of a station."""
    return floor.carousels.get(f"{station}-{side}") or floor.carousels[f"{station}-carousel"]


def add_subroutines(model: Model) -> None:
    """Add the subroutines that turn a carousel and transfer a job."""
    model.subroutine(
        "turn a carousel",
        *when(
            _start_turn,
            "the turn",
            Pending(
                _carousel_name,
                "turn",
                args=lambda mover, run: (mover.params["slot"], mover.params["port"]),
                takes=lambda mover, run: mover.params["time"],
                label="turn",
            ),
            _end_turn,
        ),
    )
    model.subroutine(
        TRANSFER,
        QueSeize(_drives, label="carousel"),
        Label("align"),
        GoSub("turn a carousel", label="turn it", carousel=_carousel_name, port=_port),
        *when(
            _linked_name,
            "the second turn",
            GoSub("turn a carousel", label="turn the other", carousel=_linked_name, port=_port),
        ),
        _start_transfer,
        Pending(
            _carousel_name,
            lambda mover, run: mover.params["op"],
            args=_transfer_args,
            takes=lambda mover, run: _carousel(mover, run).plan.transfer,
            retry_from="align",
            label="transfer",
        ),
        _end_transfer,
        Release(_drives),
    )


def _transfer(label: str, op: str, port: Parameter[int], at: Callable[[Job], object]) -> GoSub:
    def main(job: Job, run: FloorRun) -> str:
        return f"{at(job)}-carousel"

    return GoSub(TRANSFER, label=label, carousel=main, op=op, port=port)


def _last_station(job: Job) -> object:
    return job.last_station


def _next_station(job: Job) -> object:
    return job.station


def _machine_port(job: Job, run: FloorRun) -> int:
    assert job.machine
    return MACHINE + job.machine.number


def enter_cell() -> GoSub:
    """Return the block that moves a job through the gate into the cell."""
    return _transfer("enter the cell", "take", GATE, _next_station)


def leave_cell() -> GoSub:
    """Return the block that moves a job through the gate out of the cell."""
    return _transfer("leave the cell", "give", GATE, _last_station)


def load_machine() -> GoSub:
    """Return the block that moves a job from the carousel into its machine."""
    return _transfer("load the machine", "give", _machine_port, _last_station)


def unload_machine(label: str) -> GoSub:
    """Return a block that moves a job from its machine back into its slot."""
    return _transfer(label, "take", _machine_port, _last_station)


def load_vehicle() -> GoSub:
    """Return the block in which a vehicle receives its job from the carousel at the dock."""

    def carousel(vehicle: Vehicle, run: FloorRun) -> str:
        return at_dock(run.state, _job(vehicle).last_station, "out").plan.name

    return GoSub(TRANSFER, label="load the vehicle", carousel=carousel, op="give", port=DOCK)


def unload_vehicle() -> GoSub:
    """Return the block in which a vehicle passes its job to the carousel at the dock."""

    def carousel(vehicle: Vehicle, run: FloorRun) -> str:
        return at_dock(run.state, _job(vehicle).station, "in").plan.name

    return GoSub(TRANSFER, label="unload the vehicle", carousel=carousel, op="take", port=DOCK)


def around_carry(carry: Steps) -> Steps:
    """Add the steps that take a job through the transfer carousels before and after a carry.

    The job seizes a transfer slot at both ends before it calls a vehicle. So no vehicle ever
    stands at a dock and waits for a slot.
    """

    def transfer_slots(job: Job, run: FloorRun) -> list[str]:
        ends = f"{job.last_station}-out", f"{job.station}-in"
        return [_slots_resource(name) for name in ends if name in run.state.carousels]

    return [
        QueSeize(transfer_slots, label=TRANSFER_SLOTS),
        *when(
            lambda job, run: f"{job.last_station}-out" in run.state.carousels,
            "the outbound carousel",
            _transfer("to the outbound carousel", "give", LINK_OUT, _last_station),
        ),
        *carry,
        *when(
            lambda job, run: f"{job.station}-in" in run.state.carousels,
            "the inbound carousel",
            _transfer("from the inbound carousel", "take", LINK_IN, _next_station),
        ),
    ]


def _job(mover: Entity) -> Job:
    job = mover.job if isinstance(mover, Vehicle) else mover
    assert isinstance(job, Job)
    return job


def _carousel_name(mover: Entity, run: FloorRun) -> str:
    name: str = mover.params["carousel"]
    return name


def _port(mover: Entity, run: FloorRun) -> int:
    port: int = mover.params["port"]
    return port


def _carousel(mover: Entity, run: FloorRun) -> Carousel:
    floor = run.state
    return floor.carousels[_carousel_name(mover, run)]


def _linked_name(mover: Entity, run: FloorRun) -> str | None:
    """Return the transfer carousel at the other end of the port, if the port is a link."""
    side = {LINK_IN: "in", LINK_OUT: "out"}.get(_port(mover, run))
    return side and f"{_carousel(mover, run).plan.station}-{side}"


def _drives(mover: Entity, run: FloorRun) -> list[str]:
    return [name for name in (_carousel_name(mover, run), _linked_name(mover, run)) if name]


def _steps_to(carousel: Carousel, slot: int, port: int) -> int:
    count = carousel.plan.slots
    if carousel.offset is None:
        return count // 2
    ahead = (carousel.plan.ports[port] - slot - carousel.offset) % count
    return min(ahead, count - ahead)


def _start_turn(mover: Entity, run: FloorRun) -> bool:
    """Find the job's slot, or take the nearest free slot. Return whether a turn is needed."""
    carousel, job, port = _carousel(mover, run), _job(mover), _port(mover, run)
    if job not in carousel.slots:
        free = [slot for slot, holder in enumerate(carousel.slots) if holder is None]
        carousel.slots[min(free, key=lambda slot: _steps_to(carousel, slot, port))] = job
    slot = carousel.slots.index(job)
    if not (steps := _steps_to(carousel, slot, port)):
        return False
    mover.params.update(slot=slot + 1, time=steps * carousel.plan.turn, since=run.now)
    carousel.offset = None
    return True


def _end_turn(mover: Entity, run: FloorRun) -> None:
    carousel = _carousel(mover, run)
    _record_position(carousel, _job(mover), _port(mover, run))
    if run.notes is not None:
        trace(run, "turn", f"{carousel.plan.name}.1", mover.params["since"], _job(mover))


def _record_position(carousel: Carousel, job: Job, port: int) -> None:
    carousel.offset = (carousel.plan.ports[port] - carousel.slots.index(job)) % carousel.plan.slots


def _start_transfer(mover: Entity, run: FloorRun) -> str | None:
    if isinstance(mover, Vehicle) and mover.path != [_carousel(mover, run).plan.dock]:
        run.release(mover)  # the vehicle was moved by hand while it waited
        mover.stack.clear()
        return "mission"
    mover.params["since"] = run.now
    for name in _drives(mover, run):
        run.state.carousels[name].offset = None  # an operator may turn it to clear a jam
    return None


def _transfer_args(mover: Entity, run: FloorRun) -> tuple[int, ...]:
    job, peer = _job(mover), mover.number if isinstance(mover, Vehicle) else 0
    if linked := _linked_name(mover, run):
        peer = run.state.carousels[linked].slots.index(job) + 1
    return (*words(job.id), _carousel(mover, run).slots.index(job) + 1, _port(mover, run), peer)


def _end_transfer(mover: Entity, run: FloorRun) -> None:
    floor = run.state
    job, port, name = _job(mover), _port(mover, run), _carousel_name(mover, run)
    for drive in _drives(mover, run):
        _record_position(floor.carousels[drive], job, port)
    origin = job.where
    if mover.params["op"] == "take":
        job.where = name
    elif port > MACHINE and job.machine:
        job.where = job.machine.name
    else:
        job.where = repr(mover) if port == DOCK else _linked_name(mover, run)
    if origin in floor.carousels and port < MACHINE:
        _free_slot(run, job, floor.carousels[origin])
    if run.notes is not None:
        trace(run, "transfer", f"{name}.1", mover.params["since"], job, origin, job.where)


def _free_slot(run: FloorRun, job: Job, carousel: Carousel) -> None:
    carousel.slots[carousel.slots.index(job)] = None
    if _is_main(carousel.plan):
        places.vacate(job, run)
    else:
        run.release(job, _slots_resource(carousel.plan.name))
