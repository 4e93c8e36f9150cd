"""Tags and `probe` over a real Modbus TCP link, to an emulator that plays each quirk."""

import asyncio

import pytest

from controller.kernel.messages import Done
from emulator.servers.quirks import Quirks
from shopfloor.cli import probe
from shopfloor.config.loading import load_config
from shopfloor.daemon import probing
from tests.support.benches import BITS, CARRY, WORDS, Tcp, tag_map, task
from tests.support.daemon import Site, tcp
from tests.support.polling import run_task

UNVERIFIED = [setting | {"verify": False} for setting in CARRY]
TYPED = [
    {"at": "40101", "type": "string", "length": 9, "value": "job"},
    {"at": "40106", "type": "bcd16", "value": "step"},
    {"at": "40107", "type": "float64", "word_order": "low-first", "value": "part"},
]
ONE_MILL = 'time_unit = "s"\n[stations.mill]\n[parts.pin]\nroute = [{ station = "mill", time = 1 }]'
TRIGGER = {"at": "00001", "verify": False, "self_clearing": True}


async def bench_of(make_bench, keys, **quirks):
    class Quirky(Tcp):
        tags = tag_map(keys)

        def serve(self):
            self.faults.quirks = Quirks(**quirks)
            return super().serve()

    return await make_bench(Quirky)


@pytest.mark.parametrize(
    ("keys", "quirks"),
    [
        (BITS, {"outputs": "write-only", "busy_starts": 2}),
        (WORDS, {"outputs": "write-only", "write_functions": "single", "max_read_registers": 1}),
        (WORDS | {"write": UNVERIFIED}, {"outputs": "read-as-zero"}),
        (BITS | {"settle_ms": 1000}, {"outputs_late_ms": 50}),
        (BITS, {"write_reply": "acknowledge"}),
        (BITS | {"write": TYPED, "byte_order": "low-first"}, {"write_functions": "single"}),
        (WORDS | {"start": TRIGGER, "start_until": "busy", "settle_ms": 1000}, {}),
    ],
)
async def test_each_task_runs_once_with_its_arguments(make_bench, keys, quirks):
    bench = await bench_of(make_bench, keys, **quirks)
    device = bench.device()
    for number in 1, 2:
        assert await run_task(device, task(number)) == Done(number)
    assert [ran.args for ran in bench.cell.tasks] == [(0, 1, 1, 0, 1, 0), (0, 2, 1, 0, 1, 0)]


async def probed(bench, keys, folder):
    link = tcp(bench.server.port, unit=7, timeout_ms=10_000, handshake="tags", tags=keys)
    with Site(folder) as site:
        site.configure(devices={"mill": link})
        result = await probing.probe(load_config(site.config, mode="dry-run").device_plan)
    probe.show(result)
    return result["devices"][0]


async def test_probe_shows_where_each_tag_is_and_what_it_holds(make_bench, tmp_path, capsys):
    keys = BITS | {"write": TYPED}
    bench = await bench_of(make_bench, keys, max_read_registers=4)
    image = bench.server.registers.images[7]
    image.update({("holding", 100): 0x411B, ("holding", 105): 0x12A4, ("holding", 109): 0x3FF8})
    report = await probed(bench, keys, tmp_path)
    rows = {row.pop("name"): list(row.values()) for row in report["tags"]}
    assert rows["done"] == ["holding", 0, 15, "bit", [0], 0, None]
    assert rows["write[2]"] == [
        "holding",
        105,
        None,
        "bcd16",
        [0x12A4],
        None,
        "The tag holds no valid bcd16.",
    ]
    assert rows["write[3]"] == ["holding", 106, None, "float64", [0, 0, 0, 0x3FF8], 1.5, None]
    assert (report["values"]["write[1]"], report["cause"]) == ("A\x1b", None)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "mill.1 ready discrete 0 bit 1 1" in lines
    assert "mill.1 write[3] holding 106 float64 0x0000 0x0000 0x0000 0x3FF8 1.5" in lines
    assert "\x1b" not in "".join(lines)
    assert "such reads are split" in report["adaptations"][0]
    assert f"mill.1: {report['adaptations'][0]}" in lines


async def test_probe_works_with_write_only_outputs(make_bench, tmp_path, capsys):
    keys = BITS | {"abort": {"at": "00002", "verify": False}}
    bench = await bench_of(make_bench, keys, outputs="write-only")
    report = await probed(bench, keys, tmp_path)
    assert (report["state"], report["cause"], bench.writes) == ("ready", None, 0)
    assert (report["values"]["start"], report["values"]["ready"]) == (None, 1)
    printed = capsys.readouterr().out
    assert "start has no value. The tag is write-only, or its address is wrong. " in printed
    assert "to function 1 at address 0" in printed
    assert "abort has no value. The tag has `verify = false`" in printed


async def test_probe_fails_on_an_input_that_is_no_number(make_bench, tmp_path):
    bench = await bench_of(make_bench, BITS)
    bench.server.registers.images[7]["input", 7] = 0x00FA
    keys = BITS | {"position": {"at": "input 7", "type": "bcd16"}}
    report = await probed(bench, keys, tmp_path)
    assert "`position` (input 7) holds 0x00FA, which is no valid bcd16" in report["cause"]


async def test_a_run_that_ends_by_itself_leaves_start_off(make_bench, tmp_path):
    """With `start_until = "done"`, the last `start` is still on when the last order ends."""
    keys = BITS | {"write": [], "start_until": "done", "settle_ms": 2000}
    bench = await bench_of(make_bench, keys, outputs="read-as-zero")
    link = tcp(bench.server.port, unit=7, timeout_ms=10_000, handshake="tags", tags=keys)
    with Site(tmp_path) as site:
        site.configure(ONE_MILL, devices={"mill": link})
        daemon = site.run("--orders", site.orders("A1,pin,1"), "--until-done")
        await asyncio.to_thread(daemon.result)
    assert len(bench.cell.tasks) == 1
    assert bench.server.registers.images[7]["coil", 0] == 0
