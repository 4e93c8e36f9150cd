"""Keeps the newest state of a vehicle, and a time before which that state cannot have been made.

A state may arrive late, twice or out of order, and a restart resets the vehicle's count of states
and perhaps its clock. So neither the count nor the clock proves that a state is new. The proof is
the id of a request that the state repeats. A vehicle that never repeats such an id is trusted
to deliver each state within `longest_delay_s`.

All times are those of the controller's own monotonic clock. Nothing here does I/O.
"""

import math
from contextlib import suppress
from typing import NamedTuple

from drivers.vda5050.factsheet import Factsheet
from drivers.vda5050.messages import (
    FAILED,
    FINISHED,
    RUNNING,
    STATE_REQUEST,
    ConnectionState,
    Damaged,
    State,
    parse,
)

KEPT_IDS = 200
NEAR_HEADERS = 16  # a state that is at most this far ahead in the count continues the count


class Answer(NamedTuple):
    """How far the vehicle is with an instant action."""

    status: str
    why: str = ""  # for a failure


class Inbox:
    """What one vehicle has sent since the controller started."""

    def __init__(self, longest_delay_s: float) -> None:
        self.state: State | None = None
        self.heard_s = -math.inf  # when that state arrived
        self.made_after_s = -math.inf
        self.factsheet: Factsheet | None = None
        self.damage: str | None = None  # why a message after that state was no usable state
        self.answers: dict[str, Answer] = {}  # by the type of the instant action
        self.sent: dict[str, tuple[str, float]] = {}  # by id, each recent action's type and time
        self._longest_delay_s = longest_delay_s
        self._interrupted_s = math.inf
        self._said_offline = False
        self._repeats_ids = False
        self._awaited: dict[str, str] = {}  # by type, the id of the last instant action

    @property
    def current(self) -> State | None:
        """The state, if it was made after the last interruption of a connection."""
        return self.state if self.made_after_s >= self._interrupted_s else None

    @property
    def is_offline(self) -> bool:
        """Whether the vehicle's connection has ended. A newer state proves the opposite."""
        return self._said_offline and not self.current

    def interrupt(self, now_s: float) -> None:
        """Note that messages may have been missed, so that only a newer state counts."""
        self._said_offline, self._interrupted_s = self.is_offline, now_s

    def note_sent(self, kind: str, id: str, now_s: float) -> None:
        """Note an instant action. A state that shows its id was made after this moment."""
        self.sent[id], self._awaited[kind] = (kind, now_s), id
        self.answers.pop(kind, None)
        if len(self.sent) > KEPT_IDS:
            del self.sent[next(iter(self.sent))]

    def forget_answers(self) -> None:
        """Let no earlier instant action count for what follows."""
        self.answers, self._awaited = {}, {}

    def hear_connection(self, payload: bytes, now_s: float) -> None:
        """Take a message of the topic `connection`."""
        with suppress(Damaged):
            is_online = parse(ConnectionState, payload).connection_state == "ONLINE"
            self.interrupt(now_s)
            self._said_offline |= not is_online

    def hear_factsheet(self, payload: bytes) -> None:
        """Take a message of the topic `factsheet`."""
        with suppress(Damaged):
            self.factsheet = parse(Factsheet, payload)

    def hear_state(self, payload: bytes, now_s: float) -> bool:
        """Take a state that the broker had not retained. Return whether it is the newest."""
        try:
            state = parse(State, payload)
        except Damaged as error:
            self.damage = str(error)
            return False
        repeated = [self.sent[id] for id in state.actions if id in self.sent]
        proofs = [sent_s for _, sent_s in repeated]
        self._repeats_ids |= any(kind == STATE_REQUEST for kind, _ in repeated)
        trusted_s = -math.inf if self._repeats_ids else now_s - self._longest_delay_s
        made_after_s = max([*proofs, trusted_s])
        if not (made_after_s > self.heard_s or self._follows(state, now_s)):
            return False
        self.state, self.heard_s, self.damage = state, now_s, None
        self.made_after_s = max(self.made_after_s, made_after_s)
        self._note_answers(state)
        return True

    def _follows(self, state: State, now_s: float) -> bool:
        """Return whether the vehicle's clock and count put this state after the last one."""
        if (last := self.state) is None:
            return True
        later_s, more = state.time_s - last.time_s, state.header_id - last.header_id
        is_in_step = later_s <= now_s - self.heard_s + self._longest_delay_s
        return (later_s, more) > (0, 0) and (is_in_step or 0 < more <= NEAR_HEADERS)

    def _note_answers(self, state: State) -> None:
        """Keep the end of each instant action, because a vehicle soon drops it from its state."""
        for kind, id in self._awaited.items():
            status = state.actions[id].action_status if id in state.actions else None
            if status is None and any(id in error.about.values() for error in state.errors):
                status = FAILED
            if status in (FINISHED, FAILED):
                self.answers[kind] = Answer(status, state.why_failed(id))
            elif status:
                self.answers[kind] = Answer(RUNNING)
            elif self.answers.get(kind) == Answer(RUNNING):
                del self.answers[kind]
