"""How a unit adapts its requests to a device, in virtual time and with no framing."""

import asyncio
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from controller.live.device import LinkError, NotCarriedOut
from drivers.modbus.bus import Bus, Unit
from drivers.modbus.options import Options
from drivers.modbus.replies import decode
from drivers.ports.port import NoAnswer
from tests.support.virtual_loop import run_virtual

SILENCE = 0


class Device(Bus):
    """Plain memory, in which register n holds n and every third bit is on.

    `refuse(function, address, count)` returns an exception code, SILENCE or None.
    """

    def __init__(self, refuse=lambda *_: None, request_gap_s=0.0, **options):
        super().__init__("plc", request_gap_s)
        self.refuse, self.bend = refuse, lambda reply: reply
        self.requests, self.times, self.written = [], [], []
        self.register = lambda address: address
        self.adapter(1).options = Options(**options)
        self.unit = Unit(self)

    async def exchange(self, request, timeout_s):
        data = request.x_encode()
        function, (address, number) = request.function_code, struct.unpack_from(">HH", data)
        count = 1 if function in (5, 6) else number
        self.requests.append((function, address, count))
        self.times.append(asyncio.get_running_loop().time())
        await asyncio.sleep(0.001)
        if (code := self.refuse(function, address, count)) == SILENCE:
            raise NoAnswer("The device gave no answer.")
        if code:
            return decode(bytes([function | 0x80, code]))
        if function <= 2:
            bits = sum(1 << n for n in range(count) if (address + n) % 3 == 0)
            body = bits.to_bytes((count + 7) // 8, "little")
        elif function <= 4:
            body = b"".join(self.register(address + n).to_bytes(2) for n in range(count))
        else:
            values = {5: [number // 0xFF00], 6: [number], 15: data[5:]}.get(function)
            self.written += enumerate(values or struct.unpack(f">{count}H", data[5:]), address)
        reply = bytes([len(body)]) + body if function <= 4 else data[:4]
        return decode(self.bend(bytes([function]) + reply))

    async def close(self):
        pass


def without(*functions, code=1):
    return lambda function, *_: code if function in functions else None


def at_most(most, code=3):
    return lambda function, address, count: code if count > most else None


def in_turn(*codes):
    left = list(codes)
    return lambda *_: left.pop(0) if left else None


def error_of(call):
    with pytest.raises(LinkError) as caught:
        run_virtual(call)
    return caught.value


@pytest.mark.parametrize("code", [1, 2, 3])
@pytest.mark.parametrize(("table", "single", "multiple"), [("coil", 5, 15), ("holding", 6, 16)])
def test_a_refused_single_write_goes_once_with_the_other_function(code, table, single, multiple):
    async def main():
        await plc.unit.write(table, 7, [1])
        await Unit(plc).write(table, 7, [0])

    plc = Device(without(single, code=code))
    with capture_logs() as logs:
        run_virtual(main())
    assert plc.requests == [(single, 7, 1), (multiple, 7, 1), (multiple, 7, 1)]
    assert plc.written == [(7, 1), (7, 0)]
    [sentence] = plc.unit.adaptations
    assert f"function {single} (exception {code}), so function {multiple} is used" in sentence
    assert [line["adaptation"] for line in logs] == [sentence]


@pytest.mark.parametrize(
    "make",
    [
        lambda: Device(without(16)),
        lambda: Device(without(16, code=2)),
        lambda: Device(at_most(4)),
        lambda: Device(lambda function, _, count: 1 if function == 6 or count > 4 else None),
        lambda: Device(without(16, code=SILENCE), write_functions="single"),
        lambda: Device(at_most(3, SILENCE), max_write_registers=3),
    ],
)
def test_a_split_write_clears_its_guard_first_and_sets_it_last(make):
    plc = make()
    run_virtual(plc.unit.write("holding", 100, range(20, 31), guard=9))
    others = [(100 + n, 20 + n) for n in (0, 1, 2, 3, 4, 5, 6, 7, 8, 10)]
    assert plc.written == [(109, 0), *others, (109, 29)]


@pytest.mark.parametrize(
    ("code", "certain", "temporary"),
    [(code, True, False) for code in (1, 2, 3)]
    + [(code, True, True) for code in (6, 10)]
    + [(code, False, None) for code in (4, 5, 11, 99, SILENCE)],
)
def test_only_a_certain_refusal_says_that_nothing_happened(code, certain, temporary):
    plc = Device(lambda *_: code)
    error = error_of(plc.unit.write("coil", 12, [1]))
    assert isinstance(error, NotCarriedOut) == certain
    assert getattr(error, "temporary", None) == temporary
    assert "function 5 at address 12" in str(error)
    assert len(plc.requests) == (3 if code == 6 else 2 if temporary is False else 1)


def test_a_write_to_a_dead_unit_is_not_sent():
    plc = Device(lambda *_: SILENCE)
    errors = [error_of(plc.unit.write("coil", 12, [1])) for _ in range(3)]
    assert [type(error) for error in errors] == [LinkError, LinkError, NotCarriedOut]
    assert (errors[2].code, len(plc.requests)) == (None, 2)
    assert "function 5 at address 12 was not sent" in str(errors[2])


@given(st.lists(st.sampled_from([None, None, 1, 2, 3, 4, 5, 6, 10, 11, SILENCE]), max_size=30))
def test_whatever_the_replies_no_word_is_written_twice_and_a_refusal_wrote_none(codes):
    plc = Device(in_turn(*codes))
    whole = [(0, 5), (1, 6), (2, 7), (3, 8)]
    in_parts = [(2, 0), (0, 5), (1, 6), (3, 8), (2, 7)]
    try:
        run_virtual(plc.unit.write("holding", 0, [5, 6, 7, 8], guard=2))
    except NotCarriedOut:
        assert plc.written == []
    except LinkError:
        assert plc.written == in_parts[: min(len(plc.written), 4)]
    else:
        assert plc.written in (whole, in_parts)
    uncertain = [n for n, code in enumerate(codes) if code in (4, 5, 11, SILENCE)]
    assert len(plc.requests) <= min(uncertain, default=99) + 1


def test_a_function_that_has_worked_is_not_blamed_for_a_refused_value():
    plc = Device(in_turn(None, 3))
    run_virtual(plc.unit.write("holding", 7, [0]))
    assert error_of(plc.unit.write("holding", 7, [1])).code == 3
    assert (plc.written, plc.unit.adaptations) == ([(7, 0)], [])


def test_the_error_is_that_of_the_function_which_the_device_has():
    plc = Device(lambda function, *_: 1 if function == 6 else 2)
    assert "exception 2 to function 16 at address 7" in str(
        error_of(plc.unit.write("holding", 7, [1]))
    )


@pytest.mark.parametrize("code", [1, 2, 3])
@pytest.mark.parametrize("most", [1, 5, 8])
def test_a_refused_read_is_split_in_address_order(most, code):
    async def main():
        for _ in range(2):
            plc.requests.clear()
            assert await plc.unit.read(3, 16, 16) == list(range(16, 32))

    plc = Device(at_most(most, code))
    run_virtual(main())
    size = {1: 1, 5: 4, 8: 8}[most]
    assert plc.requests == [(3, address, size) for address in range(16, 32, size)]
    assert len(plc.unit.adaptations) == 1


def test_a_device_that_cuts_its_reply_short_is_read_in_parts():
    plc = Device()
    plc.bend = lambda reply: bytes([3, min(reply[1], 20)]) + reply[2:22]
    assert run_virtual(plc.unit.read(3, 16, 16)) == list(range(16, 32))


def test_a_read_names_the_address_that_is_missing():
    plc = Device(lambda _, address, count: 2 if address <= 21 < address + count else None)
    assert "exception 2 to function 3 at address 21" in str(error_of(plc.unit.read(3, 16, 16)))


def test_a_read_is_split_between_values():
    plc = Device(lambda _, address, count: None if (address, count) in [(0, 1), (1, 4)] else 2)
    plc.adapter(1).inner_words = {(3, 2), (3, 3), (3, 4)}
    assert run_virtual(plc.unit.read(3, 0, 5)) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("options", [{}, {"max_read_registers": 1}])
def test_a_value_that_must_be_cut_is_never_half_old_and_half_new(options):
    def counter(address):  # 0x0000FFFF becomes 0x00010000 just after its high word was read
        reads.append(address)
        return [0, 0xFFFF][address] if len(reads) == 1 else [1, 0][address]

    plc, reads = Device(at_most(1), **options), []
    plc.adapter(1).inner_words, plc.register = {(3, 1)}, counter
    assert run_virtual(plc.unit.read(3, 0, 2)) == [1, 0]
    plc.register = lambda _: len(plc.requests)
    assert "changes between them" in str(error_of(plc.unit.read(3, 0, 2)))


@pytest.mark.parametrize("reads_before", range(5))
def test_a_split_read_never_shows_done_without_the_fault_that_came_with_it(reads_before):
    plc = Device(max_read_registers=1)
    plc.adapter(1).fault_words = {(3, 0)}
    plc.register = lambda _: int(len(plc.requests) > reads_before)
    assert run_virtual(plc.unit.read(3, 0, 2)) in ([0, 0], [1, 1])


@pytest.mark.parametrize(
    ("accepts", "read"),
    [
        (lambda address, count: address == 0, (1, 0, 30)),
        (lambda address, count: address % 8 == count % 8 == 0, (1, 24, 8)),
        (lambda address, count: address % 16 == 0, (1, 16, 16)),
    ],
)
def test_bits_are_read_from_a_boundary_if_the_device_insists(accepts, read):
    async def main():
        return [await plc.unit.read(1, 26, 4) for _ in range(2)]

    plc = Device(lambda _, address, count: None if accepts(address, count) else 2)
    assert run_virtual(main()) == [[0, 1, 0, 0]] * 2
    assert plc.requests[-1] == read


def test_a_wrong_address_is_not_hidden_by_a_device_that_checks_only_where_a_read_starts():
    plc = Device(lambda _, address, count: 2 if address >= 100 else None)
    assert "exception 2 to function 2 at address 102" in str(error_of(plc.unit.read(2, 102, 1)))


@pytest.mark.parametrize(
    ("options", "function", "requests"),
    [
        ({"max_read_registers": 2}, 3, [(5, 1), (6, 2), (8, 2)]),
        ({"max_read_bits": 3}, 1, [(5, 3), (8, 2)]),
        ({"one_value_per_read": True}, 3, [(5, 1), (6, 2), (8, 1), (9, 1)]),
        ({"align_registers": 4}, 4, [(4, 8)]),
        ({"align_registers": 4, "max_read_registers": 7}, 4, [(4, 4), (8, 4)]),
        ({"align_bits": 16}, 2, [(0, 16)]),
        ({"read_bits_from_zero": True}, 1, [(0, 10)]),
    ],
)
def test_the_config_shapes_a_read(options, function, requests):
    plc = Device(**options)
    plc.adapter(1).inner_words = {(3, 7)}
    values = run_virtual(plc.unit.read(function, 5, 5))
    assert values == ([5, 6, 7, 8, 9] if function > 2 else [0, 1, 0, 0, 1])
    assert plc.requests == [(function, *request) for request in requests]


@pytest.mark.parametrize("call", [("read", 3, 0, 16), ("write", "holding", 0, [1, 2])])
def test_a_passing_refusal_is_forgotten_and_a_lasting_one_is_seldom_tested(call):
    async def poll(plc, seconds):
        for _ in range(2 * seconds):
            await getattr(plc.unit, call[0])(*call[1:])
            await asyncio.sleep(0.5)

    passing, lasting = Device(in_turn(2)), Device(at_most(8 if call[0] == "read" else 1))
    run_virtual(poll(passing, 2))
    assert (passing.requests[-1], passing.unit.adaptations) == (passing.requests[0], [])
    run_virtual(poll(lasting, 200))
    assert lasting.requests.count(lasting.requests[0]) == 4  # after 0, 1, 11 and 111 s


def test_an_internal_failure_teaches_nothing():
    plc = Device(in_turn(4))
    assert "`max_read_registers`" in str(error_of(plc.unit.read(3, 0, 16)))
    run_virtual(plc.unit.read(3, 0, 16))
    assert (plc.requests, plc.unit.adaptations) == ([(3, 0, 16)] * 2, [])


@pytest.mark.parametrize("code", [5, 6])
def test_a_read_that_is_put_off_is_repeated_twice(code):
    assert run_virtual(Device(in_turn(code, code)).unit.read(3, 4, 1)) == [4]
    assert f"exception {code}" in str(error_of(Device(in_turn(*[code] * 3)).unit.read(3, 4, 1)))


@pytest.mark.parametrize(
    ("echo", "problem"),
    [
        ("06 0007 0000", None),
        ("06 0007 3412", None),
        ("06 0007 0064", "the value 100, not 4660"),
        ("06 0008 1234", "the address 8, not 7"),
    ],
)
def test_a_wrong_echo_is_accepted_unless_it_tells_of_another_write(echo, problem):
    strict, lax = Device(), Device(check_write_echo=False)
    strict.bend = lax.bend = lambda _: bytes.fromhex(echo)
    run_virtual(lax.unit.write("holding", 7, [0x1234]))
    if problem:
        error = error_of(strict.unit.write("holding", 7, [0x1234]))
        assert type(error) is LinkError
        assert problem in str(error)
        assert "check_write_echo" in str(error)
    else:
        run_virtual(strict.unit.write("holding", 7, [0x1234]))
        assert "echo" in strict.unit.adaptations[0]
    assert strict.written == [(7, 0x1234)]


def test_silence_names_the_keys_that_fit_what_the_device_has_answered():
    async def main():
        for call in calls:
            try:
                await call
            except LinkError as error:
                causes.append(str(error).partition("may need ")[2].removesuffix("."))

    plc, causes = Device(in_turn(SILENCE, None, SILENCE, None, SILENCE)), []
    read, write = plc.unit.read, plc.unit.write
    calls = read(3, 0, 2), read(3, 0, 2), read(3, 0, 2), read(3, 0, 2), write("coil", 0, [1])
    run_virtual(main())
    assert causes == [
        "`connect_delay_ms` or `max_read_registers`",
        "`request_gap_ms`",
        "`request_gap_ms` or `write_functions`",
    ]


def test_the_gap_follows_every_reply_whichever_unit_gave_it():
    async def main():
        await asyncio.gather(plc.unit.read(3, 0, 2), Unit(plc, 2).write("coil", 0, [1]))

    plc = Device(at_most(1), request_gap_s=0.05)
    run_virtual(main())
    assert [time - plc.times[0] for time in plc.times] == pytest.approx([0, 0.051, 0.102, 0.153])
