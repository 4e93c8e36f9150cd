"""The dispatch rule "same-family", which saves setups and starves no job.

A station makes each family in *campaigns*. A campaign has the jobs of its family that wait when it
begins, and those that come during its setup. A free machine takes, in this order:

1. A job of its family's campaign.
2. Any job of its family, if another machine is free to follow the next two points.
3. The job that has waited longest, which begins a new campaign. It leaves out the families that
   other machines are making, unless those machines need help.
4. The job that has waited longest.

No job starves. A campaign is finite, and only points 3 and 4 begin one. A waiting job is left out
of point 3 only while some machine makes its family, and that machine does not leave it out. So
again and again, a machine takes this job or one of the finitely many jobs that came before it.
"""

import math
from collections import Counter
from collections.abc import Sequence

from models.control.views import mean_setup, setup_time
from models.state.catalog import mean_of
from models.state.floor import FloorRun, Job, Machine, Station

Key = tuple[int, float, float]  # the point of the list above, the start of the wait, the setup


def same_family(jobs: Sequence[Job], run: FloorRun) -> list[Key]:
    """Return each job's key. The jobs of a campaign tie, so that a further rule can sort them."""
    station = run.state.stations[jobs[0].station]
    if not (jobs[0].step.changeovers and any(rank[3] is jobs[0] for rank in station.queue)):
        return [(4, job.joined, 0.0) for job in jobs]  # no setup depends on this choice
    free = _free_machines(station)
    ready = {machine.family for machine in free}
    left_out = _left_to_others(station, jobs) - ready

    def key(job: Job) -> Key:
        if job.family in ready and _in_campaign(job, station):
            return 1, 0.0, 0.0
        if job.family in ready and len(free) > 1:
            return 2, job.joined, 0.0
        return 3 + (job.family in left_out), job.joined, setup_time(job, run)

    return [key(job) for job in jobs]


def notice_start(run: FloorRun, job: Job, machine: Machine) -> None:
    """Begin a campaign if the job was chosen for its long wait. The machine must still be free."""
    station = machine.station
    if machine in station.kept:  # the job only follows its lot
        return
    if machine.family != job.family or not (
        _in_campaign(job, station) or len(_free_machines(station)) > 1
    ):
        station.campaigns[job.family] = run.now + mean_setup(job.step, job.family, machine.family)


def _in_campaign(job: Job, station: Station) -> bool:
    return job.joined <= station.campaigns.get(job.family, -math.inf)


def _free_machines(station: Station) -> list[Machine]:
    return [each for each in station.machines if each.free and each not in station.kept]


def _left_to_others(station: Station, jobs: Sequence[Job]) -> set[str]:
    """Return the families that busy machines are making, and that need no further machine.

    A family needs one if each of its machines has more waiting work than the free machine would
    have: the work of all other families, and a setup to this family and back.
    """
    making = Counter(
        machine.job.family
        for machine in station.machines
        if machine.job and machine.job.station == station.name and not machine.outage
    )
    work, setup = dict.fromkeys(making, 0.0), dict.fromkeys(making, 0.0)
    for job in jobs:
        if job.family in making:
            work[job.family] += job.work
            setup[job.family] = max(map(mean_of, (job.step.setup, *job.step.setups.values())))
    total = sum(job.work for job in jobs)
    return {
        family
        for family, machines in making.items()
        if work[family] / machines <= total - work[family] + 2 * setup[family]
    }
