"""A layout together with the features of the floor, and with operators' actions."""

import pytest

from tests.traffic.floors import controlled_floor, simulated_floor


@pytest.mark.parametrize("seed", range(6))
def test_a_random_plant_makes_its_orders(seed):
    assert simulated_floor(seed)


@pytest.mark.parametrize("seed", range(2))
def test_a_run_that_continues_from_snapshots_gives_the_same_commands(seed):
    assert controlled_floor(seed, crashes=True) == controlled_floor(seed, crashes=False) != []
