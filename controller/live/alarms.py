"""Alarms, with the core states of ISA-18.2.

                 raised            acknowledged          cleared
    (not listed) ------> unacknowledged ------> acknowledged ------> (not listed)
                              |  cleared               acknowledged
                              +---------> cleared --------------------> (not listed)

A condition raises one alarm, however often it is seen. `alarm_kinds.py` has the kinds.

A shelved alarm stays listed and active, so no decision of the controller changes. It is only left
out of `shown`. It leaves the list as soon as it clears, and is unacknowledged when its shelf ends.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import structlog

from controller.errors import Refused
from controller.live.alarm_kinds import KINDS, Priority
from controller.live.alarm_policy import AlarmPolicy, Origin, origin_in, templates
from controller.live.history import History, storable
from controller.live.shelves import MOST_SHELVES, Shelf, Shelves

UNSEEN_LISTED = 200  # cleared but unacknowledged alarms; older ones are only in the history
_SHELF_KEYS = "title", "priority", "kind", "subject", "resource", "who", "reason", "shelved_at"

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
    # A row of release 0.1.0 lacks the other fields, until `describe` fills them in.
    title: str = ""
    priority: Priority = "medium"
    resource: str = ""  # the machine of a task, and otherwise the subject
    code: int | None = None
    shelved_by: str | None = None  # who last shelved it, even if that shelf has ended
    shelved_reason: str | None = None

    def describe(self, policy: AlarmPolicy, origin: Origin | None = None) -> None:
        """Set the title, the priority and the origin. By default, the text gives the origin."""
        self.resource, self.code = origin = origin or origin_in(self.kind, self.subject, self.text)
        self.title = policy.title(self.kind, origin, self.remedy)
        self.priority = policy.priority(self.kind, origin)

    @property
    def state(self) -> str:
        """Return the alarm's state in the terms of ISA-18.2."""
        if self.ended is not None:
            return "normal"
        if self.cleared_at is not None:
            return "cleared"
        return "unacknowledged" if self.acknowledged_at is None else "acknowledged"

    @property
    def may_be_shelved(self) -> bool:
        """Return whether the alarm's kind and its priority allow an operator to shelve it."""
        return self.kind in KINDS and KINDS[self.kind].shelvable and self.priority != "high"

    def data(self) -> dict[str, Any]:
        """Return the alarm as JSON data."""
        origin = Origin(self.resource, self.code)
        return {name: getattr(self, name) for name in COLUMNS} | {
            "state": self.state,
            "shelvable": self.may_be_shelved,
            "templates": templates(self.kind, self.subject, origin, self.title, self.remedy),
        }

    def log_fields(self) -> dict[str, Any]:
        """Return what a line of the log says about the alarm."""
        names = "title", "priority", "kind", "subject", "text", "remedy"
        return {"alarm": self.id} | {name: getattr(self, name) for name in names}


COLUMNS = tuple(each.name for each in fields(Alarm))
_STORE = (
    f"INSERT OR REPLACE INTO alarms ({', '.join(COLUMNS)}) VALUES ({','.join('?' * len(COLUMNS))})"
)


class Alarms:
    """The list of alarms, by kind and subject. Each change is journalled."""

    def __init__(
        self,
        history: History,
        rows: list[tuple[Any, ...]],
        meta: Mapping[str, Any],
        policy: AlarmPolicy,
    ) -> None:
        self._history, self._clock, self._policy = history, history.clock.clock, policy
        self._last_id: int = meta.get("alarm", 0)
        self.listed = {(row[1], row[2]): Alarm(*row[: len(COLUMNS)]) for row in rows}
        self._shelves = Shelves(history.journal, self._clock, meta.get("shelves", []))
        for alarm in self.listed.values():  # the config may have changed, or the release
            before = alarm.title, alarm.priority
            alarm.describe(policy, Origin(alarm.resource, alarm.code) if alarm.title else None)
            if (alarm.title, alarm.priority) != before:
                self._store(alarm)
        self.end_due_shelves()

    def active(self, kind: str, subject: str) -> bool:
        """Return whether this alarm is raised, and has not cleared. It may be shelved."""
        alarm = self.listed.get((kind, subject))
        return alarm is not None and alarm.cleared_at is None

    def shown(self) -> list[Alarm]:
        """Return the listed alarms that are not shelved."""
        return [alarm for alarm in self.listed.values() if not self._shelf_of(alarm)]

    def set(
        self,
        kind: str,
        subject: str,
        text: str | None,
        remedy: str | None = None,
        origin: Origin | None = None,
    ) -> None:
        """Raise the alarm with this `text`, unless it is active. If `text` is None, clear it.

        A `remedy` replaces the usual one for this kind. Another fault code is another alarm.
        """
        previous = self.listed.get((kind, subject))
        if text is not None:
            origin = origin or origin_in(kind, subject, text)
        if previous and previous.cleared_at is None:
            if text is not None and origin and origin.code == previous.code:
                return
            self._clear(previous)
        if text is not None and origin:
            remedy = remedy or self._policy.remedy(kind, subject, origin)
            self._raise(kind, subject, storable(text), remedy, origin)

    def set_cause(
        self, kind: str, subject: str, text: str | None, remedy: str | None = None
    ) -> None:
        """Do what `set` does, and give an alarm that is already active this newer text."""
        self.set(kind, subject, text, remedy)
        if text is not None and (alarm := self.listed[kind, subject]).text != storable(text):
            alarm.text = storable(text)
            log.warning("alarm changed", **alarm.log_fields())
            self._record(alarm)

    def _clear(self, alarm: Alarm) -> None:
        alarm.cleared_at, shelf = self._clock.wall_s(), self._shelf_of(alarm)
        facts = {"title": alarm.title, "kind": alarm.kind, "subject": alarm.subject}
        log.info("alarm cleared", alarm=alarm.id, **facts)
        self._record(alarm, ended=alarm.acknowledged_at is not None or shelf is not None)
        if shelf and alarm.kind == "overdue":  # the task has ended, so the alarm cannot repeat
            self._shelves.remove(shelf)

    def _raise(self, kind: str, subject: str, text: str, remedy: str, origin: Origin) -> None:
        if previous := self.listed.get((kind, subject)):  # it has cleared, and is unacknowledged
            self._record(previous, ended=True)
        self._last_id += 1
        self._history.journal.put("alarm", self._last_id)
        alarm = self.listed[kind, subject] = Alarm(
            self._last_id, kind, subject, text, remedy, self._clock.wall_s()
        )
        alarm.describe(self._policy, origin._replace(resource=storable(origin.resource)))
        if shelf := self._shelf_of(alarm):
            alarm.shelved_by, alarm.shelved_reason = shelf.who, shelf.reason
            log.info("shelved alarm", **alarm.log_fields())
        else:
            log.warning("alarm", **alarm.log_fields())
        self._record(alarm)
        unseen = [other for other in self.listed.values() if other.cleared_at is not None]
        for oldest in unseen[:-UNSEEN_LISTED]:
            self._record(oldest, ended=True)

    def acknowledge(self, number: int | None, who: str) -> None:
        """Mark one alarm as seen by `who`, or all shown alarms if `number` is None."""
        for alarm in self.shown() if number is None else [self._numbered(number)]:
            if alarm.acknowledged_at is None:
                alarm.acknowledged_at = self._clock.wall_s()
                alarm.acknowledged_by = who
                self._record(alarm, ended=alarm.cleared_at is not None)

    def settle(self, kind: str, subject: str, who: str) -> None:
        """Clear and acknowledge an alarm, because the operator `who` has removed its cause."""
        self.set(kind, subject, None)
        if alarm := self.listed.get((kind, subject)):
            self.acknowledge(alarm.id, who)

    def _numbered(self, number: int) -> Alarm:
        for alarm in self.listed.values():
            if alarm.id == number:
                return alarm
        raise Refused(f"Alarm {number} is not listed. `shopfloor status` shows the listed alarms.")

    # Shelving

    def shelve(self, number: int, minutes: int, reason: str, who: str) -> None:
        """Hide an alarm and its repetitions for some minutes."""
        alarm = self._numbered(number)
        self._check_shelving(alarm, minutes, reason)
        alarm.shelved_by, alarm.shelved_reason = storable(who), storable(reason.strip())
        clock = self._clock
        self._shelves.add(
            Shelf(
                number, alarm.kind, alarm.subject, alarm.resource, alarm.code, alarm.title,
                alarm.priority, alarm.shelved_by, alarm.shelved_reason, clock.wall_s(),
                clock.boot_id, clock.boot_s() + 60 * minutes,
            )
        )  # fmt: skip
        self._record(alarm, ended=alarm.cleared_at is not None)

    def _check_shelving(self, alarm: Alarm, minutes: int, reason: str) -> None:
        if not alarm.may_be_shelved:
            cause = (
                "its priority is high"
                if alarm.priority == "high"
                else "the controller waits for an operator's decision"
            )
            raise Refused(
                f"Alarm {alarm.id} cannot be shelved, because {cause}. Acknowledge the alarm, and"
                " follow its remedy."
            )
        if minutes > (most := self._policy.max_shelve_minutes):
            raise Refused(
                f"The time is too long. The config's `max_shelve_minutes` allows {most} minutes."
            )
        if not reason.strip():
            raise Refused("The reason is empty. Say why the alarm is shelved.")
        if len(self._shelves.all) >= MOST_SHELVES and not self._shelf_of(alarm):
            raise Refused(f"{MOST_SHELVES} alarms are shelved already. Unshelve one of them first.")

    def unshelve(self, number: int) -> None:
        """End a shelf early. `number` is that of the shelved alarm, or of its repetition."""
        for shelf in self._shelves.all:
            alarm = self._hidden_by(shelf)
            if number in (shelf.alarm, alarm and alarm.id):
                self._end_shelf(shelf)
                return
        raise Refused(
            f"Alarm {number} is not shelved. `shopfloor status` shows the shelved alarms."
        )

    def end_due_shelves(self) -> None:
        """End each shelf whose time is over, or that an edited config no longer allows."""
        for shelf in self._shelves.all:
            priority = self._policy.priority(shelf.kind, Origin(shelf.resource, shelf.code))
            longest_s = 60 * self._policy.max_shelve_minutes + 1  # the clock's sums are rounded
            if priority == "high" or not 0 < self._shelves.left_s(shelf) <= longest_s:
                self._end_shelf(shelf)

    def _end_shelf(self, shelf: Shelf) -> None:
        self._shelves.remove(shelf)
        if alarm := self._hidden_by(shelf):
            alarm.acknowledged_at = alarm.acknowledged_by = None
            log.warning("alarm unshelved", **alarm.log_fields())
            self._record(alarm)

    def shelved(self) -> list[dict[str, Any]]:
        """Return the shelves as JSON data. The shelf that ends first is first."""
        return [
            {
                "alarm": shelf.alarm,
                **{name: getattr(shelf, name) for name in _SHELF_KEYS},
                "until_at": round(self._clock.wall_s() + self._shelves.left_s(shelf)),
                "active": self._hidden_by(shelf) is not None,
                "templates": templates(
                    shelf.kind, shelf.subject, Origin(shelf.resource, shelf.code), shelf.title, ""
                ),
            }
            for shelf in sorted(self._shelves.all, key=self._shelves.left_s)
        ]

    def _shelf_of(self, alarm: Alarm) -> Shelf | None:
        return self._shelves.find(alarm.kind, alarm.subject, alarm.code)

    def _hidden_by(self, shelf: Shelf) -> Alarm | None:
        alarm = self.listed.get((shelf.kind, shelf.subject))
        return alarm if alarm and alarm.code == shelf.code else None

    # The journal

    def _store(self, alarm: Alarm) -> None:
        self._history.journal.add(_STORE, [getattr(alarm, name) for name in COLUMNS])

    def _record(self, alarm: Alarm, ended: bool = False) -> None:
        if ended:
            alarm.ended = self._history.clock.now()
            del self.listed[alarm.kind, alarm.subject]
        self._store(alarm)
        self._history.announce("alarm", alarm.data() | {"shelved": bool(self._shelf_of(alarm))})
