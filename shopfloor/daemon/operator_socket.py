"""The daemon's end of the operators' socket. A connection carries one line of JSON each way.

    {"request": "resolve", "args": {"task": 12, "how": "retry"}}
    {"result": {...}}   or   {"error": "...", "exit_code": 2}

The socket's mode says who may ask, and the kernel says who did.
"""

import asyncio
import errno
import os
import pwd
import socket
import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import structlog

from controller.errors import BadInput, Refused, ShopfloorError
from controller.journal.journal import unusable
from controller.live.background import in_thread, json_pieces, parse_json
from controller.live.validation import parse_request
from models.plant.order_files import orders_from_json
from shopfloor.daemon.client import REQUEST_BYTES, TOO_LARGE
from shopfloor.daemon.folders import SOCKET, socket_address
from shopfloor.daemon.running_cell import RunningCell

CLIENTS = 16  # one more pushes out the oldest, so that stalled ones cannot keep an operator out
CLIENT_S = 10.0  # to send a request, and again to take the answer
SHORT_BYTES = 2**14  # of JSON that the loop reads or writes in one go

log = structlog.get_logger()


@asynccontextmanager
async def listening(cell: RunningCell) -> AsyncIterator[None]:
    folder, clients = cell.folder, _Clients(cell)
    server = await asyncio.start_unix_server(clients.admit, sock=_bind(folder), limit=REQUEST_BYTES)
    try:
        yield
    finally:
        server.close()
        if not cell.executive.journal.lost:  # or the socket may be another daemon's
            with suppress(OSError):
                (folder / SOCKET).unlink()
        await clients.close()


def _bind(folder: Path) -> socket.socket:
    listener, path = socket.socket(socket.AF_UNIX), folder / SOCKET
    mask = os.umask(0o117)  # so that there is no instant at which it is open to all
    try:
        if path.is_socket():  # we hold the folder's lock, so its daemon is dead
            path.unlink()
        with socket_address(folder) as address:
            listener.bind(address)
    except OSError as error:
        listener.close()
        if error.errno in (errno.ENOSPC, errno.EDQUOT):  # no refusal, so that systemd tries again
            raise unusable(folder, error) from None
        raise Refused(
            f"{path}: cannot listen here ({error.strerror or error}); remove what has that name,"
            " or set `state` to a folder on a local disk"
        ) from None
    finally:
        os.umask(mask)
    return listener


def user_name(uid: int) -> str:
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return f"user {uid}"


def _who(writer: asyncio.StreamWriter) -> str:
    if not hasattr(socket, "SO_PEERCRED"):  # not Linux
        return "a local user"
    peer = writer.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return user_name(struct.unpack("iII", peer)[1])


class _Clients:
    def __init__(self, cell: RunningCell) -> None:
        self._cell = cell
        self._talks: dict[asyncio.Task[None], asyncio.StreamWriter] = {}

    def admit(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._talks) >= CLIENTS:
            self._end(next(iter(self._talks)))
        talk = asyncio.create_task(self._talk(reader, writer))
        self._talks[talk] = writer
        talk.add_done_callback(self._end)

    def _end(self, talk: asyncio.Task[None]) -> None:
        talk.cancel()
        if writer := self._talks.pop(talk, None):
            writer.transport.abort()

    async def close(self) -> None:
        if self._talks:  # an answer may be on its way
            _, stalled = await asyncio.wait(self._talks, timeout=0.1)
            for talk in stalled:
                self._end(talk)

    async def _talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, asyncio.IncompleteReadError):  # it hung up, or ran out of time
            answer = await self._answer(reader, _who(writer))
            writer.write(await _line(answer))
            writer.close()
            async with asyncio.timeout(CLIENT_S):
                await writer.wait_closed()

    async def _answer(self, reader: asyncio.StreamReader, who: str) -> dict[str, Any]:
        try:
            async with asyncio.timeout(CLIENT_S):
                line = await reader.readuntil()
        except asyncio.LimitOverrunError:
            return {"error": TOO_LARGE, "exit_code": BadInput.exit_code}
        try:
            short = len(line) <= SHORT_BYTES
            request = _parse(line) if short else await in_thread(partial(_parse, line))
            result = await _carry_out(self._cell, *request, who)
        except ShopfloorError as error:
            return {"error": str(error), "exit_code": error.exit_code}
        except Exception as error:  # no request may stop the cell
            log.exception("a request failed", who=who)
            return {"error": f"a bug in Shopfloor; please report it: {error!r}", "exit_code": 1}
        cell = self._cell
        return {"result": {"name": cell.model.name, "mode": cell.mode, **result}}


async def _line(answer: dict[str, Any]) -> bytes:
    pieces = []
    for piece in json_pieces(answer):
        pieces.append(piece.encode())
        if len(piece) > SHORT_BYTES:
            await asyncio.sleep(0)
    return b"".join([*pieces, b"\n"])


def _parse(line: bytes) -> tuple[str, dict[str, Any]]:
    with suppress(ValueError, RecursionError):
        match parse_json(line):
            case {"request": str(name), "args": dict(args)} if len(name) < 100:
                return name, args
    raise BadInput('this is no request; send one line such as {"request": "hold", "args": {}}')


async def _carry_out(
    cell: RunningCell, name: str, args: dict[str, Any], who: str
) -> dict[str, Any]:
    match name:
        case "status":
            return cell.status()
        case "plant":
            cell.require_plant()
            return {"text": cell.model_source.text}
        case "orders":
            return {"orders": await cell.orders(open_only=bool(args.get("open")))}
        case "add orders":
            orders = await in_thread(
                partial(orders_from_json, args.get("orders"), cell.require_plant())
            )
            added = await cell.add_orders(orders, who)
            return {"added": added, "known": len(orders) - len(added)}
    request = parse_request(name, args)
    await cell.perform(request, who)
    return {"act": name, "args": request.model_dump()}
