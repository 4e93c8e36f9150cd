"""The benchmarks read flexible job shops, and their checker rejects each kind of false trace."""

from dataclasses import replace

import pytest

from benchmarks.feasibility import faults
from benchmarks.flexible_shops import RULES, checked
from benchmarks.instances import HOME, flexible_shop

# Job 1 takes 3 on M1 or 6 on M2, then 2 on M2. Job 2 takes 4 on M2, then 1 on M1 or 9 on M2.
JOBS = "2 2 1.5\n2  2 1 3 2 6  1 2 2\n2  1 2 4  2 1 1 2 9\n"
SETUPS = """
9 999 999 5
999 999 999 999
999 999 999 999
7 999 999 9

9 1 1 1
1 9 3 1
1 2 9 1
1 1 1 9
"""
TRIPS = "0 1 2\n3 0 4\n5 6 0\n"
WITH_SETUPS = """\
kind,job,part,step,resource,from,to,start,end
process,1,J1,1,M1.1,,,0,3
process,2,J2,1,M2.1,,,0,4
setup,1,J1,2,M2.1,,,4,6
process,1,J1,2,M2.1,,,6,8
setup,2,J2,2,M1.1,,,4,9
process,2,J2,2,M1.1,,,9,10
"""
WITH_VEHICLES = """\
kind,job,part,step,resource,from,to,start,end
carry,1,J1,1,vehicle.1,LU,M2,0,2
carry,2,J2,1,vehicle.2,LU,M2,0,2
process,2,J2,1,M2.1,,,2,6
process,1,J1,1,M2.1,,,6,12
carry,2,J2,2,vehicle.2,M2,M1,6,12
process,2,J2,2,M1.1,,,12,13
process,1,J1,2,M2.1,,,12,14
"""


@pytest.fixture
def read(tmp_path):
    def read(name, text):
        (tmp_path / name).write_text(text)
        return flexible_shop(tmp_path / name)

    return read


@pytest.fixture
def check(tmp_path, read):
    def check(trace, makespan, optimum=0):
        (path := tmp_path / "trace.csv").write_text(trace)
        if "carry" in trace:
            shop = read("a.dat", JOBS + TRIPS)
            return faults(path, shop.routes, makespan, shop.trips, HOME, 2)
        shop = read("a.fjs", JOBS + SETUPS)
        return faults(path, shop.routes, makespan, setups=shop.setups, optimum=optimum)

    return check


def test_each_format_is_read(read):
    assert read("a.txt", JOBS).routes == [
        [{"M1": 3, "M2": 6}, {"M2": 2}],
        [{"M2": 4}, {"M1": 1, "M2": 9}],
    ]
    assert read("a.dat", JOBS + TRIPS).trips == {
        "LU": {"M1": 1, "M2": 2},
        "M1": {"LU": 3, "M2": 4},
        "M2": {"LU": 5, "M1": 6},
    }
    setups = read("a.fjs", JOBS + SETUPS).setups
    assert setups["M1"] == {(1, 1): {(2, 2): 5}, (2, 2): {(1, 1): 7}}
    assert setups["M2"][2, 1] == {(1, 1): 1, (1, 2): 2, (2, 2): 1}


@pytest.mark.parametrize(
    ("name", "text"), [("a.txt", JOBS), ("a.dat", JOBS + TRIPS), ("a.fjs", JOBS + SETUPS)]
)
def test_an_instance_that_lacks_any_one_number_is_refused(read, name, text):
    header, *lines = map(str.split, text.splitlines())
    for row, line in enumerate(lines):
        for place in range(len(line)):
            damaged = [header, *lines[:row], line[:place] + line[place + 1 :], *lines[row + 1 :]]
            with pytest.raises(SystemExit, match="The instance is damaged"):
                read(name, "\n".join(map(" ".join, damaged)))


def test_the_simulated_schedule_with_setups_is_the_one_by_hand(read, tmp_path):
    assert checked(read("a.fjs", JOBS + SETUPS), "shortest-time", tmp_path) == (10, [])
    assert sorted((tmp_path / "trace.csv").read_text().split()) == sorted(WITH_SETUPS.split())


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_gives_a_feasible_schedule(read, tmp_path, rule):
    for shop in (read("a.dat", JOBS + TRIPS), read("a.fjs", JOBS + SETUPS)):
        assert checked(shop, rule, tmp_path)[1] == []


def test_only_an_optimal_makespan_is_a_lower_bound(read, tmp_path):
    shop = replace(read("a.fjs", JOBS + SETUPS), best=11)
    assert checked(shop, "shortest-time", tmp_path)[1] == []
    [fault] = checked(replace(shop, optimal=True), "shortest-time", tmp_path)[1]
    assert "before the optimum of 11" in fault


def test_true_traces_are_accepted(check):
    assert check(WITH_SETUPS, 10, optimum=10) == []
    assert check(WITH_VEHICLES, 14) == []


@pytest.mark.parametrize(
    ("true", "false", "fault"),
    [
        ("M1.1,,,0,3", "M1.1,,,0,2", "job 1 needs 3 on M1 or 6 on M2"),
        ("M1.1,,,9,10", "M2.1,,,9,10", "job 2 needs 1 on M1 or 9 on M2"),
        ("M2.1,,,0,4", "M3.1,,,0,4", "job 2 needs 4 on M2"),
        ("M1.1,,,0,3", "M1.1,,,7,10", "job 1 is not ready until 10"),
        ("setup,1,J1,2,M2.1,,,4,6\n", "", "job 1 needs a setup of 2 after job 2"),
        ("M2.1,,,4,6", "M2.1,,,4,5", "job 1 needs a setup of 2 after job 2"),
        ("M1.1,,,4,9", "M1.1,,,2,9", "job 2 needs a setup of 5"),  # 7 is the opposite direction
        ("M2.1,,,4,6", "M2.1,,,8,10", "job 1 needs a setup of 2"),
        ("M2.1,,,4,6", "M1.1,,,4,6", "job 1 needs a setup of 2"),
        ("setup,1,J1,2", "setup,2,J2,1", "job 1 needs a setup of 2"),
        ("M2.1,,,4,6", "M2.1,,,3,5", "setup on M2.1 at 3 overlaps process"),
        ("end\n", "end\nsetup,1,J1,1,M2.1,,,8,9\n", "is not a setup of the instance"),
        ("end\n", "end\nrepair,,,,M2.1,,,8,9\n", "belongs to no route"),
    ],
)
def test_a_broken_trace_with_setups_is_rejected(check, true, false, fault):
    assert fault in "\n".join(check(WITH_SETUPS.replace(true, false), 10))


@pytest.mark.parametrize(
    ("true", "false", "fault"),
    [
        ("vehicle.1,LU,M2,0,2", "vehicle.1,LU,M1,0,1", "job 1 must go from LU to M2"),
        ("M2.1,,,6,12", "M1.1,,,6,9", "job 1 has no carry for step 2"),
        ("M2,M1,6,12", "M2,M1,6,10", "not the time from M2 to M1"),
        ("end\n", "end\ncarry,1,J1,2,vehicle.1,M2,M2,12,12\n", "belongs to no route"),
    ],
)
def test_a_broken_trace_with_vehicles_is_rejected(check, true, false, fault):
    assert fault in "\n".join(check(WITH_VEHICLES.replace(true, false), 14))
