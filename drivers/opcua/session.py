"""One session on a server: the secure channel, the pinned certificate and the login.

The library's own `connect` is not used. It starts a watchdog that takes a stall of the loop for a
lost server, it accepts any certificate, and it asks for a session that outlives a kill by an hour.
"""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from asyncua import Client, ua
from asyncua.crypto import security_policies as policies
from cryptography import x509

from controller.errors import BadInput
from controller.live.device import LinkError, NotCarriedOut
from drivers.opcua import certificates, statuses
from drivers.opcua.access import Access, Secrets
from drivers.ports.sockets import reset_on_close

T = TypeVar("T")

# The best is first. The older policies use SHA-1, and the OPC Foundation has withdrawn them.
POLICIES = (
    policies.SecurityPolicyAes256Sha256RsaPss,
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes128Sha256RsaOaep,
)
MODES = {
    "encrypt": ua.MessageSecurityMode.SignAndEncrypt,
    "sign": ua.MessageSecurityMode.Sign,
    "none": ua.MessageSecurityMode.None_,
}
RENEW_AFTER = 0.75  # of the lifetime of a channel's keys
BROKEN = "The connection has broken. Check the network, and that an OPC UA server runs there."
_LIBRARY_TIMEOUT_S = 70  # above the config's longest time limit, which the caller applies

# The library would log each failure as a traceback, and each request with its password.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)


class _WrongLogin(NotCarriedOut):
    """No other way to connect may follow at once, because each try counts towards a lockout."""


def _refusal(cause: str) -> NotCarriedOut:
    return NotCarriedOut(cause, temporary=False)


async def _explained(request: Awaitable[T]) -> T:
    """Turn the library's errors into a `LinkError` with the cause."""
    try:
        return await request
    except ua.UaStatusCodeError as error:
        raise LinkError(statuses.explain_failure(ua.StatusCode(error.code))) from None
    except asyncio.CancelledError:
        # If the reply arrives with the time-out, the library raises a subclass, which
        # `asyncio.timeout` does not take for its own cancellation.
        raise asyncio.CancelledError from None
    except ConnectionRefusedError:
        raise
    except ConnectionError:
        raise LinkError(BROKEN) from None


async def _open_channel(client: Client) -> None:
    await client.connect_socket()
    await client.send_hello()
    await client.open_secure_channel()


def _reset_on_close(client: Client, reset: bool = True) -> None:
    if (protocol := client.uaclient.protocol) and protocol.transport:
        reset_on_close(protocol.transport.get_extra_info("socket"), reset)


async def _hang_up(client: Client) -> None:
    protocol = client.uaclient.protocol
    if protocol and (transport := protocol.transport):
        with suppress(Exception):  # the channel may be only half open
            await protocol.close_secure_channel()  # which waits for nothing
        transport.abort()


async def list_endpoints(url: str) -> Sequence[ua.EndpointDescription]:
    """Ask a server for its kinds of security and its certificate. Anybody could give the answer."""
    client = Client(url, _LIBRARY_TIMEOUT_S)
    try:
        await _explained(_open_channel(client))
        return await _explained(client.get_endpoints()) or []
    finally:
        await _hang_up(client)


def choose_endpoint(
    endpoints: Sequence[ua.EndpointDescription], security: str
) -> tuple[Any, ua.EndpointDescription]:
    """Return the class of the best policy that the server offers, and its endpoint."""
    for policy in (policies.SecurityPolicyNone,) if security == "none" else POLICIES:
        for endpoint in endpoints:
            if (endpoint.SecurityPolicyUri, endpoint.SecurityMode) == (policy.URI, MODES[security]):
                return policy, endpoint
    names = {mode: name for name, mode in MODES.items()}
    offers = {
        f"{names.get(each.SecurityMode)} ({str(each.SecurityPolicyUri).rpartition('#')[2]})"
        for each in endpoints
    }
    remedy = "" if security == "none" else ", or enable Basic256Sha256 in the server"
    raise _refusal(
        f'The server does not offer security = "{security}" in a form that is accepted. It offers'
        f" {', '.join(sorted(offers)) or 'nothing':.300}. Change `security`{remedy}."
    )


def certificate_of(endpoint: ua.EndpointDescription) -> x509.Certificate:
    """Return the certificate that an endpoint shows."""
    try:
        return certificates.parse_certificate(endpoint.ServerCertificate or b"")
    except ValueError as error:
        raise _refusal(f"The server's certificate {error}. Give the server a new one.") from None


class Session:
    """It never sends a request twice, and never connects by itself."""

    def __init__(self, access: Access, close_s: float) -> None:
        self._access, self._close_s = access, close_s
        self._client: Client | None = None
        self._renew_at_s = math.inf
        self._left_open: Client | None = None  # whose session the server may still hold
        self._endpoints: Sequence[ua.EndpointDescription] = ()  # of the last connection
        self.number = 0  # of the session. It stays the same if `open` resumes the session.

    async def open(self) -> None:
        """Connect and log in. The files are read again, so a person can correct them meanwhile."""
        try:
            secrets = await asyncio.to_thread(self._access.load)
        except BadInput as error:
            raise _refusal(str(error)) from None
        known, self._endpoints = self._endpoints, ()
        if known:
            try:
                return await self._connect(known, secrets)
            except _WrongLogin:
                raise
            except LinkError:  # the server may have another certificate now
                await self.close()
        return await self._connect(await list_endpoints(self._access.url), secrets)

    async def _connect(self, endpoints: Sequence[ua.EndpointDescription], secrets: Secrets) -> None:
        policy, endpoint = choose_endpoint(endpoints, self._access.security)
        server = self._pinned(endpoint) if self._access.pins else None
        self._client = client = self._new_client(policy, server, secrets)
        await _explained(self._log_in(client, server, secrets))
        self._endpoints = endpoints

    def _pinned(self, endpoint: ua.EndpointDescription) -> x509.Certificate:
        server = certificate_of(endpoint)
        if (shown := certificates.fingerprint(server)) not in self._access.pins:
            raise _refusal(
                f"The server's certificate is not the pinned one. Its fingerprint is {shown}. If"
                " the server has a new certificate, check it with `shopfloor certificate show`,"
                " and change `server_fingerprint`."
            )
        if problem := certificates.date_problem(server):
            raise _refusal(
                f"The server's certificate {problem}. Check this computer's clock. Then give the"
                " server a new certificate, and change `server_fingerprint`."
            )
        return server

    def _new_client(self, policy: Any, server: x509.Certificate | None, secrets: Secrets) -> Client:
        client = Client(self._access.url, _LIBRARY_TIMEOUT_S)
        client.name = client.description = "Shopfloor"
        client.application_uri = client.product_uri = "urn:shopfloor"
        client.session_timeout = round(self._access.session_s * 1000)
        if ours := secrets.identity:
            if problem := certificates.date_problem(ours.certificate):
                raise _refusal(
                    f"The controller's certificate {problem}. Check this computer's clock. Then run"
                    " `shopfloor certificate create --replace`, and let the server trust it."
                )
            client.application_uri = str(certificates.application_uri(ours.certificate))
            mode = MODES[self._access.security]
            client.security_policy = policy(server, ours.certificate, ours.key, mode)
            client.uaclient.set_security(client.security_policy)
        return client

    async def _log_in(
        self, client: Client, server: x509.Certificate | None, secrets: Secrets
    ) -> None:
        try:
            await client.connect_socket()
            _reset_on_close(client)
            await client.send_hello()
            await self._get_keys(client, renew=False)
            if not await self._resume(client, server, secrets):
                self.number += 1
                await client.create_session()
                await self._activate(client, server, secrets)
        except ua.UaStatusCodeError as error:
            if (status := ua.StatusCode(error.code)).name in statuses.LASTING:
                kind = _WrongLogin if status.name in statuses.WRONG_LOGIN else NotCarriedOut
                raise kind(statuses.explain_failure(status), temporary=False) from None
            raise

    async def _get_keys(self, client: Client, renew: bool) -> None:
        try:
            await client.open_secure_channel(renew)
        except AssertionError:  # the library's answer to a refusal outside the channel
            raise _refusal(statuses.LASTING["BadSecurityChecksFailed"]) from None
        client.uaclient.revolve_security_token()
        lifetime_s = client.secure_channel_timeout / 1000
        self._renew_at_s = asyncio.get_running_loop().time() + RENEW_AFTER * lifetime_s

    async def _resume(
        self, client: Client, server: x509.Certificate | None, secrets: Secrets
    ) -> bool:
        """Take over the session of a broken connection, so that cuts do not use up the sessions."""
        if not (old := self._left_open):
            return False
        session = client.uaclient.session
        session.restore_authentication_token(old.uaclient.session.authentication_token)
        client._server_nonce, client._policy_ids = old._server_nonce, old._policy_ids
        self._left_open = None  # `close` keeps it again, if this connection breaks too
        try:
            await self._activate(client, server, secrets)
        except ua.UaStatusCodeError as error:
            session.reset_authentication_token()
            if ua.StatusCode(error.code).name in statuses.WRONG_LOGIN:
                raise
            return False
        return True

    async def _activate(
        self, client: Client, server: x509.Certificate | None, secrets: Secrets
    ) -> None:
        username = self._access.username
        kind = ua.UserTokenType.UserName if username else ua.UserTokenType.Anonymous
        if not any(offer.TokenType == kind for offer in client._policy_ids or ()):
            raise _refusal(
                "The server has no login with a password. Enable one, or remove `username`."
                if username
                else "The server allows no anonymous login. Add `username` and `password_file`."
            )
        if username and server:
            is_readable = client.server_policy(kind).SecurityPolicyUri.endswith("#None")
            if is_readable and self._access.security != "encrypt":
                raise _refusal(
                    'The server wants the password without encryption. Use security = "encrypt".'
                )
            # Without security, the library would encrypt it for any certificate that it is shown.
            client.security_policy.peer_certificate = certificates.as_der(server)
        await client.activate_session(username, secrets.password)

    @property
    def is_connected(self) -> bool:
        """False if a request would certainly not be sent."""
        return bool(self._client and _is_connected(self._client))

    async def ask(self, request: Callable[[Any], Awaitable[T]]) -> T:
        """Make one request on the library's session."""
        if not (self._client and self.is_connected):
            raise LinkError(BROKEN)
        return await _explained(request(self._client.uaclient.session))

    async def renew_if_due(self) -> None:
        """Get new keys for the channel. No request is then on its way with the old keys."""
        if self._client and asyncio.get_running_loop().time() >= self._renew_at_s:
            try:
                await _explained(self._get_keys(self._client, renew=True))
            except BaseException:
                await _hang_up(self._client)  # we cannot know which keys the server uses now
                self._renew_at_s = math.inf
                raise

    async def close(self) -> None:
        """End the session and the connection. If the server does not confirm it, `open` resumes."""
        client, self._client, self._renew_at_s = self._client, None, math.inf
        if client is None:
            return
        try:
            if not client.uaclient.session.authentication_token.is_null():
                self._left_open = client
                with suppress(Exception):
                    async with asyncio.timeout(self._close_s):
                        if _is_connected(client):
                            await client.uaclient.close_session(True)
                            _reset_on_close(client, False)  # the server has had all that we sent
                            self._left_open = None
        finally:
            await _hang_up(client)


def _is_connected(client: Client) -> bool:
    protocol = client.uaclient.protocol
    return bool(protocol and protocol.transport and not protocol.transport.is_closing())
