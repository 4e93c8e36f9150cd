"""Turning carousels, and moving jobs on and off them.

Whoever makes a transfer, job or vehicle, seizes the carousels in it all at once, and waits for
nothing else until it lets them go.
"""

from collections.abc import Callable

from controller.kernel.blocks import GoSub, Label
from controller.kernel.entity import Entity
from controller.kernel.messages import words
from controller.kernel.model import Model
from controller.kernel.parameters import Parameter
from controller.kernel.pending import Pending
from controller.kernel.run import Run
from controller.kernel.seizing import QueSeize, Release
from models.floor import places
from models.floor.steps import Steps, when
from models.plant.carousels import DOCK, GATE, LINK_IN, LINK_OUT, MACHINE, CarouselPlan
from models.state.floor import Carousel, Floor, Job, Vehicle, trace

TRANSFER = "transfer a job"
TRANSFER_SLOTS = "transfer slots"


def resources(plans: dict[str, CarouselPlan]) -> dict[str, int]:
    """Each carousel's drive, and the slots of the transfer carousels."""
    small = {_slots(name): plan.slots for name, plan in plans.items() if not _is_main(plan)}
    return dict.fromkeys(plans, 1) | small


def _is_main(plan: CarouselPlan) -> bool:
    return MACHINE + 1 in plan.ports


def _slots(carousel: str) -> str:
    return f"a slot of {carousel}"


def docking(floor: Floor, station: str | None, side: str) -> Carousel:
    """The carousel that a vehicle meets at a station, on its "in" or "out" side."""
    return floor.carousels.get(f"{station}-{side}") or floor.carousels[f"{station}-carousel"]


def add_subroutines(model: Model) -> None:
    model.subroutine(
        "turn a carousel",
        *when(
            _start_turn,
            "the turn",
            Pending(
                _named,
                "turn",
                args=lambda it, run: (it.params["slot"], it.params["port"]),
                takes=lambda it, run: it.params["time"],
                label="turn",
            ),
            _end_turn,
        ),
    )
    model.subroutine(
        TRANSFER,
        QueSeize(_drives, label="carousel"),
        Label("align"),
        GoSub("turn a carousel", label="turn it", carousel=_named, port=_port),
        *when(
            _linked,
            "the second turn",
            GoSub("turn a carousel", label="turn the other", carousel=_linked, port=_port),
        ),
        _start_transfer,
        Pending(
            _named,
            lambda it, run: it.params["op"],
            args=_transfer_args,
            takes=lambda it, run: _carousel(it, run).plan.transfer,
            retry_from="align",
            label="transfer",
        ),
        _end_transfer,
        Release(_drives),
    )


def _transfer(label: str, op: str, port: Parameter[int], at: Callable[[Job], object]) -> GoSub:
    def main(job: Job, run: Run) -> str:
        return f"{at(job)}-carousel"

    return GoSub(TRANSFER, label=label, carousel=main, op=op, port=port)


def _here(job: Job) -> object:
    return job.last_station


def _there(job: Job) -> object:
    return job.station


def _machine_port(job: Job, run: Run) -> int:
    assert job.machine
    return MACHINE + job.machine.number


def enter() -> GoSub:
    return _transfer("enter the cell", "take", GATE, _there)


def leave() -> GoSub:
    return _transfer("leave the cell", "give", GATE, _here)


def load() -> GoSub:
    return _transfer("load the machine", "give", _machine_port, _here)


def unload(label: str) -> GoSub:
    return _transfer(label, "take", _machine_port, _here)


def around_a_carry(carry: Steps) -> Steps:
    """A job takes the transfer slots at both ends before it calls a vehicle.

    So no vehicle ever stands at a dock waiting for a slot.
    """

    def transfer_slots(job: Job, run: Run) -> list[str]:
        ends = f"{job.last_station}-out", f"{job.station}-in"
        return [_slots(name) for name in ends if name in run.state.carousels]

    return [
        QueSeize(transfer_slots, label=TRANSFER_SLOTS),
        *when(
            lambda job, run: f"{job.last_station}-out" in run.state.carousels,
            "the outbound carousel",
            _transfer("to the outbound carousel", "give", LINK_OUT, _here),
        ),
        *carry,
        *when(
            lambda job, run: f"{job.station}-in" in run.state.carousels,
            "the inbound carousel",
            _transfer("from the inbound carousel", "take", LINK_IN, _there),
        ),
    ]


def _job(mover: Entity) -> Job:
    job = mover.job if isinstance(mover, Vehicle) else mover
    assert isinstance(job, Job)
    return job


def _named(mover: Entity, run: Run) -> str:
    name: str = mover.params["carousel"]
    return name


def _port(mover: Entity, run: Run) -> int:
    port: int = mover.params["port"]
    return port


def _carousel(mover: Entity, run: Run) -> Carousel:
    floor: Floor = run.state
    return floor.carousels[_named(mover, run)]


def _linked(mover: Entity, run: Run) -> str | None:
    """The transfer carousel at the other end of the port, if it is a link."""
    side = {LINK_IN: "in", LINK_OUT: "out"}.get(_port(mover, run))
    return side and f"{_carousel(mover, run).plan.station}-{side}"


def _drives(mover: Entity, run: Run) -> list[str]:
    return [name for name in (_named(mover, run), _linked(mover, run)) if name]


def _steps_to(carousel: Carousel, slot: int, port: int) -> int:
    count = carousel.plan.slots
    if carousel.offset is None:
        return count // 2
    ahead = (carousel.plan.ports[port] - slot - carousel.offset) % count
    return min(ahead, count - ahead)


def _start_turn(mover: Entity, run: Run) -> bool:
    """Find the job's slot, or take the free one nearest the port. True if it must be turned."""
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


def _end_turn(mover: Entity, run: Run) -> None:
    carousel = _carousel(mover, run)
    _face(carousel, _job(mover), _port(mover, run))
    if run.notes is not None:
        trace(run, "turn", f"{carousel.plan.name}.1", mover.params["since"], _job(mover))


def _face(carousel: Carousel, job: Job, port: int) -> None:
    carousel.offset = (carousel.plan.ports[port] - carousel.slots.index(job)) % carousel.plan.slots


def _start_transfer(mover: Entity, run: Run) -> str | None:
    if isinstance(mover, Vehicle) and mover.path != [_carousel(mover, run).plan.dock]:
        run.release(mover)  # it was moved by hand while it waited
        mover.stack.clear()
        return "mission"
    mover.params["since"] = run.now
    for name in _drives(mover, run):
        run.state.carousels[name].offset = None  # whoever clears a jam may turn it
    return None


def _transfer_args(mover: Entity, run: Run) -> tuple[int, ...]:
    job, peer = _job(mover), mover.number if isinstance(mover, Vehicle) else 0
    if linked := _linked(mover, run):
        peer = run.state.carousels[linked].slots.index(job) + 1
    return (*words(job.id), _carousel(mover, run).slots.index(job) + 1, _port(mover, run), peer)


def _end_transfer(mover: Entity, run: Run) -> None:
    floor: Floor = run.state
    job, port, name = _job(mover), _port(mover, run), _named(mover, run)
    for drive in _drives(mover, run):
        _face(floor.carousels[drive], job, port)
    origin = job.where
    if mover.params["op"] == "take":
        job.where = name
    elif port > MACHINE and job.machine:
        job.where = job.machine.name
    else:
        job.where = repr(mover) if port == DOCK else _linked(mover, run)
    if origin in floor.carousels and port < MACHINE:
        _free_slot(run, job, floor.carousels[origin])
    if run.notes is not None:
        trace(run, "transfer", f"{name}.1", mover.params["since"], job, origin, job.where)


def _free_slot(run: Run, job: Job, carousel: Carousel) -> None:
    carousel.slots[carousel.slots.index(job)] = None
    if _is_main(carousel.plan):
        places.vacate(job, run)
    else:
        run.release(job, _slots(carousel.plan.name))
