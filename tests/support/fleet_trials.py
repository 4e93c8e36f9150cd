"""Seeded trials of a fleet on a random layout. The same seed gives the same trial."""

import random
from collections import Counter

from drivers.handshakes import wire
from emulator.equipment.floor import job_number
from emulator.plcs.vda5050.vehicle import Traits
from emulator.servers.faults import Faults
from tests.support import invariants
from tests.support.fleet_rig import FleetRig
from tests.support.fleet_shift import FleetShift
from tests.support.random_layouts import random_fleet_plant

REPLAY_EACH = 10  # trials, to keep them cheap
DOUBTS = "SELECT count(*) FROM tasks WHERE outcome = 'doubt' AND op IN ('load', 'unload')"


async def fleet_trial(folder, seed):
    """All jobs are finished, with no violation, no deadlock, and each pick and drop once."""
    rng, (text, orders) = random.Random(f"rough fleet {seed}"), random_fleet_plant(seed)
    lossy = rng.choice([0, 0, 0.05, 0.2])
    faults = Faults(
        {"lost": lossy, "doubled": lossy, "late": lossy / 2}, late_s=rng.choice([0.3, 3]), seed=seed
    )
    keys = {"version": rng.choice(["2.0", "2.1"]), "pause_on_hold": rng.random() < 0.3}
    keys |= {"timeout_ms": 2000, "poll_ms": 6000, "silent_after_ms": 9000}
    rig = FleetRig(folder, text, keys, faults, seed=seed, hold_after_s=20)
    for vehicle in rig.cell.fleet.values():
        vehicle.traits = Traits(*(rng.random() < 0.7 for _ in range(3)))
    rig.commit_s, rig.crash_probability = 0.01, rng.choice([0, 0.002, 0.01])
    shift = FleetShift(rig, rng, orders)
    if not rig.model.plant.transport.start and rng.random() < 0.5:
        rig.start_elsewhere(rng.sample(list(rig.site.nodes), len(rig.cell.fleet)))
        shift.strangers = set(rig.cell.fleet)
        shift.moved = {vehicle.body.name for vehicle in rig.cell.fleet.values()}
    await shift.work()
    _check_the_end(rig, orders)
    if seed % REPLAY_EACH == 0:
        invariants.check_replay(folder, rig.model)
    messages = {f"{kind} messages": count for kind, count in faults.counts.items()}
    picks = sum(task.opcode == wire.OPCODES["load"] for task in _transfers(rig))
    totals = {"vehicles": len(rig.cell.fleet), "edges": rig.cell.referee.edges_driven}
    ((totals["picks and drops in doubt"],),) = invariants.query(folder, DOUBTS)
    return shift.counts + Counter(messages | totals, picks=picks)


def _transfers(rig):
    return [
        task for task in rig.cell.tasks if task.device == "vehicle" and task.result == wire.DONE
    ]


def _check_the_end(rig, orders):
    assert rig.cell.violations == []
    assert not rig.cell.jobs
    made = Counter((task.opcode, job_number(task.args), task.args[2]) for task in _transfers(rig))
    assert set(made.values()) == {1}, "a pick or a drop was made twice"
    invariants.check_every_step_made(rig.folder, rig.cell, rig.model.plant, orders)
    ended = invariants.query(rig.folder, "SELECT id, state, delivered FROM orders ORDER BY id")
    assert ended == [(order["id"], "done", order["quantity"]) for order in orders]
    for vehicle in rig.run.state.vehicles:
        assert rig.cell.fleet[vehicle.number].body.node in (None, *vehicle.path)
