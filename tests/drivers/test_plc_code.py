"""The function block in deploy/plc. It also goes through the conformance suite."""

import random
import re

import pytest
from blark.parse import parse

from tests.support.block_benches import RELEASED
from tests.support.manual import blocks, spans
from tests.support.structured_text import BLOCK, FunctionBlock, OnDelay, S7OnDelay

OLD_BLOCK = RELEASED / BLOCK.name
NUMBER, COMMANDER = 40_000, 54_321
COMMAND_CHECKED = *range(10), 12, 13
STATUS_CHECKED = *range(16, 22), *range(23, 31)


def test_blark_parses_the_block_and_would_notice_a_slip(tmp_path):
    (tmp_path / "slip.st").write_text(BLOCK.read_text().replace("END_FOR;", "", 1))
    assert {result.exception for result in parse(BLOCK)} == {None}
    assert any(result.exception for result in parse(tmp_path / "slip.st"))


class Plc:
    def __init__(self, number=0, **options):
        self.now, self.block = 0.0, FunctionBlock(lambda: self.now, **options)
        self.block.DeviceNumber = number
        self.scan()

    def scan(self, words=(), seconds=0.0, **inputs):
        self.block.Words.update(words)
        for _ in range(1 + int(seconds * 100)):
            self.block(**inputs)
            self.now += 0.01
        if self.block.Words[16] == 2:
            assert self.block.Words[31] == check(self.block.Words, STATUS_CHECKED)
        return self.block.Execute


@pytest.fixture(params=[0, NUMBER], ids=["version 1", "version 2"])
def plc(request):
    return Plc(request.param, timer=S7OnDelay)


def check(words, addresses):
    """The check word as a polynomial in 251, where the block uses Horner's scheme."""
    terms = reversed([1, *(words.get(address, 0) for address in addresses)])
    return sum(word * 251**power for power, word in enumerate(terms)) % 65536


def command(sequence, boot=1, opcode=1, args=(), number=NUMBER, commander=COMMANDER):
    """Version 1 ignores words 12 to 14."""
    words = {0: sequence, 1: boot, 2: opcode, 9: sequence, 12: commander, 13: number}
    words |= dict(enumerate(args, 3))
    return words | {14: check(words, COMMAND_CHECKED)}


def test_the_block_starts_nothing_for_a_silent_controller_and_stops_nothing(plc):
    assert not plc.scan(command(1))
    assert plc.scan({11: 1}, seconds=4.9)
    assert plc.block.ControllerAlive
    assert plc.scan(seconds=0.2)
    assert not plc.block.ControllerAlive
    assert not plc.scan(Done=True)
    assert not plc.scan(command(2), Done=False)
    assert plc.scan({11: 2})
    assert plc.block.Words[22] >= 5  # its own heartbeat, after 5 s


@pytest.mark.parametrize("words", [command(2), command(1, boot=2), command(1) | {9: 0}])
def test_the_block_ignores_a_wrong_or_torn_command(plc, words):
    assert not plc.scan(words | {11: 1})


def test_the_block_wraps_and_takes_no_old_done_for_a_new_command(plc):
    assert not plc.scan({18: 65535, 19: 65535, 11: 1} | command(1), Done=True)
    assert plc.scan(Done=False)
    assert (plc.block.Words[18], plc.block.Words[19]) == (1, 65535)


@pytest.mark.parametrize(("code", "result"), [(7, 7), (65533, 65533), (65535, 65531)])
def test_the_block_turns_no_fault_into_a_verdict(plc, code, result):
    assert plc.scan(command(1) | {11: 1})
    plc.scan(FaultCode=code)
    assert plc.block.Words[21] == result


def test_a_block_that_is_made_anew_during_a_command_gives_it_as_interrupted(plc):
    assert plc.scan(command(1) | {11: 1})
    old, plc.block = plc.block, FunctionBlock(lambda: plc.now)  # as by an online change
    assert not plc.scan(old.Words, DeviceNumber=old.DeviceNumber)
    assert (plc.block.Words[19], plc.block.Words[21]) == (1, 65535)


@pytest.mark.parametrize(
    ("path", "timer", "beats"),
    [
        (BLOCK, OnDelay, 10),
        (BLOCK, S7OnDelay, 10),
        (OLD_BLOCK, OnDelay, 10),
        (OLD_BLOCK, S7OnDelay, 0),
    ],
)
def test_the_heartbeat_moves_even_if_reading_a_timer_updates_it(path, timer, beats):
    """A beat takes 250 ms, and two or three scans of 10 ms. That of 0.1.0 stands still on an S7."""
    plc = Plc(path=path, timer=timer)
    plc.scan(seconds=2.8)
    assert plc.block.Words[22] == beats


def test_version_2_shows_its_number_its_data_and_the_commander():
    plc = Plc(NUMBER)
    data = {f"Data{place}": 65_529 + place for place in range(1, 7)}
    plc.scan(**data)
    status = [plc.block.Words[address] for address in STATUS_CHECKED]
    assert status == [2, 1, 0, 0, 0, 0, *data.values(), NUMBER, 0]
    assert not plc.scan(command(1, opcode=0, commander=9) | {11: 1})
    assert (plc.block.Words[19], plc.block.Words[30]) == (1, 9)
    assert plc.scan(command(2, args=[65535] * 6))
    assert (list(plc.block.Args.values()), plc.block.Words[30]) == ([65535] * 6, COMMANDER)
    assert plc.scan(command(3, commander=9))
    assert plc.block.Words[30] == COMMANDER  # until that command is accepted


@pytest.mark.parametrize("opcode", [0, 1])
def test_version_2_takes_no_command_for_another_device_or_with_a_wrong_word(opcode):
    plc, right = Plc(NUMBER), command(1, opcode=opcode, args=range(1, 7)) | {11: 1}
    wrong = [command(1, opcode=opcode, args=range(1, 7), number=other) for other in (0, NUMBER + 1)]
    for address in (*COMMAND_CHECKED, 14):
        wrong += [right | {address: right[address] ^ 1 << bit} for bit in range(16)]
    for words in wrong:
        plc.scan(words | {11: 1})
        assert (plc.block.Words[18], plc.block.Words[30], plc.block.Opcode) == (0, 0, 0), words
    plc.scan(right)
    assert plc.block.Words[18] == 1


@pytest.mark.parametrize(("before", "after", "version"), [(0, NUMBER, 2), (NUMBER, 0, 1)])
def test_a_change_of_version_is_a_cold_start(before, after, version):
    plc = Plc(before)
    assert plc.scan(command(1) | {11: 1, 30: 5}, Data1=5)
    assert not plc.scan(DeviceNumber=after, Data1=0)
    shown = {address: word for address, word in plc.block.Words.items() if word}
    expected = {16: version, 17: 2}
    if version == 2:
        expected |= {29: NUMBER, 31: check(expected | {29: NUMBER}, STATUS_CHECKED)}
    assert shown == expected


def test_without_a_device_number_the_block_does_just_what_that_of_0_1_0_did():
    rng, old, new = random.Random(1), Plc(path=OLD_BLOCK), Plc()
    pins, started = ("Words", "BootCount", "Execute", "Opcode", "Args", "Abort"), 0
    for _ in range(3000):
        words = old.block.Words
        offer = command(words[18] + 1, words[17], rng.randrange(3), rng.choices(range(9), k=6))
        noise = {rng.choice([*range(16), *range(23, 32)]): rng.randrange(4)}
        written = rng.choices([{}, offer, noise, {10: words[18]}, {16: 0}], [40, 20, 30, 9, 1])[0]
        inputs = {pin: rng.random() < 0.1 for pin in ("Done", "Stopped", "FaultCode")}
        inputs["FirstScan"] = rng.random() < 0.01
        old.now = new.now = old.now + rng.choice([0, 0, 0, 0.3])
        was_executing = old.block.Execute
        old.scan(written, **inputs)
        started += new.scan(written, **inputs) and not was_executing
        for pin in (*pins, "ControllerAlive"):
            assert getattr(new.block, pin) == getattr(old.block, pin), pin
    assert started > 50


CALL_OF_0_1_0 = """
Mailbox(Words := MillRegisters, BootCount := MillBoots, FirstScan := FirstCycle,
        Done := CycleComplete, Stopped := CycleStopped, FaultCode := CycleFault);
RunCycle := Mailbox.Execute AND Mailbox.Opcode = 1 AND NOT Mailbox.Abort;
Recipe := Mailbox.Args[4];
"""
DECLARED_FOR_0_1_0 = "Mailbox : ShopfloorMailbox", "MillRegisters : ARRAY[0..31] OF UINT"


def program(declared, call):
    flags = "FirstCycle", "CycleComplete", "CycleStopped", "RunCycle"
    numbers = "MillBoots", "CycleFault", "Recipe"
    declared = [*declared, *(f"{name} : BOOL" for name in flags)]
    declared += [f"{name} : UINT" for name in numbers]
    variables = "".join(f"{line};\n" for line in declared)
    return f"\nPROGRAM Mill\nVAR\n{variables}END_VAR\n{call}END_PROGRAM\n"


def documented_program():
    page = "connect/commissioning.md"
    (call,) = blocks(page, "iecst")
    declared = [span for span in spans(page) if re.fullmatch(r"\w+ : .+", span)]
    return program(declared, call.text)


@pytest.mark.parametrize(
    ("text", "relaxed", "version"),
    [(documented_program(), False, 2), (program(DECLARED_FOR_0_1_0, CALL_OF_0_1_0), True, 1)],
    ids=["today", "0.1.0"],
)
def test_the_documented_call_runs_a_cycle(text, relaxed, version, tmp_path):
    (tmp_path / "mill.st").write_text(text)
    assert {result.exception for result in parse(tmp_path / "mill.st")} == {None}
    mill = FunctionBlock(lambda: 0.0, program=text, relaxed=relaxed)
    mill(FirstCycle=True)
    words = mill.MillRegisters
    assert (words[16], words[17], mill.MillBoots) == (version, 1, 1)
    words.update(command(1, args=(0, 8, 1, 12), number=words[29]) | {11: 1})
    mill(FirstCycle=False)
    assert (mill.RunCycle, mill.Recipe, words[19]) == (True, 12, 0)
    mill(CycleComplete=True)
    assert (mill.RunCycle, words[19], words[21]) == (False, 1, 0)


@pytest.mark.parametrize(
    ("path", "call"),
    [
        (OLD_BLOCK, CALL_OF_0_1_0),
        (BLOCK, "RunCycle := Recipe;"),
        (BLOCK, "RunCycle := NOT Recipe;"),
    ],
    ids=["an array type without a name", "assignment", "operand"],
)
def test_the_translator_refuses_types_that_differ(path, call):
    with pytest.raises(AssertionError, match="the types differ"):
        FunctionBlock(lambda: 0.0, path, program=program(DECLARED_FOR_0_1_0, call + "\n"))
