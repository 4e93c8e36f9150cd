"""The `shopfloor` command.

Each command is a module of this package, imported only when it is used. It has:

- `add_arguments(parser)`;
- `run(args)`, which does the work and gives the result as JSON data, or raises a
  `ShopfloorError`. Under `--json`, whatever it prints goes to standard error;
- `show(result)`, which prints that result for people.

A module that serves several commands tells them apart by `args.command`, and while it adds
arguments by `parser.get_default("command")`.
"""

from shopfloor.cli.frame import Command, run_command_line

COMMANDS = (
    Command("init", "write a plant, a config and orders to start from", "init"),
    Command("check", "validate a plant, a config or a block model; opens no link", "check"),
    Command("simulate", "simulate a plant or a block model, and measure it", "simulate"),
)


def main(argv: list[str] | None = None) -> int:
    """Carry out a command line, and give its exit code."""
    return run_command_line(COMMANDS, argv)
