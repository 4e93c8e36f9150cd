"""Alarms, with the core states of ISA-18.2.

                 raised            acknowledged          cleared
    (not listed) ------> unacknowledged ------> acknowledged ------> (not listed)
                              |  cleared               acknowledged
                              +---------> cleared --------------------> (not listed)

A condition raises one alarm, however often it is seen. Each kind of alarm has a remedy.
"""

from dataclasses import asdict, astuple, dataclass
from typing import Any

import structlog

from controller.errors import Refused
from controller.journal.disk import FREE_SPACE
from controller.live.history import History, storable

UNSEEN_LISTED = 200  # cleared but unacknowledged alarms; older ones are only in the history

NO_COMMANDS_WITHOUT_JOURNAL = "No command is sent until the journal can be written."
_RESOLVE = (
    "Then run `shopfloor resolve {number} retry` to send the task again. Use `done` instead of"
    " `retry` if you finished the task by hand, or `scrap` if you took the job away."
)
# By kind of alarm. `{subject}` is the alarm's subject, and `{number}` is the number of its task.
REMEDIES = {
    "link down": (
        "Check the PLC's power and cable, and its address in the config. The controller reconnects"
        " automatically, and no command is lost. If the PLC has failed permanently, run `shopfloor"
        " abandon {subject}`."
    ),
    "frozen heartbeat": (
        "Put the PLC in RUN. The PLC gets no new command until its heartbeat changes."
    ),
    "unknown version": (
        "Correct `base` and `unit` in the config, or load the mailbox program into the PLC."
    ),
    "not ready": (
        "Make the machine ready, or correct its tags in the config. The machine gets no new task"
        " until it is ready."
    ),
    "request refused": (
        "Look up the exception in the device's manual. Check the address in the config, and check"
        " that the device is in a state in which it accepts the request."
    ),
    "wrong device": (
        "Check the cables and the config. If this is the right machine, run `shopfloor resync"
        " {subject}`."
    ),
    "changed address": (
        "The machine gets no work until its address is confirmed. If the new address belongs to"
        " the right machine, run `shopfloor resync {subject}`. Otherwise correct the config, and"
        " restart the service."
    ),
    "abandoned": (
        "The device gets no work. When its PLC is replaced, run `shopfloor resync {subject}`. For"
        " a machine or a vehicle, then run `shopfloor service {subject} on`."
    ),
    "late result": (
        "Inspect the job, and scrap it if it is bad. Then run `shopfloor resume`. To prevent this"
        " alarm, set `confirm_ms` above the PLC's scan time, or use version 2 of the mailbox."
    ),
    "date changed": (
        "Check the times of these orders with `shopfloor orders list`. If an order's times are"
        " wrong, cancel the order, and send it again with a new id. Then run `shopfloor resume` to"
        " end this alarm."
    ),
    "foreign commander": (
        "Stop the other program that sends commands to this PLC. Check that the floor matches"
        " `shopfloor status`. Then run `shopfloor resync {subject}`."
    ),
    "fault": f"Clear the fault at the machine. {_RESOLVE}",
    "in doubt": (
        f"Wait until the machine stands still, and check whether the task was done. {_RESOLVE}"
    ),
    "aborted": f"Look at the machine. {_RESOLVE}",
    "overdue": "Look at the machine. If the machine is stuck, run `shopfloor abort {number}`.",
    "maintenance": (
        "Lock the machine out, and do the maintenance. When nobody is inside the machine any more,"
        " run `shopfloor maintained {subject}`."
    ),
    "misplaced": "No command is sent until the controller and the PLC agree on the position.",
    "outage": "Check that the floor matches `shopfloor status`. Then run `shopfloor resume`.",
    "model error": (
        "Correct the model and restart the service, or remove the cause of the error. Then run"
        " `shopfloor resume`."
    ),
    "replay differs": (
        "Start the version of Shopfloor that wrote the journal, with the same version of your own"
        " code. Stop that version with SIGTERM. Upgrade only after it has stopped."
    ),
    "journal": f"{FREE_SPACE} {NO_COMMANDS_WITHOUT_JOURNAL}",
    "broker": (
        "Check the broker, and `[mqtt]` in the config. The cell continues to run. Orders that end"
        " meanwhile are published when the link is back."
    ),
    "restored": (
        "Compare `shopfloor status` and `shopfloor orders list` with the floor. Cancel the orders"
        " that are already made, and use `shopfloor scrap` for their started jobs. Send the"
        " missing orders that are not made yet. If a PLC has worked since the backup, run"
        " `shopfloor resync DEVICE`, and resolve its task. Then run `shopfloor resume`."
    ),
    "console": (
        "Check the network, and `listen` under `[http]` in the config. The cell continues to run."
        " The console starts as soon as its address can be used."
    ),
    "worker": (
        "Read the cause in the log. The cell continues to run, and the controller starts a new"
        " worker process."
    ),
    "snapshot": (
        "Change the model so that its run holds only plain data. Until then, each restart has more"
        " steps to replay, and takes longer."
    ),
    "deadlock": (
        "Scrap one of the waiting jobs, add the orders that a batch still needs, or change the"
        " policy."
    ),
}

log = structlog.get_logger()


@dataclass(slots=True)
class Alarm:
    """One alarm, as a row of the journal's table `alarms`. Times named `_at` are Unix time."""

    id: int
    kind: str
    subject: str  # a device, a machine, "task 12", or "cell"
    text: str
    remedy: str
    raised_at: float
    acknowledged_at: float | None = None
    acknowledged_by: str | None = None
    cleared_at: float | None = None
    ended: float | None = None  # the model time at which it left the list

    @property
    def state(self) -> str:
        """Return the alarm's state in the terms of ISA-18.2."""
        if self.ended is not None:
            return "normal"
        if self.cleared_at is not None:
            return "cleared"
        return "unacknowledged" if self.acknowledged_at is None else "acknowledged"

    def data(self) -> dict[str, Any]:
        """Return the alarm as JSON data."""
        return asdict(self) | {"state": self.state}


class Alarms:
    """The list of alarms, by kind and subject. Each change is journalled."""

    def __init__(self, history: History, rows: list[tuple[Any, ...]], last_id: int) -> None:
        self._history = history
        self._last_id = last_id
        self.listed = {(row[1], row[2]): Alarm(*row) for row in rows}

    def active(self, kind: str, subject: str) -> bool:
        """Return whether this alarm is raised, and has not cleared."""
        alarm = self.listed.get((kind, subject))
        return alarm is not None and alarm.cleared_at is None

    def set(self, kind: str, subject: str, text: str | None, remedy: str | None = None) -> None:
        """Raise the alarm with this `text`, unless it is active. If `text` is None, clear it.

        A `remedy` replaces the usual one for this kind.
        """
        if self.active(kind, subject) == (text is not None):
            return
        now_s = self._history.clock.clock.wall_s()
        previous = self.listed.get((kind, subject))
        if text is None:
            assert previous
            previous.cleared_at = now_s
            log.info("alarm cleared", alarm=previous.id, kind=kind, subject=subject)
            self._record(previous, ended=previous.acknowledged_at is not None)
            return
        if previous:  # it cleared unacknowledged, and the new alarm replaces it
            self._record(previous, ended=True)
        self._last_id += 1
        self._history.journal.put("alarm", self._last_id)
        remedy = remedy or REMEDIES[kind].format(subject=subject, number=subject.split()[-1])
        text = storable(text)
        alarm = self.listed[kind, subject] = Alarm(
            self._last_id, kind, subject, text, remedy, now_s
        )
        log.warning("alarm", alarm=alarm.id, kind=kind, subject=subject, text=text, remedy=remedy)
        self._record(alarm)
        unseen = [other for other in self.listed.values() if other.cleared_at is not None]
        for oldest in unseen[:-UNSEEN_LISTED]:
            self._record(oldest, ended=True)

    def acknowledge(self, number: int | None, who: str) -> None:
        """Mark one alarm as seen by `who`, or all alarms if `number` is None."""
        chosen = [alarm for alarm in self.listed.values() if number in (None, alarm.id)]
        if number is not None and not chosen:
            raise Refused(
                f"Alarm {number} is not listed. `shopfloor status` shows the listed alarms."
            )
        for alarm in chosen:
            if alarm.acknowledged_at is None:
                alarm.acknowledged_at = self._history.clock.clock.wall_s()
                alarm.acknowledged_by = who
                self._record(alarm, ended=alarm.cleared_at is not None)

    def settle(self, kind: str, subject: str, who: str) -> None:
        """Clear and acknowledge an alarm, because the operator `who` has removed its cause."""
        self.set(kind, subject, None)
        if alarm := self.listed.get((kind, subject)):
            self.acknowledge(alarm.id, who)

    def _record(self, alarm: Alarm, ended: bool = False) -> None:
        if ended:
            alarm.ended = self._history.clock.now()
            del self.listed[alarm.kind, alarm.subject]
        sql = "INSERT OR REPLACE INTO alarms VALUES (?,?,?,?,?,?,?,?,?,?)"
        self._history.journal.add(sql, astuple(alarm))
        self._history.announce("alarm", alarm.data())
