"""In a plant or a config, a value with only one meaning may have quotes or another letter case."""

import pytest

from controller.errors import BadInput
from models.plant.reader import parse_plant
from shopfloor.config.loading import read_config
from shopfloor.daemon.client import state_folders

PLANT = """
format = {}
time_unit = "{}"
stations.mill = {{ machines = {}, dispatch = ["{}"] }}
parts.gear.route = [{{ station = "{}", time = 1, scrap = {} }}]
"""


def test_a_plant():
    exact = parse_plant(PLANT.format(1, "h", 2, "spt", "mill", 0.25))
    assert parse_plant(PLANT.format('"1"', "H", '"2"', "SPT", "Mill", '"0.25"')) == exact


@pytest.mark.parametrize(
    ("machines", "station", "message"),
    [
        ('"2.5"', "mill", "machines: The value 2.5 is not valid"),
        ('"0"', "mill", "machines: The value 0 is too small"),
        ('"1,000"', "mill", "without quotes"),
        ("1", "Mill", "There is no station 'Mill'"),
    ],
)
def test_a_wrong_or_ambiguous_value_is_still_refused(machines, station, message):
    with pytest.raises(BadInput, match=message):
        parse_plant(PLANT.format(1, "h", machines, "spt", station, 0) + "stations.MILL = {}")


def test_a_config(tmp_path):
    (path := tmp_path / "config.toml").write_text(
        'mode = "Dry-Run"\nplant = "p.toml"\nspeed = "2.5"\n'
        'devices.mill = { driver = "Modbus-TCP", host = "plc", port = "502" }'
    )
    config = read_config(path)
    assert (config.mode, config.speed, config.devices["mill"].port) == ("dry-run", 2.5, 502)
    assert state_folders(path)[0] == state_folders(path, "dry-run")[0]
