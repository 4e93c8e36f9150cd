"""The benchmarks' checker accepts a true trace, and rejects each kind of false one."""

import pytest

from benchmarks.feasibility import faults
from benchmarks.instances import HOME, VEHICLES, Instance

CELL = Instance(
    "two jobs",
    [[{"M1": 5}, {"M2": 4}], [{"M1": 3}, {"M2": 1}], [{"M2": 2}]],
    best=0,
    trips={"LU": {"M1": 1, "M2": 2}, "M1": {"LU": 3, "M2": 1}, "M2": {"LU": 1, "M1": 2}},
)
BY_HAND = """\
kind,job,part,step,resource,from,to,start,end
carry,1,J1,1,vehicle.1,LU,M1,0,1
carry,2,J2,1,vehicle.2,LU,M1,0,1
empty,,,,vehicle.1,M1,LU,1,4
process,1,J1,1,M1.1,,,1,6
carry,3,J3,1,vehicle.1,LU,M2,4,6
carry,1,J1,2,vehicle.2,M1,M2,6,7
process,3,J3,1,M2.1,,,6,8
process,2,J2,1,M1.1,,,6,9
empty,,,,vehicle.1,M2,M1,9,11
process,1,J1,2,M2.1,,,8,12
carry,2,J2,2,vehicle.1,M1,M2,11,12
process,2,J2,2,M2.1,,,12,13
"""


def check(folder, makespan=13):
    return faults(folder / "trace.csv", CELL.routes, makespan, CELL.trips, HOME, VEHICLES)


def test_the_simulated_schedule_is_the_one_by_hand_and_is_feasible(tmp_path):
    assert CELL.makespan(tmp_path) == 13
    assert sorted((tmp_path / "trace.csv").read_text().split()) == sorted(BY_HAND.split())
    assert check(tmp_path) == []
    assert "given as 12" in check(tmp_path, 12)[0]


@pytest.mark.parametrize(
    ("true", "false", "fault"),
    [
        ("process,3,J3,1,M2.1,,,6,8\n", "", "job 3 has no process for step 1"),
        ("carry,1,J1,2,vehicle.2,M1,M2,6,7\n", "", "job 1 has no carry for step 2"),
        ("empty,,,,vehicle.1,M1,LU,1,4\n", "", "it leaves LU, but stands at M1"),
        ("M2.1,,,6,8", "M2.1,,,6,7", "job 3 needs 2 on M2"),
        ("M2.1,,,6,8", "M2.2,,,6,8", "job 3 needs 2 on M2"),
        ("M2.1,,,6,8", "M2.1,,,5,7", "job 3 is not ready until 6"),
        ("M1,M2,6,7", "M1,M2,5,6", "job 1 is not ready until 6"),
        ("M2.1,,,8,12", "M2.1,,,7,11", "overlaps process on M2.1 at 6"),
        ("M1,LU,1,4", "M1,LU,2,5", "overlaps empty on vehicle.1 at 2"),
        ("M1,LU,1,4", "M1,LU,1,2", "not the time from M1 to LU"),
        ("vehicle.2,LU,M1", "vehicle.3,LU,M1", "no such vehicle"),
        ("vehicle.2,M1,M2,6,7", "vehicle.2,M1,LU,6,9", "job 1 must go from M1 to M2"),
        ("vehicle.2,LU,M1,0,1", "vehicle.2,LU,M1,-1,0", "starts before time 0"),
        ("start,end\n", "start,end\nprocess,4,J4,1,M1.1,,,9,10\n", "belongs to no route"),
        ("start,end\n", "start,end\nprocess,2,J2,1,M1.1,,,9,12\n", "is there 2 times"),
    ],
)
def test_a_broken_trace_is_rejected(tmp_path, true, false, fault):
    (tmp_path / "trace.csv").write_text(BY_HAND.replace(true, false))
    assert fault in "\n".join(check(tmp_path))
