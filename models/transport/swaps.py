"""Robots with two grippers, which swap a finished job for the next job at a machine.

A job may be assigned to a machine whose finished job has its next place (`floor/tending.py`). That
gives chains: A follows B in a lathe, and B follows C in a gauge. The robot starts at the end of the
chain. It loads A. At the lathe, it loads B and unloads A. At the gauge, it loads C and unloads B.

The robot parks after each load and each unload, and its next task is the first of these:

1. Unload a job, or first load the job that is still in that job's machine.
2. Fetch a job that calls. With a job on board, only if the caller's machine is empty.
3. Fetch the job that waits for the machine that will finish first, and wait there with it.

A job of rule 3 has no place, and may occupy one gripper for a long time. The other gripper can then
do all that a robot with one gripper does, because the first job of each chain has an empty place.
So the second gripper cannot cause a deadlock.
"""

from collections import Counter

from models.floor import tending
from models.floor.jobs import is_elsewhere
from models.floor.vehicles import CARRY, PARKED, VEHICLE, call_again, is_calling, start_mission
from models.state.floor import Floor, FloorRun, Job, Place, Station, Vehicle
from models.state.updates import end_use, remove_from_heap
from models.transport.missions import job_of
from models.transport.tours import TourFleet, leave_subroutine


class SwapFleet(TourFleet):
    """Robots that hold one job in each of two grippers."""

    def choose_next_job(self, vehicle: Vehicle, run: FloorRun) -> str:
        """Park the robot. It gets its next task in the next decision, when all places are known."""
        _end_task(vehicle, run)
        return VEHICLE

    def cancel_mission(self, run: FloorRun, vehicle: Vehicle) -> None:
        super().cancel_mission(run, vehicle)
        if vehicle.job:  # its other job may have no place yet, so the robot must park first
            _end_task(vehicle, run)

    def before_handling(self, vehicle: Vehicle, run: FloorRun) -> str | None:
        if vehicle.load and tending.obstacle(run.state, vehicle.load):
            leave_subroutine(vehicle)  # the other gripper can work meanwhile
            return "tour"
        if not vehicle.load and _would_be_stuck(run, vehicle):
            job = job_of(vehicle)
            leave_subroutine(vehicle)
            self.cancel_mission(run, vehicle)
            call_again(job, run)
            return VEHICLE
        return super().before_handling(vehicle, run)

    def explain_parked(self, vehicle: Vehicle, run: FloorRun) -> str:
        waits = [
            f"{tending.obstacle(run.state, job) or f'a machine at {job.station}'}, with {job}"
            for job in run.state.cargo.get(vehicle, ())
        ]
        return "; ".join(waits) or super().explain_parked(vehicle, run)

    def spare_room(self, floor: Floor) -> Counter[Place]:
        return Counter()

    def serve_calls(self, run: FloorRun, idle: list[Vehicle]) -> None:
        floor = run.state
        for robot in idle.copy():
            for job in floor.cargo.get(robot, ()):
                if is_calling(floor, job):  # it was fetched early, and has its place now
                    remove_from_heap(floor.calls, job)
            if _deliver(run, robot):
                idle.remove(robot)
        super().serve_calls(run, idle)
        for robot in idle.copy():
            if self._prepare(run, robot):
                idle.remove(robot)

    def direct_traffic(self, run: FloorRun) -> None:
        super().direct_traffic(run)
        for robot in run.state.vehicles if run.state.vehicles_closed else ():
            if robot in run.holds[PARKED] and not robot.outage:
                _deliver(run, robot)  # a trip that has started is finished

    def candidates(self, floor: Floor, job: Job, idle: list[Vehicle]) -> dict[Vehicle, float]:
        if job.vehicle:
            return {}
        behind = tending.job_behind(floor, job)
        if behind and self._will_swap(floor, behind, idle):
            return {}
        most = 0 if tending.job_ahead(floor, job) else 1
        able = [robot for robot in idle if len(floor.cargo.get(robot, ())) <= most]
        return super().candidates(floor, job, able)

    def _will_swap(self, floor: Floor, job: Job, idle: list[Vehicle]) -> bool:
        """Return whether a robot will bring this job, and take the job ahead of it out."""
        if robot := job.vehicle:
            return not (robot.halted or robot in idle)  # an idle robot has tried already
        if not is_calling(floor, job):
            return False
        behind = tending.job_behind(floor, job)
        is_swapped = behind and self._will_swap(floor, behind, idle)
        return bool(is_swapped or self.candidates(floor, job, idle))

    def _prepare(self, run: FloorRun, robot: Vehicle) -> bool:
        """Fetch a job early, or take such a job to its station. Return whether the robot moves."""
        floor = run.state
        if cargo := floor.cargo.get(robot):
            if robot.path == [goal := cargo[0].station]:
                return False
            robot.goal = goal
            robot.busy.add(1.0, run.now)  # it carries a job, until it parks
            run.proceed(robot)
            return True
        fetched = {job.station for each in floor.vehicles for job in _jobs_of(floor, each)}
        heaps = [heap for heap in floor.place_requests.values() if _may_fetch(run, heap[0][3])]
        firsts: dict[str, Job] = {}
        for job in self.rules.order_candidates(run, heaps) if heaps else ():
            if job.station not in fetched and _may_fetch(run, job):
                firsts.setdefault(job.station, job)
        ends = {name: end for name in firsts if (end := _ends(run, floor.stations[name]))}
        if ends:
            start_mission(run, robot, firsts[min(ends, key=ends.__getitem__)])
        return bool(ends)


def _end_task(robot: Vehicle, run: FloorRun) -> None:
    robot.job = None
    robot.busy.add(-1.0, run.now)
    end_use(run, robot.name)


def _would_be_stuck(run: FloorRun, robot: Vehicle) -> bool:
    """Return whether the robot could unload neither job, if it took its job as a second job."""
    floor, job = run.state, job_of(robot)
    stuck = [
        other not in run.holds[CARRY]
        or tending.barred_goal(floor, other)
        or tending.job_ahead(floor, other) not in (None, job)
        for other in floor.cargo.get(robot, ())
    ]
    return any(stuck) and bool(tending.obstacle(floor, job))


def _jobs_of(floor: Floor, robot: Vehicle) -> list[Job]:
    return [*floor.cargo.get(robot, ()), *filter(None, [robot.job])]


def _deliver(run: FloorRun, robot: Vehicle) -> bool:
    """Send the robot to unload a job, or to empty that job's machine. Return whether it goes."""
    floor = run.state
    cargo = floor.cargo.get(robot, [])
    placed = [job for job in cargo if job in run.holds[CARRY] and not is_calling(floor, job)]
    for job in placed:
        if not tending.obstacle(floor, job):
            start_mission(run, robot, job)
            return True
    for job in placed if len(cargo) == 1 else ():
        ahead = tending.job_ahead(floor, job)
        is_barred = tending.barred_goal(floor, job) or (ahead and tending.barred_goal(floor, ahead))
        if ahead and is_calling(floor, ahead) and not is_barred:
            remove_from_heap(floor.calls, ahead)
            start_mission(run, robot, ahead)
            return True
    return False


def _may_fetch(run: FloorRun, job: Job) -> bool:
    """Return whether the job may be fetched without a place. It must not hold one, either."""
    floor = run.state
    is_settled = not (job.step.option or job.claim or job.vehicle or job in floor.leaving)
    return is_settled and is_elsewhere(job, run) and floor.stations[job.station].assigns


def _ends(run: FloorRun, station: Station) -> list[float]:
    """Return when the jobs in the station's machines are expected to end, the earliest first."""
    return sorted(
        (machine.since if machine.processing else run.now) + job.work
        for machine in station.machines
        for job in machine.assigned
        if job.claim is job.step and job.station == station.name and not machine.outage
    )
