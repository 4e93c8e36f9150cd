"""The command runner: it parses the arguments, runs a command, and prints the result or error."""

import argparse
import io
import os
import select
import sys
import traceback
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from importlib import import_module
from typing import Any, NamedTuple, NoReturn

from controller.errors import BadInput, Deadlock, ShopfloorError, unknown
from shopfloor.cli.output import print_json, stdout_to_stderr
from shopfloor.common import package_names
from shopfloor.common.model_files import explain
from shopfloor.common.text import say

INTERRUPTED = 130  # what a shell reports for SIGINT
PIPE_CLOSED = 141  # and for SIGPIPE
JSON_HELP = "print the result as one JSON object"


class Command(NamedTuple):
    """A command's name, its summary in the list of commands, and the module that implements it."""

    name: str
    help: str
    module: str  # in shopfloor.cli


Groups = Mapping[str, Sequence[Command]]  # by their headings in the help


class Failed(ShopfloorError):
    """An error of a command that still has a result. The result is printed with the error."""

    def __init__(self, message: str, result: dict[str, Any]) -> None:
        super().__init__(message)
        self.result = result


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        cause = message.removeprefix("argument ").removesuffix(".")
        if not message.startswith("argument "):  # an option's name must keep its letter case
            cause = cause[0].upper() + cause[1:]
        raise BadInput(f"{cause}. See `{self.prog} --help`.")


def run_command_line(commands: Groups, argv: list[str] | None) -> int:
    """Run the command that `argv` names, and return its exit code."""
    words = sys.argv[1:] if argv is None else argv
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            return _run_and_report(commands, words)
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes once more as it exits, and would report the closed pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED


def _run_and_report(commands: Groups, words: list[str]) -> int:
    as_json = "--json" in words
    try:
        _run(commands, words, as_json)
    except KeyboardInterrupt:
        return _report("interrupted", {}, INTERRUPTED, as_json)
    except ShopfloorError as error:
        if isinstance(error.__context__, BrokenPipeError) and _is_stdout_closed():
            raise error.__context__ from None  # a print in the user's model found the pipe closed
        return _report(explain(error), _details(error), error.exit_code, as_json)
    except Exception as error:
        if isinstance(error, BrokenPipeError) and _is_stdout_closed():
            raise
        traceback.print_exc()
        message = f"This is a bug in Shopfloor. Please report it: {type(error).__name__}: {error}"
        return _report(message, {}, 1, as_json)
    return 0


def _is_stdout_closed() -> bool:
    """Return whether standard output is closed. Any other broken pipe must be reported."""
    if not hasattr(select, "poll"):
        return True
    poller = select.poll()
    poller.register(1, select.POLLERR | select.POLLHUP)
    return bool(poller.poll(0))


def _run(commands: Groups, words: list[str], as_json: bool) -> None:
    name = next((word for word in words if not word.startswith("-")), None)
    if name is None or {"-h", "--help", "--version"} & set(words[: words.index(name)]):
        _answer_without_command(commands, words, as_json)
        return
    module, parser = load_command(commands, name)
    at = words.index(name)
    args = parser.parse_args(words[:at] + words[at + 1 :])
    from models.files.warning import warnings_to

    printing_warnings = warnings_to(lambda text: say(f"warning: {text}", file=sys.stderr))
    try:
        with printing_warnings, stdout_to_stderr() if as_json else nullcontext():
            result = module.run(args)
    except Failed as failure:
        if not as_json:
            module.show(failure.result)
        raise
    (print_json if as_json else module.show)(result)


def load_command(commands: Groups, name: str) -> tuple[Any, argparse.ArgumentParser]:
    """Import a command's module, and return it with the command's parser.

    The parser's description is the command's summary, unless `add_arguments` sets a longer one.
    """
    by_name = {command.name: command for group in commands.values() for command in group}
    if name not in by_name:
        raise BadInput(unknown("command", name, by_name))
    try:
        package_names.require_ours(*package_names.PRIVATE)
    except ImportError as error:
        raise BadInput(str(error)) from None
    command = by_name[name]
    module = import_module(f"shopfloor.cli.{command.module}")
    parser = _Parser(f"shopfloor {name}", description=sentence(command.help), allow_abbrev=False)
    parser.set_defaults(command=name)
    module.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help=JSON_HELP)
    return module, parser


def sentence(text: str) -> str:
    """Return a phrase as a sentence, with a capital letter and a full stop."""
    return f"{text[0].upper()}{text[1:]}."


def _answer_without_command(commands: Groups, words: list[str], as_json: bool) -> None:
    width = max(len(command.name) for group in commands.values() for command in group)
    listing = "".join(
        f"\n{heading}:\n" + "".join(f"  {entry.name:{width}}  {entry.help}\n" for entry in group)
        for heading, group in commands.items()
    )
    parser = _Parser(
        "shopfloor",
        usage="shopfloor COMMAND [options]",
        description="Simulate a manufacturing cell, dry-run it, and control its PLCs.\n" + listing,
        epilog="`shopfloor COMMAND --help` lists a command's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    if not parser.parse_known_args(words)[0].version:
        if not as_json:
            parser.print_help(sys.stderr)
        raise BadInput("Name a command, such as `shopfloor init FOLDER`.")
    from importlib.metadata import version

    if as_json:
        print_json({"version": version("shopfloor")})
    else:
        say(f"shopfloor {version('shopfloor')}")


def _details(error: ShopfloorError) -> dict[str, Any]:
    if isinstance(error, Deadlock):
        return {"time": error.time, "waits": error.waits}
    if rows := getattr(error, "rows", None):
        return {"rows": [{"row": row, "error": problem} for row, problem in rows]}
    return error.result if isinstance(error, Failed) else {}


def _report(message: str, details: dict[str, Any], code: int, as_json: bool) -> int:
    say(f"error: {message}", file=sys.stderr)
    if as_json:
        print_json({**details, "error": message})
    return code
