"""The `shopfloor` command.

Each command is a module of this package, imported only when it is used. It has:

- `add_arguments(parser)`;
- `run(args)`, which does the work and gives the result as JSON data, or raises a
  `ShopfloorError`. Under `--json`, whatever it prints goes to standard error;
- `show(result)`, which prints that result for people.

A module that serves several commands tells them apart by `args.command`, and while it adds
arguments by `parser.get_default("command")`.
"""

from shopfloor.cli.runner import Command, run_command_line

COMMANDS = {
    "to start": (
        Command("demo", "dry-run the example cell", "demo"),
        Command("init", "write a plant, a config and orders to start from", "init"),
        Command("check", "validate a plant, a config or a block model; opens no link", "check"),
        Command("schema", "print the JSON Schema of a plant or a config, for editors", "schema"),
    ),
    "to study a plant": (
        Command("simulate", "simulate a plant or a block model, and measure it", "simulate"),
        Command("compare", "simulate plants or settings on the same random numbers", "compare"),
        Command("analyze", "study a plant as a fluid, as queues or as a Petri net", "analyze"),
        Command("advise", "find the cause of a symptom, and test changes against it", "advise"),
        Command("sweep", "simulate many settings of a plant, and write a row for each", "sweep"),
        Command("optimize", "find the least inventory for a fill rate", "optimize"),
    ),
    "to run a cell": (
        Command("run", "run a cell: in simulation, as a dry run, or in control", "run"),
        Command("emulate", "serve the emulator alone, for any client", "emulate"),
        Command("probe", "read each device, and say how it answers; writes nothing", "probe"),
    ),
    "to operate a running cell": (
        Command("status", "show a running cell: its alarms, tasks, devices and jobs", "status"),
        Command("orders", "add, list, cancel or prioritize a running cell's orders", "orders"),
        Command("hold", "send no new command; running tasks finish", "operate"),
        Command("resume", "end a hold or a drain", "operate"),
        Command("drain", "finish the jobs that have begun, and begin no other", "operate"),
        Command("abort", "withdraw a task, or stop it as it runs", "operate"),
        Command("resolve", "retry a stopped task, mark it done, or scrap its job", "operate"),
        Command("scrap", "say that a job was taken off the floor", "operate"),
        Command("receive", "say that raw material was delivered", "operate"),
        Command("service", "take a machine or a vehicle out of service, or put it back", "operate"),
        Command("locate", "say where a vehicle is", "operate"),
        Command("resync", "accept a PLC's address and state as they are", "operate"),
        Command("abandon", "say that a PLC will not answer again", "operate"),
        Command("acknowledge", "mark alarms as seen", "operate"),
    ),
    "to use its journal": (
        Command("forecast", "say when the open orders will be done", "forecast"),
        Command("what-if", "try an outage, an order or a rule on today's floor", "forecast"),
        Command("calibrate", "fit the plant's times to what the journal measured", "calibrate"),
        Command("replay", "check that simulation mode gives the journal's commands", "replay"),
        Command("report", "write a page with charts from the journal", "report"),
        Command("export", "write the journal's history as CSV files", "report"),
        Command("backup", "copy the journal, also while its daemon runs", "backup"),
        Command("restore", "put a backup in place of a stopped cell's journal", "restore"),
    ),
}


def main(argv: list[str] | None = None) -> int:
    """Carry out a command line, and give its exit code."""
    return run_command_line(COMMANDS, argv)
