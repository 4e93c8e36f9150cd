"""The connection of pylogix, with a reader of replies that is safe for a controller.

pylogix builds the requests and decodes the values, and it sends each request once. But its own
reader loops for ever if the PLC closes the connection in the middle of a reply. It also takes any
bytes for the reply to its request, and gives one status for a refusal and for a time-out. This
subclass replaces that reader. Every failure is an exception that pylogix does not catch.
"""

import os
import socket
import struct
from contextlib import suppress
from typing import Any

from pylogix.lgx_comm import Connection

from controller.live.device import LinkError
from drivers.ethernet_ip import cip
from drivers.ports.sockets import reset_on_close

MESSAGE_SIZE = 504  # bytes. Every Logix PLC accepts a connection of this size.
_LOOK_UP_S = 0.01  # how often a wait for a reply checks whether its caller has given up
_SEQUENCE = slice(44, 46)
_CONNECTED_ITEMS = struct.Struct("<6xHHH4xHHH")  # the last number is the sequence count


class Broken(LinkError):
    """The connection has ended, or has carried something other than the expected reply."""


class SessionEnded(Broken):
    """The device has rejected a whole frame. Some devices do so for a service that they lack."""


def reply_data(frame: bytes, service: int, sequence: int | None) -> bytes:
    """Return the data of the reply to a service. `sequence` is None for an unconnected request.

    Raise `Refusal` if the reply says so, and `Broken` if the frame is not that reply.
    """
    command = cip.UNCONNECTED if sequence is None else cip.CONNECTED
    at = cip.MESSAGE_AT[command]
    message = frame[at:]
    is_ours = len(message) >= 4 and cip.HEADER.unpack_from(frame)[0] == command
    if is_ours and sequence is not None:
        items = _CONNECTED_ITEMS.unpack_from(frame, cip.HEADER.size)
        is_ours = items == (2, 0xA1, 4, 0xB1, len(message) + 2, sequence)
    if not (is_ours and message[0] == service | cip.REPLY and len(message) >= 4 + 2 * message[3]):
        raise Broken(
            "The reply is damaged, or belongs to another request. Check the network, and that the"
            " device is an EtherNet/IP PLC."
        )
    status, has_more = message[2], message[3] > 0
    may_be_partial = service in (cip.READ, cip.READ_PART, cip.LIST_TAGS)
    if status == 0 or (status == cip.PARTIAL and may_be_partial):
        if has_more:  # pylogix would take the extended status for data
            raise Broken("The reply is damaged: it has a status that CIP does not define.")
    elif (service, status) != (cip.MULTIPLE, cip.IN_A_PART) or has_more:
        raise cip.Refusal(status, int.from_bytes(message[4:6], "little") if has_more else None)
    return message[4:]


class CheckedConnection(Connection):  # type: ignore[misc]
    """One TCP connection. It is opened once.

    Another thread may only call `interrupt`, or set `is_abandoned` to end the present call. The
    connection then stays usable, because the late reply is known by its sequence count.
    """

    def __init__(self, plc: Any) -> None:
        super().__init__(plc)
        self.msg_socket.close()  # pylogix needs it only to listen
        self.ConnectionSize = MESSAGE_SIZE
        self.data = b""  # of the last reply
        self.writes = 0  # that the PLC has carried out, or may have
        self.is_abandoned = False
        self._unanswered: set[bytes] = set()  # the sequence counts of abandoned requests
        self._frame = b""
        self._is_interrupted = False

    def open(self) -> None:
        """Connect, register a session, and open a CIP connection along the route."""
        try:
            self.parent.IPAddress = socket.gethostbyname(self.parent.IPAddress)  # IPv4 only
        except OSError as error:
            raise Broken(f"The host cannot be found: {error.strerror}. Check `host`.") from None
        self._refuse_if_interrupted()
        is_open, cause = self._connect(True)
        if isinstance(cause, OSError):
            raise Broken(
                f"The PLC cannot be reached: {os.strerror(cause.errno) if cause.errno else cause}."
                " Check the cable, `host` and `port`."
            )
        reply_data(self._frame, cip.FORWARD_OPEN, None)
        if not is_open:
            raise Broken("The PLC has not opened the connection. Check `slot`.")
        self.Socket.settimeout(_LOOK_UP_S)
        reset_on_close(self.Socket)

    def close(self) -> None:
        """Close in the regular way. Each request must have had its reply."""
        reset_on_close(self.Socket, False)
        super().close()

    def connect(self, connected: bool = True) -> tuple[bool, str]:
        """Do nothing. pylogix calls this before each request, and must not connect by itself."""
        return True, "Success"

    def send(self, request: bytes) -> tuple[int, bytes]:
        """Send one request once, and return the status and the frame of its reply."""
        self._refuse_if_interrupted()
        sequence, earlier = self._sequence_counter, self._unanswered
        sent = self._build_eip_header(request)
        self._unanswered = earlier | {sent[_SEQUENCE]}
        try:
            self.Socket.sendall(sent)
        except OSError as error:
            raise _lost(error) from None
        while (frame := self.receive_data())[_SEQUENCE] in earlier:
            pass
        self._unanswered = set()
        is_write = request[0] in (cip.WRITE, cip.WRITE_PART, cip.MODIFY)
        try:
            self.data = reply_data(frame, request[0], sequence)
        except cip.Refusal as refusal:
            self.writes += is_write and not refusal.had_no_effect
            raise
        self.writes += is_write
        return frame[cip.MESSAGE_AT[cip.CONNECTED] + 2], frame

    def receive_data(self) -> bytes:
        """Return exactly one frame."""
        self._refuse_if_interrupted()
        header = self._receive(b"", cip.HEADER.size)
        command, length, session, status, _, _ = cip.HEADER.unpack(header)
        is_expected = (
            session == self._session_handle if self._registered else command == cip.REGISTER
        )
        if status:
            raise SessionEnded(
                f"The device has rejected the request (encapsulation status 0x{status:X}). Check"
                " that it is a Logix or Micro800 PLC, and that it has a free connection."
            )
        if not is_expected:
            raise Broken("The reply is not that of an EtherNet/IP PLC. Check `host` and `port`.")
        self._frame = self._receive(header, cip.HEADER.size + length)
        return self._frame

    def interrupt(self) -> None:
        """End a wait at once, and send no further request."""
        self._is_interrupted = True
        reset_on_close(self.Socket)
        with suppress(OSError):
            self.Socket.shutdown(socket.SHUT_RD)

    def _receive(self, data: bytes, count: int) -> bytes:
        while len(data) < count:
            try:
                part: bytes = self.Socket.recv(count - len(data))
            except TimeoutError as error:
                if error.errno:  # from TCP itself
                    raise _lost(error) from None
                if data and self.is_abandoned:
                    self._is_interrupted = True  # the start of the next frame could not be found
                self._refuse_if_interrupted()
                continue
            except OSError as error:
                raise _lost(error) from None
            if not part:
                raise Broken("The PLC has closed the connection. Check whether it has restarted.")
            data += part
        return data

    def _refuse_if_interrupted(self) -> None:
        if self._is_interrupted or self.is_abandoned:
            raise Broken("An earlier reply was not complete in time. Check the network.")


def _lost(error: OSError) -> Broken:
    return Broken(
        f"The connection is lost: {error.strerror or error}. Check the cable and the PLC."
    )
