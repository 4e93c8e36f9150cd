"""Each link and handshake through the config, `check`, `run`, `emulate` and `probe`."""

import asyncio
import os
import re
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack
from pathlib import Path

import pytest

from benchmarks import links
from controller.errors import BadInput, ShopfloorError
from shopfloor.config.loading import load_config
from shopfloor.daemon import probing
from shopfloor.daemon.devices.dry_run import emulated_cell
from shopfloor.daemon.devices.servers import EmulatorServers
from shopfloor.daemon.devices.wiring import make_devices
from tests.support.benches import BITS, WORDS
from tests.support.command import shopfloor
from tests.support.daemon import LINE, Site, tcp, until
from tests.support.foreign_plc import ForeignPlc
from tests.support.mosquitto import PASSWORD, USERNAME

PLAIN = {"start": "00001", "busy": "10001", "done": "10002"}
RTU = {"driver": "modbus-rtu", "port": "tty"}
ASCII = {"driver": "modbus-ascii", "port": "tty"}
MQTT = {"driver": "mqtt", "host": "127.0.0.1"}
STATIONS = "rtu", "lines", "mqtt", "bits", "words", "plain"
EVERY = 'time_unit = "s"\n' + "".join(f"[stations.{name}]\n" for name in STATIONS)
EVERY += (
    "[parts.pin]\nroute = ["
    + "".join(f'{{station="{name}", time=0.01}},' for name in STATIONS)
    + "]"
)


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))  # loading a driver adds its folder
    with Site(tmp_path) as made:
        yield made


def tagged(tags, link=None, **keys):
    return (link or tcp(5020)) | {"handshake": "tags", "tags": tags, **keys}


def every_link(site):
    patient = {"settle_ms": 30_000}
    devices = {
        "rtu": RTU,
        "lines": {"driver": "serial-lines", "port": "tty2"},
        "mqtt": MQTT | {"port": site.free_port()},
        "bits": tagged(BITS | patient, tcp(site.free_port())),
        "words": tagged(WORDS | patient, RTU, unit=2),
        "plain": tagged(PLAIN | patient, RTU, unit=3),
    }
    return {name: table | {"timeout_ms": 10_000} for name, table in devices.items()}


def test_a_dry_run_uses_each_kind_of_link_and_no_configured_address(site, tool):
    tool("mosquitto")
    devices = every_link(site)
    with socket.create_server(("127.0.0.1", devices["mqtt"]["port"])) as broker:
        devices["mqtt"] |= {"tls": True, "username": "a", "password_file": "missing"}
        site.write("tty", "mine")
        site.configure(EVERY, mode="dry-run", devices=devices, faults={"echo": True})
        result = site.run("--orders", site.orders("A,pin,2"), "--until-done").result()
        broker.setblocking(False)
        with pytest.raises(BlockingIOError):
            broker.accept()
    assert (result["completed"], result["violations"]) == (2, 0)
    assert (site.folder / "tty").read_text() == "mine"


def test_emulate_then_probe_then_control(site, tool):
    tool("mosquitto")
    (site.folder / "tty").symlink_to("/dev/pts/999999")  # as a killed emulator leaves it
    site.configure(EVERY, devices=every_link(site))
    emulator = site.emulate()
    answer = shopfloor("probe", site.config)
    assert answer.code == 0, answer
    assert re.search(r"rtu\.1 +\S+tty unit 1 +idle +moving +[\d.]+ ms", answer.out)
    assert re.search(r"words\.1 .* ready ", answer.out)
    assert site.run("--orders", site.orders("A,pin,2"), "--until-done").result()["completed"] == 2
    assert emulator.stop()["violations"] == 0
    ran = sorted((task["device"], task["args"][1]) for task in site.recorded())
    assert ran == sorted(
        (name, 0 if name == "plain" else job) for name in STATIONS for job in (1, 2)
    )
    assert not os.path.lexists(site.folder / "tty")


def test_the_example_cell_finishes_on_each_link_despite_losses_and_a_kill(tmp_path, tool):
    def trial(link):
        (tmp_path / link).mkdir()
        with Site(tmp_path / link) as site:
            return links.trial(site, link, orders=1, kills=1)

    tool("mosquitto")
    with ThreadPoolExecutor(len(links.LINKS)) as pool:  # they mostly wait
        for problems, figures in pool.map(trial, links.LINKS):
            assert problems == []
            assert min(figures["lost"], figures["late"]) > 0


@pytest.mark.parametrize(
    ("quirks", "keys"),
    [
        ({"write_functions": "single", "max_read_registers": 4, "transaction_id": "zero"}, {}),
        (
            {"write_functions": "multiple", "read_bits_from_zero": True, "close_after_reply": True},
            {},
        ),
        ({"request_gap_ms": 2, "connect_delay_ms": 20}, {"request_gap_ms": 3}),
    ],
)
def test_a_dry_run_with_quirks_on_each_kind_of_modbus_link(site, quirks, keys):
    keys = keys | {"timeout_ms": 10_000, "connect_delay_ms": 1000 * ("connect_delay_ms" in quirks)}
    with socket.create_server(("127.0.0.1", 0)) as real:
        server = {"port": f"socket://127.0.0.1:{real.getsockname()[1]}"}
        devices = {
            "rtu": RTU | server,
            "lines": {"driver": "serial-lines", "port": "tty"},
            "mqtt": ASCII | {"port": "tty2", "rs485": {"delay_after_send_ms": 1}},
            "bits": tagged(BITS | {"settle_ms": 30_000}, RTU | server, unit=2),
            "words": tagged(WORDS | {"settle_ms": 30_000}, tcp(site.free_port())),
            "plain": tcp(site.free_port(), align_registers=5),
        }
        devices = {name: table | keys for name, table in devices.items()}
        site.configure(EVERY, mode="dry-run", devices=devices, faults=quirks)
        result = site.run("--orders", site.orders("A,pin,1"), "--until-done").result()
        real.setblocking(False)
        with pytest.raises(BlockingIOError):
            real.accept()
    assert (result["completed"], result["violations"]) == (1, 0)


async def test_emulate_serves_a_socket_port_and_a_line_takes_the_longest_pause(site):
    link = ASCII | {"port": f"socket://localhost:{site.free_port()}", "timeout_ms": 10_000}
    site.configure(devices={"mill": link, "bench": link | {"unit": 2, "request_gap_ms": 50}})
    async with AsyncExitStack() as stack:
        plan, *_ = await emulated(site, stack)
        mill = make_devices(plan)["mill", 1]
        stack.push_async_callback(mill.close)
        began = asyncio.get_running_loop().time()
        assert [(await mill.link.read())[1] for _ in range(3)] == [1, 1, 1]
        assert asyncio.get_running_loop().time() - began >= 0.1


async def emulated(site, stack):
    plan, servers, cell = servers_of(site, stack)
    return plan, servers, cell, await servers.emulate(None)


def servers_of(site, stack):
    loaded = load_config(site.config, mode="dry-run")
    cell = emulated_cell(loaded.model, loaded.device_plan, loaded.config.speed)
    servers = EmulatorServers(cell, loaded.device_plan, loaded.config.faults, stack)
    return loaded.device_plan, servers, cell


async def test_probe_writes_nothing_on_any_link(site, tool, monkeypatch):
    tool("mosquitto")
    writes = []
    for method in ("plcs.mailbox.Plc.write", "servers.modbus.Registers._write_tags"):
        monkeypatch.setattr(f"emulator.{method}", lambda *args: writes.append(args))
    site.configure(EVERY, devices=every_link(site))
    async with AsyncExitStack() as stack:
        plan, *_, served = await emulated(site, stack)
        report = await probing.probe(plan)
        assert (report["ok"], len(report["devices"]), writes) == (True, 6, [])
        device = make_devices(served)["rtu", 1]
        stack.push_async_callback(device.close)
        await device.read()
        await device.write(held=False)
    assert writes  # as a run would have


async def test_probe_gives_the_likely_cause_of_each_failure(site, monkeypatch):
    monkeypatch.setattr(probing, "LOOK_S", 0.3)
    port, events = site.free_port(), [{"after_s": 0, "device": "rtu", "fault": "freeze"}]
    served = {"rtu": tcp(port, timeout_ms=10_000), "lines": tcp(port, base=32, timeout_ms=10_000)}
    async with AsyncExitStack() as stack:
        site.configure(EVERY, devices=served, faults={"events": events})
        await emulated(site, stack)
        devices = {
            "rtu": served["rtu"],
            "lines": served["lines"] | {"base": 30_001},
            "mqtt": MQTT | {"port": site.free_port()},
            "bits": RTU,
            "words": tcp(port, unit=9, timeout_ms=10_000),
        }
        site.configure(EVERY, devices=devices)
        report = await probing.probe(load_config(site.config, mode="dry-run").device_plan)
    causes = "in RUN", "Check `base`", "broker is running", "no such port", "Check `unit`"
    for device, cause in zip(report["devices"], causes, strict=True):
        assert cause in device["cause"]
    assert (report["ok"], report["not_probed"]) == (False, ["plain"])


def test_probe_watches_until_it_is_stopped(site):
    with ForeignPlc(units=(1,)) as plc:
        site.configure(devices={"mill": tcp(plc.port, timeout_ms=5000)})
        watch = site.spawn("probe", site.config, "--watch")
        until(lambda: "mill.1: idle; heartbeat moving" in watch.stderr)
    until(lambda: "mill.1: no answer" in watch.stderr)
    watch.popen.send_signal(signal.SIGINT)
    assert "refused" in watch.result(code=1)["devices"][0]["cause"]
    assert {function for _, function, _ in plc.requests} == {3}


@pytest.mark.parametrize("make", [Path.touch, Path.mkdir, lambda path: path.symlink_to("gone")])
async def test_emulate_replaces_nothing(site, make):
    make(site.folder / "tty")
    before = (site.folder / "tty").lstat()
    site.configure(devices={"mill": RTU})
    async with AsyncExitStack() as stack:
        with pytest.raises(ShopfloorError, match="The emulator replaces no file"):
            await emulated(site, stack)
    assert (site.folder / "tty").lstat()[:2] == before[:2]


async def test_emulate_makes_no_name_in_dev(site):
    site.configure(devices={"mill": RTU | {"port": "/dev/shopfloor-test"}})
    async with AsyncExitStack() as stack:
        *_, served = await emulated(site, stack)
        assert served.sections["mill"].port.startswith("/dev/pts/")
        assert not os.path.lexists("/dev/shopfloor-test")


async def test_emulate_joins_a_local_broker_unless_a_device_answers_there(site, mosquitto):
    broker = mosquitto(login=True, tls=True)
    files = {"password_file": str(broker.password_file), "ca_file": str(broker.ca_file)}
    keys = MQTT | files | {"port": broker.port, "username": USERNAME, "tls": True}
    site.configure(devices={"mill": keys})
    async with AsyncExitStack() as stack:
        plan, *_ = await emulated(site, stack)
        report = await probing.probe(plan)
        assert report["devices"][0]["address"].endswith(" shopfloor-devices/mill")
        assert report["ok"]
        assert PASSWORD not in f"{report} {plan}"
        with pytest.raises(ShopfloorError, match="Another device already answers"):
            await emulated(site, stack)


async def test_emulate_yields_to_a_device_that_has_a_wrong_check_word(site, mosquitto):
    site.configure(devices={"mill": MQTT | {"port": mosquitto().port, "device_number": 7}})
    async with AsyncExitStack() as stack:
        _, _, cell, _ = await emulated(site, stack)
        cell.plc("mill")._words[-1] ^= 1
        with pytest.raises(ShopfloorError, match="already answers"):
            await emulated(site, stack)


def test_emulate_names_the_config_once_if_a_password_file_is_missing(site, mosquitto):
    login = {"username": USERNAME, "password_file": "gone"}
    site.configure(devices={"mill": MQTT | login | {"port": mosquitto().port}})
    process = site.spawn("emulate", site.config)
    assert process.popen.wait(60) == 2
    assert process.stderr.count(site.config.name) == 1, process.stderr


def test_a_pasted_host_may_have_a_character_that_the_resolver_ignores(site):
    site.configure(mode="dry-run", devices={"mill": tcp(5020) | {"host": "localhost\u200b"}})
    assert load_config(site.config).devices["mill"].host.encode("idna") == b"localhost"


async def test_a_dry_run_over_mqtt_says_what_to_install(site, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    site.configure(mode="dry-run", devices={"mill": MQTT})
    async with AsyncExitStack() as stack:
        with pytest.raises(BadInput, match="apt install mosquitto"):
            await servers_of(site, stack)[1].stand_in()


async def test_faults_come_from_the_config(site):
    events = [{"after_s": 0, "device": "mill", "fault": fault} for fault in ("cold-start", "jam")]
    faults = {"exception": 1, "exception_code": 6, "one_connection": True, "devices": ["bench"]}
    devices = {name: tcp(site.free_port(), timeout_ms=10_000) for name in ("mill", "bench")}
    site.configure(devices=devices, faults=faults | {"events": events})
    async with AsyncExitStack() as stack:
        _, servers, cell, served = await emulated(site, stack)
        first, second = make_devices(served), make_devices(served)
        for device in (*first.values(), *second.values()):
            stack.push_async_callback(device.close)
        await asyncio.sleep(0.01)
        assert (await first["mill", 1].link.read())[1] == 2
        await second["mill", 1].read()
        for devices, cause in (
            (first, "exception 6 .* busy"),
            (second, "accepts only one connection"),
        ):
            with pytest.raises(ShopfloorError, match=cause):
                await devices["bench", 1].read()
        cell.plc("mill").write(0, [1, 2, 1, 0, 1, 1, 0, 1, 0, 1, 0, 1])
        await asyncio.sleep(0.03)
        assert (cell.tasks[0].result, servers.fault_counts()) == (901, {"exception": 3})


def own(name, **keys):
    return {"driver": "python", "class": name, **keys}


def writing(**setting):
    return tagged(PLAIN | {"write": [{"at": "40001", **setting}]})


@pytest.mark.parametrize(
    ("mill", "bench", "message"),
    [
        (
            RTU,
            RTU | {"unit": 2, "baud": 9600},
            "bench.baud: The device 'mill' has 19200 on the same port",
        ),
        (
            RTU,
            {"driver": "serial-lines", "port": "./tty", "unit": 2},
            "bench.driver: The device 'mill' has",
        ),
        (RTU, RTU, "device's mailboxes overlap"),
        (RTU | {"unit": 0}, None, "mill.unit: The value 0 is too small"),
        (ASCII, ASCII | {"unit": 2, "data_bits": 8}, "bench.data_bits: The device 'mill' has 7"),
        (RTU | {"data_bits": 7}, None, "data_bits"),
        (RTU | {"port": "socket://127.0.0.1"}, None, "socket://HOST:PORT"),
        (RTU | {"port": "socket://127.0.0.1:70000"}, None, "from 1 to 65535"),
        (RTU | {"port": "rfc2217://127.0.0.1:4001"}, None, "socket://HOST:PORT"),
        (RTU | {"port": "socket://127.0.0.1:4001", "rs485": {}}, None, "in the serial server"),
        (RTU | {"port": "socket://[::1]:1"}, RTU | {"port": "socket://[::1]:1"}, "overlap"),
        (RTU | {"close_after_reply": True}, None, "is for a socket://"),
        (tcp(5020, align_bits=16, max_read_bits=8), None, "longer than `max_read_bits`"),
        (tcp(5020, max_read_registers=8), tcp(5020, base=32), "same unit and has 8"),
        (RTU | {"buad": 1}, None, "Did you mean 'baud'"),
        (MQTT | {"topic": "a/#"}, None, "no +, #"),
        (MQTT | {"topic": "a"}, MQTT | {"topic": "a"}, "Give each device its own"),
        (MQTT | {"password": PASSWORD}, None, "Did you mean 'password_file'"),
        (MQTT | {"username": "a", "password_file": "none"}, None, "none"),
        (MQTT | {"ca_file": "ca.pem"}, None, "Add tls = true"),
        (MQTT | {"tls": True, "ca_file": "plant.toml"}, None, "`ca_file` cannot be used"),
        (tagged(PLAIN, MQTT), None, "no choice 'tags'"),
        (tcp(5020, tags=PLAIN), None, 'Add handshake = "tags"'),
        (tcp(5020, handshake="tags"), None, "no `tags` section"),
        (tagged([PLAIN, PLAIN]), None, "and tags for 2"),
        (tagged(PLAIN | {"start": 40001}), None, "tags.start: The address 40001 does not say"),
        (tagged(PLAIN | {"strat": "00002"}), None, "Did you mean 'start'"),
        (tagged(PLAIN | {"start": "10005"}), None, "discrete 4 is an input"),
        (tagged(PLAIN | {"abort": "coil 0"}), None, "start and abort both write coil 0"),
        (tagged(PLAIN | {"done": "discrete 0"}), None, "busy and done are the same"),
        (tagged(PLAIN | {"start": "40001.0", "done": "40001.1"}), None, "would overwrite done"),
        (tagged(PLAIN | {"done": {"at": "10002", "equals": 2}}), None, "Give 0 or 1"),
        (writing(value="job"), None, "A job number can become too large"),
        (writing(value="job", type="uint32"), None, "which half comes first"),
        (writing(value=-1), None, "-1 does not fit"),
        (writing(value=1.25, scale=0.1), None, "hold 12.5 as uint16"),
        (writing(value="recipe", scale=0.0001), None, "12 does not fit"),
        (writing(value={"13": 1}), None, "no value for recipe 12"),
        (writing(value="recipie"), None, "Did you mean 'recipe'"),
        (tagged(PLAIN), tagged(PLAIN), "coil 0 also serves mill.1"),
        (writing(value=1), tcp(5020), "lies in a mailbox of 'bench'"),
        (own("Oven"), None, "a colon and a class"),
        (own("missing.py:Oven"), None, "missing.py"),
        (own("no_such_module:Oven"), None, "No module named"),
        (own("broken.py:Oven"), None, "broken.py: line 2"),
        (own("oven.py:Ovne"), None, "Did you mean 'Oven'"),
        (own("oven.py:Oven"), None, "Add `start(self, command)`"),
        (own("shopfloor.examples.hot_folder:HotFolder"), None, "`options` do not fit"),
    ],
)
def test_a_bad_table_is_refused_with_its_remedy(site, mill, bench, message):
    site.write("broken.py", "\n1 / 0")
    site.write("oven.py", "import shopfloor\nclass Oven(shopfloor.Driver): pass")
    site.configure(devices={"mill": mill, "bench": bench or {"driver": "timed"}})
    answer = shopfloor("check", site.config)
    assert (answer.code, message in answer.err) == (2, True), answer.err
    assert "config.toml: devices." in answer.err
    assert PASSWORD not in answer.err


def test_tags_for_a_station_with_setups_need_the_opcode(site):
    site.configure(LINE.replace("recipe = 12", "setup = 1"), devices={"mill": tagged(PLAIN)})
    with pytest.raises(BadInput, match='value = "opcode"'):
        load_config(site.config, mode="dry-run")


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ({"lost": 0.6, "late": 0.6}, "add up to 1"),
        ({"devices": ["mil"]}, "Did you mean 'mill'"),
        ({"events": [{"after_s": 1, "device": "mill", "machine": 2, "fault": "jam"}]}, "1 to 1"),
    ],
)
def test_bad_faults_are_refused(site, faults, message):
    with pytest.raises(BadInput, match=message):
        load_config(site.configure(mode="dry-run", faults=faults).config)
