"""Measure reaction time and CPU time with 100 PLCs (10 offline) that are polled every 50 ms.

python benchmarks/many_plcs.py [--rounds 3] [--seconds 30]

The reaction time is compared with that of one PLC, and the CPU time with a bare pymodbus loop.
Each PLC has its own port. Five offline PLCs refuse connections, and five accept but never answer.
The 90 others work all the time, so the daemon's CPU includes their tasks, its journal and its
heartbeats. The bare loop only polls. CPU is compared for each poll that was answered.
"""

import argparse
import asyncio
import contextlib
import logging
import multiprocessing
import os
import socket
import statistics
import sys
import tempfile
import threading
import time
from collections import defaultdict
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from benchmarks.figures import at_most
from emulator.cell import Cell
from emulator.servers.modbus_tcp import ModbusTcpServer
from shopfloor.config.loading import load_config
from shopfloor.daemon.devices.layout import layout_of
from tests.support.daemon import Site, tcp, until

PLCS, OFFLINE, POLL_MS, TIMEOUT_MS = 100, 10, 50, 200
WARM_UP_S = 3
BUSY_TASK, LONE_TASK = "uniform(1, 9)", "uniform(0.05, 0.15)"  # shorter alone, for enough samples


class Usage(NamedTuple):
    cpu_s: float
    polls: int
    seconds: float


class OnlinePlcs:
    """Serves the online PLCs from a thread of this process, and counts their polls."""

    def __init__(self, site, ports, offline):
        layout = layout_of(load_config(site.config).model)
        self.cell, self.polls = Cell(layout, time.monotonic, history=None), 0
        self._servers = [
            ModbusTcpServer(self.cell, {f"m{n}": (1, 0)}, port=port)
            for n, port in list(enumerate(ports))[offline:]
        ]
        self._listening, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve()])

    def __enter__(self):
        self._thread.start()
        assert self._listening.wait(60)
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()

    async def _serve(self):
        async with contextlib.AsyncExitStack() as stack:
            for server in self._servers:
                server._serve = partial(self._count, server._serve)
                await stack.enter_async_context(server)
            self._listening.set()
            await asyncio.to_thread(self._stopping.wait)

    def _count(self, serve, client, unit, transaction, request):
        self.polls += request[0] == 3
        serve(client, unit, transaction, request)

    def measure(self, pid, seconds):
        """Return the CPU seconds (of all threads) and the polls of a process during `seconds`."""

        def so_far():
            fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
            return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK"), self.polls

        until(lambda: self.polls > len(self._servers))
        time.sleep(WARM_UP_S)
        self.warm_at, before = time.monotonic(), so_far()
        time.sleep(seconds)
        return Usage(*(now - then for now, then in zip(so_far(), before, strict=True)), seconds)


@contextlib.contextmanager
def plcs(count, offline, task):
    plant = 'time_unit = "s"\n' + "".join(
        f'[stations.m{n}]\n[parts.p{n}]\nroute = [{{ station = "m{n}", time = "{task}" }}]\n'
        for n in range(count)
    )
    with contextlib.ExitStack() as stack:
        site = stack.enter_context(Site(stack.enter_context(tempfile.TemporaryDirectory())))
        ports = [site.free_port() for _ in range(count)]
        for port in ports[: offline // 2]:
            stack.enter_context(socket.create_server(("127.0.0.1", port), backlog=4096))
        keys = {"poll_ms": POLL_MS, "timeout_ms": TIMEOUT_MS}
        site.configure(plant, devices={f"m{n}": tcp(port, **keys) for n, port in enumerate(ports)})
        yield site, stack.enter_context(OnlinePlcs(site, ports, offline)), ports


def daemon(count, offline, task, seconds):
    """Return the daemon's `Usage`, and each time from a task's end to the start of the next."""
    with plcs(count, offline, task) as (site, online, _):
        quantity = int((seconds + 2 * WARM_UP_S) * (20 if task == LONE_TASK else 0.5)) + 5
        orders = site.orders(*(f"M-{n},p{n},{quantity}" for n in range(count)))
        process = site.run("--orders", orders).started()
        until(lambda: len(site.alarms("link down")) == offline)
        usage = online.measure(process.popen.pid, seconds)
        process.stop()
    by_device = defaultdict(list)
    for record in online.cell.tasks:
        by_device[record.device].append(record)
    assert (len(by_device), online.cell.violations) == (count - offline, [])
    pairs = (pair for tasks in by_device.values() for pair in pairwise(tasks))
    window = online.warm_at, online.warm_at + seconds
    return usage, [
        after.start - before.end for before, after in pairs if window[0] < before.end < window[1]
    ]


def bare(seconds):
    with plcs(PLCS, OFFLINE, BUSY_TASK) as (_, online, ports):
        process = multiprocessing.get_context("spawn").Process(target=_poll_all, args=[ports])
        process.start()
        try:
            return online.measure(process.pid, seconds)
        finally:
            process.kill()
            process.join()


def _poll_all(ports):
    async def poll(port):
        client = AsyncModbusTcpClient(
            "127.0.0.1", port=port, timeout=TIMEOUT_MS / 1000, retries=0, reconnect_delay=0
        )
        while True:
            with contextlib.suppress(ModbusException):
                if client.connected or await client.connect():
                    await client.read_holding_registers(16, count=16)
            await asyncio.sleep(POLL_MS / 1000)

    async def poll_all():
        await asyncio.gather(*map(poll, ports))

    logging.disable()
    asyncio.run(poll_all())


def p99(name, times):
    found = statistics.quantiles(times, n=100, method="inclusive")[98]
    median = statistics.median(times)
    print(f"{name}: median {median * 1000:.1f} ms, p99 {found * 1000:.1f} ms, of {len(times)}")
    return found


def cpu_s_per_poll(name, usages):
    cpu_s, polls, seconds = map(sum, zip(*usages, strict=True))
    print(f"{name}: {cpu_s / seconds:.1%} of a core, for {polls / seconds:.0f} polls a second")
    return cpu_s / polls


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=30, help="of each measurement")
    args = parser.parse_args()
    alone, among, daemon_usages, bare_usages = [], [], [], []
    for _ in range(args.rounds):  # in turns, so that other load affects all equally
        alone += daemon(1, 0, LONE_TASK, args.seconds)[1]
        usage, reactions = daemon(PLCS, OFFLINE, BUSY_TASK, args.seconds)
        among += reactions
        daemon_usages.append(usage)
        bare_usages.append(bare(args.seconds))
    reaction = p99(f"{PLCS} PLCs", among) / p99("one PLC", alone)
    cpu = cpu_s_per_poll("daemon", daemon_usages) / cpu_s_per_poll("bare loop", bare_usages)
    met = [
        at_most(
            f"Reaction (p99) with {PLCS} PLCs ({OFFLINE} offline), relative to one PLC", reaction, 2
        ),
        at_most("CPU time per poll, relative to the bare loop", cpu, 1.5),
    ]
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
