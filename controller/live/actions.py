"""The actions that an operator can request. Each one is declared here, and only here.

Everything else follows from a declaration:

- the command, in `shopfloor/cli/operate.py`;
- the check of a request's arguments, in `validation.py`;
- the route `POST /api/acts/NAME` and the console's form, in `shopfloor/web/routes/acts.py`.

To add an action, declare it in `ACTIONS` and write one handler. If the action concerns the
controller, its handler is the method `do_NAME` in `handlers.py`. An action without such a method
goes to the model: a plant has its handlers in `models/floor/actions.py`.

`shopfloor --help` reads this module, so it must import nothing that is slow to load.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

Role = Literal["viewer", "operator", "engineer"]  # the lowest first


class Argument(NamedTuple):
    """One argument of an action. `name` is its key in a request's JSON body.

    On the command line, a required `bool` is the word `on` or `off`, and an optional `bool` is a
    flag. An optional reason is the option `--reason`, and an argument with `option` is that option.
    Every other argument is positional. A `dict` has numbers by name.
    """

    name: str
    kind: type[int | str | bool | dict[str, float]]
    help: str
    metavar: str = ""  # its name in `--help`, if that is not `name` in capitals
    required: bool = True  # an optional `bool` defaults to False, and any other kind to None
    choices: tuple[str, ...] = ()  # of a `str`
    minimum: int = 1  # of an `int`
    maximum: int = 2**63 - 1
    option: str = ""  # such as "--serial"
    reasons: str = ""  # the list of the config's `[reasons]` that has its choices
    reasons_from: str = ""  # or else the argument whose value names that list

    @property
    def is_reason(self) -> bool:
        """Return whether its choices are a list of reasons. See `reasons.py`."""
        return bool(self.reasons or self.reasons_from)


class OperatorAction(NamedTuple):
    """The declaration of one action. Its name is stored in journals, so it must never change."""

    name: str
    summary: str  # for the list of commands: a phrase that starts with a verb
    # What the command prints on success: a template, or a function, of the arguments.
    confirmation: str | Callable[[dict[str, Any]], str]
    arguments: tuple[Argument, ...] = ()
    details: str = ""  # sentences that follow the summary in the help, the API and the console
    warning: str = ""  # the console shows it before the operator confirms
    asks_first: bool = True  # whether a button of the console opens a dialog before it sends
    # Only for an action that stops work. If it cannot be journalled, the next start is held.
    works_on_full_disk: bool = False
    parent_command: str = ""  # "orders" makes the command `shopfloor orders NAME`
    role: Role = "operator"  # the least role of an account that may request the action

    @property
    def description(self) -> str:
        """Return the summary as a sentence, followed by the details."""
        return f"{self.summary[0].upper()}{self.summary[1:]}. {self.details}".strip()

    def confirm(self, args: dict[str, Any]) -> str:
        """Return the text that tells the operator that the action was carried out."""
        text = self.confirmation
        return text(args) if callable(text) else text.format(**args)


def reason_argument(reasons: str = "", *, reasons_from: str = "") -> Argument:
    """Return the optional argument `reason`, with the list that it names or that it looks up."""
    text = "a reason from the config's [reasons]; it can also be given later"
    return Argument("reason", str, text, required=False, reasons=reasons, reasons_from=reasons_from)


_VALUES = Argument(
    "values",
    dict,
    "the step's measured values, each as NAME=NUMBER",
    "NAME=NUMBER",
    required=False,
    option="--value",
)
_TASK = Argument("task", int, "the task's number in `shopfloor status`")
_ALARM = Argument("alarm", int, "the alarm's number in `shopfloor status`")
_ORDER = Argument("order", str, "the order's id", "ID")
_DEVICE = Argument(
    "resource", str, "a device such as mill, or one machine such as mill.2", "DEVICE"
)
_VEHICLE = Argument("vehicle", str, "the vehicle's name, such as vehicle.1")
_EDGE = (
    Argument("from", str, "the node at one end of the edge"),
    Argument("to", str, "the node at the other end"),
)
_MAY_MOVE = "Machines and vehicles may move at once."
_FINAL = "This cannot be undone."

_DECLARED = (
    OperatorAction(
        "hold",
        summary="stop sending new commands",
        details="Running tasks finish.",
        arguments=(reason_argument("downtime"),),
        confirmation="The cell is held. Running tasks finish, and no new command is sent.",
        asks_first=False,
        works_on_full_disk=True,
    ),
    OperatorAction(
        "resume",
        summary="end a hold or a drain",
        arguments=(
            Argument("draining", bool, "end the hold, but continue the drain", required=False),
        ),
        confirmation="The cell has resumed.",
        warning=_MAY_MOVE,
    ),
    OperatorAction(
        "drain",
        summary="finish the jobs that have started, and start no new job",
        confirmation="The cell is draining. Started jobs finish, and no new job starts.",
    ),
    OperatorAction(
        "abort",
        summary="withdraw a task, or stop it while it runs",
        details="The task then waits until an operator resolves it.",
        arguments=(_TASK,),
        confirmation="Task {task} is being stopped. When it has stopped, use `shopfloor resolve`.",
        works_on_full_disk=True,
    ),
    OperatorAction(
        "resolve",
        summary="retry a stopped task, mark it as done, or scrap its job",
        arguments=(
            _TASK,
            Argument(
                "how",
                str,
                "retry sends the command again, so look at the machine first",
                choices=("retry", "done", "scrap"),
            ),
            reason_argument(reasons_from="how"),
            _VALUES,
        ),
        confirmation="Task {task} is resolved: {how}.",
        warning=_MAY_MOVE,
    ),
    OperatorAction(
        "confirm",
        summary="report the end of a manual task",
        details="The result is done, scrap or rework. A task can be confirmed only once.",
        arguments=(
            _TASK,
            Argument(
                "result",
                str,
                "how the task ended (default: done)",
                required=False,
                choices=("done", "scrap", "rework"),
            ),
            reason_argument(reasons_from="result"),
            Argument(
                "serial",
                str,
                "the serial on the part, which must be that of the task's job",
                required=False,
                option="--serial",
            ),
            _VALUES,
            Argument(
                "pieces",
                int,
                "how many pieces of a lot are done (default: 1)",
                "N",
                required=False,
                maximum=1_000_000,
                option="--pieces",
            ),
        ),
        confirmation=lambda args: f"Task {args['task']} is confirmed: {args['result'] or 'done'}.",
        warning=_MAY_MOVE,
    ),
    OperatorAction(
        "scrap",
        summary="report that a job was taken off the floor",
        details="A new job is made in its place.",
        arguments=(
            Argument("job", int, "the job's number in `shopfloor status`"),
            reason_argument("scrap"),
        ),
        confirmation="Job {job} is scrapped.",
        warning=_FINAL,
    ),
    OperatorAction(
        "scrap-pieces",
        summary="report that some pieces of a lot were taken off the floor",
        details="They are replaced when the lot has ended.",
        arguments=(
            Argument("job", int, "the job's number in `shopfloor status`"),
            Argument("pieces", int, "the number of pieces", maximum=1_000_000),
            reason_argument("scrap"),
        ),
        confirmation="The scrap is recorded: {pieces} of the pieces of job {job}.",
        warning=_FINAL,
    ),
    OperatorAction(
        "rework",
        summary="order the rework of a finished piece or lot",
        details="It keeps its serial, and passes the given step and all later steps again.",
        arguments=(
            Argument("serial", str, "the serial of the piece or the lot"),
            Argument("step", int, "the first step to repeat, from 1", maximum=65_535),
            Argument(
                "pieces",
                int,
                "how many pieces of a lot need the rework (default: all)",
                "N",
                required=False,
                maximum=1_000_000,
                option="--pieces",
            ),
            reason_argument("rework"),
        ),
        confirmation="The rework of {serial} is ordered, from step {step}.",
        warning=(
            "First put the piece where it would be before that step. If that is inside a machine"
            f" that a vehicle loads, put it where new jobs start. {_MAY_MOVE}"
        ),
    ),
    OperatorAction(
        "set-reason",
        summary="give or correct the reason for scrap, rework or downtime",
        arguments=(
            Argument(
                "kind", str, "what the reason is for", choices=("scrap", "rework", "downtime")
            ),
            Argument("id", str, "an id from `shopfloor reasons`, or the number of a job"),
            Argument("reason", str, "a reason from the config's [reasons]", reasons_from="kind"),
        ),
        confirmation="The reason is recorded for {kind} {id}.",
    ),
    OperatorAction(
        "receive",
        summary="report a delivery of raw material",
        arguments=(
            Argument("part", str, "a raw material that has a [supply] section"),
            Argument("quantity", int, "the number of units delivered", maximum=100_000),
            Argument(
                "lot",
                str,
                "the material's lot, such as its heat number",
                required=False,
                option="--lot",
            ),
        ),
        confirmation="The delivery is recorded: {quantity} of {part}.",
        warning=_MAY_MOVE,
    ),
    OperatorAction(
        "cancel",
        summary="start no more jobs for an order",
        details="Jobs that have started are finished, and go into stock.",
        arguments=(_ORDER,),
        confirmation="Order {order} is cancelled.",
        warning=_FINAL,
        parent_command="orders",
    ),
    OperatorAction(
        "prioritize",
        summary="change an order's priority",
        details="A higher priority goes first.",
        arguments=(
            _ORDER,
            Argument(
                "priority", int, "a higher number goes first", "N", minimum=-(10**9), maximum=10**9
            ),
        ),
        confirmation="Order {order} has priority {priority}.",
        parent_command="orders",
    ),
    OperatorAction(
        "service",
        summary="take a machine or a vehicle out of service, or put it back",
        arguments=(
            Argument("resource", str, "a machine or a vehicle, such as mill.2 or vehicle.1"),
            Argument("on", bool, "whether the machine or the vehicle is in service"),
            reason_argument("downtime"),
        ),
        confirmation=lambda args: (
            f"{args['resource']} is {'in' if args['on'] else 'out of'} service."
        ),
        warning=_MAY_MOVE,
    ),
    OperatorAction(
        "maintained",
        summary="report that a machine's planned maintenance is done",
        details="The machine then gets work again, unless another maintenance is due.",
        arguments=(Argument("resource", str, "a machine, such as mill.2", "MACHINE"),),
        confirmation="The maintenance of {resource} is recorded as done.",
        warning="Make sure that nobody is inside the machine. It may move at once.",
    ),
    OperatorAction(
        "locate",
        summary="report where a vehicle is",
        arguments=(
            _VEHICLE,
            Argument(
                "at", str, "a node, a segment, a station, or off if it is taken away", "PLACE"
            ),
        ),
        confirmation="The position of {vehicle} is recorded: {at}.",
        warning=_MAY_MOVE,
        role="engineer",
    ),
    OperatorAction(
        "send",
        summary="drive a vehicle to a node of the layout",
        details="A vehicle with a job on board delivers that job first.",
        arguments=(
            _VEHICLE,
            Argument("to", str, "a node or a station", "PLACE"),
            Argument("stay", bool, "take the vehicle out of service there", required=False),
        ),
        confirmation=lambda args: (
            f"{args['vehicle']} is sent to {args['to']}."
            + (" It goes out of service there." if args.get("stay") else "")
        ),
        warning=_MAY_MOVE,
    ),
    OperatorAction(
        "stop-vehicle",
        summary="abort a vehicle's present task, and take the vehicle out of service",
        details="This is not a safety function.",
        arguments=(_VEHICLE,),
        confirmation=(
            "{vehicle} is being stopped, and is out of service. To continue, resolve its task if"
            " it has one, and run `shopfloor service {vehicle} on`."
        ),
        works_on_full_disk=True,
    ),
    OperatorAction(
        "close-edge",
        summary="close an edge of the layout, in both directions",
        details="A vehicle to which the edge is released already still drives along it.",
        arguments=_EDGE,
        confirmation=(
            "The edge between {from} and {to} is closed. A vehicle to which it is released already"
            " still drives along it."
        ),
        warning="Vehicles may take other ways at once. A closed edge does not protect people.",
    ),
    OperatorAction(
        "open-edge",
        summary="open a closed edge of the layout",
        arguments=_EDGE,
        confirmation="The edge between {from} and {to} is open.",
        warning=_MAY_MOVE,
    ),
    OperatorAction(
        "resync",
        summary="accept a PLC's present address and state",
        details="If the PLC had a task, that task is then in doubt.",
        arguments=(_DEVICE,),
        confirmation="{resource} is being resynchronized.",
        warning=_MAY_MOVE,
        role="engineer",
    ),
    OperatorAction(
        "abandon",
        summary="report that a PLC will not answer again",
        details="Its task is then in doubt, and its machine is out of service.",
        arguments=(_DEVICE,),
        confirmation=(
            "{resource} is abandoned, and gets no work. If it had a task, that task is in doubt."
        ),
        warning="Switch the machine off first: its PLC may still be running the task.",
        role="engineer",
    ),
    OperatorAction(
        "acknowledge",
        summary="mark one alarm, or all alarms, as seen",
        arguments=(
            Argument("alarm", int, "the alarm's number (default: all alarms)", required=False),
        ),
        confirmation=lambda args: (
            f"Alarm {args['alarm']} is acknowledged."
            if args["alarm"]
            else "All alarms are acknowledged."
        ),
        asks_first=False,
    ),
    OperatorAction(
        "shelve",
        summary="hide an alarm and its repetitions for a limited time",
        details="The alarm returns automatically. Its machine and the hold do not change.",
        arguments=(
            _ALARM,
            Argument("minutes", int, "the time until the alarm returns", maximum=7 * 24 * 60),
            Argument("reason", str, "why the alarm is shelved"),
        ),
        confirmation="Alarm {alarm} is shelved for {minutes} min.",
    ),
    OperatorAction(
        "unshelve",
        summary="show a shelved alarm again",
        arguments=(_ALARM,),
        confirmation="Alarm {alarm} is no longer shelved.",
        asks_first=False,
    ),
)

ACTIONS = {action.name: action for action in _DECLARED}
