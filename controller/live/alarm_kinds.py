"""The kinds of alarm: the title, the priority and the remedy of each, and which may be shelved.

Titles and remedies are templates, so that the console can translate them. Journals store the names
of the kinds, so a name must never change.
"""

from typing import Literal, NamedTuple, get_args

from controller.journal.disk import FREE_SPACE

Priority = Literal["high", "medium", "low"]
PRIORITIES: tuple[Priority, ...] = get_args(Priority)  # the most urgent first


def urgency(cleared_at: float | None, priority: Priority, number: int) -> tuple[bool, int, int]:
    """Return the key that puts the active alarms first, by priority and then by age."""
    return cleared_at is not None, PRIORITIES.index(priority), number


class Kind(NamedTuple):
    """What all alarms of one kind have in common, unless the config says otherwise."""

    title: str  # `{resource}` is the machine or the device
    priority: Priority
    # False if the alarm holds the cell, or if only an operator's decision lets the work continue.
    shelvable: bool = False


FAULT_WITH_CODE = "{resource}: The task ended with fault code {code}"
KINDS = {
    "fault": Kind("{resource}: The task has failed", "medium"),
    "no value": Kind("{resource}: A measured value is missing", "medium"),
    "aborted": Kind("{resource}: The task was aborted", "medium"),
    "in doubt": Kind("{resource}: It is not known whether the task ran", "high"),
    "overdue": Kind("{resource}: The task takes too long", "low", shelvable=True),
    "deadlock": Kind("Cell: The waiting jobs cannot continue", "high"),
    "no way": Kind("{resource}: A trip has no way", "medium", shelvable=True),
    "link down": Kind("{resource}: The PLC does not answer", "medium", shelvable=True),
    "frozen heartbeat": Kind("{resource}: The PLC program does not run", "medium", shelvable=True),
    "not ready": Kind("{resource}: The machine is not ready", "medium", shelvable=True),
    "request refused": Kind("{resource}: The PLC refuses a request", "medium", shelvable=True),
    "vehicle fault": Kind("{resource}: The vehicle cannot work", "medium", shelvable=True),
    "vehicle warning": Kind("{resource}: The vehicle needs attention", "low", shelvable=True),
    "unknown version": Kind("{resource}: The PLC shows no mailbox", "medium", shelvable=True),
    "wrong device": Kind("{resource}: Another device answers", "high"),
    "changed address": Kind("{resource}: The address has changed", "medium"),
    "foreign commander": Kind("{resource}: Another program sends commands", "high"),
    "abandoned": Kind("{resource}: The PLC is abandoned", "low", shelvable=True),
    "outage": Kind("Cell: The controller was interrupted", "high"),
    "late result": Kind("{resource}: A finished task has reported a fault", "high"),
    "late write": Kind("{resource}: An old write has reached the PLC", "high"),
    "misplaced": Kind("{resource}: The position is not as expected", "high"),
    "restored": Kind("Cell: The journal is a restored copy", "high"),
    "journal": Kind("Cell: The journal cannot be written", "high"),
    "model error": Kind("Cell: The model has failed", "high"),
    "replay differs": Kind("Cell: The replay differs from the journal", "high"),
    "maintenance": Kind("{resource}: Maintenance is due", "low"),
    "date changed": Kind("Cell: The computer's date was changed", "medium"),
    "console": Kind("Console: The network address cannot be used", "low", shelvable=True),
    "broker": Kind("MQTT: The link to the broker has a fault", "low", shelvable=True),
    "worker": Kind("{resource}: The process has failed", "low", shelvable=True),
    "snapshot": Kind("Cell: No snapshot can be saved", "low", shelvable=True),
}

NO_COMMANDS_WITHOUT_JOURNAL = "No command is sent until the journal can be written."
RESOLVE = (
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
        "Correct the mailbox address in the config, or load the mailbox program into the PLC."
    ),
    "not ready": (
        "Make the machine ready, or correct its tags in the config. The machine gets no new task"
        " until it is ready."
    ),
    "request refused": (
        "Look up the error code in the device's manual. Check the address in the config, and check"
        " that the device is in a state in which it accepts the request."
    ),
    "vehicle fault": (
        "Remove the cause at the vehicle. Its work then continues automatically. Until then, the"
        " vehicle keeps its nodes, and the other vehicles drive round it where they can."
    ),
    "no way": (
        "Open the closed edge, or move the stopped vehicle that blocks the way. The trip then"
        " continues automatically."
    ),
    "vehicle warning": (
        "Look up the cause in the vehicle's manual. The vehicle still gets work, and this alarm"
        " clears when the cause is gone."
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
    "late write": (
        "Check what the machine has done, and inspect its job. Then run `shopfloor resume`. To"
        " prevent this alarm, raise `settle_ms`, or use the mailbox."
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
    "fault": f"Clear the fault at the machine. {RESOLVE}",
    "in doubt": (
        f"Wait until the machine stands still, and check whether the task was done. {RESOLVE}"
    ),
    "aborted": f"Look at the machine. {RESOLVE}",
    "no value": (
        "Check the gauge. Then run `shopfloor resolve {number} retry` to send the task again. Or"
        " measure the piece by hand, and run `shopfloor resolve {number} done --value NAME=NUMBER`."
    ),
    "overdue": "Look at the machine. If the machine is stuck, run `shopfloor abort {number}`.",
    "maintenance": (
        "Lock the machine out, and do the maintenance. When nobody is inside the machine any more,"
        " run `shopfloor maintained {subject}`."
    ),
    "misplaced": (
        "No command is sent until the controller and the vehicle agree on the position. Machines"
        " and vehicles may then move at once."
    ),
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
# The title and the remedy of `link down` for a driver whose link ends at a broker
BROKER_DOWN = "{resource}: The broker does not answer"
CHECK_BROKER = (
    "Check the MQTT broker, and its address and login in the config. The controller reconnects"
    " automatically, and no command is lost."
)
ADVICE = f"{{advice}} {RESOLVE}"  # the remedy of a fault whose code has a remedy in the config
TEMPLATES = (
    FAULT_WITH_CODE,
    *(kind.title for kind in KINDS.values()),
    ADVICE,
    *REMEDIES.values(),
    BROKER_DOWN,
    CHECK_BROKER,
)
