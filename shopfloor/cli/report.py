"""`shopfloor report` and `shopfloor export`."""

import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from functools import partial
from pathlib import Path
from typing import Any

from controller.errors import BadInput
from shopfloor.cli.output import counted, plain, say
from shopfloor.config import build, read_config
from shopfloor.reports.export import TABLES, Export
from shopfloor.reports.journalled import journal_report
from shopfloor.reports.period import Bound, read_bound
from shopfloor.reports.saving import check_target, save
from shopfloor.service.folders import relative_to, state_folder


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("config", metavar="CONFIG", help="its journal is only read, and its daemon may be running")
    if parser.get_default("command") == "report":
        add(
            "file",
            metavar="FILE.html",
            nargs="?",
            default="report.html",
            help="default: %(default)s",
        )
    else:
        add("folder", metavar="FOLDER", nargs="?", default="history", help="default: %(default)s")
        add("--table", action="append", choices=TABLES, help="only this one; may be repeated")
        add("--decimal", choices=("point", "comma"), default="point", help="comma also gives ;")
    add("--from", dest="start", type=time_bound, metavar="WHEN", help="a date, or a model time")
    add("--to", dest="end", type=time_bound, metavar="WHEN", help="a date, or a model time")
    add("--mode", choices=("dry-run", "control"), help="whose journal (default: the config's)")


def time_bound(text: str) -> Bound:
    try:
        return read_bound(text)
    except BadInput as error:
        raise ArgumentTypeError(str(error)) from None


def run(args: Namespace) -> dict[str, Any]:
    config = read_config(args.config, mode=args.mode)
    if config.mode == "simulation":
        raise BadInput(
            f"{args.config}: a simulation keeps no journal; give --mode, or use `shopfloor"
            " simulate` with --report or --trace"
        )
    folder = state_folder(relative_to(args.config, config.state), config.mode)
    period = {"start": args.start, "end": args.end}
    if args.command == "export":
        return _export(args, folder, period)
    check_target(args.file)
    model = partial(build, path=relative_to(args.config, config.plant))
    save(args.file, [journal_report(folder, model, dry_run=config.mode == "dry-run", **period)])
    return {"file": args.file}


def _export(args: Namespace, journal: Path, period: dict[str, Any]) -> dict[str, Any]:
    folder = Path(args.folder)
    exports = {
        folder / f"{table}.csv": Export(journal, table, decimal=args.decimal, **period)
        for table in args.table or TABLES
    }
    for path in exports:  # orders.csv may well be the user's own list
        if os.path.lexists(path):
            raise BadInput(f"{path}: it exists already, and was left as it is; name a new folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(f"{folder}: {error.strerror}; name another folder") from None
    for path, export in exports.items():
        save(path, export)
    return {"files": {str(path): export.rows for path, export in exports.items()}}


def show(result: dict[str, Any]) -> None:
    if "file" in result:
        say(f"Wrote {plain(result['file'])}.")
    for path, rows in result.get("files", {}).items():
        say(f"Wrote {plain(path)} ({counted(rows, 'row')}).")
