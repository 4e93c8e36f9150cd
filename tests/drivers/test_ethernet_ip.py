"""The driver `ethernet-ip` against the emulator's server."""

import struct

import pytest

from controller.errors import BadInput
from controller.live.device import LinkError, NotCarriedOut
from drivers.ethernet_ip import cip
from drivers.ethernet_ip.addresses import parse
from drivers.ethernet_ip.config import EthernetIp, LogixTag
from shopfloor.cli import probe
from shopfloor.config.loading import load_config
from shopfloor.daemon import probing
from tests.support import logix_plc
from tests.support.daemon import Site
from tests.support.logix_plc import TAGS

make_plc, plc = logix_plc.make_plc, logix_plc.plc


@pytest.mark.parametrize("micro800", [False, True])
async def test_each_kind_of_tag_reads_back_with_the_type_of_the_device(make_plc, micro800):
    plc = await make_plc(handshake="tags", tags=TAGS, micro800=micro800)
    values = {"words[3]": -32768, "Mask": 65535, "Job": 2**31 - 1, "Ovens[1].Heat": 0.5}
    values |= {"Name": "VALVE_OP10.MPF", "Grid[1,2]": -128, "Bits[63]": True, "Words[2]": 7}
    for name, value in values.items():
        await plc.write(name, value)
    assert await plc.read(*values) == list(values.values())
    assert len(plc.writes) == len(values)
    assert (cip.MULTIPLE in plc.services) != micro800


async def test_a_poll_of_many_tags_is_one_request_also_after_a_new_connection(plc):
    names = "Job", "Status.40", "Bits[63]", "Program:Main.Cell.Busy"
    await plc.read(*names)
    await plc.connection.close()
    plc.services.clear()
    assert await plc.read(*names) == [0, False, False, False]
    assert plc.services == [cip.GET_ALL, cip.MULTIPLE]


async def test_a_fraction_reads_back_from_a_real_without_a_type_in_the_config(plc):
    tag = LogixTag("Ovens[1].Heat")
    await plc.write(tag.at, 180.1)
    (stored,) = await plc.read(tag.at)
    assert stored != 180.1
    assert tag.raw({tag.at: stored}) == tag.encode(180.1)


@pytest.mark.parametrize(
    ("word", "ones", "bit", "cleared"),
    [("Words[3]", -1, 15, 32767), ("Mask", 65535, 15, 32767), ("Job", -1, 0, -2)],
)
async def test_the_plc_changes_one_bit_and_keeps_its_neighbours(plc, word, ones, bit, cleared):
    await plc.write(word, ones)
    await plc.write(f"{word}.{bit}", 0)
    assert await plc.read(word, f"{word}.{bit}", f"{word}.1") == [cleared, False, True]
    await plc.write(f"{word}.{bit}", 1)
    assert await plc.read(word) == [ones]
    assert plc.writes == [cip.WRITE, cip.MODIFY, cip.MODIFY]


async def test_an_element_of_a_bool_array_is_one_bit_of_a_word(plc):
    for index in (31, 32, 63):
        await plc.write(f"Bits[{index}]", True)
    await plc.write("Bits[32]", False)
    assert plc.cpu.tags.read(parse("Bits"), 2) == bytes.fromhex("d300 00000080 00000080")
    assert await plc.read("Bits[31]", "Bits[32]", "Bits[63]") == [True, False, True]
    assert set(plc.writes) == {cip.MODIFY}


async def test_a_string_type_of_the_user_is_written_by_its_members(plc, monkeypatch):
    plc.add("Short.LEN", cip.DINT)
    plc.add("Short.DATA", cip.type_for("int8"), (8,))
    read = plc.cpu.tags.read

    def read_structures(address, count):
        if str(address) not in ("Short", "Ovens"):
            return read(address, count)
        return b"\xa0\2\1\1" + read(parse("Short.LEN"), 1)[2:] + read(parse("Short.DATA"), 8)[2:]

    monkeypatch.setattr(plc.cpu.tags, "read", read_structures)
    for text in ("O1001.NC", "O7", ""):
        await plc.write("Short", text)
        assert await plc.read("Short") == [text]
    with pytest.raises(NotCarriedOut, match="too short"):
        await plc.write("Short", "123456789")
    with pytest.raises(NotCarriedOut, match="is a structure"):
        await plc.read("Ovens")


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("Words[3]", 32768, "does not fit Words.3., which has the type INT"),
        ("Mask", -1, "type UINT"),
        ("Job", 1.5, "type DINT"),
        ("Ovens[1].Heat", 2**24 + 1, "type REAL"),
        ("Ovens[1].Heat", 1e39, "type REAL"),
        ("Bits[1]", 2, "type BOOL"),
        ("Job.1", 2, "type BOOL"),
        ("Words[3].16", 1, "Give a bit below 16"),
        ("Ovens[1].Heat.0", 1, "has no bits"),
        ("Bits", 1, "array of BOOL"),
        ("Job", "O1", "holds no text"),
        ("Name", 1, 'type = "string"'),
        ("Name", "x" * 83, "holds 82 characters"),
        ("Missing", 1, "no tag Missing.*External Access is not None"),
    ],
)
async def test_a_value_that_does_not_fit_is_never_sent(plc, name, value, message):
    with pytest.raises(NotCarriedOut, match=message) as refusal:
        await plc.write(name, value)
    assert (refusal.value.temporary, plc.writes) == (False, [])


async def test_a_refusal_names_its_tag_and_its_remedy(plc):
    with pytest.raises(NotCarriedOut, match=r"Status\.40\. Set the tag's External Access"):
        await plc.write("Status.40", 1)
    with pytest.raises(NotCarriedOut, match=r"no tag Words\[4\]"):
        await plc.read("Job", "Words[4]", "Mask")
    assert await plc.read("Job", "Words[3]") == [0, 0]


@pytest.mark.parametrize(
    ("real", "given", "message"),
    [
        ({"slot": 2}, {"slot": 0}, "No PLC answers in slot 0"),
        ({"micro800": True}, {"micro800": False}, "add micro800 = true"),
        ({"slot": 0}, {"micro800": True}, "Remove `micro800`"),
    ],
)
async def test_a_wrong_route_is_explained(make_plc, real, given, message):
    plc = await make_plc(mailbox="Box", **real)
    plc.connect(**given)
    with pytest.raises(NotCarriedOut, match=message):
        await plc.read("Box[0]")


async def test_a_slot_with_another_module_is_explained(plc):
    plc.cpu.identity = lambda: struct.pack("<HH10xB", 1, 12, 9) + b"1756-EN2T"
    with pytest.raises(NotCarriedOut, match="'1756-EN2T', which is not a PLC"):
        await plc.read("Job")


@pytest.mark.parametrize(("mode", "message"), [(0x70, "program mode"), (0x50, "major fault")])
async def test_a_plc_that_does_not_run_says_so_and_a_start_can_be_withdrawn(
    plc, mode, message, monkeypatch
):
    monkeypatch.setattr("drivers.ethernet_ip.client.MODE_CHECK_S", 0)
    plc.cpu.mode, link = mode, await plc.connection.open()
    with pytest.raises(NotCarriedOut, match=message):
        await link.read_mailbox("Words", 0, 4)
    await plc.write(TAGS["start"], 0)
    assert await plc.read(TAGS["start"]) == [False]
    assert message in link.obstacle
    plc.cpu.mode = 0x60
    assert (await plc.read("Job"), link.obstacle) == ([0], None)


async def test_the_words_of_a_mailbox_are_signed_in_the_plc(make_plc):
    plc = await make_plc(mailbox="Cell.Box[64]")
    words, link = [0, 32767, 32768, 65535], await plc.connection.open()
    await link.write_mailbox("Cell.Box[64]", 3, words)
    assert await link.read_mailbox("Cell.Box[64]", 3, 4) == words
    assert await plc.read("Cell.Box[69]", "Cell.Box[70]") == [-32768, -1]
    plc.add("Unsigned", cip.type_for("uint16"), (32,))
    await link.write_mailbox("Unsigned", 0, words)
    assert await link.read_mailbox("Unsigned", 0, 4) == words
    with pytest.raises(NotCarriedOut, match="too short"):
        await link.read_mailbox("Unsigned", 20, 16)
    plc.add("Wide", cip.DINT, (32,))
    with pytest.raises(NotCarriedOut, match="Give it the type INT"):
        await link.read_mailbox("Wide", 16, 16)


@pytest.mark.parametrize(
    ("shape", "mailbox", "message"),
    [
        ((32,), "Bax", r"no tag Bax\. "),
        ((10,), "Small", "Small is too short for the mailbox.* at least 32 elements"),
        ((20,), "Small", "Small is too short for the mailbox.* at least 32 elements"),
        ((80,), "Small[64]", "Small is too short for the mailbox.* at least 96 elements"),
        ((), "Small", "Make it an array of INT"),
    ],
)
async def test_a_missing_or_short_mailbox_is_named_as_the_config_has_it(
    plc, shape, mailbox, message
):
    plc.add("Small", cip.INT, shape)
    link = await plc.connection.open()
    for _ in range(2):
        with pytest.raises(NotCarriedOut, match=message):
            await link.read_mailbox(mailbox, 16, 16)


async def test_probe_shows_raw_values_and_tells_a_refusal_from_silence(plc, tmp_path, capsys):
    link = {"driver": "ethernet-ip", "host": "127.0.0.1", "port": plc.server.port}
    link |= {"timeout_ms": 5000, "handshake": "tags"}
    tags = TAGS | {"write": [{"at": "Words[3]", "scale": 0.1, "value": 2}]}
    wrong = {"start": "Missing", "busy": "Job.0", "done": "Job.1"}
    await plc.write("Words[3]", 25)
    with Site(tmp_path) as site, pytest.MonkeyPatch.context() as patch:
        patch.setattr(probing, "LOOK_S", 0)
        site.configure(devices={"mill": link | {"tags": tags}, "bench": link | {"tags": wrong}})
        result = await probing.probe(load_config(site.config, mode="dry-run").device_plan)
    probe.show(result)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "machine tag address type raw value" in lines
    assert "mill.1 write[1] Words[3] number 25 2.5" in lines
    (bench,) = (each for each in result["devices"] if each["resource"] == "bench.1")
    assert bench["state"] == "refuses the read"
    assert "no tag Missing" in bench["cause"]


@pytest.mark.parametrize("text", ["N7:0", "T4:0.ACC", "B3:0/1", "ST10:2", "I:1.0"])
def test_an_address_in_a_data_file_is_refused(text):
    with pytest.raises(ValueError, match="data file of a PLC-5"):
        EthernetIp(driver="ethernet-ip", host="127.0.0.1", mailbox=text)


@pytest.mark.parametrize("names", [["Job"], ["Job", "Mask"]])
async def test_a_value_is_never_decoded_with_the_type_from_before_a_download(plc, names):
    await plc.read(*names)
    plc.variable("Job").kind = cip.type_for("float32")
    plc.cpu.tags.write(parse("Job"), struct.pack("<HHf", 0xCA, 1, 2.5))
    with pytest.raises(LinkError, match="may have changed"):
        await plc.read(*names)
    assert (await plc.read(*names))[0] == 2.5


async def test_browse_lists_programs_members_and_arrays(plc):
    await plc.write("Words[3]", -5)
    await plc.write("Name", "O1")
    found = await plc.browse()
    assert {name: (tag.type, tag.count, tag.writable) for name, tag in found.items()} == {
        "Program:Main.Cell.Command": ("int32", None, True),
        "Program:Main.Cell.Busy": ("bool", None, True),  # External Access is that of the tag
        "Bits": ("bool", 64, True),
        "Status": ("int64", None, False),
        "Words": ("int16", 4, True),
        "Mask": ("uint16", None, True),
        "Job": ("int32", None, True),
        "Ovens[0].Heat": ("float32", None, True),
        "Grid[0,0]": ("int8", None, True),
        "Name": ("string", None, True),
    }
    assert (found["Words"].value, found["Name"].value) == ([0, 0, 0, -5], "O1")


@pytest.mark.parametrize(
    ("start", "names"),
    [
        ("program:main", {"Program:Main.Cell.Command", "Program:Main.Cell.Busy"}),
        ("Program:Main.Cell.busy", {"Program:Main.Cell.Busy"}),
        ("Ovens[1]", {"Ovens[1].Heat"}),
        ("Words[2]", {"Words[2]"}),
    ],
)
async def test_browse_begins_where_it_is_told(plc, start, names):
    assert set(await plc.browse(start)) == names


@pytest.mark.parametrize("start", ["Missing", "Program:Other", "Job.Member", "A[", "Ovens[1].No"])
async def test_browse_refuses_a_start_that_does_not_exist(plc, start):
    with pytest.raises(BadInput):
        await plc.browse(start)
