"""Compare the reaction time with 20 open consoles (one stalled) and with no console.

python benchmarks/consoles.py [--rounds 6] [--tasks 400]

Twenty browsers would measure how this computer shares its cores, so one process makes their
requests: each logs in, follows the status, and polls what its view polls, all at the same moments.
The stalled console reads nothing. A round counts only if the others kept getting statuses.
"""

import asyncio
import json
import multiprocessing
import secrets
import socket
import sys
import time
from contextlib import suppress

from benchmarks.figures import at_most
from benchmarks.reaction import arguments, compare, make_pins, plc

CONSOLES = 20
FIGURES, ORDERS = ("/api/figures?window=3600", 3), ("/api/orders?open=true&limit=200", 1.5)
VIEWS = [[FIGURES, ORDERS]] * 3 + [[FIGURES, ("/console/gantt?window=3600", 3)]]  # (path, seconds)
LEAST_RATE = 2  # statuses a second


def serve(site, tasks, watch):
    port = site.free_port()
    with plc(site, http={"listen": f"127.0.0.1:{port}", "token_file": "token"}):
        token = secrets.token_hex()
        site.write("token", token).chmod(0o600)
        context = multiprocessing.get_context("spawn")
        rates = context.Queue()
        clients = context.Process(target=_run, args=(port, token, rates), daemon=True)
        if watch:
            clients.start()
        make_pins(site, tasks).result(patience_s=60 + tasks)
        if watch:
            slowest = rates.get(timeout=30)
            clients.join()
            assert slowest >= LEAST_RATE, f"a console got {slowest:.1f} statuses a second"


def _run(port, token, rates):
    rates.put(asyncio.run(_consoles(port, token)))


async def _consoles(port, token):
    while True:
        with suppress(ConnectionError):
            head, _ = await _ask(await _connect(port), "POST /login", "", {"token": token})
            break
        await asyncio.sleep(0.02)
    cookie = head.partition("set-cookie: ")[2].partition(";")[0]
    background = [asyncio.create_task(_stall(port, cookie))]
    for number in range(CONSOLES - 1):
        polls = VIEWS[number % len(VIEWS)]
        background += [asyncio.create_task(_poll(port, cookie, *poll)) for poll in polls]
    rates = await asyncio.gather(*(_follow(port, cookie) for _ in range(CONSOLES - 1)))
    for task in background:
        if task.done():
            task.result()
        task.cancel()
    return min(rates)


def _connect(port):
    return asyncio.open_connection("127.0.0.1", port)


def _request(line, cookie, body=None):
    data = json.dumps(body) if body else ""
    head = f"{line} HTTP/1.1\r\nHost: 127.0.0.1\r\nCookie: {cookie}\r\nContent-Length: {len(data)}"
    return f"{head}\r\n\r\n{data}".encode()


async def _ask(connection, line, cookie, body=None):
    reader, writer = connection
    writer.write(_request(line, cookie, body))
    head = (await reader.readuntil(b"\r\n\r\n")).decode()
    length = head.partition("content-length: ")[2].partition("\r")[0]
    return head, await reader.readexactly(int(length or 0))


async def _poll(port, cookie, path, period_s):
    with suppress(ConnectionError, asyncio.IncompleteReadError):  # the daemon has finished
        connection = await _connect(port)
        while True:
            head, body = await _ask(connection, f"GET {path}", cookie)
            assert head.split()[1] in ("200", "503"), body
            await asyncio.sleep(period_s)


async def _follow(port, cookie):
    """Follow the status stream, and return the number of statuses received per second."""
    reader, writer = await _connect(port)
    writer.write(_request("GET /console/status", cookie))
    times = []
    with suppress(ConnectionError):
        while data := await reader.read(2**20):
            times += [time.monotonic()] * data.count(b"event: status\n")
    return (len(times) - 1) / (times[-1] - times[0])


async def _stall(port, cookie):
    """Open a stream and read nothing. The daemon drops such a client, so keep reconnecting."""
    with suppress(ConnectionError):
        while True:
            with socket.socket() as client:
                client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
                client.connect(("127.0.0.1", port))
                client.sendall(_request("GET /console/status", cookie))
                await asyncio.sleep(12)


def main():
    args = arguments(__doc__)
    contenders = {
        "20 consoles": lambda site, tasks: serve(site, tasks, watch=True),
        "no console": lambda site, tasks: serve(site, tasks, watch=False),
    }
    p99s = compare(contenders, args.rounds, args.tasks)
    ratio = p99s["20 consoles"] / p99s["no console"]
    return not at_most("Reaction (p99) with 20 consoles, relative to no console", ratio, 1.2)


if __name__ == "__main__":
    sys.exit(main())
