"""Simulated failures. In control mode only the PLC reports them, and none of this runs."""

from controller.kernel.blocks import Delay, Hold, Label
from controller.kernel.entity import Entity
from controller.kernel.model import Model
from controller.kernel.run import Run
from controller.kernel.streams import source
from models.lookahead.options import notice_breakdown
from models.plant.schema import Plant
from models.state.floor import Floor, Machine, launch, trace


def add_flow(model: Model) -> None:
    model.flow(
        _wait_for_work,
        Hold("first task", idle=True),
        Label("running"),
        Delay(lambda breakdown, run: breakdown.attrs["uptime"], label="uptime"),
        _fail,
        Delay(lambda breakdown, run: breakdown.attrs["repair"], label="downtime"),
        _repaired,
        name="breakdown",
    )


def start(run: Run, plant: Plant) -> None:
    floor: Floor = run.state
    for name, station in plant.stations.items():
        if failures := station.failures:
            for machine in floor.stations[name].machines:
                breakdown = run.create(
                    machine=machine,
                    uptime=source(f"{machine.name} uptime", failures.uptime),
                    repair=source(f"{machine.name} repair", failures.repair),
                )
                machine.uptime_clock = breakdown if failures.clock == "busy" else None
                launch(run, breakdown, "breakdown")


def _wait_for_work(breakdown: Entity, run: Run) -> str | None:
    machine: Machine = breakdown.attrs["machine"]
    return None if machine.uptime_clock and not machine.processing else "running"


def _fail(breakdown: Entity, run: Run) -> None:
    machine: Machine = breakdown.attrs["machine"]
    machine.down = True
    breakdown.attrs["since"] = run.now
    notice_breakdown(run)
    if machine.processing:
        machine.station.busy.add(-1.0, run.now)
    job = machine.job
    # A task that ends at this very instant has ended.
    if job and job.event and job.event[0] > run.now and _at_work(job, run):
        run.pause(job)


def _at_work(job: Entity, run: Run) -> bool:
    return run.program.labels[job.at] in ("setup", "process")


def _repaired(breakdown: Entity, run: Run) -> str:
    machine: Machine = breakdown.attrs["machine"]
    machine.down = False
    notice_breakdown(run)
    if machine.processing:
        machine.station.busy.add(1.0, run.now)
    if job := machine.job:
        run.resume(job)
        if job in run.holds["repair"]:
            run.insert(job, "work")
    run.state.dirty_stations.append(machine.station)
    run.unsettled = True
    if run.notes is not None:
        trace(run, "repair", machine.name, breakdown.attrs["since"], None)
    return "breakdown"
