"""Scrap and rework: the verdict on a job at the end of an inspected step, and what follows.

In the simulated world a die gives the verdict. A PLC gives it as its task's result.
"""

from controller.kernel.run import Run
from models.floor import batches, stores
from models.state.floor import Floor, Job, mark_all_dirty

SCRAP, REWORK = "scrap", "rework"
RESULTS = {65533: SCRAP, 65532: REWORK}  # docs/connect/mailbox.md


def roll_dice(job: Job, run: Run) -> None:
    floor: Floor = run.state
    step = job.step
    if step.inspection and floor.simulated:
        for member in batches.members(run, job):
            luck = run.time(step.inspection)
            if luck < (step.scrap or 0):
                floor.verdicts[member] = SCRAP
            elif 1 - luck <= (step.rework or 0):
                floor.verdicts[member] = REWORK


def hear_verdicts(run: Run) -> bool:
    """A result that the step does not provide for stays a fault, for an operator to look at."""
    heard = False
    for task in [it for it in run.tasks.values() if it.stopped == "fault"]:
        job, verdict = task.entity, RESULTS.get(task.code)
        if not (verdict and isinstance(job, Job) and task.command.op == "process"):
            continue
        if (job.step.scrap if verdict == SCRAP else job.step.rework) is not None:
            run.state.verdicts.update(dict.fromkeys(batches.members(run, job), verdict))
            run.insert(job, "judged")
            heard = True
    return heard


def reroute(job: Job, run: Run) -> str | None:
    """Rework goes back along its route. Scrap on a track must be taken home to get off it."""
    floor: Floor = run.state
    if job not in floor.verdicts:
        return None
    route = job.store.part.route
    mark_all_dirty(run)  # others may have waited for it to complete their order
    if floor.verdicts[job] == REWORK:
        del floor.verdicts[job]
        job.store.counts.reworked += 1
        job.index = job.step.back_to
    elif floor.transport == "track" and job.index < len(route) - 1:
        job.index = len(route) - 1
    else:
        return "off the floor"
    job.step = route[job.index]
    return "next stop"


def discard(job: Job, run: Run) -> str | None:
    floor: Floor = run.state
    if not floor.verdicts.pop(job, None):
        return None
    del floor.jobs[job.id]
    job.store.cards -= 1
    job.store.wip.add(-1.0, run.now)
    stores.note_job(run, job, "scrapped")
    stores.replace(run, job)
    return "gone"
