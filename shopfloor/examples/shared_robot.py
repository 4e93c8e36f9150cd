"""One robot loads a lathe and a mill. Each move of the robot calls the same subroutine.

shopfloor simulate shared_robot.py --replications 10
"""

from shopfloor import Create, Entity, GoSub, Model, Pending, QueSeize, Release, Run, uniform

LATHE, MILL, EXIT = 1, 2, 3  # the robot's positions, as its PLC numbers them


def record(part: Entity, run: Run) -> None:
    """Record how long the part was in the cell."""
    run.tally("time in cell", run.now - part.created)


model = Model("Shared robot", resources={"robot": 1, "lathe": 1, "mill": 1}, time_unit="s")
model.subroutine(
    "carry",
    QueSeize("robot"),
    Pending("robot", "process", takes=4, args=lambda part, run: (0, part.id, part.params["to"])),
    Release("robot"),
)
model.flow(
    Create(every=uniform(20, 50), limit=20),
    # A part claims its next machine before it takes the robot, so the robot never holds
    # a part that it cannot put down.
    QueSeize("lathe"),
    GoSub("carry", to=LATHE, label="to the lathe"),
    Pending("lathe", "process", takes=uniform(15, 25)),
    QueSeize("mill"),
    GoSub("carry", to=MILL, label="to the mill"),
    Release("lathe"),
    Pending("mill", "process", takes=20),
    GoSub("carry", to=EXIT, label="to the exit"),
    Release("mill"),
    record,
    name="part",
)
