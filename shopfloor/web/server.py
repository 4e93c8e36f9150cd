"""The daemon's companion that serves the console and the API."""

import errno
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from ipaddress import ip_address

import structlog

from controller.errors import BadInput, Refused
from shopfloor.config import Setup
from shopfloor.service.folders import relative_to
from shopfloor.service.running import Service
from shopfloor.web.app import build_app
from shopfloor.web.config import Http
from shopfloor.web.connections import accepting
from shopfloor.web.guard import Guard
from shopfloor.web.site import Site
from shopfloor.web.tokens import Tokens

log = structlog.get_logger()


@asynccontextmanager
async def serving(service: Service, http: Http | None = None) -> AsyncIterator[str]:
    """Gives a link that logs an operator in. Browsers send nobody what follows its `#`."""
    setup = service.setup
    http = http or setup.config.http
    assert http
    tls = _tls(setup, http)
    with _bind(setup, http) as listener:
        tokens = Tokens(setup, http)
        site = Site(service, tokens)
        hosts = {"localhost", http.address[0], *http.hosts}
        async with accepting(Guard(build_app(site), tokens, hosts, site.turns), listener, tls):
            host, port = listener.getsockname()[:2]
            url = f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
            files = {f"{role}_token": str(file) for role, file in tokens.files.items()}
            log.info("console", url=url, **files)
            if not tls and not ip_address(host).is_loopback:
                log.warning(
                    "the console listens beyond this computer without TLS, so its tokens can be"
                    " read on the network",
                    remedy="set `cert_file` and `key_file` in [http]",
                )
            yield f"{url}/login#token={tokens.secrets['operate']}"


def _bind(setup: Setup, http: Http) -> socket.socket:
    host, port = http.address
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:  # the second, for a name that cannot be encoded
        cause = {
            errno.EADDRINUSE: "is in use; stop what listens there, or give another port",
            errno.EACCES: "needs privileges; give a port from 1024 up",
        }.get(getattr(error, "errno", 0), "is no address of this computer; try 127.0.0.1")
        raise Refused(f"{setup.path}: http.listen: {http.listen} {cause}") from None


def _tls(setup: Setup, http: Http) -> ssl.SSLContext | None:
    if http.cert_file is None:
        return None
    cert, key = (relative_to(setup.path, it or http.cert_file) for it in (None, http.key_file))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(cert, key, password=lambda: b"")  # or it asks on the terminal
    except OSError as error:
        cause = "they do not fit" if isinstance(error, ssl.SSLError) else error.strerror
        raise BadInput(
            f"{setup.path}: http.cert_file: cannot use {cert} with the key in {key} ({cause}); give"
            " a certificate and its key as PEM, with no password"
        ) from None
    return context
