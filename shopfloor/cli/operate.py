"""The operators' acts: `shopfloor hold`, `resolve` and the rest. Each asks a running daemon."""

from argparse import ArgumentParser, Namespace
from typing import Any

from controller.live.actions import REQUESTS
from shopfloor.cli import which_cell
from shopfloor.cli.options import whole
from shopfloor.common.text import plain, say
from shopfloor.daemon import client

Result = dict[str, Any]

_TASK = "task", {"type": whole(1), "metavar": "TASK", "help": "its number in `shopfloor status`"}
_ARGUMENTS: dict[str, list[tuple[str, dict[str, Any]]]] = {
    "resume": [("--draining", {"action": "store_true", "help": "end a hold, but not a drain"})],
    "abort": [_TASK],
    "resolve": [
        _TASK,
        (
            "how",
            {
                "choices": ("retry", "done", "scrap"),
                "help": "retry sends the command again, so look at the machine first",
            },
        ),
    ],
    "scrap": [
        ("job", {"type": whole(1), "metavar": "JOB", "help": "its number in `shopfloor status`"})
    ],
    "receive": [
        ("part", {"metavar": "PART", "help": "a raw material with a [supply] table"}),
        ("quantity", {"type": whole(1), "metavar": "QUANTITY", "help": "the units delivered"}),
    ],
    "service": [
        ("resource", {"metavar": "RESOURCE", "help": "such as mill.2 or vehicle.1"}),
        ("on", {"choices": ("off", "on"), "help": "off takes it out of service"}),
    ],
    "locate": [
        ("vehicle", {"metavar": "VEHICLE", "help": "such as vehicle.1"}),
        ("at", {"metavar": "PLACE", "help": "a segment, a station, or off"}),
    ],
    "resync": [("resource", {"metavar": "DEVICE", "help": "such as mill, or mill.2"})],
    "abandon": [("resource", {"metavar": "DEVICE", "help": "such as mill, or mill.2"})],
    "acknowledge": [
        (
            "alarm",
            {
                "type": whole(1),
                "metavar": "ALARM",
                "nargs": "?",
                "help": "its number (default: all)",
            },
        )
    ],
}
_DONE = {
    "hold": "held. Running tasks finish, and no new command leaves",
    "resume": "resumed",
    "drain": "draining. Jobs that have begun finish, and no other begins",
    "abort": "task {task} is being stopped. Once it has, `shopfloor resolve` decides on it",
    "resolve": "task {task} is resolved: {how}",
    "scrap": "job {job} is scrapped",
    "receive": "{quantity} of {part} received",
    "service": "{resource} is {service}",
    "locate": "{vehicle} is located: {at}",
    "resync": "{resource} is being resynchronized",
    "abandon": "{resource} is abandoned, and gets no work. A task that it had is in doubt",
    "acknowledge": "acknowledged",
    "cancel": "order {order} is cancelled",
    "prioritize": "order {order} has priority {priority}",
}


def ask(args: Namespace, request: str, /, **fields: object) -> Result:
    return client.ask(which_cell.config(args), getattr(args, "mode", None), request, **fields)


def perform(args: Namespace, act: str) -> Result:
    fields = {name: getattr(args, name) for name in REQUESTS[act].model_fields}
    if "on" in fields:
        fields["on"] = fields["on"] == "on"
    return ask(args, act, **fields)


def add_arguments(parser: ArgumentParser) -> None:
    own = _ARGUMENTS.get(parser.get_default("command"), ())
    for name, settings in own:
        parser.add_argument(name, **settings)
    which_cell.add_daemon(parser, bare=all(name.startswith("-") for name, _ in own))


def run(args: Namespace) -> Result:
    return perform(args, args.command)


def tell(result: Result, text: str) -> None:
    """The mode is always named, so that nobody takes a control run for a dry run."""
    say(plain(f"{result['name']} ({result['mode']}): {text}."))


def show(result: Result) -> None:
    service = "in service" if result["args"].get("on") else "out of service"
    tell(result, _DONE[result["act"]].format(**result["args"], service=service))
