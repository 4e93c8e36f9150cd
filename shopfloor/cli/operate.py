"""The commands for the operators' actions, such as `shopfloor hold`. Each asks a running daemon.

Their arguments and texts come from the declarations in `controller/live/actions.py`.
"""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from controller.errors import BadInput
from controller.live.actions import ACTIONS, Argument, OperatorAction
from shopfloor.cli import cell_options
from shopfloor.cli.options import whole_number
from shopfloor.common.text import plain, say
from shopfloor.daemon import client

Result = dict[str, Any]

_NUMBER = re.compile(r"[-+]?(\d{1,30}(\.\d*)?|\.\d+)([eE][-+]?\d\d?)?", re.ASCII)


def add_arguments(parser: ArgumentParser) -> None:
    """Add the arguments of the action that the command names, and the options to find the cell."""
    action = ACTIONS[parser.get_default("command")]
    add_action_arguments(parser, action)
    cell_options.add_daemon(
        parser, bare=all(_is_flag(each) or _is_option(each) for each in action.arguments)
    )


def run(args: Namespace) -> Result:
    """Ask the daemon to carry out the action that the command names."""
    return perform(args, ACTIONS[args.command])


def show(result: Result) -> None:
    """Print the action's confirmation."""
    if vehicles := ", ".join(result.get("misplaced", ())):
        cause = f"the alarm `misplaced` of {vehicles} still pauses the cell"
        tell(result, f"The hold has ended, but {cause}. See `shopfloor status`.")
        return
    place = f" The piece must be at {result['place']}." if "place" in result else ""
    tell(result, ACTIONS[result["act"]].confirm(result["args"]) + place)


def add_action_arguments(parser: ArgumentParser, action: OperatorAction) -> None:
    """Give the parser the action's description and its declared arguments."""
    parser.description = action.description
    for argument in action.arguments:
        if _is_flag(argument):
            flag = f"--{argument.name.replace('_', '-')}"
            parser.add_argument(flag, action="store_true", help=argument.help)
        elif _is_option(argument):
            option = argument.option or f"--{argument.name}"
            parser.add_argument(option, dest=argument.name, help=argument.help, **_option(argument))
        else:
            parser.add_argument(argument.name, help=argument.help, **_positional(argument))


def perform(args: Namespace, action: OperatorAction) -> Result:
    """Send the action to the daemon, with its arguments from the command line."""
    fields = {argument.name: _value(args, argument) for argument in action.arguments}
    for argument in filter(_is_option, action.arguments):
        if fields[argument.name] is None:  # a daemon of an earlier release does not know the key
            del fields[argument.name]
    return ask(args, action.name, **fields)


def ask(args: Namespace, request: str, /, **fields: object) -> Result:
    """Send one request to the daemon of the chosen cell, and return its answer."""
    return client.ask(
        cell_options.config_path(args), getattr(args, "mode", None), request, **fields
    )


def tell(result: Result, text: str) -> None:
    """Print a text after the cell's name and mode, so that nobody takes control for a dry run."""
    say(plain(f"{result['name']} ({result['mode']}): {text}"))


def _is_flag(argument: Argument) -> bool:
    return argument.kind is bool and not argument.required


def _is_option(argument: Argument) -> bool:
    return bool(argument.option) or (argument.is_reason and not argument.required)


def _option(argument: Argument) -> dict[str, Any]:
    """Return argparse's settings for an option. That of a `dict` is given once for each name."""
    settings: dict[str, Any] = {"metavar": argument.metavar or "TEXT"}
    if argument.kind is dict:
        return settings | {"type": _named_number, "action": "append"}
    return settings | {"type": whole_number(argument.minimum) if argument.kind is int else str}


def _named_number(text: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    if not (name and _NUMBER.fullmatch(number)):
        raise ArgumentTypeError(
            f"{text!r} is not a name with a number. Write it as bore=12.01, with a decimal point."
        )
    return name, float(number)


def _positional(argument: Argument) -> dict[str, Any]:
    """Return argparse's settings for a positional argument. The daemon checks its range."""
    settings: dict[str, Any] = {} if argument.required else {"nargs": "?"}
    if argument.choices or argument.kind is bool:
        return settings | {"choices": argument.choices or ("off", "on")}
    if argument.kind is int:
        settings["type"] = whole_number(argument.minimum) if argument.minimum >= 0 else int
    return settings | {"metavar": argument.metavar or argument.name.upper()}


def _value(args: Namespace, argument: Argument) -> object:
    value = getattr(args, argument.name)
    if argument.kind is dict and value:
        if len(numbers := dict(value)) < len(value):
            raise BadInput(f"{argument.option}: A name is given twice. Give each value once.")
        return numbers
    return value == "on" if argument.kind is bool and argument.required else value
