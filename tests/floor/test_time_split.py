"""Each machine's time, divided into working, setup, blocked, starved, down and closed."""

import random
import tomllib
from itertools import pairwise

import pytest
import tomli_w

from controller.kernel.run import Run
from models.build import build_model
from models.floor import demand, time_sheets
from models.floor.measures import measures
from models.floor.simulation import simulate_floor
from models.plant.load import STATES
from models.plant.reader import parse_plant
from tests.support.invariants import query
from tests.support.random_cells import KINDS, POLICIES, random_plant
from tests.support.rig import Rig, virtual
from tests.support.small_plants import TWINS, loop_cell, simulated, spans


def line(mill, bench="room = 0", setup=0):
    """The mill takes 2 s, and the bench 10 s."""
    return f"""
time_unit = "s"
[stations.mill]
{mill}
[stations.bench]
{bench}
[parts.p]
route = [{{ station = "mill", time = 2, setup = {setup} }}, {{ station = "bench", time = 10 }}]
"""


def seconds(run, machine):
    """Return the machine's time in each state in which it has been."""
    shares = measures(run)["by_machine"][machine]
    assert tuple(shares) == STATES
    return {
        state: round(share * (run.now - run.since), 9) for state, share in shares.items() if share
    }


def test_a_plain_machine_works_or_is_starved():
    run, _ = simulated(TWINS, *["housing"] * 3, until=18, warmup=4)
    assert seconds(run, "mill.1") == {"working": 14}
    assert seconds(run, "mill.2") == {"working": 6, "starved": 8}
    mill = measures(run)["by_station"]["mill"]
    assert mill["load"] == mill["working"] == pytest.approx(20 / 28)
    assert not any(machine.sheet for machine in run.state.machines())


def test_a_repair_counts_as_down_although_it_interrupts_a_setup_or_a_step():
    # Setup 0-3, repair 3-4, setup 4-6, work 6-7, repair 7-8, work 8-9; then repairs at 11 and 15.
    failures = 'failures = { uptime = 3, repair = 1, clock = "calendar" }'
    run, _ = simulated(line(failures, "", setup=5), "p", until=16)
    assert seconds(run, "mill.1") == {"setup": 5, "working": 2, "down": 4, "starved": 5}
    assert measures(run)["by_station"]["mill"]["load"] == 11 / 16


@pytest.mark.parametrize("mill", ["room = 0", "output = { capacity = 0 }"])
def test_a_finished_job_that_cannot_leave_blocks_its_machine(mill):
    # The bench takes the jobs at 2, 12 and 22. The mill finishes them at 2, 4 and 14.
    run, trace = simulated(
        line(mill).replace("[parts", '[control]\nadmission = "free"\n[parts'), *"ppp"
    )
    assert spans(trace, "blocked", "resource") == [("mill.1", 4, 12), ("mill.1", 14, 22)]
    assert seconds(run, "mill.1") == {"working": 6, "blocked": 16, "starved": 10}
    assert measures(run)["by_station"]["mill"]["load"] == 6 / 32


def test_a_free_machine_is_blocked_only_while_finished_jobs_take_all_places():
    # Jobs 2 and 3 fill both places from 6 to 12, and jobs 3 and 4 from 14 to 22.
    run, trace = simulated(line("room = 1"), *"pppp")
    assert spans(trace, "blocked", "resource") == [("mill.1", 6, 12), ("mill.1", 14, 22)]
    assert seconds(run, "mill.1") == {"working": 8, "blocked": 14, "starved": 20}


def test_one_finished_job_blocks_only_the_machine_that_made_it():
    run, _ = simulated(line("machines = 2\nroom = 0"), *"pp")
    assert seconds(run, "mill.1") == {"working": 2, "starved": 20}
    assert seconds(run, "mill.2") == {"working": 2, "blocked": 10, "starved": 10}


def test_on_a_carousel_the_unloading_and_the_wait_for_a_vehicle_can_block():
    for slots in (1, 4):
        run, trace = simulated(loop_cell().replace("slots = 4", f"slots = {slots}"), "housing")
        [(_, finished)] = spans(trace, "process")
        moves = {row[:2]: row[-1] for row in spans(trace, "transfer", "from", "to")}
        # With one slot, the machine can get no job until a vehicle has taken the finished one.
        move = ("mill-carousel", "vehicle.1") if slots == 1 else ("mill.1", "mill-carousel")
        assert seconds(run, "mill.1")["blocked"] == moves[move] - finished >= 2


@virtual
async def test_a_controller_journals_the_blocked_time_through_a_kill(tmp_path):
    rig = await Rig(tmp_path, line("room = 1")).started()
    await rig.order(("A", "p", 4))
    await rig.until(lambda: rig.run.now >= 6)
    await rig.kill()
    await (await rig.started()).finish()
    rows = query(tmp_path, "SELECT resource, started, ended FROM activity WHERE kind = 'blocked'")
    assert [(name, round(start), round(end)) for name, start, end in rows] == [
        ("mill.1", 6, 12),
        ("mill.1", 14, 22),
    ]


def troubled_plant(seed):
    rng = random.Random(seed)
    text, orders = random_plant(seed, rng.choice(KINDS), rng.choice(POLICIES), extras=seed % 2)
    plant = tomllib.loads(text)
    plant["resources"] = {"fitter": {}, "jig": {}} | plant.get("resources", {})
    plant["calendars"] = {"day": {"closed": ["mon 00:01-00:02"]}}

    def crew():
        return dict.fromkeys(rng.sample(["fitter", "jig"], rng.randint(0, 2)), 1)

    for station in plant["stations"].values():
        if rng.random() < 0.4:
            clock = rng.choice(["busy", "calendar"])
            station["failures"] = {"uptime": "uniform(5, 30)", "repair": 3, "clock": clock}
            station["failures"]["uses"] = crew()
        if rng.random() < 0.4:
            every, clock = rng.choice([(3, "pieces"), (14, "busy"), (25, "calendar")])
            entry = {"every": every, "clock": clock, "time": "uniform(0, 4)", "uses": crew()}
            station["maintenance"] = [entry | {"renews": rng.random() < 0.5}] * rng.randint(1, 2)
        if rng.random() < 0.3:
            station |= {"calendar": "day", "at_close": rng.choice(["finish", "pause"])}
    for part in plant["parts"].values():
        if seed % 4 == 1 and plant["control"]["policy"] == "push" and "route" in part:
            part["lot"] = 3
    return parse_plant(tomli_w.dumps(plant), trusted=True), orders


def state_in_the_trace(rows, time):
    kinds = {row["kind"] for row in rows if row["start"] < time < row["end"]}
    by_kind = {"closed": "closed", "repair": "down", "maintenance": "down", "process": "working"}
    by_kind |= {"setup": "setup", "blocked": "blocked"}
    assert len(kinds - {"repair", "closed"}) <= 1
    return next((state for kind, state in by_kind.items() if kind in kinds), "starved")


def test_the_shares_add_up_to_1_and_agree_with_the_trace():
    seen = dict.fromkeys(STATES, 0.0)
    for seed in range(40):
        plant, orders = troubled_plant(seed)
        run, warmup, until = Run(build_model(plant), seed=seed), 10, 90
        run.notes = []
        demand.add_orders(run, orders)
        for end in (warmup, until, 250):  # the last part ends the rows that are open at `until`
            while run.next_time() <= end:
                run.advance(run.next_time())
                for station in run.state.stations.values():  # no change was missed
                    for machine in station.machines:
                        assert (
                            not machine.sheet
                            or machine.sheet.state == time_sheets.states(station)[machine]
                        )
            run.now = end
            if end == warmup:
                run.restart_statistics()
            elif end == until:
                found = measures(run)["by_machine"]
        rows = [note.data for note in run.notes if note.kind == "trace"]
        rows += [
            {"kind": "blocked", "resource": name, "start": since, "end": run.now}
            for name, state, since in time_sheets.present_states(run)
            if state == "blocked"
        ]
        for machine, shares in found.items():
            own = [row for row in rows if row["resource"] == machine]
            if plant.stations[machine.rpartition(".")[0]].calendar:
                own.append({"kind": "closed", "start": 60, "end": 120})
            cuts = {row[side] for row in own for side in ("start", "end")}
            cuts = [warmup, *sorted(cut for cut in cuts if warmup < cut < until), until]
            expected = dict.fromkeys(STATES, 0.0)
            for start, end in pairwise(cuts):
                expected[state_in_the_trace(own, (start + end) / 2)] += (end - start) / 80
            assert shares == pytest.approx(expected, abs=1e-9), f"seed {seed}: {machine}"
            assert min(shares.values()) >= 0
            assert sum(shares.values()) == pytest.approx(1)
            seen = {state: seen[state] + shares[state] for state in STATES}
    assert all(seen[state] > 0.3 for state in STATES)


def test_crews_and_maintenance_leave_no_job_stranded():
    for seed in range(40, 80):
        plant, orders = troubled_plant(seed)
        if not plant.supply:  # nothing would deliver the material
            run = simulate_floor(build_model(plant), orders, seed=seed)
            assert not run.state.orders
            for name, pool in run.state.pools.items():
                taken = sum(bool(unit.job or unit.machine) for unit in pool.units)
                assert pool.busy.value == taken, f"seed {seed}: {name}"
