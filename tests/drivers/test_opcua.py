"""The driver `opcua` and the emulator's server. tests/peers has the tests against node-opcua."""

import asyncio
import math
import random
import struct
import sys
import threading
from contextlib import AsyncExitStack
from pathlib import Path
from uuid import UUID

import pytest
from asyncua import ua
from cryptography.hazmat.primitives.asymmetric import rsa
from hypothesis import example, given, settings
from hypothesis import strategies as st

from benchmarks import bare_opcua
from controller.errors import BadInput
from controller.kernel.messages import Done
from controller.live.device import LinkError, NotCarriedOut
from drivers.opcua import certificates
from drivers.opcua.addresses import Node, parse_node, parse_url
from drivers.opcua.config import OpcUa
from drivers.opcua.values import as_decimal
from emulator.cell import Cell
from emulator.servers import opcua, opcua_server
from emulator.servers.faults import Faults
from emulator.servers.hosting import Hosting
from emulator.servers.opcua_nodes import AddressSpace
from shopfloor.config.devices import DevicePlan, FolderOf
from shopfloor.daemon.devices.wiring import make_devices
from tests.drivers.sockets import resets_on_close
from tests.support.benches import LAYOUT, task
from tests.support.command import process, shopfloor
from tests.support.daemon import Site
from tests.support.polling import run_task

REAL = {"driver": "opcua", "url": "opc.tcp://127.0.0.1:4840"}
BOX = {"mailbox": "nsu=urn:plc;s=Box"}
PIN = {"server_fingerprint": "ab:" * 31 + "ab"}
LOGIN = {"username": "anna", "password_file": "password"}
TAGS = {
    "start": "ns=2;s=Start",
    "busy": "nsu=urn:plc;i=7[0]",
    "done": "nsu=urn:plc;i=7[2]",
    "values": {"bore": "ns=2;s=Bore"},
    "write": [
        {"at": "ns=2;s=Job", "value": "job"},
        {"at": "ns=2;b=AAE=", "value": "step", "type": "int16"},
        {"at": "ns=2;s=Part", "value": "part", "type": "uint8"},
        {"at": "ns=2;s=Name", "value": "O10", "type": "string", "length": 8},
    ],
}
WITH_TAGS = {"handshake": "tags", "tags": TAGS}
SEEDED = settings(max_examples=100, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def two_keys():
    return [rsa.generate_private_key(65537, 2048) for _ in range(2)]


@pytest.fixture(autouse=True)
def _few_new_keys(two_keys, monkeypatch):
    """Two keys take turns, because making one takes a tenth of a second."""
    monkeypatch.setattr(rsa, "generate_private_key", lambda *_: two_keys.reverse() or two_keys[0])


@pytest.fixture
async def served(tmp_path):
    """Serves a section as a dry run does, and returns the section that leads to the server."""
    async with AsyncExitStack() as stack:
        cell = Cell(LAYOUT, asyncio.get_running_loop().time)
        folder = FolderOf(tmp_path / "config.toml")
        hosting = Hosting(cell, stack, folder, lambda _: Faults(), None, is_dry_run=True)

        async def serve(keys):
            section = OpcUa.model_validate(REAL | {"poll_ms": 1} | keys).completed("mill", folder)
            if section.mailbox:
                cell.plc("mill").use_version_2(1)
            return (await opcua.serve(hosting, {"mill": section}))["mill"]

        async def link(section):
            made = section.make_link()
            stack.push_async_callback(made.close)
            await made.connect()
            return made

        serve.cell, serve.link = cell, link
        yield serve


@pytest.mark.parametrize(
    "keys",
    [BOX | PIN | LOGIN, WITH_TAGS | {"security": "sign"}, WITH_TAGS | {"security": "none"}],
)
async def test_a_dry_run_needs_no_file_and_runs_each_task_once(served, keys):
    section = await served(keys)
    assert section.url != REAL["url"]
    assert "AB" * 32 not in section.server_fingerprint
    plan = DevicePlan(Path("config.toml"), {"mill": 1}, {"mill": section}, {"mill": {}})
    (device,) = make_devices(plan).values()
    ends = [await run_task(device, task(number)) for number in (1, 2)]
    await device.close()
    assert [(type(end), end.task) for end in ends] == [(Done, 1), (Done, 2)]
    assert [each.args[:5] for each in served.cell.tasks] == [(0, n, 1, 0, 1) for n in (1, 2)]


async def test_the_library_s_own_client_reads_the_emulator_s_mailbox(served):
    section = await served(bare_opcua.SECTION)
    async with bare_opcua.mailbox(parse_url(section.url)[1]) as (read_status, write_command):
        await write_command([7, 65535])
        assert (await read_status())[:2] == [2, 1]  # the version and the boot count
    assert served.cell.plc("mill").read(0, 3) == [7, 65535, 0]


async def test_a_reply_that_arrives_with_the_time_out_is_a_time_out(served):
    link = await served.link(await served(BOX | {"security": "none"}))
    protocol = link._session._client.uaclient.protocol

    def time_out_and_answer(data):
        limit._on_timeout()
        type(protocol).data_received(protocol, data)

    protocol.data_received = time_out_and_answer
    with pytest.raises(TimeoutError):
        async with (limit := asyncio.timeout(60)):
            await link.read_mailbox(BOX["mailbox"], 16, 16)
    del protocol.data_received


async def test_a_server_with_a_new_certificate_is_named_on_a_reconnect(served, monkeypatch):
    servers, start = [], opcua_server.OpcUaServer.start
    monkeypatch.setattr(
        opcua_server.OpcUaServer, "start", lambda it: servers.append(it) or start(it)
    )
    link = await served.link(await served(BOX))
    await link.close()
    certificates.make_identity("other")  # with the key that the server has had
    servers[0].identity = certificates.make_identity("other")
    shown = certificates.fingerprint(servers[0].identity.certificate)
    with pytest.raises(NotCarriedOut, match=f"not the pinned one. Its fingerprint is {shown}"):
        await link.connect()


@pytest.mark.parametrize("was_cut", [False, True])
async def test_each_connect_tries_a_changed_password_once(served, monkeypatch, was_cut):
    link = await served.link(await served(BOX | LOGIN))
    logins, carry_out = [], opcua_server._Channel._carry_out

    def refusing(self, request):
        if isinstance(request, ua.ActivateSessionRequest):
            logins.append(request)
            raise ua.UaStatusCodeError(ua.StatusCodes.BadUserAccessDenied)
        return carry_out(self, request)

    monkeypatch.setattr(opcua_server._Channel, "_carry_out", refusing)
    if was_cut:
        link._session._client.uaclient.protocol.transport.abort()
    for tries in 1, 2:
        await link.close()
        with pytest.raises(NotCarriedOut, match="refuses the user name or the password"):
            await link.connect()
        assert len(logins) == tries


async def test_after_the_start_only_a_thread_parses_the_key(served, monkeypatch):
    connection, threads = (await served(BOX)).connection(), []
    monkeypatch.setattr(
        "drivers.opcua.access.parse_key",
        lambda *given: threads.append(threading.current_thread()) or certificates.parse_key(*given),
    )
    connection._link = None  # as after a close that has failed
    await connection.open()
    await connection.close()
    assert len(threads) == 1
    assert threading.current_thread() not in threads


async def test_a_write_after_a_cut_is_known_to_have_had_no_effect(served):
    link = await served.link(await served(BOX | {"security": "none"}))
    await link.read_mailbox(BOX["mailbox"], 16, 16)
    link._session._client.uaclient.protocol.transport.abort()
    with pytest.raises(NotCarriedOut, match="has broken"):
        await link.write_mailbox(BOX["mailbox"], 11, [1])


async def test_a_kill_or_a_cut_would_discard_what_is_not_sent(served):
    link = await served.link(await served(BOX | {"security": "none"}))
    transport = link._session._client.uaclient.protocol.transport
    assert resets_on_close(transport.get_extra_info("socket"))


async def test_browse_lists_the_variables_of_the_emulator(served):
    link = await served.link(await served(WITH_TAGS | {"security": "none"}))
    found = {each.name: (each.type, each.count, each.writable) async for each in link.browse(None)}
    assert (found["7"], found["Part"]) == (("float64", 3, False), ("uint8", None, True))
    for start in "ns=2;s=Nothing", "Start":
        with pytest.raises(BadInput, match="`shopfloor browse`"):
            await anext(link.browse(start))


async def test_the_password_never_travels_readable(served, monkeypatch):
    section = await served(BOX | LOGIN | {"security": "none"})
    logins, carry_out = [], opcua_server._Channel._carry_out

    def recording(self, request):
        if isinstance(request, ua.ActivateSessionRequest):
            logins.append(request.Parameters.UserIdentityToken.Password)
        return carry_out(self, request)

    monkeypatch.setattr(opcua_server._Channel, "_carry_out", recording)
    await served.link(section)
    assert len(logins[0]) == 256
    assert b"dry-run" not in logins[0]
    endpoints = opcua_server.OpcUaServer.endpoints

    def without_encryption(self, url):
        (endpoint,) = endpoints(self, url)
        endpoint.UserIdentityTokens[1].SecurityPolicyUri = None
        return [endpoint]

    monkeypatch.setattr(opcua_server.OpcUaServer, "endpoints", without_encryption)
    with pytest.raises(NotCarriedOut, match="password without encryption"):
        await served.link(section)
    assert len(logins) == 1


async def test_a_server_that_ignores_index_ranges_gets_no_write(served, monkeypatch):
    read = AddressSpace.read
    whole = lambda self, it: read(self, ua.ReadValueId(it.NodeId, it.AttributeId))  # noqa: E731
    monkeypatch.setattr(AddressSpace, "read", whole)
    link = await served.link(await served(BOX | {"security": "none"}))
    with pytest.raises(NotCarriedOut, match="ignores the index range"):
        await link.read_mailbox(BOX["mailbox"], 16, 16)
    with pytest.raises(NotCarriedOut, match="has not been read"):
        await link.write_mailbox(BOX["mailbox"], 11, [1])
    section = await served(WITH_TAGS | {"security": "none"})
    with pytest.raises(NotCarriedOut, match="ignores the index"):
        await (await served.link(section)).write_typed(section.tags[0].tag_map().busy.tag, 1)


@pytest.mark.parametrize(
    ("status", "error"),
    [
        ("BadNotWritable", NotCarriedOut),
        ("BadTimeout", LinkError),
        ("BadNoCommunication", LinkError),
        ("Uncertain", LinkError),
        ("GoodClamped", LinkError),
    ],
)
async def test_only_a_clear_refusal_says_that_a_write_had_no_effect(
    served, monkeypatch, status, error
):
    section = await served(WITH_TAGS | {"security": "none"})
    link, code = await served.link(section), getattr(ua.StatusCodes, status)
    monkeypatch.setattr(AddressSpace, "write", lambda *_: ua.StatusCode(code))
    with pytest.raises(LinkError, match="ns=2;s=Start") as raised:
        await link.write_typed(section.tags[0].tag_map().start.tag, 1)
    assert type(raised.value) is error


async def test_a_bad_status_makes_only_a_measured_value_missing(served, monkeypatch):
    section = await served(WITH_TAGS | {"security": "none"})
    link, tags = await served.link(section), section.tags[0].tag_map()
    await link.read_typed([bore := tags.values.tags["bore"], tags.start.tag])
    failed = ua.DataValue(ua.Variant(1.0), ua.StatusCode(ua.StatusCodes.UncertainSensorNotAccurate))
    monkeypatch.setattr(AddressSpace, "read", lambda *_: failed)
    assert math.isnan((await link.read_typed([bore]))[0])
    with pytest.raises(NotCarriedOut, match="UncertainSensorNotAccurate"):
        await link.read_typed([tags.start.tag])


def site_with(folder, keys, **more):
    return Site(folder).configure(
        devices={"mill": REAL | keys, "bench": {"driver": "timed"}} | more
    )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (BOX, "opcua-certificate.der: No such file or directory. `shopfloor certificate create`"),
        (BOX | {"url": "opc.tcp://anna:secret@127.0.0.1"}, "must hold no login"),
        (BOX | {"url": "http://127.0.0.1"}, "opc.tcp://"),
        (BOX | {"server_fingerprint": "AB" * 20}, "64 hexadecimal digits"),
        (BOX | PIN | {"security": "none"}, "protects nothing"),
        (BOX | {"username": "anna"}, "and no password"),
        (BOX | {"password_file": "x"}, "no `username`"),
        (BOX | LOGIN | {"password_credential": "x"}, "not both"),
        (BOX | {"username": "anna", "password_credential": "../x"}, "not a path"),
        (BOX | LOGIN | {"security": "none"}, "not pinned"),
        (BOX | LOGIN | PIN | {"security": "none"}, "Check `password_file`"),
        ({"mailbox": "DB1.DBW0"}, "not the address of a node"),
        ({"mailbox": "ns=2;s=Box[0]"}, "the whole array"),
        (WITH_TAGS | {"tags": TAGS | {"abort": "nsu=urn%3Aplc;i=007"}}, "nsu=urn:plc;i=7"),
    ],
)
def test_check_names_each_mistake(tmp_path, keys, cause):
    answer = shopfloor("check", site_with(tmp_path, keys).config)
    assert answer.code == 2
    assert cause in " ".join(answer.err.split())
    assert "secret" not in answer.err


def test_create_makes_a_private_key_once_and_pins_nothing(tmp_path):
    site = site_with(tmp_path, BOX)
    (made,) = shopfloor("certificate", "create", site.config, "--json").json["controller"]
    assert made["certificate"]["uri"].endswith(":shopfloor")
    assert (tmp_path / "opcua-key.pem").stat().st_mode & 0o077 == 0
    assert "is not pinned" in shopfloor("check", site.config).err
    before = (tmp_path / "opcua-certificate.der").read_bytes()
    assert "--replace" in shopfloor("certificate", "create", site.config).err
    assert (tmp_path / "opcua-certificate.der").read_bytes() == before
    assert shopfloor("certificate", "create", site.config, "--replace").code == 0
    assert shopfloor("check", site_with(tmp_path, BOX | PIN).config).code == 0
    (tmp_path / "opcua-certificate.der").write_bytes(before)
    assert "key of another certificate" in shopfloor("check", site.config).err


def test_a_password_comes_from_a_credential(tmp_path, monkeypatch):
    keys = BOX | PIN | {"security": "none", "username": "anna", "password_credential": "plc"}
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert shopfloor("check", site_with(tmp_path, keys).config).code == 0
    access = OpcUa.model_validate(REAL | keys).access()
    with pytest.raises(BadInput, match="LoadCredential=plc:"):
        access.load()
    (tmp_path / "plc").write_bytes(b"\xef\xbb\xbf s3cret \r\n")
    assert access.load().password == " s3cret "
    assert "s3cret" not in repr(access.load())
    for content in b"s3cret\nmore", b"s3cret\xff", b"", b"s3cret" * 1000:
        (tmp_path / "plc").write_bytes(content)
        with pytest.raises(BadInput) as error:
            access.load()
        assert "s3cret" not in str(error.value)


def test_a_service_that_may_not_read_the_credential_s_file_is_told_the_line(monkeypatch):
    def denied(*_):
        raise PermissionError

    keys = BOX | PIN | {"security": "none", "username": "anna", "password_credential": "plc"}
    access = OpcUa.model_validate(REAL | keys).access()
    with monkeypatch.context() as patch:
        patch.setattr("os.open", denied)
        with pytest.raises(BadInput, match=r"may not read the file\. .*LoadCredential=plc:"):
            access.load()


def test_a_config_loads_without_the_libraries(tmp_path):
    site = site_with(tmp_path, BOX)
    code = (
        "import sys; from shopfloor.config.loading import load_config;"
        "load_config(sys.argv[1], mode='dry-run');"
        "print({'asyncua', 'cryptography'} & {*sys.modules})"
    )
    assert process(sys.executable, "-c", code, site.config).out == "set()\n"


def test_addresses_are_read_as_the_standard_writes_them():
    guid = "09087e75-8e5e-499b-954f-f2a9603db28a"
    assert parse_node("i=2253") == Node(0, 2253)
    assert parse_node('ns=3;s="DB"."a;b"[12]') == Node(3, '"DB"."a;b"', 12)
    assert parse_node(f"nsu=http://a/%3Bb;g={guid.upper()}") == Node("http://a/;b", UUID(guid))
    assert parse_url("opc.tcp://[::1]/UA") == ("::1", 4840, "/UA")


@SEEDED
@given(st.lists(st.sampled_from([*"isgb=;[]%7 \0é:/", "ns=", "nsu=", "s=", "i=", "opc.tcp://"])))
@example(["ns=65536;i=1"])
@example(["i=", "9" * 400])
def test_a_damaged_address_is_refused_or_keeps_its_meaning(pieces):
    for parse in parse_node, parse_url:
        try:
            found = parse("".join(pieces))
        except ValueError as error:
            assert "Give" in str(error)  # noqa: PT017
        else:
            assert parse is parse_url or parse_node(str(found)) == found


def test_a_damaged_certificate_or_key_is_refused_or_read():
    ours, rng, refusals = certificates.make_identity("test"), random.Random(1), 0
    for _ in range(100):
        der, pem = bytearray(certificates.as_der(ours.certificate)), bytearray(ours.key_pem())
        for data in der, pem:
            data[rng.randrange(len(data))] = rng.randrange(256)
        try:
            certificates.parse_key(bytes(pem), certificates.parse_certificate(bytes(der)))
        except ValueError as error:
            refusals += 1
            assert str(error).startswith(("is ", "has "))  # noqa: PT017
    assert refusals > 50


@SEEDED
@given(st.floats(width=32, allow_nan=False))
def test_a_float32_keeps_its_bits_as_a_decimal(single):
    assert struct.pack("<f", as_decimal(single)) == struct.pack("<f", single)
    assert as_decimal(12.020000457763672) == 12.02
