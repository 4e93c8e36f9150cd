"""The exchange of messages with one vehicle: what was sent when, and when to ask for a state.

A vehicle lists each instant action in its state until its next order, so requests must stay few.
The time between two requests therefore grows with the time since anything last happened.
"""

import asyncio
import math
import secrets
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

from controller.live.device import LinkError
from drivers.vda5050.connection import Connection
from drivers.vda5050.factsheet import Factsheet
from drivers.vda5050.inbox import Inbox
from drivers.vda5050.memory import Order
from drivers.vda5050.messages import (
    CANCEL,
    FACTSHEET_REQUEST,
    START_PAUSE,
    STATE_REQUEST,
    STOP_PAUSE,
    State,
)
from drivers.vda5050.orders import Json, Writer

URGENT = (CANCEL, START_PAUSE, STOP_PAUSE)  # these are repeated without a proof of their loss
FACTSHEET_TRIES = 5
QUIET_SHARE = 1 / 8  # of the time since anything happened; a state is asked for after this long
LONGEST_WAIT_S = 1.0
_NO_FACTSHEET = Factsheet()


@dataclass(frozen=True, slots=True)
class Times:
    """The time-outs of the config, in seconds."""

    timeout_s: float
    poll_s: float
    silent_after_s: float


def now_s() -> float:
    """Return the time of the event loop's monotonic clock."""
    return asyncio.get_running_loop().time()


class Radio:
    """Sends to one vehicle, and fills its inbox. It keeps nothing that a restart needs."""

    def __init__(self, connection: Connection, topic: str, writer: Writer, times: Times) -> None:
        self.topic, self.inbox = topic, Inbox(times.silent_after_s)
        self._connection, self._writer, self._times = connection, writer, times
        self._session: int | None = None
        self._news = asyncio.Event()
        self._header_ids: Counter[str] = Counter()  # by topic
        self._repeats: Counter[str] = Counter()  # by the type of the instant action
        self._sent_s: dict[str, float] = {}  # by that type, or "order"
        self._arrived_s = math.inf  # all that was sent has arrived by then, or is lost
        self._eventful_s = -math.inf
        self._unanswered_s: float | None = None  # since when a state is awaited
        self._unproven_s: float | None = None  # since when a proof is awaited
        connection.listen(f"{topic}/state", self._hear_state)
        connection.listen(f"{topic}/connection", self._hear_connection)
        connection.listen(f"{topic}/factsheet", lambda data, _: self.inbox.hear_factsheet(data))

    @property
    def factsheet(self) -> Factsheet:
        """The vehicle's factsheet, or one with no limits."""
        return self.inbox.factsheet or _NO_FACTSHEET

    @property
    def state(self) -> State | None:
        """The vehicle's newest state, unless the vehicle may have changed unseen since then."""
        return None if self.is_silent else self.inbox.current

    @property
    def settled(self) -> bool:
        """Whether the state was made after all that was sent had had its time to arrive."""
        return self.inbox.made_after_s >= self._arrived_s

    @property
    def is_silent(self) -> bool:
        """Whether a state has been awaited for too long."""
        since_s = self._unanswered_s
        return since_s is not None and now_s() - since_s >= self._times.silent_after_s

    @property
    def is_deaf(self) -> bool:
        """Whether states arrive, but none of them has answered a request for too long."""
        since_s = self._unproven_s
        return since_s is not None and now_s() - since_s >= 2 * self._times.silent_after_s

    def new_id(self) -> str:
        """Return a random id, so that no other state folder or restart can have used it."""
        least = 10 ** (self.factsheet.id_digits - 1)
        return str(least + secrets.randbelow(9 * least))

    async def connect(self) -> None:
        """Make sure that the broker is connected, or raise `LinkError`."""
        try:
            session = await self._connection.connect()
        except LinkError:
            self._await_state()
            raise
        self._news.clear()
        if session != self._session:
            # An earlier connection or controller may have sent an order just now.
            self._session, self._arrived_s = session, now_s() + self._times.timeout_s
            self.inbox.interrupt(now_s())
            self._unproven_s = None
            self.stir()

    def stir(self) -> None:
        """Note that something has happened, and end the present `wait`."""
        self._eventful_s = now_s()
        self._news.set()

    def unsettle(self) -> None:
        """Let no state that may be on its way count as settled."""
        self._arrived_s = max(self._arrived_s, now_s() + self._times.timeout_s)

    def start_afresh(self) -> None:
        """Let no earlier instant action count for what follows."""
        self.inbox.forget_answers()
        for kind in URGENT:
            self._repeats[kind] = 0
        self.stir()

    def send_order(self, order: Order) -> bool:
        """Send the order's last update, unless the factsheet says that it is too early."""
        if self._since_s("order") < self.factsheet.timing.min_order_interval:
            return False
        self._publish("order", "order", self._writer.order(order, self.factsheet))
        self._arrived_s, self._eventful_s = now_s() + self._times.timeout_s, now_s()
        return True

    def send_action(self, kind: str) -> None:
        """Send an instant action. An urgent one is repeated ever more rarely."""
        times, is_urgent = self._times, kind in URGENT
        gap_s = min(self._repeats[kind] * times.timeout_s, times.silent_after_s) * is_urgent
        if self._since_s(kind) >= gap_s:
            self._send_instant(kind)
            must_arrive = kind not in (CANCEL, STOP_PAUSE)  # these two only undo something
            self._arrived_s = max(self._arrived_s, now_s() + times.timeout_s * must_arrive)

    def ask(self, needs_proof: bool) -> None:
        """Request the state and the factsheet, if that is due. Neither request moves anything."""
        if (
            not (self.inbox.factsheet or self.is_silent)
            and self._repeats[FACTSHEET_REQUEST] < FACTSHEET_TRIES
            and self._since_s(FACTSHEET_REQUEST) >= self._times.timeout_s
        ):
            self._send_instant(FACTSHEET_REQUEST)
        is_wanted = (needs_proof or not self.inbox.current) and not self.is_silent
        since_s = self._unproven_s
        if not is_wanted or (since_s is not None and self.inbox.made_after_s >= since_s):
            self._unproven_s = None
        if now_s() >= self._ask_at_s(needs_proof):
            if is_wanted and self._unproven_s is None:
                self._unproven_s = now_s()
            self._send_instant(STATE_REQUEST)
            self._await_state()

    async def wait(self, needs_proof: bool, has_unsent: bool) -> None:
        """Wait for a message, or until something may be due."""
        shortest_s = self._times.timeout_s / 10
        due_s = shortest_s if has_unsent else self._ask_at_s(needs_proof) - now_s()
        with suppress(TimeoutError):
            async with asyncio.timeout(min(max(shortest_s, due_s), LONGEST_WAIT_S)):
                await self._news.wait()
        self._news.clear()

    async def close(self) -> None:
        """End the connection."""
        await self._connection.close()

    def _ask_at_s(self, needs_proof: bool) -> float:
        times, inbox = self._times, self.inbox
        gap_s = times.timeout_s * (2 if self.is_silent or self.is_deaf else 0.5)
        gap_s = max(gap_s, self.factsheet.timing.min_state_interval)
        earliest_s = self._sent_s.get(STATE_REQUEST, -math.inf) + gap_s
        if inbox.current is None or self._unanswered_s is not None:
            return earliest_s
        quiet_s = max(times.timeout_s, (inbox.heard_s - self._eventful_s) * QUIET_SHARE)
        poll_at_s = inbox.heard_s + min(quiet_s, times.poll_s)
        return max(earliest_s, self._arrived_s if needs_proof else poll_at_s)

    def _since_s(self, kind: str) -> float:
        return now_s() - self._sent_s.get(kind, -math.inf)

    def _await_state(self) -> None:
        if self._unanswered_s is None:
            self._unanswered_s = now_s()

    def _send_instant(self, kind: str) -> None:
        id = self.new_id()
        self.inbox.note_sent(kind, id, now_s())
        self._repeats[kind] += 1
        self._publish("instantActions", kind, self._writer.instant_action(kind, id))

    def _publish(self, leaf: str, kind: str, body: Json) -> None:
        payload = self._writer.encode(body, self._header_ids[leaf] % 2**32)
        self._header_ids[leaf] += 1
        self._sent_s[kind] = now_s()
        self._connection.publish(f"{self.topic}/{leaf}", payload)

    def _hear_state(self, payload: bytes, retained: bool) -> None:
        last = self.inbox.state
        if retained or not self.inbox.hear_state(payload, now_s()):
            return
        if self.is_silent:
            self._repeats[FACTSHEET_REQUEST] = 0
        self._unanswered_s = None
        self._news.set()
        state = self.inbox.state
        if not (last and state) or (last.driving, last.errors) != (state.driving, state.errors):
            self.stir()

    def _hear_connection(self, payload: bytes, retained: bool) -> None:
        self.inbox.hear_connection(payload, now_s())
        self._repeats[FACTSHEET_REQUEST] = 0
        self.stir()
