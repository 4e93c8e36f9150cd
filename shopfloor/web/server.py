"""The daemon's companion that serves the console and the API."""

import asyncio
import errno
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from ipaddress import ip_address
from pathlib import Path

import structlog

from controller.errors import BadInput, Refused
from shopfloor.config.http import Http
from shopfloor.config.paths import relative_to
from shopfloor.daemon.running_cell import RunningCell
from shopfloor.web.app import build_app
from shopfloor.web.http.connections import accepting
from shopfloor.web.http.guard import Guard
from shopfloor.web.http.tokens import Tokens
from shopfloor.web.shared.context import WebContext

LOOK_UP_S = 1.0  # that the start waits for a name server
RETRY_S = 1.0

log = structlog.get_logger()


@asynccontextmanager
async def serving(cell: RunningCell, http: Http, config_path: Path) -> AsyncIterator[str]:
    """Gives a link that logs an operator in. Browsers send nobody what follows its `#`.

    An address that is not up yet does not hold the cell up: the console starts later.
    """
    tls = _tls(http, config_path)
    async with AsyncExitStack() as stack:
        listener = cause = None
        try:
            async with asyncio.timeout(LOOK_UP_S):
                listener = stack.enter_context(await _bind(http))
        except (OSError, ValueError) as error:
            cause = _cause(http, error)
            if not _may_pass(error):
                raise Refused(f"{config_path}: {cause}") from None
        tokens = Tokens(http, config_path, cell.folder)
        context = WebContext(cell, tokens)
        app = Guard(
            build_app(context),
            tokens,
            {"localhost", http.address[0], *http.hosts},
            context.throttle,
        )

        async def serve(listener: socket.socket) -> str:
            await stack.enter_async_context(accepting(app, listener, tls))
            return _announce(listener, tokens, secure=bool(tls))

        async def watch() -> None:
            await cell.started.wait()
            if cause:
                await serve(stack.enter_context(await _bind_later(cell, http, cause)))
            _set_alarm(cell, None)  # the last run may have left it

        url = await serve(listener) if listener else f"{'https' if tls else 'http'}://{http.listen}"
        task = asyncio.create_task(watch())
        try:
            yield f"{url}/login#token={tokens.secrets['operate']}"
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)


def _announce(listener: socket.socket, tokens: Tokens, secure: bool) -> str:
    """Logs where the console is, and returns that URL."""
    host, port = listener.getsockname()[:2]
    url = f"{'https' if secure else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
    files = {f"{role}_token": str(file) for role, file in tokens.files.items()}
    log.info("console", url=url, **files)
    if not secure and not ip_address(host).is_loopback:
        log.warning(
            "the console listens beyond this computer without TLS, so its tokens can be"
            " read on the network",
            remedy="set `cert_file` and `key_file` in [http]",
        )
    return url


async def _bind(http: Http) -> socket.socket:
    host, port = http.address
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        ip_address(host)
    except ValueError:
        if family == socket.AF_INET6:
            raise
        found = await asyncio.get_running_loop().getaddrinfo(host, port, family=family)
        host = str(found[0][4][0])
    return socket.create_server((host, port), family=family)


async def _bind_later(cell: RunningCell, http: Http, cause: str) -> socket.socket:
    """Tries until it works, whatever the error: the cell is running by now."""
    _set_alarm(cell, cause)
    while True:
        await asyncio.sleep(RETRY_S)
        try:
            return await _bind(http)
        except OSError as error:
            if (news := _cause(http, error)) != cause:
                _set_alarm(cell, None)
                _set_alarm(cell, cause := news)


def _set_alarm(cell: RunningCell, text: str | None) -> None:
    if not cell.executive.stopping.is_set():
        cell.executive.alarms.set("console", "cell", text)


def _may_pass(error: Exception) -> bool:
    """A port that is in use is refused: most likely two cells were given the same one."""
    no_address = getattr(error, "errno", 0) in (errno.EADDRNOTAVAIL, errno.ENODEV)
    return no_address or isinstance(error, socket.gaierror | TimeoutError)


def _cause(http: Http, error: Exception) -> str:
    if isinstance(error, socket.gaierror | TimeoutError):
        cause = "has a name that cannot be looked up"
    else:
        cause = {
            errno.EADDRINUSE: "is in use; stop what listens there, or give another port",
            errno.EACCES: "needs privileges; give a port from 1024 up",
            errno.EADDRNOTAVAIL: "is not an address of this computer at present",
        }.get(getattr(error, "errno", 0), f"cannot be used ({error}); try 127.0.0.1")
    return f"http.listen: {http.listen} {cause}"


def _tls(http: Http, config_path: Path) -> ssl.SSLContext | None:
    if http.cert_file is None:
        return None
    cert, key = (relative_to(config_path, it or http.cert_file) for it in (None, http.key_file))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        tls.load_cert_chain(cert, key, password=lambda: b"")  # or it asks on the terminal
    except OSError as error:
        cause = "they do not fit" if isinstance(error, ssl.SSLError) else error.strerror
        raise BadInput(
            f"{config_path}: http.cert_file: cannot use {cert} with the key in {key} ({cause});"
            " give a certificate and its key as PEM, with no password"
        ) from None
    return tls
