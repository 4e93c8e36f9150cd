"""The sketch in deploy/plc: built for a PC, and built for an Uno, whose `int` has 16 bits."""

import os
import select
import subprocess
import tty
from contextlib import contextmanager
from pathlib import Path

import pytest

from controller.kernel.messages import Done, Stopped
from drivers.handshakes.mailbox.device import MailboxDevice
from drivers.modbus.mailbox_link import ModbusLink
from drivers.serial_lines.bus import LinesBus
from drivers.serial_lines.line_format import REPLY, REQUEST, intact_lines, line
from tests.drivers.test_plc_code import COMMANDER, STATUS_CHECKED, check, command
from tests.support.benches import FAST, task
from tests.support.block_benches import RELEASED
from tests.support.polling import outcome, poll_until, run_task
from tests.support.structured_text import BLOCK

SKETCH = BLOCK.parent / "mailbox" / "mailbox.ino"
HERE = Path(__file__).parent / "plc"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")  # Debian's arduino-core-avr
CORE = "main.cpp", "HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp", "abi.cpp"
CORE += "wiring.c", "wiring_digital.c", "hooks.c"


def build_for_pc(tool, folder, sketch):
    options = "-Wall", "-Werror", "-x", "c++", "-I", HERE, "-o", folder / "board"
    subprocess.run([tool("g++"), *options, sketch], check=True)
    return [folder / "board"]


def build_for_uno(tool, folder):
    core = ARDUINO / "cores" / "arduino"
    compiler = [tool("avr-gcc"), "-mmcu=atmega328p", "-DF_CPU=16000000L", "-Os"]
    for headers in (core, ARDUINO / "variants/standard", ARDUINO / "libraries/EEPROM/src"):
        compiler += ["-I", headers]
    compiler += ["-ffunction-sections", "-fdata-sections"]
    cpp = "-x", "c++", "-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics"
    tool("simavr")
    if not core.exists() or not Path("/usr/include/simavr").exists():
        tool("arduino-core-avr or libsimavr-dev")  # it skips the test, or fails it in CI
    strict = "-Wall", "-Werror", "-include", "Arduino.h"
    for words in (
        [*compiler, "-c", *cpp, *strict, SKETCH, "-o", "sketch.o"],
        [*compiler, "-c", *cpp, *(core / name for name in CORE if name.endswith(".cpp"))],
        [*compiler, "-c", *(core / name for name in CORE if name.endswith(".c"))],
        [*compiler, "-Wl,--gc-sections", "sketch.o", *(f"{Path(name).stem}.o" for name in CORE)],
        [tool("avr-objcopy"), "-O", "binary", "-R", ".eeprom", "a.out", "flash"],
        [tool("gcc"), "-o", "uno", HERE / "uno.c", "-lsimavr"],
    ):
        subprocess.run(words, cwd=folder, check=True)
    return [folder / "uno", folder / "flash"]


@pytest.fixture(scope="module")
def build(request, tool, tmp_path_factory):
    """The command that runs the board."""
    folder = tmp_path_factory.mktemp("board")
    if request.param == "uno":
        return build_for_uno(tool, folder)
    return build_for_pc(tool, folder, SKETCH if request.param == "pc" else RELEASED / SKETCH.name)


@contextmanager
def board(build, tasks):
    """Gives our end of its serial line, and checks how many tasks it began."""
    its, ours = os.openpty()
    tty.setraw(ours)
    process = subprocess.Popen(build, stdin=its, stdout=subprocess.PIPE)
    try:
        yield ours
    finally:
        process.kill()
        printed = process.communicate()[0]
        os.close(its)
        os.close(ours)
    assert printed.splitlines().count(b"ran") == tasks


@pytest.mark.parametrize("build", ["pc", "uno", "0.1.0"], indirect=True, scope="module")
async def test_the_sketch_works_as_a_mailbox(build):
    with board(build, tasks=3) as port:
        os.write(port, b">" + b"9" * 200 + b"\n>1 1 W 0 1 1 1*0000\n")
        device = MailboxDevice(ModbusLink(LinesBus(os.ttyname(port), FAST), timeout_s=10))
        try:
            for number in (1, 2):
                assert await run_task(device, task(number)) == Done(number)
            device.start(task(3, part=2))
            await poll_until(device, lambda reading: reading.running)
            device.cancel()
            assert await outcome(device) == Stopped(3, "cancelled", 65534)
        finally:
            await device.close()


@pytest.mark.parametrize("build", ["pc", "uno"], indirect=True, scope="module")
def test_the_sketch_takes_only_a_whole_command_that_is_meant_for_it(build):
    def ask(*fields):
        os.write(port, b"\n" + line(REQUEST, 65535, 1, *fields))
        heard = b""
        while not heard.endswith(b"\n"):
            assert select.select([port], [], [], 60)[0], "it does not answer"
            heard += os.read(port, 200)
        ((_, _, letter, numbers),) = intact_lines(REPLY, heard)
        return letter, numbers

    def status():
        words = dict(enumerate(ask("R", 16, 16)[1], 16))
        assert words[31] == check(words, STATUS_CHECKED)
        return words

    def offer(words):
        words = dict.fromkeys(range(15), 0) | words | {11: next(beats)}
        assert ask("W", 0, *words.values()) == ("W", [])
        shown = status()
        return shown[18], shown[30]

    beats = iter(range(65500, 65536))
    with board(build, tasks=1) as port:
        os.write(port, b"\n" * 8)  # an Uno misses what arrives before it has started
        first = status()
        assert (first[16], first[29], first[30]) == (2, 1, 0)
        right = command(1, first[17], args=[65535] * 6, number=1)
        assert ask("W", 0, *[0] * 16) == ask("W", 15, 0) == ("E", [2])
        assert offer(command(1, first[17], number=2)) == (0, 0)
        assert offer(right | {8: 32767}) == offer(right | {12: 1}) == (0, 0)
        assert offer(right) == (1, COMMANDER)
