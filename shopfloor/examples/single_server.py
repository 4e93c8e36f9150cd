"""One lathe at 90% load: the M/M/1 queue. In theory, the mean time in the system is 9.

shopfloor simulate single_server.py --until 100000 --warmup 2000 --replications 10
"""

from shopfloor import Create, Entity, Model, Pending, QueSeize, Release, Run, exponential


def record(part: Entity, run: Run) -> None:
    """Record how long the part was in the system."""
    run.tally("time in system", run.now - part.created)


model = Model("M/M/1", resources={"server": 1})
model.flow(
    Create(every=exponential(1.0)),
    QueSeize("server"),
    Pending("lathe", "process", takes=exponential(0.9)),
    Release("server"),
    record,
)
