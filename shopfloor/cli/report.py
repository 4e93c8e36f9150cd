"""`shopfloor report` and `shopfloor export`: write the journal's history as HTML or CSV."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from controller.errors import BadInput
from shopfloor.cli import cell_options, options
from shopfloor.common.text import counted, plain, say
from shopfloor.reports.export import TABLES, Export
from shopfloor.reports.journal_report import journal_report
from shopfloor.reports.saving import check_target, save


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command, and add its arguments."""
    cell_options.add_journal(parser)
    cell_options.add_period(parser)
    if parser.get_default("command") == "report":
        parser.description = (
            "Write one HTML page about a period of the journal: the key measures, the bottleneck, a"
            " Gantt chart, the orders and the alarms. The controller may be running."
        )
        options.add_output(parser, "FILE.html", "the page to write", default="report.html")
        return
    parser.description = (
        "Write each of the journal's history tables as a CSV file for a spreadsheet. No existing"
        " file is overwritten. The controller may be running."
    )
    options.add_output(parser, "FOLDER", "the folder for the files", default="history")
    add = parser.add_argument
    text = "export only this table; the option can be repeated (default: all tables)"
    add("--table", action="append", choices=TABLES, help=text)
    text = "the decimal mark; with comma, semicolons separate the columns (default: point)"
    add("--decimal", choices=("point", "comma"), default="point", help=text)


def run(args: Namespace) -> dict[str, Any]:
    """Write the report or the CSV files, and return their names."""
    cell = cell_options.locate_journal(args)
    period = {"start": args.start, "end": args.end}
    if args.command == "export":
        return _export(args, cell.folder, period)
    check_target(args.output)
    dry_run = cell.mode == "dry-run"
    save(args.output, [journal_report(cell.folder, cell.build, dry_run=dry_run, **period)])
    return {"file": args.output}


def _export(args: Namespace, journal: Path, period: dict[str, Any]) -> dict[str, Any]:
    folder = Path(args.output)
    exports = {
        folder / f"{table}.csv": Export(journal, table, decimal=args.decimal, **period)
        for table in args.table or TABLES
    }
    for path in exports:  # orders.csv could be the user's own order file
        if os.path.lexists(path):
            raise BadInput(
                f"{path}: The file exists already, and was not changed. Name a new folder."
            )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(
            f"{folder}: The folder cannot be created ({error.strerror}). Name another folder."
        ) from None
    for path, export in exports.items():
        save(path, export)
    return {"files": {str(path): export.rows for path, export in exports.items()}}


def show(result: dict[str, Any]) -> None:
    """Print the name of each file that was written."""
    if "file" in result:
        say(f"Wrote {plain(result['file'])}.")
    for path, rows in result.get("files", {}).items():
        say(f"Wrote {plain(path)} ({counted(rows, 'row')}).")
