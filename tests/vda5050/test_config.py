"""Which sections fit the vehicles of a layout."""

import pytest
import tomli_w

from controller.errors import BadInput
from models.plant.reader import parse_plant
from shopfloor.config.layouts import site_maps
from shopfloor.config.loading import load_config
from tests.support.daemon import tcp

PLANT = """
stations = { a = {}, b = {} }
parts.pin.route = [{ station = "b", time = 1 }]
[transport]
vehicles = 2
home = "a"
"""
LAYOUT = """
[transport.layout]
nodes = { a = { x = 0, y = 0 }, b = { x = 4, y = 0 }, c = { x = 4, y = 4 }, d = { x = 0, y = 4 } }
edges = [
  { from = "a", to = "b" }, { from = "b", to = "c" }, { from = "c", to = "d" },
  { from = "d", to = "a" },
]
"""
FLEET = {"driver": "vda5050", "host": "127.0.0.1", "vehicles": ["acme/1", "acme/2"]}


def load(folder, transport=LAYOUT, **devices):
    (folder / "plant.toml").write_text(PLANT + transport)
    config = {"mode": "dry-run", "plant": "plant.toml", "devices": devices}
    (folder / "config.toml").write_text(tomli_w.dumps(config))
    return load_config(folder / "config.toml")


@pytest.mark.parametrize("section", [FLEET, {"driver": "timed"}, {"driver": "manual"}])
def test_these_drivers_may_play_the_vehicles_of_a_layout(tmp_path, section):
    plan = load(tmp_path, vehicle=section).device_plan
    assert [*plan.sites["vehicle"].edges] == [("a", "b"), ("b", "c"), ("c", "d"), ("d", "a")]


@pytest.mark.parametrize(
    ("section", "says"),
    [
        (tcp(502), "vehicle.driver: The driver 'modbus-tcp' cannot send the names"),
        (FLEET | {"vehicles": ["acme/1"]}, "has 2 vehicles, and this list has 1"),
        (FLEET | {"vehicles": ["acme/1", "acme/1"]}, "has 'acme/1' twice"),
        (FLEET | {"vehicles": ["agv1", "agv2"]}, "Give the maker, a slash and the serial"),
        (FLEET | {"vehicles": ["acme/1", "acme/#"]}, "Give the maker, a slash and the serial"),
        (FLEET | {"vehicles": ["acme/1", "+/2"]}, "Give the maker, a slash and the serial"),
        (FLEET | {"interface": "a/#"}, "interface: "),
        (FLEET | {"topic_version": "v/2"}, "topic_version: Give one level"),
        (FLEET | {"version": "3.0"}, "version: "),
        (FLEET | {"action_parameters": {"height": float("nan")}}, "height: Give a text"),
        (FLEET | {"silent_after_ms": 600}, "twice `timeout_ms`"),
    ],
)
def test_a_wrong_section_is_refused(tmp_path, section, says):
    with pytest.raises(BadInput, match=says):
        load(tmp_path, vehicle=section)


def test_the_driver_needs_the_vehicles_of_a_layout(tmp_path):
    with pytest.raises(BadInput, match=r"devices\.vehicle\.driver: .* `transport\.layout`"):
        load(tmp_path, "times = { a = { b = 1 }, b = { a = 1 } }", vehicle=FLEET)
    with pytest.raises(BadInput, match=r"devices\.b\.driver: .* serves only \[devices\.vehicle\]"):
        load(tmp_path, b=FLEET)


def test_a_station_that_is_named_by_its_name_keeps_its_parameters():
    stop = 'S7 = { name = "press", pick = ["b"], drop = ["b"], vda5050 = { height = 0.8 } }'
    text = PLANT.replace("b = {}", "press = {}").replace('"b"', '"press"')
    plant = parse_plant(f"{text}{LAYOUT}stations = {{ {stop} }}")
    assert site_maps(plant)["vehicle"].stations["press"] == {"height": 0.8}
