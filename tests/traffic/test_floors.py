"""A layout together with the features of the floor, and with operators' actions."""

import pytest

from tests.traffic.floors import controlled_floor, finished_floor, simulated_floor


@pytest.mark.parametrize("seed", range(6))
def test_a_random_plant_makes_its_orders(seed):
    assert simulated_floor(seed)


@pytest.mark.parametrize("seed", range(2))
def test_a_run_that_continues_from_snapshots_gives_the_same_commands(seed):
    first, second = (controlled_floor(seed, crashes=crashes) for crashes in (False, True))
    assert first.commands == second.commands != []


@pytest.mark.parametrize("seed", range(6))
def test_the_vehicles_finish_after_incidents_and_holds(seed):
    assert finished_floor(seed).commands
