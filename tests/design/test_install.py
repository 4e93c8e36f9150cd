"""What the compiled engine refuses, and how it fares without its libraries or a cache."""

import shutil
import sys
from pathlib import Path

import pytest
from pydantic import create_model

from models.compiled import loop
from models.compiled.support import unsupported_keys
from models.plant.schema import Station
from shopfloor import load_plant
from tests.support.command import process, shopfloor

ROOT = Path(__file__).parents[2]
KANBAN = ROOT / "tests" / "cases" / "policy-kanban.toml"
COMPILED = "--until", 100, "--engine", "compiled"


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("[stations.s2]", "[stations.s2]\nbatch.size = 2", "stations.s2.batch"),
        (
            "[stations.s2]",
            "[stations.s2]\nmaintenance = [{ every = 50, time = 1 }]",
            "stations.s2.maintenance",
        ),
        (
            'station = "s3"',
            'options = [{ station = "s3", scrap = 0.1 }]',
            "parts.p3.route[1].options",
        ),
        ('station = "s3"', 'station = "s3", scrap = 0.1', "parts.p3.route[1].scrap"),
        ("[control]", '[control]\ndispatch = ["spt", "edd"]', "control.dispatch = 'edd'"),
        ("[control]", '[control]\ndispatch = ["lowest started", "fifo"]', "control.dispatch = ["),
    ],
)
def test_a_feature_that_it_lacks_is_refused_by_name(tmp_path, old, new, named):
    (plant := tmp_path / "plant.toml").write_text(KANBAN.read_text().replace(old, new))
    answer = shopfloor("simulate", plant, *COMPILED)
    assert answer.code == 2
    assert f"The compiled engine does not support {named}" in answer.err


def test_a_key_that_is_added_to_the_plant_file_is_refused_once_it_is_set():
    later, plant = create_model("Station", __base__=Station, shifts=(int, 1)), load_plant(KANBAN)
    assert not unsupported_keys(plant.model_copy(update={"stations": {"s1": later()}}))
    with_shifts = plant.model_copy(update={"stations": {"s1": later(shifts=2)}})
    assert unsupported_keys(with_shifts) == ["stations.s1.shifts"]


def test_a_trace_is_refused_and_the_result_has_the_keys_of_the_block_engine(tmp_path):
    assert (
        "does not support --trace"
        in shopfloor("simulate", KANBAN, *COMPILED, "--trace", tmp_path / "t").err
    )
    compiled = shopfloor("simulate", KANBAN, *COMPILED, "--json").json
    blocks = shopfloor("simulate", KANBAN, *COMPILED[:2], "--json").json
    assert compiled.keys() == blocks.keys()
    assert compiled["by_part"]["p1"].keys() == blocks["by_part"]["p1"].keys()


def test_unlimited_demand_that_takes_no_time_is_an_error(tmp_path):
    (plant := tmp_path / "plant.toml").write_text("""
        stations.s = {}
        parts.p.route = [{ station = "s", time = 0, setup = 1 }]  # or loading would refuse it
        parts.q.route = [{ station = "s", time = 1 }]
        demand.p.unlimited = true
    """)
    answer = shopfloor("simulate", plant, *COMPILED)
    assert (answer.code, "while no time passed" in answer.err) == (1, True)


def test_without_the_extra_the_commands_say_how_to_install_it(tmp_path):
    script = """if True:
        import sys
        sys.modules.update(dict.fromkeys(("numba", "sklearn", "distributed", "matplotlib")))
        from shopfloor.cli import main
        for words in (
            "simulate PLANT --until 9",
            "simulate PLANT --until 9 --engine compiled",
            "sweep PLANT --until 9 --vary control.cards.p1=1..2 --output results.csv",
            "optimize PLANT --fill-rate 0.9",
        ):
            print("exit", main([sys.argv[1] if arg == "PLANT" else arg for arg in words.split()]))
    """
    answer = process(sys.executable, "-c", script, KANBAN, cwd=tmp_path)
    assert [line[5:] for line in answer.out.splitlines() if line[:4] == "exit"] == list("0222")
    assert answer.err.count("-m pip install") == answer.err.count("[design]'") == 3


def test_an_install_that_cannot_be_written_keeps_its_cache_in_the_users_folder(tmp_path):
    """A stand-in loop saves a compilation. A file in a folder's place stops even root writing."""
    engine = shutil.copytree(
        Path(loop.__file__).parent,
        tmp_path / "engine",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (engine / "__pycache__").touch()
    script = """if True:
        import os, sys, numba, loop
        loop._advance = numba.njit(lambda run, until, events: until > events)
        for home in sys.argv[1:]:
            os.environ.update(HOME=home, XDG_CACHE_HOME=home)
            loop._load.cache_clear()
            advance = loop.load()
            print(advance(0, 2.0, 1), sum(advance.stats.cache_hits.values()))
    """
    homes = tmp_path / "home", tmp_path / "home", engine / "__pycache__" / "no home"
    answer = process(sys.executable, "-c", script, *homes, cwd=engine, NUMBA_CACHE_DIR="")
    assert answer.out.splitlines() == ["True 0", "True 1", "True 0"], answer.err
