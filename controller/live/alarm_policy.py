"""Gives an alarm its title, its priority and its remedy, from its kind and from the config."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from controller.live.alarm_kinds import (
    ADVICE,
    BROKER_DOWN,
    CHECK_BROKER,
    FAULT_WITH_CODE,
    KINDS,
    REMEDIES,
    Priority,
)

# These also fit the texts of release 0.1.0, whose journals have no machine and no fault code.
_MACHINE_OF_TASK = re.compile(r".+? on (.+?\.\d+) ")
_CODE = re.compile(r"(?:ended with fault code|shows fault) (\d{1,5})\b")


class Origin(NamedTuple):
    """The machine or device that an alarm is about, and the fault code that it gave, if any."""

    resource: str
    code: int | None = None


def origin_in(kind: str, subject: str, text: str) -> Origin:
    """Return the origin that an alarm's subject and text give."""
    machine = _MACHINE_OF_TASK.match(text) if subject.startswith("task ") else None
    code = _CODE.search(text) if kind in ("fault", "not ready") else None
    return Origin(machine[1] if machine else subject, (int(code[1]) or None) if code else None)


class FaultText(NamedTuple):
    """What the config says about one fault code."""

    text: str
    priority: Priority | None = None
    remedy: str | None = None


@dataclass(frozen=True, slots=True)
class AlarmPolicy:
    """The config's settings for alarms."""

    priorities: Mapping[str, Priority] = field(default_factory=dict)  # by kind
    faults: Mapping[str, Mapping[int, FaultText]] = field(default_factory=dict)  # by device
    max_shelve_minutes: int = 480

    def title(self, kind: str, origin: Origin, remedy: str = "") -> str:
        """Return the machine and what has happened, as in "cnc.2: The door is open"."""
        if fault := self._fault(origin):
            return f"{origin.resource}: {fault.text}"
        return _title_template(kind, origin, remedy).format(**origin._asdict())

    def priority(self, kind: str, origin: Origin) -> Priority:
        """Return the priority of the fault code, or else that of the kind."""
        fault = self._fault(origin)
        usual = KINDS[kind].priority if kind in KINDS else "medium"
        return (fault.priority if fault else None) or self.priorities.get(kind, usual)

    def remedy(self, kind: str, subject: str, origin: Origin) -> str:
        """Return what the operator should do."""
        fault, values = self._fault(origin), _values(subject)
        if not (fault and fault.remedy):
            return REMEDIES[kind].format(**values)
        return ADVICE.format(advice=fault.remedy, **values) if kind == "fault" else fault.remedy

    def _fault(self, origin: Origin) -> FaultText | None:
        return self.faults.get(origin.resource.rpartition(".")[0], {}).get(origin.code or 0)


def templates(kind: str, subject: str, origin: Origin, title: str, remedy: str) -> dict[str, Any]:
    """Return the templates of a title and a remedy, with their values, for a translation.

    A template is None if the text comes from the config.
    """
    values = origin._asdict() | _values(subject)
    after_advice = ADVICE.format(advice="", **values)
    if kind == "fault":
        values["advice"] = remedy.removesuffix(after_advice)

    def fitting(text: str, *choices: str) -> str | None:
        return next((each for each in choices if each.format(**values) == text), None)

    usual = fitting(remedy, REMEDIES.get(kind, ""), ADVICE if kind == "fault" else "")
    return {
        "title": fitting(title, _title_template(kind, origin, remedy)),
        "remedy": usual or (None if origin.code else remedy or None),  # a fixed text has no values
        "values": values,
    }


def _title_template(kind: str, origin: Origin, remedy: str) -> str:
    if remedy == CHECK_BROKER:
        return BROKER_DOWN
    if kind == "fault" and origin.code:
        return FAULT_WITH_CODE
    return KINDS[kind].title if kind in KINDS else "{resource}: Alarm"  # from a later release


def _values(subject: str) -> dict[str, str]:
    return {"subject": subject, "number": subject.rpartition(" ")[2]}
