"""`check` refuses a robot whose tags cannot say where it must go."""

import re

import pytest

from tests.support.command import shopfloor
from tests.support.daemon import Site, tcp

PLANT = """
time_unit = "s"
stations = {{ store = {{}}, mill = {{ room = 0, machines = {machines} }} }}
parts.pin.route = [{{ station = "mill", time = 1 }}]
[transport]
vehicles = 1
home = "store"
return_home = true
times = {{ store = {{ mill = 1 }}, mill = {{ store = 1 }} }}
{grippers}
"""


@pytest.mark.parametrize(
    ("grippers", "machines", "values", "missing"),
    [
        (1, 1, ["job"], "34"),
        (1, 1, ["arg3", "arg4"], ""),
        (2, 2, ["job"], "3456"),
        (2, 2, ["step", "recipe", "part"], "6"),
        (2, 2, ["arg3", "arg4", "arg5", "arg6"], ""),
        (None, 1, [], ""),  # release 0.1.0 has accepted such a vehicle
    ],
)
def test_a_robot_needs_the_arguments_of_its_commands(tmp_path, grippers, machines, values, missing):
    write = [
        {"at": f"holding {2 * at}", "value": value, "type": "uint32"}
        for at, value in enumerate(["opcode", *values])
    ]
    tags = {"start": "00001", "busy": "10001", "done": "10002", "word_order": "low-first"}
    robot = tcp(5020, handshake="tags", tags=tags | {"write": write})
    plant = PLANT.format(machines=machines, grippers=f"grippers = {grippers}" if grippers else "")
    devices = {"vehicle": robot, "mill": {"driver": "timed"}, "store": {"driver": "timed"}}
    answer = shopfloor("check", Site(tmp_path).configure(plant, devices=devices).config)
    assert answer.code == (2 if missing else 0), answer.err
    assert "".join(re.findall(r'"arg(\d)"', answer.err)) == missing
