"""Tags: their addresses, and how values lie in registers."""

import asyncio
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.kernel.messages import Done
from drivers.modbus.addresses import Address, RegisterTag, parse_address
from tests.support.benches import BITS, Tcp, tag_map, task
from tests.support.polling import run_task


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("40001", ("holding", 0)),
        ("400001", ("holding", 0)),
        ("465536", ("holding", 65535)),
        ("00017", ("coil", 16)),
        ("10001", ("discrete", 0)),
        ("30010.15", ("input", 9, 15)),
        ("holding 0", ("holding", 0)),
        (" Coil  8256 ", ("coil", 8256)),
        ("holding 0x9C41.0", ("holding", 40001, 0)),
    ],
)
def test_addresses(text, address):
    assert parse_address(text) == Address(*address)


@pytest.mark.parametrize(
    "text",
    [
        *(40001, 0, 40001.1, True, "1", "4001", "0x10", "20001", "40000", "465537", "４0001"),
        *("holding 40001", "input 30001", "coil 00001", "coil 1.0", "40001.16", "register 1"),
        "input 10001",  # which many manuals call a discrete input
    ],
)
def test_an_address_is_never_guessed(text):
    with pytest.raises(ValueError, match=re.escape(str(text))):
        parse_address(text)


@given(
    st.sampled_from(["int16", "uint16", "int32", "uint32"]),
    st.booleans(),
    st.integers(-70000, 70000),
)
def test_a_value_comes_back_as_it_was_or_is_refused(kind, low_first, tenths):
    tag, image = RegisterTag(Address("holding", 0), kind, low_first, scale=0.1), {}
    bits = int(kind[-2:])
    lowest = 0 if kind[0] == "u" else -(2 ** (bits - 1))
    if lowest <= tenths < lowest + 2**bits:
        tag.put(image, tenths / 10)
        assert tag.get(image) == tenths / 10
    else:
        with pytest.raises(ValueError, match="does not fit"):
            tag.put(image, tenths / 10)


async def test_mbpoll_finds_what_we_write_where_its_manual_numbers_say(tool, make_bench):
    write = [
        *BITS["write"],
        {"at": "40201", "type": "float32", "word_order": "low-first", "value": -2.5},
        {"at": "holding 300", "type": "int32", "word_order": "high-first", "value": -70_000},
    ]
    bench = await make_bench(type("It", (Tcp,), {"tags": tag_map(BITS | {"write": write})}))
    assert await run_task(bench.device(), task(9)) == Done(9)
    for options, value in [
        ("-t 4:int -r 101", b"9"),
        ("-t 4:float -r 201", b"-2.5"),
        ("-t 4:int -B -0 -r 300", b"-70000"),
        ("-t 4:hex -r 1", b"0x8000"),
        ("-t 3 -r 1", b"0"),
        ("-t 1 -r 1", b"1"),
        ("-t 0 -r 1", b"0"),
    ]:
        words = f"-1 -o 10 -a 7 -p {bench.server.port} {options} 127.0.0.1".split()
        program = await asyncio.create_subprocess_exec(tool("mbpoll"), *words, stdout=-1)
        assert re.findall(rb"^\[\d+\]:\s+(\S+)", (await program.communicate())[0], re.M) == [value]
