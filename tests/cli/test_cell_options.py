"""Every command about an existing cell finds its config in the same ways."""

import pytest

from tests.support.command import shopfloor

BARE = [
    "probe", "status", "orders list", "hold", "resume", "drain", "forecast", "calibrate",
    "replay", "report", "export", "backup -o copy.db", "what-if --down mill=5 --demand",
]  # fmt: skip
WITH_ARGUMENTS = [
    "orders add o.csv", "orders cancel A", "orders prioritize A 1", "abort 1", "resolve 1 done",
    "scrap 1", "receive blank 1", "service mill off", "locate vehicle.1 off", "resync mill",
    "acknowledge",
]  # fmt: skip


def config_read_by(line):
    """Each of the test's configs is broken, so the error names the one that was read."""
    answer = shopfloor(*line.split())
    assert answer.code == 2
    return answer.err.removeprefix("error: ").partition(":")[0]


@pytest.mark.parametrize("command", [*BARE, *WITH_ARGUMENTS])
def test_the_flag_goes_before_the_environment_and_that_before_the_folder(
    command, write, monkeypatch
):
    for name in ("config.toml", "named.toml", "exported.toml"):
        write(name, "mode = ")
    monkeypatch.delenv("SHOPFLOOR_CONFIG", raising=False)
    assert config_read_by(command) == "config.toml"
    monkeypatch.setenv("SHOPFLOOR_CONFIG", "exported.toml")
    assert config_read_by(command) == "exported.toml"
    assert config_read_by(f"{command} -c named.toml") == "named.toml"
    if command in BARE:
        assert config_read_by(f"{command} named.toml") == "named.toml"
        assert "two configs" in config_read_by(f"{command} named.toml -c config.toml")


@pytest.mark.parametrize(
    "command",
    [
        "simulate",
        "compare",
        "advise",
        "analyze --tool petri",
        "optimize --fill-rate 0.9",
        "sweep --until 9 --vary control.dispatch=spt -o out.csv",
    ],
)
def test_a_config_in_place_of_a_plant_is_named_as_such(command, write):
    answer = shopfloor(*command.split(), write("config.toml", 'mode = "control"\nplant = "p.toml"'))
    assert (answer.code, "This file is a config" in answer.err) == (2, True)


@pytest.mark.parametrize("command", ["hold", "status", "probe", "forecast"])
def test_a_plant_in_place_of_a_config_is_named_as_such(command, write):
    answer = shopfloor(command, write("plant.toml", "[stations.mill]"))
    assert (answer.code, "This file is a plant" in answer.err) == (2, True)
