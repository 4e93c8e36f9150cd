"""A user's own `models/`, `drivers.py` or `controller.py` and ours."""

import sys

import pytest

from tests.support.command import MODULE, SCRIPT, process

PLANT = """\
[stations.mill]
[parts.gear]
route = [{ station = "mill", time = 2 }]
[demand.gear]
unlimited = true
"""
MODEL = """\
import controller, drivers, shopfloor
from models.sizes import MINE
plant = shopfloor.load_plant("plant.toml")
model = shopfloor.Model(plant.name)
model.flow(shopfloor.Create(every=controller.MINE + drivers.MINE + MINE, limit=1))
"""


@pytest.mark.parametrize("command", [(SCRIPT,), MODULE])
@pytest.mark.parametrize("package", ["models/__init__.py", "models/notes.txt"])
def test_the_command_works_beside_them(command, package, write):
    for name in ("controller.py", "drivers.py", "emulator.py", "models/sizes.py", "queue.py"):
        write(name, "MINE = 2")
    write(package, "")
    plant = process(*command, "simulate", write("plant.toml", PLANT), "--until=10", "--json")
    assert plant.json["completed"]["mean"] == 5
    model = process(*command, "simulate", write("model.py", MODEL), "--json")
    assert model.json["time"]["mean"] == 6


def test_import_says_what_hides_the_kernel(write):
    write("controller.py", "")
    answer = process(sys.executable, write("script.py", "import shopfloor"))
    assert "controller.py hides Shopfloor's own 'controller' package. Rename" in answer.err


def test_blocks_work_beside_a_models_package_and_plants_say_why_they_do_not(write):
    write("models/__init__.py", "")
    script = "import shopfloor\nprint(shopfloor.Model('m').name)\nshopfloor.load_plant"
    answer = process(sys.executable, write("script.py", script))
    assert answer.out == "m\n"
    assert "__init__.py hides Shopfloor's own 'models' package" in answer.err


def test_the_command_says_what_pythonpath_hides(write):
    write("drivers.py", "")
    answer = process(SCRIPT, "check", write("plant.toml", PLANT), PYTHONPATH=".")
    assert answer.code == 2
    assert "drivers.py hides Shopfloor's own 'drivers' package" in answer.err


def test_another_module_run_with_m_keeps_its_working_folder(write):
    write("mine/__init__.py", "import shopfloor, neighbour")
    write("mine/__main__.py", "")
    write("neighbour.py", "print('found')")
    assert process(sys.executable, "-m", "mine").out == "found\n"
