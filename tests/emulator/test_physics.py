"""Each violation beside a similar legal command (its twin), and an operator's actions."""

import pytest

from controller.errors import Refused
from controller.kernel.distributions import Constant
from emulator.equipment.layout import Carousel, Layout, Station, Step, TimeTable, Track
from emulator.plcs.mailbox import JAM, VIOLATION
from tests.support.hand_cell import HandCell

DOCK, GATE, LINK, MACHINE = 1, 2, 3, 11
STEPS = {(1, 1): Step("fix", Constant(30), Constant(7)), (1, 2): Step("mill", Constant(50))}
STATIONS = (Station("fix", 1, 1), Station("mill", 2, 2))
PLAIN = Layout(STATIONS, STEPS)
TIMES = {(1, 2): Constant(6), (2, 1): Constant(9)}
TABLE = Layout(STATIONS, STEPS, transport=TimeTable(2, 1, TIMES, return_home=True))
RING = frozenset((n, n % 6 + 1) for n in range(1, 7))
# Every port of slot 1 is at position 0, so that most scripts need no turn.
CELL = Layout(
    STATIONS,
    STEPS,
    (
        Carousel("main", "fix", 6, {DOCK: 0, GATE: 0, LINK: 0, MACHINE: 0}, 1, 1, 4),
        Carousel("side", "fix", 2, {DOCK: 1, LINK: 0}, 3, 1, 4),
    ),
    Track(RING, dict.fromkeys(range(1, 7), 2), (1, 4)),
)


def take(job, port, peer=0, slot=1):
    return "main", "take", 0, job, slot, port, peer


def give(job, port, peer=0, slot=1):
    return "main", "give", 0, job, slot, port, peer


def process(machine, job, step, part=1):
    return machine, "process", 0, job, step, 0, part


def move(*segments, vehicle=1):
    return f"vehicle.{vehicle}", "move", *segments


def drive(job, here, there, vehicle=1):
    return f"vehicle.{vehicle}", "drive", 0, job, here, there


def during(command):
    return "during", command


ENTER = take(7, GATE)
LOAD = [ENTER, give(7, MACHINE)]
FIX, MILL = process("fix", 7, 1), process("mill", 7, 2)
TURN, SIDE_TURN = ("main", "turn", 2, GATE), ("side", "turn", 2, LINK)

# The layout, what comes before, the violation, its text, and a legal twin in its place.
# Where the twin is None, it is the same command once the motion under way has ended.
CASES = [
    (CELL, [ENTER], take(8, GATE), "main.1 is occupied by job 7", give(7, GATE)),
    (CELL, [*LOAD, take(8, GATE)], give(8, MACHINE), "fix.1 is occupied", give(8, DOCK, 1)),
    (CELL, [ENTER, give(7, DOCK, 1), take(8, GATE)], give(8, DOCK, 1), "vehicle.1 is occ", TURN),
    (CELL, [ENTER], give(8, MACHINE), "Job 8 is not at main.1", give(7, MACHINE)),
    (CELL, LOAD, take(7, DOCK, 1), "The job is at fix.1", take(7, MACHINE)),
    (CELL, LOAD, ENTER, "Job 7 is not outside", take(8, GATE)),
    (CELL, [ENTER, give(7, GATE)], ENTER, "already left", take(8, GATE)),
    (CELL, [TURN], ENTER, "Slot 1 of main is not at port 2", take(7, GATE, slot=2)),
    (CELL, [ENTER], give(7, LINK, 2), "Slot 2 of side is not at", give(7, LINK, 1)),
    (CELL, [], ("main", "turn", 7, GATE), "no slot 7", ("main", "turn", 6, GATE)),
    (CELL, [], ("side", "turn", 1, GATE), "no port 2", SIDE_TURN),
    (CELL, [ENTER], give(7, DOCK, 2), "vehicle.2 is not at the dock", give(7, DOCK, 1)),
    (CELL, [ENTER], give(7, DOCK, 3), "no vehicle.3", give(7, DOCK, 1)),
    (CELL, [ENTER, during(move(1, 2))], give(7, DOCK, 1), "vehicle.1 is moving", give(7, GATE)),
    (CELL, [ENTER, during(SIDE_TURN)], give(7, LINK, 1), "side.1 is turning", give(7, GATE)),
    (CELL, [ENTER, during(give(7, LINK, 1))], SIDE_TURN, "side.1 is in a transfer", None),
    (CELL, [ENTER, during(give(7, DOCK, 1))], move(1, 2), "vehicle.1 is in a transfer", None),
    (CELL, [*LOAD, during(FIX)], take(7, MACHINE), "fix.1 is running", None),
    (CELL, [*LOAD, during(take(7, MACHINE))], FIX, "fix.1 is in a transfer", move(1, 2)),
    (CELL, [ENTER], FIX, "Job 7 is not at fix.1", give(7, MACHINE)),
    (CELL, [], move(1, 2, 4), "No track leads from segment 2 to 4", move(1, 2, 3)),
    (CELL, [], move(2, 3), "not on the path", move(6, 1, 2, 3)),
    (CELL, [move(1, 2, 3)], move(3, 4), "collision", move(4, 5, vehicle=2)),
    (CELL, [move(1, 2, 3), during(move(4, 5, vehicle=2))], move(3, 4), "collision", None),
    (CELL, [], ("main", "move"), "no opcode 20", TURN),
    (CELL, [], drive(0, 1, 2), "no opcode 21", move(1, 2)),
    (PLAIN, [], ("mill", "turn"), "no opcode 10", FIX),
    (PLAIN, [FIX], FIX, "made twice", MILL),
    (PLAIN, [FIX, MILL], MILL, "made twice", process("fix", 8, 1)),
    (PLAIN, [process("fix", 7, 1, 9)], process("fix", 7, 1, 9), "twice", process("fix", 7, 5, 9)),
    (PLAIN, [("fix", 0)], MILL, "out of order", FIX),
    (PLAIN, [], process("mill", 7, 1), "belongs at fix", FIX),
    (PLAIN, [FIX, during(MILL)], process("mill.2", 7, 2), "Job 7 is run", process("fix", 8, 1)),
    (TABLE, [FIX], MILL, "Job 7 is not at mill", drive(7, 1, 2)),
    (TABLE, [during(FIX)], drive(7, 1, 2), "Job 7 is running", None),
    (TABLE, [during(drive(7, 1, 2))], drive(7, 1, 2, 2), "on the way", drive(8, 1, 2, 2)),
    (TABLE, [], drive(0, 2, 1), "not at station 2", drive(0, 1, 2)),
    (TABLE, [drive(0, 1, 2)], drive(7, 2, 1), "not on the floor", drive(0, 2, 1)),
    (TABLE, [], drive(0, 1, 3), "no travel time", drive(0, 1, 1)),
]


def after(layout, script):
    cell = HandCell(layout)
    for command in script:
        if command[0] == "during":
            cell.send(*command[1])
        else:
            assert cell.do(*command) == 0, cell.violations
    return cell


def state(cell):
    return cell.jobs, cell.left, [cell.position(*place) for place in cell.plcs]


@pytest.mark.parametrize(("layout", "script", "bad", "text", "twin"), CASES)
def test_a_violation_changes_nothing_and_its_twin_is_legal(layout, script, bad, text, twin):
    cell = after(layout, script)
    before = state(cell)
    assert cell.do(*bad) == VIOLATION
    assert state(cell) == before
    if twin is None:
        cell.now += 100
    assert cell.do(*(twin or bad)) == 0
    [violation] = cell.violations
    assert text in violation


def test_a_carousel_used_twice():
    script = [ENTER, give(7, LINK, 1), move(1, 2, 3), ("side", "turn", 1, DOCK), take(8, GATE)]
    cell = after(CELL, [*script, during(("side", "give", 0, 7, 1, DOCK, 1))])
    assert cell.do(*give(8, LINK, 2)) == VIOLATION
    cell.now += 4
    assert cell.do(*give(8, LINK, 2)) == 0
    assert cell.jobs == {7: ("vehicle", 1), 8: ("side", 2)}


def test_a_station_that_is_served_elsewhere_leaves_no_gap_in_a_route():
    assert after(PLAIN, [MILL]).left == [7]


def test_times_and_the_record():
    cell = after(CELL, [*LOAD, ("fix", "setup", 0, 7, 1, 0, 1), FIX, take(7, MACHINE)])
    cell.do(*give(7, GATE))
    assert [
        (task.device, task.opcode, task.end - task.start, task.result) for task in cell.tasks
    ] == [
        ("main", 11, 4, 0),
        ("main", 12, 4, 0),
        ("fix", 2, 7, 0),
        ("fix", 1, 30, 0),
        ("main", 11, 4, 0),
        ("main", 12, 4, 0),
    ]
    assert (cell.left, cell.jobs) == ([7], {})


@pytest.mark.parametrize(
    ("slot", "offset", "seconds"), [(1, 0, 0), (2, 5, 1), (4, 3, 3), (5, 2, 2)]
)
def test_a_carousel_turns_the_shorter_way(slot, offset, seconds):
    cell = after(CELL, [("main", "turn", slot, GATE)])
    assert (cell.plc("main").read(23, 1), cell.now) == ([offset], seconds)


def test_a_job_on_a_table_of_times_leaves_once_it_is_home():
    cell = after(TABLE, [FIX, drive(7, 1, 2), MILL])
    assert (cell.left, cell.jobs) == ([], {7: ("mill", 0)})
    cell.do(*drive(7, 2, 1))
    assert (cell.left, cell.jobs, cell.now) == ([7], {}, 30 + 6 + 50 + 9)


def test_each_segment_is_reported_as_it_is_entered():
    cell = HandCell(CELL)
    plc = cell.send(*move(4, 5, 6, vehicle=2))
    seen = []
    for cell.now in (1.9, 2, 3.9, 4):
        seen.append((plc.read(23, 1)[0], bool(plc.running)))
    assert seen == [(4, True), (5, True), (5, True), (6, False)]


def test_a_collision_on_the_way_stops_the_vehicle_short():
    cell = HandCell(CELL)
    assert cell.do(*move(1, 2, 3, 4, 5)) == VIOLATION
    assert (cell.position("vehicle"), cell.now) == (3, 4)


def test_a_segment_that_is_freed_at_that_instant_may_be_entered():
    cell = after(CELL, [move(1, 2), during(move(2, 3, 4)), during(move(4, 5, vehicle=2))])
    cell.now += 10
    assert (cell.violations, cell.position("vehicle")) == ([], 4)


def test_a_jammed_vehicle_stops_on_the_way_and_the_same_command_takes_it_on():
    cell = HandCell(CELL)
    cell.plc("vehicle").jam()
    assert (cell.do(*move(1, 2, 3)), cell.position("vehicle")) == (JAM, 2)
    assert (cell.do(*move(1, 2, 3)), cell.position("vehicle")) == (0, 3)


@pytest.mark.parametrize(
    "stop",
    [
        lambda plc: plc.jam(),
        lambda plc: plc.write(10, plc.read(18, 1)),
        lambda plc: plc.warm_restart(),
        lambda plc: plc.cold_start(),
    ],
)
@pytest.mark.parametrize(
    ("layout", "script", "command"),
    [
        (PLAIN, [], FIX),
        (CELL, [ENTER], give(7, DOCK, 1)),
        (CELL, [], TURN),
        (CELL, [], move(1, 2)),
        (TABLE, [], drive(7, 1, 2)),
    ],
)
@pytest.mark.parametrize("by_hand", [False, True])
def test_a_stopped_task_can_be_retried_or_finished_by_hand(stop, layout, script, command, by_hand):
    cell = after(layout, script)
    before, plc = state(cell), cell.send(*command)
    cell.now += 0.5
    stop(plc)
    cell.now += 100
    assert state(cell) == before
    if by_hand:
        plc.finish_by_hand()
        plc.finish_by_hand()
    else:
        cell.do(*command)
    assert state(cell) == state(after(layout, [*script, command]))
    assert [task.result == 0 for task in cell.tasks[len(script) :]] == [False, True]
    assert cell.violations == []


def test_a_step_that_never_started_can_be_made_by_hand():
    cell = after(PLAIN, [("fix", 0)])
    cell.plc("fix").finish_by_hand(1, FIX[2:])
    assert cell.do(*MILL) == 0


def test_what_is_impossible_is_impossible_by_hand():
    cell = HandCell(CELL)
    with pytest.raises(Refused, match="Job 7 is not at"):
        cell.plc("main").finish_by_hand(12, give(7, GATE)[2:])
    with pytest.raises(Refused, match="has a vehicle"):
        cell.put_vehicle(1, 4)
    with pytest.raises(Refused, match="no segment 9"):
        cell.put_vehicle(1, 9)
    assert (cell.violations, cell.position("vehicle")) == ([], 1)


def test_removing_a_job_frees_its_place():
    cell = after(CELL, [*LOAD, during(FIX)])
    cell.remove_job(7)
    assert cell.tasks[-1].result == 65535
    assert [cell.do(*take(8, GATE)), cell.do(*give(8, MACHINE))] == [0, 0]
    assert (cell.jobs, cell.left) == ({8: ("fix", 1)}, [])


def test_a_vehicle_is_taken_off_the_track_and_put_back():
    cell = HandCell(CELL)
    cell.put_vehicle(2, 0)
    assert cell.plc("vehicle", 2).read(23, 1) == [0]
    assert cell.do(*move(1, 2, 3, 4, 5)) == 0
    assert cell.do(*move(4, 5, vehicle=2)) == VIOLATION
    cell.put_vehicle(2, 6)
    assert cell.do(*move(5, 6)) == VIOLATION
    assert cell.do(*move(6, 1, vehicle=2)) == 0
