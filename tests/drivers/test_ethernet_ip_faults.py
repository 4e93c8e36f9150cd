"""The driver `ethernet-ip` and the emulator's server, each against a peer that misbehaves."""

import asyncio
import random
import struct
import threading
from contextlib import suppress

import pytest

from controller.live.device import LinkError, NotCarriedOut
from drivers.ethernet_ip import cip
from drivers.ethernet_ip.config import LogixTag
from drivers.ethernet_ip.connection import Broken, reply_data
from emulator.servers.logix_cpu import Request, reply
from tests.drivers.sockets import resets_on_close
from tests.support import logix_plc

make_plc, plc = logix_plc.make_plc, logix_plc.plc


async def test_a_write_whose_reply_is_lost_is_sent_once_and_may_have_happened(plc):
    await plc.read("Job")
    plc.damage = lambda frame: None  # which ends the session
    with pytest.raises(LinkError) as failure:
        await plc.write("Job", 7)
    assert not isinstance(failure.value, NotCarriedOut)
    plc.damage = lambda frame: frame
    assert (await plc.read("Job"), plc.writes) == ([7], [cip.WRITE])


@pytest.mark.parametrize(
    ("status", "extended", "is_clear"),
    [
        *((status, [], False) for status in (0x01, 0x03, 0x06, 0x07, 0x09, 0x15, 0x1F, 0xFF)),
        *((status, [], True) for status in (0x02, 0x05, 0x0F, 0x10)),
        (0xFF, [0x2107], True),
        (0xFF, [0x2199], False),
    ],
)
async def test_only_a_clear_refusal_says_that_a_write_had_no_effect(
    plc, status, extended, is_clear
):
    await plc.read("Job")
    message = struct.pack(f"<BxBB{len(extended)}H", 0xCD, status, len(extended), *extended)
    plc.damage = lambda frame: with_message(frame, message)
    with pytest.raises(LinkError, match=f"CIP status 0x{status:02X}") as failure:
        await plc.write("Job", 7)
    assert isinstance(failure.value, NotCarriedOut) == is_clear


async def test_a_kill_would_discard_what_is_not_sent(plc):
    link = await plc.connection.open()
    assert resets_on_close(link._client.connection.Socket)


async def test_a_reply_is_never_taken_for_that_of_another_request(plc):
    await plc.write("Job", 7)
    await plc.read("Job", "Program:Main.Cell.Command")
    plc.damage = lambda frame: frame * 2 if frame and frame[46:47] == b"\xcc" else frame
    assert await plc.read("Job") == [7]
    with pytest.raises(LinkError, match="belongs to another request"):
        await plc.read("Program:Main.Cell.Command")  # also a DINT
    assert await plc.read("Program:Main.Cell.Command", "Job") == [0, 7]


@pytest.mark.parametrize("in_time", [0, 30], ids=["whole", "its rest"])
async def test_a_late_reply_is_skipped_or_ends_the_connection(plc, in_time):
    await plc.write("Job", 7)
    await plc.read("Program:Main.Cell.Command")
    link, late, asked = await plc.connection.open(), [], asyncio.Event()
    plc.damage = lambda frame: asked.set() or late.append(frame[in_time:]) or frame[:in_time]
    write = asyncio.create_task(link.write_typed(LogixTag("Job"), 8))
    await asked.wait()
    await asyncio.sleep(0.05)
    write.cancel()  # as the time-out does
    await asyncio.wait([write])
    plc.damage = lambda frame: frame and (late.pop() if late else b"") + frame
    if in_time:
        with pytest.raises(LinkError):
            await plc.read("Job")
        late.clear()
    assert await plc.read("Program:Main.Cell.Command") == [0]
    assert (await plc.read("Job"), plc.writes) == ([8], [cip.WRITE] * 2)
    assert (link._client.connection._session_handle == 1) == (not in_time)


def threads():
    return [thread for thread in threading.enumerate() if thread.name == "pylogix"]


async def threads_end():
    for thread in threads():
        await asyncio.to_thread(thread.join, 5)
    return not threads()


@pytest.mark.parametrize("kept", [1, 4, 24, 47])
async def test_a_peer_that_closes_in_the_middle_of_a_reply_makes_nothing_spin(plc, kept):
    def cut(frame):
        for task in plc.server.clients:
            task.cancel()
        return frame[:kept]

    await plc.read("Job")
    plc.damage = cut
    with pytest.raises(LinkError, match="has closed the connection"):
        await plc.read("Job")
    assert await threads_end()


@pytest.mark.parametrize("is_connected", [False, True])
async def test_a_silent_peer_blocks_neither_the_loop_nor_the_stop(plc, is_connected):
    if is_connected:
        await plc.read("Job")
    asked = asyncio.Event()
    plc.damage = lambda frame: asked.set() or b""
    poll = asyncio.create_task(plc.read("Job"))
    await asked.wait()
    poll.cancel()
    with suppress(asyncio.CancelledError):
        await poll
    assert await threads_end()


async def test_closing_gives_the_plc_its_connection_back(plc):
    await plc.read("Job")
    (session,) = plc.server.sessions.values()
    assert len(session.connections) == 1
    await plc.connection.close()
    assert not session.connections
    assert await threads_end()


def damaged(rng, data):
    data = bytearray(data)
    for _ in range(rng.randrange(1, 4)):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 1, 1, 1, 99])] = rng.randbytes(rng.choice([0, 1, 1, 1]))
    return bytes(data)


def connected_frame(message, sequence=9):
    data = struct.pack("<6xHHHIHHH", 2, 0xA1, 4, 1, 0xB1, len(message) + 2, sequence) + message
    return cip.HEADER.pack(cip.CONNECTED, len(data), 1, 0, b"", 0) + data


def with_message(frame, message):
    """Return a frame of the same session and request, with another message."""
    new = connected_frame(message)
    return frame[:2] + new[2:4] + frame[4:42] + new[42:44] + frame[44:46] + message


def test_a_damaged_reply_is_refused_unless_all_that_identifies_it_is_right():
    rng, frame, accepted = random.Random(1), connected_frame(reply(cip.READ, b"\xc3\0\7\0")), 0
    assert reply_data(frame, cip.READ, 9) == b"\xc3\0\7\0"
    for _ in range(5000):
        with suppress(Broken, cip.Refusal):
            data = reply_data(wrong := damaged(rng, frame), cip.READ, 9)
            assert (wrong[44:47], data) == (b"\x09\0\xcc", wrong[50:])
            accepted += 1
    assert 100 < accepted < 4000


async def test_damaged_data_in_a_reply_are_a_link_error_with_a_cause(plc):
    rng, causes = random.Random(1), []

    def damage(frame):
        if frame and frame[0] == cip.CONNECTED and frame[46] != cip.GET_ALL | cip.REPLY:
            message = frame[46:50] + damaged(rng, frame[50:]) if rng.random() < 0.3 else frame[46:]
            return with_message(frame, message)
        return frame

    plc.damage = damage
    for _ in range(150):
        try:
            assert len(await plc.read("Job", "Bits[63]", "Status.40", "Name")) == 4
        except LinkError as error:
            causes.append(str(error))
    assert len(causes) > 20
    assert not [cause for cause in causes if "Error" in cause or "error" in cause]


async def test_the_emulator_survives_damaged_requests(plc):
    frames, answer = [], plc.cpu.answer
    plc.cpu.answer = lambda message, **part: frames.append(message) or answer(message, **part)
    await plc.browse()
    for name, value in ("Name", "O1"), ("Job.1", 1), ("Ovens[1].Heat", 1.5), ("Bits[3]", 1):
        await plc.write(name, value)
    del plc.cpu.answer
    rng = random.Random(1)
    for _ in range(3000):
        message = damaged(rng, rng.choice(frames))
        assert answer(message)[0] == (message or b"\0")[0] | cip.REPLY
    assert Request.decoded(frames[-1]).steps == ["Bits", (0,)]
