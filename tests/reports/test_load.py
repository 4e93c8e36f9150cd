"""The one definition of load and of the bottleneck."""

from models.plant.load import STATES, bottleneck, combined, load, utilization


def split(**times):
    return dict.fromkeys(STATES, 0.0) | times


def test_load_is_work_setup_and_downtime_in_the_open_time():
    station = combined(
        [split(working=30, setup=5, blocked=15, closed=50), split(down=25, starved=25, closed=50)]
    )
    assert (load(station), utilization(station)) == (0.6, 0.3)


def test_a_station_that_was_never_open_has_no_load():
    assert load(split(closed=8)) is load(split()) is None
    assert bottleneck({"saw": None, "mill": 0.0}) is None


def test_the_first_of_equal_loads_is_the_bottleneck():
    assert bottleneck({"saw": 0.2, "mill": 0.3, "bench": 0.1 + 0.2, "oven": None}) == "mill"
