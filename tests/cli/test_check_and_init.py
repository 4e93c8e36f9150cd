import re
import shlex
import tomllib
from pathlib import Path

import pytest

from shopfloor.examples import shared_robot
from tests.support.command import shopfloor

ASSEMBLY = """\
[stations.press]
machines = 2
failures = { uptime = 90, repair = 10 }
[stations.bench]
[stations.spare]
[parts.plate]
route = [{ station = "press", time = "uniform(1, 5)" }]
[parts.box]
needs = { plate = 6 }
route = [{ station = "bench", time = 2 }, { station = "bench", time = 3 }]
[demand.box]
every = 10
"""


def test_check_says_what_a_plant_holds_and_warns_of_overload(write):
    answer = shopfloor("check", write("plant.toml", ASSEMBLY), "--json")
    assert (answer.code, answer.json["parts"]) == (0, ["plate", "box"])
    loads = {name: station["load"] for name, station in answer.json["stations"].items()}
    # 0.6 plates a minute, of 3 minutes each, on two machines that are up 90% of the time
    assert loads == pytest.approx({"press": 1, "bench": 0.5, "spare": None})
    assert [warning.split(": ")[1] for warning in answer.json["warnings"]] == ["stations.press"]
    assert "warning: plant.toml: stations.press" in shopfloor("check", "plant.toml").err


def test_check_does_not_warn_of_a_plant_that_keeps_up(write):
    answer = shopfloor("check", write("plant.toml", ASSEMBLY.replace("every = 10", "every = 11")))
    assert (answer.code, answer.err) == (0, "")


def test_check_names_the_file_the_key_and_the_remedy(write):
    answer = shopfloor("check", write("plant.toml", ASSEMBLY.replace("machines", "machnes")))
    assert answer.code == 2
    assert re.search("plant.toml: stations.press.*Did you mean 'machines'", answer.err)


def test_check_lists_the_bad_rows_of_orders(write):
    orders = write("orders.csv", "id,part\nA,box\nB,bx\nC,\n")
    answer = shopfloor("check", write("plant.toml", ASSEMBLY), "--orders", orders, "--json")
    assert (answer.code, [row["row"] for row in answer.json["rows"]]) == (2, [3, 4])


def test_check_says_how_to_check_an_order_file(write):
    answer = shopfloor("check", write("orders.csv", "id,part\nA,gear\n"))
    assert (answer.code, "check plant.toml --orders orders.csv" in answer.err) == (2, True)


def test_check_says_to_put_an_address_in_quotes(write):
    answer = shopfloor("check", write("config.toml", "[devices.mill]\nhost = 127.0.0.1\n"))
    assert (answer.code, "Put an address in quotes" in answer.err) == (2, True)


def test_check_a_block_model(write):
    result = shopfloor("check", shared_robot.__file__, "--json").json
    assert (result["kind"], result["devices"]) == ("model", {"robot": 1, "lathe": 1, "mill": 1})


def test_what_init_says_to_type_next_works(write, monkeypatch):
    lines = shopfloor("init", "my cell").out.partition("Next:\n")[2].splitlines()
    change, simulate, _ = (shlex.split(line, comments=True) for line in lines)
    monkeypatch.chdir(change[1])
    assert shopfloor(*simulate[1:], "--json").json["completed"]["mean"] == 6


def test_the_starter_config_has_a_loopback_device_for_each_station(write):
    shopfloor("init", ".")
    config, plant = (
        tomllib.loads(Path(f"{kind}.toml").read_text()) for kind in ("config", "plant")
    )
    assert config["mode"] == "dry-run"
    assert {name: device["host"] for name, device in config["devices"].items()} == dict.fromkeys(
        plant["stations"], "127.0.0.1"
    )
    checked = shopfloor("check", "config.toml", "--json")
    assert (checked.code, checked.json["kind"]) == (0, "config")


def test_the_starter_plant_is_valid_with_its_hints_switched_on(write):
    shopfloor("init", ".")
    text = re.sub(r"(?m)^# (?=\[|\w+ = )", "", Path("plant.toml").read_text())
    result = shopfloor("check", write("plant.toml", text), "--json").json
    assert result["stations"]["mill"]["load"] == pytest.approx(4 / 5 / 2 * 1.1)


def test_init_never_overwrites(write):
    answer = shopfloor("init", Path(write("cell/orders.csv", "mine")).parent)
    assert (answer.code, "orders.csv already" in answer.err) == (2, True)
    assert {file.name: file.read_text() for file in Path("cell").iterdir()} == {
        "orders.csv": "mine"
    }
    assert "a file has that name" in shopfloor("init", "cell/orders.csv").err


def test_check_says_when_orders_are_more_than_a_controller_takes(write):
    write("plant.toml", 'stations.s = {}\nparts.p.route = [{ station = "s", time = 1 }]')
    config = write("config.toml", 'mode = "dry-run"\nplant = "plant.toml"')
    most = write("most.csv", "id,part,quantity,due (min)\nA,p,60000,5\nB,p,40000,5")
    more = write("more.csv", "id,part,quantity\nA,p,60000\nB,p,40001")
    assert shopfloor("check", config, "--orders", most, "--json").json["orders"] == 2
    for file, code in (config, 2), ("plant.toml", 0):
        answer = shopfloor("check", file, "--orders", more)
        assert answer.code == code
        assert "100,001 jobs, but a dry run or control run accepts at most 100,000" in answer.err
