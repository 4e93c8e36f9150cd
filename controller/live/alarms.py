"""Alarms, with the core states of ISA-18.2.

                 raised            acknowledged          cleared
    (not listed) ------> unacknowledged ------> acknowledged ------> (not listed)
                              |  cleared               acknowledged
                              +---------> cleared --------------------> (not listed)

A condition raises one alarm however often it is seen. Each kind names its remedy.
"""

from dataclasses import asdict, astuple, dataclass
from typing import Any

import structlog

from controller.errors import Refused
from controller.live.history import History, storable

UNSEEN_LISTED = 200  # alarms that cleared unacknowledged; older ones stay in the history

_DECIDE = (
    "`shopfloor resolve {number} retry` sends it again, `done` says that you finished it by hand,"
    " and `scrap` that you took the job away"
)
REMEDIES = {
    "link down": "Check the PLC's power and cable, and its address in the config. The link comes"
    " back by itself, and no command is lost. If the PLC has failed for good, use"
    " `shopfloor abandon`.",
    "frozen heartbeat": "Put the PLC in RUN. It gets no new command until its heartbeat changes.",
    "unknown version": "Correct `base` and `unit` in the config, or load the mailbox program.",
    "not ready": "Make the machine ready, or correct its tags. It gets no new task until then.",
    "request refused": "Look up that exception in the device's manual. Check the address in the"
    " config, and that the device is in a state to accept the request.",
    "wrong device": "Check the cables and the config. If this is the right machine, run"
    " `shopfloor resync {subject}`.",
    "changed address": "It gets no work. If the new address is that of the right machine, run"
    " `shopfloor resync {subject}`. If not, correct the config and restart the service.",
    "abandoned": "It gets no work. Once its PLC is replaced, run `shopfloor resync {subject}`. Then"
    " put a machine or a vehicle back with `shopfloor service {subject} on`.",
    "late result": "Look at the job, and scrap it if it is bad. Then run `shopfloor resume`. To"
    " prevent this, set `confirm_ms` above the PLC's scan time, or use version 2 of the mailbox.",
    "date changed": "Check their times with `shopfloor orders list`. Cancel an order whose times"
    " are wrong, and send it again under a new id. `shopfloor resume` ends this alarm.",
    "foreign commander": "Stop whatever else commands this PLC, check that the floor is as"
    " `shopfloor status` says, then run `shopfloor resync {subject}`.",
    "fault": f"Clear the fault at the machine. Then {_DECIDE}.",
    "in doubt": "Wait until the machine stands still, and see whether the task was done."
    f" Then {_DECIDE}.",
    "aborted": f"Look at the machine. Then {_DECIDE}.",
    "overdue": "Look at the machine. If it is stuck, run `shopfloor abort {number}`.",
    "misplaced": "No command leaves until the controller and the PLC agree on where it is.",
    "outage": "Check that the floor is as `shopfloor status` says, then run `shopfloor resume`.",
    "model error": "Correct the model and restart the service, or remove the cause. Then run"
    " `shopfloor resume`.",
    "replay differs": "Start the version of Shopfloor, and of any code of yours, that wrote the"
    " journal. Stop it with SIGTERM, and only then upgrade.",
    "journal": "Free space on the disk. No command leaves until the journal can be written.",
    "broker": "Check the broker, and `[mqtt]` in the config. The cell runs on meanwhile, and the"
    " orders that end are told once the link is back.",
    "restored": "Compare `shopfloor status` and `shopfloor orders list` with the floor. Cancel the"
    " orders that are already made, and `shopfloor scrap` their jobs that have begun. Send the"
    " missing orders that are not made yet. Then run `shopfloor resume`.",
    "console": "Check the network, and `listen` under `[http]` in the config. The cell runs on,"
    " and the console starts as soon as its address can be used.",
    "worker": "Read the cause in the log. The cell runs on, and a new worker process is started.",
    "snapshot": "Keep only plain data in the run. Until then, restarts replay ever more.",
    "deadlock": "Scrap a job that waits, add the orders that a batch lacks, or change the policy.",
}

log = structlog.get_logger()


@dataclass(slots=True)
class Alarm:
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
        if self.ended is not None:
            return "normal"
        if self.cleared_at is not None:
            return "cleared"
        return "unacknowledged" if self.acknowledged_at is None else "acknowledged"

    def data(self) -> dict[str, Any]:
        return asdict(self) | {"state": self.state}


class Alarms:
    def __init__(self, history: History, rows: list[tuple[Any, ...]], last_id: int) -> None:
        self._history = history
        self._last_id = last_id
        self.listed = {(row[1], row[2]): Alarm(*row) for row in rows}

    def active(self, kind: str, subject: str) -> bool:
        alarm = self.listed.get((kind, subject))
        return alarm is not None and alarm.cleared_at is None

    def set(self, kind: str, subject: str, text: str | None, remedy: str | None = None) -> None:
        """With a text, raise the alarm unless it is raised already. With none, clear it.

        A `remedy` replaces the usual one for this kind.
        """
        if self.active(kind, subject) == (text is not None):
            return
        now_s = self._history.clock.clock.wall_s()
        former = self.listed.get((kind, subject))
        if text is None:
            assert former
            former.cleared_at = now_s
            log.info("alarm cleared", alarm=former.id, kind=kind, subject=subject)
            self._record(former, ended=former.acknowledged_at is not None)
            return
        if former:  # it cleared unseen, and the new one takes its place
            self._record(former, ended=True)
        self._last_id += 1
        self._history.journal.put("alarm", self._last_id)
        remedy = remedy or REMEDIES[kind].format(subject=subject, number=subject.split()[-1])
        text = storable(text)
        alarm = self.listed[kind, subject] = Alarm(
            self._last_id, kind, subject, text, remedy, now_s
        )
        log.warning("alarm", alarm=alarm.id, kind=kind, subject=subject, text=text, remedy=remedy)
        self._record(alarm)
        unseen = [it for it in self.listed.values() if it.cleared_at is not None]
        for oldest in unseen[:-UNSEEN_LISTED]:
            self._record(oldest, ended=True)

    def acknowledge(self, number: int | None, who: str) -> None:
        """One alarm, or all."""
        chosen = [alarm for alarm in self.listed.values() if number in (None, alarm.id)]
        if number is not None and not chosen:
            raise Refused(f"alarm {number} is not listed; `shopfloor status` shows those that are")
        for alarm in chosen:
            if alarm.acknowledged_at is None:
                alarm.acknowledged_at = self._history.clock.clock.wall_s()
                alarm.acknowledged_by = who
                self._record(alarm, ended=alarm.cleared_at is not None)

    def settle(self, kind: str, subject: str, who: str) -> None:
        """An operator has dealt with the cause, and so has seen the alarm too."""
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
