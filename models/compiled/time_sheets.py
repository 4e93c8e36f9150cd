"""Divide each machine's time into states, as in `models.floor.time_sheets`.

A state that lasts no time does not count. So code that may change a state needs only to call
`notice`, and the station's machines are reviewed once, before the clock advances.
"""

import numpy as np

from models.compiled.compiler import Record, address, constants, inlined
from models.compiled.records import END_SETUP, as_entity, as_machine, as_station
from models.plant.load import STATES

WORKING, SETUP, BLOCKED, STARVED, DOWN, CLOSED = constants(len(STATES))


@inlined
def notice(run: Record, station: Record) -> None:
    """Record that the states of the station's machines may have changed."""
    if not station.stale:
        station.stale, station.next_stale = 1, run.first_stale
        run.first_stale = address(station)


@inlined
def begin(run: Record, machine: Record, activity: int) -> None:
    """Record that the machine's job now makes it work or be starved. This is often quicker."""
    station = as_station(machine.station)
    if (station.done > station.room) | station.closed | machine.down:
        notice(run, station)
    else:
        _enter(run, machine, activity)


@inlined
def _enter(run: Record, machine: Record, state: int) -> None:
    now = run.now
    machine.times[np.uint64(machine.state)] += now - machine.counted
    machine.state, machine.counted = state, now


@inlined
def review(run: Record) -> None:
    """Bring the state of each machine up to date."""
    while run.first_stale:
        station = as_station(run.first_stale)
        run.first_stale, station.stale = station.next_stale, 0
        # So many free machines have no place for a job, if all machines are in order.
        unplaced = station.done - station.room
        machine_at = station.machines
        while machine_at:
            machine = as_machine(machine_at)
            _enter(run, machine, _own_state(station, machine))
            unplaced -= (machine.job == 0) & (machine.state != STARVED)
            machine_at = machine.next
        if unplaced > 0:
            _block(station, unplaced)


@inlined
def _own_state(station: Record, machine: Record) -> int:
    if station.closed:
        return int(CLOSED)
    if machine.down:
        return int(DOWN)
    if machine.processing:
        return int(WORKING)
    return int(SETUP if machine.job and as_entity(machine.job).action == END_SETUP else STARVED)


@inlined
def _block(station: Record, count: int) -> None:
    """Mark so many of the machines that hold a finished job as blocked."""
    machine_at = station.machines
    while count:
        machine = as_machine(machine_at)
        if machine.holding and machine.state == STARVED:
            machine.state = BLOCKED
            count -= 1
        machine_at = machine.next
