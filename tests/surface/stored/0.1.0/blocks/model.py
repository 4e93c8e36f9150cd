from dataclasses import dataclass

from shopfloor import Create, Delay, GoSub, Model, Pending, QueSeize, Release, uniform


@dataclass
class Ticket:
    passes: int


def write_ticket(part, run):
    part.attrs["ticket"] = Ticket(passes=1 + part.id % 3)
    run.state["made"] = run.state.get("made", 0) + 1


model = Model("Polishing", resources={"robot": 1, "wheel": 1}, time_unit="s", records=[Ticket])
model.subroutine(
    "carry",
    QueSeize("robot"),
    Pending("robot", "process", takes=4, args=lambda part, run: (0, part.id, part.params["to"])),
    Release("robot"),
)
model.subroutine(
    "polish",
    Pending("wheel", "process", takes=9, args=lambda part, run: (0, part.id, part.params["left"])),
    lambda part, run: "smooth" if part.params["left"] == 1 else None,
    GoSub("polish", left=lambda part, run: part.params["left"] - 1, label="again"),
    Delay(0, label="smooth"),
)
model.flow(
    Create(every=uniform(0.01, 0.02), limit=5),
    write_ticket,
    QueSeize("wheel"),
    GoSub("carry", to=1, label="to the wheel"),
    GoSub("polish", left=lambda part, run: part.attrs["ticket"].passes, label="first pass"),
    Release("wheel"),
    GoSub("carry", to=2, label="to the exit"),
    name="part",
)
