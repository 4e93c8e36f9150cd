import re

import pytest

from controller.errors import BadInput
from shopfloor.config.loading import load_config, summary
from tests.support.command import shopfloor
from tests.support.daemon import LINE, tcp

TIMED = {"driver": "timed"}
TWO_MILLS = LINE.replace("[stations.mill]", "[stations.mill]\nmachines = 2")
POLISHER = """
from shopfloor import Create, Model, Pending
model = Model("Polisher")
model.flow(
    Create(every=0.01, limit=3),
    Pending("wheel", "polish", takes=0.01),
    Pending("wheel", "buff", takes=0.01),
)
"""


def refusal(site):
    with pytest.raises(BadInput) as caught:
        summary(load_config(site.config))
    assert str(caught.value).startswith(str(site.config))
    return str(caught.value)


def test_check_opens_no_link_and_makes_no_folder(site, plc):
    answer = shopfloor("check", "config.toml", "--json")
    assert answer.json["devices"] == {"mill": "modbus-tcp", "bench": "modbus-tcp"}
    assert (answer.json["mode"], answer.json["state"]) == ("control", "state")
    assert plc.connections == 0
    assert not site.state.exists()


def test_the_table_that_the_error_shows_is_the_one_to_add(site):
    site.configure(devices={"mill": TIMED})
    message = refusal(site)
    site.write("config.toml", site.config.read_text() + message[message.index("[devices.bench]") :])
    assert summary(load_config(site.config))["without_device"] == []


def test_only_control_mode_needs_every_device(site):
    site.configure(mode="dry-run")
    assert summary(load_config(site.config))["without_device"] == ["mill", "bench"]
    assert shopfloor("run", "config.toml", "--mode", "control").code == 2


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"sped": 2}, "Did you mean 'speed'?"),
        ({"speed": 0}, "speed: The value 0 is too small"),
        ({"speed": float("nan")}, "speed: The value nan is"),
        ({"mode": "dryrun"}, "Did you mean 'dry-run'?"),
        ({"format": 2, "novelty": 1}, "newer Shopfloor"),
        ({"state": ""}, "state: This value is not a path"),
        ({"devices": {"mil": TIMED}}, "devices.mil: .*no device 'mil'.* Did you mean 'mill'"),
        ({"devices": {"mill": {"driver": "modbus_tcp"}}}, "Did you mean 'modbus-tcp'"),
        ({"devices": {"mill": {"host": "plc"}}}, "devices.mill: The key 'driver' is missing"),
        ({"devices": {"mill": tcp(502, pol_ms=5)}}, "devices.mill.pol_ms: .* 'poll_ms'"),
        ({"devices": {"mill": tcp("0x1F6")}}, "devices.mill.port: .* without quotes"),
        (
            {"devices": {"mill": tcp(502, host="127.0.0.1:502")}},
            "Put the port number in the key `port`",
        ),
        (
            {"devices": {"mill": tcp(502, unit=256)}},
            "devices.mill.unit: The value 256 is too large",
        ),
        ({"devices": {"mill": tcp(502, base=65505)}}, "Give 65504 or less"),
        ({"devices": {"mill": tcp(502, opcodes={"process": 5})}}, "A plant's opcodes are fixed"),
    ],
)
def test_mistakes_get_their_key_and_remedy(site, keys, said):
    site.configure(**{"mode": "dry-run"} | keys)
    assert re.search(said, refusal(site))


def test_overlapping_mailboxes_are_refused(site):
    def configure(**bench):
        site.configure(TWO_MILLS, devices={"mill": tcp(502), "bench": tcp(502) | bench})

    for overlapping in ({"base": 63}, {"host": "LocalHost"}):
        configure(**overlapping)
        assert "base = " in refusal(site)
    for apart in ({"base": 64}, {"unit": 2}, {"port": 503}):
        configure(**apart)
        assert summary(load_config(site.config))["without_device"] == []


def test_a_base_that_looks_like_a_manuals_number_must_say_which_it_is(site):
    def configured(base):
        return site.configure(devices={"mill": tcp(502, base=base), "bench": TIMED})

    assert re.search('mill.base: .*Write "40101".* or "holding 0x9ca5"', refusal(configured(40101)))
    assert 'Write "400101"' in refusal(configured(400101))
    assert "cannot start at input 0" in refusal(configured("30001"))
    for written, base in ("40101", 100), ("400101", 100), ("holding 0x9ca5", 40101), (40000, 40000):
        assert load_config(configured(written).config).devices["mill"].base == base


def test_one_serial_port_under_two_names_is_refused(site):
    (site.folder / "by-id").symlink_to("tty")
    mill = {"driver": "modbus-rtu", "port": "tty"}
    site.configure(devices={"mill": mill, "bench": mill | {"port": "by-id", "unit": 2}})
    assert re.search("bench.port: The device 'mill' has this same port as .*tty'", refusal(site))
    site.configure(devices={"mill": mill, "bench": mill | {"port": "./tty", "unit": 2}})
    assert summary(load_config(site.config))["without_device"] == []


def test_an_op_needs_an_opcode_in_control_and_is_given_one_in_a_dry_run(site):
    site.configure(POLISHER, "model.py", devices={"wheel": tcp(502, opcodes={"buff": 100})})
    assert "opcodes = { polish = 20 }" in refusal(site)
    dry = load_config(site.config, mode="dry-run")
    assert dry.opcodes() == {"wheel": {"buff": 100, "polish": 101}}
    result = site.spawn("run", "model.py", "--until-done").result()
    assert (result["mode"], result["completed"], result["violations"]) == ("dry-run", 3, 0)


def test_paths_are_relative_to_the_config(site, monkeypatch):
    site.configure(mode="dry-run", state="var")
    monkeypatch.chdir("/")
    assert summary(load_config(site.config))["state"] == str(site.folder / "var" / "dry-run")
