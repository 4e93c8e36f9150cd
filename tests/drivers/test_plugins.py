"""Another package adds a protocol: the example in examples/json_lines, and some that are wrong."""

import asyncio
import json
import os
import socket
import socketserver
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from jsonschema import Draft4Validator

from controller.live.device import LinkError, NotCarriedOut
from drivers.handshakes.tags.config import Tags
from drivers.plugins.link import GuardedLink, Link, PluginMailbox, PluginTagLink
from emulator.cell import Cell
from emulator.servers.memory import DeviceMemory
from shopfloor.config.loading import load_config
from shopfloor.daemon.devices.layout import layout_of
from tests.support.daemon import Site, tcp, until
from tests.support.rig import virtual

EXAMPLE = Path(__file__).parents[2] / "examples" / "json_lines"
TIMED = {"driver": "timed"}
TAGS = {
    "start": {"at": "Cell.Start", "type": "bool"},
    "busy": {"at": "Cell.Busy", "type": "bool"},
    "done": {"at": "Cell.Done", "type": "bool"},
    "fault": "Cell.Fault",
    "write": [{"at": f"Cell.Next.{name}", "value": name} for name in ("job", "step", "part")],
    "settle_ms": 30_000,
}
SLOW_LINE = """
time_unit = "s"
[stations.mill]
[stations.bench]
[parts.housing]
route = [{ station = "mill", time = 0.3 }, { station = "bench", time = 0.3 }]
"""
PLAIN = """
from contextlib import nullcontext
from shopfloor.protocols import Link, Protocol

class Words(Link):
    async def read_words(self, address, count):
        open("reached", "w").close()
    write_words = read_words

class Plain(Protocol):
    place: str = "hall 1"
    def device_address(self):
        return self.place
    def make_link(self):
        return Words()

class Careless(Plain):
    def emulate(self, memory):
        return nullcontext({})

class KeepsHost(Plain):
    host: str = "plc.invalid"
    def emulate(self, memory):
        return nullcontext({"place": "another port"})

class Derived(Plain):
    _target: str
    def model_post_init(self, context):
        self._target = self.place
    def emulate(self, memory):
        MEMORIES[f"emulated {self.place}"] = memory
        return nullcontext({"place": f"emulated {self.place}"})
    def make_link(self):
        if self._target not in MEMORIES:
            open("reached", "w").close()
        return MEMORIES[self.place]

MEMORIES = {}

class Lost(Plain):
    def device_address(self):
        return 1 / 0

class Unfinished(Protocol):
    pass
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The folder into which pip has built and installed the example."""
    target = tmp_path_factory.mktemp("installed")
    options = "--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--target", target
    subprocess.run([sys.executable, "-m", "pip", "install", *options, EXAMPLE], check=True)
    return target


class PluginSite(Site):
    """Its commands find the example, and the packages that `add_package` has made."""

    def __init__(self, folder, installed):
        super().__init__(folder)
        (self.folder / "packages").mkdir()
        self.write("packages/plain.py", PLAIN)
        self._path = os.pathsep.join(map(str, (installed, self.folder / "packages")))

    def spawn(self, *words, **options):
        return super().spawn(*words, env={"PYTHONPATH": self._path}, **options)

    def add_package(self, package, *entry_points):
        info = f"packages/{package}-1.dist-info"
        (self.folder / info).mkdir()
        self.write(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
        self.write(f"{info}/entry_points.txt", "\n".join(["[shopfloor.drivers]", *entry_points]))

    def refusal(self, *words):
        process = self.spawn(*words)
        assert process.popen.wait(60) == 2, process.stderr
        assert "Traceback" not in process.stderr
        return process.stderr


@pytest.fixture
def site(tmp_path, installed):
    with PluginSite(tmp_path, installed) as made:
        yield made


def json_lines(port, **keys):
    return {"driver": "json-lines", "host": "127.0.0.1", "port": port, "timeout_ms": 10_000, **keys}


class Device(socketserver.ThreadingTCPServer):
    """An emulated machine behind a server that shares no code with the example."""

    daemon_threads = True
    scanning = threading.Lock()

    def __init__(self, memory):
        super().__init__(("127.0.0.1", 0), None)
        self.memory, self.port, self.calls = memory, self.server_address[1], set()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def finish_request(self, request, client_address):
        for line in request.makefile("rb"):
            asked = json.loads(line)
            self.calls.add(asked["call"])
            with self.scanning:
                result = asyncio.run(getattr(self.memory, asked["call"])(*asked["args"]))
            request.sendall(json.dumps({"result": result}).encode() + b"\n")

    def handle_error(self, request, client_address):
        pass  # a killed controller resets its connection

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


def test_the_example_has_fewer_than_100_lines_and_uses_only_the_public_module():
    (source,) = (path.read_text() for path in EXAMPLE.glob("*.py"))
    assert len(source.splitlines()) < 100
    ours = "shopfloor", "controller", "drivers", "emulator", "models"
    words = (line.split() for line in source.splitlines() if line.startswith(("from", "import")))
    assert [name for _, name, *_ in words if name.startswith(ours)] == ["shopfloor.protocols"]


def test_the_example_controls_both_handshakes_through_a_kill(site):
    model = load_config(site.configure(SLOW_LINE, mode="dry-run").config).model
    cell, tags = Cell(layout_of(model), time.monotonic), Tags.model_validate(TAGS).tag_map()

    def tasks():
        with Device.scanning:
            return cell.tasks

    with (
        Device(DeviceMemory(cell, "mill")) as mill,
        Device(DeviceMemory(cell, "bench", [tags])) as bench,
    ):
        devices = {
            "mill": json_lines(mill.port),
            "bench": json_lines(bench.port, handshake="tags", tags=TAGS),
        }
        site.configure(SLOW_LINE, devices=devices)
        checked = site.spawn("check", site.config).result()
        assert checked["devices"] == {"mill": "json-lines", "bench": "json-lines"}

        first, second = site.spawn("probe", site.config).result()["devices"]
        assert (first["address"], first["heartbeat"]) == (f"127.0.0.1:{mill.port}", "moving")
        assert (second["values"]["busy"], second["tags"][0]["address"]) == (0, "Cell.Fault")
        assert mill.calls | bench.calls == {"read_words", "read_tags"}

        orders = site.orders("A,housing,3")
        run = site.run("--orders", orders).started()
        # A tags task is in doubt if the kill comes before the journal knows of its start.
        until(lambda: any(task.device == "mill" for task in tasks()))
        run.kill()
        assert site.run("--orders", orders, "--until-done").result()["completed"] == 3
        ran = sorted((task.device, task.args[1], task.result) for task in tasks())
        assert ran == [(name, job, 0) for name in ("bench", "mill") for job in (1, 2, 3)]
        assert cell.violations == []

        site.configure(SLOW_LINE, devices=devices | {"mill": json_lines(site.free_port())})
        site.run().started()
        status = site.spawn("status", "--config", site.config).result()
        assert {device["driver"] for device in status["devices"]} == {"json-lines"}
        assert any(f"127.0.0.1:{mill.port} word 0" in alarm["text"] for alarm in status["alarms"])


def test_a_dry_run_uses_the_plugins_server_and_not_the_real_device(site):
    with socket.create_server(("127.0.0.1", 0)) as real:
        section = json_lines(real.getsockname()[1])
        devices = {"mill": section, "bench": section | {"handshake": "tags", "tags": TAGS}}
        site.configure(mode="dry-run", devices=devices)
        run = site.run("--orders", site.orders("A,housing,2"), "--until-done").result()
        assert (run["completed"], run["violations"]) == (2, 0)
        emulator = site.emulate()
        assert [line["driver"] for line in emulator.logged("serving")] == ["json-lines"] * 2
        real.setblocking(False)
        with pytest.raises(BlockingIOError):
            real.accept()


def test_a_mailbox_stands_in_for_a_plugin_without_a_server(site):
    site.add_package("acme", "plain = plain:Plain", "careless = plain:Careless")
    site.configure(mode="dry-run", devices={"mill": {"driver": "plain"}})
    assert site.run("--orders", site.orders("A,housing,1"), "--until-done").result()["completed"]
    site.configure(mode="dry-run", devices={"mill": {"driver": "careless"}})
    assert "gives the real device's address, hall 1" in site.refusal("run", site.config)
    assert not (site.folder / "reached").exists()


def test_a_dry_run_refuses_a_plugins_server_that_keeps_the_real_host(site):
    site.add_package("acme", "keeps = plain:KeepsHost")
    site.configure(mode="dry-run", devices={"mill": {"driver": "keeps"}})
    assert "leaves `host` at 'plc.invalid'" in site.refusal("run", site.config)
    assert not (site.folder / "reached").exists()


def test_a_dry_run_renews_what_a_plugin_has_derived_from_its_address(site):
    site.add_package("acme", "derived = plain:Derived")
    tagged = {"driver": "derived", "place": "hall 2", "handshake": "tags", "tags": TAGS}
    site.configure(mode="dry-run", devices={"mill": {"driver": "derived"}, "bench": tagged})
    assert site.run("--orders", site.orders("A,housing,1"), "--until-done").result()["completed"]
    assert not (site.folder / "reached").exists()


def test_the_schema_has_each_plugin_that_loads(site):
    site.add_package("acme", "plain = plain:Plain", "gone = no_such_module:Gone")
    schema = site.spawn("schema", "config").result()
    keys = schema["definitions"]["JsonLines"]["properties"]
    assert keys["driver"]["description"] == "A device that answers lines of JSON on a TCP port."
    assert all("description" in key for key in keys.values())

    def is_valid(section):
        config = {"mode": "control", "plant": "plant.toml", "devices": {"mill": section}}
        return Draft4Validator(schema).is_valid(config)

    assert is_valid(json_lines(1, handshake="tags", tags=TAGS))
    assert is_valid({"driver": "plain"})
    assert not is_valid(json_lines(0))


def test_each_mistake_with_a_plugin_has_its_message(site):
    site.add_package(
        "acme",
        *(f"{name.lower()} = plain:{name}" for name in ("Plain", "Words", "Unfinished", "Lost")),
        "gone = no_such_module:Gone",
        "twice = plain:Plain",
    )
    site.add_package("other", "twice = plain:Plain")
    mistakes = [
        ({"driver": "gone"}, "package acme cannot be loaded: ModuleNotFoundError"),
        ({"driver": "words"}, "is not a subclass of shopfloor.protocols.Protocol"),
        ({"driver": "unfinished"}, "lacks `device_address`"),
        ({"driver": "lost"}, "ZeroDivisionError"),
        ({"driver": "twice"}, "The packages acme and other each add"),
        ({"driver": "json_lines"}, "'json-lines'?"),
        ({"driver": "zzz"}, "modbus-tcp"),
        ({"driver": "zzz"}, "json-lines"),
        (json_lines(1, prot=2), "'port'?"),
    ]
    site.configure(devices={f"d{at}": keys for at, (keys, _) in enumerate(mistakes)})
    lines = site.refusal("check", site.config).splitlines()
    for at, (_, message) in enumerate(mistakes):
        assert [line for line in lines if f"devices.d{at}" in line and message in line], lines

    plain = {"driver": "plain"}
    site.configure(devices={"mill": plain, "bench": plain})
    assert "Give each device its own address" in site.refusal("check", site.config)
    site.configure(devices={"mill": plain | {"handshake": "tags", "tags": TAGS}, "bench": TIMED})
    assert "its link has no `read_tags`" in site.refusal("check", site.config)


def test_a_plugin_neither_replaces_a_built_in_driver_nor_runs_unless_it_is_named(site):
    site.write("packages/noisy.py", "open('imported', 'w').close()")
    site.add_package("acme", "modbus-tcp = noisy:Modbus", "noisy = noisy:Noisy")
    site.configure(devices={"mill": tcp(site.free_port()), "bench": json_lines(site.free_port())})
    assert site.spawn("check", site.config).result()["devices"]["mill"] == "modbus-tcp"
    assert not (site.folder / "imported").exists()


class Scripted(Link):
    """Gives or raises the next of its answers. With None, it never answers."""

    def __init__(self, *answers):
        self.answers, self.closes, self.asked = list(answers), 0, []

    async def read_words(self, *args):
        self.asked.append(args)
        if (answer := self.answers.pop(0)) is None:
            await asyncio.sleep(1000)
        if isinstance(answer, BaseException):
            raise answer
        return answer

    read_tags = read_words

    async def close(self):
        self.closes += 1


@pytest.mark.parametrize(
    ("answer", "message", "closes"),
    [
        (None, "no answer within 200 ms", 1),
        (KeyError("result"), "KeyError: 'result'", 1),
        (ConnectionResetError("reset"), "reset", 1),
        (NotCarriedOut("It is locked.", 7, temporary=False), "It is locked.", 0),
        ([1] * 15, "16 whole numbers", 0),
        ([-1] * 16, "16 whole numbers", 0),
    ],
)
@virtual
async def test_each_failure_of_a_link_is_a_link_error(answer, message, closes):
    link = Scripted(answer, [1] * 16)
    mailbox = PluginMailbox(GuardedLink(lambda: link, "hall 1", 0.2), machine=2)
    with pytest.raises(LinkError, match=f"^hall 1: .*{message}") as caught:
        await mailbox.read()
    assert isinstance(caught.value, NotCarriedOut) == isinstance(answer, NotCarriedOut)
    assert link.closes == closes
    assert (await mailbox.read(), link.asked) == ([1] * 16, [(48, 16)] * 2)


@virtual
async def test_a_cancelled_call_closes_the_link_before_the_next_call_begins():
    link = Scripted(None, [1] * 16)
    guarded = GuardedLink(lambda: link, "hall 1", 5)
    first, second = (asyncio.create_task(PluginMailbox(guarded, n).read()) for n in (1, 2))
    await asyncio.sleep(1)
    assert len(link.asked) == 1
    first.cancel()
    assert (await second, link.closes) == ([1] * 16, 1)


@virtual
async def test_a_cancellation_inside_the_link_is_a_link_error():
    link = Scripted(asyncio.CancelledError(), [1] * 16)
    mailbox = PluginMailbox(GuardedLink(lambda: link, "hall 1", 5), 1)
    with pytest.raises(LinkError, match="CancelledError"):
        await mailbox.read()
    assert (await mailbox.read(), link.closes) == ([1] * 16, 1)


@pytest.mark.parametrize("close_hangs", [False, True])
@virtual
async def test_a_link_that_has_not_closed_is_never_used_again(close_hangs):
    class Unclosable(Scripted):
        async def close(self):
            await asyncio.sleep(1000 * close_hangs)
            raise ConnectionResetError

    links = iter([Unclosable(None, NotCarriedOut("A late refusal.", 1)), Scripted([1] * 16)])
    mailbox = PluginMailbox(GuardedLink(lambda: next(links), "hall 1", 0.2), 1)
    with pytest.raises(LinkError, match="no answer"):
        await mailbox.read()
    assert await mailbox.read() == [1] * 16


@virtual
async def test_a_fault_is_read_after_done_and_an_unverified_tag_is_not_read():
    keys = {"start": {"at": "S", "verify": False}, "busy": "B", "done": "D", "fault": "F"}
    tags = Tags.model_validate(keys | {"fault_code": "C", "write": [{"at": "W", "value": 1}]})
    link = Scripted([0] * 4, [0] * 5, [0, None, 0, 0], [0])
    reader = PluginTagLink(GuardedLink(lambda: link, "hall 1", 5), tags.tag_map())
    assert [list(await reader.read(settings)) for settings in (False, True)] == [
        [*"BDFC"],
        [*"BDFCW"],
    ]
    for message in ("tag D holds None", "4 values"):
        with pytest.raises(LinkError, match=message):
            await reader.read(False)


@pytest.mark.parametrize(
    ("keys", "sent"),
    [
        ({"value": 7}, 7),
        ({"value": 18.5, "scale": 0.1}, 185),
        ({"value": 1, "type": "bool"}, True),
        ({"value": 0.1, "type": "float32"}, 0.10000000149011612),
        ({"value": "O12.NC", "type": "string"}, "O12.NC"),
        ({"value": 128, "type": "int8"}, None),
        ({"value": 2, "type": "bool"}, None),
        ({"value": {"1": "A"}}, None),
    ],
)
def test_a_named_tag_gets_a_value_of_its_own_type(keys, sent):
    section = TAGS | {"write": [{"at": "Setting", **keys}]}
    if sent is None:
        with pytest.raises(ValueError, match="does not fit Setting"):
            Tags.model_validate(section)
        return
    tag = Tags.model_validate(section).tag_map().write[0].tag
    (content,) = tag.encode(keys["value"])
    assert (content, type(content), tag.value({"Setting": content})) == (
        sent,
        type(sent),
        keys["value"],
    )
